"""A mesh in which some inner faces have become boundary, so that a flux may jump across them."""

import numpy as np

from fastpoly._arrays import Array, next_in_row, reverse_rows, take_rows
from fastpoly.mesh import History, Mesh


def opened(mesh: Mesh, faces: Array) -> Mesh:
    """Give the second cell of each face its own copy. The copies follow the other faces, in this order."""
    arrays = mesh._arrays
    index, twins = arrays.cell_faces.dtype, np.full(mesh.n_faces, -1)
    twins[faces] = mesh.n_faces + np.arange(len(faces))
    moves = (twins[arrays.cell_faces] >= 0) & (arrays.cell_face_signs < 0)
    cell_faces = np.where(moves, twins[arrays.cell_faces], arrays.cell_faces)
    face_cells = np.concatenate(
        [arrays.face_cells, np.column_stack([arrays.face_cells[faces, 1], faces * 0 - 1])]
    )
    face_cells[faces, 1] = -1
    every = np.ones(len(faces), bool)
    loops = reverse_rows(take_rows(mesh._face_vertices, faces), every)
    changes = {
        "cell_faces": cell_faces,
        "face_cells": face_cells,
        "face_offsets": np.append(arrays.face_offsets, arrays.face_offsets[-1] + loops.offsets[1:]),
        "face_vertices": np.append(arrays.face_vertices, loops.values),
    }
    if mesh.dim == 2:  # where faces are edges
        changes |= {
            "cell_edges": cell_faces,
            "edge_vertices": np.concatenate([arrays.edge_vertices, arrays.edge_vertices[faces]]),
        }
    else:
        edges = reverse_rows(take_rows(mesh._face_edges, faces), every)
        changes["face_edges"] = np.append(arrays.face_edges, edges.values[next_in_row(edges)])
    arrays = arrays._replace(
        cell_face_signs=np.where(moves, np.int8(1), arrays.cell_face_signs),
        **{name: each.astype(index) for name, each in changes.items()},
    )
    return Mesh._create(arrays, mesh._cell_volumes, History(largest_warp=mesh._largest_warp))
