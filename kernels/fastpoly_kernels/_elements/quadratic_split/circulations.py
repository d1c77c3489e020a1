"""The H(curl) and H1 bases of a polyhedron on its quadratic split.

An edge's function takes its curl from the H(div) basis, and its trace from each face's own element. That
leaves the gradient of a function that vanishes on the surface. It is chosen to make the edge's function
orthogonal to the gradients of seven bubbles: the hat λ of the cell's point, and λ Σ Q(y_k) λ_k for the six
quadratic forms Q. The seven fill one set of lanes. A vertex's function is the potential of its gradient.

The coefficients of a cell with L links and N nodes are rows:
    L, N   circulations on the links, and on the spokes from the cell's point
    L, N   the bubbles λ_i λ_j on the same, or their gradients
    2 L    in H(curl), the fields whose curls are the last rows of the H(div) basis
    N + 1  in H1 instead, the values at the nodes and at the cell's point
"""

from typing import NamedTuple

from fastpoly_kernels._elements.dense import solve_semidefinite
from fastpoly_kernels._elements.loops import EDGE, SIGN, VERTEX, Loops, grow_tree
from fastpoly_kernels._elements.quadratic_split.cell import DEPENDENT, add_combinations, project, set_column
from fastpoly_kernels._elements.quadratic_split.fan import FanWork, fill_fan
from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.split.surface import Counts, Surface
from fastpoly_kernels._elements.split.whitney import SplitWork, add_to_column
from fastpoly_kernels._elements.vectors import cross, dot, minus, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import (
    Flags,
    Floats,
    Ints,
    fast_helper,
    helper,
    inlined,
    unsigned,
)
from fastpoly_kernels._numba.lanes import LANES, Numbers, as_lanes


class CirculationWork(NamedTuple):
    """Scratch, with n the most vertices of a face, and P the packs of the basis."""

    fan: FanWork
    spokes: Floats  # (n, 3)
    bubbles: Floats  # (nodes + 1, 1, LANES) their coefficients on the spokes, then on the hat
    duals: Floats  # (2 links + 2 nodes, 1, LANES) the bubbles' gradients against the function of each row
    gram: Floats  # (LANES, LANES)
    amounts: Floats  # (LANES, P, LANES) of each bubble in each function


@fast_helper
def _extend_over_faces(
    loops: Loops, surface: Surface, counts: Counts, work: CirculationWork, rows: Numbers
) -> None:
    """From the circulations on the edges, write those on the faces' spokes, and the bubbles there."""
    link, t, first_bubble = len(loops.edge_ends), 0, counts.links + counts.nodes
    for f in range(len(loops.offsets) - 1):
        loop = loops.entries[loops.offsets[f] : loops.offsets[f + 1]]
        n = len(loop)
        if n == 3:
            t += 1
            continue
        hub, extension = row(surface.nodes, surface.links[link, 0]), work.fan.columns
        for k in range(n):
            set_row(work.spokes, k, minus(row(surface.nodes, loop[k, VERTEX]), hub))
        fill_fan(work.spokes, n, work.fan)
        for p in range(rows.shape[1]):
            # Less the rotation about the hub that has its curl, the field is a gradient.
            circulation = potential = at_hub = 0.0
            for k in range(n):
                circulation = circulation + loop[k, SIGN] * rows[unsigned(loop[k, EDGE]), p]
            for k in range(n):
                rows[unsigned(link + k), p], at_hub = potential, at_hub + extension[0, k] * potential
                step = loop[k, SIGN] * rows[unsigned(loop[k, EDGE]), p]
                potential = potential + (step - surface.shares[unsigned(t + k)] * circulation)
            for k in range(n):
                rows[unsigned(link + k), p] -= at_hub
            for k in range(n):
                bubble = 0.0
                for j in range(n):
                    bubble = bubble + extension[unsigned(k + 1), j] * rows[unsigned(link + j), p]
                rows[unsigned(first_bubble + link + k), p] = bubble
        link, t = link + n, t + n


@fast_helper
def _tie_diagonal(loops: Loops, surface: Surface, e: int, bubble: int, rows: Numbers) -> None:
    """Give the diagonal of a split quadrilateral the bubble that the whole one's bilinear functions have.

    That is twice the rise from this diagonal to the other, where the two cross.
    """
    tail, head = loops.edge_ends[e, 0], loops.edge_ends[e, 1]
    # Each triangle's entries from the diagonal on. The first runs along it, and the second against it.
    left, right = loops.offsets[loops.edge_faces[e, 0]], loops.offsets[loops.edge_faces[e, 1]]
    i = j = 0
    for k in range(3):
        i = k if loops.entries[left + k, EDGE] == e else i
        j = k if loops.entries[right + k, EDGE] == e else j
    from_head, to_tail = loops.entries[left + (i + 1) % 3], loops.entries[left + (i + 2) % 3]
    from_tail, to_head = loops.entries[right + (j + 1) % 3], loops.entries[right + (j + 2) % 3]
    start, side = row(surface.nodes, tail), row(surface.nodes, to_tail[VERTEX])
    own, other = minus(row(surface.nodes, head), start), minus(row(surface.nodes, to_head[VERTEX]), side)
    normal, gap = cross(own, other), minus(side, start)
    a, b = (
        dot(cross(gap, other), normal) / dot(normal, normal),
        dot(cross(gap, own), normal) / dot(normal, normal),
    )
    for p in range(rows.shape[1]):
        to_left = (
            a * from_head[SIGN] * rows[from_head[EDGE], p] - (1 - a) * to_tail[SIGN] * rows[to_tail[EDGE], p]
        )
        to_right = (1 - a) * from_tail[SIGN] * rows[from_tail[EDGE], p] - a * to_head[SIGN] * rows[
            to_head[EDGE], p
        ]
        rows[bubble, p] = 2 * ((1 - b) * to_left + b * to_right)


@inlined
def _curl(loops: Loops, by_face: Floats, e: int) -> float:
    """A row of the H(div) basis, for the curl of an edge's function: the difference of its two faces'."""
    return by_face[unsigned(loops.edge_faces[e, 0])] - by_face[unsigned(loops.edge_faces[e, 1])]


@fast_helper
def _fill_cell_spokes(
    loops: Loops,
    surface: Surface,
    counts: Counts,
    basis: SplitWork,
    fluxes: Floats,
    rows: Numbers,
    columns: Floats,
) -> None:
    """Along a tree of the links, give the inner triangles their fluxes. `fluxes` is empty for gradients."""
    edges, branches = len(loops.edge_ends), len(basis.branches)
    for e in range(edges):
        basis.marks[0, e] = 0
    grow_tree(loops.edge_ends, basis.marks[0], basis.marks[1], basis.branches)
    for k in range(branches + counts.links - edges):
        link, end = (
            (basis.branches[k, 0], basis.branches[k, 1]) if k < branches else (edges + k - branches, 0)
        )
        if link > edges and surface.links[link, 0] == surface.links[link - 1, 0]:
            continue  # a hub is reached by its first spoke
        new, known = counts.links + surface.links[link, end], counts.links + surface.links[link, 1 - end]
        for p in range(rows.shape[1]):
            rows[unsigned(new), p] = rows[unsigned(known), p] + (2.0 * end - 1.0) * rows[unsigned(link), p]
        for e in range(edges if len(fluxes) else 0):
            columns[unsigned(new), e] += (1.0 - 2.0 * end) * _curl(loops, fluxes[link], e)


@fast_helper
def _fill_duals(surface: Surface, counts: Counts, basis: SplitWork, work: CirculationWork) -> None:
    """Integrate the bubbles' gradients against each row's function. Both are linear on a tetrahedron."""
    bubbles, duals, first_bubble = as_lanes(work.bubbles), as_lanes(work.duals), counts.links + counts.nodes
    for k in range(counts.nodes):
        x, y, z = row(surface.nodes, k)
        bubbles[k, 0] = 0.0
        own = work.bubbles[k, 0]
        own[1], own[2], own[3], own[4], own[5], own[6] = x * y, x * z, y * z, x * x, y * y, z * z
    bubbles[counts.nodes, 0] = 0.0
    work.bubbles[counts.nodes, 0, 0] = 1.0
    hat = bubbles[counts.nodes, 0]
    fill_matrix(0.0, duals[: 2 * first_bubble])
    for t in range(counts.triangles):
        corners, hats, weight = surface.triangles[t], basis.hats[t], basis.volumes[t] / 20
        apex = row(hats, 3)
        at_apex, on_corners = times(hat, apex), 0.0
        for k in range(3):
            own_bubble = bubbles[unsigned(corners[k, 0]), 0]
            at_apex, on_corners = (
                plus_times(at_apex, own_bubble, row(hats, k)),
                on_corners + (hat + own_bubble),
            )
        total = times(weight, plus_times(at_apex, on_corners, apex))
        against_apex = plus_times(total, weight, at_apex)
        for k in range(3):
            i, j = (k + 1) % 3, (k + 2) % 3
            node, link, sign = corners[k, 0], corners[k, 1], corners[k, 2]
            against = plus_times(total, weight * (hat + bubbles[unsigned(node), 0]), apex)
            outward, inward = dot(against_apex, row(hats, k)), dot(against, apex)
            duals[unsigned(counts.links + node), 0] += outward - inward
            duals[unsigned(first_bubble + counts.links + node), 0] += outward + inward
            forward = dot(
                plus_times(total, weight * (hat + bubbles[unsigned(corners[i, 0]), 0]), apex), row(hats, j)
            )
            backward = dot(
                plus_times(total, weight * (hat + bubbles[unsigned(corners[j, 0]), 0]), apex), row(hats, i)
            )
            duals[unsigned(link), 0] += sign * (forward - backward)
            duals[unsigned(first_bubble + link), 0] += forward + backward


@fast_helper
def _orthogonalise(counts: Counts, volume: float, work: CirculationWork, rows: Numbers) -> None:
    gram, amounts, duals = as_lanes(work.gram), as_lanes(work.amounts), as_lanes(work.duals)
    spoke_bubbles, on_spokes = 2 * counts.links + counts.nodes, work.bubbles[: counts.nodes]
    products = project(on_spokes, duals[spoke_bubbles:], 0)
    for b in range(LANES):
        gram[b] = -products[b]
    for k in range(counts.nodes):
        gram[0] -= duals[unsigned(counts.links + k), 0]
    for p in range(rows.shape[1]):
        set_column(amounts, p, project(work.duals[:spoke_bubbles], rows, p))
    solve_semidefinite(work.gram, LANES, DEPENDENT * volume, amounts)
    add_combinations(on_spokes, amounts, rows[spoke_bubbles:])
    for k in range(counts.nodes):
        for p in range(rows.shape[1]):
            rows[unsigned(counts.links + k), p] -= amounts[0, p]


@helper
def fill_circulation_rows(
    surface: Surface, counts: Counts, is_scalar: bool, rows: Ints, signs: Floats
) -> None:
    """Write which row, with which sign, multiplies each shape function of each tetrahedron."""
    bubbles, last = counts.links + counts.nodes, 2 * (counts.links + counts.nodes)
    fill_matrix(1.0, signs)
    for t in range(counts.triangles):
        for k in range(3):
            node, link, sign = (
                surface.triangles[t, k, 0],
                surface.triangles[t, k, 1],
                surface.triangles[t, k, 2],
            )
            rows[t, k], rows[t, 3 + k] = bubbles + link, bubbles + counts.links + node
            if is_scalar:
                rows[t, 6 + k], rows[t, 9] = last + node, last + counts.nodes
                continue
            rows[t, 6 + k], rows[t, 9 + k] = counts.links + node, link
            rows[t, 12 + k], rows[t, 15 + k] = last + 2 * link + (sign < 0), last + 2 * link + (sign > 0)
            signs[t, 9 + k] = signs[t, 12 + k] = signs[t, 15 + k] = sign


@fast_helper
def fill_traces(
    loops: Loops,
    surface: Surface,
    counts: Counts,
    tied: Flags,
    is_scalar: bool,
    work: CirculationWork,
    out: Floats,
) -> None:
    """Start the coefficients (rows, P, LANES) with those on the surface.

    That is not yet whitened, as both cells of a face must see it alike. tied: (edges,), for `_tie_diagonal`.
    """
    rows, last = as_lanes(out), 2 * (counts.links + counts.nodes)
    fill_matrix(0.0, rows[:last])
    fill_matrix(0.0, rows[last + (0 if is_scalar else 2 * counts.links) :])
    for e in range(len(loops.edge_ends)):
        if is_scalar:
            add_to_column(out, e, loops.edge_ends[e, 0], -1.0)
            add_to_column(out, e, loops.edge_ends[e, 1], 1.0)
        else:
            add_to_column(out, e, e, 1.0)
    _extend_over_faces(loops, surface, counts, work, rows)
    for e in range(len(loops.edge_ends)):
        if tied[e]:
            _tie_diagonal(loops, surface, e, counts.links + counts.nodes + e, rows)


@fast_helper
def extend_into_cell(
    loops: Loops,
    surface: Surface,
    counts: Counts,
    volume: float,
    basis: SplitWork,
    fluxes: Floats,
    work: CirculationWork,
    out: Floats,
) -> None:
    """Finish the coefficients in H(curl), from those in H(div), `fluxes`. If that is empty, those in H1."""
    rows, last = as_lanes(out), 2 * (counts.links + counts.nodes)
    columns = out.reshape((len(out), out.shape[1] * LANES))
    by_face = fluxes.reshape((len(fluxes), fluxes.shape[1] * LANES))
    _fill_cell_spokes(loops, surface, counts, basis, by_face, rows, columns)
    _fill_duals(surface, counts, basis, work)
    _orthogonalise(counts, volume, work, rows)
    if len(fluxes):
        bubbles, potentials = by_face[counts.links + counts.triangles :], columns[last:]
        for link in range(counts.links):
            i, j = unsigned(2 * link), unsigned(2 * link + 1)
            for r in (i, j):
                rows[last:][r, unsigned(rows.shape[1] - 1)] = 0.0
            for e in range(len(loops.edge_ends)):
                potentials[i, e], potentials[j, e] = _curl(loops, bubbles[i], e), _curl(loops, bubbles[j], e)
        return
    for k in range(counts.nodes + 1):  # from the value at vertex 0, along the spokes
        for p in range(rows.shape[1]):
            rows[last + k, p] = -rows[counts.links, p]
            if k < counts.nodes:
                rows[last + k, p] += rows[counts.links + k, p]
        columns[last + k, 0] += 1.0
