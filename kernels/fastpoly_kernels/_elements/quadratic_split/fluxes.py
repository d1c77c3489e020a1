"""The H(div) basis of a polyhedron on its quadratic split.

It is the Whitney basis of least energy, improved by eight bubbles. The bubble of a traceless matrix M has
the normal part of M y, less its mean, on each inner triangle, and none on the surface. So it has no
divergence, and with the Whitney forms it makes up M y. The eight fill one set of lanes.

The coefficients of a cell with L links and T surface triangles are rows:
    L     fluxes through the inner triangles (cell's point, tail, head)
    T     fluxes through the surface
    2 L   the coefficients of the inner triangles' bubbles, as in `bubbles.py`
"""

import math
from typing import NamedTuple

from fastpoly_kernels._elements.dense import solve_semidefinite
from fastpoly_kernels._elements.loops import Loops
from fastpoly_kernels._elements.quadratic_split.bubbles import (
    Relaxation,
    bubble_values,
    relax_bubbles,
    sum_of,
)
from fastpoly_kernels._elements.quadratic_split.cell import DEPENDENT, add_combinations, project, set_column
from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.split.energy import (
    LARGEST_PIVOT_RATIO,
    Energy,
    factorise_energy,
    solve_energy,
)
from fastpoly_kernels._elements.split.surface import Counts, Surface
from fastpoly_kernels._elements.split.whitney import Fields, SplitWork, fill_potentials, refine_potentials
from fastpoly_kernels._elements.vectors import cross, dot, minus, plus_times, row, times
from fastpoly_kernels._numba.jit import Floats, Ints, fast_helper, helper, unsigned
from fastpoly_kernels._numba.lanes import LANES, Numbers, as_lanes

#: Adding this share of their sum to four numbers adds the sum's square to the sum of their squares.
_SHARE_OF_SUM = (math.sqrt(5) - 1) / 4
#: Where a thin layer's thickness varies, relaxation halves the false energy. Such cells have few faces, so
#: those with more tetrahedra than this are spared its cost.
_MOST_RELAXED = 64


class FluxWork(NamedTuple):
    """The matrices M, then scratch. P is the faces' packs."""

    traceless: Floats  # (3, 3, LANES)
    potentials: Fields
    fluxes: Floats  # (links, 1, LANES) the bubbles' rows: Whitney's part, which gives them the least energy,
    on_triangles: Floats  # (2 links, 1, LANES) and their own
    duals: Floats  # (links, 1, LANES) the bubbles against the Whitney form of each inner triangle
    spokes: Floats  # (nodes, 1, LANES)
    values: Floats  # (12 tets, LANES) whose products are those of the bubbles
    gram: Floats  # (8, LANES)
    amounts: Floats  # (8, P, LANES) of each bubble in each face's function
    relaxation: Relaxation


@fast_helper
def _write_whitney_basis(loops: Loops, surface: Surface, counts: Counts, faces: Fields, out: Floats) -> None:
    rows, spokes, circulations = as_lanes(out), as_lanes(faces.on_nodes), as_lanes(faces.on_links)
    for link in range(counts.links):
        tail, head = unsigned(surface.links[link, 0]), unsigned(surface.links[link, 1])
        for p in range(rows.shape[1]):
            rows[link, p] = spokes[tail, p] - spokes[head, p] + circulations[link, p]
    fill_matrix(0.0, rows[counts.links :])
    t = 0
    for f in range(len(loops.offsets) - 1):
        n = loops.offsets[f + 1] - loops.offsets[f]
        for _ in range(1 if n == 3 else n):
            out[counts.links + t, f // LANES, f % LANES] = surface.shares[t]
            t += 1


@fast_helper
def _fill_bubbles(surface: Surface, counts: Counts, volumes: Floats, work: FluxWork) -> None:
    """Write the bubbles, and integrate them against each other and the Whitney forms."""
    matrices, out, duals = as_lanes(work.traceless), as_lanes(work.on_triangles), as_lanes(work.duals)
    for link in range(counts.links):
        tail, head = row(surface.nodes, surface.links[link, 0]), row(surface.nodes, surface.links[link, 1])
        n = times(1 / 3, cross(tail, minus(head, tail)))
        pulled = times(n[0], row(matrices, 0))
        pulled = plus_times(plus_times(pulled, n[1], row(matrices, 1)), n[2], row(matrices, 2))
        out[unsigned(2 * link), 0], out[unsigned(2 * link + 1), 0] = dot(pulled, tail), dot(pulled, head)
        duals[link, 0] = 0.0
    for t in range(counts.triangles):
        # Scaled so that the integral of a square is the sum of the squares at the vertices, plus the sum's.
        scale, values = 1 / math.sqrt(720 * volumes[t]), as_lanes(work.values[12 * t :])
        a, b, c, point = bubble_values(surface, t, scale, out, 0)
        total = sum_of((a, b, c, point))
        values[0], values[1], values[2] = plus_times(a, _SHARE_OF_SUM, total)
        values[3], values[4], values[5] = plus_times(b, _SHARE_OF_SUM, total)
        values[6], values[7], values[8] = plus_times(c, _SHARE_OF_SUM, total)
        values[9], values[10], values[11] = plus_times(point, _SHARE_OF_SUM, total)
        for k in range(3):
            node, link, sign = (
                surface.triangles[t, k, 0],
                surface.triangles[t, k, 1],
                surface.triangles[t, k, 2],
            )
            duals[unsigned(link), 0] += dot(times(10 * scale * sign, row(surface.nodes, node)), total)
    for first in range(0, LANES, 4):
        s0 = s1 = s2 = s3 = 0.0
        for r in range(12 * counts.triangles):
            own, value = work.values[r, first:], as_lanes(work.values)[r]
            s0, s1, s2, s3 = (
                s0 + own[0] * value,
                s1 + own[1] * value,
                s2 + own[2] * value,
                s3 + own[3] * value,
            )
        gram = as_lanes(work.gram[first:])
        gram[0], gram[1], gram[2], gram[3] = s0, s1, s2, s3


@fast_helper
def _add_bubbles(
    edges: int, surface: Surface, counts: Counts, volume: float, energy: Energy, work: FluxWork, rows: Numbers
) -> None:
    """Add the amounts of the bubbles that give each function the least energy."""
    gram, amounts, duals = as_lanes(work.gram), as_lanes(work.amounts), as_lanes(work.duals)
    spokes, fluxes = as_lanes(work.spokes), as_lanes(work.fluxes)
    fill_matrix(0.0, spokes)
    for link in range(counts.links):
        spokes[unsigned(surface.links[link, 0]), 0] -= 3 * duals[link, 0]
        spokes[unsigned(surface.links[link, 1]), 0] += 3 * duals[link, 0]
    solve_energy(edges, surface, counts, energy, spokes)
    for link in range(counts.links):
        fluxes[link, 0] = (
            spokes[unsigned(surface.links[link, 0]), 0] - spokes[unsigned(surface.links[link, 1]), 0]
        )
    schur = project(work.duals[: counts.links], fluxes, 0)
    for b in range(LANES):
        gram[b] -= schur[b]
    for p in range(rows.shape[1]):
        set_column(amounts, p, project(work.duals[: counts.links], rows, p))
    solve_semidefinite(work.gram, LANES, DEPENDENT * volume, amounts)
    add_combinations(work.fluxes[: counts.links], amounts, rows)
    add_combinations(work.on_triangles[: 2 * counts.links], amounts, rows[counts.links + counts.triangles :])


@fast_helper
def fill_face_functions(
    loops: Loops,
    surface: Surface,
    counts: Counts,
    volume: float,
    basis: SplitWork,
    work: FluxWork,
    out: Floats,
) -> None:
    """Write the coefficients (rows, P, LANES), from a whitened surface and its hats."""
    edges, faces = len(loops.edge_ends), work.potentials
    pivot_ratio = factorise_energy(loops, surface, counts, basis.volumes, basis.energy)
    fill_potentials(loops, surface, counts, volume, basis, faces)
    if pivot_ratio > LARGEST_PIVOT_RATIO:
        refine_potentials(loops, surface, counts, volume, basis, faces)
    _write_whitney_basis(loops, surface, counts, faces, out)
    _fill_bubbles(surface, counts, basis.volumes, work)
    _add_bubbles(edges, surface, counts, volume, basis.energy, work, as_lanes(out))
    if counts.triangles <= _MOST_RELAXED:
        relax_bubbles(edges, surface, counts, basis.volumes, basis.energy, work.relaxation, as_lanes(out))


@helper
def fill_flux_rows(surface: Surface, counts: Counts, rows: Ints, signs: Floats) -> None:
    """Write which row, with which sign, multiplies each shape function of each tetrahedron: (tets, 10)."""
    for t in range(counts.triangles):
        rows[t, 3], signs[t, 3] = counts.links + t, 1.0
        for k in range(3):
            link, sign = surface.triangles[t, k, 1], surface.triangles[t, k, 2]
            first = counts.links + counts.triangles + 2 * link
            rows[t, k], rows[t, 4 + k], rows[t, 7 + k] = link, first + (sign < 0), first + (sign > 0)
            signs[t, k] = signs[t, 4 + k] = signs[t, 7 + k] = sign
