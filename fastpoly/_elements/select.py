"""Which family of elements each cell gets.

A kernel grades each cell, from simplex and box down to not convex and warped. Families then claim cells by
grade, and cells of one family with equal counts of vertices, edges and faces form a group. "Smooth" families
have Wachspress or mean value coordinates; "split" ones are piecewise polynomial on subcells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import components
from fastpoly._core import InputError, parallel_ranges
from fastpoly._elements import polygons
from fastpoly._elements.affine import Boxes, Simplices
from fastpoly._elements.base import NO_MARKS, NO_STARS, CellGroup, ElementBatch, EntityCounts
from fastpoly._elements.chen_wang import ChenWangPolyhedra, EdgeFormPolyhedra, check_assumption_2
from fastpoly._elements.copies import CopiedPrisms, CopiedSplitPolyhedra
from fastpoly._elements.diagonals import tied_diagonals
from fastpoly._elements.linear_split import LinearSplitBoxes, LinearSplitPolyhedra
from fastpoly._elements.originals import Shapes
from fastpoly._elements.prisms import Prisms
from fastpoly._elements.projected import ProjectedPolyhedra
from fastpoly._elements.quadratic_split import QuadraticSplitPolyhedra
from fastpoly._elements.smooth import SmoothPolyhedra
from fastpoly.mesh import Mesh
from fastpoly_kernels._elements import grades as grade
from fastpoly_kernels._elements.recognition import find_tops
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._mesh.shapes import POLYGON, POLYHEDRON, TETRA, TRIANGLE
from fastpoly_kernels._numba.jit import Flags, Ints

COORDINATES = ("auto", "wachspress", "mean_value", "piecewise_quadratic", "piecewise_linear")
#: For stored 2D fields: Wachspress coordinates on well-shaped cells, and piecewise-linear ones elsewhere.
MIXED_LINEAR = "mixed_linear"
CONSTRUCTIONS = ("general", "chen_wang", "edge_forms")

#: A parallelogram's opposite sides differ by at most this share of the shorter pair.
_PARALLELOGRAM = 1e-10

_FAULTS = {
    grade.CONVEX: "it has a flat angle (a hanging node or two faces in one plane)",
    grade.NOT_CONVEX: "it is not convex",
    grade.WARPED: "one of its faces is not planar",
}
_SMOOTH = {"general": SmoothPolyhedra, "chen_wang": ChenWangPolyhedra, "edge_forms": EdgeFormPolyhedra}


class _Claim(NamedTuple):
    """A family with the cells that it takes. A later claim overrides an earlier one."""

    family: type[ElementBatch]
    cells: Flags | bool
    coordinates: str
    marks: Ints = NO_MARKS  # the family's own data on the whole mesh, such as each prism's top face
    shapes: Shapes | None = None


class ElementChoice(NamedTuple):
    coordinates: str
    groups: list[CellGroup]
    labels: Ints | None  # each cell's group, or None if there is one group


class Agreement(NamedTuple):
    """What one rank's part of a 3D mesh takes from the whole, so that elements conform across the cut."""

    split_cells: Flags
    tied_edges: Flags
    faces_of_thin_cells: Flags  # for second order


def choose_elements(mesh: Mesh, coordinates: str, construction: str) -> ElementChoice:
    """Give each cell its family of elements, and group the cells."""
    arrays = mesh._arrays
    if mesh.dim == 2 and construction == "edge_forms":
        raise InputError('construction="edge_forms" is for polyhedra. Leave it out in 2D.')
    if mesh.dim == 3 and construction != "general" and coordinates.startswith("piecewise"):
        raise InputError(
            f'construction="{construction}" needs smooth coordinates. Use coordinates="wachspress", '
            'or construction="general".'
        )
    name = "wachspress" if coordinates == "auto" else coordinates
    if arrays.cell_shapes.max() == (TRIANGLE if mesh.dim == 2 else TETRA):
        return ElementChoice(name, [_group(_Claim(Simplices, True, name), arrays, NO_STARS, 0)], None)
    splits_poor_cells = construction == "general" and coordinates in ("auto", "piecewise_quadratic")
    grades = _grade(arrays, grade.PRISM if splits_poor_cells else grade.WARPED)
    if mesh.dim == 2:
        claims = _claim_polygons(grades, lambda: mesh._stars, coordinates)
    else:
        claims = _claim_polyhedra(mesh, grades, coordinates, construction)
    groups, labels = _group_cells(
        arrays, lambda: mesh._stars, [*claims, _Claim(Simplices, grades == grade.SIMPLEX, name)]
    )
    for shapes in {group.shapes for group in groups} - {None}:
        shapes.prepare(groups, labels)
    if coordinates == "auto":
        used = {group.coordinates for group in groups if group.family is not Simplices}
        name = used.pop() if len(used) == 1 else "mixed"
    return ElementChoice(name, groups, labels)


def choose_traces(
    faces: MeshArrays, stars: Callable[[], Stars], is_split: Flags, coordinates: str
) -> ElementChoice:
    """The same for the faces of a 3D mesh, laid flat. `is_split` flags those of cells that are not smooth."""
    grades, is_linear = _grade(faces), coordinates == "piecewise_linear"
    claims = [
        _Claim(polygons.WachspressPolygons, True, "wachspress"),
        _Claim(polygons.FanPolygons if is_linear else polygons.QuadraticFanPolygons, is_split, coordinates),
        _Claim(Boxes, (grades == grade.BOX) & (not is_linear), "wachspress"),
        _Claim(Simplices, grades == grade.SIMPLEX, "wachspress"),
    ]
    return ElementChoice(coordinates, *_group_cells(faces, stars, claims))


def _group_cells(
    arrays: MeshArrays, stars: Callable[[], Stars], claims: list[_Claim]
) -> tuple[list[CellGroup], Ints | None]:
    winners = np.zeros(len(arrays.cell_shapes), dtype=np.uint8)
    for code, claim in enumerate(claims):
        np.copyto(winners, code, where=claim.cells)
    labels, examples = _label(arrays, winners)
    taken = [claims[winners[cell]] for cell in examples]
    without_stars = (Simplices, Boxes, polygons.WachspressPolygons, SmoothPolyhedra)
    is_split = any(
        claim.family is LinearSplitBoxes or not issubclass(claim.family, without_stars) for claim in taken
    )
    found = stars() if is_split else NO_STARS
    return [_group(claim, arrays, found, cell) for claim, cell in zip(taken, examples, strict=True)], labels


def _grade(arrays: MeshArrays, enough: int = grade.WARPED) -> Ints:
    """Grade the cells. Polyhedra that reach the grade `enough` may be worse than it says."""
    grades = np.empty(len(arrays.cell_shapes), dtype=np.uint8)
    if arrays.points.shape[1] == 2:
        loops = arrays.points, arrays.cell_vertex_offsets, arrays.cell_vertices
        parallel_ranges(lambda a, b: grade.grade_polygons(*loops, a, b, grades), len(grades))
    else:
        parallel_ranges(
            lambda a, b: grade.grade_polyhedra(arrays, enough, a, b, grades), len(grades), grain=4096
        )
    return grades


def _require(grades: Ints, worst: int, option: str, need: str, cure: str) -> None:
    unfit = np.flatnonzero(grades > worst)
    if len(unfit):
        others = f" ({len(unfit) - 1} more cells do not fit either)" if len(unfit) > 1 else ""
        raise InputError(
            f"{option} does not fit cell {unfit[0]}: {_FAULTS[grades[unfit[0]]]}{others}. "
            f"It needs {need}. Use {cure}, which takes every cell."
        )


def _require_strictly_convex(grades: Ints, option: str, cure: str) -> None:
    _require(grades, grade.STRICTLY_CONVEX, option, "strictly convex cells with planar faces", cure)


def _claim_polygons(grades: Ints, stars: Callable[[], Stars], coordinates: str) -> list[_Claim]:
    if coordinates == "mean_value":
        fans = _Claim(polygons.MeanValueFanPolygons, stars().cell_has_kernel, coordinates)
        return [_Claim(polygons.MeanValueTriangulatedPolygons, True, coordinates), fans]
    if coordinates == "wachspress":
        _require_strictly_convex(grades, 'coordinates="wachspress"', 'coordinates="auto"')
    worst = {
        "wachspress": grade.STRICTLY_CONVEX,
        "piecewise_quadratic": grade.BOX,
        "piecewise_linear": grade.SIMPLEX,
    }
    smooth, is_linear = grades <= worst.get(coordinates, grade.WELL_SHAPED), coordinates.endswith("linear")
    split = "piecewise_linear" if is_linear else "piecewise_quadratic"
    claims = [_Claim(polygons.TriangulatedPolygons, True, split)]
    if not smooth.all():
        fan = polygons.FanPolygons if is_linear else polygons.QuadraticFanPolygons
        claims.append(_Claim(fan, stars().cell_has_kernel, split))
    boxes = _Claim(Boxes, smooth & (grades == grade.BOX), "wachspress")
    return [*claims, _Claim(polygons.WachspressPolygons, smooth, "wachspress"), boxes]


def general_faces(arrays: MeshArrays, faces: Ints) -> Flags:
    """Flag the faces that are neither triangles nor parallelograms. On the others, all families agree."""
    starts = arrays.face_offsets[faces]
    sizes = arrays.face_offsets[faces + 1] - starts
    a, b, c, d = (arrays.points[arrays.face_vertices[starts[sizes == 4] + k]] for k in range(4))
    sides = np.minimum(np.abs(b - a).max(axis=1), np.abs(d - a).max(axis=1))
    is_general = sizes > 4
    is_general[sizes == 4] = np.abs((b - a) - (c - d)).max(axis=1) > _PARALLELOGRAM * sides
    return is_general


def _prism_sides(arrays: MeshArrays) -> Ints:
    """For each cell, n if it has the 2 n vertices and n + 2 faces of a prism, or else 0."""
    sides = np.diff(arrays.cell_face_offsets) - 2
    fits = (np.diff(arrays.cell_vertex_offsets) == 2 * sides) & (
        np.diff(arrays.cell_edge_offsets) == 3 * sides
    )
    return sides * (fits & (sides > 2))


def split_cells(arrays: MeshArrays, also: Flags | bool = False, grades: Ints | None = None) -> Flags:
    """Flag the polyhedra to which "auto" gives a split element in place of smooth coordinates.

    Those are the cells graded worse than well shaped, as most prisms are, and those flagged in `also`. The
    two kinds do not conform across a general face, so the flag spreads through such faces.
    """
    grades = _grade(arrays, grade.PRISM) if grades is None else grades
    is_split = (grades > grade.WELL_SHAPED) | (also & (grades == grade.WELL_SHAPED))
    is_smooth = ~is_split & (grades == grade.WELL_SHAPED)
    if not is_split.any() or not is_smooth.any():
        return is_split
    # The appended False answers for the cell -1 beyond a boundary face.
    is_open = np.append(is_split | is_smooth, False)[arrays.face_cells].all(axis=1)
    joints = np.flatnonzero(is_open & is_smooth[arrays.face_cells].any(axis=1))
    count, labels = components(arrays.face_cells[joints[general_faces(arrays, joints)]], len(grades))
    return (np.bincount(labels[is_split], minlength=count) > 0)[labels]


def _prism_tops(mesh: Mesh, candidates: Flags) -> Ints:
    """For each cell, a cap if it is a candidate and a prism, or else -1."""
    arrays, tops = mesh._arrays, np.full(mesh.n_cells, -1, np.int32)
    sides = _prism_sides(arrays)
    cells = np.flatnonzero(candidates & (sides > 0)).astype(arrays.cell_vertices.dtype)
    if len(cells):
        weights, scratch = mesh._stars.face_weights, (sides.max() + 1, 2, 3)
        parallel_ranges(
            lambda a, b: find_tops(arrays, weights, cells[a:b], np.empty(scratch), tops),
            len(cells),
            grain=2048,
        )
    return tops


def _claim_quadratic(mesh: Mesh, is_split: Flags) -> list[_Claim]:
    name, has_kernel, agreed = "piecewise_quadratic", is_split & mesh._stars.cell_has_kernel, mesh._agreement
    tied, arrays = tied_diagonals(mesh) if agreed is None else agreed.tied_edges, mesh._arrays
    shapes = Shapes(arrays, mesh._stars, tied, np.flatnonzero(has_kernel).astype(arrays.cell_vertices.dtype))
    is_copy = shapes.originals >= 0
    tops = _prism_tops(mesh, (has_kernel & ~is_copy) | (shapes.originals == np.arange(mesh.n_cells)))
    shapes.inherit_faces(tops)
    return [
        _Claim(ProjectedPolyhedra, is_split, name),
        _Claim(QuadraticSplitPolyhedra, has_kernel, name, tied),
        _Claim(Prisms, tops >= 0, name, tops),
        _Claim(CopiedSplitPolyhedra, is_copy, name, tied, shapes),
        _Claim(CopiedPrisms, is_copy & (tops >= 0), name, tops, shapes),
    ]


def _claim_polyhedra(mesh: Mesh, grades: Ints, coordinates: str, construction: str) -> list[_Claim]:
    arrays, general = mesh._arrays, construction == "general"
    option, cure = f'coordinates="{coordinates}"', 'coordinates="auto"'
    if not general:
        option, cure = f'construction="{construction}"', 'construction="general"'
        check_assumption_2(arrays, construction)
    boxes = grades == grade.BOX
    smooth = [_Claim(_SMOOTH[construction], True, "wachspress"), _Claim(Boxes, boxes & general, "wachspress")]
    if coordinates.endswith("linear"):
        has_kernel = mesh._stars.cell_has_kernel
        families = (ProjectedPolyhedra, True), (LinearSplitPolyhedra, has_kernel), (LinearSplitBoxes, boxes)
        return [_Claim(family, cells, "piecewise_linear") for family, cells in families]
    if general and coordinates in ("auto", "piecewise_quadratic"):
        agreed = mesh._agreement is not None and mesh._agreement.split_cells
        is_split = split_cells(arrays, agreed if coordinates == "auto" else True, grades)
        return smooth + _claim_quadratic(mesh, is_split) if is_split.any() else smooth
    if coordinates != "mean_value":
        _require_strictly_convex(grades, option, cure)
        return smooth
    unfit = np.flatnonzero(2 * np.diff(arrays.cell_edge_offsets) != 3 * np.diff(arrays.cell_face_offsets))
    if len(unfit):
        raise InputError(
            f'coordinates="mean_value" does not fit cell {unfit[0]}: it has a face that is not a triangle. '
            'In 3D they need convex cells with triangular faces. Use coordinates="auto", which takes '
            "every cell."
        )
    _require(grades, grade.CONVEX, option, "convex cells with triangular faces", cure)
    return [_Claim(_SMOOTH[construction], True, coordinates)]


def _label(arrays: MeshArrays, families: Ints) -> tuple[Ints | None, Ints]:
    """Number the distinct (family, shape, counts); return each cell's number and a cell of each."""
    labels = families * np.uint8(8) + arrays.cell_shapes
    counts = []
    if arrays.cell_shapes.max() in (POLYGON, POLYHEDRON):
        counts = [arrays.cell_vertex_offsets, arrays.cell_edge_offsets, arrays.cell_face_offsets]
        counts = [np.diff(offsets) for offsets in counts[: 1 if arrays.points.shape[1] == 2 else 3]]
    elif labels.min() == labels.max():
        return None, np.zeros(1, dtype=int)
    labels = _compact(labels)
    for count in counts:
        labels = _compact(labels * (int(count.max()) + 1) + count)
    examples = np.empty(labels.max() + 1, dtype=int)
    examples[labels] = np.arange(len(labels))
    return (
        labels.astype(np.uint16 if len(examples) <= 2**16 else np.intp) if len(examples) > 1 else None
    ), examples


def _compact(keys: Ints) -> Ints:
    """np.unique's inverse, without its sort."""
    present = np.zeros(int(keys.max()) + 1, dtype=bool)
    present[keys] = True
    return (present.cumsum() - 1)[keys]


def _group(claim: _Claim, arrays: MeshArrays, stars: Stars, cell: int) -> CellGroup:
    offsets = arrays.cell_vertex_offsets, arrays.cell_edge_offsets, arrays.cell_face_offsets
    counts = EntityCounts(*(int(each[cell + 1] - each[cell]) for each in offsets))
    return CellGroup(
        claim.family,
        arrays,
        stars,
        claim.coordinates,
        int(arrays.cell_shapes[cell]),
        counts,
        claim.marks,
        shapes=claim.shapes,
    )
