"""Polygonal and polyhedral meshes.

The folders, from the bottom up: `_geometry`, `_search` and `_topology` work on plain arrays; `_repair` mends
what is wrong between cells; `_build` takes the user's arrays through those steps; `_model` has the class.

Higher layers use the names below, and these members of a `Mesh`:

- `_arrays`, the connectivity as kernels take it, and `_points`, `_face_cells` and the like, which are the
  public attributes without their read-only flag;
- `_stars`, the points from which cells and faces are split into simplices, and `_locator`;
- `_faces_named`, `_cells_named`, `_user_faces` and `_find_faces`, which read a user's choice;
- `_create` and `_with`, which make a mesh and add names without checks, and `_cache`.
"""

from fastpoly._arrays import Ragged
from fastpoly._compiling import watch_compiling
from fastpoly._version_1 import serve_old_paths
from fastpoly.mesh._build.input import DEFAULT_WARP as DEFAULT_WARP
from fastpoly.mesh._build.input import check_options as check_options
from fastpoly.mesh._geometry.measures import face_measures as face_measures
from fastpoly.mesh._geometry.measures import lengths as lengths
from fastpoly.mesh._model.mesh import Mesh
from fastpoly.mesh._model.mesh import from_conforming_faces as from_conforming_faces
from fastpoly.mesh._model.mesh import from_conforming_polygons as from_conforming_polygons
from fastpoly.mesh._model.mesh import from_mixed_cells as from_mixed_cells
from fastpoly.mesh._model.names import as_indices as as_indices
from fastpoly.mesh._model.names import picked_by as picked_by
from fastpoly.mesh._model.periodic import Match as Match
from fastpoly.mesh._model.periodic import as_pairs as as_pairs
from fastpoly.mesh._model.periodic import match_boundaries as match_boundaries
from fastpoly.mesh._model.report import SHAPE_CLASSES as SHAPE_CLASSES
from fastpoly.mesh._model.report import MeshReport as MeshReport
from fastpoly.mesh._model.report import shape_classes as shape_classes
from fastpoly.mesh._repair.boundary import touching_distances as touching_distances
from fastpoly.mesh._repair.history import History as History
from fastpoly.mesh._topology.faces import FaceList as FaceList
from fastpoly.mesh._topology.faces import connect_faces as connect_faces

__all__ = ["Mesh", "Ragged"]

serve_old_paths(__name__)
watch_compiling()
