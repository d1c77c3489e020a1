"""Star-shaped polyhedra with piecewise-quadratic coordinates.

The cell's surface is cut into triangles, and each is joined to the cell's star point to make a tetrahedron.
"Hats" are its barycentric coordinates; "nodes" and "links" are the vertices and edges of that surface.
docs/development/elements.md derives the coefficients that the kernels write.
"""

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.macro import MacroPolyhedra
from fastpoly._elements.macro_jobs import NO_LOADS, NO_PRODUCTS
from fastpoly._elements.polygons import fan_scratch
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly._elements.split import ConedPolyhedra
from fastpoly_kernels._elements.macro import Macro
from fastpoly_kernels._elements.macro_integrals import Loads, Products
from fastpoly_kernels._elements.quadratic_split.bubbles import Relaxation
from fastpoly_kernels._elements.quadratic_split.circulations import CirculationWork
from fastpoly_kernels._elements.quadratic_split.fluxes import FluxWork
from fastpoly_kernels._elements.quadratic_split.sweep import Circulations, sweep_cells
from fastpoly_kernels._elements.rules import simplex_shapes
from fastpoly_kernels._numba.jit import Flags, Floats, Ints
from fastpoly_kernels._numba.lanes import LANES

# The reference tetrahedron's vertices, as each corner of a surface triangle, the two after it, and the cell's
# point. The origin is on the surface, where the sides of a tiny triangle are accurate.
_CORNERS, _NEXT, _LAST, _APEX = [0, 2, 1], [2, 1, 0], [1, 0, 2], [3, 3, 3]
_HAT_GRADIENTS = np.vstack([-np.ones(3), np.eye(3)])
#: A basis of the traceless 3 x 3 matrices, along the last axis.
_TRACELESS = np.ascontiguousarray((np.eye(9)[:8] - np.outer(np.eye(3).ravel()[:8], np.eye(9)[8])).T).reshape(
    3, 3, 8
)


def _hats(points: Floats) -> Floats:
    return simplex_shapes(points)[0][:, :, None]


def _whitney(hats: Floats, tails: list[int], heads: list[int], sign: int = -1) -> Floats:
    """Whitney's edge functions, or with the sign +1 the gradients of the edges' bubbles."""
    return hats[:, tails] * _HAT_GRADIENTS[heads] + sign * hats[:, heads] * _HAT_GRADIENTS[tails]


def _face_function(hats: Floats, *corners: list[int]) -> Floats:
    i, j, k = (_HAT_GRADIENTS[corner] for corner in corners)
    normals = np.cross(j, k), np.cross(k, i), np.cross(i, j)
    return 2 * np.sum(
        [hats[:, corner] * normal for corner, normal in zip(corners, normals, strict=True)], axis=0
    )


def _curl_of_bubble(hats: Floats, own: list[int], tails: list[int], heads: list[int]) -> Floats:
    turn = 2 * np.cross(_HAT_GRADIENTS[tails], _HAT_GRADIENTS[heads])
    return np.cross(_HAT_GRADIENTS[own], _whitney(hats, tails, heads)) + hats[:, own] * turn


class QuadraticSplitPolyhedra(ConedPolyhedra, MacroPolyhedra):
    """Second-order functions on the tetrahedra, with all but the cell's own DOFs fixed by least energy.

    The group's `marks` flag the mesh's edges that are tied diagonals, or are empty for none.
    """

    REFERENCE = np.eye(4)[:, 1:]

    @staticmethod
    def shape_functions(sobolev: SobolevSpace, points: Floats) -> Floats:
        hats = _hats(points)
        bubbles = (_NEXT, _LAST, _APEX), (_LAST, _APEX, _NEXT)
        if sobolev is SobolevSpace.H1:
            parts = [
                hats[:, _NEXT] * hats[:, _LAST],
                hats[:, _APEX] * hats[:, _CORNERS],
                hats[:, [*_CORNERS, 3]],
            ]
        elif sobolev is SobolevSpace.HCURL:
            parts = [_whitney(hats, _NEXT, _LAST, 1), _whitney(hats, _APEX, _CORNERS, 1)]
            parts += [_whitney(hats, _APEX, _CORNERS), _whitney(hats, _NEXT, _LAST)]
            parts += [hats[:, own] * _whitney(hats, tails, heads) for own, tails, heads in bubbles]
        else:
            parts = [
                _face_function(hats, _APEX, _NEXT, _LAST),
                _face_function(hats, _CORNERS, _NEXT, _LAST)[:, :1],
            ]
            parts += [_curl_of_bubble(hats, *corners) for corners in bubbles]
        return np.concatenate(parts, axis=1)

    @staticmethod
    def shape_gradients(points: Floats) -> Floats:
        hats, linear = _hats(points), np.tile(_HAT_GRADIENTS[[*_CORNERS, 3]], (len(points), 1, 1))
        return np.concatenate(
            [_whitney(hats, _NEXT, _LAST, 1), _whitney(hats, _APEX, _CORNERS, 1), linear], axis=1
        )

    def subcells(self) -> tuple[Floats, Ints]:
        nodes, tetrahedra, _ = self.tetrahedra
        return nodes, np.ascontiguousarray(tetrahedra[:, :, [1, 3, 2, 0]])

    @cached_property
    def _most(self) -> tuple[int, int]:
        """The most tetrahedra of a cell, and the most sides of a face."""
        sides = np.diff(self.loops.offsets)
        return 2 * self.n_edges - 2 * int((sides == 3).sum(axis=1).min()), int(sides.max())

    def row_count(self, sobolev: SobolevSpace) -> int:
        tets = self._most[0]
        links, nodes = 3 * tets // 2, tets // 2 + 2  # by Euler's formula
        return (2 * links + 3 * nodes + 1, 4 * links + 2 * nodes, 3 * links + tets)[sobolev]

    def _flux_scratch(self) -> FluxWork:
        tets, n = self._most[0], packs(self.n_faces)
        links, nodes = 3 * tets // 2, tets // 2 + 2
        relaxation = Relaxation(
            np.empty((links, 3)), np.empty((tets, 3, 2, 3)), lanes(2 * links, n), lanes(nodes, n)
        )
        by_link = lanes(4 * links, 1)
        bubbles = (
            by_link[:links],
            by_link[2 * links :],
            by_link[links : 2 * links],
            lanes(nodes, 1),
            lanes(12 * tets),
        )
        return FluxWork(
            _TRACELESS, self.fields_scratch(n), *bubbles, lanes(LANES), lanes(LANES, n), relaxation
        )

    def _circulations(self, sobolev: SobolevSpace) -> Circulations:
        (tets, sides), amounts = self._most, lanes(LANES, packs(self.n_dofs(sobolev)))
        bubbles, duals = lanes(tets // 2 + 3, 1), lanes(4 * tets + 4, 1)
        work = CirculationWork(
            fan_scratch(sides), np.empty((sides, 3)), bubbles, duals, lanes(LANES), amounts
        )
        return Circulations(sobolev is SobolevSpace.H1, self.tied_edges(), work)

    def _sweep(
        self, sobolev: SobolevSpace, kept: int, products: tuple[Products, Products], loads: Loads
    ) -> Macro:
        """Do the jobs, and return the element of all the cells if `kept` is their number, or else of one."""
        tets, derivatives = self._most[0], self.space_of_derivatives(sobolev)
        nodes = np.zeros((kept, self.n_vertices + self.n_faces + 1, 3))
        geometry = nodes, np.empty((kept, tets, 4), np.int64), np.empty(kept, np.int64)

        def room(space: SobolevSpace) -> Macro:
            shape = kept, tets, 18 if space is SobolevSpace.HCURL else 10
            coefficients = lanes(kept, self.row_count(space), packs(self.n_dofs(space)))
            return Macro(*geometry, np.empty(shape, np.int64), np.empty(shape), coefficients)

        own = room(sobolev)
        macros = own, own if derivatives is sobolev else room(derivatives)
        circulations = None if sobolev is SobolevSpace.HDIV else self._circulations(sobolev)
        scratch = self.surface_scratch(), self.whitney_scratch(), self._flux_scratch()
        sweep_cells(self.loops, self.split, *scratch, circulations, macros, products, loads)
        return own

    def new_macro(self, sobolev: SobolevSpace) -> Macro:
        return self._sweep(sobolev, len(self.cells), (NO_PRODUCTS, NO_PRODUCTS), NO_LOADS)

    def add_matrices(self, sobolev: SobolevSpace, values: Products, derivatives: Products) -> None:
        self._sweep(sobolev, 1, (values, derivatives), NO_LOADS)

    def fill_loads(self, sobolev: SobolevSpace, job: Loads) -> None:
        self._sweep(sobolev, 1, (NO_PRODUCTS, NO_PRODUCTS), job)

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        return self.n_dofs(sobolev) ** 2

    def tied_edges(self) -> Flags:
        if not len(self.group.marks):
            return super().tied_edges()
        places = self.arrays.cell_edge_offsets[self.cells, None] + np.arange(self.n_edges)
        return self.group.marks[self.arrays.cell_edges[places]]
