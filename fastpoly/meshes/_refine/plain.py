"""Divide the standard solids that have no hanging nodes. Their rows of the mesh name every new vertex."""

from functools import cache

import numpy as np

from fastpoly._arrays import unchecked_rows
from fastpoly.mesh import Mesh, lengths
from fastpoly.meshes._refine.cuts import Pieces
from fastpoly.meshes._refine.joining import CENTRE, Division
from fastpoly.meshes._refine.surface import PRISM
from fastpoly.meshes._refine.templates import template
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, PYRAMID, REFERENCES, TETRA, WEDGE
from fastpoly_kernels._numba.jit import Ints

#: The vertices of each shape in the order of a template's corners. A tetrahedron has one for each diagonal.
_ORDERS: dict[int, list[tuple[int, ...]]] = {
    TETRA: [(0, 2, 1, 3), (2, 1, 0, 3), (1, 0, 2, 3)],
    PYRAMID: [(0, 3, 2, 1, 4)],
    WEDGE: [(0, 2, 1, 3, 5, 4)],
    HEXAHEDRON: [(0, 3, 2, 1, 4, 7, 6, 5)],
}


def divide_plain(mesh: Mesh, cells: Ints, pieces: Pieces, midpoints: Ints, hubs: Ints) -> list[Division]:
    """Divide standard solids whose faces are convex, and each cut into four."""
    shapes, divisions = mesh._arrays.cell_shapes[cells], []
    for shape in np.flatnonzero(np.bincount(shapes)).tolist():
        same, reference = cells[shapes == shape], REFERENCES[shape]
        corners, edges, faces = (
            rows.values[rows.offsets[same, None] + np.arange(len(parts))]
            for rows, parts in zip(
                (mesh._cell_vertices, mesh._cell_edges, mesh._cell_faces), reference, strict=True
            )
        )
        points = mesh._points.take(corners.T, axis=0)
        choices = np.zeros(len(same), int)
        if shape == TETRA:
            diagonals = [(points[a] - points[c]) + (points[b] - points[d]) for a, b, c, d in _ORDERS[shape]]
            choices = np.argmin([lengths(each) for each in diagonals], axis=0)
        nodes = np.column_stack([midpoints[edges], hubs[faces], np.full(len(same), CENTRE, hubs.dtype)])
        # Piece k of a face lies at its corner k, and the fourth piece of a triangle in its middle.
        loops = mesh._face_vertices
        ends = loops.values.take(loops.offsets[faces][:, :, None] + np.arange(4), mode="clip")
        places = np.zeros(ends.shape, np.uint8)
        for k in range(1, corners.shape[1]):
            places += (ends == corners[:, k, None, None]) * np.uint8(k)
        for k, loop in enumerate(reference.faces):
            places[:, k, len(loop) :] = corners.shape[1] + k
        is_second = mesh._face_cells[:, 1][faces] == same[:, None]
        sides = (2 * pieces.firsts[faces].astype(np.intp) + is_second)[:, :, None] + 2 * np.arange(4)
        for choice, order in enumerate(_ORDERS[shape]):
            rows, (columns, children) = np.flatnonzero(choices == choice), _tables(shape, order)
            plan, m = template(*_kind(shape), "all"), len(rows)
            offsets = np.append(np.arange(m)[:, None] * len(columns) + plan.offsets[:-1], m * len(columns))
            centres = points[0] + (points - points[0]).mean(axis=0) if shape == HEXAHEDRON else None
            divisions.append(
                Division(
                    same[rows],
                    np.full(m, plan.n_children),
                    centres,
                    sides[rows].ravel(),
                    children[places[rows].ravel()],
                    unchecked_rows(offsets, nodes[rows].take(columns, axis=1).ravel()),
                    np.repeat(np.arange(m), len(plan.children)),
                    np.tile(plan.children, (m, 1)),
                )
            )
    return divisions


def _kind(shape: int) -> tuple[int, int]:
    return PRISM if shape == HEXAHEDRON else shape, 3 if shape in (TETRA, WEDGE) else 4


@cache
def _tables(shape: int, order: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Translate a template to a shape's own numbers.

    Returns:
        For the nodes of the inner faces, their places among the edges, the faces and the centre; and the
        child at each vertex, and then in the middle of each face.
    """
    plan, reference = template(*_kind(shape), "all"), REFERENCES[shape]
    vertices, edges, faces = (
        [frozenset(map(order.index, part)) for part in parts]
        for parts in ([(k,) for k in range(len(order))], reference.edges, reference.faces)
    )
    middles = [*edges, *faces, frozenset(order)]
    columns = [middles.index(plan.meanings[node]) for node in plan.nodes]
    return np.array(columns), np.array([plan.child_at.get(node, -1) for node in vertices + faces])
