"""The resonances of a cavity, and the bands of a crystal."""

import math
import numbers
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._core import InputError, Progress
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import Conditions, Pairs
from fastpoly.problems._estimates.recovery import VectorData, estimate_modes
from fastpoly.problems._materials import mean_size
from fastpoly.problems._maxwell.static_fields import StaticFields
from fastpoly.problems._results import EigenmodeResult
from fastpoly.problems._thin_cells import warn_of_thin_cells
from fastpoly.solvers import NEARLY_STATIC, find_modes
from fastpoly.spaces import Coefficient, Field, HCurl, Names, as_coefficient


def maxwell_eigenmodes(
    mesh: Mesh,
    count: int,
    *,
    permittivity: Any = 1.0,
    permeability: Any = 1.0,
    magnetic: Names = None,
    target: float | None = None,
    periodic: Pairs = None,
    wavevector: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 300,
    method: str = "auto",
    progress: Progress = False,
) -> EigenmodeResult:
    """Find modes of curl(μ⁻¹ curl E) = λ ε E with λ > 0, in `HCurl`.

    Boundary faces that no condition names are perfect conductors. The modes with λ = 0 are left out: the
    gradients, and the harmonic fields of holes and of separate conductors.

    Args:
        mesh: A 2D or 3D mesh.
        count: The number of modes.
        permittivity: ε, a Hermitian positive definite coefficient.
        permeability: μ, likewise. In 2D it is a scalar.
        magnetic: The names of the magnetic walls, where curl E × n = 0.
        target: A value of λ, for the modes nearest to it. By default the lowest are found.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in the Bloch condition E(x + L) = exp(−ik·L) E(x).
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The residual to reach for each mode, relative to λ ε E.
        maxiter: The most iterations of the iterative method.
        method: `"direct"` factorises, `"amg"` iterates, and `"auto"` chooses by size, and tries the
            other if one fails.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        `.eigenvalues`, `.modes`, `.n_static` and `.info`.

    Raises:
        InputError: If an argument cannot be used, or the mesh has fewer than `count` modes.
        ConvergenceError: If the modes do not converge.

    Examples:
        >>> import math
        >>> import fastpoly as fp
        >>> cavity = fp.meshes.rectangles(16, bounds=[(0, math.pi), (0, math.pi)])
        >>> print(fp.maxwell_eigenmodes(cavity, 3).eigenvalues.round(1))
        [1. 1. 2.]
    """
    space = HCurl(mesh, coordinates=coordinates, order=order)
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
        raise InputError(f"`count` must be a whole number from 1 up, not {count!r}.")
    if target is not None and not (isinstance(target, numbers.Real) and 0 <= target < math.inf):
        raise InputError(
            f"`target` is an eigenvalue λ = ω², so it must be a real number from 0 up, not {target!r}."
        )
    conditions = Conditions(mesh, periodic, wavevector)
    conditions.natural(magnetic, "magnetic")
    epsilon = _hermitian(as_coefficient(mesh, permittivity, "permittivity"))
    mu = _hermitian(as_coefficient(mesh, permeability, "permeability", tensor=mesh.dim == 3))
    held = np.zeros(space.n_dofs, bool)
    held[space._face_dofs(conditions.closed_faces())] = True
    statics = StaticFields(space, held, conditions)

    # Half a wave across the mesh: the unit of λ in which the solvers work, whatever the user's are.
    extent = np.linalg.norm(np.ptp(mesh.points[mesh.face_vertices.values], axis=0))
    unit = float((np.pi / extent) ** 2 / (mean_size(epsilon) * mean_size(mu)))
    alpha = mu.inverse().scaled(1 / unit)
    values, info = find_modes(
        space,
        space.stiffness(alpha),
        space.mass(epsilon),
        statics,
        int(count),
        0.0 if target is None else float(target) / unit,
        conditions.periodicity,
        rtol=rtol,
        maxiter=maxiter,
        method=method,
        progress=progress,
    )
    if (long := values < NEARLY_STATIC).any():
        # The matrix holds such small energies only to its own rounding. The curls hold them in full.
        curls = [Field(space, mode).curl() for mode in info.x.T[long]]
        columns = np.column_stack([curl.dofs for curl in curls])
        values[long], mixtures = np.linalg.eigh(columns.conj().T @ (curls[0].space.mass(alpha) @ columns))
        info.x[:, long] = info.x[:, long] @ mixtures
    warn_of_thin_cells(space, info.x, alpha, epsilon, "mode {}")
    modes = [Field(space, mode) for mode in info.x.T]
    data = VectorData.of(conditions, mu.inverse(), epsilon)
    result = EigenmodeResult(values * unit, modes, statics.count_harmonic(), info)
    return result._estimated_by(partial(estimate_modes, data, values * unit, tuple(modes)), data.periodicity)


def _hermitian(coefficient: Coefficient) -> Coefficient:
    coefficient = coefficient.positive_definite()
    if not coefficient.is_hermitian:
        raise InputError(
            f"`{coefficient.name}` must be Hermitian: real if it is a scalar or a diagonal, and equal to its "
            "conjugate transpose if it is a tensor. For lossy media, drive the cavity with `solve_maxwell`."
        )
    return coefficient
