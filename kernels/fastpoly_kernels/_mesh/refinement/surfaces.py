"""The surfaces of polyhedra as half-edges, and walks on them.

A half-edge is an edge as one face of one cell has it, running counter-clockwise as seen from outside. It also
stands for the vertex at its tail, within that cell. `following[twin[h]]` is the next one out of that vertex.
"""

import math
from typing import NamedTuple

from fastpoly_kernels._mesh.points import Point, cross, dot, minus, point_at
from fastpoly_kernels._mesh.refinement.loops import off_middle
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, helper, inlined, kernel, unsigned

#: The size of the table in which half-edges wait for their twins.
BUCKETS = 1024


class HalfEdges(NamedTuple):
    points: Floats
    tail: Ints
    following: Ints  # the next in its face
    twin: Ints
    face: Ints  # faces are numbered cell after cell, and an interior one once for each of its cells
    slack: Floats  # by face: the angle below which lines and planes in its cell count as straight


@inlined
def _tail(surface: HalfEdges, h: int) -> Point:
    return point_at(surface.points, unsigned(surface.tail[unsigned(h)]))


@inlined
def _next_out(surface: HalfEdges, h: int) -> int:
    return surface.following[unsigned(surface.twin[unsigned(h)])]


@kernel
def link_half_edges(
    surface: HalfEdges,
    cell_offsets: Ints,
    faces: Ints,
    signs: Ints,
    offsets: Ints,
    vertices: Ints,
    last: Ints,
) -> None:
    """Fill the surface from each cell's faces. last: (BUCKETS,) -1 on entry."""
    h, tail, twin = 0, surface.tail, surface.twin
    for cell in range(len(cell_offsets) - 1):
        cell_start = h
        for face in range(cell_offsets[cell], cell_offsets[cell + 1]):
            first, size = offsets[faces[face]], offsets[faces[face] + 1] - offsets[faces[face]]
            for k in range(size):
                tail[unsigned(h + k)] = vertices[unsigned(first + (k if signs[face] > 0 else size - 1 - k))]
                surface.following[unsigned(h + k)] = h + k + 1 if k + 1 < size else h
                surface.face[unsigned(h + k)] = face
            h += size
        # Until its twin comes, a half-edge is in a list of its bucket, linked through `twin`.
        for g in range(cell_start, h):
            a, b = tail[unsigned(g)], tail[unsigned(surface.following[unsigned(g)])]
            bucket = unsigned((min(a, b) * 0x9E3779B1 + max(a, b) * 0x85EBCA6B) >> 16 & (BUCKETS - 1))
            other, before = last[bucket], -1
            while other >= cell_start and (tail[other] != b or tail[surface.following[other]] != a):
                other, before = twin[other], other
            if other < cell_start:
                twin[unsigned(g)], last[bucket] = last[bucket], g
                continue
            if before < 0:
                last[bucket] = twin[other]
            else:
                twin[before] = twin[other]
            twin[unsigned(g)], twin[other] = other, g


@kernel
def find_creases(surface: HalfEdges, normals: Floats, creases: Flags) -> None:
    """Flag the half-edges along which the surface bends.

    The pieces of a warped quadrilateral have different normals, but their edges go straight on across a cut.
    """
    for h in range(len(creases)):
        other, slack = surface.twin[h], surface.slack[surface.face[h]] ** 2
        change = minus(point_at(normals, surface.face[h]), point_at(normals, surface.face[other]))
        creases[h] = dot(change, change) > slack
        if creases[h] and dot(change, change) < 1.0:
            g, here = surface.following[other], _tail(surface, h)
            before = h
            while surface.following[before] != h:
                before = surface.following[before]
            a, b = minus(here, _tail(surface, before)), minus(_tail(surface, surface.following[g]), here)
            along = minus(_tail(surface, other), here)
            bend, corner = cross(a, b), cross(a, along)
            is_straight = dot(a, b) > 0.0 and dot(bend, bend) <= slack * dot(a, a) * dot(b, b)
            creases[h] = not is_straight or dot(corner, corner) <= 16 * slack * dot(a, a) * dot(along, along)


@inlined
def _root(labels: Ints, face: int) -> int:
    while labels[unsigned(face)] != face:
        face = labels[unsigned(face)]
    return face


@kernel
def flood(surface: HalfEdges, barriers: Flags, labels: Ints) -> None:
    """Number the patches of faces between the barriers, in the order of their first faces."""
    for face in range(len(labels)):
        labels[face] = face
    for h in range(len(barriers)):
        if not barriers[h]:
            a, b = _root(labels, surface.face[h]), _root(labels, surface.face[unsigned(surface.twin[h])])
            labels[max(a, b)] = min(a, b)
    count = 0
    for face in range(len(labels)):
        is_root = labels[face] == face
        labels[face] = count if is_root else labels[labels[face]]
        count += is_root


@kernel
def find_sides(
    surface: HalfEdges, labels: Ints, borders: Flags, onward: Ints, side_of: Ints, offsets: Ints, chains: Ints
) -> int:
    """Cut the outlines of the patches into sides, at the vertices where three or more meet. Return the count.

    Writes for each half-edge whether it is on a border, and if so the next on its outline and its side; and
    each side's chain of half-edges. side_of: -1 on entry.
    """
    twin = surface.twin
    for h in range(len(borders)):
        borders[h] = labels[unsigned(surface.face[h])] != labels[unsigned(surface.face[unsigned(twin[h])])]
    for h in range(len(borders)):
        if borders[h]:
            g = surface.following[h]
            while not borders[unsigned(g)]:
                g = _next_out(surface, g)
            onward[h] = g
    count, used, offsets[0] = 0, 0, 0
    for h in range(len(borders)):
        if borders[h] and onward[twin[onward[twin[h]]]] != h:
            g = h
            while True:
                chains[used], side_of[g] = g, count
                used += 1
                if onward[twin[onward[g]]] != twin[g]:
                    break
                g = onward[g]
            count += 1
            offsets[count] = used
    return count


@kernel
def find_middles(surface: HalfEdges, offsets: Ints, chains: Ints, middles: Ints) -> None:
    """Write the inner vertex of each side that is nearest to its middle, or -1 if it has none."""
    for side in range(len(middles)):
        first, end = offsets[side], offsets[side + 1]
        a, b = _tail(surface, chains[first]), _tail(surface, surface.twin[chains[end - 1]])
        middles[side], best = -1, math.inf
        for k in range(first + 1, end):
            gap = abs(off_middle(_tail(surface, chains[k]), a, b))
            if gap < best:
                middles[side], best = chains[k], gap


@helper
def _step(surface: HalfEdges, borders: Flags, start: int, way: Point, goal: int) -> int:
    """Return the half-edge that leaves a vertex in this direction within a facet, or to the goal; else -1."""
    h, found, here = start, -1, _tail(surface, start)
    while True:
        if not borders[unsigned(h)] and surface.tail[unsigned(surface.twin[unsigned(h)])] == goal:
            return h
        h = _next_out(surface, h)
        if h == start:
            break
    least = surface.slack[surface.face[start]] ** 2 * dot(way, way)
    while True:
        step = minus(_tail(surface, surface.twin[h]), here)
        bend = cross(step, way)
        if not borders[h] and dot(step, way) > 0.0 and dot(bend, bend) <= least * dot(step, step):
            found, least = h, dot(bend, bend) / dot(step, step)
        h = _next_out(surface, h)
        if h == start:
            return found


@helper
def _walk(surface: HalfEdges, borders: Flags, start: int, end: int, path: Ints, used: int) -> int:
    """Append the straight path between two vertices, and return the new length, or -1 if there is none."""
    goal, there, h, distance = surface.tail[end], _tail(surface, end), start, math.inf
    while used < len(path):
        way = minus(there, _tail(surface, h))
        h = _step(surface, borders, h, way, goal) if 0.0 < dot(way, way) < distance else -1
        if h < 0:
            break
        path[used], used, h, distance = h, used + 1, surface.twin[h], dot(way, way)
        if surface.tail[h] == goal:
            return used
    return -1


@kernel
def find_hubs(
    surface: HalfEdges, borders: Flags, sides: Ints, next_side: Ints, middles: Ints, hubs: Ints, path: Ints
) -> None:
    """For each side's facet, write the vertex that has straight paths to all its middles, or -1."""
    for k in range(len(sides)):
        first, hubs[k] = sides[k], -1
        start = out = middles[first]
        while out >= 0 and hubs[k] < 0:
            h = -1 if borders[out] else out
            way = minus(_tail(surface, surface.twin[out]), _tail(surface, out))
            while h >= 0 and hubs[k] < 0:
                h, side = surface.twin[h], next_side[first]
                while side != first and middles[side] >= 0:
                    if _walk(surface, borders, h, middles[side], path, 0) < 0:
                        break
                    side = next_side[side]
                if side == first:
                    hubs[k] = h
                else:
                    h = _step(surface, borders, h, way, -1)
            out = _next_out(surface, out)
            out = -1 if out == start else out


@kernel
def trace_seams(
    surface: HalfEdges, borders: Flags, starts: Ints, ends: Ints, offsets: Ints, paths: Ints, seams: Flags
) -> None:
    """Write the path from each start to its end, which is empty if there is none, and flag its half-edges."""
    offsets[0] = 0
    for k in range(len(starts)):
        used = offsets[k]
        if starts[k] >= 0 and ends[k] >= 0:
            used = max(used, _walk(surface, borders, starts[k], ends[k], paths, used))
        offsets[k + 1] = used
        for h in paths[offsets[k] : used]:
            seams[h] = seams[surface.twin[h]] = True
