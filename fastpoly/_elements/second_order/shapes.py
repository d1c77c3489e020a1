"""Which cells and faces fit cubics too: the thin ones, and parallelograms, which a box may have as sides.

The limits are odd numbers, so that no regular grid meets one and leaves the choice to rounding.
"""

import numpy as np

from fastpoly._elements.second_order.faces import CUBIC_FAN, FAN, POLYNOMIAL
from fastpoly.mesh import Mesh
from fastpoly_kernels._mesh.arrays import MeshArrays
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

#: Of perimeter² / (4 area), for a rectangle about eight times as long as wide.
_THIN_POLYGON = 9.7
#: Of diameter × surface / (2 volume), for a box about six times as wide as thick.
_THIN_POLYHEDRON = 11.3
#: A cell with no cubic trace gains only if it is thinner still. Round tetrahedra come near the first limit.
_VERY_THIN = 23.3
#: The distortions of a parallelogram whose corners were rounded, and of an exact one.
_ROUNDED, _EXACT = 0.9e-4, 0.9e-10


def _distortions(arrays: MeshArrays, faces: Ints) -> Floats:
    """How far each quadrilateral is from a parallelogram, whatever its stretch. It is convex below 1."""
    a, b, c, d = (arrays.points[arrays.face_vertices[arrays.face_offsets[faces] + k]] for k in range(4))
    first, second, twist = (b - a) + (c - d), (c - b) + (d - a), (a - b) + (c - d)
    sizes = (
        np.linalg.norm(np.cross(u, v), axis=1) for u, v in ((twist, first), (twist, second), (first, second))
    )
    return (next(sizes) + next(sizes)) / next(sizes)


def is_parallelogram(arrays: MeshArrays, quadrilaterals: Ints) -> Flags:
    return _distortions(arrays, quadrilaterals) < _ROUNDED


def thin_cells(mesh: Mesh, limit: float = _VERY_THIN) -> Flags:
    """Flag the thin polygons, or the polyhedra beyond this limit."""
    halves = np.add.reduceat(mesh.face_areas[mesh.cell_faces.values], mesh.cell_faces.offsets[:-1]) / 2
    if mesh.dim == 2:
        return halves**2 > _THIN_POLYGON * mesh.cell_volumes
    return mesh.cell_diameters * halves > limit * mesh.cell_volumes


def faces_of_thin_cells(mesh: Mesh) -> Flags:
    """Flag the faces of a 3D mesh that have a thin cell, leaving out triangles."""
    is_flagged = np.diff(mesh._arrays.face_offsets) > 3
    if is_flagged.any():
        is_flagged &= np.append(thin_cells(mesh, _THIN_POLYHEDRON), False)[mesh.face_cells].any(axis=1)
    return is_flagged


def trace_kinds(mesh: Mesh) -> Ints:
    """The kind of each face's trace. Round cells often have a thin face, but gain nothing from cubics."""
    arrays, agreed = mesh._arrays, mesh._agreement
    may_be_thin = faces_of_thin_cells(mesh) if agreed is None else agreed.faces_of_thin_cells.copy()
    may_be_thin[mesh.boundary_faces] = True  # a periodic image may have a thin cell
    lengths = np.linalg.norm(np.diff(arrays.points[arrays.edge_vertices], axis=1)[:, 0], axis=1)
    halves = np.add.reduceat(lengths[arrays.face_edges], arrays.face_offsets[:-1]) / 2
    kinds = np.where(may_be_thin & (halves**2 > _THIN_POLYGON * mesh.face_areas), CUBIC_FAN, FAN).astype(
        np.int8
    )
    sizes = np.diff(arrays.face_offsets)
    quadrilaterals = np.flatnonzero(sizes == 4)
    distortions = _distortions(arrays, quadrilaterals)
    kinds[quadrilaterals[distortions < _ROUNDED]] = CUBIC_FAN
    kinds[quadrilaterals[distortions < _EXACT]] = kinds[sizes == 3] = POLYNOMIAL
    return kinds
