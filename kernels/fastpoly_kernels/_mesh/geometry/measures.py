"""Measures of cells and faces. Each is computed about one of its own vertices, so offsets lose nothing."""

import math

from fastpoly_kernels._mesh.arrays import MeshArrays
from fastpoly_kernels._mesh.points import Point, cross, dot, minus, plus_scaled
from fastpoly_kernels._mesh.shapes import HEXAHEDRON
from fastpoly_kernels._numba.jit import Floats, Ints, inlined, kernel, unsigned


@inlined
def between(points: Floats, a: int, b: int) -> Point:
    """Return the vector from point a to point b."""
    i, j = unsigned(a), unsigned(b)
    return points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]


@inlined
def scaled(factor: float, v: Point) -> Point:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def area_and_mean(points: Floats, vertices: Ints, first: int, stop: int) -> tuple[Point, Point]:
    """Return the area vector of the loop vertices[first:stop], and its vertex mean less its first vertex."""
    origin = vertices[unsigned(first)]
    previous = between(points, origin, vertices[unsigned(first + 1)])
    area, total = (0.0, 0.0, 0.0), previous
    for slot in range(first + 2, stop):
        current = between(points, origin, vertices[unsigned(slot)])
        area, total = plus_scaled(area, 0.5, cross(previous, current)), plus_scaled(total, 1.0, current)
        previous = current
    return area, scaled(1.0 / (stop - first), total)


@inlined
def is_parallelepiped(points: Floats, corners: Ints, tolerance: float) -> bool:
    """Tell whether a hexahedron's opposite edges are equal, to this share of each of its three axes."""
    a, b = between(points, corners[0], corners[1]), between(points, corners[0], corners[3])
    c = between(points, corners[0], corners[4])
    duals = cross(b, c), cross(c, a), cross(a, b)
    limit = tolerance * dot(a, duals[0])
    for start, end, edge in ((3, 2, a), (4, 5, a), (7, 6, a), (4, 7, b)):
        gap = minus(between(points, corners[start], corners[end]), edge)
        for dual in duals:
            if not abs(dot(gap, dual)) < limit:
                return False
    return True


@kernel
def fill_polygon_centroids(
    start: int, stop: int, points: Floats, offsets: Ints, vertices: Ints, out: Floats
) -> None:
    """Write each polygon's centroid less its first vertex. out: (n_cells, 2)."""
    for cell in range(start, stop):
        origin = vertices[offsets[cell]]
        px = py = x = y = twice = 0.0
        for slot in range(offsets[cell] + 1, offsets[cell + 1]):
            qx, qy = (
                points[vertices[slot], 0] - points[origin, 0],
                points[vertices[slot], 1] - points[origin, 1],
            )
            weight = px * qy - py * qx
            x, y, twice = x + weight * (px + qx), y + weight * (py + qy), twice + weight
            px, py = qx, qy
        out[cell, 0], out[cell, 1] = x / (3.0 * twice), y / (3.0 * twice)


@kernel
def fill_polyhedron_centroids(start: int, stop: int, mesh: MeshArrays, out: Floats) -> None:
    """Write each polyhedron's centroid less its first vertex. out: (n_cells, 3)."""
    points, vertices = mesh.points, mesh.face_vertices
    for cell in range(start, stop):
        corners = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] :]
        origin, moment, total = corners[0], (0.0, 0.0, 0.0), 0.0
        if mesh.cell_shapes[cell] == HEXAHEDRON and is_parallelepiped(points, corners, 1e-14):
            out[cell, 0], out[cell, 1], out[cell, 2] = scaled(0.5, between(points, origin, corners[6]))
            continue
        for place in range(mesh.cell_face_offsets[cell], mesh.cell_face_offsets[cell + 1]):
            face = mesh.cell_faces[place]
            first, end = mesh.face_offsets[face], mesh.face_offsets[face + 1]
            apex = between(points, origin, vertices[first])
            if end - first == 3:
                first += 2
                previous = between(points, origin, vertices[first - 1])
            else:
                apex = plus_scaled(apex, 1.0, area_and_mean(points, vertices, first, end)[1])
                previous = between(points, origin, vertices[end - 1])
            for slot in range(first, end):
                current = between(points, origin, vertices[slot])
                weight = mesh.cell_face_signs[place] * dot(apex, cross(previous, current))
                moment = plus_scaled(
                    moment, weight, plus_scaled(apex, 1.0, plus_scaled(previous, 1.0, current))
                )
                total, previous = total + weight, current
        out[cell, 0], out[cell, 1], out[cell, 2] = scaled(0.25 / total, moment)


@kernel
def fill_face_measures(
    start: int,
    stop: int,
    points: Floats,
    offsets: Ints,
    vertices: Ints,
    areas: Floats,
    normals: Floats,
    centroids: Floats,
) -> None:
    """Write the length and direction of each face's area vector, and its centroid.

    areas: (n_faces,). normals, centroids: (n_faces, 3).
    """
    for face in range(start, stop):
        first, end = offsets[face], offsets[face + 1]
        origin = vertices[first]
        area, centre = area_and_mean(points, vertices, first, end)
        areas[face] = math.sqrt(dot(area, area))
        normal = scaled(1.0 / areas[face], area)
        if end - first > 3:
            moment, previous = (
                (0.0, 0.0, 0.0),
                plus_scaled(between(points, origin, vertices[end - 1]), -1.0, centre),
            )
            for slot in range(first, end):
                current = plus_scaled(between(points, origin, vertices[slot]), -1.0, centre)
                moment = plus_scaled(
                    moment, dot(normal, cross(previous, current)), plus_scaled(previous, 1.0, current)
                )
                previous = current
            centre = plus_scaled(centre, 1.0 / (6.0 * areas[face]), moment)
        for axis in range(3):
            normals[face, axis], centroids[face, axis] = normal[axis], points[origin, axis] + centre[axis]


@kernel
def fill_diameters(start: int, stop: int, points: Floats, offsets: Ints, vertices: Ints, out: Floats) -> None:
    """Write the largest distance between two vertices of each row. points: (n_vertices, dim)."""
    for row in range(start, stop):
        largest = 0.0
        for i in range(offsets[row] + 1, offsets[row + 1]):
            for j in range(offsets[row], i):
                a, b, square = unsigned(vertices[unsigned(i)]), unsigned(vertices[unsigned(j)]), 0.0
                for axis in range(points.shape[1]):
                    square += (points[a, axis] - points[b, axis]) ** 2
                largest = max(largest, square)
        out[row] = math.sqrt(largest)
