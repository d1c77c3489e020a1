"""Magnetostatics and eddy currents, in the potential A with B = curl A."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._core import InputError, Progress
from fastpoly.forms import dot, linear_form
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import Conditions, Pairs
from fastpoly.problems._magnetics.coil import Coil, as_number, checked_coils
from fastpoly.problems._magnetics.currents import Currents
from fastpoly.problems._magnetics.densities import energies_and_losses
from fastpoly.problems._magnetics.materials import read_materials, scaled
from fastpoly.problems._magnetics.newton import newton
from fastpoly.problems._magnetics.planar import solve_with_conductors, turned, with_return_path
from fastpoly.problems._magnetics.result import MagneticsResult
from fastpoly.problems._maxwell.driven import Gauged, read_walls
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._thin_cells import warn_of_thin_cells
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.spaces import H1, DerivedField, Field, HCurl, Names, as_coefficient
from fastpoly_kernels._numba.jit import Ints


@linear_form
def _magnets(v: Any, w: Any) -> Any:
    return dot(w.magnetization, v.curl)


def solve_magnetics(
    mesh: Mesh,
    *,
    coils: Sequence[Coil] = (),
    frequency: float = 0.0,
    relative_permeability: Any = 1.0,
    conductivity: Any = 0.0,
    remanence: Any = 0.0,
    current_density: Any = 0.0,
    project_source: bool = False,
    tangential: Any = None,
    magnetic: Names = None,
    impedance: Any = None,
    periodic: Pairs = None,
    wavevector: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 2000,
    max_newton_steps: int = 50,
    method: str = "auto",
    progress: Progress = False,
) -> MagneticsResult:
    """Solve curl H + iωσA = J for the potential A of B = curl A, in SI units. In 2D, A and J point along z.

    No flux crosses the boundary faces that no condition names. Amplitudes are peak values of exp(iωt).

    Args:
        mesh: A 2D or 3D mesh, in metres.
        coils: The windings, each a `Coil` of this mesh.
        frequency: In Hz; 0 for a static field.
        relative_permeability: A coefficient. In a static problem, a value of a dict may be a `BHCurve`.
        conductivity: σ, a coefficient. In a stranded coil it gives only the loss.
        remanence: The B of permanent magnets at H = 0, a vector source.
        current_density: A given J beside the coils', a vector source; in 2D a scalar one.
        project_source: Remove any part of that current which is not divergence-free, and do not refuse it.
        tangential: The field whose tangential part A takes, for the whole boundary or by name; in 2D, A.
        magnetic: The names of the walls that the field meets at a right angle, where H × n = 0.
        impedance: A pair `(c, g)` for H × n + c A_t = g, or a dict of pairs by name.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in A(x + L) = exp(−ik·L) A(x). k·L = π changes the sign, as from pole to pole.
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The relative residual to reach.
        maxiter: The most iterations of one linear solve.
        max_newton_steps: The most steps of Newton's method, which starts from zero.
        method: `"auto"`, `"amg"` or `"direct"`.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        The fields `.A`, `.B`, `.H` and `.J`, with the losses, energies, forces, torques and flux linkages.

    Raises:
        InputError: If an argument cannot be used, or a current has no way back.
        ConvergenceError: If the solver or Newton's method fails.

    Examples:
        >>> import fastpoly as fp
        >>> mesh = fp.meshes.rectangles(4).with_regions({"slot": lambda x: x[:, 0] > 0.75})
        >>> coil = fp.Coil(mesh, "slot", ampere_turns=100.0)
        >>> result = fp.solve_magnetics(mesh, coils=[coil], magnetic=["xmax", "ymin", "ymax"])
        >>> print(f"{result.H([[0.5, 0.5]])[0, 1]:.6f} A/m")
        -100.000000 A/m
    """
    is_3d = getattr(mesh, "dim", 3) == 3
    space: Any = (HCurl if is_3d else H1)(mesh, coordinates=coordinates, order=order)
    if isinstance(frequency := as_number(frequency, "frequency"), complex) or frequency < 0:
        raise InputError(f"`frequency` must be zero or positive, not {frequency!r}.")
    omega, options = 2 * np.pi * frequency, SolveOptions(rtol, maxiter, method, progress)
    materials = read_materials(space, relative_permeability, conductivity, remanence, frequency)
    coils = checked_coils(coils, mesh, "coils")
    currents = Currents(space, coils, current_density, materials.conductivity, omega)
    conditions = Conditions(mesh, periodic, wavevector)
    essential, fixed, values, surface, load = read_walls(space, conditions, tangential, magnetic, impedance)
    _require_way_back(coils, conditions.natural_faces)
    load = load + currents.load
    if materials.remanence is not None:
        magnetization = DerivedField("product", materials.remanence, materials.reluctivity, space=space)
        load = load + _magnets.assemble(space, magnetization=magnetization)
    if not omega:
        _require_real(load, values, surface, conditions.expansion(space))

    stiffness = as_coefficient(
        mesh, materials.reluctivity if is_3d else turned(materials.reluctivity), "1/mu"
    )
    mass = as_coefficient(mesh, scaled(materials.conductivity, currents.induction), "conductivity")
    problem = VectorProblem(
        space, conditions, stiffness, mass, surface, currents.given, load, essential, fixed, values
    )
    # Where no eddy current flows, A is known only up to a gradient, or in 2D a constant.
    gauged = Gauged(problem, method, project_source, "current_density") if is_3d else None
    problem, steps = gauged.problem if gauged else with_return_path(problem, currents, project_source), 0
    if materials.curves:
        info, steps = newton(problem, materials, options, max_newton_steps)
    elif currents.solids:
        info = solve_with_conductors(problem, currents, materials.conductivity, omega, options)
    else:
        info = problem.solve(options)
    x = gauged.solution(info.x) if gauged else info.x
    warn_of_thin_cells(space, x, stiffness, mass if is_3d else None, "the potential")

    A = Field(space, x if omega else x.real)
    B = A.curl()
    energies, losses = energies_and_losses(materials, B, currents.density(A, materials.conductivity), omega)
    record: dict[str, Any] = {"energy": energies, "loss": losses, "is_magnetic": materials.magnetic_cells()}
    record |= {"material": materials.labels(), "periodic": conditions.periodicity["periodic"]}
    record["is_driven"] = currents.driven_cells()
    H, J = materials.detached().H(B), currents.density(A, materials.conductivity, detach=True)
    return MagneticsResult(A, B, H, J, frequency, steps, replace(info, x=A.dofs), record)


def _require_way_back(coils: Sequence[Coil], walls: Ints) -> None:
    for coil in coils:
        if coil.ampere_turns and np.isin(coil._ends, walls).any():
            raise InputError(
                f"{coil!r} ends on a `magnetic` wall, which no current can cross. Leave a plane of symmetry "
                "across the winding without a condition."
            )


def _require_real(*terms: Any) -> None:
    if any(
        term is not None and term.size and abs(term.imag).max() > 1e-9 * abs(term).max() for term in terms
    ):
        raise InputError(
            "at frequency=0, currents and boundary values must be real, and `wavevector` may only change the "
            "sign of the field."
        )
