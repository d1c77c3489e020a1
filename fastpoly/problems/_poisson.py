"""Diffusion of a potential that is given at the vertices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastpoly._arrays import components
from fastpoly._core import Progress
from fastpoly._linalg import Parts
from fastpoly.mesh import Mesh
from fastpoly.problems._balance import Supply, require_balance
from fastpoly.problems._conditions import (
    PHASE_TOLERANCE,
    Conditions,
    Pairs,
    boundary_load,
    boundary_mass,
    essential_values,
    extra_load,
    faces_of,
)
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._poisson_error import PoissonData, estimate_poisson
from fastpoly.problems._results import FieldResult
from fastpoly.problems._thin_cells import warn_of_thin_cells
from fastpoly.solvers import Solver
from fastpoly.spaces import H1, Field, as_coefficient, as_source
from fastpoly_kernels._numba.jit import Flags


def solve_poisson(
    mesh: Mesh,
    *,
    conductivity: Any = 1.0,
    source: Any = 0.0,
    dirichlet: Any = None,
    neumann: Any = None,
    robin: Any = None,
    load: ArrayLike | None = None,
    periodic: Pairs = None,
    wavevector: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 2000,
    method: str = "auto",
    progress: Progress = False,
) -> FieldResult:
    """Solve −div(K ∇u) = f in `H1`.

    Nothing flows through boundary faces that no condition names. On a connected part with neither a Dirichlet
    nor a Robin condition, the sources must balance, and the mean of u is zero.

    Args:
        mesh: A 2D or 3D mesh.
        conductivity: K, a positive definite coefficient.
        source: f, for each unit of volume.
        dirichlet: u, as one value for the whole boundary or a dict by name.
        neumann: Likewise, K ∇u·n.
        robin: A pair `(c, g)` for K ∇u·n + c u = g, or a dict of pairs by name.
        load: An assembled vector, such as a `point_load`, added to the source.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in the Bloch condition u(x + L) = exp(−ik·L) u(x).
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The relative residual to reach, in the system for u less a typical value of it.
        maxiter: The most iterations.
        method: `"auto"`, `"amg"` or `"direct"`.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        `.field` and `.info`.

    Raises:
        InputError: If an argument cannot be used, or the sources of a closed part do not balance.
        ConvergenceError: If the solver fails.

    Examples:
        >>> import fastpoly as fp
        >>> u = fp.solve_poisson(fp.meshes.hexagons(4), dirichlet={"xmin": 0.0}, neumann={"xmax": 2.0}).field
        >>> print(u([[0.25, 0.5]]).round(6))
        [0.5]
    """
    space = H1(mesh, coordinates=coordinates, order=order)
    conditions = Conditions(mesh, periodic, wavevector)
    conditions.expect(dirichlet, neumann, robin)
    given = conditions.values(dirichlet, "dirichlet", inner=True)
    inflows = conditions.values(neumann, "neumann", inner=True)
    transfers, ambient = conditions.pairs(robin, "robin")
    inflows += ambient
    fixed, values = space._face_dofs(faces_of(given)), essential_values(space, given)
    density = as_source(mesh, source, "source", vector=False)
    terms = space.load(density), extra_load(space, load), boundary_load(space, inflows)
    b = terms[0] + terms[1] + terms[2]
    stiffness = as_coefficient(mesh, conductivity, "conductivity").positive_definite()
    matrix = space.stiffness(stiffness)
    exchange = boundary_mass(space, transfers)
    if transfers:
        matrix = matrix + exchange

    parts, has_phase = _connected_unknowns(space, conditions.expansion(space))
    used = matrix.diagonal() != 0
    one = (np.arange(space.n_dofs) < mesh.n_vertices).astype(float)  # the unknowns of the constant 1
    leaks = exchange @ one
    held = parts.holding(fixed)
    sealed = parts.holding(used) & ~(held | has_phase | parts.holding(leaks != 0))
    if sealed.any():
        cells = Parts(parts.count, parts.labels[mesh.cell_vertices.values[mesh.cell_vertices.offsets[:-1]]])
        gross = parts.sums(one * np.abs(terms).sum(axis=0))
        cure = "give `dirichlet` or `robin` on some of its boundary"
        require_balance(cells, sealed, parts.sums(one * b), gross, [Supply(space, density, inflows)], cure)
        volumes = space.load(1.0)
        for _ in range(2):  # if little remains, the first round's rounding error is not small beside it
            b = b - volumes * (parts.ratios(one * b, one * volumes) * sealed)[parts.labels]
    # A high level would use up the tolerance and the digits, so solve for the difference from it.
    levels = np.where(
        held, parts.ratios((one * values)[fixed], one[fixed], fixed), parts.ratios(one * b, one * leaks)
    )
    level = (levels * ~has_phase)[parts.labels] * used
    b, level = b - leaks * level, level * one

    options = SolveOptions(rtol, maxiter, method, progress)._asdict()
    solver = Solver(matrix, space=space, fixed=fixed, copy=False, **conditions.periodicity, **options)
    info = solver.solve(b, values=values - level, polish=(values - level)[fixed].any())
    u = info.x + level
    u[fixed] = values[fixed]
    if sealed.any():
        u -= (parts.ratios(volumes * u, one * volumes) * sealed)[parts.labels] * used * one
    warn_of_thin_cells(space, u, stiffness, None, "the solution")
    loads, field = terms[1] if terms[1].any() else None, Field(space, u)
    data = PoissonData(stiffness, density, loads, given, inflows, transfers, conditions.periodicity)
    result = FieldResult(field, replace(info, x=u))
    return result._estimated_by(partial(estimate_poisson, data, field), conditions.periodicity)


def _connected_unknowns(space: H1, expansion: csr_array | None) -> tuple[Parts, Flags]:
    """Group the unknowns that edges and periodic conditions connect. Flag the parts with a Bloch phase."""
    mesh = space.mesh
    classes = np.arange(mesh.n_vertices) if expansion is None else expansion.indices[: mesh.n_vertices]
    if mesh._parts[0] == 1:  # unused points join it, which does no harm
        parts = Parts(1, np.zeros(space.n_dofs, np.int32))
    else:
        count, labels = components(
            classes[mesh.edge_vertices].astype(mesh.edge_vertices.dtype), classes.max() + 1
        )
        vertices = np.append(np.arange(mesh.n_vertices), mesh.edge_vertices[:, 0])[: space.n_dofs]
        parts = Parts(count, labels[classes[vertices]])
    phases = np.ones(space.n_dofs) if expansion is None else expansion.data
    return parts, parts.holding(abs(phases - 1) > PHASE_TOLERANCE)
