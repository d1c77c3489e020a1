"""The pairs of faces that periodic conditions join."""

import copy

import numpy as np
from scipy import sparse

from fastpoly._arrays import Array
from fastpoly._linalg import Parts
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import PHASE_TOLERANCE


class PeriodicFaces:
    """Faces `sources[k]` and `images[k]` are one: the pressure on the image is `phases[k]` times the other.

    Attributes:
        expansion: The map from the pressures of independent faces to those of all, or None without pairs.
        has_phase: Flags the pairs whose phase is not 1.
        bloch_faces: The sources of those pairs, and then their images.
    """

    def __init__(self, mesh: Mesh, periodic: sparse.csr_array | None) -> None:
        """Read the pairs from `HDiv.periodic`, in which a flux leaves by one face and enters by the other."""
        self.mesh = mesh
        self.expansion: sparse.csr_array | None = None
        self.sources = self.images = np.empty(0, np.intp)
        self.phases = np.empty(0)
        if periodic is not None:
            by_unknown = sparse.csc_array(periodic, copy=True)
            by_unknown.sort_indices()
            first = by_unknown.indptr[:-1][np.diff(by_unknown.indptr) == 2]
            self.sources, self.images = by_unknown.indices[first], by_unknown.indices[first + 1]
            self.phases = -by_unknown.data[first + 1] / by_unknown.data[first]
            by_unknown.data[:] = 1
            by_unknown.data[first + 1] = self.phases
            self.expansion = by_unknown.tocsr()
        self.has_phase = abs(self.phases - 1) > PHASE_TOLERANCE
        self.bloch_faces = np.concatenate([self.sources[self.has_phase], self.images[self.has_phase]])
        if self.expansion is not None and self.has_phase.any():
            self.expansion.data *= self._longest_wave(self.expansion)[self.expansion.indices]

    @classmethod
    def from_pairs(cls, mesh: Mesh, sources: Array, images: Array, phases: Array) -> "PeriodicFaces":
        """Return the object that has these attributes."""
        if not len(sources):
            return cls(mesh, None)
        faces, values = np.arange(mesh.n_faces), np.ones(mesh.n_faces, phases.dtype)
        columns = np.cumsum(~np.isin(faces, images)) - 1
        columns[images], values[images] = columns[sources], -phases
        return cls(mesh, sparse.csr_array((values, (faces, columns))))

    def _longest_wave(self, expansion: sparse.csr_array) -> Array:
        """Return the smoothest field with these phases. Multigrid does best on the pressure divided by it."""
        places = self.mesh.face_centroids - self.mesh.face_centroids[0]
        slope = np.linalg.lstsq(places[self.images] - places[self.sources], np.angle(self.phases))[0]
        wave = np.empty(expansion.shape[1], complex)
        wave[expansion.indices] = np.exp(1j * np.einsum("fd,d->f", places, slope)) / expansion.data
        return wave

    def expand(self, independent: Array) -> Array:
        """Return the pressures of all faces."""
        return independent if self.expansion is None else self.expansion @ independent

    def independent(self, traces: Array) -> Array:
        """Undo `expand`."""
        if self.expansion is None:
            return traces
        return self.reduce(traces) / np.bincount(self.expansion.indices, abs(self.expansion.data) ** 2)

    def reduce(self, by_face: Array) -> Array:
        """Add the outflow of each image to that of its source."""
        return by_face if self.expansion is None else self.expansion.conj().T @ by_face

    def reduce_matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return the matrix on the independent faces."""
        if self.expansion is None:
            return matrix
        return sparse.csr_array(self.expansion.conj().T @ (matrix @ self.expansion))

    def unknowns(self, faces: Array) -> Array:
        """Return the independent unknown of each face."""
        return faces if self.expansion is None else self.expansion.indices[self.expansion.indptr[faces]]

    def glued_face_cells(self) -> Array:
        """Return `face_cells` with a neighbour across each pair that has no phase."""
        face_cells = self.mesh._arrays.face_cells
        sources, images = self.sources[~self.has_phase], self.images[~self.has_phase]
        if len(sources):
            face_cells = face_cells.copy()
            face_cells[sources, 1], face_cells[images, 1] = face_cells[images, 0], face_cells[sources, 0]
        return face_cells

    def with_more_traces(self, count: int) -> "PeriodicFaces":
        """Return the same pairs, in a system that has this many traces after those of the faces."""
        result = copy.copy(self)
        if count and self.expansion is not None:
            result.expansion = sparse.block_diag([self.expansion, sparse.eye_array(count)], format="csr")
        return result

    def drain(self, parts: Parts, chosen: Array, surplus: Array, flux: Array) -> None:
        """Clear the `chosen` parts' total `surplus`: through a pair with a phase, not all returns."""
        faces, n = self.bloch_faces, len(self.bloch_faces) // 2
        per_pair = np.concatenate([np.ones(n), -self.phases[self.has_phase]])
        cells = self.mesh.face_cells[faces, 0]
        leaks = sparse.csr_array(
            (per_pair, (parts.labels[cells], np.tile(np.arange(n), 2))), (parts.count, n)
        )
        rows = np.flatnonzero(chosen & parts.holding(cells))
        flows = np.linalg.lstsq(leaks[rows].toarray(), parts.sums(surplus)[rows])[0]
        outflows = per_pair * np.tile(flows, 2)
        flux[faces] += outflows
        np.subtract.at(surplus, cells, outflows)
