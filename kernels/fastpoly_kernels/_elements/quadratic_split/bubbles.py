"""Flux bubbles: linear fields without divergence, two on each inner triangle of the split.

On the triangle (cell's point, tail, head) they are the curls of λ_tail W(head, point) and of
λ_head W(point, tail), where W is a Whitney form. Link l has the rows 2 l and 2 l + 1.
"""

from typing import NamedTuple

from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.split.energy import Energy, solve_energy
from fastpoly_kernels._elements.split.surface import Counts, Surface, corners_of, sides_of
from fastpoly_kernels._elements.vectors import Vector, dot, minus, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import Floats, Ints, fast_helper, fast_inlined, unsigned
from fastpoly_kernels._numba.lanes import Number, Numbers, as_lanes

#: The weights of two Jacobi steps that together damp the whole spectrum, as in Chebyshev's iteration.
_DAMPING = (1.4, 0.6)


class Relaxation(NamedTuple):
    """Scratch, with P the faces' packs."""

    blocks: Floats  # (links, 3) each link's energy: tail with tail, head with head, and tail with head
    couplings: Floats  # (tets, 3, 2, 3) each inner triangle's bubbles against the curls of the spokes
    changes: Floats  # (2 links, P, LANES)
    spokes: Floats  # (nodes, P, LANES)


@fast_inlined
def _rows_of(corners: Ints, k: int) -> tuple[int, int]:
    """The rows at corners k + 1 and k + 2, on the inner triangle opposite corner k."""
    return unsigned(2 * corners[k, 1] + (corners[k, 2] < 0)), unsigned(
        2 * corners[k, 1] + (corners[k, 2] > 0)
    )


@fast_inlined
def _directions(points: tuple[Vector, Vector, Vector], k: int) -> tuple[Vector, Vector, Vector]:
    """At each vertex of the triangle opposite corner k, its flux runs along the edge to that corner."""
    return points[k], minus(points[k], points[(k + 1) % 3]), minus(points[k], points[(k + 2) % 3])


@fast_inlined
def _amounts(corners: Ints, k: int, scale: float, bubbles: Numbers, p: int) -> tuple[Number, Number]:
    i, j = _rows_of(corners, k)
    return scale * corners[k, 2] * bubbles[i, p], scale * corners[k, 2] * bubbles[j, p]


@fast_inlined
def bubble_values(
    surface: Surface, t: int, scale: float, bubbles: Numbers, p: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """One pack's values on a tetrahedron, at its three corners and at the cell's point.

    They are the true ones if `scale` is 1 / (6 volume).
    """
    (a, b, c), corners = corners_of(surface, t), surface.triangles[t]
    # Each amount is named for its inner triangle's opposite corner, and then for its own.
    ab, ac = _amounts(corners, 0, scale, bubbles, p)
    bc, ba = _amounts(corners, 1, scale, bubbles, p)
    ca, cb = _amounts(corners, 2, scale, bubbles, p)
    return (
        plus_times(times(2 * ba - bc, minus(b, a)), 2 * ca - cb, minus(c, a)),
        plus_times(times(2 * cb - ca, minus(c, b)), 2 * ab - ac, minus(a, b)),
        plus_times(times(2 * ac - ab, minus(a, c)), 2 * bc - ba, minus(b, c)),
        plus_times(plus_times(times(-(ab + ac), a), -(bc + ba), b), -(ca + cb), c),
    )


@fast_inlined
def sum_of(values: tuple[Vector, Vector, Vector, Vector]) -> Vector:
    return plus_times(plus_times(values[0], 1.0, values[1]), 1.0, plus_times(values[2], 1.0, values[3]))


@fast_helper
def _prepare(surface: Surface, counts: Counts, volumes: Floats, work: Relaxation) -> None:
    """Write what both steps need of the geometry."""
    fill_matrix(0.0, work.blocks[: counts.links])
    for t in range(counts.triangles):
        points, sides, corners = corners_of(surface, t), sides_of(surface, t), surface.triangles[t]
        weight = 1 / (720 * volumes[t])
        for k in range(3):
            (u, v, w), block, sign = (
                _directions(points, k),
                work.blocks[unsigned(corners[k, 1])],
                corners[k, 2],
            )
            # Each bubble's sum over the vertices.
            first, second = minus(minus(times(2.0, v), w), u), minus(minus(times(2.0, w), v), u)
            uu, vv, ww = dot(u, u), dot(v, v), dot(w, w)
            block[unsigned(sign < 0)] += weight * (uu + 4 * vv + ww + dot(first, first))
            block[unsigned(sign > 0)] += weight * (uu + vv + 4 * ww + dot(second, second))
            block[2] += weight * (uu - 2 * vv - 2 * ww + dot(first, second))
            for end, total in ((sign < 0, first), (sign > 0, second)):
                against = dot(sides[0], total), dot(sides[1], total), dot(sides[2], total)
                set_row(work.couplings[t, k], unsigned(end), times(-30 * weight * sign, against))


@fast_inlined
def _add_residuals(
    surface: Surface, t: int, k: int, at_point: Vector, at_next: Vector, at_last: Vector, out: Numbers, p: int
) -> None:
    corners, (u, v, w) = surface.triangles[t], _directions(corners_of(surface, t), k)
    (i, j), sign = _rows_of(corners, k), 1.0 * corners[k, 2]
    common, first, second = dot(u, at_point), dot(v, at_next), dot(w, at_last)
    out[i, p] += sign * (2 * first - second - common)
    out[j, p] += sign * (2 * second - first - common)


@fast_helper
def _fill_residuals(surface: Surface, counts: Counts, volumes: Floats, rows: Numbers, out: Numbers) -> None:
    """Integrate each function against each bubble. Its part y / 3|T| is orthogonal to them all."""
    bubbles = rows[counts.links + counts.triangles :]
    fill_matrix(0.0, out[: 2 * counts.links])
    for t in range(counts.triangles):
        corners, scale = surface.triangles[t], 1 / (720 * volumes[t])
        for p in range(rows.shape[1]):
            values = bubble_values(surface, t, scale, bubbles, p)
            total = sum_of(values)
            # Whitney's part is constant, so it counts at a vertex and four times in the sum.
            for k in range(3):
                flux = 10 * scale * corners[k, 2] * rows[unsigned(corners[k, 1]), p]
                total = plus_times(total, flux, row(surface.nodes, corners[k, 0]))
            a, b = plus_times(total, 1.0, values[0]), plus_times(total, 1.0, values[1])
            c, point = plus_times(total, 1.0, values[2]), plus_times(total, 1.0, values[3])
            _add_residuals(surface, t, 0, point, b, c, out, p)
            _add_residuals(surface, t, 1, point, c, a, out, p)
            _add_residuals(surface, t, 2, point, a, b, out, p)


@fast_helper
def relax_bubbles(
    edges: int,
    surface: Surface,
    counts: Counts,
    volumes: Floats,
    energy: Energy,
    work: Relaxation,
    rows: Numbers,
) -> None:
    """Lower the energy of the H(div) basis by Jacobi's method on all bubbles, which no numbering affects.

    A function that already has the least energy stays as it is.
    """
    changes, spokes, bubbles = (
        as_lanes(work.changes),
        as_lanes(work.spokes),
        rows[counts.links + counts.triangles :],
    )
    _prepare(surface, counts, volumes, work)
    for damping in _DAMPING:
        _fill_residuals(surface, counts, volumes, rows, changes)
        for link in range(counts.links):
            (a, b, c), i, j = row(work.blocks, link), unsigned(2 * link), unsigned(2 * link + 1)
            a, b, c = times(-damping / (a * b - c * c), (a, b, c))
            for p in range(rows.shape[1]):
                at_tail, at_head = changes[i, p], changes[j, p]
                changes[i, p], changes[j, p] = b * at_tail - c * at_head, a * at_head - c * at_tail
                bubbles[i, p] += changes[i, p]
                bubbles[j, p] += changes[j, p]
        # Whitney's part then takes the least energy again.
        fill_matrix(0.0, spokes)
        for t in range(counts.triangles):
            corners = surface.triangles[t]
            for p in range(rows.shape[1]):
                x = y = z = 0.0
                for k in range(3):
                    x, y, z = plus_times(
                        (x, y, z), changes[unsigned(2 * corners[k, 1]), p], row(work.couplings[t, k], 0)
                    )
                    x, y, z = plus_times(
                        (x, y, z), changes[unsigned(2 * corners[k, 1] + 1), p], row(work.couplings[t, k], 1)
                    )
                spokes[unsigned(corners[0, 0]), p] += x
                spokes[unsigned(corners[1, 0]), p] += y
                spokes[unsigned(corners[2, 0]), p] += z
        solve_energy(edges, surface, counts, energy, spokes)
        for link in range(counts.links):
            tail, head = unsigned(surface.links[link, 0]), unsigned(surface.links[link, 1])
            for p in range(rows.shape[1]):
                rows[link, p] += spokes[tail, p] - spokes[head, p]
