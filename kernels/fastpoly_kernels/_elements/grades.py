"""How regular each cell is, which decides the coordinates that it can take."""

import math

import numpy as np

from fastpoly_kernels._elements.vectors import cross, dot, minus, plus_times, row
from fastpoly_kernels._mesh.arrays import MeshArrays
from fastpoly_kernels._mesh.geometry.measures import is_parallelepiped
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, REFERENCES, TETRA
from fastpoly_kernels._numba.jit import Floats, Ints, helper, kernel, unsigned

# A PRISM is well shaped, but smooth coordinates would miss a flux that varies along its axis: by much on five
# or more sides, and on four by so little that it matters only in a thin layer.
SIMPLEX, BOX, WELL_SHAPED, PRISM, STRICTLY_CONVEX, CONVEX, NOT_CONVEX, WARPED = range(8)

#: For every face, the least ratio of the nearest other vertex's distance to the farthest's.
WELL_SHAPED_RATIO = 0.1
_THIN = 0.1
_AFFINE = 1e-12
_FLAT = 1e-12
_PLANAR = 1e-9
_ROUNDING = 2.0**-51
_HEXAHEDRON_FACES = np.array(REFERENCES[HEXAHEDRON].faces)  # in opposite pairs
#: For each axis, the four edges along it.
_HEXAHEDRON_AXES = np.array(
    [[(0, 1), (3, 2), (7, 6), (4, 5)], [(0, 3), (1, 2), (5, 6), (4, 7)], [(0, 4), (1, 5), (2, 6), (3, 7)]]
)


@helper
def _grade_of_heights(nearest: float, farthest: float, noise: float) -> int:
    if nearest >= WELL_SHAPED_RATIO * farthest:
        return WELL_SHAPED
    if nearest > _FLAT * farthest + noise:
        return STRICTLY_CONVEX
    return CONVEX if nearest >= -_PLANAR * farthest - noise else NOT_CONVEX


@kernel
def grade_polygons(points: Floats, offsets: Ints, vertices: Ints, start: int, stop: int, out: Ints) -> None:
    """Write the grade of each polygon in a range."""
    for cell in range(start, stop):
        first = offsets[cell]
        n = offsets[cell + 1] - first
        grade = SIMPLEX if n == 3 else WELL_SHAPED
        twist = 0.0
        for k in range(n if n > 3 else 0):
            a = unsigned(vertices[unsigned(first + k)])
            b = unsigned(vertices[unsigned(first + k + 1 if k + 1 < n else first)])
            x, y = points[a, 0], points[a, 1]
            tx, ty = points[b, 0] - x, points[b, 1] - y
            nearest, farthest = math.inf, 0.0
            for step in range(k + 2, k + n):
                other = unsigned(vertices[unsigned(first + (step if step < n else step - n))])
                height = tx * (points[other, 1] - y) - ty * (points[other, 0] - x)
                nearest, farthest = min(nearest, height), max(farthest, height)
            grade = max(grade, _grade_of_heights(nearest, farthest, _ROUNDING * (abs(tx * y) + abs(ty * x))))
            twist = max(twist, farthest - nearest - _AFFINE * farthest)
        out[cell] = BOX if n == 4 and grade == WELL_SHAPED and twist <= 0 else grade


@helper
def _is_well_shaped_hexahedron(points: Floats, corners: Ints) -> bool:
    """A short cut past `grade_face`, for the commonest cell."""
    for side in range(6):
        loop, opposite = _HEXAHEDRON_FACES[side], _HEXAHEDRON_FACES[side ^ 1]
        origin, second = row(points, corners[loop[0]]), row(points, corners[loop[1]])
        normal = cross(
            minus(row(points, corners[loop[2]]), origin), minus(row(points, corners[loop[3]]), second)
        )
        nearest, farthest = math.inf, 0.0
        for k in opposite:
            height = dot(normal, minus(origin, row(points, corners[k])))
            nearest, farthest = min(nearest, height), max(farthest, height)
        if (
            nearest < WELL_SHAPED_RATIO * farthest
            or abs(dot(normal, minus(second, origin))) >= _PLANAR * farthest
        ):
            return False
    return True


@helper
def _is_thin_prism(points: Floats, corners: Ints) -> bool:
    """Whether a hexahedron is the sweep of one face along a short axis."""
    for edges in _HEXAHEDRON_AXES:
        origin = row(points, corners[edges[0, 0]])
        axis, defect, width = minus(row(points, corners[edges[0, 1]]), origin), 0.0, 0.0
        for k in range(1, 4):
            tail = row(points, corners[edges[k, 0]])
            miss, across = minus(minus(row(points, corners[edges[k, 1]]), tail), axis), minus(tail, origin)
            defect, width = max(defect, dot(miss, miss)), max(width, dot(across, across))
        if defect <= 1e-8 * dot(axis, axis) and dot(axis, axis) < _THIN**2 * width:
            return True
    return False


@helper
def grade_face(points: Floats, corners: Ints, loop: Ints, outward: float) -> int:
    n = len(loop)
    origin, normal = row(points, loop[0]), (0.0, 0.0, 0.0)
    for k in range(1, n - 1):
        spanned = cross(minus(row(points, loop[k]), origin), minus(row(points, loop[k + 1]), origin))
        normal = plus_times(normal, outward, spanned)
    noise = (
        _ROUNDING * 4 * (abs(normal[0] * origin[0]) + abs(normal[1] * origin[1]) + abs(normal[2] * origin[2]))
    )
    nearest, farthest, warp = math.inf, 0.0, 0.0
    for vertex in corners:
        height = dot(normal, minus(origin, row(points, vertex)))
        on_face = False
        for member in loop:
            on_face |= member == vertex
        if on_face:
            warp = max(warp, abs(height))
        else:
            nearest, farthest = min(nearest, height), max(farthest, height)
    if n > 3 and warp > _PLANAR * max(farthest, -nearest) + noise:
        return WARPED
    grade = _grade_of_heights(nearest, farthest, noise) if farthest > 0 else NOT_CONVEX
    # A vertex in the middle of an edge lies near no third face, so the heights miss it.
    before, here = row(points, loop[n - 2]), row(points, loop[n - 1])
    for vertex in loop:
        after = row(points, vertex)
        incoming, outgoing = minus(here, before), minus(after, here)
        turn = outward * dot(cross(incoming, outgoing), normal)
        if turn * abs(turn) <= _PLANAR**2 * dot(incoming, incoming) * dot(outgoing, outgoing) * dot(
            normal, normal
        ):
            grade = max(grade, CONVEX)
        before, here = here, after
    return grade


@kernel
def grade_polyhedra(mesh: MeshArrays, enough: int, start: int, stop: int, out: Ints) -> None:
    """Write the grade of each polyhedron in a range, or a lower one that is at least `enough`."""
    for cell in range(start, stop):
        corners = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] : mesh.cell_vertex_offsets[cell + 1]]
        is_hexahedron = mesh.cell_shapes[cell] == HEXAHEDRON
        if mesh.cell_shapes[cell] == TETRA:
            out[cell] = SIMPLEX
        elif is_hexahedron and is_parallelepiped(mesh.points, corners, _AFFINE):
            out[cell] = BOX
        elif is_hexahedron and _is_well_shaped_hexahedron(mesh.points, corners):
            out[cell] = PRISM if _is_thin_prism(mesh.points, corners) else WELL_SHAPED
        else:
            grade, first, end = WELL_SHAPED, mesh.cell_face_offsets[cell], mesh.cell_face_offsets[cell + 1]
            sides = end - first - 2
            if sides > 4 and len(corners) == 2 * sides:
                for k in range(first, end):
                    if (
                        mesh.face_offsets[mesh.cell_faces[k] + 1] - mesh.face_offsets[mesh.cell_faces[k]]
                        == sides
                    ):
                        grade = PRISM
            for k in range(first, end):
                if grade >= enough:
                    break
                face = mesh.cell_faces[k]
                loop = mesh.face_vertices[mesh.face_offsets[face] : mesh.face_offsets[face + 1]]
                grade = max(grade, grade_face(mesh.points, corners, loop, float(mesh.cell_face_signs[k])))
            out[cell] = grade
