import numpy as np
import pytest

import fastpoly as fp
from fastpoly_kernels._elements import grades
from fastpoly_kernels._elements.rules import box_corners


def graded(mesh):
    out = np.empty(mesh.n_cells, np.uint8)
    grades.grade_polyhedra(mesh._arrays, grades.WARPED, 0, mesh.n_cells, out)
    return out


def separate_hexahedra(warp):
    """Projective images of a cube, whose faces are planar, from nearly boxes to nearly pyramids."""
    rng = np.random.default_rng(0)
    cubes = box_corners(3) + warp * rng.standard_normal((200, 8, 3))
    tilts = 10 ** rng.uniform(-2, 1.5, (200, 1, 3))
    corners = cubes / (1 + (cubes * tilts).sum(axis=2, keepdims=True)) + 2 * np.arange(200)[:, None, None]
    return corners.reshape(-1, 3), {"hexahedron": np.arange(1600).reshape(200, 8)}


@pytest.mark.parametrize(
    ("warp", "expected"), [(0, {grades.WELL_SHAPED, grades.STRICTLY_CONVEX}), (1e-5, {grades.WARPED})]
)
def test_hexahedra_get_the_grade_of_their_worst_face(warp, expected):
    mesh = fp.Mesh.from_blocks(*separate_hexahedra(warp), split_warped=None)
    worst = [
        max(
            grades.grade_face(mesh.points, corners, mesh.face_vertices[face], float(mesh.div[cell, face]))
            for face in mesh.cell_faces[cell]
        )
        for cell, corners in enumerate(mesh.cell_vertices)
    ]
    assert set(worst) == expected
    np.testing.assert_array_equal(graded(mesh), worst)
