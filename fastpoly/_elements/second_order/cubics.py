"""The shape functions of third order on a split, with which a cell fits polynomials of one degree more.

A box holds x²z, (z², 0, 0) and (0, 0, z²). Second-order pieces can follow those only with a false component
as large as the cell is wide, and cannot take a box's traces. These functions add no unknown: they carry what
the fitted polynomial has beyond second order, except on the boundary, where the traces are given.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from fastpoly._arrays import Array


def _powers(dim: int, degree: int) -> tuple[list[tuple[int, ...]], Array]:
    """The monomials' factors, and the scales with which a rotation maps them orthogonally."""
    factors = list(itertools.combinations_with_replacement(range(dim), degree))
    return factors, np.array([math.sqrt(len(set(itertools.permutations(each)))) for each in factors])


def _monomials(points: Array, degree: int) -> Array:
    factors, scales = _powers(points.shape[-1], degree)
    return functools.reduce(np.multiply, [points[..., axes] for axes in np.transpose(factors)], scales)


def cubics_on_links(tails: Array, heads: Array) -> Array:
    """(m, 3, links, p) each cubic's rise, and its amounts of λaλb and of λaλb(λa − λb)."""
    first, last, middle, leading = (
        _monomials(points, 3) for points in (tails, heads, (tails + heads) / 2, heads - tails)
    )
    return np.stack([last - first, 4 * middle - 2 * (first + last), leading / 2], axis=1)


def cubics_in_triangles(corners: Array) -> Array:
    """(..., p) each cubic's amount of the bubble λaλbλc, for corners (..., 3, dim)."""
    middles = (corners + np.roll(corners, 1, axis=-2)) / 2
    on_sides = 3 * _monomials(corners, 3) - 12 * _monomials(middles, 3)
    return 27 * _monomials(corners.mean(axis=-2), 3) + on_sides.sum(axis=-2)


@functools.cache
def _solenoidal_amounts() -> Array:
    divergences = np.zeros((3, 3, 6))
    for k, ((a, b), scale) in enumerate(zip(*_powers(3, 2), strict=True)):
        divergences[b, a, k] += scale
        divergences[a, b, k] += scale
    return null_space(divergences.reshape(3, -1)).reshape(3, 6, -1).swapaxes(0, 1).reshape(6, -1)


def solenoidal_quadratics(points: Array) -> Array:
    """(..., 3, 15) the homogeneous quadratic fields without divergence."""
    return (_monomials(points, 2).reshape(-1, 6) @ _solenoidal_amounts()).reshape(*points.shape, -1)


def cubic_bubbles(
    hats: Array, slopes: Array, links: Sequence[Sequence[int]], triangles: Sequence[Sequence[int]]
) -> tuple[Array, Array]:
    """λaλb(λa − λb) for the links, then λaλbλc for the triangles: values (q, k, 1) and gradients."""
    terms = [*((a, a, b) for a, b in links), *triangles, *((a, b, b) for a, b in links)]
    factors, count = np.transpose(terms), len(links)
    a, b, c = (hats[:, each] for each in factors)
    products = a * b * c, b * c * slopes[factors[0]] + a * c * slopes[factors[1]] + a * b * slopes[factors[2]]
    for each in products:
        each[:, :count] -= each[:, -count:]
    return products[0][:, :-count], products[1][:, :-count]


def cubic_rotations(hats: Array, slopes: Array, triangles: Sequence[Sequence[int]]) -> tuple[Array, Array]:
    """λc² W(a, b) round each triangle of a tetrahedron, then three bubbles: values (q, k, 3) and curls."""
    terms = [(c, c, a, b) for each in triangles for a, b, c in (np.roll(each, k) for k in range(3))]
    p, r, a, b = np.transpose([*terms, (1, 2, 3, 0), (0, 2, 3, 1), (0, 1, 3, 2)])
    whitney, products = hats[:, a] * slopes[b] - hats[:, b] * slopes[a], hats[:, p] * hats[:, r]
    curls = np.cross(hats[:, p] * slopes[r] + hats[:, r] * slopes[p], whitney)
    return products * whitney, curls + 2 * products * np.cross(slopes[a], slopes[b])
