"""Each cell's H(div) mass matrix, weighted by the inverse of the permeability."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, row_sizes
from fastpoly._linalg import EPSILON
from fastpoly.spaces import Coefficient, HDiv


class CellMasses(NamedTuple):
    """The matrices, which stand for a permeability that may be a function.

    Attributes:
        values: Cell after cell and row by row, with the mesh's signs.
        resistivity: The (1 or n_cells, width) weights; None if they vary within cells.
    """

    values: Array
    is_symmetric: bool
    resistivity: Array | None

    @classmethod
    def integrate(cls, space: HDiv, resistivity: Coefficient) -> "CellMasses":
        matrices, _ = space._basis.local_matrices(space._sobolev, stiffness=None, mass=resistivity)
        return cls(matrices.values, resistivity.is_symmetric, resistivity.by_cell)

    def ratios_to(self, resistivity: Coefficient) -> Array | None:
        """Return by cell the new weight over ours, if each is a multiple, as when only a mobility changes."""
        old, new = self.resistivity, resistivity.by_cell
        if old is None or new is None or old.shape[1] != new.shape[1]:
            return None
        ratios = new[:, :1] / old[:, :1]
        if (abs(new - ratios * old) > 64 * EPSILON * abs(new).max(axis=1, keepdims=True)).any():
            return None
        return np.broadcast_to(ratios[:, 0], resistivity.mesh.n_cells)

    def scaled(self, space: HDiv, resistivity: Coefficient, ratios: Array) -> "CellMasses":
        """Return the matrices of a weight that is `ratios` times ours, with no quadrature."""
        factors = np.repeat(ratios, row_sizes(space._dofmap.cell_dofs).astype(np.int64) ** 2)
        return CellMasses(self.values * factors, self.is_symmetric, resistivity.by_cell)
