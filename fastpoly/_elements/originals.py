"""Finds the cells that are copies of one another, and keeps the tables of one original of each shape."""

import copy
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from fastpoly._arrays import row_positions, row_sizes, unchecked_rows
from fastpoly._core import parallel_map, parallel_ranges
from fastpoly._elements.base import CellGroup, ElementBatch
from fastpoly._elements.polyhedra import REFERENCE_EDGES
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.copies import Copies, Matching
from fastpoly_kernels._elements.recognition import KNOWN, Originals, add_outlines, match_cells
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

#: An original costs about three cells, so a shape is shared from this many on.
_FEWEST_COPIES = 6
#: Fewer copies than this in a mesh save too little to be worth their kernels.
_FEWEST_IN_ALL = 200
#: Scales along two axes that differ by less than this share are put down to round-off.
_ALIKE = 1e-12
_CELLS_AT_ONCE = 1024
#: The originals of one run have about this many pairs of edges.
_PAIRS_AT_ONCE = 2**17


def _often(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The places of the keys that occur often enough to share, a number for each key, and a place of each."""
    ordered = np.sort(keys)
    frequent = ordered[_FEWEST_COPIES - 1 :]
    frequent = frequent[frequent == ordered[: len(frequent)]]
    frequent = frequent[np.diff(frequent, prepend=-1) > 0]
    numbers = np.searchsorted(frequent, keys)
    places = np.flatnonzero(np.append(frequent, -1)[numbers] == keys)
    numbers, firsts = numbers[places], np.full(len(frequent), len(keys))
    np.minimum.at(firsts, numbers, places)
    return places, numbers, firsts


class Shapes:
    """The copies among some cells of a mesh. `tied` flags its tied diagonals, or is empty.

    Attributes:
        originals: The original of each cell of the mesh, or -1 if it is no copy. It is a copy of itself.
        axes: For each axis, the first along which every copy is scaled alike.
    """

    def __init__(self, arrays: MeshArrays, stars: Stars, tied: Flags, cells: Ints) -> None:
        n, self._arrays, self._given = len(arrays.cell_shapes), arrays, (arrays, stars, REFERENCE_EDGES, tied)
        self.originals = np.full(n, -1, cells.dtype)
        self._offsets = arrays.cell_vertex_offsets, arrays.cell_edge_offsets, arrays.cell_face_offsets
        vertices, edges, faces = (np.empty(offsets[-1], np.int16) for offsets in self._offsets)
        self._places = vertices, edges, faces
        self.copies = Copies(
            np.empty(n, cells.dtype), np.empty((n, 3)), np.empty((n, 3)), np.empty(len(edges), np.int8)
        )
        self.axes: tuple[int, ...] = ()
        self._runs: list[tuple[int, ElementBatch]] = []
        self._tables: dict[Hashable, dict[int, Floats]] = {}
        self._begun: dict[Hashable, dict[int, Any]] = {}
        keys, outline = (
            arrays.cell_shapes[cells].astype(np.int64),
            (arrays.points, self._offsets[0], arrays.cell_vertices),
        )
        parallel_ranges(lambda a, b: add_outlines(*outline, cells[a:b], keys[a:b]), len(cells), grain=8192)
        # Equal vertices nearly always mean a copy. Cells that differ in their faces get a second turn.
        for fewest in (_FEWEST_IN_ALL, 1):
            places, numbers, firsts = _often(keys)
            if len(places) < fewest:
                break
            cells, keys = self._match(cells[places], keys[places], numbers, cells[firsts])

    def _match(self, cells: Ints, keys: Ints, numbers: Ints, firsts: Ints) -> tuple[Ints, Ints]:
        """Compare each cell with `firsts[number]`. Return those that are no copies, with finer keys."""
        sizes = 1 + sum(offsets[firsts + 1].astype(np.int64) - offsets[firsts] for offsets in self._offsets)
        ends = np.cumsum(sizes)
        originals = Originals(ends - sizes, np.empty(ends[-1], np.int64), np.empty((len(firsts), 3)))

        def run(cells: Ints, rows: Ints, keys: Ints, records: bool) -> None:
            rest = originals, records, self._places
            parallel_ranges(
                lambda a, b: match_cells(
                    *self._given,
                    cells[a:b],
                    rows[a:b],
                    *rest,
                    np.empty((KNOWN, 2), np.int64),
                    self.copies,
                    keys[a:b],
                ),
                len(cells),
                grain=_CELLS_AT_ONCE,
            )

        run(firsts, np.arange(len(firsts)), np.zeros(len(firsts), np.int64), records=True)
        run(cells, numbers, keys, records=False)
        is_copy = keys < 0
        is_shared = (
            is_copy & (np.bincount(numbers[is_copy], minlength=len(firsts)) >= _FEWEST_COPIES)[numbers]
        )
        self.originals[cells[is_shared]] = firsts[numbers[is_shared]]
        return cells[~is_copy], keys[~is_copy]

    def inherit_faces(self, faces: Ints) -> None:
        """Give each copy the local number of the face that its original has in `faces`, or -1 as there."""
        offsets, wanted = self._offsets[2], np.append(faces, -1)[self.originals]
        cells = np.flatnonzero(wanted >= 0)
        slots = row_positions(unchecked_rows(offsets, self._places[2]), cells)
        is_wanted = self._places[2][slots.values] == np.repeat(wanted[cells], row_sizes(slots))
        faces[cells] = slots.values[is_wanted] - offsets[cells]

    def prepare(self, groups: list[CellGroup], labels: Ints | None) -> None:
        """Give each original its row in its group's tables. `labels` holds each cell's group."""
        rows, is_copy = self.copies.rows, self.originals >= 0
        self._labels = labels = np.zeros(len(rows), np.uint8) if labels is None else labels
        originals = np.flatnonzero(self.originals == np.arange(len(rows))).astype(rows.dtype)
        for label in np.unique(labels[originals]):
            own, group = originals[labels[originals] == label], groups[label]
            family = group.family.__bases__[-1]  # the one that computes every cell in full
            group, size = (
                group._replace(family=family, shapes=None),
                _PAIRS_AT_ONCE // group.counts.edges**2 + 1,
            )
            rows[own] = np.arange(len(own))
            self._runs += [
                (label, group.take(own[start : start + size])) for start in range(0, len(own), size)
            ]
        rows[:] = rows[self.originals]
        ratios, axes = self.copies.ratios[is_copy].T, [0]
        for b in (1, 2):
            axes.append(next((a for a in axes if np.abs(ratios[a] / ratios[b] - 1).max() < _ALIKE), b))
        self.axes = tuple(axes)

    def matching(self, sobolev: SobolevSpace) -> Matching:
        signs = self.copies.signs if sobolev is SobolevSpace.HCURL else self.copies.signs[:0]
        return Matching(self._offsets[sobolev], self._places[sobolev], signs)

    def table(self, cell: int, key: Hashable, build: Callable[[Any], Floats]) -> Floats:
        """What `build` gives for batches of the originals in this cell's group, made on first use."""
        if key not in self._tables:
            # All threads need their first table at once, so they share out those of all groups.
            parts = self._begun.setdefault(key, {})

            def make(k: int) -> None:
                parts.setdefault(k, None)
                label, batch = self._runs[k][0], copy.copy(self._runs[k][1])
                parts[k] = build(batch)
                # The next table reuses the batch's geometry. Its functions would take too much memory.
                vars(batch).pop("_macros", None)
                self._runs[k] = label, batch

            parallel_map(lambda k: None if k in parts else make(k), range(len(self._runs)))
            by_group: dict[int, list[Floats]] = {}
            for k, (label, _) in enumerate(self._runs):
                if parts[k] is None:  # doing it again is safer than waiting for another thread
                    make(k)
                by_group.setdefault(label, []).append(parts[k])
            tables = {label: np.ascontiguousarray(np.concatenate(own)) for label, own in by_group.items()}
            self._tables.setdefault(key, tables)
            self._begun.pop(key, None)
        return self._tables[key][self._labels[cell]]
