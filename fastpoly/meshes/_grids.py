"""Meshes made by cutting up the cells of a regular grid, or by moving its vertices."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import Ragged, as_numbers
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.meshes._box import (
    AXES,
    as_box,
    check_resolution,
    check_size,
    into_box,
    whole_number,
    with_sides,
)
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, REFERENCES
from fastpoly_kernels._numba.jit import Floats, Ints

#: The corners of a grid cell in meshio's order; the first four, less their z, are those of a square.
CORNERS = np.array(REFERENCES[HEXAHEDRON].points, np.int32)
# Six tetrahedra about the diagonal from corner 0 to corner 6, so that neighbouring cubes match.
_TETRAHEDRA = ((0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6))


def lattice(shape: Sequence[int]) -> Ints:
    """Return the (prod(shape), dim) indices of an array of this shape, the first running fastest."""
    return np.ascontiguousarray(np.indices(shape[::-1], np.int32).reshape(len(shape), -1)[::-1].T)


class Grid:
    """A checked request for a grid of boxes. Vertices and cells are numbered with x fastest."""

    def __init__(
        self, generator: str, counts: Sequence[Any], bounds: ArrayLike | None, *, pieces: int = 1
    ) -> None:
        self.counts = [whole_number(count, f"the n of {generator}") for count in counts]
        check_size(generator, pieces * math.prod(self.counts))
        self.dim = len(counts)
        self.box = as_box(bounds, self.dim)
        check_resolution(self.box, (self.box[:, 1] - self.box[:, 0]) / self.counts)
        self.strides = np.cumprod([1] + [count + 1 for count in self.counts[:-1]]).astype(np.int32)

    def vertex_indices(self) -> Ints:
        return lattice([count + 1 for count in self.counts])

    def cells(self, pieces: Sequence[Sequence[int]]) -> Ints:
        """Return the vertices of the pieces of every box; a piece is given as numbers of `CORNERS`."""
        steps = (CORNERS[:, : self.dim] @ self.strides)[np.array(pieces)]
        first = lattice(self.counts) @ self.strides
        return (first[:, None, None] + steps).reshape(-1, steps.shape[1])

    def points(self, positions: Floats | Ints) -> Floats:
        """Return the points at these positions, which count boxes along each axis."""
        return into_box(positions / self.counts, self.box)

    def mesh(self, shape: str, cells: Ints, positions: Floats | None = None) -> Mesh:
        points = self.points(self.vertex_indices() if positions is None else positions)
        return with_sides(Mesh.from_blocks(points, {shape: cells}), self.box)

    def uncut(self, move: Callable[[Ints], Floats] | None = None) -> Mesh:
        """Return the boxes themselves; `move` takes the vertices' indices to their positions."""
        return self.mesh(
            "quad" if self.dim == 2 else "hexahedron",
            self.cells([range(2**self.dim)]),
            None if move is None else move(self.vertex_indices()),
        )


def _by_axis(generator: str, dim: int, n: Any, *more: Any) -> list[Any]:
    is_list = isinstance(n, list | tuple) or (isinstance(n, np.ndarray) and n.ndim > 0)
    counts = list(n) if is_list else [n]
    counts += [count for count in more if count is not None]
    if len(counts) not in (1, dim):
        raise InputError(f"{generator} takes one n, or one for each of its {dim} axes, not {len(counts)}.")
    return counts * (dim // len(counts))


def rectangles(n: int | Sequence[int], ny: int | None = None, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return a grid of rectangles, numbered with x fastest.

    Args:
        n: The number along each axis, or a pair `(nx, ny)`.
        ny: The number along y, so that `rectangles(nx, ny)` works too.
        bounds: `((xmin, xmax), (ymin, ymax))`; by default the unit square.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.rectangles((4, 2), bounds=((0, 8), (0, 1))).cell_volumes[:2]
        array([1., 1.])
    """
    return Grid("rectangles", _by_axis("rectangles", 2, n, ny), bounds).uncut()


def boxes(
    n: int | Sequence[int], ny: int | None = None, nz: int | None = None, *, bounds: ArrayLike | None = None
) -> Mesh:
    """Return a grid of boxes, numbered with x fastest and z slowest.

    Args:
        n: The number along each axis, or a triple `(nx, ny, nz)`.
        ny: The number along y, so that `boxes(nx, ny, nz)` works too.
        nz: The number along z.
        bounds: `((xmin, xmax), (ymin, ymax), (zmin, zmax))`; by default the unit cube.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.boxes((4, 2, 1))
        Mesh(dim=3, cells=8, faces=38, vertices=30)
    """
    return Grid("boxes", _by_axis("boxes", 3, n, ny, nz), bounds).uncut()


def tensor(x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Mesh:
    """Return the rectangles or boxes between these grid lines, numbered with x fastest.

    Args:
        x: The rising coordinates of the grid lines along x.
        y: Those along y.
        z: Those along z, for a 3D mesh.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.tensor([0, 1, 3], [0, 0.5]).cell_volumes
        array([0.5, 1. ])
    """
    lines = [_grid_lines(*pair) for pair in zip((x, y) if z is None else (x, y, z), AXES, strict=False)]
    grid = Grid("tensor", [len(line) - 1 for line in lines], None)
    points = np.column_stack([line[k] for line, k in zip(lines, grid.vertex_indices().T, strict=True)])
    blocks = {"quad" if z is None else "hexahedron": grid.cells([range(2**grid.dim)])}
    return with_sides(Mesh.from_blocks(points, blocks), np.array([line[[0, -1]] for line in lines]))


def _grid_lines(values: ArrayLike, axis: str) -> Floats:
    line = as_numbers(values, axis)
    advice = f"{axis} must be two or more finite coordinates in rising order, such as [0, 0.1, 0.5]"
    if line.ndim != 1 or len(line) < 2 or np.iscomplexobj(line):
        raise InputError(f"{advice}, not {line.dtype} of shape {line.shape}.")
    is_good = np.isfinite(line) & np.append(True, line[1:] > line[:-1])
    if not is_good.all():
        raise InputError(f"{advice}, but {axis}[{is_good.argmin()}] is {line[is_good.argmin()]:g}.")
    return line


def triangles(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return 2n² triangles: an n × n grid, each square cut by its rising diagonal.

    Args:
        n: The number of squares along each axis.
        bounds: `((xmin, xmax), (ymin, ymax))`; by default the unit square.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.triangles(2)
        Mesh(dim=2, cells=8, faces=16, vertices=9)
    """
    grid = Grid("triangles", [n] * 2, bounds, pieces=2)
    return grid.mesh("triangle", grid.cells([(0, 1, 2), (0, 2, 3)]))


def distorted_quads(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return the n² quadrilaterals of Chen and Wang's Tables 1 and 4.

    Each interior vertex of the grid whose two indices are odd is moved by −0.2 cells along both axes.

    Args:
        n: The number of cells along each axis.
        bounds: `((xmin, xmax), (ymin, ymax))`; by default the unit square.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.distorted_quads(2).points[4]
        array([0.4, 0.4])
    """
    grid = Grid("distorted_quads", [n] * 2, bounds)
    return grid.uncut(lambda index: index - 0.2 * ((index % 2 == 1) & (index < n)).all(axis=1, keepdims=True))


def hexagons(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return the (n + 1)² cells of Chen and Wang's Table 2: the dual of `triangles(n)`.

    All are hexagons but for pentagons along the sides, and a pentagon or a quadrilateral in each corner.

    Args:
        n: The number of squares along each axis of the triangulation.
        bounds: `((xmin, xmax), (ymin, ymax))`; by default the unit square.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.hexagons(3).n_cells
        16
    """
    grid = Grid("hexagons", [n] * 2, bounds)
    n = grid.counts[0]
    check_size("hexagons", (n + 1) ** 2)
    # The corners are the centroids of each square's lower and upper triangle. In a ring of squares around
    # the grid, one of the two stands for the midpoint of a boundary edge, or for a corner of the box.
    squares = lattice([n + 2, n + 2]) - 1
    outside = ((squares < 0) | (squares == n)).any(axis=1)
    keeps_lower = (squares[:, 0] < 0) | (squares[:, 1] == n)
    exists = np.column_stack([~outside | keeps_lower, ~outside | ~keeps_lower]).ravel()
    positions = squares[:, None, :] + np.array([[2, 1], [1, 2]]) / 3
    positions[outside] = np.clip(squares[outside, None, :] + 0.5, 0, n)

    row = 2 * (n + 2)
    around_vertex = np.array([0, 1, -2, -row - 1, -row - 2, -row + 1], np.int32)
    corners = ((grid.vertex_indices() + 1) @ np.array([2, row], np.int32))[:, None] + around_vertex
    kept = exists[corners]
    offsets = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    loops = Ragged(offsets, (np.cumsum(exists, dtype=np.int32) - 1)[corners[kept]])
    return with_sides(Mesh.from_polygons(grid.points(positions.reshape(-1, 2)[exists]), loops), grid.box)


def tetrahedra(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return 6n³ tetrahedra: an n × n × n grid, each cube cut into six about its rising diagonal.

    Args:
        n: The number of cubes along each axis.
        bounds: `((xmin, xmax), (ymin, ymax), (zmin, zmax))`; by default the unit cube.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.tetrahedra(1)
        Mesh(dim=3, cells=6, faces=18, vertices=8)
    """
    grid = Grid("tetrahedra", [n] * 3, bounds, pieces=6)
    return grid.mesh("tetra", grid.cells(_TETRAHEDRA))


def prisms(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return 2n³ triangular prisms: `triangles(n)` in n layers along z.

    Args:
        n: The number of cubes along each axis.
        bounds: `((xmin, xmax), (ymin, ymax), (zmin, zmax))`; by default the unit cube.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.prisms(1)
        Mesh(dim=3, cells=2, faces=9, vertices=8)
    """
    grid = Grid("prisms", [n] * 3, bounds, pieces=2)
    return grid.mesh("wedge", grid.cells([(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]))


def pyramids(n: int, *, bounds: ArrayLike | None = None) -> Mesh:
    """Return 6n³ pyramids: an n × n × n grid, each cube cut into six about its centre.

    Args:
        n: The number of cubes along each axis.
        bounds: `((xmin, xmax), (ymin, ymax), (zmin, zmax))`; by default the unit cube.

    Examples:
        >>> import fastpoly as fp
        >>> fp.meshes.pyramids(1)
        Mesh(dim=3, cells=6, faces=18, vertices=9)
    """
    grid = Grid("pyramids", [n] * 3, bounds, pieces=6)
    vertices, centres = grid.vertex_indices(), lattice(grid.counts) + 0.5
    bases = grid.cells([face[::-1] for face in REFERENCES[HEXAHEDRON].faces])
    apexes = len(vertices) + np.arange(len(bases), dtype=np.int32) // 6
    return grid.mesh("pyramid", np.column_stack([bases, apexes]), np.vstack([vertices, centres]))
