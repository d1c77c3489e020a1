"""Rows on the matrix and load together, and on measuring fields, on the cells that users bring."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import fastpoly as fp
from bench import meshes, work
from bench.measure import clocked, interleaved, require_agreement
from bench.results import OTHER, Line, Result
from bench.settings import Settings

#: Does the work in one kind of space. Returns the seconds and the checksums of `work.matrix_and_load`.
Peer = Callable[[str], tuple[float, list[float]]]
_TITLES = {"curl": "H(curl)", "div": "H(div)"}


@contextlib.contextmanager
def _other_checkout(mesh: fp.Mesh, settings: Settings) -> Iterator[Peer]:
    """Keep a process with the other fastpoly waiting, on the very same cells and faces."""
    folder = settings.other.resolve()
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder / 'kernels'}"}
    with tempfile.TemporaryDirectory(dir=settings.folder) as scratch:
        work.save(mesh, path := Path(scratch, "mesh.npz"))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen([sys.executable, "-P", work.__file__, path], env=environment, **pipes) as child:
            if not Path(child.stdout.readline().strip()).is_relative_to(folder):
                raise RuntimeError(f"fastpoly could not be imported from {folder}.")

            def run(kind: str) -> tuple[float, list[float]]:
                print(kind, file=child.stdin)
                seconds, *sums = map(float, child.stdout.readline().split())
                return seconds, sums

            yield run


def _ngsolve(mesh: fp.Mesh, family: str, weight: str, settings: Settings) -> Peer:
    from bench import peer_ngsolve

    # Splitting their faces has made warped cells general polyhedra, but their corners are the grid's.
    whole = meshes.generate("boxes", mesh.n_cells, settings.folder) if family == meshes.WARPED else mesh
    peer = peer_ngsolve.Assembler(np.array(mesh.points), meshes.cell_table(whole), None)
    run, fastest = partial(peer.matrix_and_load, weight=weight, constant=work.CONSTANT), {}

    def at_its_best(kind: str) -> tuple[float, list[float]]:
        if kind not in fastest:
            fastest[kind] = min((False, True), key=lambda split: run(kind, split=split)[0])
        return run(kind, split=fastest[kind])

    return at_its_best


def _compare(
    mesh: fp.Mesh, kind: str, weight: str, peer: Peer | None, settings: Settings
) -> tuple[dict[str, list[float]], list[float]]:
    """Return both sides' times, and ours for the matrix alone."""
    matrices, checksums = [], {}

    def ours() -> float:
        first, second, checksums["ours"] = work.matrix_and_load(mesh, kind, weight)
        matrices.append(first)
        return first + second

    def theirs() -> float:
        seconds, checksums["theirs"] = peer(kind)
        return seconds

    times = interleaved({"ours": ours} | ({"theirs": theirs} if peer else {}), settings)
    if peer:
        for what, one, other in zip(("the energy", "the load"), *checksums.values(), strict=True):
            require_agreement(what, one, other, 0.02)  # on warped cells, NGSolve has no constant flux
    return times, matrices[1:]


def _measuring(mesh: fp.Mesh, kind: str, title: str, matrices: list[float], settings: Settings) -> list[Line]:
    """Time what measures a field, less the user's function, against the assembly of the matrix."""
    field, inside = work.SPACES[kind](mesh).interpolate(work.source), []

    def exact(x: np.ndarray) -> np.ndarray:
        values = []
        inside.append(clocked(lambda: values.append(work.source(x)))())
        return values[0]

    def error() -> float:
        inside.clear()
        return clocked(partial(field.error, exact))() - sum(inside)  # it is called by one thread at a time

    contenders = {"error": error, "norm": clocked(field.norm), "cell_means": clocked(field.cell_means)}
    times = interleaved(contenders, settings)
    return [Line(f"{title}: `{name}`", times[name], "the matrix", matrices, (2,)) for name in times]


def matrix_and_load(
    settings: Settings, family: str, cells: int, target: float, against: str, weight: str = "constant"
) -> Result:
    """Time both from an untouched mesh, against "NGSolve" or the "other" checkout of fastpoly."""
    mesh, result = meshes.generate(family, settings.cells(cells), settings.folder), Result()
    with contextlib.ExitStack() as stack:
        peer, name = None, against
        if against == "NGSolve":
            peer = _ngsolve(mesh, family, weight, settings)
        elif settings.other:
            peer, name = stack.enter_context(_other_checkout(mesh, settings)), OTHER
        for kind, space in _TITLES.items():
            times, matrices = _compare(mesh, kind, weight, peer, settings)
            where = f"{mesh.n_cells:,} {family}" + f", a {weight} as coefficient" * (weight != "constant")
            note = f"our matrix alone {median(matrices):.3g} s" + "; `--other` gives a ratio" * (not peer)
            line = Line(f"{space} matrix and load, {where}", times["ours"], note=note)
            if peer:
                line.against, line.theirs, line.targets, line.speedup = name, times["theirs"], (target,), True
            result.lines.append(line)
            if weight == "constant":
                result.lines += _measuring(mesh, kind, f"{space} field, {where}", matrices, settings)
    return result
