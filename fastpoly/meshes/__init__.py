"""Generated meshes of a box, and meshes derived from others.

A generator fills the unit square or cube, or the box given as `bounds=((xmin, xmax), (ymin, ymax), ...)`,
and names its sides `xmin` to `zmax`. It refuses to make more than 100,000,000 cells.
"""

from fastpoly.meshes._agglomerate import agglomerate
from fastpoly.meshes._benchmarks import agglomerated as agglomerated
from fastpoly.meshes._benchmarks import checkerboard as checkerboard
from fastpoly.meshes._benchmarks import kershaw as kershaw
from fastpoly.meshes._benchmarks import two_level_tree as two_level_tree
from fastpoly.meshes._benchmarks import warped_hexahedra as warped_hexahedra
from fastpoly.meshes._box import MAX_CELLS as MAX_CELLS
from fastpoly.meshes._columns import ColumnMesh as ColumnMesh
from fastpoly.meshes._columns import Columns as Columns
from fastpoly.meshes._columns import mesh_of_columns as mesh_of_columns
from fastpoly.meshes._dual import dual
from fastpoly.meshes._extrude import extrude
from fastpoly.meshes._grids import (
    boxes,
    distorted_quads,
    hexagons,
    prisms,
    pyramids,
    rectangles,
    tensor,
    tetrahedra,
    triangles,
)
from fastpoly.meshes._octahedra import octahedra
from fastpoly.meshes._refine.refine import refine
from fastpoly.meshes._submesh import submesh
from fastpoly.meshes._voronoi import voronoi

__all__ = [
    "agglomerate",
    "boxes",
    "distorted_quads",
    "dual",
    "extrude",
    "hexagons",
    "octahedra",
    "prisms",
    "pyramids",
    "rectangles",
    "refine",
    "submesh",
    "tensor",
    "tetrahedra",
    "triangles",
    "voronoi",
]
