"""A polyhedron's surface cut into triangles. With the cell's point, these make its tetrahedra."""

from typing import NamedTuple

from fastpoly_kernels._elements.loops import EDGE, SIGN, VERTEX, Loops, loops_of
from fastpoly_kernels._elements.vectors import Vector, cross, dot, minus, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import Floats, Ints, fast_inlined, helper, inlined, kernel


class Counts(NamedTuple):
    """How much of a `Surface` one cell uses. Each triangle is the base of one tetrahedron, or "tet"."""

    nodes: int
    links: int
    triangles: int


class Surface(NamedTuple):
    """Nodes are the vertices, then a point on each face that is no triangle. Links are the edges, then
    the spokes from those points. Each array has room for the most that the cell could need."""

    nodes: Floats  # (vertices + faces, 3) less the cell's point
    triangles: Ints  # (2 edges, 3, 3) each corner's node, the link opposite it, and that link's sign
    shares: Floats  # (2 edges,) of the face's area
    links: Ints  # (3 edges, 2) tail and head
    weights: Floats  # (3 edges,) for a spoke, its vertex's weight in the face's point


class Split(NamedTuple):
    """The geometry of m cells."""

    corners: Floats  # (m, vertices, 3) less the first
    apexes: Floats  # (m, 3) the cells' points, likewise
    face_weights: Floats  # (m, 2 edges) beside the loops' entries


@fast_inlined
def corners_of(surface: Surface, t: int) -> tuple[Vector, Vector, Vector]:
    nodes, tets = surface.nodes, surface.triangles
    return row(nodes, tets[t, 0, 0]), row(nodes, tets[t, 1, 0]), row(nodes, tets[t, 2, 0])


@fast_inlined
def sides_of(surface: Surface, t: int) -> tuple[Vector, Vector, Vector]:
    """The side opposite each corner of a triangle."""
    a, b, c = corners_of(surface, t)
    return minus(c, b), minus(a, c), minus(b, a)


@fast_inlined
def centre_of(surface: Surface, t: int) -> Vector:
    """The centroid of the tetrahedron on a triangle."""
    a, b, c = corners_of(surface, t)
    return times(0.25, plus_times(plus_times(a, 1.0, b), 1.0, c))


@inlined
def _set_corner(surface: Surface, tet: int, k: int, node: int, link: int, sign: int) -> None:
    surface.triangles[tet, k, 0], surface.triangles[tet, k, 1], surface.triangles[tet, k, 2] = (
        node,
        link,
        sign,
    )


@helper
def fill_surface(loops: Loops, split: Split, i: int, out: Surface) -> Counts:
    """Cut the surface of cell i, and return its numbers of nodes, links and tets."""
    nodes, links, tets = split.corners.shape[1], len(loops.edge_ends), 0
    for k in range(nodes):
        set_row(out.nodes, k, minus(row(split.corners[i], k), row(split.apexes, i)))
    for e in range(links):
        out.links[e, 0], out.links[e, 1] = loops.edge_ends[e, 0], loops.edge_ends[e, 1]
    for f in range(len(loops.offsets) - 1):
        first = loops.offsets[f]
        loop = loops.entries[first : loops.offsets[f + 1]]
        n = len(loop)
        if n == 3:
            for k in range(3):
                _set_corner(out, tets, k, loop[k, VERTEX], loop[(k + 1) % 3, EDGE], loop[(k + 1) % 3, SIGN])
            out.shares[tets] = 1.0
            tets += 1
            continue
        origin, centre, area = row(out.nodes, loop[0, VERTEX]), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for k in range(1, n):
            spoke = minus(row(out.nodes, loop[k, VERTEX]), origin)
            centre = plus_times(centre, split.face_weights[i, first + k], spoke)
            area = plus_times(area, 1.0, cross(minus(row(out.nodes, loop[k - 1, VERTEX]), origin), spoke))
        set_row(out.nodes, nodes, plus_times(origin, 1.0, centre))
        for k in range(n):
            after = k + 1 if k + 1 < n else 0
            out.links[links + k, 0], out.links[links + k, 1] = nodes, loop[k, VERTEX]
            _set_corner(out, tets + k, 0, nodes, loop[k, EDGE], loop[k, SIGN])
            _set_corner(out, tets + k, 1, loop[k, VERTEX], links + after, -1)
            _set_corner(out, tets + k, 2, loop[after, VERTEX], links + k, 1)
            here = row(out.nodes, loop[k, VERTEX])
            spanned = cross(
                minus(minus(here, origin), centre), minus(row(out.nodes, loop[after, VERTEX]), here)
            )
            out.shares[tets + k] = dot(spanned, area) / dot(area, area)
            out.weights[links + k] = split.face_weights[i, first + k]
        nodes, links, tets = nodes + 1, links + n, tets + n
    return Counts(nodes, links, tets)


@helper
def fill_nodes(surface: Surface, count: int, split: Split, i: int, out: Floats) -> None:
    """Write the nodes of cell i less its first vertex, with the cell's point in the last row."""
    for k in range(count):
        point = plus_times(row(surface.nodes, k), 1.0, row(split.apexes, i))
        set_row(out, k, row(split.corners[i], k) if k < split.corners.shape[1] else point)
    set_row(out, len(out) - 1, row(split.apexes, i))


@kernel
def fill_tetrahedra(
    loops: Loops, split: Split, surface: Surface, nodes: Floats, tets: Ints, counts: Ints
) -> None:
    """Write each cell's tetrahedra, repeating the first where the array has room for more.

    nodes: (m, vertices + faces + 1, 3) zeros; the last becomes the cell's point. tets: (m, p, 4), each
    starting with that point. counts: (m,) how many are distinct.
    """
    apex = nodes.shape[1] - 1
    for i in range(len(nodes)):
        n_nodes, _, counts[i] = fill_surface(loops_of(loops, i), split, i, surface)
        fill_nodes(surface, n_nodes, split, i, nodes[i])
        for p in range(tets.shape[1]):
            tets[i, p, 0] = apex
            for k in range(3):
                tets[i, p, k + 1] = surface.triangles[p if p < counts[i] else 0, k, 0]
