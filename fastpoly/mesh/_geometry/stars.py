"""The points from which a mesh's cells and faces are split into simplices."""

from typing import Any

import numpy as np

from fastpoly._arrays import row_positions, row_sizes, unchecked_rows
from fastpoly._core import parallel_ranges
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._mesh.geometry import stars as kernels
from fastpoly_kernels._numba.jit import Flags, Floats, Ints


def find_stars(arrays: MeshArrays, centroid_offsets: Floats, twisted: Ints) -> Stars:
    """Return the centroids where they are safely inside the kernels, and deep points of the others.

    twisted: faces whose planes mean nothing, which take their vertex means.
    """
    n_cells, dim = centroid_offsets.shape
    has_kernel, weights = np.empty(n_cells, np.bool_), np.empty(len(arrays.face_vertices) if dim == 3 else 0)
    stars = Stars(centroid_offsets.copy(), has_kernel, weights)
    most_edges = int(np.diff(arrays.cell_edge_offsets).max())

    def search(kernel: Any, settled: Flags, scratch: tuple[int, int]) -> None:
        rest = np.flatnonzero(~settled)
        parallel_ranges(
            lambda a, b: kernel(arrays, stars, np.empty(scratch), rest[a:b]), len(rest), grain=512
        )

    if dim == 2:
        given = arrays.points, arrays.cell_vertex_offsets, arrays.cell_vertices, stars.cell_points, has_kernel
        parallel_ranges(lambda a, b: kernels.accept_polygon_centroids(*given, a, b), n_cells)
        search(kernels.search_polygon_points, has_kernel, (most_edges, 2))
        return stars
    settled, loop, walls = np.empty(len(arrays.face_cells), np.bool_), (most_edges, 2), (2 * most_edges, 5)
    parallel_ranges(
        lambda a, b: kernels.accept_face_centroids(arrays, stars, settled, np.empty(loop), a, b), len(settled)
    )
    search(kernels.search_face_points, settled, loop)
    slots = row_positions(unchecked_rows(arrays.face_offsets, weights), twisted)
    weights[slots.values] = np.repeat(1 / row_sizes(slots), row_sizes(slots))
    parallel_ranges(
        lambda a, b: kernels.accept_polyhedron_centroids(arrays, stars, np.empty(walls), a, b),
        n_cells,
        grain=1024,
    )
    search(kernels.search_polyhedron_points, has_kernel, walls)
    return stars
