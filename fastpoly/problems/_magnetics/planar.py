"""What is particular to 2D, where the potential and the currents point along z."""

from dataclasses import replace

import numpy as np

from fastpoly._arrays import show
from fastpoly._core import InputError
from fastpoly.problems._balance import NEGLIGIBLE, SAFETY, Supply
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


def _is_floating(problem: VectorProblem, currents: Currents) -> bool:
    """Whether no wall and no conductor can carry a current back. A is then known only up to a constant."""
    joined = problem.conditions.expansion(problem.space)
    has_phase = joined is not None and not np.allclose(joined.data, 1)
    is_free = problem.mass.cell_means().any(axis=1)
    for side, _ in currents.solids:
        is_free = is_free & ~side
    return not (len(problem.fixed) or problem.surface.nnz or has_phase or is_free.any())


def with_return_path(problem: VectorProblem, currents: Currents, project: bool) -> VectorProblem:
    """Check that the currents add up to zero, if nothing else can carry them back."""
    if not _is_floating(problem, currents):
        return problem
    space, load = problem.space, problem.load
    shares = np.append(load[: space.mesh.n_vertices], [total for _, total in currents.solids])
    excess = 0 if project else abs(shares.sum()) - NEGLIGIBLE * abs(shares).sum()
    if excess > 0 and excess > SAFETY * Supply(space, currents.given).quadrature_error.sum():
        raise InputError(
            f"the currents add up to {show(shares.sum())} A, but between magnetic or periodic walls they "
            "must add up to zero. Give the coil its `returns`, or leave some wall a perfect conductor."
        )
    return problem._replace(load=load - space.load(1.0) * shares.sum() / space.mesh.cell_volumes.sum())


def solve_with_conductors(
    problem: VectorProblem, currents: Currents, conductivity: Material, omega: float, options: SolveOptions
) -> SolveResult:
    """Solve with the field along each solid conductor that gives it its net current. Add what it drives."""
    space, mesh = problem.space, problem.space.mesh
    conductances = means_of(conductivity)[:, 0] * mesh.cell_volumes
    sides, totals = map(np.array, zip(*currents.solids, strict=True))
    loads = np.array([space.load(scaled(conductivity, side)) for side in sides])
    solver = problem.solver(options)
    info = solver.solve(problem.load, values=problem.values, polish=True)
    solves = [solver.solve(load, polish=True) for load in loads]
    answers = np.array([each.x for each in solves])
    admittances = np.diag([conductances[side].sum() for side in sides])
    admittances = admittances - 1j * omega * np.einsum("jn,kn->jk", loads, answers)
    missing = totals + 1j * omega * np.einsum("jn,n->j", loads, info.x)
    # A free constant in A is fixed by driving the first conductor with no field.
    first, fields = int(_is_floating(problem, currents)), np.zeros(len(sides), complex)
    fields[first:] = np.linalg.solve(admittances[first:, first:], missing[first:])
    currents.others.append(scaled(conductivity, np.einsum("k,kc->c", fields, sides)))
    x = info.x + np.einsum("k,kn->n", fields, answers)
    return replace(info, x=x, iterations=sum(each.iterations for each in [info, *solves]))
