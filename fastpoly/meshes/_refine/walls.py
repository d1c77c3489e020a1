"""Make the twisted walls of layered cells whole again, so that they can be cut one way.

A cut across two triangles would bend at their diagonal, and the children would be prisms no longer. A whole
wall is cut along a straight line of its bilinear surface, and its halves are then folded in turn.
"""

import numpy as np

from fastpoly._arrays import (
    concatenate_rows,
    row_numbers,
    row_positions,
    row_sizes,
    take_rows,
    unchecked_rows,
)
from fastpoly._core import parallel_ranges
from fastpoly.mesh import FaceList, Mesh, from_conforming_faces, lengths
from fastpoly.meshes._derived import inherited
from fastpoly.meshes._refine.layers import Layers
from fastpoly.meshes._refine.recognition import CELLS_AT_ONCE, caps_of, recognise
from fastpoly_kernels._numba.jit import Flags, Ints

#: A wall stays folded if its normals differ by more than the first, or if the tetrahedron between its two
#: diagonals has more than the second share of a cell's volume.
_SHARP, _BULKY = 0.5, 0.02


def unfolded(mesh: Mesh, cells: Ints, layers: Layers, fixed: Ints) -> tuple[Mesh, Ints]:
    """Return the mesh with the walls of these cells whole, but for the `fixed` faces, and those walls."""
    parts = parallel_ranges(
        lambda a, b: _diagonals(mesh, cells[a:b], layers), len(cells), grain=CELLS_AT_ONCE
    )
    slots = np.unique(np.sort(np.vstack([np.empty((0, 2), np.intp), *parts]), axis=1), axis=0)
    loops = mesh._face_vertices
    halves = np.searchsorted(loops.offsets, slots, side="right") - 1
    is_free: Flags = (mesh._face_cells[halves[:, 0]] == mesh._face_cells[halves[:, 1]]).all(axis=1)
    is_free &= ~np.isin(halves, fixed).any(axis=1) & (np.bincount(halves.ravel())[halves] == 1).all(axis=1)
    for members in mesh._boundaries.values():
        is_free &= np.isin(halves, members).sum(axis=1) != 1
    slots, halves = slots[is_free].ravel(), halves[is_free].ravel()
    if not len(halves):
        return mesh, halves

    # Each half gives its vertices from the head of the diagonal round to the one before its tail.
    places = row_positions(loops, halves)
    rows, sizes = row_numbers(places), row_sizes(places)
    starts = loops.offsets[halves][rows]
    steps = places.values - starts
    values = loops.values[starts + (slots[rows] - starts + 1 + steps) % sizes[rows]][steps < sizes[rows] - 1]
    walls = unchecked_rows((places.offsets - np.arange(len(halves) + 1)).astype(values.dtype)[::2], values)
    kept, rows = np.delete(np.arange(mesh.n_faces), halves[1::2]), np.arange(mesh.n_faces)
    rows[halves[::2]] = mesh.n_faces + np.arange(len(walls))
    faces = FaceList(
        take_rows(concatenate_rows([loops, walls]), rows[kept]), mesh._face_cells[kept], mesh.n_cells
    )
    result = from_conforming_faces(mesh._points, faces, [])
    origins = kept[result._face_parent]
    named = dict.fromkeys(mesh._boundaries, halves[:0]) | inherited(mesh._boundaries, origins, mesh.n_faces)
    return result._with(named), np.flatnonzero(rows[origins] >= mesh.n_faces)


def _diagonals(mesh: Mesh, cells: Ints, layers: Layers) -> Ints:
    """Return (n, 2) where the two halves of each mildly twisted wall list their common edge."""
    shapes = recognise(mesh, cells)
    facets, surface = shapes.facets, shapes.facets.surface
    is_prism, is_cap = caps_of(shapes, layers)
    labels = facets.labels[surface.face]
    is_wall = is_prism[facets.owner] & ~is_cap & (np.bincount(labels, ~facets.borders) == 2)
    folds = np.flatnonzero(is_wall[labels] & ~facets.borders & (np.arange(len(labels)) < surface.twin))
    pairs = np.column_stack([folds, surface.twin[folds]])
    faces = surface.face[pairs]
    bends = lengths(shapes.normals[faces[:, 0]] - shapes.normals[faces[:, 1]])
    bulks = (
        shapes.areas[faces].prod(axis=1)
        * bends
        / (1.5 * lengths(surface.at(folds) - surface.at(pairs[:, 1])))
    )
    beside = mesh._face_cells[surface.faces.values[faces[:, 0]]]
    least = np.where(beside < 0, np.inf, mesh._cell_volumes[beside]).min(axis=1)
    return surface.places(pairs[(bends < _SHARP) & (bulks < _BULKY * least)])[1].astype(np.intp)
