"""Split the cells of a 3D mesh: first their faces, each once for both its cells, and then their insides."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import (
    Ragged,
    concatenate_rows,
    offsets_from,
    row_numbers,
    row_positions,
    row_sizes,
    take_rows,
    unchecked_rows,
)
from fastpoly._core import counted, listed, parallel_ranges, warn
from fastpoly.mesh import DEFAULT_WARP, FaceList, Mesh, face_measures, from_conforming_faces, lengths
from fastpoly.meshes._derived import inherited
from fastpoly.meshes._refine.cuts import Cuts, Pieces, cut, with_turns
from fastpoly.meshes._refine.interiors import CENTRE, Division, bases, by_template, into_cones
from fastpoly.meshes._refine.layers import DIRECTIONS, Layers
from fastpoly.meshes._refine.recognition import Shapes, recognise
from fastpoly.meshes._refine.surface import PRISM, Facets, Surface, best_of_each
from fastpoly_kernels._mesh.refinement.loops import FAN
from fastpoly_kernels._mesh.shapes import POLYHEDRON
from fastpoly_kernels._mesh.topology.faces import check_faces
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

_CELLS_AT_ONCE = 2048
#: A face with less than this share of its facet's area is from a finer level.
_SMALL_FACE = 0.45
#: A cell's centre must lie this share of the cell's thickness behind each of its faces.
_DEPTH = 0.05
#: A new face is split if its warp, as `split_warped` measures it, exceeds this and the mesh's own.
_PLANAR = 1e-11


class _Inside(NamedTuple):
    """A `Division` in the numbers of the mesh."""

    division: Division
    sides: Ints  # beside its faces: twice the piece, plus 1 if the cell is the second of that piece


class PolyhedronSplitter:
    def __init__(self, mesh: Mesh, layers: Layers) -> None:
        self.mesh, self.layers, self.cuts = mesh, layers, Cuts(mesh)
        # What is found about the chosen cells, by cell and beside `cell_faces`.
        self.slack, self.directions = np.empty(mesh.n_cells), np.zeros(mesh.n_cells, np.uint8)
        self.facets = np.empty(len(mesh._cell_faces.values), np.int32)
        self.is_base = np.empty(len(self.facets), np.bool_)
        # Only a polyhedron can have hanging nodes, or a solid with a flat angle in a face.
        may_hang = mesh._arrays.cell_shapes == POLYHEDRON
        flat = np.searchsorted(self.cuts.rows.offsets, np.flatnonzero(self.cuts.loops.turns == 0), "right")
        may_hang[mesh._face_cells[flat - 1].clip(0)] = True
        self._may_hang = np.flatnonzero(may_hang)
        self._their_edges = take_rows(mesh._cell_edges, self._may_hang)

    def choose(self, cells: Ints) -> None:
        """Ask for the cuts that split these cells."""
        parts = parallel_ranges(lambda a, b: self._plan(cells[a:b]), len(cells), grain=_CELLS_AT_ONCE)
        self.cuts.ask(*map(np.concatenate, zip(*parts, strict=True)))

    def _plan(self, cells: Ints) -> tuple[Ints, Ints]:
        """Note the cells' shapes, and return the faces to cut, with a place in each."""
        shapes = recognise(self.mesh, cells)
        facets, surface, is_base = shapes.facets, shapes.facets.surface, shapes.is_base
        # A face that lacks part of a side is from a finer level, and is cut enough.
        is_cut = surface.face[facets.first] == surface.face[facets.last]
        if self.layers.direction != "all":
            is_layered, is_cap = self._layers_of(shapes)
            is_pillar = ~is_cap[facets.facet] & ~is_cap[facets.facet[facets.twin]]
            is_cut &= ~is_layered[facets.cell] | (is_pillar == (self.layers.direction == "across"))
            is_base = np.where(is_layered[facets.owner], is_cap, is_base)
            self.directions[cells[is_layered]] = DIRECTIONS.index(self.layers.direction)
        self.slack[cells], self.is_base[shapes.places] = shapes.slack, is_base[facets.labels]
        self.facets[shapes.places] = facets.labels - facets.labels[surface.faces.offsets[surface.cell]]
        return self._places(surface, facets.first[is_cut])

    def _layers_of(self, shapes: Shapes) -> tuple[Flags, Flags]:
        """Return which cells are prisms with flat walls, and which facets are their two caps."""
        facets, n_cells = shapes.facets, len(shapes.kinds)
        vectors = np.column_stack([np.bincount(facets.labels, shapes.areas * x) for x in shapes.normals.T])
        scores = np.full(len(vectors), -np.inf)
        may_be = shapes.is_base & (shapes.kinds[facets.owner] == PRISM)
        scores[may_be] = self.layers.likeness(vectors[may_be], lengths(vectors[may_be]))
        base = best_of_each(facets.owner, scores, n_cells)
        is_cap = may_be.copy()
        is_cap[facets.facet[facets.twin[facets.facet == base[facets.cell]]]] = False
        is_layered = base >= 0
        is_layered[facets.surface.cell[shapes.is_folded & ~is_cap[facets.labels]]] = False
        return is_layered, is_cap

    def _places(self, surface: Surface, half_edges: Ints) -> tuple[Ints, Ints]:
        """Return the faces of the mesh that have these half-edges, and where `face_edges` lists them."""
        local = surface.face[half_edges]
        faces, sizes = surface.faces.values[local], surface.sizes[local]
        steps = half_edges - offsets_from(surface.sizes)[local]
        steps = np.where(surface.signs[local] > 0, steps, (2 * sizes - 2 - steps) % sizes)
        return faces, self.cuts.rows.offsets[faces] + steps

    def too_coarse(self, is_halved: Flags, is_chosen: Flags) -> Ints:
        """Return the other cells in which one of these edges is from a finer level already."""
        if not len(self._may_hang):
            return self._may_hang
        is_near = np.logical_or.reduceat(is_halved[self._their_edges.values], self._their_edges.offsets[:-1])
        near = self._may_hang[is_near & ~is_chosen[self._may_hang]]

        def find(start: int, stop: int) -> Ints:
            shapes = recognise(self.mesh, near[start:stop])
            facets, surface = shapes.facets, shapes.facets.surface
            is_small = shapes.areas < _SMALL_FACE * np.bincount(facets.labels, shapes.areas)[facets.labels]
            is_fine = ~facets.borders & is_small[surface.face] & is_small[surface.face[surface.twin]]
            is_fine[facets.chains.values] = np.repeat(facets.first != facets.last, row_sizes(facets.chains))
            fine = np.flatnonzero(is_fine)
            edges = self.cuts.loops.edges[self._places(surface, fine)[1]]
            return near[start + np.unique(surface.cell[surface.face[fine[is_halved[edges]]]])]

        return np.concatenate([near[:0], *parallel_ranges(find, len(near), grain=_CELLS_AT_ONCE)])

    def split(self, is_chosen: Flags) -> Mesh:
        """Return the new mesh, with `parent_cells` and the names of its faces."""
        mesh, cells = self.mesh, np.flatnonzero(is_chosen)
        pieces, _ = self.cuts.make()
        batches = parallel_ranges(
            lambda a, b: self._divide(pieces, cells[a:b]), len(cells), grain=_CELLS_AT_ONCE
        )
        insides, counts = [inside for batch in batches for inside in batch], np.ones(mesh.n_cells, np.intp)
        for division, _ in insides:
            counts[division.cells] = division.counts
        if len(whole := cells[counts[cells] == 1]):
            warn(
                f"{counted(len(whole), 'cell')} with an empty kernel could not be split: {listed(whole)}. "
                "Only their faces are cut. Make them of star-shaped parts."
            )
        points, faces, old_faces = _joined(mesh, pieces, insides, counts)
        result = from_conforming_faces(points, faces, [])
        named = inherited(mesh._boundaries, old_faces[result._face_parent], mesh.n_faces)
        boundaries = {name: named.get(name, members) for name, members in mesh._boundaries.items()}
        return result._with(boundaries, parent_cells=np.repeat(np.arange(mesh.n_cells), counts))

    def _cut_facets(self, pieces: Pieces, cells: Ints) -> tuple[Facets, Flags]:
        """Return the facets of these cells on the pieces of their faces, and which may be bases."""
        mesh, places = self.mesh, row_positions(self.mesh._cell_faces, cells)
        parts = row_positions(
            unchecked_rows(pieces.firsts, pieces.firsts), mesh._cell_faces.values[places.values]
        )
        faces = unchecked_rows(parts.offsets[places.offsets], parts.values)
        origins = np.repeat(places.values, row_sizes(parts))
        surface = Surface(
            pieces.points, pieces.loops, faces, mesh._arrays.cell_face_signs[origins], self.slack[cells]
        )
        labels = self.facets[origins].astype(np.intp)
        labels += offsets_from(np.maximum.reduceat(labels, faces.offsets[:-1]) + 1)[surface.cell]
        facets = Facets(surface, labels)
        is_base = np.empty(len(facets.owner), np.bool_)
        is_base[labels] = self.is_base[origins]
        return facets, is_base

    def _divide(self, pieces: Pieces, cells: Ints) -> list[_Inside]:
        facets, is_base = self._cut_facets(pieces, cells)
        kinds = facets.kinds()[0]
        base = bases(facets, kinds, is_base & (kinds != POLYHEDRON)[facets.owner])
        known = np.flatnonzero(base >= 0)
        codes = (facets.sizes[facets.facet[base[known]]] * 8 + kinds[known]) * 4 + self.directions[
            cells[known]
        ]
        insides, is_left = [], np.ones(len(cells), np.bool_)
        for code in np.unique(codes).tolist():
            division = by_template(
                facets, code // 4 % 8, code // 32, DIRECTIONS[code % 4], base[known[codes == code]]
            )
            if division.centres is not None:
                self._deepen(cells[division.cells], division.centres)
            is_left[division.cells] = False
            insides.append(self._in_mesh(division, facets.surface, cells))
        if len(left := cells[is_left]) and len(left := left[self.mesh._stars.cell_has_kernel[left]]):
            facets, _ = self._cut_facets(pieces, left)
            insides.append(self._in_mesh(into_cones(facets, self._star_points(left)), facets.surface, left))
        return insides

    def _star_points(self, cells: Ints) -> Floats:
        rows = self.mesh._cell_vertices
        return self.mesh._points[rows.values[rows.offsets[cells]]] + self.mesh._stars.cell_points[cells]

    def _deepen(self, cells: Ints, centres: Floats) -> None:
        """Move the centres that do not see all their cells' faces to the star points."""
        if not len(cells):
            return
        mesh, places = self.mesh, row_positions(self.mesh._cell_faces, cells)
        loops, owners = (
            take_rows(mesh._face_vertices, mesh._cell_faces.values[places.values]),
            row_numbers(places),
        )
        areas, normals, middles = face_measures(mesh._points, loops)
        depths = (
            np.einsum("ij,ij->i", middles - centres[owners], normals)
            * mesh._arrays.cell_face_signs[places.values]
        )
        thickness = 3 * mesh._cell_volumes[cells] / np.bincount(owners, areas)
        if len(shallow := np.unique(owners[depths < _DEPTH * thickness[owners]])):
            shallow = shallow[mesh._stars.cell_has_kernel[cells[shallow]]]
            centres[shallow] = self._star_points(cells[shallow])

    @staticmethod
    def _in_mesh(division: Division, surface: Surface, cells: Ints) -> _Inside:
        sides = 2 * surface.faces.values[division.faces].astype(np.intp) + (surface.signs[division.faces] < 0)
        return _Inside(division._replace(cells=cells[division.cells]), sides)


def _joined(
    mesh: Mesh, pieces: Pieces, insides: list[_Inside], counts: Ints
) -> tuple[Floats, FaceList, Ints]:
    """Return the points and faces of the new mesh, and the old face of each, or -1."""
    dtype, firsts = pieces.loops.values.dtype, offsets_from(counts)
    old_faces = np.repeat(np.arange(mesh.n_faces, dtype=dtype), np.diff(pieces.firsts))
    face_cells = np.append(firsts[:-1], -1).astype(dtype)[mesh._face_cells].take(old_faces, axis=0)
    points, n_points, loops, pairs, parents = [pieces.points], len(pieces.points), [], [], []
    for division, sides in insides:
        face_cells.reshape(-1)[sides] += division.outer.astype(dtype)
        values = division.loops.values.astype(dtype)
        if division.centres is not None:
            values[values == CENTRE] = (
                n_points + division.owners[row_numbers(division.loops)[values == CENTRE]]
            )
            points.append(division.centres)
            n_points += len(division.centres)
        loops.append(unchecked_rows(division.loops.offsets.astype(dtype), values))
        parents.append(division.cells[division.owners])
        pairs.append((firsts[parents[-1], None] + division.inner).astype(dtype))
    all_points, faces = np.concatenate(points), pieces.loops
    if sum(map(len, loops)):
        owners = np.concatenate(parents)
        inner = _folded(
            all_points, concatenate_rows(loops), (mesh._cell_volumes / counts)[owners], mesh._largest_warp
        )
        faces = concatenate_rows([faces, inner.loops])
        face_cells = np.concatenate([face_cells, np.concatenate(pairs).repeat(np.diff(inner.firsts), axis=0)])
        old_faces = np.append(old_faces, np.full(len(inner.loops), -1, dtype))
    return all_points, FaceList(faces, face_cells, int(firsts[-1])), old_faces


def _folded(points: Floats, faces: Ragged, volumes: Floats, mesh_warp: float) -> Pieces:
    """Cut the warped faces into triangles about their first vertices, which keeps cones star-shaped."""
    findings, warps = np.empty(len(faces), np.uint8), np.empty(len(faces))
    parallel_ranges(
        lambda a, b: check_faces(a, b, points, faces.offsets, faces.values, findings, warps), len(faces)
    )
    is_warped = warps > min(max(_PLANAR, 2 * mesh_warp), DEFAULT_WARP) * volumes
    if len(suspects := np.flatnonzero(is_warped)):
        loops = take_rows(faces, suspects)
        rounding = 16 * np.finfo(float).eps * lengths(points[loops.values[loops.offsets[:-1]]])
        is_warped[suspects] = warps[suspects] > rounding * face_measures(points, loops)[0]
    if not is_warped.any():
        return Pieces(points, faces, np.arange(len(faces) + 1))
    none = np.full(len(faces), -1, faces.values.dtype)
    return cut(with_turns(points, faces, np.zeros_like(faces.values)), none, is_warped * np.uint8(FAN), none)
