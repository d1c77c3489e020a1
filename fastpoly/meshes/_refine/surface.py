"""The surfaces of some polyhedra, and the facets, sides and corners into which their faces fall.

A facet is a set of faces that make one polygon of a cell's shape, as do the four faces of a cube towards
finer neighbours. A side is a chain of half-edges along a facet, from one corner of the cell to the next.
"""

import numpy as np

from fastpoly._arrays import Ragged, offsets_from, row_numbers, unchecked_rows
from fastpoly._core import cached_property
from fastpoly_kernels._mesh.refinement import surfaces as kernels
from fastpoly_kernels._mesh.shapes import POLYHEDRON, PYRAMID, TETRA, WEDGE
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

#: The kind of a prism on any polygon, and so of a hexahedron.
PRISM = WEDGE


class Surface:
    """Half-edges, with the attributes of `HalfEdges`. Cells and their faces are numbered from 0 here.

    Args:
        points: Those of the loops.
        loops: The faces of the mesh.
        numbers: Those of the cells in the mesh.
        faces: For each cell, its faces among the loops.
        signs: Beside those, 1 where a loop's normal leaves the cell.
        slack: By cell, the angle below which lines and planes count as straight.
    """

    def __init__(
        self, points: Floats, loops: Ragged, numbers: Ints, faces: Ragged, signs: Ints, slack: Floats
    ) -> None:
        self.points, self.numbers, self.faces, self.signs = points, numbers, faces, signs
        self.cell, self.n_cells = row_numbers(faces).astype(np.intp), len(faces)
        rows, self._offsets = faces.values.astype(np.intp), loops.offsets
        self.sizes, self.sides = loops.offsets[rows + 1] - loops.offsets[rows], 2 * rows + (signs < 0)
        self.tail, self.following, self.twin, self.face = np.empty((4, self.sizes.sum()), np.intp)
        self.arrays = kernels.HalfEdges(
            points, self.tail, self.following, self.twin, self.face, slack[self.cell]
        )
        kernels.link_half_edges(
            self.arrays, faces.offsets.astype(np.intp), rows, signs, loops.offsets, loops.values,
            np.full(kernels.BUCKETS, -1),
        )  # fmt: skip

    def at(self, half_edges: Ints) -> Floats:
        return self.points.take(self.tail[half_edges], axis=0)

    def places(self, half_edges: Ints) -> tuple[Ints, Ints]:
        """Return the loops that have these half-edges, and where among all loops their edges are listed."""
        local = self.face[half_edges]
        loops, sizes = self.faces.values[local], self.sizes[local]
        steps = half_edges - offsets_from(self.sizes)[local]
        steps = np.where(self.signs[local] > 0, steps, (2 * sizes - 2 - steps) % sizes)
        return loops, self._offsets[loops] + steps

    def patches(self, barriers: Flags) -> Ints:
        """Return for each face the number of its patch between the barriers, counting cell after cell."""
        labels = np.empty(len(self.cell), np.intp)
        kernels.flood(self.arrays, barriers, labels)
        return labels


class Facets:
    """A surface divided by labels on its faces, which count from 0, cell after cell.

    Attributes:
        borders: By half-edge, whether it lies between two facets.
        chains: The half-edges of each side.
        first, last: By side, the ends of its chain.
        facet, cell, following, twin: By side.
        sizes, owner: By facet, the number of its sides, and its cell.
    """

    def __init__(self, surface: Surface, labels: Ints) -> None:
        self.surface, self.labels, n = surface, labels, len(surface.tail)
        self.borders, side_of = np.empty(n, np.bool_), np.full(n, -1)
        onward, offsets, chains = np.empty((3, n + 1), np.intp)
        count = kernels.find_sides(surface.arrays, labels, self.borders, onward, side_of, offsets, chains)
        self.chains = unchecked_rows(offsets[: count + 1], chains[: offsets[count]])
        self.first, self.last = chains[offsets[:count]], chains[offsets[1 : count + 1] - 1]
        self.following, self.twin = side_of[onward[self.last]], side_of[surface.twin[self.first]]
        self.facet = labels[surface.face[self.first]]
        self.owner = np.empty(labels.max() + 1, np.intp)
        self.owner[labels] = surface.cell
        self.cell, self.sizes = self.owner[self.facet], np.bincount(self.facet, minlength=len(self.owner))

    @cached_property
    def rising(self) -> Ints:
        """By side, the next one out of its first corner: on a cap, it runs along a pillar."""
        return self.following[self.twin]

    @cached_property
    def middles(self) -> Ints:
        """By side, the half-edge at its middle, or -1."""
        middles = np.empty(len(self.first), np.intp)
        kernels.find_middles(self.surface.arrays, self.chains.offsets, self.chains.values, middles)
        return middles

    def hubs(self, sides: Ints) -> Ints:
        """Return the half-edge at the vertex from which each side's facet is cut to its middles, or -1."""
        hubs, path = np.empty(sides.shape, np.intp), np.empty(len(self.borders), np.intp)
        given = self.borders, sides.flatten(), self.following, self.middles
        kernels.find_hubs(self.surface.arrays, *given, hubs.reshape(-1), path)
        return hubs

    def trace(self, starts: Ints, ends: Ints, seams: Flags) -> Ragged:
        """Return the straight paths within facets between these vertices, and flag them in `seams`."""
        offsets, paths = np.empty(starts.size + 1, np.intp), np.empty(2 * len(seams), np.intp)
        given = self.borders, starts.flatten(), ends.flatten()
        kernels.trace_seams(self.surface.arrays, *given, offsets, paths, seams)
        return unchecked_rows(offsets, paths[: offsets[-1]])

    def kinds(self) -> tuple[Ints, Flags]:
        """Return each cell's kind, TETRA, PYRAMID, PRISM or POLYHEDRON, and which facets may be bases."""

        def count(owners: Ints) -> Ints:
            return np.bincount(owners, minlength=self.surface.n_cells)

        sizes, owner, rising = self.sizes, self.owner, self.rising
        facets, triangles, quads = count(owner), count(owner[sizes == 3]), count(owner[sizes == 4])
        beside_quads = np.bincount(self.facet[sizes[self.facet[self.twin]] == 4], minlength=len(sizes))
        is_cap = (sizes == facets[owner] - 2) & (beside_quads == sizes) & (sizes > 2)
        is_simple = count(self.cell[rising[rising[rising]] != np.arange(len(rising))]) == 0
        kinds = np.full(len(facets), POLYHEDRON, np.uint8)
        kinds[is_simple & (count(owner[is_cap]) >= 2)] = PRISM
        kinds[is_simple & (facets == 4) & (triangles == 4)] = TETRA
        kinds[(facets == 5) & (triangles == 4) & (quads == 1)] = PYRAMID
        kind = kinds[owner]
        return kinds, (kind == TETRA) | ((kind == PRISM) & is_cap) | ((kind == PYRAMID) & (sizes == 4))


def best_of_each(groups: Ints, scores: Floats, n_groups: int) -> Ints:
    """Return the place of the highest score in each group, the first if several, or -1 if it has none."""
    highest, best = np.full(n_groups, -np.inf), np.full(n_groups, -1)
    np.maximum.at(highest, groups, scores)
    places = np.flatnonzero((scores == highest[groups]) & (scores > -np.inf))[::-1]
    best[groups[places]] = places
    return best
