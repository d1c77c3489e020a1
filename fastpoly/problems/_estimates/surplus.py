"""Continuous functions of one degree more than `H1` holds, which sharpen a bound at the cost of no system.

For each monomial Q of that degree, b = Q − (its interpolant) is continuous, and the same about any origin.
The error of a smooth function's interpolant is nearly Σ c b, where the amounts c are its Taylor coefficients.
Here they are given at the vertices, as in the stable generalised elements of Babuška and Banerjee.
"""

import functools
import itertools
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly._elements import ElementBatch, SobolevSpace
from fastpoly.spaces import Space

#: The share of its trace that is added to the diagonal of a fit, as some cells hold a monomial exactly.
_RIDGE = 1e-4


@functools.cache
def _powers(dim: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial, as the axes whose coordinates it multiplies."""
    return list(itertools.combinations_with_replacement(range(dim), degree))


@functools.cache
def _factors(dim: int, degree: int) -> Array:
    """The (degree, dim, monomials) matrices that pick each monomial's first factor, its second, and so on."""
    return np.ascontiguousarray(np.eye(dim)[np.array(_powers(dim, degree))].transpose(1, 2, 0))


def _monomials(points: Array, degree: int) -> Array:
    # By products of matrices, as NumPy is slow along a last axis of two or three.
    flat, (first, *others) = points.reshape(-1, points.shape[-1]), _factors(points.shape[-1], degree)
    values = flat @ first
    for factor in others:
        values *= flat @ factor
    return values.reshape(*points.shape[:-1], -1)


@functools.cache
def _slopes(dim: int, degree: int) -> Array:
    """The map from the monomials of one degree less to the gradients, by axis and then by monomial."""
    lower, powers = _powers(dim, degree - 1), _powers(dim, degree)
    table = np.zeros((len(lower), dim, len(powers)))
    for column, each in enumerate(powers):
        for k, axis in enumerate(each):
            table[lower.index(each[:k] + each[k + 1 :]), axis, column] += 1
    return table.reshape(len(lower), -1)


def combine(functions: Array, amounts: Array) -> Array:
    """Return the (m, …, r) combinations (m, n, r) of the first n of some (m, …, functions)."""
    m, n, r = amounts.shape
    return (functions.reshape(m, -1, functions.shape[-1])[:, :, :n] @ amounts).reshape(
        *functions.shape[:-1], r
    )


class Table(NamedTuple):
    """The n functions of `H1` and the A functions b: their values (m, q, ·) or gradients (m, q, dim, ·)."""

    basis: Array
    surplus: Array


class Surplus:
    """The functions b of a space."""

    def __init__(self, space: Space) -> None:
        mesh = space.mesh
        self._mesh, self._degree = mesh, space.order + 1
        self.count = len(_powers(mesh.dim, self._degree))
        self._unit = float(np.median(mesh.cell_volumes)) ** (1 / mesh.dim)  # keeps the powers in range
        self._known: WeakKeyDictionary[ElementBatch, Array] = WeakKeyDictionary()

    def _unknowns(self, batch: CellValues) -> Array:
        if batch.element not in self._known:
            self._known[batch.element] = self._interpolants(batch)
        return self._known[batch.element]

    def _interpolants(self, batch: CellValues) -> Array:
        """Return the (m, n, A) unknowns of the monomials about each cell's first vertex."""
        mesh, dofs, n = self._mesh, batch.dofs(SobolevSpace.H1), batch.element.n_vertices
        origins = batch.element.origins
        at_vertices = _monomials((mesh.points.take(dofs[:, :n], axis=0) - origins) / self._unit, self._degree)
        if dofs.shape[1] == n:
            return at_vertices
        ends = mesh.edge_vertices.take(dofs[:, n:] - mesh.n_vertices, axis=0)
        tails, heads = ((mesh.points.take(ends[..., k], axis=0) - origins) / self._unit for k in (0, 1))
        at_tails, between, at_heads = (
            _monomials(x, self._degree) for x in (tails, (tails + heads) / 2, heads)
        )
        bubbles = 4 * between - 2 * (at_tails + at_heads)
        return np.concatenate([at_vertices, bubbles], axis=1)

    def values(self, batch: CellValues) -> Table:
        basis = batch.values(SobolevSpace.H1)[..., 0]
        exact = _monomials(batch.where.points / self._unit, self._degree)
        exact -= basis @ self._unknowns(batch)
        return Table(basis, exact)

    def gradients(self, batch: CellValues) -> Table:
        basis = np.ascontiguousarray(batch.derivatives(SobolevSpace.H1).swapaxes(2, 3))
        lower = _monomials(batch.where.points / self._unit, self._degree - 1)
        exact = lower.reshape(-1, lower.shape[2]) @ (_slopes(self._mesh.dim, self._degree) / self._unit)
        exact = exact.reshape(*basis.shape[:3], -1)
        exact -= combine(basis, self._unknowns(batch))
        return Table(basis, exact)


def blend(values: Table, amounts: Array) -> Array:
    """Return the (m, q) values of Σ c b, for (m, vertices, A) amounts."""
    return np.einsum("mqa,mqa->mq", combine(values.basis, amounts), values.surplus)


def blend_gradients(values: Table, gradients: Table, amounts: Array) -> Array:
    """Return the (m, q, dim, r) gradients of r such sums, for (m, vertices, r, A) amounts."""
    (m, n, r, count), q = amounts.shape, values.basis.shape[1]
    at_points = combine(values.basis, amounts.swapaxes(2, 3).reshape(m, n, -1)).reshape(m, q, count, r)
    by_vertex = combine(values.surplus, amounts.transpose(0, 3, 1, 2).reshape(m, count, -1)).reshape(
        m, q, n, r
    )
    return _applied(gradients.surplus, at_points) + _applied(gradients.basis[..., :n], by_vertex)


def _applied(matrices: Array, vectors: Array) -> Array:
    """Multiply (m, q, dim, k) matrices by (m, q, k, r) vectors. For one vector, einsum is the quicker."""
    return np.einsum("mqdk,mqkr->mqdr", matrices, vectors) if vectors.shape[3] == 1 else matrices @ vectors


def inverses(matrices: Array) -> Array:
    """Invert the (…, A, A) matrices of some fits, which may be singular or zero."""
    traces = np.einsum("...aa->...", matrices)[..., None, None]
    traces = np.where(traces > 0, traces, np.inf)
    return (
        np.linalg.inv(matrices / traces + _RIDGE / matrices.shape[-1] * np.eye(matrices.shape[-1])) / traces
    )
