"""Compiles on the other cores the kernels that a run is about to need.

Numba compiles one function at a time, and only when it is called. `usual_kernels.txt` records which kernels
some typical runs call. When one of them is missing from the cache, so probably are the others that such
runs call. Helper processes compile those, largest first, while this process goes on.
"""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba

from fastpoly_kernels._numba.signatures import compile_line, describe, is_compiled

RECORD = Path(__file__).with_name("usual_kernels.txt")
#: A helper takes about as long to start as this many kilobytes of kernels take to compile.
_WORTH_A_HELPER = 300
#: A helper waits this long for more work, since a run reveals its needs step by step.
_IDLE_SECONDS = 10.0
_MOST = 0.75
_SERVE = "from fastpoly_kernels._numba.signatures import serve; serve()"


class Usage(NamedTuple):
    size: int  # of the compiled kernel, in kilobytes
    runs: frozenset[str]  # those that call it, each named by a letter


@functools.cache
def usual_kernels() -> dict[str, Usage]:
    rows = (row.split(maxsplit=2) for row in RECORD.read_text(encoding="utf-8").splitlines())
    return {line: Usage(int(size), frozenset(runs)) for size, runs, line in rows}


def likely_kernels(line: str, runs: frozenset[str]) -> list[str]:
    """Return what a process will probably call, if it calls this kernel and resembles these runs.

    The largest kernels must start before the problem is known, so one that most callers need counts too.
    """
    callers = usual_kernels()[line].runs
    return [
        each
        for each, (_, own) in usual_kernels().items()
        if own >= runs or (own & runs and len(own & callers) >= _MOST * len(callers))
    ]


class CompileAhead:
    """A handler for `cache.miss_handlers`. `helpers` returns how many processes it may use."""

    def __init__(self, helpers: Callable[[], int]) -> None:
        self._helpers = helpers
        self._reset()
        atexit.register(self._stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._changed = threading.Condition()
        self._considered: set[str] = set()
        self._runs: frozenset[str] = frozenset()  # those that call all the kernels missed so far
        self._waiting: dict[str, int] = {}  # with their sizes
        self._taken: set[str] = set()  # by a helper, which has not finished it
        self._processes: list[subprocess.Popen[str]] = []

    def __call__(self, function: Callable[..., Any], signature: Any) -> None:
        """Plan ahead. If a helper has begun this kernel, return when it is in the cache."""
        if self._helpers() < 1 or (line := describe(function, signature)) not in usual_kernels():
            return
        self._plan(line)
        while (other := self._meanwhile(line)) is not None:
            compile_line(other)

    def _plan(self, line: str) -> None:
        usual = usual_kernels()
        self._considered.add(line)
        self._runs = self._runs & usual[line].runs or usual[line].runs
        new = [each for each in likely_kernels(line, self._runs) if each not in self._considered]
        self._considered.update(new)
        missing = {each: usual[each].size for each in new if not is_compiled(each)}
        with self._changed:
            self._waiting.pop(line, None)
            self._waiting.update(missing)
            self._changed.notify_all()
            wanted = min(self._helpers(), sum(self._waiting.values()) // _WORTH_A_HELPER)
            with contextlib.suppress(OSError):  # without helpers, this process compiles everything
                while missing and len(self._processes) < wanted:
                    self._start()

    def _meanwhile(self, line: str) -> str | None:
        """Return a small kernel to compile while a helper is at this one, or None once it is done."""
        with self._changed:
            self._changed.wait_for(lambda: line not in self._taken or self._waiting)
            if line not in self._taken:
                return None
            smallest = min(self._waiting, key=self._waiting.__getitem__)
            del self._waiting[smallest]
            return smallest

    def _start(self) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | paths,
        )
        self._processes.append(process)
        threading.Thread(target=self._feed, args=[process], name="fastpoly-compile", daemon=True).start()

    def _feed(self, process: Any) -> None:
        """Hand a helper one kernel after another, until there are none or it fails."""

        def ask(line: str) -> bool:
            with contextlib.suppress(OSError):
                print(line, file=process.stdin, flush=True)
            return bool(process.stdout.readline())

        is_alive = ask("")  # it takes nothing until it has started
        while is_alive:
            with self._changed:
                if not self._changed.wait_for(lambda: self._waiting, _IDLE_SECONDS):
                    break
                line = max(self._waiting, key=self._waiting.__getitem__)
                del self._waiting[line]
                self._taken.add(line)
            is_alive = ask(line)
            with self._changed:
                self._taken.remove(line)
                self._changed.notify_all()
        process.kill()
        with contextlib.suppress(OSError), process, self._changed:
            self._processes.remove(process)

    def _stop(self) -> None:
        for process in self._processes.copy():
            process.kill()
