"""Split the cells of a 3D mesh: first their faces, each once for both its cells, and then their insides."""

import numpy as np

from fastpoly._arrays import (
    equal_ranges,
    offsets_from,
    row_numbers,
    row_positions,
    row_sizes,
    take_rows,
    unchecked_rows,
)
from fastpoly._core import counted, listed, parallel_ranges, warn
from fastpoly.mesh import DEFAULT_WARP, Mesh, face_measures, from_conforming_faces
from fastpoly.meshes._refine.cuts import Cuts, Pieces
from fastpoly.meshes._refine.interiors import bases, by_template, crushed, into_cones
from fastpoly.meshes._refine.joining import Division, folded, joined
from fastpoly.meshes._refine.layers import DIRECTIONS, Layers
from fastpoly.meshes._refine.plain import divide_plain
from fastpoly.meshes._refine.recognition import CELLS_AT_ONCE, caps_of, recognise
from fastpoly.meshes._refine.surface import Facets, Surface
from fastpoly_kernels._mesh.refinement.loops import HALVED, STRAIGHT
from fastpoly_kernels._mesh.shapes import POLYHEDRON
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

#: A face with less than this share of its facet's area is from a finer level.
_SMALL_FACE = 0.45
#: A cell's centre must lie this share of the cell's thickness behind each of its faces.
_DEPTH = 0.05
#: A new face is folded if its warp, as `split_warped` measures it, exceeds this and the mesh's own.
_PLANAR = 1e-11


class PolyhedronSplitter:
    """Collects the cells to split, and then splits them.

    Args:
        mesh: The old mesh.
        layers: Which way to split.
        walls: Its faces that were made whole to be cut, and whose pieces must be folded.
        warp: The largest warp that it had before that.
    """

    def __init__(self, mesh: Mesh, layers: Layers, walls: Ints, warp: float) -> None:
        self.mesh, self.layers, self.walls, self.cuts = mesh, layers, walls, Cuts(mesh)
        self.warp = min(max(_PLANAR, 2 * warp), DEFAULT_WARP)
        # What is found about the chosen cells, by cell and beside `cell_faces`.
        self.slack, self.directions = np.empty(mesh.n_cells), np.zeros(mesh.n_cells, np.uint8)
        self.facets = np.empty(len(mesh._cell_faces.values), np.int32)
        self.is_base = np.empty(len(self.facets), np.bool_)
        self.is_folded = np.zeros(mesh.n_cells, np.bool_)
        self.only_cones = np.zeros(mesh.n_cells, np.bool_)
        # A standard solid whose faces are convex has no hanging nodes, and is of the kind that it seems.
        self.is_plain = mesh._arrays.cell_shapes != POLYHEDRON
        odd = np.searchsorted(self.cuts.rows.offsets, np.flatnonzero(self.cuts.loops.turns <= 0), "right") - 1
        beside = mesh._face_cells[odd]
        self.is_plain[beside[beside >= 0]] = False
        self._may_hang = np.flatnonzero(~self.is_plain)
        self._their_edges = take_rows(mesh._cell_edges, self._may_hang)
        self.is_plain &= layers.direction == "all"

    def choose(self, cells: Ints) -> None:
        """Ask for the cuts that split these cells."""
        cuts, is_plain = self.cuts, self.is_plain[cells]
        faces, others = take_rows(self.mesh._cell_faces, cells[is_plain]).values, cells[~is_plain]
        # Two sides in a row, one of each pair, have a face cut in full.
        asked = [(faces, cuts.rows.offsets[faces] + k) for k in range(2)]
        if len(others):
            plans = parallel_ranges(lambda a, b: self._plan(others[a:b]), len(others), grain=CELLS_AT_ONCE)
            faces, slots, has_kind = map(np.concatenate, zip(*plans, strict=True))
            # A cell of no kind is no child, so its edges tell nothing of levels. At a fault they are short.
            before = cuts.marks.copy()
            cuts.ask(faces[~has_kind], slots[~has_kind])
            cuts.marks &= before | HALVED
            asked.append((faces[has_kind], slots[has_kind]))
        cuts.ask(*map(np.concatenate, zip(*asked, strict=True)))

    def _plan(self, cells: Ints) -> tuple[Ints, Ints, Flags]:
        """Note the shapes. Return the faces to cut, a place in each, and whether the cell has a kind."""
        shapes = recognise(self.mesh, cells)
        facets, surface, is_base = shapes.facets, shapes.facets.surface, shapes.is_base
        # A face that lacks part of a side is from a finer level, and is cut enough.
        is_cut = surface.face[facets.first] == surface.face[facets.last]
        if self.layers.direction != "all":
            is_layered, is_cap = caps_of(shapes, self.layers)
            is_layered[surface.cell[shapes.is_folded & ~is_cap[facets.labels]]] = False
            is_pillar = ~is_cap[facets.facet] & ~is_cap[facets.facet[facets.twin]]
            is_cut &= ~is_layered[facets.cell] | (is_pillar == (self.layers.direction == "across"))
            is_base = np.where(is_layered[facets.owner], is_cap, is_base)
            self.directions[cells[is_layered]] = DIRECTIONS.index(self.layers.direction)
        self.slack[cells], self.is_base[shapes.places] = shapes.slack, is_base[facets.labels]
        self.is_folded[cells[surface.cell[shapes.is_folded]]] = True
        self.facets[shapes.places] = facets.labels - facets.labels[surface.faces.offsets[surface.cell]]
        return *surface.places(facets.first[is_cut]), shapes.kinds[facets.cell[is_cut]] != POLYHEDRON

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
            edges = self.cuts.loops.edges[surface.places(fine)[1]]
            return near[start + np.unique(surface.cell[surface.face[fine[is_halved[edges]]]])]

        return np.concatenate([near[:0], *parallel_ranges(find, len(near), grain=CELLS_AT_ONCE)])

    def split(self, is_chosen: Flags) -> Mesh:
        """Return the new mesh, with `parent_cells` and the names of its faces."""
        mesh, (pieces, midpoints, hubs) = self.mesh, self.cuts.make()
        if len(self.walls):
            limits = np.full(mesh.n_faces, np.inf)
            limits[self.walls] = self.warp * mesh._cell_volumes[mesh._face_cells[self.walls, 0]] / 8
            loops, firsts = folded(
                pieces.points, pieces.loops, limits.repeat(np.diff(pieces.firsts)), STRAIGHT
            )
            pieces = Pieces(pieces.points, loops, firsts[pieces.firsts])
        result, counts, has_folds = self._connected(is_chosen, pieces, midpoints, hubs)
        # A cell with folded faces need not be star-shaped, but cones over the old faces always are.
        if has_folds and (is_doubtful := is_chosen & ~self.is_plain).any():
            is_doubtful &= ~np.logical_and.reduceat(result._stars.cell_has_kernel, offsets_from(counts)[:-1])
            if is_doubtful.any():
                self.only_cones = is_doubtful & mesh._stars.cell_has_kernel
                result, counts, _ = self._connected(is_chosen, pieces, midpoints, hubs)
        if len(whole := np.flatnonzero(is_chosen & (counts == 1))):
            warn(
                f"{counted(len(whole), 'cell')} with an empty kernel could not be split: {listed(whole)}. "
                "Only their faces are cut. Make them of star-shaped parts."
            )
        rows = unchecked_rows(pieces.firsts, pieces.firsts)
        named = {name: row_positions(rows, faces).values for name, faces in mesh._boundaries.items()}
        if result._history.whole_of_face is not None:  # a new face had no kernel, and was split
            named = {name: equal_ranges(result._face_parent, faces).values for name, faces in named.items()}
        return result._with(named, parent_cells=np.repeat(np.arange(mesh.n_cells), counts))

    def _connected(
        self, is_chosen: Flags, pieces: Pieces, midpoints: Ints, hubs: Ints
    ) -> tuple[Mesh, Ints, bool]:
        """Return the new mesh, how many children each cell has, and whether a new face is folded."""
        mesh, grain = self.mesh, CELLS_AT_ONCE
        plain, others = np.flatnonzero(is_chosen & self.is_plain), np.flatnonzero(is_chosen & ~self.is_plain)
        batches = parallel_ranges(
            lambda a, b: divide_plain(mesh, plain[a:b], pieces, midpoints, hubs), len(plain), grain=4 * grain
        )
        batches += parallel_ranges(lambda a, b: self._divide(pieces, others[a:b]), len(others), grain=grain)
        divisions, counts = [each for batch in batches for each in batch], np.ones(mesh.n_cells, np.intp)
        for division in divisions:
            counts[division.cells] = division.counts
        result = from_conforming_faces(*joined(mesh, pieces, divisions, counts, self.warp), [])
        return result, counts, result.n_faces > len(pieces.loops) + sum(len(each.loops) for each in divisions)

    def _cut_facets(self, pieces: Pieces, cells: Ints) -> tuple[Facets, Flags]:
        """Return the facets of these cells on the pieces of their faces, and which may be bases."""
        mesh, places = self.mesh, row_positions(self.mesh._cell_faces, cells)
        parts = row_positions(
            unchecked_rows(pieces.firsts, pieces.firsts), mesh._cell_faces.values[places.values]
        )
        faces = unchecked_rows(parts.offsets[places.offsets], parts.values)
        origins = np.repeat(places.values, row_sizes(parts))
        surface = Surface(
            pieces.points,
            pieces.loops,
            cells,
            faces,
            mesh._arrays.cell_face_signs[origins],
            self.slack[cells],
        )
        labels = self.facets[origins].astype(np.intp)
        labels += offsets_from(np.maximum.reduceat(labels, faces.offsets[:-1]) + 1)[surface.cell]
        facets = Facets(surface, labels)
        is_base = np.empty(len(facets.owner), np.bool_)
        is_base[labels] = self.is_base[origins]
        return facets, is_base

    def _divide(self, pieces: Pieces, cells: Ints) -> list[Division]:
        facets, is_base = self._cut_facets(pieces, cells)
        kinds = facets.kinds()[0]
        base = bases(facets, kinds, is_base & ((kinds != POLYHEDRON) & ~self.only_cones[cells])[facets.owner])
        known = np.flatnonzero(base >= 0)
        keys = np.array(
            [kinds[known], facets.sizes[facets.facet[base[known]]], self.directions[cells[known]]]
        )
        codes, divisions = np.dot([4, 32, 1], keys), []
        for first in np.unique(codes, return_index=True)[1]:
            kind, n, way = keys[:, first].tolist()
            same = known[codes == codes[first]]
            while len(same):
                division = by_template(facets, kind, n, DIRECTIONS[way], base[same])
                if division.centres is not None:
                    self._deepen(division.cells, division.centres)
                is_unfit = self.is_folded[division.cells]
                if is_unfit.any():
                    is_unfit &= crushed(division, facets.surface, pieces.loops)
                if not is_unfit.any():
                    divisions.append(division)
                    break
                same = same[~np.isin(cells[same], division.cells[is_unfit])]
        left = np.setdiff1d(cells, np.concatenate([cells[:0], *(each.cells for each in divisions)]))
        if len(left) and len(left := left[self.mesh._stars.cell_has_kernel[left]]):
            facets, _ = self._cut_facets(pieces, left)
            divisions.append(into_cones(facets, self._star_points(left), ~self.only_cones[left]))
        return divisions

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
