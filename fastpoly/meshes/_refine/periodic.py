"""Cut the two boundaries of a periodic pair alike."""

from typing import Any

import numpy as np

from fastpoly._arrays import next_in_row, row_numbers, row_positions
from fastpoly.mesh import Match, Mesh, as_pairs, match_boundaries
from fastpoly.meshes._refine.cuts import Cuts
from fastpoly_kernels._numba.jit import Ints


class Partners:
    """Pairs of edges, and in 3D of places in faces, that periodic boundaries make one."""

    def __init__(self, mesh: Mesh, periodic: Any) -> None:
        matches = [match_boundaries(mesh, *pair) for pair in as_pairs([] if periodic is None else periodic)]
        self.slots = np.empty((2, 0), np.intp)
        self.faces = np.hstack([self.slots, *([match.faces, match.face_images] for match in matches)])
        if mesh.dim == 2:
            self.edges = self.faces
        else:
            self.slots = np.hstack([self.slots, *(_slots(mesh, match) for match in matches)])
            self.edges = mesh._arrays.face_edges[self.slots]

    def mirror(self, cuts: Cuts) -> None:
        """Repeat each cut on the partner. An edge of a periodic box reaches its third in two steps."""
        while len(slots := self.slots[~cuts.wanted[self.slots] & cuts.wanted[self.slots[::-1]]]):
            cuts.ask(np.searchsorted(cuts.rows.offsets, slots, side="right") - 1, slots)
        while ((marks := cuts.marks[self.edges])[0] != marks[1]).any():
            np.bitwise_or.at(cuts.marks, self.edges, marks[::-1])


def _slots(mesh: Mesh, match: Match) -> Ints:
    """Return (2, n): where the faces of the first boundary list their edges, and where their images do."""
    found = []
    for faces, images in (match.faces, match.vertex_images), (match.face_images, np.arange(mesh.n_vertices)):
        slots = row_positions(mesh._face_vertices, faces)
        starts = images[mesh._face_vertices.values[slots.values]]
        ends = starts[next_in_row(slots)]
        order = np.lexsort((np.minimum(starts, ends), np.maximum(starts, ends), row_numbers(slots)))
        found.append(slots.values[order])
    return np.array(found)
