"""A definite stand-in for the matrix K - M of a wave problem, from which to build its preconditioner."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastpoly._linalg import as_csr
from fastpoly.solvers._context import potential_derivative, potential_space
from fastpoly.spaces import H1, as_coefficient


def definite_shift(space: Any, matrix: csr_array, rotation: complex = 1.0) -> csr_array:
    """Return a mass matrix that makes the Hermitian part of rotation * matrix definite: 2M, for K - M.

    Fields without stiffness feel only the mass coefficient, so their energies reveal it. `matrix` is that of
    all DOFs of an H1, H(curl) or H(div).
    """
    if isinstance(space, H1):  # the field without stiffness is the constant
        one = (np.arange(space.n_dofs) < space._n_first_order).astype(float)
        potentials, energies, unit_energies = space, matrix @ one, space.mass() @ one
    else:
        potentials, derivative = potential_space(space), potential_derivative(space)
        energies, unit_energies = (
            np.asarray(derivative.multiply(form @ derivative).sum(axis=0)) for form in (matrix, space.mass())
        )
    deficits = np.maximum(-(rotation * energies).real, 0.0) / np.where(
        unit_energies > 0, unit_energies, np.inf
    )
    by_cell = potentials._dofmap.cell_dofs
    shifts = 2 * np.maximum.reduceat(deficits[by_cell.values], by_cell.offsets[:-1])
    return as_csr(space.mass(as_coefficient(space.mesh, shifts, "shift", tensor=False)))
