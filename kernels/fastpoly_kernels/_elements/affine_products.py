"""Products of two kinds of function on affine cells, such as a gradient and a value, by reference tensors."""

from fastpoly_kernels._elements.affine import (
    COVARIANT,
    VALUE,
    Table,
    apply_table,
    fill_cofactors,
    pack_frames,
)
from fastpoly_kernels._elements.packs import Axes
from fastpoly_kernels._numba.jit import Floats, Ints, fast_inlined, fast_kernel, unsigned
from fastpoly_kernels._numba.lanes import LANES, Numbers, as_lanes


@fast_inlined
def _pull_back(rows: Numbers, axes: Axes, start: int, step: int, own: Numbers, vectors: Numbers) -> None:
    """Replace one of the vectors by its products with the rows. own: (3,) scratch."""
    for i in range(len(axes)):
        own[i] = vectors[unsigned(start + i * step)]
    for i in range(len(axes)):
        total = 0.0
        for j in range(len(axes)):
            total = total + rows[i, j] * own[j]
        vectors[unsigned(start + i * step)] = total


@fast_kernel
def fill_affine_products(
    points: Floats,
    offsets: Ints,
    vertices: Ints,
    cells: Ints,
    axes: Axes,
    table: Table,
    coefficient: Floats,
    work: Floats,
    factors: Floats,
    out: Floats,
) -> None:
    """Write the integrals of test · (coefficient trial). The table's mappings are those of test and trial.

    coefficient: (m or 1, q or 1, a, b). work: (3, 3, 3, LANES). factors: (q or 1, a, b, LANES), for the
    coefficient pulled back to the reference cell. out: (packs, rows * columns, LANES).
    """
    count, q, a, b = coefficient.shape
    frame, cofactors, own = as_lanes(work[0]), as_lanes(work[1]), as_lanes(work[2, 0])
    given, flat = coefficient.reshape((count, -1)), factors.reshape((-1, LANES))
    pulled, (test, trial) = as_lanes(flat), table.mappings
    for first in range(0, len(cells), LANES):
        pack_frames(points, offsets, vertices, cells, first, axes, work[0])
        # The weights bring in the determinant, and every map but a value's divides by it.
        scale = fill_cofactors(frame, axes, cofactors)
        if test != VALUE and trial != VALUE:
            scale = 1.0 / scale
        for k in range(len(flat)):
            for lane in range(LANES):
                flat[k, lane] = given[unsigned(min(first + lane, count - 1)), k]
        if (test == VALUE) == (trial == VALUE):
            for k in range(len(flat)):
                pulled[k] = scale * pulled[k]
        for k in range(q * a if b > 1 else 0):
            _pull_back(cofactors if trial == COVARIANT else frame, axes, k * b, 1, own, pulled)
        for k in range(q if a > 1 else 0):
            for j in range(b):
                _pull_back(cofactors if test == COVARIANT else frame, axes, k * a * b + j, b, own, pulled)
        apply_table(table, pulled, as_lanes(out)[unsigned(first // LANES)])
