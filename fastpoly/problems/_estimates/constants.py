"""The constants of the cells' inequalities of Poincaré and of traces."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, row_numbers
from fastpoly.mesh import SHAPE_CLASSES, Mesh, shape_classes
from fastpoly.problems._estimates.tensors import as_tensors, rows_of
from fastpoly.spaces import Coefficient

#: The root of the first positive Neumann eigenvalue of the unit disc and ball, rounded down.
_BALL = {2: 1.84, 3: 2.08}


class Constants(NamedTuple):
    """For any w whose mean over a cell is 0, ‖w‖ ≤ poincare ‖∇w‖, and Σ height ‖w‖²_face ≤ trace² ‖∇w‖².

    The norm of ∇w has the weight K.

    Attributes:
        heights: By face and side, the distance of the face's plane from the cell's star point.
        has_kernel: Whether the constants of each cell hold.
    """

    poincare: Array
    trace: Array
    heights: Array
    has_kernel: Array


def constants_of(mesh: Mesh, resistivity: Coefficient, gains: Array) -> Constants:
    """`gains` bound the eigenvalues of the resistivity 1 / K in each cell."""
    stars, vertices, dim, diameters = mesh._stars, mesh.cell_vertices, mesh.dim, mesh.cell_diameters
    origins, cells = mesh.points[vertices.values[vertices.offsets[:-1]]], mesh.face_cells
    offsets = mesh.face_centroids[:, None] - origins[cells] - stars.cell_points[cells]
    heights = np.einsum("fsd,fd->fs", offsets, mesh.face_normals) * [1, -1]
    least = np.where(stars.cell_has_kernel, 1e-9, 0.1) * mesh._geometry.cell_thickness
    heights = np.maximum(heights, least[cells])
    owners = row_numbers(vertices)
    spokes = mesh.points[vertices.values] - origins[owners] - stars.cell_points[owners]
    radii = np.sqrt(np.maximum.reduceat(np.einsum("vd,vd->v", spokes, spokes), vertices.offsets[:-1]))
    poincare = diameters / np.pi  # Payne and Weinberger's, for convex cells
    is_simple = np.diff(vertices.offsets).max() == dim + 1
    is_reflex = np.False_ if is_simple else shape_classes(mesh) == SHAPE_CLASSES.index("non_convex")
    if is_reflex.any():
        faces = mesh.cell_faces
        own = heights[faces.values, (mesh._arrays.cell_face_signs < 0).astype(int)]
        ratios = radii / np.minimum.reduceat(own, faces.offsets[:-1])
        shares = 1 / _BALL[2] + np.log(ratios) if dim == 2 else (1 / _BALL[3] + 2) * np.sqrt(ratios) - 2
        poincare = np.where(is_reflex, shares * radii, poincare)
    poincare, radii = poincare * np.sqrt(gains), radii * np.sqrt(gains)
    if resistivity.by_cell is not None and resistivity.width > 1 and not resistivity.is_complex:
        # K is a stretch of the cell. A thin layer with a small K across it is then no longer than it is wide.
        tensors = rows_of(as_tensors(resistivity.by_cell, dim), owners)
        squares = (spokes[:, None] @ tensors @ spokes[:, :, None])[:, 0, 0]
        radii = np.sqrt(np.maximum.reduceat(squares, vertices.offsets[:-1]))
        poincare = np.where(is_reflex, poincare, np.minimum(poincare, 2 * radii / np.pi))
    return Constants(
        poincare, np.sqrt(poincare * (dim * poincare + 2 * radii)), heights, stars.cell_has_kernel
    )
