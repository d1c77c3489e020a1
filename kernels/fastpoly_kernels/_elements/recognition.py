"""Recognises prisms, and cells that are copies of one another, moved and scaled along the axes.

A *label* is a hash of an entity's position within its cell's bounding box, so copies share their labels.
"""

import math
from typing import NamedTuple

from fastpoly_kernels._elements.copies import Copies
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._mesh.geometry.measures import between, scaled
from fastpoly_kernels._mesh.geometry.stars import face_point
from fastpoly_kernels._mesh.points import Point, dot, minus, plus_scaled, point_at
from fastpoly_kernels._mesh.shapes import POLYHEDRON
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, helper, inlined, kernel, unsigned

#: A cell counts as a prism if no vertex is further than this from one, in coordinates in which the cell spans
#: about -1 to 1. So a grid whose points were rounded keeps the element that it would have had.
_LARGEST_DEFECT = 3e-5
#: Copies agree to one in this many parts of their bounding boxes. Star points follow from the vertices,
#: unless they had to be searched for, so a coarser test will do for those.
_VERTEX_STEPS, _HUB_STEPS = 2.0**38, 2.0**20
_BITS = 2**62 - 1
KNOWN = 1024


class Originals(NamedTuple):
    """The labels of some cells: of the vertices, the edges, the faces and then the star point."""

    starts: Ints  # (originals,) in `labels`
    labels: Ints
    sizes: Floats  # (originals, 3) of their bounding boxes


@inlined
def _mixed(number: int) -> int:
    bits = number & _BITS
    bits = ((bits ^ (bits >> 31)) * 0x3F58476D1CE4E5B9) & _BITS
    return bits ^ (bits >> 29)


@inlined
def _label_at(point: Point, low: Point, steps: Point) -> int:
    x, y = int((point[0] - low[0]) * steps[0] + 0.5), int((point[1] - low[1]) * steps[1] + 0.5)
    z = int((point[2] - low[2]) * steps[2] + 0.5)
    return _mixed(x * 0x1E3779B97F4A7C15 + y * 0x14D049BB133111EB + z * 0x2545F4914F6CDD1D + 1)


@inlined
def _label_of(points: Floats, vertex: int, low: Point, steps: Point, known: Ints) -> int:
    """Return the label of a vertex, from `known` unless another of its cell has taken its row."""
    row = unsigned(vertex & (KNOWN - 1))
    return known[row, 1] if known[row, 0] == vertex else _label_at(point_at(points, vertex), low, steps)


@helper
def _bounding_box(points: Floats, vertices: Ints) -> tuple[Point, Point]:
    """Return the lowest corner, and the reciprocals of the sides."""
    x0, y0, z0 = x1, y1, z1 = point_at(points, vertices[0])
    for k in range(len(vertices)):
        x, y, z = point_at(points, unsigned(vertices[k]))
        x0, y0, z0 = x if x < x0 else x0, y if y < y0 else y0, z if z < z0 else z0
        x1, y1, z1 = x if x > x1 else x1, y if y > y1 else y1, z if z > z1 else z1
    return (x0, y0, z0), (1 / (x1 - x0), 1 / (y1 - y0), 1 / (z1 - z0))


@kernel
def add_outlines(points: Floats, offsets: Ints, cell_vertices: Ints, cells: Ints, keys: Ints) -> None:
    """Add the labels of each cell's vertices to its key."""
    for i in range(len(cells)):
        vertices, key = cell_vertices[offsets[cells[i]] : offsets[cells[i] + 1]], int(keys[i])
        low, inverse = _bounding_box(points, vertices)
        steps = scaled(_VERTEX_STEPS, inverse)
        for k in range(len(vertices)):
            key = (key + _label_at(point_at(points, unsigned(vertices[k])), low, steps)) & _BITS
        keys[i] = key


@inlined
def _find(labels: Ints, first: int, count: int, guess: int, label: int) -> int:
    """Return a label's place among `count` of them, whatever its last bit, or -1."""
    if labels[unsigned(first + guess)] ^ label < 2:
        return guess
    place = -1
    for k in range(count):
        place = k if labels[unsigned(first + k)] ^ label < 2 else place
    return place


@kernel
def match_cells(
    mesh: MeshArrays,
    stars: Stars,
    reference_edges: Ints,
    tied_edges: Flags,
    cells: Ints,
    rows: Ints,
    originals: Originals,
    records: bool,
    places: tuple[Ints, Ints, Ints],
    known: Ints,
    out: Copies,
    keys: Ints,
) -> None:
    """Find each entity of each cell in the original of the row beside it, or with `records` fill that row.

    places: beside the mesh's cell_vertices, cell_edges and cell_faces. known: (KNOWN, 2) scratch. keys: (m,)
    become -1 for a copy, or else gain the sum of the cell's labels.
    """
    points, labels = mesh.points, originals.labels
    for i in range(len(cells)):
        cell, row = cells[i], rows[i]
        vertices = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] : mesh.cell_vertex_offsets[cell + 1]]
        low, inverse = _bounding_box(points, vertices)
        steps, hub_steps = scaled(_VERTEX_STEPS, inverse), scaled(_HUB_STEPS, inverse)
        corner = minus(low, point_at(points, vertices[0]))
        for axis in range(3):
            if records:
                originals.sizes[row, axis] = 1 / inverse[axis]
            out.corners[cell, axis] = corner[axis]
            out.ratios[cell, axis] = 1 / (inverse[axis] * originals.sizes[row, axis])
        start, key, lost, shape = originals.starts[row], int(keys[i]), 0, mesh.cell_shapes[cell]
        offsets = mesh.cell_vertex_offsets, mesh.cell_edge_offsets, mesh.cell_face_offsets
        for kind in range(3):
            first, found = offsets[kind][cell], places[kind]
            count = offsets[kind][cell + 1] - first
            for k in range(count):
                slot, is_reversed = unsigned(first + k), 0
                if kind == 0:
                    label = _label_at(point_at(points, unsigned(vertices[k])), low, steps)
                    home = unsigned(vertices[k] & (KNOWN - 1))
                    known[home, 0], known[home, 1] = vertices[k], label
                elif kind == 1:
                    edge = unsigned(mesh.cell_edges[slot])
                    a, b = mesh.edge_vertices[edge, 0], mesh.edge_vertices[edge, 1]
                    if shape != POLYHEDRON:
                        a, b = vertices[reference_edges[shape, k, 0]], vertices[reference_edges[shape, k, 1]]
                    tail = _label_of(points, a, low, steps, known)
                    head = _label_of(points, b, low, steps, known)
                    label = _mixed(tail + head + int(len(tied_edges) > 0 and tied_edges[edge]))
                    is_reversed = int(tail > head)
                else:
                    face, hub, label = mesh.cell_faces[slot], (0.0, 0.0, 0.0), 0
                    for j in range(mesh.face_offsets[face], mesh.face_offsets[face + 1]):
                        vertex = mesh.face_vertices[unsigned(j)]
                        label = (label + _label_of(points, vertex, low, steps, known)) & _BITS
                        point = point_at(points, unsigned(vertex))
                        hub = plus_scaled(hub, stars.face_weights[unsigned(j)], minus(point, low))
                    label = _mixed(label + _label_at(hub, (0.0, 0.0, 0.0), hub_steps))
                key, label = (key + label) & _BITS, 2 * label + is_reversed
                if records:
                    # Entities too close to tell apart cannot be matched, so their cell has no copies.
                    lost |= -int(k > 0 and _find(labels, start, k, 0, label) >= 0)
                    labels[start + k] = label
                else:
                    place = _find(labels, start, count, k, label) if lost >= 0 else -1
                    found[slot], lost = place, lost | place
                    if kind == 1 and place >= 0:
                        out.signs[slot] = 1 if labels[unsigned(start + place)] == label else -1
            start += count
        centre = _label_at(point_at(stars.cell_points, cell), corner, hub_steps)
        if records:
            labels[start] = centre if lost >= 0 else -1
        keys[i] = -1 if lost >= 0 and labels[start] == centre else (key + centre) & _BITS


@inlined
def _whitened(vector: Point, frame: tuple[Point, Point, Point]) -> Point:
    return dot(frame[0], vector), dot(frame[1], vector), dot(frame[2], vector)


@helper
def _own_frame(points: Floats, vertices: Ints) -> tuple[Point, Point, Point]:
    """Return the map under which the vertices have unit covariance, by Gram and Schmidt's method."""
    n, mean = len(vertices), (0.0, 0.0, 0.0)
    for k in range(n):
        mean = plus_scaled(mean, 1 / n, between(points, vertices[0], vertices[k]))
    a, b, c = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    for axis in range(3):
        products = (0.0, 0.0, 0.0)
        for k in range(n):
            x = _whitened(minus(between(points, vertices[0], vertices[k]), mean), (a, b, c))
            products = plus_scaled(products, x[0], x)
        # Axes that are done are orthogonal to this one already. The three take turns in first place.
        share = 1 / products[0] if axis < 2 else 0.0
        b, c = plus_scaled(b, -products[1] * share, a), plus_scaled(c, -products[2] * share, a)
        a, b, c = b, c, scaled(math.sqrt(n / products[0]), a)
    return a, b, c


@inlined
def _is_on(mesh: MeshArrays, face: int, vertex: int) -> bool:
    found = False
    for k in range(mesh.face_offsets[face], mesh.face_offsets[face + 1]):
        found |= mesh.face_vertices[unsigned(k)] == vertex
    return found


@helper
def _defect(
    mesh: MeshArrays, weights: Floats, cell: int, top: int, frame: tuple[Point, Point, Point], ends: Floats
) -> float:
    """Return how far a cell is from a prism with this cap. ends: (n + 1, 2, 3) scratch."""
    n, count = mesh.face_offsets[top + 1] - mesh.face_offsets[top], 0
    first, stop = mesh.cell_face_offsets[cell], mesh.cell_face_offsets[cell + 1]
    origin, bottom, axis = (
        point_at(mesh.points, mesh.face_vertices[mesh.face_offsets[top]]),
        -1,
        (0.0, 0.0, 0.0),
    )
    for slot in range(first, stop):
        face = mesh.cell_faces[slot]
        loop = mesh.face_vertices[mesh.face_offsets[face] : mesh.face_offsets[face + 1]]
        # A side has two vertices on the top, so one of any two opposite ones.
        if len(loop) == n and not (_is_on(mesh, top, loop[0]) or _is_on(mesh, top, loop[2])):
            bottom = face
        elif len(loop) != 4 and face != top:
            return math.inf
    if bottom < 0:
        return math.inf
    last = mesh.cell_edge_offsets[cell + 1]
    for slot in range(mesh.cell_edge_offsets[cell], last + 1):
        if slot == last:
            upper, lower = face_point(mesh, weights, top, origin), face_point(mesh, weights, bottom, origin)
        else:
            a, b = mesh.edge_vertices[mesh.cell_edges[slot], 0], mesh.edge_vertices[mesh.cell_edges[slot], 1]
            starts_on_top = _is_on(mesh, top, a)
            if starts_on_top == _is_on(mesh, top, b):
                continue
            upper = minus(point_at(mesh.points, a if starts_on_top else b), origin)
            lower = minus(point_at(mesh.points, b if starts_on_top else a), origin)
        if count > n:
            return math.inf
        rise, middle = _whitened(minus(upper, lower), frame), _whitened(plus_scaled(upper, 1.0, lower), frame)
        for k in range(3):
            ends[count, 0, k], ends[count, 1, k] = rise[k], middle[k]
        axis, count = plus_scaled(axis, 1 / (n + 1), rise), count + 1
    defect, lowest, highest = 0.0 if count == n + 1 else math.inf, math.inf, -math.inf
    for j in range(count):
        miss, height = minus(point_at(ends[j], 0), axis), dot(point_at(ends[j], 1), axis) / 4
        defect = max(defect, abs(miss[0]), abs(miss[1]), abs(miss[2]))
        lowest, highest = min(lowest, height), max(highest, height)
    return max(defect, highest - lowest)


@kernel
def find_tops(mesh: MeshArrays, face_weights: Floats, cells: Ints, ends: Floats, tops: Ints) -> None:
    """Write the local number of a cap of each prism among cells of 2 n vertices, 3 n edges and n + 2 faces.

    ends: (largest n + 1, 2, 3) scratch. tops: (n_cells,).
    """
    for i in range(len(cells)):
        cell, least = cells[i], _LARGEST_DEFECT
        vertices = mesh.cell_vertices[mesh.cell_vertex_offsets[cell] : mesh.cell_vertex_offsets[cell + 1]]
        n, frame = len(vertices) // 2, _own_frame(mesh.points, vertices)
        # Any face of a hexahedron may be a cap. Five of the six include one from each opposite pair.
        for k in range(n + 1):
            face = mesh.cell_faces[mesh.cell_face_offsets[cell] + k]
            if mesh.face_offsets[face + 1] - mesh.face_offsets[face] == n:
                defect = _defect(mesh, face_weights, cell, face, frame, ends)
                if defect < least:
                    tops[cell], least = k, defect
                if n != 4:
                    break
