"""The tables and scratch with which kernels integrate macro elements."""

import numpy as np

from fastpoly._elements.base import is_symmetric
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.macro_integrals import SUMS, Loads, Products
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Floats
from fastpoly_kernels._numba.lanes import LANES

#: Values are multiplied in runs of about this many, which stay in the nearest cache.
_VALUES_AT_ONCE = 48

_1, _2, _3, _4 = (np.empty((0,) * axes) for axes in range(1, 5))
NO_PRODUCTS = Products(_3, 0, _1, False, _3, False, _3, _2, _3, _3, _3)
NO_LOADS = Loads(_3, _1, False, _4, _4, _1, _2, _1)


def _in_blocks(table: Floats, size: int) -> Floats:
    """(blocks, columns, size) for kernels that sum so many of a table's rows at once. Spare rows are zero."""
    out = np.zeros((-(-len(table) // size), size, table.shape[1]))
    out.reshape(-1, table.shape[1])[: len(table)] = table
    return np.ascontiguousarray(out.swapaxes(1, 2))


def products_job(
    sobolev: SobolevSpace, shapes: Floats, rule: Rule, coefficient: Floats, out: Floats
) -> Products:
    """The job of adding ∫ c u·v to `out`, for functions with the reference values `shapes`, (q, k, c)."""
    if not len(coefficient):
        return NO_PRODUCTS
    (_, k, width), n_packs = shapes.shape, packs(out.shape[1])
    table = _in_blocks(shapes.swapaxes(1, 2).reshape(-1, k), SUMS)
    values, weighted = lanes(2, n_packs, max(_VALUES_AT_ONCE, SUMS * len(table)))
    covariant, symmetric = sobolev is not SobolevSpace.HDIV, is_symmetric(coefficient, 3)
    scratch = lanes(k), values, weighted, lanes(n_packs * LANES, n_packs)
    return Products(table, width, rule.weights, covariant, coefficient, symmetric, out, *scratch)


def loads_job(
    sobolev: SobolevSpace, shapes: Floats, rule: Rule, sources: Floats, rows: int, out: Floats
) -> Loads:
    """The job of integrating sources against functions that have so many rows of coefficients."""
    table = _in_blocks(shapes.swapaxes(0, 1).reshape(shapes.shape[1], -1), LANES)
    scratch = np.empty(table.shape[1]), lanes(len(table)), np.empty(rows)
    return Loads(table, rule.weights, sobolev is SobolevSpace.HCURL, sources, out, *scratch)
