"""The matrices and loads of macro elements.

Values are mapped before they are multiplied, which keeps their digits on a needle-shaped subcell.
"""

from typing import NamedTuple

from fastpoly_kernels._elements.macro import Macro, piola
from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.vectors import Vector, dot, plus_times, row, times
from fastpoly_kernels._numba.jit import Floats, fast_helper, fast_inlined, fast_kernel, unsigned
from fastpoly_kernels._numba.lanes import LANES, Numbers, as_lanes

#: So many sums of lanes at a time fill the vector registers.
SUMS = 6


class Products(NamedTuple):
    """The integrals of (coefficient function j) . (function i), to be added to `out`.

    The rule has q points, at which each of k shape functions has `width` components.
    """

    shapes: Floats  # (q width / SUMS, k, SUMS)
    width: int
    weights: Floats  # (q,)
    covariant: bool
    coefficient: Floats  # (m or 1, T q or 1, 1, 3 or 9)
    symmetric: bool
    out: Floats  # (m, n, n)
    # Scratch, with P the packs of n, and R the rows of values on a few subcells.
    local: Floats  # (k, LANES)
    values: Floats  # (P, R, LANES)
    weighted: Floats  # the same
    sums: Floats  # (P LANES, P, LANES)


class Loads(NamedTuple):
    """The integrals of r sources against the functions, to be written to `out`."""

    shapes: Floats  # (packs of k, q c, LANES)
    weights: Floats  # (q,)
    covariant: bool
    sources: Floats  # (r, m or 1, T q, c)
    out: Floats  # (r, m, P, LANES)
    # Scratch.
    pulled: Floats  # (q c,) the weighted source on the reference subcell
    local: Floats  # (packs of k, LANES) its integrals against the shape functions
    duals: Floats  # (rows,) and against the function of each row


@fast_inlined
def _add_gram(count: int, n: int, job: Products) -> None:
    """Add the products of the first `count` rows of the values and of the weighted values."""
    weighted, sums = as_lanes(job.weighted), as_lanes(job.sums)
    for p in range(len(weighted)):
        for first in range(p * LANES if job.symmetric else 0, n, 4):
            i = unsigned(first)
            half, lane = job.values[i // unsigned(LANES)], first & (LANES - 1)
            rows = sums[first : first + 4]
            s0, s1, s2, s3 = rows[0, p], rows[1, p], rows[2, p], rows[3, p]
            for r in range(count):
                w, own = weighted[p, r], half[r, lane:]
                s0, s1, s2, s3 = s0 + own[0] * w, s1 + own[1] * w, s2 + own[2] * w, s3 + own[3] * w
            rows[0, p], rows[1, p], rows[2, p], rows[3, p] = s0, s1, s2, s3


@fast_inlined
def _fill_reference_values(shapes: Floats, local: Numbers, out: Numbers) -> None:
    for block in range(len(shapes)):
        s0 = s1 = s2 = s3 = s4 = s5 = 0.0
        for k in range(len(local)):
            own, x = shapes[block, k], local[k]
            s0, s1, s2 = s0 + own[0] * x, s1 + own[1] * x, s2 + own[2] * x
            s3, s4, s5 = s3 + own[3] * x, s4 + own[4] * x, s5 + own[5] * x
        rows = out[SUMS * block :]
        rows[0], rows[1], rows[2], rows[3], rows[4], rows[5] = s0, s1, s2, s3, s4, s5


@fast_inlined
def _map_and_weigh(
    axes: tuple[Vector, Vector, Vector], weight: float, own: Floats, r: int, job: Products
) -> None:
    """Map the reference vectors in the three rows from r, and multiply them by a weight and a coefficient."""
    values, weighted = as_lanes(job.values), as_lanes(job.weighted)
    x, y, z = unsigned(r), unsigned(r + 1), unsigned(r + 2)
    diagonal = times(weight, (own[0], own[unsigned(len(own) >> 1)], own[unsigned(len(own) - 1)]))
    for p in range(len(values)):
        u = plus_times(plus_times(times(values[p, x], axes[0]), values[p, y], axes[1]), values[p, z], axes[2])
        values[p, x], values[p, y], values[p, z] = u
        weighted[p, x], weighted[p, y], weighted[p, z] = (
            diagonal[0] * u[0],
            diagonal[1] * u[1],
            diagonal[2] * u[2],
        )
    for p in range(len(values) if len(own) == 9 else 0):
        weighted[p, x] += weight * own[1] * values[p, y] + weight * own[2] * values[p, z]
        weighted[p, y] += weight * own[3] * values[p, x] + weight * own[5] * values[p, z]
        weighted[p, z] += weight * own[6] * values[p, x] + weight * own[7] * values[p, y]


@fast_helper
def add_cell_matrix(macro: Macro, at: int, job: Products, i: int) -> None:
    """Do the job for its cell i, which is cell `at` of the macro."""
    points, n, shared, first = len(job.weights), job.out.shape[1], min(at, len(macro.rows) - 1), 0
    local, values, weighted = as_lanes(job.local), as_lanes(job.values), as_lanes(job.weighted)
    by_row, given = as_lanes(macro.coefficients[at]), job.coefficient[min(i, len(job.coefficient) - 1)]
    fill_matrix(0.0, as_lanes(job.sums))
    for t in range(macro.counts[at]):
        a, b, c, determinant = piola(macro.nodes[at], macro.subcells[shared, t], job.covariant)
        rows, signs = macro.rows[shared, t], macro.signs[shared, t]
        for p in range(len(values)):
            for k in range(len(local)):
                local[k] = signs[k] * by_row[unsigned(rows[k]), p]
            _fill_reference_values(job.shapes, local, values[p][first:])
        for q in range(points):
            own, weight = given[unsigned(min(t * points + q, len(given) - 1))], determinant * job.weights[q]
            if job.width == 3:
                _map_and_weigh((a, b, c), weight, own, first, job)
            else:
                for p in range(len(values)):
                    weighted[p, unsigned(first)] = weight * own[0] * values[p, unsigned(first)]
            first += job.width
        if first + SUMS * len(job.shapes) > values.shape[1] or t + 1 == macro.counts[at]:
            _add_gram(first, n, job)
            first = 0
    for j in range(n):
        for k in range(j + 1):
            lower = job.sums[j, unsigned(k >> 3), unsigned(k & 7)]
            job.out[i, j, k] += lower
            if k < j:
                job.out[i, k, j] += lower if job.symmetric else job.sums[k, unsigned(j >> 3), unsigned(j & 7)]


@fast_helper
def fill_cell_load(macro: Macro, at: int, job: Loads, i: int, which: int) -> None:
    """Do the job for one source on its cell i, which is cell `at` of the macro."""
    points, source, pulled, duals = (
        len(job.weights),
        job.sources[which, min(i, job.sources.shape[1] - 1)],
        job.pulled,
        job.duals,
    )
    by_row, shared, table = (
        as_lanes(macro.coefficients[at]),
        min(at, len(macro.rows) - 1),
        as_lanes(job.shapes),
    )
    for r in range(len(duals)):
        duals[r] = 0.0
    for t in range(macro.counts[at]):
        a, b, c, determinant = piola(macro.nodes[at], macro.subcells[shared, t], job.covariant)
        for q in range(points):
            if source.shape[1] == 1:
                pulled[q] = determinant * job.weights[q] * source[unsigned(t * points + q), 0]
            else:
                f, own = times(determinant * job.weights[q], row(source, t * points + q)), pulled[3 * q :]
                own[0], own[1], own[2] = dot(a, f), dot(b, f), dot(c, f)
        for p in range(len(table)):
            total = 0.0
            for j in range(len(pulled)):
                total = total + pulled[j] * table[p, j]
            as_lanes(job.local)[p] = total
        rows, signs = macro.rows[shared, t], macro.signs[shared, t]
        for k in range(len(rows)):
            duals[unsigned(rows[k])] += signs[k] * job.local[unsigned(k >> 3), unsigned(k & 7)]
    for p in range(by_row.shape[1]):
        even = odd = 0.0  # two sums, as one would wait on its own additions
        for r in range(1, len(duals), 2):
            even = even + duals[unsigned(r - 1)] * by_row[unsigned(r - 1), p]
            odd = odd + duals[unsigned(r)] * by_row[unsigned(r), p]
        as_lanes(job.out)[which, i, p] = even + odd + (len(duals) & 1) * duals[-1] * by_row[-1, p]


@fast_kernel
def add_macro_matrices(macro: Macro, job: Products) -> None:
    for i in range(len(job.out)):
        add_cell_matrix(macro, i, job, i)


@fast_kernel
def fill_macro_loads(macro: Macro, job: Loads) -> None:
    for i in range(job.out.shape[1]):
        for which in range(len(job.out)):
            fill_cell_load(macro, i, job, i, which)
