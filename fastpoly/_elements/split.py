"""Star-shaped polyhedra, split into tetrahedra about the star points of the cell and of its faces."""

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.base import RuleName
from fastpoly._elements.polyhedra import Polyhedra
from fastpoly._elements.scratch import lanes, packs
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._elements.split.energy import Energy
from fastpoly_kernels._elements.split.surface import Split, Surface, fill_tetrahedra
from fastpoly_kernels._elements.split.whitney import Fields, SplitWork
from fastpoly_kernels._numba.jit import Floats, Ints


class ConedPolyhedra(Polyhedra):
    """Polyhedra as the tetrahedra that join the cell's point to the triangles of its surface."""

    def reference_rule(self, name: RuleName) -> Rule:
        return simplex_rule(3, 2 if isinstance(name, str) else name)

    def subcell_count(self) -> int:
        """The same for a whole group, so a cell with some triangular faces repeats its first subcell."""
        _, edges, faces = self.counts
        return faces if 2 * edges == 3 * faces else 2 * edges

    @cached_property
    def split(self) -> Split:
        return Split(self.corners, self.group.stars.cell_points[self.cells], self.face_weights)

    def surface_scratch(self) -> Surface:
        vertices, edges, faces = self.counts
        return Surface(
            nodes=np.empty((vertices + faces, 3)),
            triangles=np.empty((2 * edges, 3, 3), dtype=np.int64),
            shares=np.empty(2 * edges),
            links=np.empty((3 * edges, 2), dtype=np.int64),
            weights=np.empty(3 * edges),
        )

    def fields_scratch(self, n_packs: int) -> Fields:
        nodes = self.n_vertices + self.n_faces
        return Fields(lanes(3 * self.n_edges, n_packs), lanes(nodes, n_packs), lanes(nodes, n_packs))

    def whitney_scratch(self) -> SplitWork:
        (vertices, edges, faces), tets = self.counts, self.subcell_count()
        dense = lanes(vertices, packs(vertices))
        return SplitWork(
            hats=np.empty((tets, 4, 3)),
            volumes=np.empty(tets),
            face_volumes=np.empty(faces),
            energy=Energy(
                np.empty(vertices + faces), np.empty(3 * edges), dense, dense.reshape(vertices, -1)
            ),
            crossings=np.empty((faces - 1, 2), dtype=np.int64),
            branches=np.empty((vertices - 1, 2), dtype=np.int64),
            marks=np.empty((2, edges), dtype=np.int64),
            face_vectors=np.empty((2, faces, 3)),
            constants=self.fields_scratch(1),
        )

    @cached_property
    def tetrahedra(self) -> tuple[Floats, Ints, Ints]:
        """Nodes, subcells, and how many of each cell's subcells are distinct."""
        m, (vertices, _, faces) = len(self.cells), self.counts
        nodes, subcells = (
            np.zeros((m, vertices + faces + 1, 3)),
            np.empty((m, self.subcell_count(), 4), dtype=np.int64),
        )
        counts = np.empty(m, dtype=np.int64)
        fill_tetrahedra(self.loops, self.split, self.surface_scratch(), nodes, subcells, counts)
        return nodes, subcells, counts

    def subcells(self) -> tuple[Floats, Ints]:
        return self.tetrahedra[:2]

    def originals(self) -> Ints:
        """(m, subcells) the subcell that each one is or repeats."""
        numbers = np.arange(self.subcell_count())
        return np.where(numbers < self.tetrahedra[2][:, None], numbers, 0)

    def place(self, rule: Rule) -> tuple[Floats, Floats]:
        points, weights = super().place(rule)
        repeated = self.originals() == 0
        copies = np.where(repeated, repeated.sum(axis=1, keepdims=True), 1)
        return points, weights / np.repeat(copies, len(rule.weights), axis=1)
