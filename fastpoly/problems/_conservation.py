"""Exact conservation in every cell, however roughly the face system was solved."""

import numpy as np

from fastpoly._arrays import Array
from fastpoly.mesh import Mesh
from fastpoly_kernels._darcy.sweep import BARRED, grow_forest, sweep_forest

#: Faces whose conductances lie within a factor of 2 to this power count as equally transmissive.
_OCTAVES_PER_RANK = 3


class SpanningForest:
    """Joins each cell, through the most transmissive faces, to a place where a surplus can leave."""

    def __init__(
        self, mesh: Mesh, face_cells: Array, conductance: Array, outlets: Array, absorbing: Array
    ) -> None:
        """Grow from the faces `outlets` and from the `absorbing` cells, across the links in `face_cells`."""
        faces = mesh._cell_faces
        index = faces.values.dtype
        self._face_cells = face_cells
        self._order = np.empty(mesh.n_cells, index)
        self._order[: len(absorbing)] = absorbing
        self._exits = np.full(mesh.n_cells, -1, index)
        reached = np.zeros(mesh.n_cells, bool)
        reached[absorbing] = True
        # Ranks count down from the best face, so that they do not depend on the units.
        octaves = -np.frexp(conductance * (0.99 / (conductance.max() or 1)))[1]
        ranks = np.minimum(octaves // _OCTAVES_PER_RANK, BARRED - 1).astype(np.uint8)
        ranks[conductance == 0] = BARRED
        queues = np.full(BARRED, -1, index), np.empty(BARRED, index), np.empty(mesh.n_faces, index)
        graph = faces.offsets, faces.values, face_cells, ranks
        grow_forest(*graph, outlets.astype(index), len(absorbing), self._order, reached, self._exits, *queues)

    def sweep(self, surplus: Array, flux: Array) -> None:
        """Change `flux` so that each cell passes its `surplus` on. Absorbing cells keep what reaches them."""
        sweep_forest(self._order, self._exits, self._face_cells, surplus, flux)
