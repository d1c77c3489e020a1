"""What is particular to 2D, where the potential and the currents point along z."""

from dataclasses import replace

import numpy as np

from fastpoly._arrays import show
from fastpoly._core import InputError
from fastpoly.problems._balance import NEGLIGIBLE
from fastpoly.problems._magnetics.currents import Currents
from fastpoly.problems._magnetics.materials import Material, means_of, scaled
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.solvers import SolveResult
from fastpoly.spaces import DerivedField, FieldBase
from fastpoly_kernels._numba.jit import Scalars


def turned(reluctivity: Material) -> Material:
    """Return the coefficient of grad A, which is B turned by a right angle."""

    def turn(values: Scalars) -> Scalars:
        return values[:, ::-1, ::-1] * [[1, -1], [-1, 1]] if values.ndim == 3 else values[..., ::-1]

    if isinstance(reluctivity, FieldBase):
        return DerivedField(turn, reluctivity) if reluctivity._shape else reluctivity
    return turn(reluctivity) if reluctivity.ndim > 1 else reluctivity


def with_return_path(problem: VectorProblem, project: bool) -> VectorProblem:
    """Check that the currents add up to zero, if neither a wall nor a conductor can carry them back."""
    space, load = problem.space, problem.load
    joined = problem.conditions.expansion(space)
    has_phase = joined is not None and not np.allclose(joined.data, 1)
    if len(problem.fixed) or problem.surface.nnz or has_phase or problem.mass.cell_means().any():
        return problem
    currents, areas = load[: space.mesh.n_vertices], space.load(1.0)
    if abs(currents.sum()) > NEGLIGIBLE * abs(currents).sum() and not project:
        raise InputError(
            f"the currents add up to {show(currents.sum())} A, but between magnetic or periodic walls they "
            "must add up to zero. Give the coil its `returns`, or leave some wall a perfect conductor."
        )
    return problem._replace(load=load - areas * currents.sum() / space.mesh.cell_volumes.sum())


def solve_with_conductors(
    problem: VectorProblem, currents: Currents, conductivity: Material, omega: float, options: SolveOptions
) -> SolveResult:
    """Solve with the field along each solid conductor that gives it its net current. Add what it drives."""
    space, mesh = problem.space, problem.space.mesh
    conductances = means_of(conductivity)[:, 0] * mesh.cell_volumes
    sides, totals = [], []
    for coil in currents.solids:
        if not conductances[coil._cells].all():
            raise InputError(f"{coil!r} is solid, so it needs a `conductivity` in all of its cells.")
        for sign in np.unique(np.sign(coil._unit.dofs[coil._cells])):
            sides.append(np.sign(coil._unit.dofs) == sign)
            totals.append(sign * coil.ampere_turns)
    loads = np.array([space.load(scaled(conductivity, side)) for side in sides])
    solver = problem.solver(options)
    info = solver.solve(problem.load, values=problem.values, polish=True)
    solves = [solver.solve(load, polish=True) for load in loads]
    answers = np.array([each.x for each in solves])
    admittances = np.diag([conductances[side].sum() for side in sides])
    admittances = admittances - 1j * omega * np.einsum("jn,kn->jk", loads, answers)
    fields = np.linalg.solve(admittances, totals + 1j * omega * np.einsum("jn,n->j", loads, info.x))
    currents.others.append(scaled(conductivity, np.einsum("k,kc->c", fields, sides)))
    x = info.x + np.einsum("k,kn->n", fields, answers)
    return replace(info, x=x, iterations=sum(each.iterations for each in [info, *solves]))
