"""Fields of second order as a VTK grid of the cells' pieces, each a quadratic cell with nodes of its own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues

# By dimension and number of corners: VTK's type, and the edges whose midpoints follow the corners.
_QUADRATIC = {
    (2, 3): (22, "01 12 20"),
    (2, 4): (23, "01 12 23 30"),
    (3, 4): (24, "01 12 20 03 13 23"),
    (3, 6): (26, "01 12 20 34 45 53 03 14 25"),
    (3, 8): (25, "01 12 23 30 45 56 67 74 04 15 26 37"),
}


class Pieces(NamedTuple):
    """Quadratic cells. Their nodes are numbered one piece after another."""

    points: Array
    types: Array
    sizes: Array  # the number of nodes of each piece
    cells: Array  # the cell of each piece
    values: dict[str, Array]  # at the points


def sample_pieces(fields: Mapping[str, Any]) -> Pieces:
    """Return the pieces on which the fields, of which one at least has order 2, are polynomials."""
    basis = next(field.space._basis for field in fields.values() if field.space.order == 2)

    def sample(batch: CellValues) -> Pieces:
        corners = batch.element.subcells()[1].shape[2]
        kind, edges = _QUADRATIC[basis.dim, corners]
        nodes = np.eye(corners)
        nodes = np.vstack([nodes, nodes[[list(map(int, edge)) for edge in edges.split()]].mean(axis=1)])
        batch = batch.at_combinations(nodes)
        points, values = batch.points.reshape(-1, basis.dim), {}
        cells = np.repeat(batch.cells, batch.points.shape[1])
        for name, field in fields.items():
            found = field._on(batch).reshape(len(points), -1)
            values[name] = found if field._shape else found[:, 0]
        cells = cells[:: len(nodes)]
        return Pieces(
            points, np.full(len(cells), kind, np.uint8), np.full(len(cells), len(nodes)), cells, values
        )

    parts = basis.map(sample)
    points, types, sizes, cells = (np.concatenate([part[k] for part in parts]) for k in range(4))
    return Pieces(
        points,
        types,
        sizes,
        cells,
        {name: np.concatenate([p.values[name] for p in parts]) for name in fields},
    )
