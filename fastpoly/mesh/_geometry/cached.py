"""The geometry of a mesh, each part computed on first use."""

import numpy as np

from fastpoly._arrays import Array, components, rows_from_table, unchecked_rows
from fastpoly._core import cached_property, parallel_ranges
from fastpoly.mesh._geometry.measures import diameters, face_measures, twist_measures
from fastpoly.mesh._geometry.ordering import local_order
from fastpoly.mesh._geometry.stars import find_stars
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._mesh.geometry.measures import fill_polygon_centroids, fill_polyhedron_centroids

#: A point is in a cell if it is nearer than this share of the cell's thickness, or than round-off can tell.
_INSIDE = 1e-9
#: A face this narrow and twisted, such as the side of a thin cell, has no plane in which to find a centroid.
_NARROW, _TWISTED = 0.15, 0.01


class Geometry:
    """Writable arrays, shared by all the copies of a mesh that differ only in names and data."""

    def __init__(self, arrays: MeshArrays, volumes: Array, largest_warp: float) -> None:
        self.largest_warp = largest_warp
        self.arrays, self.cell_volumes, self.dim = arrays, volumes, arrays.points.shape[1]
        self.cell_vertices = unchecked_rows(arrays.cell_vertex_offsets, arrays.cell_vertices)
        self.cell_edges = unchecked_rows(arrays.cell_edge_offsets, arrays.cell_edges)
        self.cell_faces = unchecked_rows(arrays.cell_face_offsets, arrays.cell_faces)
        self.face_vertices = unchecked_rows(arrays.face_offsets, arrays.face_vertices)

    @cached_property
    def cell_centroid_offsets(self) -> Array:
        """Each centroid less the cell's first vertex, which keeps its digits far from the origin."""
        arrays, cells, points = self.arrays, self.cell_vertices, self.arrays.points
        out = np.empty((len(cells), points.shape[1]))
        if points.shape[1] == 2:
            parallel_ranges(
                lambda a, b: fill_polygon_centroids(a, b, points, cells.offsets, cells.values, out),
                len(cells),
            )
        else:
            parallel_ranges(lambda a, b: fill_polyhedron_centroids(a, b, arrays, out), len(cells), grain=2048)
        return out

    @cached_property
    def cell_centroids(self) -> Array:
        centroids = self.arrays.points.take(
            self.cell_vertices.values.take(self.cell_vertices.offsets[:-1]), axis=0
        )
        centroids += self.cell_centroid_offsets
        return centroids

    @cached_property
    def cell_diameters(self) -> Array:
        return diameters(self.arrays.points, self.cell_vertices)

    @cached_property
    def _face_measures(self) -> tuple[Array, Array, Array]:
        return face_measures(self.arrays.points, self.face_vertices)

    @property
    def face_areas(self) -> Array:
        return self._face_measures[0]

    @property
    def face_normals(self) -> Array:
        return self._face_measures[1]

    @property
    def face_centroids(self) -> Array:
        return self._face_measures[2]

    @cached_property
    def cell_thickness(self) -> Array:
        """Each cell's volume over the area of its largest face."""
        faces = self.cell_faces
        return self.cell_volumes / np.maximum.reduceat(self.face_areas[faces.values], faces.offsets[:-1])

    @cached_property
    def cell_margins(self) -> Array:
        """The distance from each cell within which a point counts as inside."""
        cells = self.cell_vertices
        reach = np.maximum.reduceat(np.abs(self.arrays.points).max(axis=1)[cells.values], cells.offsets[:-1])
        return _INSIDE * self.cell_thickness + 4 * np.finfo(np.float64).eps * reach

    @cached_property
    def stars(self) -> Stars:
        twisted = np.empty(0, np.intp)
        if self.largest_warp > _TWISTED:
            lengths = diameters(self.arrays.points, self.face_vertices)
            narrow = np.flatnonzero(self.face_areas < _NARROW * lengths**2)
            twisted = narrow[twist_measures(self.arrays, self.cell_volumes, narrow) > _TWISTED]
        return find_stars(self.arrays, self.cell_centroid_offsets, twisted)

    @cached_property
    def edge_lengths(self) -> Array:
        return diameters(self.arrays.points, rows_from_table(self.arrays.edge_vertices))

    @cached_property
    def face_signs(self) -> Array:
        if self.arrays.points.shape[1] == 3:
            return np.ones(len(self.face_vertices), np.int8)
        return np.where(
            self.face_vertices.values[::2] < self.face_vertices.values[1::2], np.int8(1), np.int8(-1)
        )

    @cached_property
    def boundary_faces(self) -> Array:
        face_cells = self.arrays.face_cells
        return np.flatnonzero(face_cells[:, 1] < 0).astype(face_cells.dtype)

    @cached_property
    def cell_order(self) -> Array | None:
        """The cells along a space-filling curve, or None if their own order is as local."""
        return local_order(self.arrays.points, self.cell_vertices)

    @cached_property
    def parts(self) -> tuple[int, Array]:
        """The number of connected parts, and each cell's."""
        return components(self.arrays.face_cells, len(self.cell_vertices))
