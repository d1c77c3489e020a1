"""Continuous functions of one degree more than `H1` holds, which sharpen a bound at the cost of no system.

For each monomial Q of that degree, b = Q − (its interpolant) is continuous, and the same about any origin.
The error of a smooth function's interpolant is nearly Σ c b, where the amounts c are its Taylor coefficients.
Here they are given at the vertices, as in the stable generalised elements of Babuška and Banerjee.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly._elements import SobolevSpace
from fastpoly.spaces import Space

#: The share of its trace that is added to the diagonal of a fit, as some cells hold a monomial exactly.
_RIDGE = 1e-4


@functools.cache
def _powers(dim: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial, as the axes whose coordinates it multiplies."""
    return list(itertools.combinations_with_replacement(range(dim), degree))


def _monomials(points: Array, degree: int) -> Array:
    axes = np.ascontiguousarray(np.moveaxis(points, -1, 0))
    rows = [functools.reduce(np.multiply, [axes[k] for k in each]) for each in _powers(len(axes), degree)]
    return np.stack(rows, axis=-1)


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

    def _unknowns(self, batch: CellValues) -> Array:
        """Return the (m, n, A) unknowns of the monomials about each cell's first vertex."""
        mesh, dofs, n = self._mesh, batch.dofs(SobolevSpace.H1), batch.element.n_vertices
        origins = batch.element.origins
        at_vertices = _monomials((mesh.points[dofs[:, :n]] - origins) / self._unit, self._degree)
        if dofs.shape[1] == n:
            return at_vertices
        ends = (
            mesh.points[mesh.edge_vertices[dofs[:, n:] - mesh.n_vertices]] - origins[:, None]
        ) / self._unit
        bubbles = 4 * _monomials(ends.mean(axis=2), self._degree) - 2 * _monomials(ends, self._degree).sum(2)
        return np.concatenate([at_vertices, bubbles], axis=1)

    def values(self, batch: CellValues) -> Table:
        basis = batch.values(SobolevSpace.H1)[..., 0]
        exact = _monomials(batch.where.points / self._unit, self._degree)
        return Table(basis, exact - basis @ self._unknowns(batch))

    def gradients(self, batch: CellValues) -> Table:
        basis = np.ascontiguousarray(batch.derivatives(SobolevSpace.H1).swapaxes(2, 3))
        lower = _monomials(batch.where.points / self._unit, self._degree - 1)
        exact = lower.reshape(-1, lower.shape[2]) @ (_slopes(self._mesh.dim, self._degree) / self._unit)
        return Table(basis, exact.reshape(*basis.shape[:3], -1) - combine(basis, self._unknowns(batch)))


def blend(values: Table, amounts: Array) -> Array:
    """Return the (m, q) values of Σ c b, for (m, vertices, A) amounts."""
    return np.einsum("mqa,mqa->mq", combine(values.basis, amounts), values.surplus)


def blend_gradient(values: Table, gradients: Table, amounts: Array) -> Array:
    """Return its (m, q, dim) gradient."""
    out = np.einsum("mqda,mqa->mqd", gradients.surplus, combine(values.basis, amounts))
    return out + np.einsum("mqda,mqa->mqd", combine(gradients.basis, amounts), values.surplus)


def inverses(matrices: Array) -> Array:
    """Invert the (…, A, A) matrices of some fits, which may be singular or zero."""
    traces = np.einsum("...aa->...", matrices)[..., None, None]
    traces = np.where(traces > 0, traces, np.inf)
    return (
        np.linalg.inv(matrices / traces + _RIDGE / matrices.shape[-1] * np.eye(matrices.shape[-1])) / traces
    )
