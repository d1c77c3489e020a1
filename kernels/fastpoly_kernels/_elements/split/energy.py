"""The energy of a split cell's curls, as a form in the circulations on the spokes from the cell's point.

It is a weighted Laplacian on the surface's links. No two face points are linked, so they are eliminated
first, which leaves a dense matrix on the vertices alone.
"""

from typing import NamedTuple

from fastpoly_kernels._elements.loops import Loops
from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.split.surface import Counts, Surface, sides_of
from fastpoly_kernels._elements.vectors import dot, times
from fastpoly_kernels._numba.jit import Floats, fast_helper, unsigned
from fastpoly_kernels._numba.lanes import LANES, Numbers, as_lanes

#: If the solve inside a cell magnifies round-off by more than this, its solution is refined once.
LARGEST_PIVOT_RATIO = 1e3


class Energy(NamedTuple):
    """The factors Uᵀ D U."""

    by_node: Floats  # (nodes,) the inverse of D
    by_link: Floats  # (links,) for a face's spokes, the entries of U
    dense: Floats  # (vertices, packs of vertices, LANES) U above its diagonal
    entries: Floats  # the same, as (vertices, packs of vertices times LANES)


@fast_helper
def _fill_entries(surface: Surface, counts: Counts, volumes: Floats, out: Energy) -> None:
    """Write the matrix's diagonal by node, and its other entries by link."""
    for i in range(counts.nodes):
        out.by_node[i] = 0.0
    for link in range(counts.links):
        out.by_link[link] = 0.0
    for t in range(counts.triangles):
        (bc, ca, ab), scale, corners = sides_of(surface, t), 1.0 / (3 * volumes[t]), surface.triangles[t]
        nodes = unsigned(corners[0, 0]), unsigned(corners[1, 0]), unsigned(corners[2, 0])
        links = unsigned(corners[0, 1]), unsigned(corners[1, 1]), unsigned(corners[2, 1])
        a, b, c = times(scale, bc), times(scale, ca), times(scale, ab)
        out.by_node[nodes[0]] += dot(a, bc)
        out.by_node[nodes[1]] += dot(b, ca)
        out.by_node[nodes[2]] += dot(c, ab)
        out.by_link[links[0]] += dot(b, ab)
        out.by_link[links[1]] += dot(c, bc)
        out.by_link[links[2]] += dot(a, ca)


@fast_helper
def factorise_energy(loops: Loops, surface: Surface, counts: Counts, volumes: Floats, out: Energy) -> float:
    """Return the largest ratio of a diagonal entry to its pivot: the digits that a solve loses."""
    _fill_entries(surface, counts, volumes, out)
    (n, packs, _), rows, ends = out.dense.shape, as_lanes(out.dense), surface.links
    matrix, least = out.entries, out.by_node[0]
    fill_matrix(0.0, rows)
    for i in range(n):
        matrix[i, i], least = out.by_node[i], min(least, out.by_node[i])
    matrix[n - 1, n - 1] += least  # pins the constant, which has no energy
    first = len(loops.edge_ends)
    for e in range(first):
        tail, head = unsigned(ends[e, 0]), unsigned(ends[e, 1])
        matrix[tail, head] = matrix[head, tail] = out.by_link[e]
    for f in range(len(loops.offsets) - 1):
        last = first + loops.offsets[f + 1] - loops.offsets[f]
        if last - first == 3:
            continue
        inverse = out.by_node[ends[first, 0]] = 1.0 / out.by_node[ends[first, 0]]
        for link in range(unsigned(first), unsigned(last)):
            ratio, own = inverse * out.by_link[link], matrix[unsigned(ends[link, 1])]
            for other in range(unsigned(first), unsigned(last)):
                own[unsigned(ends[other, 1])] -= ratio * out.by_link[other]
        first = last
    for link in range(unsigned(len(loops.edge_ends)), unsigned(counts.links)):
        out.by_link[link] *= out.by_node[unsigned(ends[link, 0])]
    loss = 1.0
    for k in range(n):
        # An edge as short as rounding can cancel a pivot altogether.
        inverse = 1.0 / max(matrix[k, k], 1e-15 * out.by_node[k])
        loss, out.by_node[k] = max(loss, out.by_node[k] * inverse), inverse
        for p in range((k + 1) // LANES, packs):
            scaled = inverse * rows[k, unsigned(p)]
            for i in range(unsigned(k + 1), unsigned(min(n, (p + 1) * LANES))):
                rows[i, unsigned(p)] -= matrix[k, i] * scaled
        for p in range(packs):
            rows[k, p] *= inverse
    return loss


@fast_helper
def solve_energy(edges: int, surface: Surface, counts: Counts, factors: Energy, rows: Numbers) -> None:
    """Replace the right-hand sides (nodes, P), which sum to zero, with solutions."""
    n, upper, ends = len(factors.dense), factors.entries, surface.links
    for p in range(rows.shape[1]):
        for link in range(unsigned(edges), unsigned(counts.links)):
            rows[unsigned(ends[link, 1]), p] -= factors.by_link[link] * rows[unsigned(ends[link, 0]), p]
        for k in range(n):
            value = rows[k, p]
            for i in range(unsigned(k + 1), unsigned(n)):
                rows[i, p] -= upper[k, i] * value
        for i in range(counts.nodes):
            rows[i, p] *= factors.by_node[i]
        for back in range(n):
            i = unsigned(n - 1 - back)
            value = rows[i, p]
            for k in range(n - 1 - back):
                rows[k, p] -= upper[k, i] * value
        for link in range(unsigned(edges), unsigned(counts.links)):
            rows[unsigned(ends[link, 0]), p] -= factors.by_link[link] * rows[unsigned(ends[link, 1]), p]
