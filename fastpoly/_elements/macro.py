"""Polyhedra whose functions are combinations of polynomial shape functions on each subcell.

In the shapes of arrays, m counts cells, q points, k a subcell's shape functions, n a cell's DOFs and c
components. In H1 and H(curl) vectors map covariantly, and in H(div) by Piola's contravariant map.
"""

import functools
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.base import CellPoints
from fastpoly._elements.macro_jobs import NO_PRODUCTS, loads_job, products_job
from fastpoly._elements.polyhedra import PiecewisePolyhedra
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.macro import Macro, add_curl_curls, fill_macro_values, find_subcells
from fastpoly_kernels._elements.macro_integrals import Loads, Products, add_macro_matrices, fill_macro_loads
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Flags, Floats, Ints
from fastpoly_kernels._numba.lanes import LANES


class MacroPolyhedra(PiecewisePolyhedra):
    """A family gives its reference shape functions and its `Macro`; matrices, loads and values follow."""

    #: The nodes of the reference subcell.
    REFERENCE: ClassVar[Floats]

    @staticmethod
    @abstractmethod
    def shape_functions(sobolev: SobolevSpace, points: Floats) -> Floats:
        """(q, k, c) at (q, 3) points of the reference subcell."""

    @staticmethod
    @abstractmethod
    def shape_gradients(points: Floats) -> Floats:
        """(q, k, 3) the gradients of the H1 shape functions."""

    @abstractmethod
    def new_macro(self, sobolev: SobolevSpace) -> Macro:
        """Build the functions of H1, H(curl) or H(div)."""

    @abstractmethod
    def originals(self) -> Ints:
        """(m, subcells) each subcell's own number; one that only pads the array has that of a real one."""

    def tied_edges(self) -> Flags:
        """(m, edges) which edges cut a twisted face in two and carry a bubble, as diagonals.py explains."""
        return np.zeros((len(self.cells), self.n_edges), bool)

    @cached_property
    def _macros(self) -> dict[SobolevSpace, Macro]:
        return {}

    def macro(self, sobolev: SobolevSpace) -> Macro:
        if sobolev not in self._macros:
            self._macros[sobolev] = self.new_macro(sobolev)
        return self._macros[sobolev]

    def row_count(self, sobolev: SobolevSpace) -> int:
        """The shape functions of a whole cell."""
        return self.macro(sobolev).coefficients.shape[1]

    def fill_loads(self, sobolev: SobolevSpace, job: Loads) -> None:
        fill_macro_loads(self.macro(sobolev), job)

    def add_matrices(self, sobolev: SobolevSpace, values: Products, derivatives: Products) -> None:
        """Do a job on the functions, and one on H1's gradients or, for H(curl), on the H(div) basis."""
        for space, job in ((sobolev, values), (self.space_of_derivatives(sobolev), derivatives)):
            if len(job.out):
                add_macro_matrices(self.macro(space), job)

    @staticmethod
    def space_of_derivatives(sobolev: SobolevSpace) -> SobolevSpace:
        return SobolevSpace.HDIV if sobolev is SobolevSpace.HCURL else sobolev

    def _shapes(self, sobolev: SobolevSpace | None, rule: Rule) -> Floats:
        return _tabulated(type(self), sobolev, (rule.shapes @ self.REFERENCE).tobytes())

    def vector_derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        if sobolev is SobolevSpace.H1:  # which saves building the H(curl) and H(div) bases
            return self._evaluate(sobolev, where, None, gradients=True)
        return super().vector_derivatives(sobolev, where)

    def _evaluate(
        self, sobolev: SobolevSpace, where: CellPoints, dofs: Floats | None, gradients: bool = False
    ) -> Floats:
        if where.rule is not None:
            macro, owners = self.macro(sobolev), np.arange(len(self.cells))
            homes, shapes = (
                np.repeat(self.originals(), where.per_subcell, axis=1),
                self._shapes(None if gradients else sobolev, where.rule),
            )
        else:
            cells, owners = np.unique(self.cells, return_inverse=True)
            macro = type(self)(self.group, cells).macro(sobolev)
            homes, reference = np.empty(where.points.shape[:2], np.int64), np.zeros(where.points.shape)
            find_subcells(macro.nodes, macro.subcells, macro.counts, owners, where.points, homes, reference)
            at = reference.reshape(-1, 3)
            shapes = self.shape_gradients(at) if gradients else self.shape_functions(sobolev, at)
        n, coefficients = self.n_dofs(sobolev), macro.coefficients.reshape(*macro.coefficients.shape[:2], -1)
        if dofs is not None:
            n, coefficients = dofs.shape[1], coefficients[:, :, :n] @ dofs.swapaxes(1, 2)
        out, local = np.empty((*homes.shape, n, shapes.shape[2])), np.empty((n, shapes.shape[1]))
        shapes = np.ascontiguousarray(shapes.swapaxes(1, 2))
        covariant = gradients or sobolev is SobolevSpace.HCURL
        fill_macro_values(macro, coefficients, owners, homes, shapes, covariant, local, out)
        return out

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Floats) -> Floats:
        if sobolev is SobolevSpace.L2 or where.rule is None:
            return super().loads(sobolev, where, source)
        return self._loads(sobolev, where.rule, source[None])[0]

    def _loads(self, sobolev: SobolevSpace, rule: Rule, sources: Floats) -> Floats:
        """(r, m, n) for sources (r, m or 1, q, c)."""
        n, shapes = self.n_dofs(sobolev), self._shapes(sobolev, rule)
        out = lanes(len(sources), len(self.cells), packs(n))
        self.fill_loads(sobolev, loads_job(sobolev, shapes, rule, sources, self.row_count(sobolev), out))
        return np.ascontiguousarray(out.reshape(*out.shape[:2], -1)[..., :n])

    def means(self, sobolev: SobolevSpace) -> Floats:
        if sobolev is SobolevSpace.L2:
            return super().means(sobolev)
        units = np.eye(3 if sobolev.is_vector else 1)[:, None, None].repeat(self.point_count("load"), axis=2)
        integrals = self._loads(sobolev, self.reference_rule("load"), units)
        return np.ascontiguousarray(integrals.transpose(1, 2, 0)) / self.volumes[:, None, None]

    def _add_products(
        self, sobolev: SobolevSpace, shapes: Floats, rule: Rule, coefficient: Floats, out: Floats
    ) -> Floats:
        """Add ∫ c u·v to `out`, for the functions or the gradients whose reference values are `shapes`."""
        self.add_matrices(sobolev, products_job(sobolev, shapes, rule, coefficient, out), NO_PRODUCTS)
        return out

    def _matrices(self, sobolev: SobolevSpace, rule: Rule, stiffness: Floats, mass: Floats) -> Floats:
        """As `integrate`, but in H(div) `stiffness` must be constant in each cell."""
        m, n = len(self.cells), self.n_dofs(sobolev)
        out, derivatives = np.zeros((m, n, n)), NO_PRODUCTS
        if len(stiffness) and sobolev is SobolevSpace.H1:
            derivatives = products_job(sobolev, self._shapes(None, rule), rule, stiffness, out)
        elif len(stiffness) and sobolev is SobolevSpace.HCURL:
            # Curls go by way of the faces, which keeps gradients in the null space to round-off.
            fluxes, by_face = SobolevSpace.HDIV, np.zeros((m, self.n_faces, self.n_faces))
            derivatives = products_job(fluxes, self._shapes(fluxes, rule), rule, stiffness, by_face)
        if len(mass) or len(derivatives.out):
            values = products_job(sobolev, self._shapes(sobolev, rule), rule, mass, out)
            self.add_matrices(sobolev, values, derivatives)
        if len(stiffness) and sobolev is SobolevSpace.HCURL:
            add_curl_curls(self.loops.edge_faces, derivatives.out, out)
        elif len(stiffness) and sobolev is SobolevSpace.HDIV:
            out += stiffness / self.volumes[:, None, None]
        return out

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Floats, mass: Floats) -> Floats:
        if sobolev is SobolevSpace.L2 or where.rule is None or where.weights is None:
            return super().integrate(sobolev, where, stiffness, mass)
        if sobolev is SobolevSpace.HDIV and len(stiffness) and stiffness.shape[1] > 1:
            stiffness = where.weights[:, None] @ stiffness / self.volumes[:, None, None]
        return self._matrices(sobolev, where.rule, stiffness, mass)

    def matrices(self, sobolev: SobolevSpace, stiffness: Floats, mass: Floats, symmetric: bool) -> Floats:
        if sobolev is SobolevSpace.L2:
            return super().matrices(sobolev, stiffness, mass, symmetric)
        own = (
            np.ascontiguousarray(c[self.cells if len(c) > 1 else slice(None), None])
            for c in (stiffness, mass)
        )
        return self._matrices(sobolev, self.reference_rule("matrix"), *own)

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        return 7 * self.subcell_count() * max(self.n_dofs(sobolev), LANES)  # about the coefficients


@functools.cache
def _tabulated(family: type[MacroPolyhedra], sobolev: SobolevSpace | None, points: bytes) -> Floats:
    """A family's shape functions at the points of a rule, or with no space the gradients of H1's."""
    at = np.frombuffer(points).reshape(-1, 3)
    return np.array(
        family.shape_gradients(at) if sobolev is None else family.shape_functions(sobolev, at), order="C"
    )
