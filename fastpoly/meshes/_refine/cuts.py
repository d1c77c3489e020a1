"""The cuts through a mesh's polygons: its cells in 2D, and its faces in 3D."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import (
    Ragged,
    offsets_from,
    row_numbers,
    row_positions,
    row_sizes,
    rows_from_sizes,
    show,
    unchecked_rows,
)
from fastpoly._core import InputError, parallel_ranges
from fastpoly.mesh import Mesh, lengths
from fastpoly_kernels._mesh.refinement import loops as kernels
from fastpoly_kernels._mesh.refinement.loops import HALVED, QUARTERS, STAR, STRAIGHT, WHOLE, Loops
from fastpoly_kernels._numba.jit import Floats, Ints

#: Below this share of its distance from the origin, rounding would bend the halves of an edge.
_SHORTEST = 1e-12


class Pieces(NamedTuple):
    """Loops after they are cut."""

    points: Floats  # with three coordinates
    loops: Ragged
    firsts: Ints  # (n + 1,) where the pieces of each loop start


def with_turns(points: Floats, rows: Ragged, edges: Ints, straight: float = STRAIGHT) -> Loops:
    loops = Loops(points, rows.offsets, rows.values, edges, np.empty(len(edges), np.int8))
    parallel_ranges(lambda a, b: kernels.find_turns(a, b, loops, straight), len(rows))
    return loops


def cut(loops: Loops, midpoints: Ints, patterns: Ints, hubs: Ints) -> Pieces:
    """Cut each loop by its pattern. The other arguments are those of `cut_loops`."""
    counts, sizes = np.empty(len(patterns), loops.vertices.dtype), np.diff(loops.offsets)
    longest = int(sizes.max())

    def cut_range(start: int, stop: int) -> tuple[Ints, Ints]:
        in_cut = int(sizes[start:stop][patterns[start:stop] != WHOLE].sum())
        out = np.empty(2 * int(loops.offsets[stop] - loops.offsets[start]) + 4 * in_cut, counts.dtype)
        out_sizes, at = np.empty(stop - start + 2 * in_cut, counts.dtype), np.zeros(2, np.int64)
        scratch = np.zeros((4, 2 * longest + 1), np.int64)
        kernels.cut_loops(start, stop, loops, midpoints, patterns, hubs, counts, out, out_sizes, at, scratch)
        return out_sizes[: at[0]], out[: at[1]]

    parts = zip(*parallel_ranges(cut_range, len(patterns)), strict=True)
    return Pieces(loops.points, rows_from_sizes(*map(np.concatenate, parts)), offsets_from(counts))


class Cuts:
    """What is to be cut. It only grows, as more cells are found that must be split.

    Attributes:
        wanted: Beside the vertices of the loops, whether the side through the next edge must be cut.
        marks: By edge, the bits `HALVED` and `WHOLE_SIDE`.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, arrays = mesh, mesh._arrays
        self.rows = mesh._cell_vertices if mesh.dim == 2 else mesh._face_vertices
        points = mesh._points if mesh.dim == 3 else np.pad(mesh._points, ((0, 0), (0, 1)))
        self.loops = with_turns(points, self.rows, arrays.cell_edges if mesh.dim == 2 else arrays.face_edges)
        self.wanted = np.zeros(len(self.rows.values), np.bool_)
        self.patterns, self.marks = np.zeros(len(self.rows), np.uint8), np.zeros(mesh.n_edges, np.uint8)
        self._corners = np.empty(int(row_sizes(self.rows).max()) + 1, np.int64)

    def ask(self, loops: Ints, slots: Ints) -> None:
        """Have these loops cut through the sides at these places."""
        self.wanted[slots] = True
        picked = np.zeros(len(self.rows), np.bool_)
        picked[loops] = True
        picks = np.flatnonzero(picked).copy()
        kernels.choose_cuts(picks, self.loops, self.wanted, self.patterns, self.marks, self._corners)

    def make(self) -> tuple[Pieces, Ints, Ints]:
        """Return the pieces, and the new vertex on each edge and in each loop, or -1."""
        points, dtype = self.loops.points, self.rows.values.dtype
        halved, centred = np.flatnonzero(self.marks & HALVED), np.flatnonzero(self.patterns >= QUARTERS)
        midpoints, hubs = np.full(len(self.marks), -1, dtype), np.full(len(self.rows), -1, dtype)
        midpoints[halved] = len(points) + np.arange(len(halved))
        hubs[centred] = len(points) + len(halved) + np.arange(len(centred))
        starts, ends = (points.take(column, axis=0) for column in self.mesh._edge_vertices.take(halved, 0).T)
        for row in np.flatnonzero(lengths(ends - starts) < _SHORTEST * lengths(starts))[:1]:
            raise InputError(
                f"the edge at {show(starts[row, : self.mesh.dim])} is too short to be halved in double "
                "precision. Refine less there, or move that place to the origin."
            )
        points = np.concatenate([points, 0.5 * (starts + ends), np.zeros((len(centred), 3))])
        if len(stars := np.flatnonzero(self.patterns == STAR)):
            points[hubs[stars], : self.mesh.dim] = self._star_points(stars)
        return cut(self.loops._replace(points=points), midpoints, self.patterns, hubs), midpoints, hubs

    def _star_points(self, loops: Ints) -> Floats:
        points, stars = self.mesh._points, self.mesh._stars
        origins = points[self.rows.values[self.rows.offsets[loops]]]
        if self.mesh.dim == 2:
            return origins + stars.cell_points[loops]
        slots = row_positions(unchecked_rows(self.rows.offsets, stars.face_weights), loops)
        spokes = points[self.rows.values[slots.values]] - origins[row_numbers(slots)]
        return origins + np.add.reduceat(stars.face_weights[slots.values, None] * spokes, slots.offsets[:-1])
