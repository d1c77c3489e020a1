"""Polyhedra with an empty kernel, which have unknowns and matrices but no functions.

The unknowns fix a projection onto the simplex element's polynomials, which is exact for those. In the
vector spaces the other linear fields are fitted to what is left, so that a field can vary across a thin cell.
A matrix integrates the result, and adds a positive term for what it still leaves of the unknowns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from fastpoly._core import MeshError, cached_property
from fastpoly._elements.base import CellPoints
from fastpoly._elements.polyhedra import pseudo_inverse_transposed
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly._elements.split import ConedPolyhedra
from fastpoly_kernels._elements.loops import EDGE, SIGN, VERTEX
from fastpoly_kernels._numba.jit import Floats

#: The weight of what the projection misses. Both were tuned on cubes filled with Us and cups.
_STIFFENING = {SobolevSpace.HCURL: 3.0, SobolevSpace.HDIV: 10.0}
#: A slope that the unknowns see less than this, beside the best seen, is left out of the fit.
_SEEN = 0.05


def _orthonormal(matrices: Floats) -> Floats:
    return orth(matrices.reshape(-1, 9).T).T.reshape(-1, 3, 3)


_UNITS = np.eye(9).reshape(9, 3, 3)
_SYMMETRIC = _orthonormal(_UNITS + _UNITS.swapaxes(1, 2))
_TRACE_FREE = _orthonormal(_UNITS - np.eye(3).reshape(9, 1, 1) * np.eye(3) / 3)


class _Moments(NamedTuple):
    centroids: Floats  # (m, 1, 3)
    areas: Floats  # (m, faces, 3) outward
    face_centroids: Floats  # (m, faces, 3) less the cell's
    gradients: Floats  # (m, vertices, 3) the coordinates' mean gradients
    axes: Floats  # (m, 3, 3) the principal axes by rows, each one standard deviation long


class _Fit(NamedTuple):
    slopes: Floats  # (m, n, 3, 3) each function gains offset @ slope
    missed: Floats  # (m, n, n) what is left of each unknown, as a component's weighted size
    directions: Floats  # (m, n, 3) that component


class ProjectedPolyhedra(ConedPolyhedra):
    """Rules lie on signed tetrahedra about the centroid, so they are exact, but some weights are negative."""

    is_stabilised = True

    @cached_property
    def _moments(self) -> _Moments:
        (vertices, edges, _), loops = self.counts, self.loops
        if (self.volumes <= 0).any():
            # A face that stays warped has another point here than in the mesh's own check of volumes.
            raise MeshError(
                f"cell {self.cells[self.volumes.argmin()]} is tangled: its warped faces enclose no volume. "
                "Move its vertices, or merge it with a neighbour."
            )
        points, weights = self.place(self.reference_rule(2))
        centroids = weights[:, None] @ points / self.volumes[:, None, None]
        entry = np.arange(2 * edges)
        members = 1.0 * ((loops.offsets[:, :-1, None] <= entry) & (entry < loops.offsets[:, 1:, None]))
        ends = np.take_along_axis(loops.edge_ends, loops.entries[:, :, EDGE, None], axis=1)
        following = np.where(loops.entries[:, :, SIGN] > 0, ends[..., 1], ends[..., 0])
        tails, heads = (
            1.0 * (v[..., None] == np.arange(vertices)) for v in (loops.entries[:, :, VERTEX], following)
        )
        # Each loop entry spans a triangle with its face's point; these rows give its corners.
        middles = members.swapaxes(1, 2) @ ((members * self.split.face_weights[:, None]) @ tails)
        a, b, c = (rows @ (self.corners - centroids) for rows in (middles, tails, heads))
        triangles = np.cross(b - a, c - b) / 2
        areas = members @ triangles
        duals = members.swapaxes(1, 2) @ (areas / (areas * areas).sum(axis=2, keepdims=True))
        face_centroids = members @ ((triangles * duals).sum(axis=2, keepdims=True) * (a + b + c) / 3)
        gradients = (middles + tails + heads).swapaxes(1, 2) @ triangles / (3 * self.volumes[:, None, None])
        offsets = points - centroids
        squares, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ (weights[..., None] * offsets))
        lengths = np.sqrt(np.maximum(squares, 1e-15 * squares[:, -1:]) / self.volumes[:, None])
        return _Moments(centroids, areas, face_centroids, gradients, (axes * lengths[:, None]).swapaxes(1, 2))

    def _edges(self) -> tuple[Floats, Floats]:
        """Each edge's vector, and its midpoint less the centroid."""
        gradient = self.gradient()
        return gradient @ self.corners, np.abs(gradient) @ self.corners / 2 - self._moments.centroids

    def _projection(self, sobolev: SobolevSpace, offsets: Floats) -> Floats:
        """The projected basis (m, q, n, c) at offsets (m, q, 3) from the centroid."""
        moments, volumes = self._moments, self.volumes[:, None, None]
        if sobolev is SobolevSpace.H1:
            shifted = offsets + moments.centroids - self.corners.mean(axis=1, keepdims=True)
            return (1 / self.n_dofs(sobolev) + shifted @ moments.gradients.swapaxes(1, 2))[..., None]
        if sobolev is SobolevSpace.HDIV:
            return (moments.face_centroids / volumes)[:, None] + (offsets / (3 * volumes))[:, :, None]
        vectors, middles = self._edges()
        curls = self.curl_transposed() @ moments.face_centroids / volumes
        of_gradient = pseudo_inverse_transposed(self.gradient()) @ moments.gradients
        means = of_gradient - curls @ np.cross(middles, vectors).swapaxes(1, 2) @ of_gradient / 2
        return means[:, None] + np.cross(curls[:, None], offsets[:, :, None]) / 2

    def _fit(self, sobolev: SobolevSpace) -> _Fit:
        """Fit the slopes that the mean derivative leaves open, in the coordinates where the cell is round."""
        if sobolev in self._fits:
            return self._fits[sobolev]
        moments = self._moments
        inverse = np.linalg.inv(moments.axes)
        is_flux = sobolev is SobolevSpace.HDIV
        vectors, middles = (moments.areas, moments.face_centroids) if is_flux else self._edges()
        to_space = moments.axes if is_flux else inverse.swapaxes(1, 2)  # from own components, by rows
        own = vectors @ to_space.swapaxes(1, 2)
        sizes = np.linalg.norm(own, axis=2, keepdims=True)
        missed = np.eye(own.shape[1]) - np.einsum(
            "mijc,mic->mij", self._projection(sobolev, middles), vectors
        )
        patterns = _TRACE_FREE if is_flux else _SYMMETRIC
        unknowns = missed @ np.einsum("mia,kab,mib->mik", own, patterns, middles @ inverse)
        # An edge or face counts by its size. Rows are then shares of the mean square of a component.
        scales = 1 / np.sqrt(sizes * sizes.sum(axis=1, keepdims=True))
        amounts = np.linalg.pinv(scales * unknowns, _SEEN) @ (scales * missed)
        slopes = np.einsum("mkn,kab->mnba", amounts, patterns)
        fit = _Fit(
            inverse[:, None] @ slopes @ to_space[:, None],
            scales * (missed - unknowns @ amounts),
            own / sizes @ to_space,
        )
        return self._fits.setdefault(sobolev, fit)

    @cached_property
    def _fits(self) -> dict[SobolevSpace, _Fit]:
        return {}

    def functions(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        offsets = where.points - self._moments.centroids
        if sobolev is SobolevSpace.H1:
            return np.ascontiguousarray(self._projection(sobolev, offsets))
        if not where.corrected:
            return np.ascontiguousarray(self._projection(sobolev, 0 * offsets))
        fitted = (offsets[:, None] @ self._fit(sobolev).slopes).swapaxes(1, 2)
        return np.ascontiguousarray(self._projection(sobolev, offsets) + fitted)

    def _stabilisation(self, sobolev: SobolevSpace, c: Floats) -> Floats:
        """(m, n, n) positive on what the projection misses, and zero on what it keeps. c: (m or 1, 1, k)."""
        if sobolev is SobolevSpace.H1:
            n = self.n_dofs(sobolev)
            missed = np.eye(n) - self._projection(sobolev, self.corners - self._moments.centroids)[..., 0]
            weights = c / n
        else:
            _, missed, directions = self._fit(sobolev)
            images = directions @ c.reshape(-1, 3, 3) if c.shape[2] == 9 else directions * c
            weights = _STIFFENING[sobolev] * (images * directions).sum(axis=2, keepdims=True)
        return missed.swapaxes(1, 2) @ (self.volumes[:, None, None] * weights * missed)

    def _six_points(self) -> CellPoints:
        """A rule with the cell's moments up to the second, and positive weights."""
        arms = np.sqrt(3) * self._moments.axes
        points = np.ascontiguousarray(self._moments.centroids + np.concatenate([arms, -arms], axis=1))
        return CellPoints(points, np.repeat(self.volumes[:, None] / 6, 6, axis=1), corrected=True)

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Floats, mass: Floats) -> Floats:
        # A varying coefficient is averaged, since negative weights could make its matrix indefinite.
        shares = np.maximum(where.correcting_weights, 0)[:, None]
        shares /= shares.sum(axis=2, keepdims=True)
        stiffness, mass = (shares @ c if c.ndim == 3 and c.shape[1] > 1 else c for c in (stiffness, mass))
        out = super().integrate(sobolev, self._six_points(), stiffness, mass)
        if len(mass) and sobolev is not SobolevSpace.L2:
            _add_symmetric(self._stabilisation(sobolev, mass), out)
        if len(stiffness) and sobolev in (SobolevSpace.H1, SobolevSpace.HCURL):
            matrix = self.gradient() if sobolev is SobolevSpace.H1 else self.curl_transposed().swapaxes(1, 2)
            added = self._stabilisation(sobolev.derivative(3), stiffness)
            _add_symmetric(matrix.swapaxes(1, 2) @ added @ matrix, out)
        return out


def _add_symmetric(matrices: Floats, out: Floats) -> None:
    out += (matrices + matrices.swapaxes(1, 2)) / 2
