"""How wells enter the hybridised system. A well's pressure is one more trace, after those of the faces."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array


class Perforations(NamedTuple):
    """The cells that wells pass through. Each takes the rate `index * (well's pressure + head - its own)`.

    Attributes:
        wells: The well of each perforation, in rising order.
        heads: The weight of the fluid in the well, from the start of its path to the cell's centroid.
        has_pressure: By well, whether its pressure is given. Otherwise its total rate is.
        places: At order 2, the point of the path at which each cell's pressure is taken, and its head.
    """

    wells: Array
    cells: Array
    indices: Array
    heads: Array
    has_pressure: Array
    places: Array = np.empty((0, 0))

    @property
    def n_wells(self) -> int:
        return len(self.has_pressure)

    @property
    def first_cells(self) -> Array:
        """One cell of each well."""
        return self.cells[np.searchsorted(self.wells, np.arange(self.n_wells))]

    def totals(self, values: Array) -> Array:
        """Sum values by perforation over each well."""
        totals = np.zeros(self.n_wells, values.dtype)
        np.add.at(totals, self.wells, values)
        return totals

    def added_to(self, by_cell: Array, values: Array) -> Array:
        """Return `by_cell` plus values by perforation."""
        if not len(values):
            return by_cell
        result = by_cell.astype(np.result_type(by_cell, values))
        np.add.at(result, self.cells, values)
        return result


NO_WELLS = Perforations(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, bool))
