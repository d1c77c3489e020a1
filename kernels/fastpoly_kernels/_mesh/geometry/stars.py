"""The star points of a mesh's cells and faces.

Each `accept_*` kernel tries the centroid, and the `search_*` kernel beside it, which most meshes never
compile, takes the cells or faces for which that failed.
"""

import math

from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._mesh.geometry.depth import (
    NO_SPREAD,
    SAFE_DEPTH,
    deep_point,
    polygon_depth,
    polygon_spread,
)
from fastpoly_kernels._mesh.geometry.measures import area_and_mean, between, is_parallelepiped, scaled
from fastpoly_kernels._mesh.geometry.polygons import (
    fill_cotangent_weights,
    polygon_centroid,
    polygon_star_point,
)
from fastpoly_kernels._mesh.geometry.views import project_loop
from fastpoly_kernels._mesh.points import Point, cross, dot, minus, plus_scaled, point_at
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, TETRA
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, inlined, kernel, unsigned


@kernel
def accept_polygon_centroids(
    points: Floats, offsets: Ints, vertices: Ints, centroids: Floats, is_safe: Flags, start: int, stop: int
) -> None:
    """Flag the 2D cells whose centroid (n_cells, 2), less the first vertex, is plainly safe.

    The farthest vertex across each edge stands for the spread, and every convex cell passes. This kernel
    is part of every first run, so it calls no helper, each of which would take time to compile.
    """
    for cell in range(start, stop):
        first, end = offsets[cell], offsets[cell + 1]
        origin, a, safe = vertices[first], vertices[end - 1], True
        for k in range(first, end):
            b = vertices[k]
            ex, ey = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
            x, y = points[origin, 0] - points[b, 0], points[origin, 1] - points[b, 1]
            height = ex * (y + centroids[cell, 1]) - ey * (x + centroids[cell, 0])
            for other in range(first, end):
                c = unsigned(vertices[unsigned(other)])
                across = ex * (points[c, 1] - points[b, 1]) - ey * (points[c, 0] - points[b, 0])
                safe &= SAFE_DEPTH * abs(across - height) <= height
            a = b
        is_safe[cell] = safe


@kernel
def search_polygon_points(mesh: MeshArrays, stars: Stars, xy: Floats, cells: Ints) -> None:
    """Move the points of these 2D cells into their kernels. xy: (most vertices, 2) scratch."""
    for cell in cells:
        loop = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] : mesh.cell_vertex_offsets[cell + 1]]
        for k in range(len(loop)):
            for axis in range(2):
                xy[k, axis] = mesh.points[loop[k], axis] - mesh.points[loop[0], axis]
        x, y, stars.cell_has_kernel[cell] = polygon_star_point(xy, len(loop))
        stars.cell_points[cell, 0], stars.cell_points[cell, 1] = x, y


@inlined
def flatten_face(mesh: MeshArrays, face: int, xy: Floats) -> int:
    """Write a face's vertices, in an orthonormal frame of its plane, to xy (>= n, 2), and return n."""
    loop = mesh.face_vertices[mesh.face_offsets[face] : mesh.face_offsets[face + 1]]
    area = area_and_mean(mesh.points, loop, 0, len(loop))[0]
    project_loop(mesh.points, loop, loop[0], area, (0.0, 0.0, 0.0), xy)
    return len(loop)


@inlined
def _is_parallelogram(points: Floats, a: int, b: int, c: int, d: int) -> bool:
    first, second = between(points, a, c), between(points, b, d)
    defect = minus(between(points, a, b), between(points, d, c))
    area, size = cross(first, second), max(dot(first, first), dot(second, second))
    # The second test keeps the vertex mean well inside a face that is thinner than the first tolerance.
    return dot(defect, defect) <= 1e-16 * size and dot(defect, defect) * size <= 1e-4 * dot(area, area)


@kernel
def accept_face_centroids(
    mesh: MeshArrays, stars: Stars, settled: Flags, xy: Floats, start: int, stop: int
) -> None:
    """Write each face's weights: equal ones, and `settled` (n_faces,) False, if its centroid is not safe.

    xy: (most vertices of a face, 2) scratch.
    """
    for face in range(start, stop):
        first, last = mesh.face_offsets[face], mesh.face_offsets[face + 1]
        n = last - first
        for k in range(first, last):
            stars.face_weights[k] = 1.0 / n
        v = mesh.face_vertices[first:last]
        settled[face] = n == 3 or (n == 4 and _is_parallelogram(mesh.points, v[0], v[1], v[2], v[3]))
        if not settled[face]:
            n = flatten_face(mesh, face, xy)
            x, y = polygon_centroid(xy, n)
            if polygon_depth(xy, n, polygon_spread(xy, n, x, y)) >= SAFE_DEPTH:
                fill_cotangent_weights(xy, n, x, y, stars.face_weights[first:last])
                settled[face] = True


@kernel
def search_face_points(mesh: MeshArrays, stars: Stars, xy: Floats, faces: Ints) -> None:
    """Write the weights of those of these faces that have a kernel. xy: (most vertices, 2) scratch."""
    for face in faces:
        n = flatten_face(mesh, face, xy)
        x, y, has_kernel = polygon_star_point(xy, n)
        if has_kernel:
            fill_cotangent_weights(xy, n, x, y, stars.face_weights[mesh.face_offsets[face] :])


@inlined
def face_point(mesh: MeshArrays, face_weights: Floats, face: int, origin: Point) -> Point:
    """Return a face's star point, less the origin."""
    first = mesh.face_offsets[face]
    corner, step = mesh.face_vertices[first], (0.0, 0.0, 0.0)
    for k in range(first + 1, mesh.face_offsets[face + 1]):
        spoke = between(mesh.points, corner, mesh.face_vertices[unsigned(k)])
        step = plus_scaled(step, face_weights[unsigned(k)], spoke)
    return plus_scaled(minus(point_at(mesh.points, corner), origin), 1.0, step)


@inlined
def _fill_walls(mesh: MeshArrays, stars: Stars, cell: int, walls: Floats) -> tuple[int, bool]:
    """Write the triangles about a cell's face points as walls (see `deep_point`) around the cell's point.

    Each is still to be divided by its unit, the root of its fifth number. Returns their count, and whether
    the point is safe.
    """
    vertices = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] : mesh.cell_vertex_offsets[cell + 1]]
    origin, centre = point_at(mesh.points, vertices[0]), point_at(stars.cell_points, cell)
    x_moments = y_moments = z_moments = (0.0, 0.0, 0.0)
    for vertex in vertices:
        spoke = minus(minus(point_at(mesh.points, vertex), origin), centre)
        x_moments = plus_scaled(x_moments, spoke[0], spoke)
        y_moments = plus_scaled(y_moments, spoke[1], spoke)
        z_moments = plus_scaled(z_moments, spoke[2], spoke)
    floor = 1e-15 * (x_moments[0] + y_moments[1] + z_moments[2])
    count, is_safe, share = 0, True, 1 / len(vertices)
    for slot in range(mesh.cell_face_offsets[cell], mesh.cell_face_offsets[cell + 1]):
        face = mesh.cell_faces[slot]
        first, last = mesh.face_offsets[face], mesh.face_offsets[face + 1]
        before = point_at(mesh.points, mesh.face_vertices[last - 1])
        hub = face_point(mesh, stars.face_weights, face, before)
        to_centre = minus(minus(centre, minus(before, origin)), hub)
        anchor, inward = before, -1.0 * mesh.cell_face_signs[slot]
        for k in range(first, first + 1 if last - first == 3 else last):
            corner = point_at(mesh.points, unsigned(mesh.face_vertices[unsigned(k)]))
            normal = cross(minus(minus(corner, anchor), hub), minus(corner, before))
            before = corner
            moment = (dot(x_moments, normal), dot(y_moments, normal), dot(z_moments, normal))
            square = (dot(moment, normal) + floor * dot(normal, normal)) * share
            row, behind = unsigned(count), inward * dot(normal, to_centre)
            walls[row, 0], walls[row, 1], walls[row, 2] = scaled(inward, normal)
            walls[row, 3], walls[row, 4] = behind, square
            is_safe &= (behind * abs(behind) >= SAFE_DEPTH**2 * square) & (square > 0.0)
            count += 1
    return count, is_safe


@kernel
def accept_polyhedron_centroids(mesh: MeshArrays, stars: Stars, walls: Floats, start: int, stop: int) -> None:
    """Flag the 3D cells whose point, the centroid on entry, is safe. walls: (2 most edges, 5) scratch."""
    for cell in range(start, stop):
        shape, corners = mesh.cell_shapes[cell], mesh.cell_vertices[mesh.cell_vertex_offsets[cell] :]
        is_plain = shape == TETRA or (shape == HEXAHEDRON and is_parallelepiped(mesh.points, corners, 1e-9))
        stars.cell_has_kernel[cell] = is_plain or _fill_walls(mesh, stars, cell, walls)[1]


@kernel
def search_polyhedron_points(mesh: MeshArrays, stars: Stars, walls: Floats, cells: Ints) -> None:
    """Move the points of these 3D cells into their kernels. walls: (2 most edges, 5) scratch."""
    for cell in cells:
        count, depth = _fill_walls(mesh, stars, cell, walls)[0], math.inf
        for row in range(count):
            scale = 1 / math.sqrt(walls[row, 4]) if walls[row, 4] > 0.0 else 0.0
            for k in range(4):
                walls[row, k] *= scale
            depth = min(depth, walls[row, 3])
        dx, dy, dz, stars.cell_has_kernel[cell] = deep_point(walls, count, NO_SPREAD, depth)
        stars.cell_points[cell, 0] += dx
        stars.cell_points[cell, 1] += dy
        stars.cell_points[cell, 2] += dz
