"""The order in which threads take cells."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from fastpoly._arrays import Ragged, row_sizes, take_rows
from fastpoly._core import parallel_map, parallel_ranges
from fastpoly_kernels._assembly.colouring import colour_blocks
from fastpoly_kernels._numba.jit import Flags, Ints

# Nothing here may depend on the number of threads, or the order of summation would.
_BLOCKS = 64
_LARGEST_BLOCK = 32768
_FEWEST_CORNERS = 12288
_FEW_COLOURS = 6
#: With fewer blocks than this, most colours have only one.
_FEWEST_BLOCKS = 8
#: In pairs of a cell's vertices: a group's least share of a block, a loose task, and a wave of those.
_RARE, _LOOSE_TASK, _WAVE = 2**15, 2**16, 2**19

Part = TypeVar("Part")


def rows_by_group(labels: Ints | None, cells: Ints) -> list[tuple[int, Ints]]:
    """For each group that has any, the positions in `cells` of its members. No labels means one group."""
    if labels is None:
        return [(0, np.arange(len(cells)))]
    own = labels.take(cells)
    order = np.argsort(own, kind="stable")
    starts = np.flatnonzero(np.diff(own.take(order))) + 1
    return [(int(own[rows[0]]), rows) for rows in np.split(order, starts)]


def bounds_by_run(offsets: Ints, numbers: Ints, run: int) -> tuple[Ints, Ints]:
    """The least and the greatest number in each run of consecutive cells."""
    starts = offsets[:-1:run]
    least, greatest = parallel_map(lambda bound: bound.reduceat(numbers, starts), [np.minimum, np.maximum])
    return least, greatest


def _colour_by_bounds(vertices: Ragged, size: int) -> Ints | None:
    """Colour runs of cells by their ranges of vertex numbers alone, if few colours do, as in a grid."""
    least, greatest = bounds_by_run(vertices.offsets, vertices.values, size)
    colours, reach = np.empty(len(least), np.int64), [-1] * _FEW_COLOURS
    for block in np.argsort(least, kind="stable"):
        colour = next((k for k, end in enumerate(reach) if end < least[block]), None)
        if colour is None:
            return None
        colours[block], reach[colour] = colour, greatest[block]
    return colours


def _colour_greedily(cells: Ragged, size: int) -> Ints:
    colours = np.zeros(-(-len(cells) // size), np.int64)
    colour_blocks(cells.offsets, cells.values, size, np.zeros(cells.values.max() + 1, np.uint32), colours)
    return colours


class Task(NamedTuple):
    """Cells of one group, with their places in the order of the schedule."""

    group: int
    cells: Ints
    places: Ints


class Schedule:
    """Blocks of nearby cells, coloured so that the blocks of a colour share no vertex, and so no DOF.

    Each call of an element costs as much as hundreds of cheap cells. So groups with few cells in a block are
    left out of the blocks. Their *loose* tasks are computed on the threads, and added up by one.

    Args:
        vertices: Those of each cell.
        labels: Each cell's group, or None if there is one group.
        order: The cells with neighbours close together, or None if their own numbers do that.
    """

    def __init__(self, vertices: Ragged, labels: Ints | None = None, order: Ints | None = None) -> None:
        self.order, n_cells = order, len(vertices)
        fewest = max(1, _FEWEST_CORNERS * n_cells // len(vertices.values))
        size = min(max(n_cells // _BLOCKS + 1, fewest), _LARGEST_BLOCK)
        colours = _colour_by_bounds(vertices, size) if order is None else None
        if colours is None:
            colours = _colour_greedily(vertices if order is None else take_rows(vertices, order), size)

        self._waves: list[list[Task]] = []
        is_loose = np.zeros(1, bool) if labels is None else self._loosen(vertices, labels, len(colours))

        def split(start: int, stop: int) -> list[Task]:
            places = np.arange(start, stop, dtype=vertices.values.dtype)
            cells = places if order is None else order[start:stop]
            if labels is None:
                return [Task(0, cells, places)]
            by_group = rows_by_group(labels, cells)
            return [Task(g, cells.take(rows), places.take(rows)) for g, rows in by_group if not is_loose[g]]

        blocks = parallel_ranges(split, n_cells, grain=size)
        self._colours = [[blocks[k] for k in np.flatnonzero(colours == c)] for c in np.unique(colours)]

    def _loosen(self, vertices: Ragged, labels: Ints, n_blocks: int) -> Flags:
        """Make the loose tasks, and flag their groups."""
        pairs = np.bincount(labels, np.square(row_sizes(vertices), dtype=float))
        is_loose = (pairs < _RARE * n_blocks) | (n_blocks < _FEWEST_BLOCKS)
        own = labels if self.order is None else labels.take(self.order)
        places, filled = np.flatnonzero(is_loose[own]).astype(vertices.values.dtype), _WAVE
        for group, rows in rows_by_group(own, places) if len(places) else ():
            pieces = min(int(pairs[group] // _LOOSE_TASK) + 1, len(rows))
            for some in np.array_split(places.take(rows), pieces):
                if filled >= _WAVE:
                    self._waves.append([])
                    filled = 0
                self._waves[-1].append(Task(group, some if self.order is None else self.order[some], some))
                filled += pairs[group] / pieces
        return is_loose

    def run(self, compute: Callable[[Task], Iterable[Part]], add: Callable[[Part], None]) -> None:
        """Call `add` on all that `compute` yields for each task. Calls of `add` at one time share no DOF."""

        def run_block(block: list[Task]) -> None:
            for task in block:
                for part in compute(task):
                    add(part)

        for blocks in self._colours:
            parallel_map(run_block, [block for block in blocks if block])
        for wave in self._waves:
            for parts in parallel_map(lambda task: list(compute(task)), wave):
                for part in parts:
                    add(part)
