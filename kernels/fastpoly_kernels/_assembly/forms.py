"""Users' forms: products of tabulated functions, and matrices that have a block for each pair of DOFs."""

from fastpoly_kernels._assembly.sparsity import Connectivity, extent, matrix_start
from fastpoly_kernels._numba.jit import Floats, Ints, fast_inlined, fast_kernel, kernel, unsigned
from fastpoly_kernels._numba.lanes import LANES, as_lanes

#: So many points are summed in registers before a matrix entry is stored.
POINTS_AT_ONCE = 8


@fast_inlined
def _pack(table: Floats, first: int, last: int, point: int, start: int, count: int, out: Floats) -> None:
    """Copy `count` numbers of one point into lanes. table: (m or 1, q or 1, k). Spare lanes repeat `last`."""
    last, at = min(last, len(table) - 1), unsigned(min(point, table.shape[1] - 1))
    for k in range(count):
        for lane in range(LANES):
            out[k, lane] = table[unsigned(min(first + lane, last)), at, unsigned(start + k)]


@fast_kernel
def fill_products(
    weights: Floats,
    tests: Floats,
    coefficient: Floats,
    trials: Floats,
    left: Floats,
    right: Floats,
    own: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    """Write the integrals of test · (coefficient trial), for eight cells at a time.

    weights: (m, q). tests: (m, q, rows, a). coefficient: (m or 1, q or 1, a * b). trials: (m, q, columns, b).
    Scratch, in lanes: left (rows, depth) and right (columns, depth), with depth = POINTS_AT_ONCE * min(a, b);
    own (a * b + 1,); vector (3,). out: (packs, rows, columns, LANES).
    """
    (m, q), (rows, a), (columns, b) = weights.shape, tests.shape[2:], trials.shape[2:]
    lefts, rights, c, parts = as_lanes(left), as_lanes(right), as_lanes(own), as_lanes(vector)
    # The coefficient is applied to the wider of the two, which leaves the shorter sum.
    swapped, width = a > b, min(a, b)
    wide = tests.reshape((m, q, -1)) if swapped else trials.reshape((m, q, -1))
    narrow = trials.reshape((m, q, -1)) if swapped else tests.reshape((m, q, -1))
    images, copies = (lefts, right) if swapped else (rights, left)
    across, along = (1, b) if swapped else (b, 1)
    for first in range(0, m, LANES):
        matrix = as_lanes(out)[unsigned(first // LANES)]
        for start in range(0, q, POINTS_AT_ONCE):
            count = min(POINTS_AT_ONCE, q - start)
            for k in range(count):
                _pack(coefficient, first, m - 1, start + k, 0, a * b, own)
                _pack(weights.reshape((m, q, 1)), first, m - 1, start + k, 0, 1, own[a * b :])
                for i in range(len(copies)):
                    _pack(narrow, first, m - 1, start + k, i * width, width, copies[i, k * width :])
                for j in range(len(images)):
                    _pack(wide, first, m - 1, start + k, j * max(a, b), max(a, b), vector)
                    for s in range(width):
                        total = 0.0
                        for t in range(max(a, b)):
                            total = total + c[unsigned(s * across + t * along)] * parts[t]
                        images[j, unsigned(k * width + s)] = total * c[unsigned(a * b)]
            for i in range(rows):
                for j in range(columns):
                    total = matrix[i, j] if start else 0.0
                    for k in range(count * width):
                        total = total + lefts[i, k] * rights[j, k]
                    matrix[i, j] = total


@fast_kernel
def combine_tables(table: Floats, dofs: Floats, out: Floats) -> None:
    """table: (m, q, n, c). dofs: (m, r, n), r combinations for each cell. out: (m, q, r, c)."""
    m, q, n, c = table.shape
    for cell in range(m):
        for k in range(q):
            for r in range(dofs.shape[1]):
                x = y = z = 0.0
                for i in range(n):
                    amount = dofs[cell, r, i]
                    x += amount * table[cell, k, i, 0]
                    y += amount * table[cell, k, i, unsigned(min(1, c - 1))]
                    z += amount * table[cell, k, i, unsigned(c - 1)]
                out[cell, k, r, unsigned(min(1, c - 1))], out[cell, k, r, unsigned(c - 1)] = y, z
                out[cell, k, r, 0] = x


@kernel
def expand_columns(
    indptr: Ints, indices: Ints, height: int, width: int, start: int, stop: int, out: Ints
) -> None:
    """Write the column numbers for a range of rows, each of whose entries becomes a height by width block."""
    for row in range(start, stop):
        place = indptr[row] * height * width
        for _ in range(height):
            for k in range(indptr[row], indptr[row + 1]):
                for j in range(width):
                    out[unsigned(place)] = indices[unsigned(k)] * width + j
                    place += 1


@fast_kernel
def scatter_block(
    local: Floats,
    chosen: Ints,
    cells: Connectivity,
    row_signs: Ints,
    column_signs: Ints,
    slots: Ints,
    starts: Ints,
    stride: int,
    data: Floats,
) -> None:
    """Like `scatter_matrices`, for one entry of every block.

    starts: by row, the place in `data` of that entry in its first block. stride: from a block to the next.
    """
    flat, lanes = local.reshape(-1), local.shape[3]
    for pack in range(len(local)):
        for lane in range(min(lanes, len(chosen) - pack * lanes)):
            cell = chosen[unsigned(pack * lanes + lane)]
            n, first = extent(cells, cells.row_offsets, cell)
            width, first_column = extent(cells, cells.column_offsets, cell)
            base, source = matrix_start(cells, cell), pack * n * width * lanes + lane
            for i in range(n):
                start = starts[unsigned(cells.rows[unsigned(first + i)])]
                sign = float(row_signs[unsigned(first + i)]) if len(row_signs) else 1.0
                for j in range(width):
                    value = sign * flat[unsigned(source)]
                    if len(column_signs):
                        value *= column_signs[unsigned(first_column + j)]
                    data[unsigned(start + stride * slots[unsigned(base + j * n + i)])] += value
                    source += lanes
