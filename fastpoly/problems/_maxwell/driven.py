"""Maxwell's equations: statics, eddy currents and waves."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastpoly._core import Progress
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import (
    Conditions,
    FaceValue,
    Pairs,
    boundary_load,
    boundary_mass,
    essential_values,
    extra_load,
    faces_of,
)
from fastpoly.problems._estimates.recovery import VectorData
from fastpoly.problems._materials import vanishing_cells, weak_mass_cells
from fastpoly.problems._maxwell.gauge import Gauge
from fastpoly.problems._maxwell.weak_mass import WeakMass
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._results import FieldResult
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.spaces import L2, HCurl, HDiv, Names, Source, Space, as_coefficient, as_source
from fastpoly_kernels._numba.jit import Ints, Scalars

#: Below this β h² / α, round-off could change E by more than a millionth.
_WEAK = 1e-10


def solve_maxwell(
    mesh: Mesh,
    *,
    alpha: Any = 1.0,
    beta: Any,
    source: Any = 0.0,
    tangential: Any = None,
    magnetic: Names = None,
    impedance: Any = None,
    magnetization: Any = 0.0,
    load: ArrayLike | None = None,
    project_source: bool = False,
    periodic: Pairs = None,
    wavevector: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 2000,
    method: str = "auto",
    progress: Progress = False,
) -> FieldResult:
    """Solve curl(α curl E − M) + β E = f in `HCurl`.

    For time dependence exp(iωt), α = 1/μ, β = iωσ − ω²ε and f = −iωJ. Boundary faces that no condition names
    are perfect conductors. Where β = 0, E is returned weakly divergence-free, and orthogonal to the static
    fields of holes and floating conductors.

    Args:
        mesh: A 2D or 3D mesh.
        alpha: α, a coefficient that is positive definite, or complex. In 2D it is a scalar.
        beta: β, a coefficient of any sign, real or complex. It may be 0 in part or all of the mesh.
        source: The vector f, for each unit of volume.
        tangential: A vector field whose tangential part E takes: for the whole boundary, or a dict by name.
        magnetic: The names of the magnetic walls, where (α curl E − M) × n = 0.
        impedance: A pair `(c, g)` for (α curl E − M) × n + c E_t = g, or a dict of pairs by name.
            c = iω√(ε/μ) absorbs.
        magnetization: M, a vector source; in 2D a scalar one, along z.
        load: An assembled vector, such as a `line_load` or a `point_load`, added to the source.
        project_source: Where β is 0 or tiny, remove any part of the source that is not divergence-free.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in the Bloch condition E(x + L) = exp(−ik·L) E(x).
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The relative residual to reach.
        maxiter: The most iterations.
        method: `"auto"`, `"amg"` or `"direct"`.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        `.field` and `.info`.

    Raises:
        InputError: If an argument cannot be used, or if more than 1e-6 of the source is not divergence-free
            where β = 0. A smaller part is removed, and with `project_source` any part.
        ConvergenceError: If the solver fails.

    Examples:
        >>> import fastpoly as fp
        >>> mesh = fp.meshes.hexagons(4)
        >>> E = fp.solve_maxwell(mesh, beta=2.0, source=[2.0, 4.0], tangential=[1.0, 2.0]).field
        >>> print(E([[0.5, 0.5]]).round(6))
        [[1. 2.]]
    """
    space = HCurl(mesh, coordinates=coordinates, order=order)
    conditions = Conditions(mesh, periodic, wavevector)
    problem = read_maxwell(
        space, conditions, alpha, beta, source, tangential, magnetic, impedance, magnetization, load
    )
    gauged = Gauged(problem, method, project_source, "source")
    info = gauged.problem.solve(SolveOptions(rtol, maxiter, method, progress))
    return problem.result(replace(info, x=gauged.solution(info.x)))


class Gauged:
    """Deals with the curl-free fields of the cells where β is 0 or tiny, before and after a solve.

    Attributes:
        problem: The problem to solve, whose load has no part along those fields.
    """

    def __init__(self, problem: VectorProblem, method: str, project: bool, name: str) -> None:
        """With `project`, no source is refused. `name` is that of its argument."""
        # "Air" is where β is exactly 0. "Weak" cells also include those where it is lost in round-off.
        is_air = vanishing_cells(problem.space, problem.mass)
        is_weak = is_air | weak_mass_cells(problem.stiffness, problem.mass, _WEAK)
        # Where β = 0 the matrix is singular: it vanishes on curl-free fields. The solver copes with that if
        # the load has no part along them, and we then pick the solution that has none either.
        gauge = self._gauge = Gauge(problem, is_air, method) if is_air.any() else None
        # Where β is tiny the matrix has lost it, so the curl-free part of E there is solved for separately.
        weak = self._weak = WeakMass(problem, is_weak, is_air, method) if (is_weak & ~is_air).any() else None
        b = problem.load
        if gauge:
            b = b - gauge.stray_part(b) if project else gauge.compatible(b, problem.density, name)
        b = weak.without_charges(b, project) if weak else b
        self.problem = problem._replace(load=gauge.without_idle_rows(b) if gauge else b)

    def solution(self, x: Scalars) -> Scalars:
        """Return the solution of the original problem, given one of `problem`."""
        x = self._weak.corrected(x) if self._weak else x
        return self._gauge.divergence_free(x) if self._gauge else x


def read_walls(
    space: Space, conditions: Conditions, tangential: Any, magnetic: Names, impedance: Any
) -> tuple[list[FaceValue], Ints, Scalars, csr_array, Scalars]:
    """Return the essential conditions, their unknowns and values, and the impedances' matrix and load."""
    # Each face takes one condition. Those that none has taken are perfect conductors.
    conditions.expect(tangential, impedance, names=magnetic)
    essential = conditions.values(tangential, "tangential", inner=True)
    conditions.natural(magnetic, "magnetic")
    admittances, currents = conditions.pairs(impedance, "impedance")
    fixed = space._face_dofs(np.concatenate([faces_of(essential), conditions.closed_faces()]))
    values = essential_values(space, essential)
    return essential, fixed, values, boundary_mass(space, admittances), boundary_load(space, currents)


def read_maxwell(
    space: HCurl,
    conditions: Conditions,
    alpha: Any,
    beta: Any,
    source: Any,
    tangential: Any,
    magnetic: Names,
    impedance: Any,
    magnetization: Any,
    load: ArrayLike | None,
) -> VectorProblem:
    """Check the arguments of `solve_maxwell`, and assemble its load."""
    mesh = space.mesh
    essential, fixed, values, surface, sheets = read_walls(space, conditions, tangential, magnetic, impedance)

    stiffness = as_coefficient(mesh, alpha, "alpha", tensor=mesh.dim == 3)
    # Absorbing layers stretch space by complex factors, so a complex alpha need not be definite.
    stiffness = stiffness if stiffness.is_complex else stiffness.positive_definite()
    mass = as_coefficient(mesh, beta, "beta")

    # A small β magnifies the error of quadrature, in the part of the load that the derivative does not see.
    density = as_source(mesh, source, "source", vector=True, delicate=True)
    magnets = as_source(mesh, magnetization, "magnetization", vector=mesh.dim == 3)
    extra = extra_load(space, load)
    b = space.load(density) + extra + sheets + _magnetization_load(space, magnets)
    data = VectorData.of(conditions, stiffness, mass, density, magnets, extra)
    return VectorProblem(
        space, conditions, stiffness, mass, surface, density, b, essential, fixed, values, data
    )


def _magnetization_load(space: HCurl, source: Source) -> Scalars | float:
    """Return ∫ M·curl v, through the curl's matrix, so that it vanishes on static fields."""
    mesh = space.mesh
    if source.is_zero:
        return 0.0
    curls = space._sibling(HDiv) if mesh.dim == 3 else space._sibling(L2)
    return space.derivative_matrix().T @ curls.load(source)
