"""What the derived meshes share: vertex loops, and the carrying over of names."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastpoly._arrays import (
    Ragged,
    offsets_from,
    reverse_rows,
    row_numbers,
    rows_from_sizes,
    rows_like,
    take_rows,
    unchecked_rows,
)
from fastpoly._core import InputError
from fastpoly.mesh import Mesh, as_indices, picked_by
from fastpoly_kernels._mesh.topology.chains import walk_loops
from fastpoly_kernels._numba.jit import Ints


def check_mesh(mesh: Any, function: str) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"{function} takes a Mesh first, not {type(mesh).__name__}. Use read_mesh or a generator."
        )


def chosen_cells(mesh: Mesh, cells: Any) -> Ints:
    """Return the numbers of cells that are given as such, or by a mask, region names or a predicate."""
    if callable(cells):
        cells = picked_by(cells, mesh._cell_centroids.copy(), "cells")
    elif isinstance(cells, str) or (isinstance(cells, list | tuple) and cells and isinstance(cells[0], str)):
        cells = mesh._cells_named(cells, "cells")
    return as_indices(cells, mesh.n_cells, "cells", "cell")


def chain(
    rows: Ints, tails: Ints, heads: Ints, n_rows: int, make_error: Callable[[int], Exception]
) -> Ragged:
    """Join directed segments into one loop of vertices for each row.

    In a row, as many segments must end at a vertex as start there. `make_error` gives the error for a row
    whose segments make several loops, or a loop that touches itself.
    """
    width = np.int64(tails.max()) + 1
    keys = rows * width + tails
    by_key = np.argsort(keys, kind="stable")
    successors = np.searchsorted(keys[by_key], (rows * width + heads)[by_key])
    offsets, order = offsets_from(np.bincount(rows, minlength=n_rows), np.int64), np.empty_like(successors)
    if (row := walk_loops(offsets, successors, order)) >= 0:
        raise make_error(row)
    return unchecked_rows(offsets, tails[by_key[order]])


def compacted(loops: Ragged, n_vertices: int) -> tuple[Ragged, Ints]:
    """Number the vertices in use from 0, in their order. Returns the loops, and the former numbers."""
    used = np.zeros(n_vertices, np.bool_)
    used[loops.values] = True
    numbers = np.cumsum(used, dtype=loops.values.dtype) - 1
    return rows_like(loops, numbers[loops.values]), np.flatnonzero(used)


def inherited(sets: Mapping[str, Ints], parents: Ints, n_parents: int) -> dict[str, Ints]:
    """Return by name the items whose parent (-1 for none) is in each set. Names left empty are dropped."""
    if not sets:
        return {}
    order = np.flatnonzero(parents >= 0)
    order = order[np.argsort(parents[order], kind="stable")]
    children = rows_from_sizes(np.bincount(parents[order], minlength=n_parents), order)
    found = {name: np.sort(take_rows(children, members).values) for name, members in sets.items()}
    return {name: members for name, members in found.items() if len(members)}


def regrouped(mesh: Mesh, new_cells: Ints, polygons: Ragged | None) -> Mesh:
    """Return the mesh whose faces are those between different new cells, with their names.

    new_cells: (n_cells,) the new number of each cell, or -1. polygons: the new cells' loops in 2D, else None.
    """
    sides = np.append(new_cells, -1)[mesh._face_cells]
    faces = np.flatnonzero(sides[:, 0] != sides[:, 1])
    loops, vertices = compacted(take_rows(mesh._face_vertices, faces), mesh.n_vertices)
    if polygons is not None:
        result = Mesh.from_polygons(mesh._points[vertices], compacted(polygons, mesh.n_vertices)[0])
        found = result._find_faces(loops)
        parents = np.full(result.n_faces, -1)
        parents[found.values] = faces[row_numbers(found)]
    else:
        sides = sides[faces]
        turned = sides[:, 0] < 0
        sides[turned] = sides[turned, ::-1]
        # The faces are already split as the user asked, and must stay the surfaces that they are.
        result = Mesh.from_faces(
            mesh._points[vertices], reverse_rows(loops, turned), *sides.T, split_warped=None
        )
        parents = faces[result._face_parent]
    return result._with(
        boundaries=inherited(mesh._boundaries, parents, mesh.n_faces), parent_vertices=vertices
    )
