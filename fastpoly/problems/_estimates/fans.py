"""Points on faces, with each face cut into the triangles on which the elements' traces are smooth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, row_positions
from fastpoly._assembly import CellValues
from fastpoly._core import parallel_map
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import FaceValue, faces_of
from fastpoly.spaces import Sampler, Space, by_vertex_count, face_fans, face_sampler
from fastpoly_kernels._elements.rules import simplex_rule

#: Not the degree with which the solvers integrate data on faces, so that their error of quadrature shows.
FACE_DEGREE = 7


class Fans(NamedTuple):
    """m faces of t simplices each. In 3D one joins the face's point to an edge; in 2D it is the face."""

    mesh: Mesh
    faces: Array
    corners: Array  # (m, t, dim, dim)
    edges: Array  # (m, t)
    ends: Array  # (m, t, 2) the vertices at the last two corners

    @property
    def areas(self) -> Array:
        """(m, t, dim) vectors, out of the first cell."""
        sides = self.corners[:, :, 1:] - self.corners[:, :, :1]
        if self.mesh.dim == 2:
            return sides[:, :, 0, ::-1] * [1, -1]
        return np.cross(sides[:, :, 0], sides[:, :, 1]) / 2

    def cells(self, side: int = 0) -> Array:
        return self.mesh.face_cells[self.faces, side]

    def points(self, shapes: Array) -> Array:
        """Return the (m, t q, dim) points with these (q, dim) barycentric coordinates in each simplex."""
        first = self.corners[:, :, :1]  # so that a coordinate which the corners share stays exact
        return (first + shapes @ (self.corners - first)).reshape(len(self.faces), -1, self.mesh.dim)

    def rule(self, degree: int = FACE_DEGREE) -> tuple[Array, Array, Array]:
        """Return the points, weights and unit normals of a rule on each face."""
        shapes, _, weights = simplex_rule(self.mesh.dim - 1, degree)
        areas = np.repeat(self.areas, len(weights), axis=1)
        sizes = np.linalg.norm(areas, axis=2)
        shares = np.tile(weights / weights.sum(), self.corners.shape[1])
        return self.points(shapes), sizes * shares, areas / np.where(sizes > 0, sizes, 1)[..., None]

    def spokes(self, rows: Array, side: int) -> Array:
        """Return the corners of some of the faces, less the star point of the cell on one side."""
        mesh, cells = self.mesh, self.cells(side)[rows]
        origins = mesh.points[mesh.cell_vertices.values[mesh.cell_vertices.offsets[cells]]]
        return self.corners[rows] - origins[:, None, None] - mesh._stars.cell_points[cells, None, None]


def fans_of(mesh: Mesh, faces: Array) -> list[Fans]:
    """Cover the faces with groups of bounded size."""
    groups = []
    for rows in by_vertex_count(mesh, faces, 24) if len(faces) else []:
        some = faces[rows]
        places = row_positions(mesh.face_vertices, some).values.reshape(len(some), -1)
        loops = mesh.face_vertices.values[places]
        if mesh.dim == 2:
            groups.append(Fans(mesh, some, mesh.points[loops][:, None], some[:, None], loops[:, None]))
            continue
        ends, hubs = np.stack([loops, np.roll(loops, -1, axis=1)], axis=2), face_fans(mesh, some)[1]
        hubs = np.broadcast_to(hubs[:, None, None], (*loops.shape, 1, 3))
        corners = np.concatenate([hubs, mesh.points[ends]], axis=2)
        groups.append(Fans(mesh, some, corners, mesh.face_edges.values[places], ends))
    return groups


def at_points(space: Space, cells: Array, points: Array, quantity: Callable[[CellValues], Array]) -> Array:
    """Return a quantity with a row for each of the cells, at their (m, q, dim) points."""
    batches = space._basis.at_points(cells, points)
    values = np.concatenate(parallel_map(lambda part: quantity(part[1].fresh()), batches))
    return values[np.argsort(np.concatenate([rows for rows, _ in batches]))]


class FaceData:
    """The values that a condition gives on its faces, and 0 on all others. Of a vector, the normal part."""

    def __init__(self, mesh: Mesh, given: Sequence[FaceValue], samplers: Sequence[Sampler] = ()) -> None:
        self.faces = faces_of(given)
        self._samplers = samplers or [
            face_sampler(mesh, value, name, [(), (mesh.dim,)], faces) for value, faces, name in given
        ]
        self._labels = np.full(mesh.n_faces, -1, np.int32)
        self._labels[self.faces] = np.repeat(np.arange(len(given)), [len(each.faces) for each in given])
        self._type = complex if any(each.is_complex for each in self._samplers) else float

    def at(self, fans: Fans, points: Array, normals: Array | None = None) -> Array:
        """Return the (m, q) values."""
        out, labels, cells = np.zeros(points.shape[:2], self._type), self._labels[fans.faces], fans.cells()
        for label in np.unique(labels[labels >= 0]):
            rows = labels == label
            values = self._samplers[label].at(cells[rows], points[rows])
            is_scalar = values.shape[2] == 1 or normals is None
            out[rows] = values[..., 0] if is_scalar else (values * normals[rows]).sum(axis=2)  # type: ignore[index]
        return out
