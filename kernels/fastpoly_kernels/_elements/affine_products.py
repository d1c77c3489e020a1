"""Products of two kinds of function on affine cells, such as a gradient and a value, by reference tensors."""

from fastpoly_kernels._elements.affine import (
    COVARIANT,
    DENSITY,
    VALUE,
    Table,
    apply_table,
    fill_cofactors,
    pack_frames,
)
from fastpoly_kernels._elements.packs import Axes
from fastpoly_kernels._numba.jit import Floats, Ints, fast_kernel, unsigned
from fastpoly_kernels._numba.lanes import LANES, as_lanes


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

    coefficient: (m or 1, q or 1, a, b). work: (5, 3, 3, LANES). factors: (q or 1, a, b, LANES), for the
    coefficient pulled back to the reference cell. out: (packs, rows * columns, LANES).
    """
    count, q, a, b = coefficient.shape
    frame, cofactors, own, half = as_lanes(work[0]), as_lanes(work[1]), as_lanes(work[2]), as_lanes(work[3])
    unit, pulled = as_lanes(work[4]), as_lanes(factors)
    unit[0, 0] = 1.0
    # A map is its rows over the determinant, or for a value just 1.
    test, trial = table.mappings
    left = unit if test in (VALUE, DENSITY) else cofactors if test == COVARIANT else frame
    right = unit if trial in (VALUE, DENSITY) else cofactors if trial == COVARIANT else frame
    for first in range(0, len(cells), LANES):
        pack_frames(points, offsets, vertices, cells, first, axes, work[0])
        scale = fill_cofactors(frame, axes, cofactors)
        if test != VALUE or trial != VALUE:
            scale = 1.0 / scale if test != VALUE and trial != VALUE else unit[0, 0]
        for k in range(q):
            for lane in range(LANES):
                row = unsigned(min(first + lane, count - 1))
                for i in range(a):
                    for j in range(b):
                        work[2, i, j, lane] = coefficient[row, k, i, j]
            for i in range(a):
                for j in range(b):
                    total = 0.0
                    for s in range(b):
                        total = total + own[i, s] * right[j, s]
                    half[i, j] = scale * total
            for i in range(a):
                for j in range(b):
                    total = 0.0
                    for s in range(a):
                        total = total + left[i, s] * half[s, j]
                    pulled[k, i, j] = total
        apply_table(table, as_lanes(factors.reshape((-1, LANES))), as_lanes(out)[unsigned(first // LANES)])
