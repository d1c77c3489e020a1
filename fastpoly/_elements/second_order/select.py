"""Which second-order family each cell gets."""

import functools

import numpy as np

from fastpoly._arrays import distinct, row_numbers, take_rows
from fastpoly._core import counted, warn
from fastpoly._elements.affine import Boxes, Simplices
from fastpoly._elements.base import NO_STARS
from fastpoly._elements.second_order.affine import (
    MirroredBoxes,
    MirroredSimplices,
    SecondOrderBoxes,
    SecondOrderSimplices,
)
from fastpoly._elements.second_order.faces import FAN, POLYNOMIAL, FaceRules, FaceTable, Shared
from fastpoly._elements.second_order.frames import loop_anchors, vertex_ranks
from fastpoly._elements.second_order.originals import share_originals
from fastpoly._elements.second_order.polygons import (
    CubicPolygons,
    SecondOrderPolygons,
    SecondOrderTriangulatedPolygons,
)
from fastpoly._elements.second_order.polyhedra import CubicPolyhedra, SecondOrderPolyhedra
from fastpoly._elements.second_order.prisms import CubicPrisms, SecondOrderPrisms
from fastpoly._elements.second_order.projected import SecondOrderProjected
from fastpoly._elements.second_order.shapes import is_parallelogram, thin_cells, trace_kinds
from fastpoly._elements.select import ElementChoice, _Claim, _grade, _group_cells, _prism_tops
from fastpoly.mesh import Mesh
from fastpoly_kernels._elements import grades as grade
from fastpoly_kernels._mesh.arrays import MeshArrays
from fastpoly_kernels._mesh.shapes import HEXAHEDRON, REFERENCES, TETRA
from fastpoly_kernels._numba.jit import Flags, Ints

COORDINATES = "piecewise_quadratic"
#: A face's height over its plane, as a share of its cell's thickness, that is worth a warning.
_WARP = 1e-3
_AXES = {TETRA: list(Simplices.AXES), HEXAHEDRON: list(Boxes.AXES)}


def choose_second_order(mesh: Mesh) -> ElementChoice:
    """Give each cell its family, and group the cells. The groups' arrays have turned copies of the solids."""
    arrays, grades = mesh._arrays, _grade(mesh._arrays)
    is_simplex, is_box = grades == grade.SIMPLEX, grades == grade.BOX
    if mesh.dim == 3:
        return _choose_solids(mesh, is_simplex, is_box)
    claims = [_Claim(SecondOrderTriangulatedPolygons, True, COORDINATES)]
    if not (is_simplex | is_box).all():
        has_kernel = mesh._stars.cell_has_kernel
        claims.append(_Claim(SecondOrderPolygons, has_kernel, COORDINATES))
        claims.append(_Claim(CubicPolygons, has_kernel & thin_cells(mesh), COORDINATES))
    claims += [
        _Claim(SecondOrderBoxes, is_box, COORDINATES),
        _Claim(SecondOrderSimplices, is_simplex, COORDINATES),
    ]
    return ElementChoice(COORDINATES, *_group_cells(arrays, lambda: mesh._stars, claims))


def _choose_solids(mesh: Mesh, is_simplex: Flags, is_box: Flags) -> ElementChoice:
    """A face's trace follows from its shape, so each cell can choose for itself."""
    arrays, ranks = mesh._arrays, vertex_ranks(mesh._arrays.points)
    is_affine, bases = (is_simplex | is_box).all(), np.full(mesh.n_cells, -1)
    kinds = np.full(mesh.n_faces, POLYNOMIAL, np.int8) if is_affine else trace_kinds(mesh)
    is_cubic = np.zeros(mesh.n_faces, bool)
    if not is_simplex.all():
        is_cubic = (np.diff(arrays.face_offsets) > 3) & (kinds != FAN)
    if not is_affine:
        bases = _prism_bases(mesh, ~(is_simplex | is_box) & mesh._stars.cell_has_kernel, is_cubic, ranks)
        # Boxes whose points were rounded keep their element, as prisms do.
        bricks = np.flatnonzero((bases >= 0) & (arrays.cell_shapes == HEXAHEDRON))
        is_box[bricks] = is_parallelogram(arrays, bases[bricks])
    is_box[is_box] = _rises_evenly(arrays, ranks, np.flatnonzero(is_box))
    is_prism = (bases >= 0) & ~is_box
    is_split, is_mirrored = ~(is_simplex | is_box | is_prism), np.zeros_like(is_box)
    names = "cell_vertices", "cell_edges", "cell_faces", "cell_face_signs"
    arrays = arrays._replace(**{name: getattr(arrays, name).copy() for name in names})
    for shape, chosen in ((TETRA, is_simplex), (HEXAHEDRON, is_box)):
        if chosen.any():
            is_mirrored[chosen] = _turn(arrays, ranks, shape, np.flatnonzero(chosen))
    claims = [_Claim(SecondOrderProjected, True, COORDINATES)]
    if is_split.any():
        has_kernel = mesh._stars.cell_has_kernel
        has_cubics = np.logical_or.reduceat(is_cubic[arrays.cell_faces], arrays.cell_face_offsets[:-1])
        claims.append(_Claim(SecondOrderPolyhedra, has_kernel, COORDINATES))
        claims.append(_Claim(CubicPolyhedra, has_kernel & (has_cubics | thin_cells(mesh)), COORDINATES))
    claims += [
        _Claim(SecondOrderPrisms, is_prism, COORDINATES),
        _Claim(CubicPrisms, is_prism & is_cubic[bases], COORDINATES),
        _Claim(SecondOrderBoxes, is_box, COORDINATES),
        _Claim(MirroredBoxes, is_box & is_mirrored, COORDINATES),
        _Claim(SecondOrderSimplices, is_simplex, COORDINATES),
        _Claim(MirroredSimplices, is_simplex & is_mirrored, COORDINATES),
    ]
    groups, labels = _group_cells(arrays, lambda: mesh._stars, claims)
    stars = NO_STARS if is_affine and not is_split.any() else mesh._stars
    rules, table = FaceRules(arrays, ranks, stars.face_weights, kinds), None
    if is_split.any():
        faces = distinct(take_rows(mesh.cell_faces, np.flatnonzero(is_split)).values)
        _warn_of_warped_faces(mesh, faces)
        table = FaceTable.of(rules, faces)
    shared = Shared(rules, table, bases)
    groups = [group._replace(shared=shared, stars=stars) for group in groups]
    return ElementChoice(COORDINATES, *share_originals(groups, labels))


def _prism_bases(mesh: Mesh, candidates: Flags, is_cubic: Flags, ranks: Ints) -> Ints:
    """Return the lower cap of each candidate that is a prism with a product's traces, and else -1."""
    arrays, bases, tops = mesh._arrays, np.full(mesh.n_cells, -1), _prism_tops(mesh, candidates)
    cells = np.flatnonzero(tops >= 0)
    if not len(cells):
        return bases
    tops = tops[cells]
    faces, caps = take_rows(mesh.cell_faces, cells), arrays.cell_faces[arrays.cell_face_offsets[cells] + tops]
    # Over the first cap, a side spans the whole height, and a cap none.
    owners = row_numbers(faces)
    corners = take_rows(mesh.face_vertices, faces.values)
    of_corner = caps[owners][row_numbers(corners)]
    heights = (
        (mesh.points[corners.values] - mesh.face_centroids[of_corner]) * mesh.face_normals[of_corner]
    ).sum(axis=1)
    spans = np.maximum.reduceat(heights, corners.offsets[:-1]) - np.minimum.reduceat(
        heights, corners.offsets[:-1]
    )
    is_level = spans * mesh.face_areas[caps][owners] < mesh.cell_volumes[cells][owners] / 2
    fits = is_cubic[faces.values] == (~is_level | is_cubic[caps][owners])
    lowest = np.where(is_level, np.minimum.reduceat(ranks[corners.values], corners.offsets[:-1]), len(ranks))
    caps = faces.values[np.lexsort((lowest, owners))[faces.offsets[:-1]]]
    bases[cells] = np.where(np.logical_and.reduceat(fits, faces.offsets[:-1]), caps, -1)
    return bases


def _warn_of_warped_faces(mesh: Mesh, faces: Ints) -> None:
    """A trace is that of the face laid flat, so polynomials are held only to about its warp."""
    loops = take_rows(mesh.face_vertices, faces)
    owners = faces[row_numbers(loops)]
    heights = ((mesh.points[loops.values] - mesh.face_centroids[owners]) * mesh.face_normals[owners]).sum(
        axis=1
    )
    warps = np.abs(heights) * mesh.face_areas[owners] / mesh.cell_volumes[mesh.face_cells[owners, 0]]
    if warps.max() > _WARP:
        warn(
            f"order=2 loses its accuracy on {counted(len(distinct(owners[warps > _WARP])), 'face')} left "
            f"warped, such as face {mesh.face_parent[owners[warps.argmax()]]}: errors of about "
            f"{warps.max():.0e} remain. Build the mesh with a smaller `split_warped`."
        )


@functools.cache
def _rotations(shape: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Each vertex's three neighbours, and where each rotation takes the vertices, edges and faces from.

    Rotation 3 v + k starts at vertex v, with its first axis towards neighbour k.
    """
    reference = REFERENCES[shape]
    points, edges, faces = np.array(reference.points), reference.edges, reference.faces
    neighbours = np.array([[a + b - v for a, b in edges if v in (a, b)] for v in range(len(points))])
    is_left = np.linalg.det(points[neighbours] - points[:, None]) < 0
    neighbours[is_left] = neighbours[is_left, ::-1]
    images = [
        points[v] + points @ (points[np.roll(ends, -k)] - points[v])
        for v, ends in enumerate(neighbours)
        for k in range(3)
    ]
    vertices = (np.array(images)[:, :, None] == points).all(axis=3).argmax(axis=2)
    moved = [
        (2 ** vertices[:, members]).sum(axis=2)[:, :, None] == (2 ** np.array(members)).sum(axis=1)
        for members in (edges, faces)
    ]
    return neighbours, vertices, moved[0].argmax(axis=2), moved[1].argmax(axis=2)


def _corner_ranks(arrays: MeshArrays, ranks: Ints, shape: int, cells: Ints) -> Ints:
    places = arrays.cell_vertex_offsets[cells, None] + np.arange(len(REFERENCES[shape].points))
    return ranks[arrays.cell_vertices[places]]


def _lowest_first(own: Ints, shape: int) -> Ints:
    """The rotation that starts at the lowest vertex, with its first axis towards the lowest neighbour."""
    lowest = own.argmin(axis=1)
    return 3 * lowest + np.take_along_axis(own, _rotations(shape)[0][lowest], axis=1).argmin(axis=1)


def _turn(arrays: MeshArrays, ranks: Ints, shape: int, cells: Ints) -> Flags:
    """Renumber these cells' entities in place, lowest vertex first. Flag those that are then mirrored."""
    rotation = _lowest_first(_corner_ranks(arrays, ranks, shape, cells), shape)
    _, vertices, edges, faces = _rotations(shape)
    for offsets, sources, tables in (
        (arrays.cell_vertex_offsets, vertices, [arrays.cell_vertices]),
        (arrays.cell_edge_offsets, edges, [arrays.cell_edges]),
        (arrays.cell_face_offsets, faces, [arrays.cell_faces, arrays.cell_face_signs]),
    ):
        starts = offsets[cells, None]
        places, taken = starts + np.arange(sources.shape[1]), starts + sources.take(rotation, axis=0)
        for table in tables:
            table[places] = table.take(taken)
    second, third = (
        ranks[arrays.cell_vertices[arrays.cell_vertex_offsets[cells] + k]] for k in _AXES[shape][1:]
    )
    return second > third


def _rises_evenly(arrays: MeshArrays, ranks: Ints, boxes: Ints) -> Flags:
    """Flag the boxes whose opposite faces have the same frame, which only rounding can prevent."""
    own = _corner_ranks(arrays, ranks, HEXAHEDRON, boxes)
    sides = [([0, 3, 7, 4], [1, 2, 6, 5]), ([0, 1, 5, 4], [3, 2, 6, 7]), ([0, 1, 2, 3], [4, 5, 6, 7])]
    return np.all([loop_anchors(own[:, a]) == loop_anchors(own[:, b]) for a, b in sides], axis=(0, 2))
