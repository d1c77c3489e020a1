"""Split the cells of a 2D mesh."""

import numpy as np

from fastpoly._arrays import (
    Ragged,
    concatenate_rows,
    row_numbers,
    row_positions,
    row_sizes,
    rows_from_table,
    take_rows,
)
from fastpoly._core import MeshError
from fastpoly.mesh import Mesh, from_conforming_polygons, lengths
from fastpoly.meshes._refine.cuts import Cuts
from fastpoly.meshes._refine.layers import Layers
from fastpoly_kernels._mesh.geometry.splitting import triangulate_faces
from fastpoly_kernels._mesh.refinement.loops import STAR, WHOLE
from fastpoly_kernels._numba.jit import Flags, Floats, Ints


class PolygonSplitter:
    def __init__(self, mesh: Mesh, layers: Layers) -> None:
        self.mesh, self.layers, self.cuts = mesh, layers, Cuts(mesh)
        rows, turns = self.cuts.rows, self.cuts.loops.turns
        flat = np.flatnonzero(turns == 0)
        cells = np.searchsorted(rows.offsets, flat, side="right") - 1
        before = np.where(flat == rows.offsets[cells], rows.offsets[cells + 1], flat) - 1
        self._hanging = np.tile(cells, 2), self.cuts.loops.edges[np.append(flat, before)]

    def choose(self, cells: Ints) -> None:
        """Ask for the cuts that split these cells."""
        slots = row_positions(self.cuts.rows, cells)
        wanted = slots.values
        if self.layers.direction != "all":
            owners, is_corner = row_numbers(slots), self.cuts.loops.turns[wanted] != 0
            is_quad = (np.bincount(owners[is_corner], minlength=len(cells)) == 4)[owners]
            corners = wanted[is_quad & is_corner].reshape(-1, 4)
            points = self.cuts.loops.points[self.cuts.rows.values[corners]]
            sides = np.roll(points, -1, axis=1) - points
            normals = np.cross(sides[:, :2] - sides[:, 2:], [0, 0, 1.0]).reshape(-1, 3)
            along = self.layers.likeness(normals, lengths(normals)).reshape(-1, 2).argmax(axis=1)
            cut = corners[np.arange(len(corners)), along ^ (self.layers.direction == "across")]
            wanted = np.append(wanted[~is_quad], cut)
        self.cuts.ask(cells, wanted)

    def too_coarse(self, is_halved: Flags, is_chosen: Flags) -> Ints:
        """Return the other cells in which one of these edges is only a part of a side."""
        cells, edges = self._hanging
        return np.unique(cells[is_halved[edges] & ~is_chosen[cells]])

    def split(self, is_chosen: Flags) -> Mesh:
        """Return the new mesh, with `parent_cells` and the names of its edges."""
        mesh, patterns = self.mesh, self.cuts.patterns
        if (patterns == STAR).any():
            patterns[(patterns == STAR) & ~mesh._stars.cell_has_kernel] = WHOLE
        (points, cells, firsts), midpoints, _ = self.cuts.make()
        parents = np.repeat(np.arange(mesh.n_cells), np.diff(firsts))
        if len(whole := np.flatnonzero(is_chosen & (np.diff(firsts) == 1))):
            loops = take_rows(cells, firsts[whole])
            kept = np.delete(np.arange(len(cells)), firsts[whole])
            parents = np.append(parents[kept], np.repeat(whole, row_sizes(loops) - 2))
            order = np.argsort(parents, kind="stable")
            parts = [take_rows(cells, kept), _triangles(points, loops, whole)]
            cells, parents = take_rows(concatenate_rows(parts), order), parents[order]
        result = from_conforming_polygons(points[:, :2].copy(), cells)

        def halves(edges: Ints) -> Ragged:
            (a, b), middles = mesh._edge_vertices[edges].T, midpoints[edges]
            table = np.column_stack([a, np.where(middles < 0, b, middles)])
            return rows_from_table(np.vstack([table, np.column_stack([middles, b])[middles >= 0]]))

        found = result._find_each({name: halves(edges) for name, edges in mesh._boundaries.items()})
        return result._with({name: rows.values for name, rows in found.items()}, parent_cells=parents)


def _triangles(points: Floats, loops: Ragged, cells: Ints) -> Ragged:
    """Cut polygons that have no star point into triangles."""
    n, size = len(loops), int(row_sizes(loops).max())
    triangles, solved = np.zeros((len(loops.values) - 2 * n, 3), loops.values.dtype), np.empty(n, np.bool_)
    triangulate_faces(
        np.arange(n), points, loops.offsets, loops.values, np.tile([0, 0, 1.0], (n, 1)), np.zeros(n),
        np.zeros(n + 1, np.int64), np.empty((0, 2), np.int64), triangles, np.empty(n), solved,
        np.empty((size, 5)), np.empty((size, size)), np.empty((size, size), np.int64),
    )  # fmt: skip
    if not solved.all():
        raise MeshError(f"cell {cells[solved.argmin()]} nearly touches itself, and cannot be split.")
    return rows_from_table(triangles)
