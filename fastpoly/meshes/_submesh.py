"""A part of a mesh."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import take_rows
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.meshes._derived import check_mesh, chosen_cells, inherited, regrouped
from fastpoly_kernels._numba.jit import Floats


def submesh(mesh: Mesh, cells: ArrayLike | str | Sequence[str] | Callable[[Floats], ArrayLike]) -> Mesh:
    """Return the mesh of some of the cells, with their names and cell data.

    `parent_cells` and `parent_vertices` of the result hold the numbers in `mesh`. Names that no face or
    cell of the part bears are dropped, and the faces along the cut have no name of their own.

    Args:
        mesh: A 2D or 3D mesh.
        cells: Cell numbers, whose order is kept; a mask; one or several region names; or a predicate on the
            `(n, dim)` cell centroids.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.submesh(fp.meshes.rectangles(2), lambda x: x[:, 0] < 0.5).parent_cells.tolist()
        [0, 2]
    """
    check_mesh(mesh, "submesh")
    chosen = chosen_cells(mesh, cells)
    if not len(chosen):
        raise InputError("cells selects no cell, and a mesh needs at least one.")
    new_cells = np.full(mesh.n_cells, -1, mesh._face_cells.dtype)
    new_cells[chosen] = np.arange(len(chosen))
    if (repeated := chosen[new_cells[chosen] != np.arange(len(chosen))]).size:
        raise InputError(f"cells lists cell {repeated[0]} twice. List each once, or pass a mask of booleans.")
    part = regrouped(mesh, new_cells, take_rows(mesh._cell_vertices, chosen) if mesh.dim == 2 else None)
    return part._with(
        regions=inherited(mesh._regions, chosen, mesh.n_cells),
        cell_data={name: data[chosen] for name, data in mesh._cell_data.items()},
        parent_cells=chosen,
    )
