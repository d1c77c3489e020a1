"""Recognise a cell's kind from its faces, whatever hanging nodes it has and however its faces were split.

Nothing is remembered from one refinement to the next, so a mesh from a file refines as one of our own does.
"""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import row_positions, rows_like, take_rows
from fastpoly.mesh import Mesh, face_measures, lengths
from fastpoly.meshes._refine.layers import Layers
from fastpoly.meshes._refine.surface import PRISM, Facets, Surface, best_of_each
from fastpoly_kernels._mesh.refinement.loops import STRAIGHT, STRAIGHT_IF_THIN
from fastpoly_kernels._mesh.refinement.surfaces import find_creases
from fastpoly_kernels._mesh.shapes import POLYHEDRON
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

CELLS_AT_ONCE = 2048


class Shapes(NamedTuple):
    """Some cells of a mesh, as they were before any cut."""

    facets: Facets
    kinds: Ints  # by cell
    is_base: Flags  # by facet
    is_folded: Flags  # by face: whether its facet is two triangles in different planes
    areas: Floats  # by face
    normals: Floats  # by face, outward
    slack: Floats  # by cell
    places: Ints  # by face, its place in the mesh's `cell_faces`


def recognise(mesh: Mesh, cells: Ints) -> Shapes:
    places = row_positions(mesh._cell_faces, cells)
    faces = rows_like(places, mesh._cell_faces.values[places.values])
    signs = mesh._arrays.cell_face_signs[places.values]
    areas, normals, _ = face_measures(mesh._points, take_rows(mesh._face_vertices, faces.values))
    normals *= signs[:, None]
    # Thickness over width is about 1 in a cube.
    thinness = 10 * mesh._cell_volumes[cells] / np.add.reduceat(areas, places.offsets[:-1]) ** 1.5
    slack = np.minimum(STRAIGHT, STRAIGHT_IF_THIN * thinness)
    surface = Surface(mesh._points, mesh._face_vertices, cells, faces, signs, slack)
    creases = np.empty(len(surface.tail), np.bool_)
    find_creases(surface.arrays, normals, creases)
    facets = Facets(surface, surface.patches(creases))
    kinds, is_base = facets.kinds()
    is_folded = np.zeros(len(areas), np.bool_)

    beyond = mesh._face_cells[faces.values, (signs > 0).view(np.int8)]
    here, there = beyond[surface.face], beyond[surface.face[surface.twin]]
    # The halves of a warped face have the same cell beyond them. On the boundary that proves less, and a fold
    # between two neighbours is taken for a diagonal only if that leaves a hexahedron.
    trust = (here == there) * (1 + (here >= 0))
    for least in 2, 1, 0:
        if len(diagonals := _diagonals(facets, kinds == POLYHEDRON, normals, trust, least)):
            paired = _without(facets, diagonals)
            new_kinds, _ = paired.kinds()
            is_hexahedron = (new_kinds == PRISM) & (np.bincount(paired.owner) == 6)
            diagonals = diagonals[
                (new_kinds != POLYHEDRON if least else is_hexahedron)[facets.cell[diagonals]]
            ]
            is_folded |= np.isin(facets.labels, facets.facet[np.append(diagonals, facets.twin[diagonals])])
            facets = _without(facets, diagonals)
            kinds, is_base = facets.kinds()
    return Shapes(facets, kinds, is_base, is_folded, areas, normals, slack, places.values)


def caps_of(shapes: Shapes, layers: Layers) -> tuple[Flags, Flags]:
    """Return which cells are prisms, and which facets are their two caps, that lie along the layers."""
    facets = shapes.facets
    vectors = np.column_stack([np.bincount(facets.labels, shapes.areas * x) for x in shapes.normals.T])
    is_cap, scores = shapes.is_base & (shapes.kinds[facets.owner] == PRISM), np.full(len(vectors), -np.inf)
    scores[is_cap] = layers.likeness(vectors[is_cap], lengths(vectors[is_cap]))
    base = best_of_each(facets.owner, scores, len(shapes.kinds))
    is_cap[facets.facet[facets.twin[facets.facet == base[facets.cell]]]] = False
    return base >= 0, is_cap


def _without(facets: Facets, sides: Ints) -> Facets:
    """Join the two facets along each of these sides."""
    barriers = facets.borders.copy()
    barriers[facets.first[sides]] = False
    return Facets(facets.surface, facets.surface.patches(barriers))


def _diagonals(facets: Facets, is_open: Flags, normals: Floats, trust: Ints, least: int) -> Ints:
    """Pair the triangles of the open cells into warped quadrilaterals, and return a side between each pair.

    The most trusted half-edges go first, and among equals the flattest folds.
    """
    surface, is_free = facets.surface, (facets.sizes == 3) & is_open[facets.owner]
    may_join = is_free[facets.facet] & is_free[facets.facet[facets.twin]] & (trust[facets.first] >= least)
    sides = np.flatnonzero(may_join & may_join[facets.twin])
    folds = facets.first[sides]
    bends = lengths(normals[surface.face[folds]] - normals[surface.face[surface.twin[folds]]])
    scores = 3.0 * trust[folds] - bends
    own, other = facets.facet[sides], facets.facet[facets.twin[sides]]
    is_taken = np.zeros(len(sides), np.bool_)
    while len(sides):
        best = best_of_each(own, np.where(is_free[own] & is_free[other], scores, -np.inf), len(is_free))
        mutual = (best[own] == np.arange(len(sides))) & (best[other] >= 0) & (other[best[other]] == own)
        if not mutual.any():
            break
        is_free[own[mutual]], is_taken = False, is_taken | (mutual & (own < other))
    return sides[is_taken]
