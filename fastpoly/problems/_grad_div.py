"""The grad-div problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._core import InputError, Progress, warn
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import (
    Conditions,
    Pairs,
    boundary_mass,
    essential_values,
    extra_load,
    faces_of,
)
from fastpoly.problems._estimates.recovery import VectorData
from fastpoly.problems._materials import vanishing_cells, weak_mass_cells
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._results import FieldResult
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.spaces import HDiv, Names, as_coefficient, as_source

#: Below this β h² / α, round-off could change q by more than a thousandth.
_LOST = 1e-13


def solve_grad_div(
    mesh: Mesh,
    *,
    alpha: Any = 1.0,
    beta: Any,
    source: Any = 0.0,
    normal: Any = None,
    natural: Names = None,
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
    """Solve −∇(α div q) + β q = f in `HDiv`.

    On boundary faces that no condition names, q·n = 0.

    Args:
        mesh: A 2D or 3D mesh.
        alpha: α, a scalar coefficient that is not negative, or is complex.
        beta: β, a coefficient of any sign, real or complex. It may not vanish in a cell.
        source: The vector f, for each unit of volume.
        normal: A vector field whose normal part q takes: one for the whole boundary, or a dict by name.
        natural: The names of the boundaries on which div q = 0.
        load: An assembled vector, such as a `point_load`, added to the source.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in the Bloch condition q(x + L) = exp(−ik·L) q(x).
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The relative residual to reach.
        maxiter: The most iterations.
        method: `"auto"`, `"amg"` or `"direct"`.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        `.field` and `.info`.

    Raises:
        InputError: If an argument cannot be used.
        ConvergenceError: If the solver fails.

    Examples:
        >>> import fastpoly as fp
        >>> q = fp.solve_grad_div(fp.meshes.hexagons(4), beta=2.0, source=[2.0, 4.0], normal=[1.0, 2.0]).field
        >>> print(q([[0.5, 0.5]]).round(6))
        [[1. 2.]]
    """
    space = HDiv(mesh, coordinates=coordinates, order=order)
    conditions = Conditions(mesh, periodic, wavevector)
    problem = read_grad_div(space, conditions, alpha, beta, source, normal, natural, load)
    if (is_weak := weak_mass_cells(problem.stiffness, problem.mass, _LOST)).any():
        warn(
            f"`beta` is so small beside `alpha` / h² in cell {np.argmax(is_weak)} that round-off may spoil "
            "the divergence-free part of q. Raise `beta`, or use `solve_darcy`, which has no such limit."
        )
    return problem.result(problem.solve(SolveOptions(rtol, maxiter, method, progress)))


def read_grad_div(
    space: HDiv,
    conditions: Conditions,
    alpha: Any,
    beta: Any,
    source: Any,
    normal: Any,
    natural: Names,
    load: ArrayLike | None,
) -> VectorProblem:
    """Check the arguments of `solve_grad_div`, and assemble its load."""
    mesh = space.mesh
    conditions.expect(names=natural)
    essential = conditions.values(normal, "normal", inner=True)
    conditions.natural(natural, "natural")
    fixed = space._face_dofs(np.concatenate([faces_of(essential), conditions.closed_faces()]))
    values = essential_values(space, essential)
    stiffness = as_coefficient(mesh, alpha, "alpha", tensor=False)
    mass = as_coefficient(mesh, beta, "beta")
    if (vanishes := vanishing_cells(space, mass)).any():
        raise InputError(
            f"`beta` is 0 in cell {np.argmax(vanishes)}, which leaves the divergence-free part of q "
            "undetermined. Give a small positive beta. For a flux of given divergence, use `solve_darcy`."
        )
    stiffness = stiffness if stiffness.is_complex else stiffness.nonnegative()
    # A small β magnifies the error of quadrature, in the part of the load that the derivative does not see.
    density = as_source(mesh, source, "source", vector=True, delicate=True)
    extra = extra_load(space, load)
    data = VectorData.of(conditions, stiffness, mass, density, None, extra)
    b = space.load(density) + extra
    return VectorProblem(
        space,
        conditions,
        stiffness,
        mass,
        boundary_mass(space, []),
        density,
        b,
        essential,
        fixed,
        values,
        data,
    )
