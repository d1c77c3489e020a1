"""The energy and the loss of each cell."""

import numpy as np

from fastpoly.problems._magnetics.materials import Materials, means_of
from fastpoly.spaces import DerivedField, FieldBase
from fastpoly_kernels._numba.jit import Floats, Scalars


def _product(u: Scalars, v: Scalars) -> Scalars:
    """u·v̄ at each point."""
    return np.einsum("nd,nd->n", u.reshape(len(u), -1), v.reshape(len(v), -1).conj())


def _ohmic(J: Scalars, sigma: Scalars) -> Floats:
    """Re(E·J̄), with no E along a direction that does not conduct."""
    if sigma.ndim == 3:
        return _product(np.einsum("nij,nj->ni", np.linalg.pinv(sigma), J), J).real
    return _product((J.T / np.where(sigma == 0, np.inf, sigma).T).T, J).real


def energies_and_losses(
    materials: Materials, B: FieldBase, J: FieldBase, omega: float
) -> tuple[Floats, Floats]:
    """Return them by cell. With `omega`, they are the means over time."""
    mesh, induced = B.space.mesh, materials.induced(B)
    work = DerivedField(
        _product, DerivedField("product", induced, materials.reluctivity), induced
    ).cell_means()
    energies, losses = work.real / 2, omega * work.imag
    if materials.curves:
        energies += materials.of_curves(induced, "energy_density").cell_means()
    conductors = np.flatnonzero(means_of(materials.conductivity).any(axis=1))
    losses[conductors] += DerivedField(_ohmic, J, materials.conductivity)._means(conductors)
    weights = mesh.cell_volumes / (2 if omega else 1)
    return energies * weights, losses * weights
