"""Closed forms: simplices, parallelograms and parallelepipeds as images of a reference cell."""

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, TypeVar

import numpy as np

from fastpoly._elements.base import NO_TERM, CellPoints, LowestOrderBatch, RuleName, is_symmetric
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.affine import (
    CONTRAVARIANT,
    COVARIANT,
    DENSITY,
    VALUE,
    Table,
    fill_affine_matrices,
    push_forward,
)
from fastpoly_kernels._elements.affine_fields import (
    fill_affine_fields,
    fill_affine_loads,
    place_affine_rule,
    shift_points,
)
from fastpoly_kernels._elements.affine_products import fill_affine_products
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import box_corners, box_rule, simplex_rule, simplex_shapes
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, REFERENCES, TETRA
from fastpoly_kernels._numba.jit import Floats, Ints
from fastpoly_kernels._numba.lanes import LANES

_MAPPINGS = {
    SobolevSpace.H1: VALUE,
    SobolevSpace.HCURL: COVARIANT,
    SobolevSpace.HDIV: CONTRAVARIANT,
    SobolevSpace.L2: VALUE,
}
_DEGREES = {"matrix": 2, "load": 5}
_MEMORY: dict[Hashable, Any] = {}

Result = TypeVar("Result")
#: A space, and whether its derivatives are meant.
Functions = tuple[SobolevSpace, bool]


def _sparse(mappings: tuple[int, int], targets: Ints, rows: Floats) -> Table:
    kept = np.abs(rows) >= 1e-14
    offsets = np.concatenate([[0], kept.sum(axis=1).cumsum()])
    targets, offsets, sources = (a.astype(np.int64) for a in (targets, offsets, kept.nonzero()[1]))
    return Table(mappings, targets, offsets, sources, rows[kept])


@functools.cache
def _edges(n_vertices: int, dim: int) -> Ints:
    if dim == 2:
        return np.array([(k, (k + 1) % n_vertices) for k in range(n_vertices)])
    return np.array(REFERENCES[TETRA if n_vertices == 4 else HEXAHEDRON].edges)


@functools.cache
def _faces(n_vertices: int, dim: int) -> Ints:
    if dim == 2:
        return _edges(n_vertices, dim)
    return np.array(REFERENCES[TETRA if n_vertices == 4 else HEXAHEDRON].faces)


@functools.cache
def _incidence(sobolev: SobolevSpace, n_vertices: int, dim: int) -> Floats:
    """The reference cell's gradient (edges, vertices) or curl (faces, edges)."""
    ends = np.eye(n_vertices)[_edges(n_vertices, dim)]
    if sobolev is SobolevSpace.H1:
        return ends[:, 1] - ends[:, 0]
    tails = np.eye(n_vertices)[_faces(n_vertices, dim)]
    steps = np.einsum("fki,fkj->fij", tails, np.roll(tails, -1, axis=1))
    return np.einsum("fij,ei,ej->fe", steps - steps.transpose(0, 2, 1), ends[:, 0], ends[:, 1])


class Affine(LowestOrderBatch):
    """Cells whose functions are a reference cell's, mapped."""

    #: The vertices at the ends of the reference axes.
    AXES: ClassVar[tuple[int, int, int]]

    @classmethod
    def rule_for(cls, purpose: RuleName, dim: int) -> RuleName:
        return "matrix" if purpose in ("norm", "quick load") else super().rule_for(purpose, dim)

    def reference_corners(self) -> Floats:
        raise NotImplementedError

    def reference_functions(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        """(q, n, c) at (q, dim) points of the reference cell."""
        raise NotImplementedError

    def reference_sample(self, rule: Rule) -> tuple[Floats, Floats]:
        return rule.shapes @ self.reference_corners(), rule.weights

    def subcells(self) -> tuple[Floats, Ints]:
        return self.corners, np.arange(self.n_vertices, dtype=np.int64)[None, None]

    def _reference_derivatives(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        if sobolev.derivative(self.dim) is SobolevSpace.L2:
            return np.full(
                (len(points), self.n_faces, 1), 1 / self.reference_sample(self.reference_rule(1))[1].sum()
            )
        incidence = _incidence(sobolev, self.n_vertices, self.dim)
        return incidence.T @ self.reference_functions(sobolev.derivative(self.dim), points)

    def _reference_points(self, where: CellPoints) -> Floats:
        if where.rule is not None:
            return self.reference_sample(where.rule)[0][None]
        return where.points @ np.linalg.inv(self.corners[:, self.AXES[: self.dim]])

    def _push(self, reference: Floats, leading: tuple[int, ...], sobolev: SobolevSpace) -> Floats:
        reference = np.ascontiguousarray(reference).reshape(*leading, *reference.shape[1:])
        out = np.empty((len(self.cells), *reference.shape[1:]))
        push_forward(
            reference, self.corners, self.AXES[: self.dim], _MAPPINGS[sobolev], np.empty((2, 3, 3)), out
        )
        return out

    def functions(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        points = self._reference_points(where)
        return self._push(
            self.reference_functions(sobolev, points.reshape(-1, self.dim)), points.shape[:2], sobolev
        )

    def vector_derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        points = self._reference_points(where)
        reference = self._reference_derivatives(sobolev, points.reshape(-1, self.dim))
        return self._push(reference, points.shape[:2], sobolev.derivative(self.dim))

    @property
    def _geometry(self) -> tuple[Floats, Ints, Ints, Ints, tuple[int, ...]]:
        """The first arguments of the kernels."""
        arrays = self.arrays
        return (
            arrays.points,
            arrays.cell_vertex_offsets,
            arrays.cell_vertices,
            self.cells,
            self.AXES[: self.dim],
        )

    def _remember(self, build: Callable[..., Result], *arguments: Hashable) -> Result:
        """Call a method once for each kind of reference cell."""
        key = (type(self), self.dim, build.__name__, *arguments)
        return _MEMORY[key] if key in _MEMORY else _MEMORY.setdefault(key, build(*arguments))

    def _name_of(self, where: CellPoints) -> str | None:
        return next((name for name in _DEGREES if where.rule is self.reference_rule(name)), None)

    def _reference_values(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        if sobolev is SobolevSpace.L2:
            return np.ones((len(points), 1, 1))
        return self.reference_functions(sobolev, points)

    def place(self, rule: Rule) -> tuple[Floats, Floats]:
        sample = self.reference_sample(rule)
        shape = len(self.cells), len(sample[1])
        points, weights = np.empty((*shape, self.dim)), np.empty(shape)
        place_affine_rule(*self._geometry, sample, points, weights)
        return points, weights

    def absolute(self, points: Floats) -> Floats:
        out = np.empty(points.shape)
        shift_points(*self._geometry, np.ascontiguousarray(points), out)
        return out

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Floats) -> Floats:
        if (name := self._name_of(where)) is None:
            return super().loads(sobolev, where, source)
        table, n = self._remember(self._load_table, sobolev, name), self.n_dofs(sobolev)
        out = np.empty((len(self.cells), n))
        fill_affine_loads(*self._geometry, table, source, lanes(18 + source[0].size + n), out)
        return out

    def _load_table(self, sobolev: SobolevSpace, name: str) -> Table:
        points, weights = self.reference_sample(self.reference_rule(name))
        rows = (weights[:, None, None] * self._reference_values(sobolev, points)).swapaxes(0, 1)
        targets = np.arange(len(rows)).repeat(2).reshape(-1, 2)
        return _sparse((VALUE, _MAPPINGS[sobolev]), targets, rows.reshape(len(rows), -1))

    def matrices(self, sobolev: SobolevSpace, stiffness: Floats, mass: Floats, symmetric: bool) -> Floats:
        return self._matrices(sobolev, stiffness[:, None], mass[:, None], self.cells, symmetric)

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Floats, mass: Floats) -> Floats:
        if where.rule is not self.reference_rule("matrix"):
            return super().integrate(sobolev, where, stiffness, mass)
        a, b = (c if len(c) else NO_TERM[:, None] for c in (stiffness, mass))
        symmetric = is_symmetric(a, self.dim) and is_symmetric(b, self.dim)
        return self._matrices(sobolev, a, b, np.arange(len(self.cells), dtype=self.cells.dtype), symmetric)

    def _matrices(
        self, sobolev: SobolevSpace, stiffness: Floats, mass: Floats, owners: Ints, symmetric: bool
    ) -> Floats:
        """(packs, n, n, LANES), for coefficients as `fill_affine_matrices` takes them."""
        counts = [c.shape[1] if len(c) else 0 for c in (stiffness, mass)]
        table, n = self._remember(self._matrix_table, sobolev, *counts, symmetric), self.n_dofs(sobolev)
        out, work = lanes(packs(len(self.cells)), n * n), lanes(4 + stiffness.shape[1] + mass.shape[1], 9)
        fill_affine_matrices(*self._geometry, table, (stiffness, mass), owners, work, out)
        return out.reshape(-1, n, n, LANES)

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        return self.n_dofs(sobolev) ** 2

    def _matrix_table(self, sobolev: SobolevSpace, of_stiffness: int, of_mass: int, symmetric: bool) -> Table:
        """Each term's coefficient has no value in a cell, one, or one at each point of the rule."""
        points, weights = self.reference_sample(self.reference_rule("matrix"))
        n, top = self.n_dofs(sobolev), sobolev.derivative(self.dim) is SobolevSpace.L2
        integrals = np.zeros((n, n, max(of_stiffness, 1) + of_mass, 3, 3))
        terms = {}
        if of_stiffness and sobolev is not SobolevSpace.L2:
            terms[0, of_stiffness] = self._reference_derivatives(sobolev, points)
        if of_mass:
            terms[max(of_stiffness, 1), of_mass] = self._reference_values(sobolev, points)
        for (first, count), values in terms.items():
            c, shares = values.shape[2], weights[None] if count == 1 else np.diag(weights)
            integrals[:, :, first : first + count, :c, :c] = np.einsum(
                "pq,qia,qjb->ijpab", shares, values, values
            )
        if symmetric:
            integrals = np.tril(integrals) + np.triu(integrals, 1).swapaxes(3, 4)
        pairs = np.array(
            [(i, j) for i, j in itertools.product(range(n), repeat=2) if j <= i or not symmetric]
        )
        return _sparse(
            (DENSITY if top else _MAPPINGS[sobolev.derivative(self.dim)], _MAPPINGS[sobolev]),
            pairs @ np.array([[n, 1], [1, n]] if symmetric else [[n, n], [1, 1]]),
            integrals[pairs[:, 0], pairs[:, 1]].reshape(len(pairs), -1),
        )

    def products(self, test: Functions, coefficient: Floats, trial: Functions, rule: RuleName) -> Floats:
        """The (packs, rows, columns, LANES) integrals of test · (coefficient trial).

        coefficient: (m or 1, the rule's points or 1, test components, trial components).
        """
        table = self._remember(self._product_table, test, trial, rule, coefficient.shape[1] > 1)
        rows, columns = self.n_dofs(test[0]), self.n_dofs(trial[0])
        out, work = (
            lanes(packs(len(self.cells)), rows * columns),
            (lanes(3, 3, 3), lanes(*coefficient.shape[1:])),
        )
        fill_affine_products(*self._geometry, table, coefficient, *work, out)
        return out.reshape(-1, rows, columns, LANES)

    def _product_table(self, test: Functions, trial: Functions, rule: RuleName, varies: bool) -> Table:
        points, weights = self.reference_sample(self.reference_rule(rule))

        def reference(sobolev: SobolevSpace, is_derivative: bool) -> tuple[int, Floats]:
            if not is_derivative:
                return _MAPPINGS[sobolev], self._reference_values(sobolev, points)
            following = sobolev.derivative(self.dim)
            mapping = DENSITY if following is SobolevSpace.L2 else _MAPPINGS[following]
            return mapping, self._reference_derivatives(sobolev, points)

        (first, tests), (second, trials) = reference(*test), reference(*trial)
        rows = np.einsum(f"q,qia,qjb->ij{'q' * varies}ab", weights, tests, trials)
        targets = np.arange(tests.shape[1] * trials.shape[1]).repeat(2).reshape(-1, 2)
        return _sparse((first, second), targets, rows.reshape(len(targets), -1))


class Multilinear(Affine):
    """Affine cells whose functions are polynomials, of degree one along each reference axis."""

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Floats) -> Floats:
        table = self._remember(self._expansions, sobolev)
        (m, r, n), width = dofs.shape, table.shape[1]
        expansions = (dofs.reshape(-1, n) @ table.reshape(n, -1)).reshape(m, r, width, -1)
        out, points = np.empty((m, where.points.shape[1], r, width)), np.ascontiguousarray(where.points)
        fill_affine_fields(*self._geometry, _MAPPINGS[sobolev], expansions, points, out)
        return out

    def field_means(self, sobolev: SobolevSpace, dofs: Floats) -> Floats:
        return self.field(sobolev, self.quadrature(1), dofs)[:, 0]

    def _expansions(self, sobolev: SobolevSpace) -> Floats:
        """(n, c, terms) the reference functions, as `fill_affine_fields` takes them."""
        corners = self.reference_corners()
        x, y, z = np.pad(corners, [(0, 0), (0, 3 - self.dim)]).T
        terms = np.column_stack([x**0, x, y, z, x * y, x * z, y * z, x * y * z])
        terms = terms if terms[:, 4].any() else terms[:, :4]
        # The inverse holds whole numbers.
        return np.einsum(
            "tv,vnc->nct", np.rint(np.linalg.pinv(terms)), self._reference_values(sobolev, corners)
        ).copy()


class Simplices(Multilinear):
    """Whitney's forms."""

    AXES = (1, 2, 3)

    def reference_rule(self, name: RuleName) -> Rule:
        return simplex_rule(self.dim, _DEGREES[name] if isinstance(name, str) else name)

    def reference_corners(self) -> Floats:
        return np.eye(self.dim + 1)[:, 1:]

    def reference_functions(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        coordinates, slopes = simplex_shapes(points)
        values, gradients = coordinates[:, :, None], slopes[0].T
        if sobolev is SobolevSpace.H1:
            return values
        if sobolev is SobolevSpace.HCURL:
            tail, head = _edges(self.dim + 1, self.dim).T
            return values[:, tail] * gradients[head] - values[:, head] * gradients[tail]
        corners = self.reference_corners()
        opposite = corners.sum(axis=0) - corners[_faces(self.dim + 1, self.dim)].sum(axis=1)
        return (self.dim - 1) * (points[:, None] - opposite)


class Boxes(Multilinear):
    """The tensor-product elements of Raviart, Thomas and Nédélec, which Wachspress coordinates give."""

    AXES = (1, 3, 4)
    mixes_components = False

    def reference_rule(self, name: RuleName) -> Rule:
        return box_rule(*[_DEGREES[name] if isinstance(name, str) else name] * self.dim)

    def reference_corners(self) -> Floats:
        return box_corners(self.dim)

    def reference_functions(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        corners = self.reference_corners()
        values = np.ones((len(corners), len(points)))
        for x, sides in zip(points.T, corners.T.astype(int), strict=True):
            values *= np.stack([1 - x, x])[sides]
        values = np.ascontiguousarray(values.T)
        if sobolev is SobolevSpace.H1:
            return values[:, :, None]
        if sobolev is SobolevSpace.HCURL:
            members = _edges(len(corners), self.dim)
            directions = corners[members[:, 1]] - corners[members[:, 0]]
        else:
            members = _faces(len(corners), self.dim)
            directions = 2 * corners[members].mean(axis=1) - 1
        return values[:, members].sum(axis=2)[:, :, None] * directions
