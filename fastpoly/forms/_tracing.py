"""Calling a user's function on symbols, once for each way through its branches."""

import contextvars
import dis
import linecache
import os
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastpoly._core import InputError
from fastpoly.forms._graph import Factor, Node, known_nodes, operate
from fastpoly.forms._rebinding import rebound
from fastpoly.forms._symbols import (
    PLAIN,
    FormError,
    Scalar,
    Terms,
    choose,
    decide,
    objects,
    roles_in,
    terms_of,
    vanishes,
)

_MOST_BRANCHES, _MOST_CALLS = 100, 1024
_LIBRARIES = ("numpy", "scipy", "numba", "fastpoly")

has_two_sides: contextvars.ContextVar[bool] = contextvars.ContextVar("has_two_sides")


class Integrand(NamedTuple):
    """What a function computes.

    Attributes:
        terms: The factor of each product of parts of the test and trial functions.
        failures: Where the function raises an error, and the message.
        origin: The form and its last line, to begin a message.
    """

    terms: Terms
    failures: list[tuple[Factor, str]]
    origin: str


def _message(function: Any, problem: str, error: Exception | None = None) -> str:
    """Name the user's innermost line in the error's traceback, or else the line that returns."""
    places = [
        (frame.f_code.co_filename, line, frame.f_globals)
        for frame, line in traceback.walk_tb(error.__traceback__ if error else None)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES
    ]
    if not places and (code := getattr(function, "__code__", None)):
        returns = [x.positions for x in dis.get_instructions(code) if x.opname.startswith("RETURN")]
        lines = [place.lineno for place in returns if place and place.lineno]
        places = [(code.co_filename, max(lines, default=code.co_firstlineno), function.__globals__)]
    name = f"in the form `{getattr(function, '__name__', type(function).__name__)}`"
    if not places:
        return f"{name}: {problem}"
    file, line, names = places[-1]
    text = linecache.getline(file, line, names).strip()
    return f"{name}, line {line} of {os.path.basename(file)}: {problem}" + (text and f"\n    {text}")


def _checked(result: Any, roles: list[str]) -> Any:
    if result is None:
        raise FormError("the function returns nothing. It must return the integrand.")
    if shape := objects(result).shape:
        raise FormError(
            f"the function returns the shape {shape}, but must return a number. Multiply vectors with "
            "`fp.dot`, and matrices with `fp.forms.inner`."
        )
    terms = terms_of(result)
    if not vanishes(terms) and (missing := [role for role in roles if role not in roles_in(terms)]):
        raise FormError(f"the form is not linear: its result does not have the {missing[-1]} function.")
    return result


def trace(function: Any, arguments: Callable[[], list[Any]], roles: list[str], two_sides: bool) -> Integrand:
    """Return the integrand of `function(*arguments())`, which must be linear in each of `roles`."""
    failures: list[tuple[Factor, str]] = []
    calls = 0

    def explore(given: dict[Node, bool]) -> Any:
        """The result where these conditions are as given. One more is taken as true, and then as false."""
        nonlocal calls
        calls += 1
        taken = dict(given)

        def answer(condition: Node) -> bool:
            if len(taken) > _MOST_BRANCHES or calls > _MOST_CALLS:
                raise FormError(
                    "the function branches too often on values that differ from point to point. Use "
                    "np.where, np.minimum and np.maximum, and loops of a fixed length."
                )
            return taken.setdefault(condition, True)

        decide.set(answer)
        try:
            try:
                result = rebound(function)(*arguments())
            except Exception as error:
                # An array of constants may have to stay one of numbers, as for its eigenvalues.
                before, taken = taken, dict(given)
                try:
                    result = function(*arguments())
                except Exception:
                    taken = before
                    raise error from None
            result = _checked(result, roles)
        except FormError as error:
            raise InputError(_message(function, str(error), error)) from None
        except Exception as error:
            hint = " To use a field, pass it as a keyword." if isinstance(error, InputError) else ""
            message = _message(function, f"{type(error).__name__}: {error}{hint}", error)
            if not taken:
                raise InputError(message) from None
            # Perhaps no point comes this way, as with a check of the function's own.
            reached: Factor = 1.0
            for condition, holds in taken.items():
                reached = operate(np.where, condition, *((reached, 0.0) if holds else (0.0, reached)))
            failures.append((reached, message))
            result = 0.0
        while len(taken) > len(given):
            condition, _ = taken.popitem()
            result = choose(Scalar({PLAIN: condition}), result, explore(taken | {condition: False}))
        return result

    def run() -> Terms:
        has_two_sides.set(two_sides)
        known_nodes.set({})
        with np.errstate(all="ignore"):
            return terms_of(explore({}))

    terms = contextvars.copy_context().run(run)
    return Integrand({} if roles and vanishes(terms) else terms, failures, _message(function, "{}"))
