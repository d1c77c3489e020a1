"""Split chosen cells, and those that would be too coarse beside them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import offsets_from, row_positions, unchecked_rows
from fastpoly.mesh import Mesh
from fastpoly.meshes._box import check_size
from fastpoly.meshes._derived import check_mesh, chosen_cells
from fastpoly.meshes._refine.layers import Layers
from fastpoly.meshes._refine.periodic import Partners
from fastpoly.meshes._refine.polygons import PolygonSplitter
from fastpoly.meshes._refine.polyhedra import PolyhedronSplitter
from fastpoly.meshes._refine.walls import unfolded
from fastpoly_kernels._mesh.refinement.loops import WHOLE_SIDE
from fastpoly_kernels._numba.jit import Floats


def refine(
    mesh: Mesh,
    cells: ArrayLike | str | Sequence[str] | Callable[[Floats], ArrayLike] | None = None,
    *,
    direction: str = "all",
    normal: ArrayLike | None = None,
    periodic: Sequence[tuple[str, str]] | None = None,
) -> Mesh:
    """Return the mesh with some cells split, or all. Their neighbours get hanging nodes.

    Simplices, quadrilaterals, hexahedra and prisms split into their own kind, with or without hanging nodes.
    Other cells split about their star points. A cell is also split if a neighbour along one of its edges
    would otherwise be two levels finer.

    Names and cell data carry over, and vertices keep their numbers. `parent_cells` of the result holds the
    number in `mesh` of the cell that each came from, in rising order.

    Args:
        mesh: A 2D or 3D mesh.
        cells: Cell numbers; a mask; one or several region names; or a predicate on the `(n, dim)` cell
            centroids. The default is all.
        direction: For quadrilaterals, hexahedra and prisms in layers, `"along"` halves the widths and keeps
            the thickness, and `"across"` halves only the thickness. Other cells split as with `"all"`.
        normal: A vector across the layers. By default each cell is taken to lie on its largest side.
        periodic: Pairs of boundary names that must still match afterwards, as the problems take them.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.refine(fp.meshes.rectangles((3, 1)), [1]).parent_cells.tolist()
        [0, 1, 1, 1, 1, 2]
    """
    check_mesh(mesh, "refine")
    layers, partners = Layers.checked(direction, normal, mesh.dim), Partners(mesh, periodic)
    is_chosen = np.full(mesh.n_cells, cells is None)
    if cells is not None:
        is_chosen[chosen_cells(mesh, cells)] = True
    more = np.flatnonzero(is_chosen)
    children = {"all": 2**mesh.dim, "along": 2 ** (mesh.dim - 1), "across": 2}[direction]
    check_size("refine", len(more) * children)
    splitter: PolygonSplitter | PolyhedronSplitter
    if mesh.dim == 2:
        splitter = PolygonSplitter(mesh, layers)
    else:
        whole, walls = (
            (mesh, more[:0]) if direction == "all" else unfolded(mesh, more, layers, partners.faces)
        )
        partners = partners if whole is mesh else Partners(whole, periodic)
        splitter = PolyhedronSplitter(whole, layers, walls, mesh._largest_warp)
    was_halved = np.zeros(splitter.mesh.n_edges, np.bool_)
    while len(more):
        is_chosen[more] = True
        splitter.choose(more)
        partners.mirror(splitter.cuts)
        is_halved = splitter.cuts.marks >= WHOLE_SIDE
        more, was_halved = splitter.too_coarse(is_halved & ~was_halved, is_chosen), is_halved
    result = splitter.split(is_chosen)
    parents = result._parent_cells
    assert parents is not None
    families = unchecked_rows(offsets_from(np.bincount(parents)), parents)
    return result._with(
        regions={name: row_positions(families, members).values for name, members in mesh._regions.items()},
        cell_data={name: data.take(parents, axis=0) for name, data in mesh._cell_data.items()},
    )
