"""What the builders of all three spaces share."""

import math

from fastpoly_kernels._elements.split.surface import Counts, Surface, corners_of
from fastpoly_kernels._elements.vectors import cross, dot, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import Floats, fast_helper, fast_inlined
from fastpoly_kernels._numba.lanes import LANES, Number, Numbers

#: A bubble is dropped if the others give all of it but this much energy, as a share of the cell's volume.
#: That happens in very symmetric cells, such as an octahedron, where nothing needs it.
DEPENDENT = 1e-9


@fast_helper
def whiten(surface: Surface, counts: Counts) -> None:
    """Move the nodes to coordinates in which the cell's covariance is the identity.

    Energies are measured there, so the element of a stretched or sheared cell is the image of a round one's.
    """
    volume = 0.0
    mean = xs = ys = zs = (0.0, 0.0, 0.0)
    for t in range(counts.triangles):
        a, b, c = corners_of(surface, t)
        size, total = dot(a, cross(b, c)), plus_times(plus_times(a, 1.0, b), 1.0, c)
        volume, mean = volume + size, plus_times(mean, size / 4, total)
        for y in (a, b, c, total):
            part = times(size / 20, y)
            xs, ys, zs = plus_times(xs, y[0], part), plus_times(ys, y[1], part), plus_times(zs, y[2], part)
    xs = times(1 / volume, plus_times(xs, -mean[0] / volume, mean))
    ys = times(1 / volume, plus_times(ys, -mean[1] / volume, mean))
    zs = times(1 / volume, plus_times(zs, -mean[2] / volume, mean))
    # Cholesky's factor. The floors matter only to a turned cell of more than ten million to one.
    a11 = 1 / math.sqrt(xs[0])
    l21, l31 = a11 * xs[1], a11 * xs[2]
    a22 = 1 / math.sqrt(max(ys[1] - l21 * l21, 1e-15 * ys[1]))
    l32 = a22 * (ys[2] - l21 * l31)
    a33 = 1 / math.sqrt(max(zs[2] - l31 * l31 - l32 * l32, 1e-15 * zs[2]))
    for k in range(counts.nodes):
        x, y, z = row(surface.nodes, k)
        x *= a11
        y = a22 * (y - l21 * x)
        set_row(surface.nodes, k, (x, y, a33 * (z - l31 * x - l32 * y)))


@fast_inlined
def project(duals: Floats, rows: Numbers, p: int) -> tuple[Number, ...]:
    """Less the products of a pack of functions with each bubble. duals: (leading rows, 1, LANES)."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    # In two halves, whose sums fit the vector registers.
    for r in range(len(duals)):
        d, x = duals[r, 0], rows[r, p]
        s0, s1, s2, s3 = s0 - d[0] * x, s1 - d[1] * x, s2 - d[2] * x, s3 - d[3] * x
    for r in range(len(duals)):
        d, x = duals[r, 0], rows[r, p]
        s4, s5, s6, s7 = s4 - d[4] * x, s5 - d[5] * x, s6 - d[6] * x, s7 - d[7] * x
    return s0, s1, s2, s3, s4, s5, s6, s7


@fast_inlined
def set_column(out: Numbers, p: int, values: tuple[Number, ...]) -> None:
    for b in range(LANES):
        out[b, p] = values[b]


@fast_helper
def add_combinations(bubbles: Floats, amounts: Numbers, rows: Numbers) -> None:
    """Add amounts (LANES, P) of the bubbles, whose coefficients are (leading rows, 1, LANES)."""
    for p in range(rows.shape[1]):
        for r in range(len(bubbles)):
            own = bubbles[r, 0]
            low = (
                own[0] * amounts[0, p]
                + own[1] * amounts[1, p]
                + own[2] * amounts[2, p]
                + own[3] * amounts[3, p]
            )
            high = (
                own[4] * amounts[4, p]
                + own[5] * amounts[5, p]
                + own[6] * amounts[6, p]
                + own[7] * amounts[7, p]
            )
            rows[r, p] += low + high
