"""Values of basis functions and fields at arbitrary points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import index_type, plain_array, show
from fastpoly._assembly import Basis, CellValues
from fastpoly._core import InputError, parallel_map
from fastpoly._elements import SobolevSpace
from fastpoly.mesh import Mesh
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


def same_mesh(first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes have the same cells and numbers, as copies with more names or pickles do."""
    if first._cache is second._cache:
        return True
    return first.n_cells == second.n_cells and all(map(np.array_equal, first._arrays, second._arrays))


def parents_in(coarse: Mesh, fine: Mesh) -> Ints | None:
    """Return `fine.parent_cells` if `refine` made that mesh of the other, or of a copy of it."""
    parents = fine._parent_cells
    if parents is None or fine._parent_vertices is not None or parents.max() != coarse.n_cells - 1:
        return None
    if not np.array_equal(fine._points[: coarse.n_vertices], coarse._points):
        return None
    # Another mesh on the same points would have other centroids.
    shifts = (fine._cell_centroids - coarse._cell_centroids[parents]) * fine._cell_volumes[:, None]
    moments = np.abs([np.bincount(parents, column) for column in shifts.T])
    rows = coarse._cell_vertices
    corners, starts = coarse._points[rows.values], rows.offsets[:-1]
    extents = np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)
    return parents if (moments <= 1e-2 * coarse._cell_volumes * extents.T).all() else None


def cells_of(mesh: Mesh, points: Floats, cells: Any = None, name: str = "points") -> Ints:
    """Return the cell of each point: the user's choice once checked, or else the lowest-numbered one."""
    if cells is None:
        found = mesh.locate(points)
        if (outside := np.flatnonzero(found < 0)).size:
            raise InputError(
                f"point {outside[0]} of `{name}`, at {show(points[outside[0]])}, is outside the mesh, as are "
                f"{outside.size - 1} others. `mesh.locate({name}) >= 0` tells which are inside."
            )
        return found
    chosen = plain_array(cells, "`cells`")
    if (chosen.dtype.kind not in "iu" and chosen.size) or chosen.shape not in ((), (len(points),)):
        raise InputError(
            f"`cells` must be one cell number, or one for each of the {len(points)} points, but it has "
            f"shape {chosen.shape} and type {chosen.dtype}."
        )
    chosen = np.broadcast_to(chosen, len(points))
    if (wrong := np.flatnonzero((chosen < 0) | (chosen >= mesh.n_cells))).size:
        raise InputError(
            f"`cells` holds {chosen[wrong[0]]} for point {wrong[0]}, but the cells of the mesh are numbered "
            f"0 to {mesh.n_cells - 1}. (`locate` gives -1 for a point outside the mesh.)"
        )
    chosen = chosen.astype(np.int64)
    if (wrong := np.flatnonzero(~mesh._locator.contains(chosen, points))).size:
        raise InputError(
            f"point {wrong[0]}, at {show(points[wrong[0]])}, is outside cell {chosen[wrong[0]]}, which "
            "`cells` gives for it. Leave `cells` out to have the points located."
        )
    return chosen


def fill_at_points(
    basis: Basis, cells: Ints, points: Floats, quantity: Callable[[CellValues], Scalars], out: Scalars
) -> Scalars:
    """Write `quantity(batch)`, of shape (m, 1, ...), into the rows of `out`, one for each point."""

    def fill(part: tuple[Ints, CellValues]) -> None:
        rows, batch = part
        out[rows] = quantity(batch)[:, 0]

    parallel_map(fill, basis.at_points(cells, points))
    return out


def evaluation_matrix(
    basis: Basis, sobolev: SobolevSpace, cells: Ints, points: Floats, shape: tuple[int, int]
) -> csr_array:
    """Return the map from unknowns to values, with rows by point and then by component."""
    width = shape[0] // max(len(points), 1)
    firsts = basis.cell_dofs(sobolev).offsets
    lengths = np.repeat(firsts[cells + 1] - firsts[cells], width)
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    dtype = index_type(max(offsets[-1], *shape))
    values, columns = np.empty(offsets[-1]), np.empty(offsets[-1], dtype)

    def fill(part: tuple[Ints, CellValues]) -> None:
        rows, batch = part
        dofs = batch.dofs(sobolev)
        starts = offsets[rows[:, None].astype(np.int64) * width + np.arange(width)]
        places = starts[:, None, :] + np.arange(dofs.shape[1])[:, None]
        values[places] = batch.values(sobolev)[:, 0]
        columns[places] = dofs[:, :, None]

    parallel_map(fill, basis.at_points(cells, points))
    matrix = csr_array((values, columns, offsets.astype(dtype)), shape=shape)
    matrix.sort_indices()
    return matrix
