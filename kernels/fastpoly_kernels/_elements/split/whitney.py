"""The bases of a star-shaped polyhedron as Whitney forms on its split.

On each tetrahedron a function is known by its mean and its derivative. All n functions of a space are
computed together: the last two axes of an array (..., packs, LANES) hold them, padded with finite numbers.

A vector field is given by its circulations on the edges. Those on the faces' spokes follow from its curl
there, and those on the cell's spokes give its curl the least energy. The potential of a face is such a field:
its curl is that face's H(div) function less x / (3 |T|), which is called the face's stream.
"""

from typing import NamedTuple

from fastpoly_kernels._elements.loops import EDGE, SIGN, Loops, grow_tree
from fastpoly_kernels._elements.quadrature import fill_matrix
from fastpoly_kernels._elements.split.energy import Energy, solve_energy
from fastpoly_kernels._elements.split.surface import Counts, Surface, centre_of, corners_of, sides_of
from fastpoly_kernels._elements.vectors import Vector, cross, dot, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import Floats, Ints, fast_helper, fast_inlined, unsigned
from fastpoly_kernels._numba.lanes import LANES, Number, Numbers, as_lanes


class Fields(NamedTuple):
    """P packs of functions."""

    on_links: Floats  # (links, P, LANES)
    on_nodes: Floats  # (nodes, P, LANES) values, or circulations on the spokes from the cell's point
    changes: Floats  # (nodes, P, LANES) scratch


class SplitWork(NamedTuple):
    """Scratch. Sizes are those of `Surface`."""

    hats: Floats  # (tets, 4, 3) gradients of the corners' hat functions, the cell point's last
    volumes: Floats  # (tets,)
    face_volumes: Floats  # (faces,) of the tets behind each face
    energy: Energy
    crossings: Ints  # (faces - 1, 2) a spanning tree of the faces, as `grow_tree` writes it
    branches: Ints  # (vertices - 1, 2) likewise one of the vertices, on the other edges
    marks: Ints  # (2, edges) which edges those trees use, and scratch
    face_vectors: Floats  # (2, faces, 3) areas, and centroids over the cell's volume, which are dual to them
    constants: Fields  # one pack, for the potentials of the three constant fields


@fast_inlined
def add_to_column(rows: Floats, i: int, column: int, value: float) -> None:
    rows[unsigned(i), unsigned(column) // unsigned(LANES), unsigned(column) % unsigned(LANES)] += value


@fast_inlined
def _column(functions: Numbers, tet: int, p: int) -> Vector:
    return functions[tet, 0, p], functions[tet, 1, p], functions[tet, 2, p]


@fast_inlined
def _set_column(functions: Numbers, tet: int, p: int, vector: Vector) -> None:
    functions[tet, 0, p], functions[tet, 1, p], functions[tet, 2, p] = vector


@fast_inlined
def _at_corners(surface: Surface, t: int, by_node: Numbers, p: int) -> tuple[Number, Number, Number]:
    a, b, c = surface.triangles[t, 0, 0], surface.triangles[t, 1, 0], surface.triangles[t, 2, 0]
    return by_node[unsigned(a), p], by_node[unsigned(b), p], by_node[unsigned(c), p]


@fast_inlined
def _along_sides(surface: Surface, t: int, by_link: Numbers, p: int) -> tuple[Number, Number, Number]:
    corners = surface.triangles[t]
    return (
        corners[0, 2] * by_link[unsigned(corners[0, 1]), p],
        corners[1, 2] * by_link[unsigned(corners[1, 1]), p],
        corners[2, 2] * by_link[unsigned(corners[2, 1]), p],
    )


@fast_inlined
def _combined(factors: tuple[Number, Number, Number], vectors: tuple[Vector, Vector, Vector]) -> Vector:
    total = plus_times(times(factors[0], vectors[0]), factors[1], vectors[1])
    return plus_times(total, factors[2], vectors[2])


@fast_inlined
def curl_on(surface: Surface, t: int, volume: float, fields: Fields, p: int) -> Vector:
    """The constant field with the fluxes that the circulations give the tetrahedron's inner triangles."""
    bc, ca, ab = _along_sides(surface, t, as_lanes(fields.on_links), p)
    a, b, c = _at_corners(surface, t, as_lanes(fields.on_nodes), p)
    fluxes = b + bc - c, c + ca - a, a + ab - b
    return times(1.0 / (3 * volume), _combined(fluxes, corners_of(surface, t)))


@fast_helper
def fill_hats(surface: Surface, tets: int, work: SplitWork) -> float:
    """Write the tetrahedra's volumes and hat gradients, and return the cell's volume."""
    total = 0.0
    for t in range(tets):
        a, b, c = corners_of(surface, t)
        # Through the sides, which stay accurate on a tiny face.
        bc, ca, ab = sides_of(surface, t)
        normal = cross(ab, bc) if dot(ab, ab) < dot(ca, ca) else cross(bc, ca)
        determinant = dot(normal, a)
        inverse = 1.0 / determinant
        set_row(work.hats[t], 0, times(inverse, cross(b, bc)))
        set_row(work.hats[t], 1, times(inverse, cross(c, ca)))
        set_row(work.hats[t], 2, times(inverse, cross(a, ab)))
        set_row(work.hats[t], 3, times(-inverse, normal))
        work.volumes[t] = determinant / 6
        total += determinant / 6
    return total


@fast_helper
def _remove_centre_hat(tets: int, packs: int, work: SplitWork, fields: Numbers, amounts: Numbers) -> None:
    """Make fields orthogonal to the gradient of the cell point's hat. amounts: (packs,) of it, added."""
    energy = 0.0
    for t in range(tets):
        energy += work.volumes[t] * dot(row(work.hats[t], 3), row(work.hats[t], 3))
    for p in range(packs):
        amount = 0.0
        for t in range(tets):
            amount = amount - dot(
                times(work.volumes[t] / energy, row(work.hats[t], 3)), _column(fields, t, p)
            )
        for t in range(tets):
            _set_column(fields, t, p, plus_times(_column(fields, t, p), amount, row(work.hats[t], 3)))
        amounts[p] = amount


@fast_helper
def fill_vertex_functions(
    loops: Loops,
    surface: Surface,
    counts: Counts,
    work: SplitWork,
    fields: Fields,
    means: Numbers,
    gradients: Numbers,
) -> None:
    """Write the H1 basis. means: (tets, 1, P). gradients: (tets, 3, P)."""
    values = as_lanes(fields.on_nodes)
    fill_matrix(0.0, values)
    for i in range(len(work.energy.dense)):
        add_to_column(fields.on_nodes, i, i, 1.0)
    for link in range(len(loops.edge_ends), counts.links):
        add_to_column(fields.on_nodes, surface.links[link, 0], surface.links[link, 1], surface.weights[link])
    for t in range(counts.triangles):
        hats = row(work.hats[t], 0), row(work.hats[t], 1), row(work.hats[t], 2)
        for p in range(values.shape[1]):
            a, b, c = _at_corners(surface, t, values, p)
            means[t, 0, p] = 0.25 * (a + b + c)
            _set_column(gradients, t, p, _combined((a, b, c), hats))
    _remove_centre_hat(counts.triangles, values.shape[1], work, gradients, values[0])
    for t in range(counts.triangles):
        for p in range(values.shape[1]):
            means[t, 0, p] += 0.25 * values[0, p]


@fast_helper
def _fill_face_spokes(loops: Loops, surface: Surface, outflow: float, work: SplitWork, rows: Numbers) -> None:
    """Continue circulations from the edges to the faces' spokes, whose weighted sum is zero on each face.

    The curl, plus `outflow` times x / 3, gets a constant normal part on each face.
    """
    for p in range(rows.shape[1]):
        link, tet = len(loops.edge_ends), 0
        for f in range(len(loops.offsets) - 1):
            loop = loops.entries[loops.offsets[f] : loops.offsets[f + 1]]
            if len(loop) == 3:
                tet += 1
                continue
            flux = outflow * work.face_volumes[f]
            for k in range(len(loop)):
                flux = flux + loop[k, SIGN] * rows[unsigned(loop[k, EDGE]), p]
            value = mean = 0.0
            for k in range(len(loop)):
                spoke, t = unsigned(link + k), unsigned(tet + k)
                rows[spoke, p], mean = value, mean + surface.weights[spoke] * value
                swept = surface.shares[t] * flux - outflow * work.volumes[t]
                value = value + (loop[k, SIGN] * rows[unsigned(loop[k, EDGE]), p] - swept)
            for k in range(len(loop)):
                rows[unsigned(link + k), p] -= mean
            link, tet = link + len(loop), tet + len(loop)


@fast_helper
def _improve_spokes(loops: Loops, surface: Surface, counts: Counts, work: SplitWork, fields: Fields) -> None:
    """Change the circulations on the spokes from the cell's point, so that the curl has the least energy."""
    spokes, changes = as_lanes(fields.on_nodes), as_lanes(fields.changes)
    fill_matrix(0.0, changes)
    for p in range(changes.shape[1]):
        for t in range(counts.triangles):
            curl, (bc, ca, ab) = curl_on(surface, t, work.volumes[t], fields, p), sides_of(surface, t)
            a, b, c = surface.triangles[t, 0, 0], surface.triangles[t, 1, 0], surface.triangles[t, 2, 0]
            changes[unsigned(a), p] -= dot(bc, curl)
            changes[unsigned(b), p] -= dot(ca, curl)
            changes[unsigned(c), p] -= dot(ab, curl)
    solve_energy(len(loops.edge_ends), surface, counts, work.energy, changes)
    for i in range(counts.nodes):
        for p in range(changes.shape[1]):
            spokes[i, p] += changes[i, p]


@fast_helper
def _combine_faces(by_face: Floats, count: int, areas: Floats, out: Floats) -> None:
    fill_matrix(0.0, as_lanes(out))
    for i in range(count):
        values, total = by_face[i].reshape(-1), (0.0, 0.0, 0.0)
        for f in range(len(areas)):
            total = plus_times(total, values[f], row(areas, f))
        set_row(out[i], 0, total)


@fast_helper
def refine_potentials(
    loops: Loops, surface: Surface, counts: Counts, volume: float, work: SplitWork, fields: Fields
) -> None:
    """Win back the digits that tiny edges or a stretched cell cost `fill_potentials`.

    A second step leaves each face an error of its own, which grows as the stretch squared. So the sums that
    give constant fields take a step too, and the faces share its changes.
    """
    _improve_spokes(loops, surface, counts, work, fields)
    areas, duals, tet = work.face_vectors[0], work.face_vectors[1], 0
    for f in range(len(areas)):
        n, area, centroid = loops.offsets[f + 1] - loops.offsets[f], (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for _ in range(1 if n == 3 else n):
            area = plus_times(area, -3 * work.volumes[tet], row(work.hats[tet], 3))
            centroid = plus_times(centroid, 4 / 3 * surface.shares[tet], centre_of(surface, tet))
            tet += 1
        set_row(areas, f, area)
        set_row(duals, f, times(1.0 / volume, centroid))
    _combine_faces(fields.on_links, counts.links, areas, work.constants.on_links)
    _combine_faces(fields.on_nodes, counts.nodes, areas, work.constants.on_nodes)
    _improve_spokes(loops, surface, counts, work, work.constants)
    for i in range(counts.nodes):
        spokes, change = fields.on_nodes[i].reshape(-1), row(work.constants.changes[i], 0)
        for f in range(len(areas)):
            spokes[f] += dot(change, row(duals, f))


@fast_helper
def fill_potentials(
    loops: Loops, surface: Surface, counts: Counts, volume: float, work: SplitWork, out: Fields
) -> None:
    """Write the circulations of the faces' potentials. They vanish on edges that `work.crossings` misses."""
    circulations, pending, tet = as_lanes(out.on_links), as_lanes(out.changes), 0
    for f in range(len(work.face_volumes)):
        n, behind = loops.offsets[f + 1] - loops.offsets[f], 0.0
        for _ in range(1 if n == 3 else n):
            behind, tet = behind + work.volumes[unsigned(tet)], tet + 1
        work.face_volumes[f] = behind
        for p in range(pending.shape[1]):
            pending[f, p] = -behind / volume
        add_to_column(out.changes, f, f, 1.0)
    for e in range(len(loops.edge_ends)):
        work.marks[0, e] = 0
    grow_tree(loops.edge_faces, work.marks[0], work.marks[1], work.crossings)
    fill_matrix(0.0, circulations[: len(loops.edge_ends)])
    for k in range(len(work.crossings) - 1, -1, -1):
        e, side = unsigned(work.crossings[k, 0]), work.crossings[k, 1]
        face, parent = unsigned(loops.edge_faces[e, side]), unsigned(loops.edge_faces[e, 1 - side])
        for p in range(pending.shape[1]):
            circulations[e, p] = (1.0 - 2.0 * side) * pending[face, p]
            pending[parent, p] += pending[face, p]
    _fill_face_spokes(loops, surface, 1.0 / volume, work, circulations)
    fill_matrix(0.0, as_lanes(out.on_nodes))
    _improve_spokes(loops, surface, counts, work, out)


@fast_helper
def fill_edge_functions(
    loops: Loops, surface: Surface, counts: Counts, work: SplitWork, potentials: Fields, out: Fields
) -> None:
    """Write the circulations of the H(curl) basis.

    An edge's function is the difference of its two faces' potentials, plus a gradient if the edge is on the
    tree of the vertices. So the potentials' rounding cancels from every sum that is a gradient.
    """
    edges, ends = len(loops.edge_ends), surface.links
    circulations, spokes = as_lanes(out.on_links), as_lanes(out.on_nodes)
    fill_matrix(0.0, circulations[:edges])
    for e in range(edges):
        add_to_column(out.on_links, e, e, 1.0)
    _fill_face_spokes(loops, surface, 0.0, work, circulations)
    grow_tree(loops.edge_ends, work.marks[0], work.marks[1], work.branches)
    fill_matrix(0.0, spokes)
    for k in range(len(work.branches)):
        e, end = work.branches[k, 0], work.branches[k, 1]
        for p in range(spokes.shape[1]):
            spokes[unsigned(ends[e, end]), p] = spokes[unsigned(ends[e, 1 - end]), p]
        add_to_column(out.on_nodes, ends[e, end], e, 2.0 * end - 1.0)
    for link in range(edges, counts.links):
        for p in range(spokes.shape[1]):
            spokes[unsigned(ends[link, 0]), p] += surface.weights[link] * spokes[unsigned(ends[link, 1]), p]
    for i in range(counts.nodes):
        by_edge, by_face = out.on_nodes[i].reshape(-1), potentials.on_nodes[i].reshape(-1)
        for e in range(edges):
            by_edge[e] += (
                by_face[unsigned(loops.edge_faces[e, 0])] - by_face[unsigned(loops.edge_faces[e, 1])]
            )


@fast_helper
def fill_curls(
    surface: Surface, tets: int, outflow: float, work: SplitWork, fields: Fields, out: Numbers
) -> None:
    """Write the means (tets, 3, P) of the fields' curls plus `outflow` times x / 3."""
    for t in range(tets):
        centre = centre_of(surface, t)
        for p in range(out.shape[2]):
            curl = curl_on(surface, t, work.volumes[t], fields, p)
            _set_column(out, t, p, plus_times(curl, outflow / 3, centre))


@fast_helper
def fill_means(surface: Surface, tets: int, work: SplitWork, fields: Fields, out: Numbers) -> None:
    """Write the fields' means (tets, 3, P)."""
    spokes, circulations = as_lanes(fields.on_nodes), as_lanes(fields.on_links)
    for t in range(tets):
        hats = row(work.hats[t], 0), row(work.hats[t], 1), row(work.hats[t], 2)
        for p in range(out.shape[2]):
            # The mean of the Whitney form from i to j is (grad j - grad i) / 4.
            a, b, c = _at_corners(surface, t, spokes, p)
            bc, ca, ab = _along_sides(surface, t, circulations, p)
            mean = _combined((a + ca - ab, b + ab - bc, c + bc - ca), hats)
            _set_column(out, t, p, times(0.25, plus_times(mean, -(a + b + c), row(work.hats[t], 3))))
    _remove_centre_hat(tets, out.shape[2], work, out, as_lanes(fields.changes)[0])
