"""Integrals over edges and faces, which are the unknowns of H(curl) and H(div)."""

import numpy as np

from fastpoly._arrays import row_positions
from fastpoly._core import parallel_map, parallel_ranges
from fastpoly.mesh import Mesh
from fastpoly.spaces._samplers import Sampler, Table
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

_POINTS_AT_ONCE = 1 << 16


def segment_rule(degree: int) -> tuple[Floats, Floats]:
    """Return Gauss's nodes in (0, 1), and weights that sum to 1."""
    shapes, _, weights = simplex_rule(1, degree)
    return shapes[:, 1], weights


def _segment_means(
    mesh: Mesh, sampler: Sampler, ends: Ints, cells: Ints, degree: int
) -> tuple[Scalars, Floats]:
    """Return the (m, width) means over the segments between (m, 2) vertices, and the segments' vectors."""
    nodes, weights = segment_rule(0 if isinstance(sampler, Table) else degree)
    starts = mesh.points[ends[:, 0]]
    vectors = mesh.points[ends[:, 1]] - starts
    values = sampler.at(cells, np.stack([starts + node * vectors for node in nodes], axis=1))
    return np.einsum("q,mqk->mk", weights, values), vectors


def circulations(mesh: Mesh, sampler: Sampler, edges: Ints, cells: Ints, degree: int) -> Scalars:
    """Return the integral of a vector along each edge, taken in the given cell."""
    out = np.empty(len(edges), complex if sampler.is_complex else float)

    def fill(start: int, stop: int) -> None:
        ends = mesh.edge_vertices[edges[start:stop]]
        means, vectors = _segment_means(mesh, sampler, ends, cells[start:stop], degree)
        out[start:stop] = np.einsum("md,md->m", means, vectors)

    parallel_ranges(fill, len(edges), grain=_POINTS_AT_ONCE // len(segment_rule(degree)[0]))
    return out


def face_fans(mesh: Mesh, faces: Ints) -> tuple[Ints, Floats, Floats]:
    """Split 3D faces, of n vertices each, into triangles about the point that the elements use.

    Returns:
        The (m, n) places of their vertices in `mesh.face_vertices.values`, the (m, 3) points, and the
        (m, n, 3) vectors from those to the vertices.
    """
    places = row_positions(mesh.face_vertices, faces).values.reshape(len(faces), -1)
    corners = mesh.points[mesh.face_vertices.values[places]]
    relative = corners - corners[:, :1]
    centres = np.einsum("mn,mnd->md", mesh._stars.face_weights[places], relative)
    return places, corners[:, 0] + centres, relative - centres[:, None]


def by_vertex_count(mesh: Mesh, faces: Ints, points_each: int) -> list[Ints]:
    """Split the places in `faces` into bounded groups, each of faces with one number of vertices."""
    offsets = mesh.face_vertices.offsets
    counts = offsets[faces + 1] - offsets[faces]
    groups = []
    for count in np.flatnonzero(np.bincount(counts)):
        rows = np.flatnonzero(counts == count)
        size = max(1, _POINTS_AT_ONCE // (points_each * (count if count > 3 else 1)))
        groups += [rows[start : start + size] for start in range(0, len(rows), size)]
    return groups


def _triangles(mesh: Mesh, faces: Ints, shapes: Floats) -> tuple[Floats, Floats]:
    """Return the (m, t, q, 3) points and the (m, t, 3) area vectors of the triangles of like faces."""
    _, apexes, spokes = face_fans(mesh, faces)
    if spokes.shape[1] == 3:  # a triangle is its own fan
        apexes, sides = apexes + spokes[:, 0], (spokes[:, 1:] - spokes[:, :1])[:, None]
    else:
        sides = np.stack([spokes, np.roll(spokes, -1, axis=1)], axis=2)
    return shapes[:, 1:] @ sides + apexes[:, None, None], np.cross(sides[:, :, 0], sides[:, :, 1]) / 2


def face_rule(mesh: Mesh, faces: Ints, degree: int) -> tuple[Floats, Floats]:
    """Return the (m, q, dim) points and the (m, q) weights on faces that have equally many vertices."""
    shapes, _, weights = simplex_rule(mesh.dim - 1, degree)
    if mesh.dim == 2:
        ends = mesh.points[mesh.face_vertices.values.reshape(-1, 2)[faces]]
        points = ends[:, :1] + shapes[:, 1:] * (ends[:, 1:] - ends[:, :1])
        return points, mesh.face_areas[faces, None] * weights
    points, areas = _triangles(mesh, faces, shapes)
    shares = np.einsum("mtd,md->mt", areas, mesh.face_normals[faces])
    shares *= (2 * mesh.face_areas[faces] / shares.sum(axis=1))[:, None]
    return points.reshape(len(faces), -1, 3), (shares[:, :, None] * weights).reshape(len(faces), -1)


def _polygon_integrals(mesh: Mesh, sampler: Sampler, faces: Ints, degree: int) -> Scalars:
    shapes, _, weights = simplex_rule(2, degree)
    points, areas = _triangles(mesh, faces, shapes)
    values = sampler.at(mesh.face_cells[faces, 0], points.reshape(len(faces), -1, 3))
    means = 2 * weights @ values.reshape(*points.shape[:3], sampler.width)
    if sampler.width == 3:
        return np.einsum("mtd,mtd->m", means, areas)
    shares = np.einsum("mtd,md->mt", areas, mesh.face_normals[faces])
    return np.einsum("mt,mt->m", means[:, :, 0], shares) / shares.sum(axis=1) * mesh.face_areas[faces]


def _side_integrals(mesh: Mesh, sampler: Sampler, faces: Ints, degree: int) -> Scalars:
    ends = mesh.face_vertices.values.reshape(-1, 2)[faces]
    means, vectors = _segment_means(mesh, sampler, ends, mesh.face_cells[faces, 0], degree)
    if sampler.width == 1:
        return means[:, 0] * mesh.face_areas[faces]
    return means[:, 0] * vectors[:, 1] - means[:, 1] * vectors[:, 0]


def face_integrals(mesh: Mesh, sampler: Sampler, faces: Ints, degree: int) -> Scalars:
    """Return the integral of a scalar over each face, or the flux of a vector along the face's normal."""
    out = np.empty(len(faces), complex if sampler.is_complex else float)
    degree = 0 if isinstance(sampler, Table) else degree
    integrals = _side_integrals if mesh.dim == 2 else _polygon_integrals

    def fill(rows: Ints) -> None:
        out[rows] = integrals(mesh, sampler, faces[rows], degree)

    parallel_map(fill, by_vertex_count(mesh, faces, len(simplex_rule(mesh.dim - 1, degree).weights)))
    return out
