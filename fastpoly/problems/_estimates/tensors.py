"""Products with coefficients, which are scalars, diagonals or row-major tensors along their last axis."""

import numpy as np
from scipy.sparse import csc_array

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly.spaces import Coefficient


def values_on(coefficient: Coefficient, batch: CellValues) -> Array:
    """Return the (m or 1, q or 1, width) values at a batch's points."""
    if coefficient.by_cell is None:
        return coefficient.at(batch.cells, batch.points)
    return rows_of(coefficient.by_cell, batch.cells)[:, None]


def rows_of(by_cell: Array, cells: Array) -> Array:
    """Return the rows of these cells, or the one row that stands for all."""
    return by_cell if len(by_cell) == 1 else by_cell[cells]


def means_of(coefficient: Coefficient) -> Array:
    """Return the (1 or n_cells, width) means over cells."""
    return coefficient.cell_means() if coefficient.by_cell is None else coefficient.by_cell


def times(c: Array, vectors: Array) -> Array:
    """Multiply (m, q, components, r) vectors by (m or 1, q or 1, width) values."""
    size = vectors.shape[2]
    return c[..., None] * vectors if c.shape[2] <= size else c.reshape(*c.shape[:2], size, size) @ vectors


def products(weights: Array, left: Array, right: Array) -> Array:
    """Return the (m, r, s) integrals of the products of (m, q, components, r) and (…, s) vectors."""
    m, _, size, _ = left.shape
    weighted = left.reshape(m, -1, left.shape[3]) * np.repeat(weights, size, axis=1)[:, :, None]
    return weighted.swapaxes(1, 2).conj() @ right.reshape(m, -1, right.shape[3])


def energies(weights: Array, c: Array, vectors: Array) -> Array:
    """Return the (m,) integrals of c v·v̄ for (m, q, components) vectors v."""
    return products(weights, vectors[..., None], times(c, vectors[..., None]))[:, 0, 0].real


def as_tensors(values: Array, dim: int) -> Array:
    """Return the symmetric real parts of (n, width) values, as (n, dim, dim) tensors."""
    if values.shape[1] <= dim:
        return values.real[:, :, None] * np.eye(dim)
    tensors = values.real.reshape(-1, dim, dim)
    return (tensors + tensors.swapaxes(1, 2)) / 2


def largest_gains(values: Array, dim: int) -> Array:
    """Return Gershgorin's bound on the eigenvalues of (…, width) values."""
    sizes = abs(values)
    return (sizes if sizes.shape[-1] <= dim else sizes.reshape(*sizes.shape[:-1], dim, dim).sum(-1)).max(-1)


def sums_by(labels: Array, values: Array, count: int) -> Array:
    """Add up the rows of `values` that have the same label, always in the same order."""
    flat = np.ascontiguousarray(values).reshape(len(labels), int(np.prod(values.shape[1:])))
    adder = csc_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), shape=(count, len(labels)))
    return (adder @ flat).reshape(count, *values.shape[1:])
