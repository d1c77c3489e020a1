"""Cut vertex loops: the cells of a 2D mesh, or the faces of a 3D one. Points have three coordinates.

A loop's corners are the vertices at which it turns, and a side runs from one corner to the next. So a square
with hanging nodes is still a square.
"""

import math
from typing import NamedTuple

from fastpoly_kernels._mesh.points import Point, cross, dot, minus, plus_scaled, point_at
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, helper, inlined, kernel, unsigned

#: Lines and planes go straight on if they bend by less than this, which allows for points stored with six
#: digits. In a thin shape true corners bend little, so there the limit is a share of thickness over width.
STRAIGHT, STRAIGHT_IF_THIN = 2e-3, 0.05
#: How a loop is cut. A bisection joins the middles of sides 0 and 2, or with 1 added, of sides 1 and 3.
WHOLE, TRIANGLES, BISECTION, QUARTERS, STAR, FAN = 0, 1, 2, 4, 5, 6
#: Marks on an edge: it gets a midpoint; and it is a whole side of a loop that is cut.
HALVED, WHOLE_SIDE = 1, 2
#: The sine of the widest angle, 168 degrees, that a quadrilateral cut from a polygon may have.
_BLUNT = 0.2


class Loops(NamedTuple):
    points: Floats
    offsets: Ints
    vertices: Ints
    edges: Ints  # beside vertices: the edge to the next one
    turns: Ints  # int8 beside vertices: 1 at a convex corner, -1 at a reflex one, 0 within a side


@inlined
def _at(points: Floats, vertices: Ints, slot: int) -> Point:
    return point_at(points, unsigned(vertices[unsigned(slot)]))


@helper
def _area(points: Floats, vertices: Ints, first: int, end: int) -> Point:
    """Return twice the area vector."""
    origin, area = _at(points, vertices, first), (0.0, 0.0, 0.0)
    before = minus(_at(points, vertices, first + 1), origin)
    for slot in range(first + 2, end):
        spoke = minus(_at(points, vertices, slot), origin)
        area, before = plus_scaled(area, 1.0, cross(before, spoke)), spoke
    return area


@inlined
def _is_clearly_convex(points: Floats, vertices: Ints, first: int) -> bool:
    """Tell whether a quadrilateral is near to a parallelogram: opposite sides differ by a tenth at most."""
    a, b, d = _at(points, vertices, first), _at(points, vertices, first + 1), _at(points, vertices, first + 3)
    u, v = minus(b, a), minus(d, a)
    excess, area = minus(minus(_at(points, vertices, first + 2), d), u), cross(u, v)
    return 100 * dot(excess, excess) * max(dot(u, u), dot(v, v)) < dot(area, area)


@kernel
def find_turns(start: int, stop: int, loops: Loops, straight: float) -> None:
    """Write `loops.turns`, with corners where a loop bends by more than the angle `straight`.

    A loop that would have fewer than three corners gets one at every vertex.
    """
    points, vertices = loops.points, loops.vertices
    for loop in range(start, stop):
        first, end = loops.offsets[loop], loops.offsets[loop + 1]
        count = 0
        if end - first > 4 or (end - first == 4 and not _is_clearly_convex(points, vertices, first)):
            area, origin, reach = _area(points, vertices, first, end), _at(points, vertices, first), 0.0
            for slot in range(first + 1, end):
                spoke = minus(_at(points, vertices, slot), origin)
                reach = max(reach, dot(spoke, spoke))
            limit = min(straight**2, STRAIGHT_IF_THIN**2 * dot(area, area) / (reach * reach))
            here, incoming = origin, minus(origin, _at(points, vertices, end - 1))
            for slot in range(first, end):
                there = _at(points, vertices, slot + 1 if slot + 1 < end else first)
                outgoing = minus(there, here)
                bend = cross(incoming, outgoing)
                is_corner = dot(incoming, outgoing) < 0.0 or (
                    dot(bend, bend) > limit * dot(incoming, incoming) * dot(outgoing, outgoing)
                )
                loops.turns[unsigned(slot)] = (1 if dot(bend, area) > 0.0 else -1) if is_corner else 0
                here, incoming, count = there, outgoing, count + is_corner
        if count < 3:
            for slot in range(first, end):
                loops.turns[unsigned(slot)] = 1


@helper
def _list_corners(turns: Ints, first: int, size: int, corners: Ints) -> int:
    """Write the places of the corners in the loop, and the first again one lap on. Return their count."""
    count = 0
    for k in range(size):
        if turns[unsigned(first + k)]:
            corners[count] = k
            count += 1
    corners[count] = corners[0] + size
    return count


@inlined
def _lap(place: int, size: int) -> int:
    return place - size if place >= size else place


@inlined
def off_middle(point: Point, start: Point, end: Point) -> float:
    """Return how far a point is beyond the middle of a segment, as a share of its length."""
    along = minus(end, start)
    return dot(minus(point, start), along) / dot(along, along) - 0.5


@inlined
def _is_cut(pattern: int, side: int) -> bool:
    return side % 2 == pattern - BISECTION if BISECTION <= pattern < QUARTERS else True


@kernel
def choose_cuts(picks: Ints, loops: Loops, wanted: Flags, patterns: Ints, marks: Ints, corners: Ints) -> None:
    """Give the picked loops the least pattern that cuts each side with a `wanted` edge, and mark the edges.

    A side is cut at the vertex or the midpoint of an edge that is nearest to its middle. So an edge gets one
    new vertex at most, whichever loops ask for it.
    """
    points, vertices = loops.points, loops.vertices
    for loop in picks:
        first, size = loops.offsets[loop], loops.offsets[loop + 1] - loops.offsets[loop]
        count, ways, is_convex = _list_corners(loops.turns, first, size, corners), 0, True
        for side in range(count):
            is_convex &= loops.turns[first + corners[side]] > 0
            for k in range(corners[side], corners[side + 1]):
                ways |= int(wanted[first + _lap(k, size)]) << (side % 2)
        pattern = TRIANGLES if count == 3 else BISECTION + ways - 1 if count == 4 and is_convex else STAR
        patterns[loop] = pattern
        for side in range(count):
            if not _is_cut(pattern, side):
                continue
            begin, end = corners[side], corners[side + 1]
            if end == begin + 1:
                marks[loops.edges[first + begin]] = HALVED | WHOLE_SIDE
                continue
            a, b = _at(points, vertices, first + begin), _at(points, vertices, first + _lap(end, size))
            low = -0.5
            for k in range(begin, end):
                high = off_middle(_at(points, vertices, first + _lap(k + 1, size)), a, b)
                if abs(low + high) / 2 < min(-low, high) - 1e-6:
                    marks[loops.edges[first + _lap(k, size)]] |= HALVED
                low = high


@helper
def _write(ring: Ints, size: int, begin: int, end: int, apex: int, out: Ints, sizes: Ints, at: Ints) -> None:
    """Append the piece from place `begin` round to `end`, and to the apex unless that is -1.

    at: how many pieces and vertices have been written.
    """
    count = (end - begin) % size + 1
    for k in range(count):
        out[at[1] + k] = ring[_lap(_lap(begin, size) + k, size)]
    if apex >= 0:
        out[at[1] + count] = apex
        count += 1
    sizes[at[0]] = count
    at[0] += 1
    at[1] += count


@helper
def _is_blunt(a: Point, b: Point, c: Point, area: Point) -> bool:
    """Tell whether a path through three points turns at b the wrong way, or hardly."""
    u, v = minus(b, a), minus(c, b)
    least = _BLUNT * math.sqrt(dot(u, u) * dot(v, v) * dot(area, area)) if dot(u, v) > 0.0 else 0.0
    return dot(cross(u, v), area) <= least


@kernel
def cut_loops(
    start: int,
    stop: int,
    loops: Loops,
    midpoints: Ints,
    patterns: Ints,
    hubs: Ints,
    counts: Ints,
    out: Ints,
    sizes: Ints,
    at: Ints,
    scratch: Ints,
) -> None:
    """Put the edges' midpoints into the loops, cut them, and write the pieces and how many each loop has.

    midpoints: by edge, a vertex or -1. hubs: by loop, the vertex in its middle, whose point is written here
    for QUARTERS. A STAR whose hub does not see all its edges stays whole.
    scratch: (4, twice the longest loop + 1).
    """
    points, ring, turns, corners, middles = loops.points, scratch[0], scratch[1], scratch[2], scratch[3]
    for loop in range(start, stop):
        size, pattern, hub, before = 0, int(patterns[loop]), int(hubs[loop]), at[0]
        for slot in range(loops.offsets[loop], loops.offsets[loop + 1]):
            ring[size], turns[size] = loops.vertices[unsigned(slot)], loops.turns[unsigned(slot)]
            ring[size + 1], turns[size + 1] = midpoints[unsigned(loops.edges[unsigned(slot)])], 0
            size += 2 if ring[size + 1] >= 0 else 1
        count, area, centre = 0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        if pattern != WHOLE:
            turns[0] |= pattern == FAN
            count = _list_corners(turns, 0, size, corners)
        for side in range(count):
            a, b = _at(points, ring, corners[side]), _at(points, ring, _lap(corners[side + 1], size))
            best = math.inf
            for k in range(corners[side] + 1, corners[side + 1]):
                gap = abs(off_middle(_at(points, ring, _lap(k, size)), a, b))
                if gap < best:
                    best, middles[side] = gap, k
        if pattern == STAR:
            area, centre = _area(points, ring, 0, size), point_at(points, hub)
            for k in range(size):
                a, b = _at(points, ring, k), _at(points, ring, _lap(k + 1, size))
                if dot(cross(minus(a, centre), minus(b, centre)), area) <= 0.0:
                    pattern = WHOLE
        elif pattern == QUARTERS:
            for axis in range(3):
                x = points[:, axis]
                points[hub, axis] = 0.25 * (
                    (x[ring[corners[0]]] + x[ring[corners[2]]]) + (x[ring[corners[1]]] + x[ring[corners[3]]])
                )

        if pattern == WHOLE or (pattern == FAN and count < 4):
            _write(ring, size, 0, size - 1, -1, out, sizes, at)
        elif pattern == FAN:
            for k in range(1, count - 1):
                begin, end = 1 if k == 1 else corners[k], size - 1 if k == count - 2 else corners[k + 1]
                _write(ring, size, begin, end, ring[0], out, sizes, at)
        elif BISECTION <= pattern < QUARTERS:
            for k in range(pattern - BISECTION, 4, 2):
                _write(ring, size, middles[k ^ 2], middles[k], hub, out, sizes, at)
        else:
            for k in range(count):
                begin, end = middles[k - 1 if k else count - 1], middles[k]
                if pattern == STAR:
                    a, b = _at(points, ring, _lap(begin, size)), _at(points, ring, _lap(end, size))
                    if _is_blunt(a, _at(points, ring, corners[k]), b, area) or _is_blunt(b, centre, a, area):
                        _write(ring, size, begin, corners[k], hub, out, sizes, at)
                        begin = corners[k]
                _write(ring, size, begin, end, hub, out, sizes, at)
            if pattern == TRIANGLES:
                for k in range(3):
                    corners[k] = ring[_lap(middles[k], size)]
                _write(corners, count, 0, count - 1, hub, out, sizes, at)
        counts[loop] = at[0] - before
