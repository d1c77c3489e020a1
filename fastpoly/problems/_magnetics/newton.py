"""Newton's method for iron that saturates.

The potential minimises an energy that is convex, since the B-H curves are monotone. So the residual's product
with a step falls steadily along that step, and the line search looks for its zero.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastpoly._core import ConvergenceError, InputError, reporting
from fastpoly._linalg import norm
from fastpoly.forms import bilinear_form, dot, linear_form
from fastpoly.problems._magnetics.materials import Materials
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.solvers import Solver, SolveResult, check_options
from fastpoly.spaces import Field
from fastpoly_kernels._numba.jit import Floats

#: A line search ends once the slope of the energy has fallen to this share, or after this many trials.
_FLAT, _MOST_TRIALS = 0.05, 30
#: It also ends if the residual falls to this share.
_ENOUGH = 0.1
#: The loosest tolerance of a step's linear solve. Later steps get a tighter one.
_LOOSEST = 1e-3


class _Iron:
    """The terms of the cells that have one curve."""

    def __init__(self, problem: VectorProblem, curve: Any, cells: Any, remanence: Any) -> None:
        @linear_form
        def work(v: Any, w: Any) -> Any:
            B = w.A.curl - w.remanence
            return curve.reluctivity(np.sqrt(dot(B, B))) * dot(B, v.curl)

        @bilinear_form
        def tangent(u: Any, v: Any, w: Any) -> Any:
            B = w.A.curl - w.remanence
            size = np.sqrt(dot(B, B))
            across, along, unit = curve.reluctivity(size), curve.slope(size), B / (size + 1e-100)
            return across * dot(u.curl, v.curl) + (along - across) * dot(unit, u.curl) * dot(unit, v.curl)

        self.work, self.tangent = work, tangent
        space, mesh = problem.space, problem.space.mesh
        mesh = mesh.with_regions({"cells of one curve": cells})
        self._space = type(space)(mesh, coordinates=space._requested, order=space.order)
        self._remanence = np.zeros(mesh.dim) if remanence is None else remanence

    def assemble(self, form: Any, x: Floats) -> Any:
        A = Field(self._space, x)
        return form.assemble(self._space, on="cells of one curve", A=A, remanence=self._remanence)


def newton(
    problem: VectorProblem, materials: Materials, options: SolveOptions, most_steps: int
) -> tuple[SolveResult, int]:
    """Return the solution, with the iterations and times of all steps together, and the number of steps.

    `problem` holds the linear materials, and a compatible load.
    """
    if not isinstance(most_steps, int | np.integer) or most_steps < 1:
        raise InputError(f"`max_newton_steps` must be a positive whole number, not {most_steps!r}.")
    check_options(options.rtol, options.maxiter, options.method)
    linear, space, periodicity = problem.matrix(), problem.space, problem.conditions.periodicity
    irons = [_Iron(problem, *each, materials.remanence) for each in materials.curves]
    joined = problem.conditions.expansion(space)

    def residual(x: Floats) -> Floats:
        return (problem.load - linear @ x).real - sum(iron.assemble(iron.work, x) for iron in irons)

    def size_of(r: Floats) -> float:
        r = r.copy()
        r[problem.fixed] = 0
        return norm(r if joined is None else joined.conj().T @ r)

    x, steps, history = np.zeros(space.n_dofs), list[SolveResult](), [1.0]
    r, values = residual(x), problem.values
    with reporting(options.progress) as report:
        while len(steps) < most_steps:
            jacobian = sum((iron.assemble(iron.tangent, x) for iron in irons), linear)
            # Solved for as a whole, the next iterate shows the solver how small a step may be ignored.
            b = r + jacobian @ x
            size = size_of(b - jacobian @ values) or 1.0
            if not steps:
                scale = size
            # Newton's method squares the residual, and a step need be no more accurate than that.
            goal = max(min(_LOOSEST, history[-1]) * history[-1], options.rtol / 2) * scale / size
            settings = options._replace(rtol=min(goal, _LOOSEST), progress=False)._asdict()
            solver = Solver(jacobian, space=space, fixed=problem.fixed, **settings, **periodicity)
            steps.append(solver.solve(b, values=values, x0=x, quiet=True))
            if len(steps) == 1 and values.any():  # only a whole step meets the boundary values
                x, r = steps[0].x.real, residual(steps[0].x.real)
            else:
                x, r = _line_search(residual, size_of, x, r, steps[-1].x.real - x)
            history.append(size_of(r) / scale)
            report("Newton", len(steps), history[-1])
            round_off = 10 * np.finfo(float).eps * size_of(abs(jacobian) @ abs(x)) / scale
            if history[-1] <= max(options.rtol, round_off):
                names = "iterations", "setup_seconds", "solve_seconds"
                totals: dict[str, Any] = {name: sum(getattr(each, name) for each in steps) for name in names}
                return replace(steps[-1], x=x, residual=history[-1], **totals), len(steps)
    raise ConvergenceError(
        f"Newton's method did not converge: the relative residual is {history[-1]:.1e} after {len(steps)} "
        f"steps, and rtol is {options.rtol:g}. Raise `max_newton_steps`, or smooth a sharp knee in a curve.",
        history,
        x,
    )


def _line_search(
    residual: Callable[[Floats], Floats],
    size_of: Callable[[Floats], float],
    x: Floats,
    r: Floats,
    step: Floats,
) -> tuple[Floats, Floats]:
    """Return a point near the least energy along the step, and its residual."""
    start, size = (r * step).sum(), size_of(r)
    length, low, high = 1.0, (0.0, start), (np.inf, 0.0)
    for _ in range(_MOST_TRIALS):
        point = x + length * step
        r = residual(point)
        slope = (r * step).sum()
        # Near the end, round-off times the step's curl-free part swamps the slope, so the residual decides.
        if start <= 0 or abs(slope) <= _FLAT * start or size_of(r) <= _ENOUGH * size:
            break
        low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
        if high[0] == np.inf:
            length *= min(start / max(start - slope, 1e-300), 2)
        else:  # the secant's zero, kept off the ends, where saturation would make it creep
            length = low[0] + (high[0] - low[0]) * np.clip(low[1] / (low[1] - high[1]), 0.2, 0.8)
    return point, r
