"""Polygons at second order. The same functions are the traces on a polyhedron's faces.

A function is the polynomial that fits its DOFs, plus the extension of least energy of what that leaves.
"""

import functools

import numpy as np

from fastpoly._arrays import Array
from fastpoly._core import cached_property
from fastpoly._elements.base import CellPoints, ElementBatch, RuleName
from fastpoly._elements.polygons import FanPolygons, TriangulatedPolygons, fan
from fastpoly._elements.second_order.cubics import cubic_bubbles, cubics_in_triangles, cubics_on_links
from fastpoly._elements.second_order.frames import determinants, own_coordinates, side_vectors, take_nodes
from fastpoly._elements.second_order.layout import local_derivative, second_order_layout
from fastpoly._elements.second_order.splits import (
    Energy,
    Hats,
    balance,
    fit_gradient,
    link_dofs,
    metrics,
    reference_points,
    signed_incidence,
    triangle_dofs,
)
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._numba.jit import Ints

_SIDES, _TRIANGLE = [(0, 1), (1, 2), (2, 0)], [(0, 1, 2)]


def shape_functions(sobolev: SobolevSpace, points: Array, is_cubic: bool = False) -> Array:
    """(q, k, c) of H1 or H(curl), at (q, 2) points of the reference triangle."""
    hats = Hats(points)
    shapes = hats.edge_functions(_SIDES, _TRIANGLE) if sobolev.is_vector else hats.scalars(_SIDES)
    if not is_cubic:
        return shapes
    cubics = cubic_bubbles(hats.values, hats.gradients, [(0, 1), (0, 2)], _TRIANGLE)[sobolev.is_vector]
    return np.concatenate([shapes, cubics], axis=1)


@functools.cache
def _gradient_energy() -> Energy:
    points = reference_points(2)
    bubbles = Hats(points).scalar_gradients(_SIDES)[:, [0, 3, 4, 5]]
    return Energy.of(bubbles, shape_functions(SobolevSpace.HCURL, points))


def polygon_gradient(n: int) -> Array:
    return local_derivative(np.roll(np.eye(n), 1, axis=1) - np.eye(n), n, (2 * n + 2, 2 * n))


class SplitPolygons:
    """The functions on m polygons of n sides, split about a hub or by diagonals.

    Args:
        flat: (m, nodes, 2) in own coordinates: the vertices, and then the hub if there is one.
        linear: The functions of the two moments, at the nodes.
        triangles: (m or 1, T, 3) counter-clockwise.
        is_cubic: Whether a fan fits cubics too. On a parallelogram that gives the serendipity element.
    """

    def __init__(self, flat: Array, linear: Array, triangles: Ints, n: int, is_cubic: bool = False) -> None:
        self.flat, self.linear, self.triangles, self.n, self.is_cubic = flat, linear, triangles, n, is_cubic
        self.has_hub = flat.shape[1] > n
        tails, heads = triangles, np.roll(triangles, -1, axis=2)
        if self.has_hub:
            inner = fan(n)[:, :, :2]
        else:
            is_diagonal = (heads > tails + 1) & (heads - tails < n - 1)
            inner = np.stack([tails[is_diagonal], heads[is_diagonal]], axis=1).reshape(len(flat), n - 3, 2)
        self.links = np.concatenate([np.repeat(fan(n)[:, :, 1:], len(inner), axis=0), inner], axis=1)
        cells, (starts, ends) = np.arange(len(inner))[:, None], np.moveaxis(self.links, 2, 0)
        table = np.zeros((len(inner), n + 1, n + 1), np.int64)
        table[cells, starts, ends] = np.arange(starts.shape[1]) + 1
        found = (table - table.swapaxes(1, 2))[cells[:, None], tails, heads]
        self.sides, self.directions = np.abs(found) - 1, np.sign(found).astype(float)
        self.areas = determinants(side_vectors(flat, triangles)) / 2

    def _rows(self) -> tuple[Ints, Array]:
        count, (m, tiles, _) = self.links.shape[1], self.sides.shape
        own = np.broadcast_to(2 * count + np.arange(2 * tiles).reshape(tiles, 2), (m, tiles, 2))
        rows = np.concatenate([self.sides, count + self.sides, own], axis=2)
        return rows, np.concatenate([self.directions, np.ones((m, tiles, 5))], axis=2)

    @cached_property
    def edge_coefficients(self) -> Array:
        """(m, rows, 2 n + 2). The rows are the links' circulations, their bubbles, and triangles' pairs.

        Then come any cubic bubbles: those of the spokes, and those of the triangles.
        """
        flat, n, m, count = self.flat, self.n, len(self.flat), self.links.shape[1]
        curls = local_derivative(np.ones((1, n)), 2, (3, 2 * n + 2))
        densities = np.concatenate([np.ones((*flat.shape[:2], 1)), self.linear], axis=2)
        densities /= self.areas.sum(axis=1)[:, None, None]
        _, in_triangles = triangle_dofs(
            2 * self.areas[:, :, None, None] * take_nodes(densities, self.triangles)
        )
        rotations = (flat[:, :, ::-1] * [-1, 1])[..., None] * (densities / [2, 3, 3])[:, :, None]
        on_sides = np.eye(2 * n, 2 * n + 2).reshape(2, n, -1)
        polynomial = link_dofs(flat, self.links, rotations) @ curls
        gradient, cubics = fit_gradient(flat, self.links, on_sides - polynomial[:, :, :n], self.is_cubic)
        polynomial += gradient

        # What is left has no curl.
        rest = np.zeros((m, 2 * count + in_triangles.shape[1], 2 * n + 2))
        rest[:, :n], rest[:, count : count + n] = np.moveaxis(on_sides - polynomial[:, :, :n], 1, 0)
        outflows = signed_incidence(self.sides, self.directions, count)
        rest[:, n:count] = -balance(outflows[:, :, n:], outflows[:, :, :n] @ rest[:, :n])
        size = count - n + self.has_hub
        hub = np.full((*self.sides.shape[:2], 1), count - n)
        bubbles = np.concatenate([hub, np.where(self.sides < n, size, self.sides - n)], axis=2)
        metric = metrics(side_vectors(flat, self.triangles), covariant=True)
        amounts = _gradient_energy().nearest(metric, rest, *self._rows(), bubbles, size)
        rest[:, count + n : 2 * count] -= amounts[:, : count - n]
        if self.has_hub:
            rest[:, n:count] += amounts[:, -1:]

        rest[:, : 2 * count] += polynomial.reshape(m, 2 * count, -1)
        rest[:, :n], rest[:, count : count + n], rest[:, 2 * count :] = *on_sides, in_triangles @ curls
        if not self.is_cubic:
            return rest
        corners = take_nodes(flat, self.triangles)
        higher = cubics_on_links(corners[:, :, 0], corners[:, :, 1])[:, 2], cubics_in_triangles(corners)
        return np.concatenate([rest, *(each @ cubics for each in higher)], axis=1)

    def by_triangle(self, sobolev: SobolevSpace) -> Array:
        """(m, T, k, functions) the coefficients of `shape_functions`, in H1 or H(curl)."""
        n, count = self.n, self.links.shape[1]
        if sobolev.is_vector:
            rows, signs = self._rows()
            own = take_nodes(self.edge_coefficients, rows) * signs[..., None]
            return self._with_cubics(own, self.edge_coefficients)
        gradients = self.edge_coefficients @ polygon_gradient(n)
        at_nodes = np.tile(np.eye(self.flat.shape[1], 2 * n), (len(gradients), 1, 1))
        if self.has_hub:
            at_nodes[:, n] = at_nodes[:, 0] - gradients[:, n]
        parts = take_nodes(at_nodes, self.triangles), take_nodes(gradients, count + self.sides)
        return self._with_cubics(np.concatenate(parts, axis=2), gradients)

    @cached_property
    def vectors(self) -> Array:
        """`by_triangle` in H(curl), which gradients and fluxes both need."""
        return self.by_triangle(SobolevSpace.HCURL)

    def _with_cubics(self, by_triangle: Array, by_row: Array) -> Array:
        if not self.is_cubic:
            return by_triangle
        spokes, bubbles = by_row[:, -2 * self.n : -self.n, None], by_row[:, -self.n :, None]
        return np.concatenate([by_triangle, spokes, np.roll(spokes, -1, axis=1), bubbles], axis=2)


def on_triangles(shapes: Array, coefficients: Array, duals: Array | None) -> Array:
    """(m, T q, n, c) from shapes (q, k, 1 or 2) and coefficients (m, T, k, n).

    duals: (m, T, 2, c) the gradients of the reference coordinates, for vectors.
    """
    (m, tiles, k, n), q = coefficients.shape, len(shapes)
    if duals is None:
        return (shapes[:, :, 0] @ coefficients).reshape(m, tiles * q, n, 1)
    if n == 1:
        sums = coefficients[..., 0] @ shapes.swapaxes(0, 1).reshape(k, -1)
        return (sums.reshape(m, tiles, q, 2) @ duals).reshape(m, tiles * q, 1, -1)
    mapped = shapes.reshape(q * k, 2) @ duals
    if duals.shape[3] == 2:  # as complex numbers, plane vectors take one product a triangle, not one a point
        return (mapped.view(complex).reshape(m, tiles, q, k) @ coefficients).view(float).reshape(m, -1, n, 2)
    mapped = mapped.reshape(m, tiles, q, k, -1)
    return (coefficients.swapaxes(2, 3)[:, :, None] @ mapped).reshape(m, tiles * q, n, -1)


def _inverted(frames: Array) -> Array:
    """The inverses of 2 x 2 matrices, for which LAPACK is slow."""
    return (
        frames[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]] / determinants(frames)[..., None, None]
    )


def _duals(sobolev: SobolevSpace, inverses: Array) -> Array:
    """The images of the reference axes. H(div) is H(curl) turned by a right angle."""
    duals = inverses.swapaxes(2, 3)
    return duals[..., ::-1] * [1, -1] if sobolev is SobolevSpace.HDIV else duals


def at_points(
    sobolev: SobolevSpace, nodes: Array, triangles: Ints, coefficients: Array, points: Array, is_cubic: bool
) -> Array:
    """(m, q, n, c) at any points (m, q, 2), from coefficients (m, T, k, n)."""
    inverses = _inverted(side_vectors(nodes, triangles))
    places = (points[:, None] - take_nodes(nodes, triangles[:, :, :1])) @ inverses
    homes = np.minimum(places.min(axis=3), 1 - places.sum(axis=3)).argmax(axis=1)
    places = np.take_along_axis(places, homes[:, None, :, None], axis=1).reshape(-1, 2)
    shapes = shape_functions(sobolev, places, is_cubic).reshape(*homes.shape, coefficients.shape[2], -1)
    if sobolev.is_vector:
        shapes = shapes @ take_nodes(_duals(sobolev, inverses), homes)
    return take_nodes(coefficients, homes).swapaxes(2, 3) @ shapes


class SecondOrderPolygons(ElementBatch):
    """Polygons with a kernel, on the fan about its point."""

    order = 2
    #: The first-order family whose triangles these are.
    SPLIT: type[FanPolygons] = FanPolygons
    IS_CUBIC = False

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return second_order_layout(sobolev, dim)

    def reference_rule(self, name: RuleName) -> Rule:
        return simplex_rule(2, 5 if isinstance(name, str) else name)

    @cached_property
    def _first_order(self) -> FanPolygons:
        return self.SPLIT(self.group, self.cells)

    def subcell_count(self) -> int:
        return self._first_order.subcell_count()

    def subcells(self) -> tuple[Array, Ints]:
        return self._first_order.subcells()

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        return own_coordinates(*self.subcells())

    @cached_property
    def _shapes(self) -> tuple[SplitPolygons, Ints]:
        """The distinct shapes, and each cell's. Cells of a grid share one, as do given points of one cell."""
        (nodes, triangles), (centroids, to_unit) = self.subcells(), self._frame
        flat = (nodes - centroids) @ to_unit
        splits = np.broadcast_to(triangles, (len(flat), *triangles.shape[1:]))
        keys = np.hstack([each.reshape(len(flat), -1) for each in (flat, splits)])
        _, first, owners = np.unique(
            keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True
        )
        flat, triangles = flat[first], triangles if len(triangles) == 1 else triangles[first]
        return SplitPolygons(flat, flat, triangles, self.n_vertices, self.IS_CUBIC), owners

    def _coefficients(self, sobolev: SobolevSpace) -> Array:
        shapes, owners = self._shapes
        return (shapes.vectors if sobolev.is_vector else shapes.by_triangle(sobolev))[owners]

    @cached_property
    def _inverses(self) -> Array:
        return _inverted(side_vectors(*self.subcells()))

    def _evaluate(self, sobolev: SobolevSpace, where: CellPoints, coefficients: Array) -> Array:
        if where.rule is None:
            return at_points(sobolev, *self.subcells(), coefficients, where.points, self.IS_CUBIC)
        duals = _duals(sobolev, self._inverses) if sobolev.is_vector else None
        return on_triangles(
            shape_functions(sobolev, where.rule.shapes[:, 1:], self.IS_CUBIC), coefficients, duals
        )

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        if sobolev is SobolevSpace.L2:
            return linear_functions(where.points, *self._frame)
        return self._evaluate(sobolev, where, self._coefficients(sobolev))

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Array) -> Array:
        if sobolev is SobolevSpace.L2:
            return super().field(sobolev, where, dofs)
        return self._evaluate(sobolev, where, self._coefficients(sobolev) @ dofs.swapaxes(1, 2)[:, None])

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        n = self.n_vertices
        if sobolev is SobolevSpace.H1:
            shapes, owners = self._shapes
            return self._evaluate(SobolevSpace.HCURL, where, (shapes.vectors @ polygon_gradient(n))[owners])
        return densities(self.values(SobolevSpace.L2, where), self.volumes, n, self.n_dofs(sobolev))

    def means(self, sobolev: SobolevSpace) -> Array:
        return self.means_by_rule(sobolev, 2 + self.IS_CUBIC)


class CubicPolygons(SecondOrderPolygons):
    """Thin polygons, whose fit takes cubics too."""

    IS_CUBIC = True


class SecondOrderTriangulatedPolygons(SecondOrderPolygons):
    """Polygons with an empty kernel, on a triangulation without new points."""

    SPLIT = TriangulatedPolygons


def linear_functions(points: Array, centroids: Array, to_unit: Array) -> Array:
    """The (m, q, 1 + dim, 1) basis of L2."""
    return np.concatenate([np.ones((*points.shape[:2], 1)), (points - centroids) @ to_unit], axis=2)[
        ..., None
    ]


def densities(linear: Array, volumes: Array, faces: int, n: int) -> Array:
    """The (m, q, n, 1) derivatives that lie in L2, from its basis."""
    matrix = local_derivative(np.ones((1, faces)), linear.shape[2] - 1, (linear.shape[2], n))
    return (linear[..., 0] / volumes[:, None, None] @ matrix)[..., None]
