"""Second-order functions on the simplices of a split, and the least-squares steps that extend traces into it.

A link's two DOFs multiply Whitney's function and the gradient of the link's bubble. A triangle (a, i, j) has
the functions λi W(a, j) and λj W(a, i) in H(curl), and their curls in H(div). Arrays of coefficients are
(cells, rows, functions).
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from fastpoly._arrays import Array
from fastpoly._elements.second_order.cubics import cubics_on_links
from fastpoly._elements.second_order.frames import determinants, take_nodes
from fastpoly_kernels._elements.rules import simplex_rule, simplex_shapes
from fastpoly_kernels._numba.jit import Ints

#: Keeps a least-energy problem regular on needles, whose soft modes rounding has lost.
_SHIFT = 1e-13
#: A fit leaves out the polynomials of higher degree that show less than about this on the boundary.
_DAMPING = 1e-3


class Hats:
    """The barycentric coordinates at some points of the reference simplex, and (q, k, c) shape functions."""

    def __init__(self, points: Array) -> None:
        values, slopes = simplex_shapes(points)
        self.values, self.gradients = values[:, :, None], slopes[0].T

    def scalars(self, links: Sequence[tuple[int, int]]) -> Array:
        """The coordinates, then the links' bubbles."""
        a, b = np.transpose(links)
        return np.concatenate([self.values, self.values[:, a] * self.values[:, b]], axis=1)

    def scalar_gradients(self, links: Sequence[tuple[int, int]]) -> Array:
        linear = np.broadcast_to(self.gradients, (len(self.values), *self.gradients.shape))
        return np.concatenate([linear, self.whitney(links, 1)], axis=1)

    def whitney(self, links: Sequence[tuple[int, int]], sign: int = -1) -> Array:
        """Whitney's edge functions, or with the sign +1 the gradients of the bubbles."""
        a, b = np.transpose(links)
        return self.values[:, a] * self.gradients[b] + sign * self.values[:, b] * self.gradients[a]

    def edge_functions(self, links: Sequence[tuple[int, int]], triangles: Sequence[Sequence[int]]) -> Array:
        own, across = _triangle_functions(triangles)
        parts = self.whitney(links), self.whitney(links, 1), self.values[:, own] * self.whitney(across)
        return np.concatenate(parts, axis=1)

    def triangle_curls(self, triangles: Sequence[Sequence[int]]) -> Array:
        own, across = _triangle_functions(triangles)
        turns = 2 * np.cross(*self.gradients[np.transpose(across)])
        return np.cross(self.gradients[own], self.whitney(across)) + self.values[:, own] * turns


def _triangle_functions(triangles: Sequence[Sequence[int]]) -> tuple[list[int], list[tuple[int, int]]]:
    return [k for _, i, j in triangles for k in (i, j)], [(a, k) for a, i, j in triangles for k in (j, i)]


def reference_points(dim: int) -> Array:
    """The points at which `Energy.of` takes functions."""
    return simplex_rule(dim, 5).shapes[:, 1:]


def link_dofs(nodes: Array, links: Ints, fields: Array) -> Array:
    """The (m, 2, links, p) DOFs of fields (m, nodes, dim, p) whose tangential parts are linear."""
    ends = take_nodes(nodes, links)
    halves = (ends[:, :, 1] - ends[:, :, 0])[:, :, None] / 2
    tails, heads = ((halves @ take_nodes(fields, links[:, :, end]))[:, :, 0] for end in range(2))
    return np.stack([tails + heads, tails - heads], axis=1)


def triangle_dofs(normal: Array) -> tuple[Array, Array]:
    """The fluxes (m, T, p) and the other DOFs (m, 2 T, p) of linear normal traces.

    normal: (m, T, 3, p) their values at the corners, times twice the triangle's area.
    """
    a, i, j = np.moveaxis(normal, 2, 0)
    return (a + i + j) / 6, np.stack([a - i, j - a], axis=2).reshape(len(a), -1, a.shape[2]) / 3


def quadratic_gradients(nodes: Array) -> Array:
    """(m, nodes, dim, p) the gradients of the monomials of degrees one and two."""
    dim = nodes.shape[2]
    pairs = list(itertools.combinations_with_replacement(range(dim), 2))
    out = np.zeros((*nodes.shape, dim + len(pairs)))
    out[..., :dim] = np.eye(dim)
    for column, (a, b) in enumerate(pairs, dim):
        out[..., a, column] += nodes[..., b]
        out[..., b, column] += nodes[..., a]
    return out


def least_squares(columns: Array, weights: Array, targets: Array, optional: int = 0) -> Array:
    """The (m, p, n) amounts of columns (m, r, p) that are nearest to targets (m, r, n). weights: (m, r).

    The last `optional` columns may depend on the others, and then get no amount.
    """
    weighted = (columns * weights[:, :, None]).swapaxes(1, 2)
    gram, last = weighted @ columns, np.arange(columns.shape[2] - optional, columns.shape[2])
    if not optional:
        return np.linalg.inv(gram) @ weighted @ targets
    shifts = np.zeros(gram.shape[:2])
    shifts[:, last] = _DAMPING * gram[:, last, last].mean(axis=1, keepdims=True)
    gram[:, last, last] += shifts[:, last]
    # Eight steps of Tikhonov's iteration, which leave no bias where the columns are independent.
    inverse = np.linalg.inv(gram)
    step = inverse * shifts[:, None]
    for _ in range(3):
        inverse, step = inverse + step @ inverse, step @ step
    return inverse @ weighted @ targets


def fit_gradient(nodes: Array, links: Ints, wanted: Array, is_cubic: bool) -> tuple[Array, Array]:
    """Fit the gradient of a quadratic, or a cubic, to the DOFs (m, 2, edges, n) on the first links.

    Returns its DOFs (m, 2, links, n), and the amounts (m, p, n) of the cubics in it.
    """
    (m, _, edges, n), ends = wanted.shape, take_nodes(nodes, links)
    columns, count = link_dofs(nodes, links, quadratic_gradients(nodes)), 0
    if is_cubic:
        cubics, third = cubics_on_links(ends[:, :, 0], ends[:, :, 1]), [(0, 0), (0, 1), (0, 0), (0, 0)]
        columns, count = np.concatenate([np.pad(columns, third), cubics], axis=3), cubics.shape[3]
        wanted = np.pad(wanted, third)
    lengths = np.linalg.norm(ends[:, :edges, 1] - ends[:, :edges, 0], axis=2)
    weights = 1 / np.hstack([k * lengths for k in (1, 3, 5)[: wanted.shape[1]]])
    fit = least_squares(
        columns[:, :, :edges].reshape(*weights.shape, -1), weights, wanted.reshape(m, -1, n), count
    )
    return columns[:, :2] @ fit[:, None], fit[:, fit.shape[1] - count :]


def signed_incidence(columns: Ints, signs: Array, count: int) -> Array:
    """(m, rows, count) from each row's (m, rows, k) distinct columns and their signs."""
    out = np.zeros((*columns.shape[:2], count))
    np.put_along_axis(out, columns, signs, axis=2)
    return out


def balance(outflows: Array, wanted: Array) -> Array:
    """The least fluxes through inner sides with the `wanted` sums, which add up to zero.

    outflows: (m or 1, simplices, inner sides), ±1 where a side's flux leaves a simplex.
    """
    transposed = outflows.swapaxes(1, 2)
    return transposed @ (np.linalg.inv(outflows @ transposed + 1 / outflows.shape[1]) @ wanted)


def metrics(frames: Array, *, covariant: bool) -> Array:
    """(m, T, dim²) what multiplies products of reference components, under either of Piola's maps."""
    sizes = np.abs(determinants(frames))[:, :, None]
    if covariant:
        frames, sizes = np.linalg.inv(frames).swapaxes(2, 3), 1 / sizes
    return (frames @ frames.swapaxes(2, 3)).reshape(*frames.shape[:2], -1) / sizes


class Energy(NamedTuple):
    """The integrals, by pairs of components, of p bubbles against each other and k shape functions."""

    own: Array  # (dim², p p)
    cross: Array  # (dim², p k)

    @classmethod
    def of(cls, bubbles: Array, shapes: Array) -> "Energy":
        dim = bubbles.shape[2]
        weights = simplex_rule(dim, 5).weights
        return cls(
            *(
                np.einsum("q,qpa,qkb->abpk", weights, bubbles, f).reshape(dim**2, -1)
                for f in (bubbles, shapes)
            )
        )

    def nearest(
        self, metric: Array, functions: Array, rows: Ints, signs: Array, bubbles: Ints, count: int
    ) -> Array:
        """The (m, count, n) amounts of the bubbles whose sum is nearest to each function in L².

        rows, signs: (m or 1, T, k) as in a `Macro`. bubbles: (m or 1, T, p) their numbers, `count` for none.
        """
        (m, n_rows, n), (_, tiles, p), k, size = functions.shape, bubbles.shape, rows.shape[2], count + 1
        cells = np.arange(m)[:, None, None]
        numbers = bubbles + size * cells
        places = numbers[:, :, :, None] * size + bubbles[:, :, None]
        gram: Array = np.bincount(places.ravel(), (metric @ self.own).ravel(), m * size * size).reshape(
            m, size, size
        )
        gram.reshape(m, -1)[:, :: size + 1] *= 1 + _SHIFT
        entries = (metric @ self.cross).reshape(m, tiles, p, k) * signs[:, :, None]
        columns = np.broadcast_to((rows + n_rows * cells)[:, :, None], entries.shape)
        starts = np.arange(numbers.size + 1)
        products = csr_array((entries.ravel(), columns.ravel(), k * starts), (numbers.size, m * n_rows))
        sums = csc_array((np.ones(numbers.size), numbers.ravel(), starts), (m * size, numbers.size))
        loads = (sums @ (products @ functions.reshape(-1, n))).reshape(m, size, n)
        return np.linalg.solve(gram[:, :count, :count], loads[:, :count])
