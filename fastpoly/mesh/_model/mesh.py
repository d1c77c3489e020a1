"""The mesh."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import (
    Array,
    Ragged,
    distinct,
    equal_ranges,
    plain_array,
    read_only,
    rows_from_sizes,
    take_rows,
)
from fastpoly._core import InputError, warn
from fastpoly._storage import Storable
from fastpoly.mesh._build import construct
from fastpoly.mesh._build.input import DEFAULT_WARP, check_options
from fastpoly.mesh._geometry.cached import Geometry
from fastpoly.mesh._geometry.measures import face_measures
from fastpoly.mesh._model.attributes import MeshAttributes
from fastpoly.mesh._model.names import as_indices, find_faces, named_items, picked_by, union_of
from fastpoly.mesh._model.report import MeshReport, report
from fastpoly.mesh._repair.history import History
from fastpoly.mesh._repair.split_faces import split_faces
from fastpoly.mesh._search.locate import CellLocator
from fastpoly.mesh._topology.faces import FaceList, connect_faces
from fastpoly.mesh._topology.polygons import connect_polygons
from fastpoly_kernels._mesh.arrays import MeshArrays

_STORED = ("cell_volumes", "boundaries", "regions", "cell_data", "parent_cells", "parent_vertices", "repairs")


class Mesh(MeshAttributes, Storable):
    """A mesh of polygons or polyhedra, with its topology and geometry. It never changes.

    Make one with `from_polygons`, `from_polyhedra`, `from_faces`, `from_blocks`, `read_mesh` or a generator
    of `fastpoly.meshes`. Vertex and cell numbers stay as given, and orientation comes from the geometry.

    Every constructor takes two options:

    - `split_warped`: a face is split into triangles where (distance of its vertices from its plane) ×
      (its area) / (the volume of its smaller cell) exceeds this; a long, narrow face also where it is
      twisted as much. `None` or `False` keeps warped faces whole, and `True` is the default, 1e-4.
    - `merge_points`: `True` merges points that coincide, and a number merges those within that distance.
      Cells then use the lowest-numbered point of each group; the others stay, unused.

    Invalid input raises `MeshError`, which names the cell, the cause and the cure.

    Examples:
        >>> import fastpoly as fp
        >>> mesh = fp.meshes.rectangles((2, 1))
        >>> mesh.cell_centroids.tolist()
        [[0.25, 0.5], [0.75, 0.5]]
    """

    #: On one rank's part, what the cells of other ranks mean for its elements: an `Agreement`.
    _agreement: Any = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("make a Mesh with Mesh.from_polygons, from_polyhedra, from_faces or from_blocks.")

    @classmethod
    def _create(cls, arrays: MeshArrays, volumes: Array, history: History) -> "Mesh":
        mesh = cls.__new__(cls)
        mesh._arrays, mesh._cell_volumes, mesh._history = arrays, volumes, history
        mesh._geometry, mesh._cache, mesh._repairs = (
            Geometry(arrays, volumes, history.largest_warp),
            {},
            history.repairs,
        )
        mesh._boundaries, mesh._regions, mesh._cell_data = {}, {}, {}
        mesh._parent_cells = mesh._parent_vertices = None
        return mesh if history.unmatched is None else mesh._with(boundaries={"unmatched": history.unmatched})

    @staticmethod
    def from_polygons(
        points: ArrayLike,
        cells: Any,
        *,
        split_warped: float | None = DEFAULT_WARP,
        merge_points: bool | float = False,
    ) -> "Mesh":
        """Make a 2D mesh. `split_warped` has no effect here.

        Args:
            points: `(n, 2)`, or `(n, 3)` with one coordinate constant.
            cells: Vertex loops in either direction: lists, a 2D array or a `Ragged`.

        Examples:
            >>> import fastpoly as fp
            >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]]
            >>> fp.Mesh.from_polygons(points, [[0, 1, 2, 3], [1, 4, 2]]).cell_volumes
            array([1. , 0.5])
        """
        options = check_options(split_warped, merge_points)
        return Mesh._create(*construct.from_polygons(points, cells, options))

    @staticmethod
    def from_polyhedra(
        points: ArrayLike,
        cells: Any,
        *,
        split_warped: float | None = DEFAULT_WARP,
        merge_points: bool | float = False,
    ) -> "Mesh":
        """Make a 3D mesh from the faces of each cell.

        Args:
            points: `(n, 3)`.
            cells: For each cell, its faces as vertex loops in any direction: nested lists or a 3D array.

        Examples:
            >>> import fastpoly as fp
            >>> points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3]]
            >>> faces = [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
            >>> fp.Mesh.from_polyhedra(points, [faces]).cell_volumes
            array([1.])
        """
        options = check_options(split_warped, merge_points)
        return Mesh._create(*construct.from_polyhedra(points, cells, options))

    @staticmethod
    def from_faces(
        points: ArrayLike,
        faces: Any,
        owner: ArrayLike,
        neighbour: ArrayLike,
        *,
        split_warped: float | None = DEFAULT_WARP,
        merge_points: bool | float = False,
    ) -> "Mesh":
        """Make a 3D mesh from faces that are listed once, as in OpenFOAM.

        Faces keep their numbers, unless some are split: then `face_parent` maps the mesh's faces to yours.
        Each normal points from owner to neighbour, whichever way its loop was given.

        Args:
            points: `(n, 3)`.
            faces: Vertex loops: lists, a 2D array or a `Ragged`.
            owner: The first cell of each face.
            neighbour: The second cell, or -1 on the boundary. It may stop after the last interior face.

        Examples:
            >>> import fastpoly as fp
            >>> points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3]]
            >>> faces = [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
            >>> fp.Mesh.from_faces(points, faces, owner=[0] * 5, neighbour=[])
            Mesh(dim=3, cells=1, faces=5, vertices=5)
        """
        options = check_options(split_warped, merge_points)
        return Mesh._create(*construct.from_faces(points, faces, owner, neighbour, options))

    @staticmethod
    def from_blocks(
        points: ArrayLike,
        blocks: Mapping[str, Any],
        *,
        split_warped: float | None = DEFAULT_WARP,
        merge_points: bool | float = False,
    ) -> "Mesh":
        """Make a mesh from arrays of cells of one shape each. Cells are numbered block after block.

        Args:
            points: `(n, 2)` or `(n, 3)`.
            blocks: Cells by meshio's names, in its vertex order: "triangle", "quad" and "polygon", or
                "tetra", "pyramid", "wedge" and "hexahedron". A solid may be collapsed by repeating vertices.

        Examples:
            >>> import fastpoly as fp
            >>> points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
            >>> fp.Mesh.from_blocks(points, {"tetra": [[0, 1, 2, 3], [1, 2, 3, 4]]})
            Mesh(dim=3, cells=2, faces=7, vertices=5)
        """
        options = check_options(split_warped, merge_points)
        return Mesh._create(*construct.from_blocks(points, blocks, options))

    @property
    def boundaries(self) -> dict[str, Array]:
        """Face numbers by name, in rising order."""
        return self._read_only("boundaries", self._boundaries)

    @property
    def regions(self) -> dict[str, Array]:
        """Cell numbers by name, in rising order."""
        return self._read_only("regions", self._regions)

    @property
    def cell_data(self) -> dict[str, Array]:
        """Arrays by name, each with a row for every cell."""
        return self._read_only("cell_data", self._cell_data)

    @property
    def parent_cells(self) -> Array | None:
        """After `submesh` or `refine`, the number of the cell that each came from; otherwise None."""
        return None if self._parent_cells is None else read_only(self._parent_cells)

    @property
    def parent_vertices(self) -> Array | None:
        """For a submesh, the number of each vertex in the mesh that it came from; otherwise None."""
        return None if self._parent_vertices is None else read_only(self._parent_vertices)

    def with_boundaries(self, boundaries: Mapping[str, Any]) -> "Mesh":
        """Return the mesh with more named sets of faces. A name that exists is replaced.

        Args:
            boundaries: For each name, a predicate on the `(n, dim)` centroids of the boundary faces, or face
                numbers, which may be interior faces'. After `from_faces` the numbers are your own.

        Examples:
            >>> import fastpoly as fp
            >>> mesh = fp.meshes.rectangles(4).with_boundaries({"inlet": lambda x: x.max(axis=1) < 0.25})
            >>> mesh.face_areas[mesh.boundaries["inlet"]]
            array([0.25, 0.25])
        """
        chosen = {}
        for name, choice in named_items(boundaries, "with_boundaries"):
            what = f"boundary {name!r}"
            chosen[name] = (
                self._faces_where(choice, what) if callable(choice) else self._user_faces(choice, what)
            )
        return self._with(boundaries=chosen)

    def with_regions(self, regions: Mapping[str, Any]) -> "Mesh":
        """Return the mesh with more named sets of cells. A name that exists is replaced.

        Args:
            regions: For each name, a predicate on the `(n, dim)` cell centroids, cell numbers or a mask,
                which may be written with 0 and 1.

        Examples:
            >>> import fastpoly as fp
            >>> mesh = fp.meshes.rectangles(2).with_regions({"clay": lambda x: x[:, 1] > 0.5})
            >>> mesh.regions["clay"].tolist()
            [2, 3]
        """
        chosen = {}
        for name, choice in named_items(regions, "with_regions"):
            what = f"region {name!r}"
            if callable(choice):
                choice = picked_by(choice, self._cell_centroids.copy(), what)
            chosen[name] = as_indices(choice, self.n_cells, what, "cell")
        return self._with(regions=chosen)

    def with_cell_data(self, cell_data: Mapping[str, ArrayLike]) -> "Mesh":
        """Return the mesh with copies of more arrays by cell. A name that exists is replaced."""
        copies = {}
        for name, values in named_items(cell_data, "with_cell_data"):
            wanted = f"cell data {name!r} must be numbers, with a row for each of the {self.n_cells} cells"
            data = copies[name] = np.array(
                plain_array(values, f"cell data {name!r}", masked_as_nan=True), order="C"
            )
            if data.dtype.kind not in "biufc" or data.shape[:1] != (self.n_cells,):
                raise InputError(f"{wanted}, not {data.dtype} of shape {data.shape}.")
        return self._with(cell_data=copies)

    def locate(self, points: ArrayLike) -> Array:
        """Return the cell of each of the `(n, dim)` points: the lowest-numbered if several, -1 outside.

        Examples:
            >>> import fastpoly as fp
            >>> fp.meshes.rectangles(2).locate([[0.9, 0.1], [2, 0]]).tolist()
            [1, -1]
        """
        return self._locator.locate(points)

    def report(self) -> MeshReport:
        """Return counts, shape classes, the worst cells, the connected parts and what was repaired.

        Examples:
            >>> import fastpoly as fp
            >>> fp.meshes.prisms(2).report()["cell_types"]
            {'wedge': 16}
        """
        return report(self)

    def __repr__(self) -> str:
        return f"Mesh(dim={self.dim}, cells={self.n_cells}, faces={self.n_faces}, vertices={self.n_vertices})"

    def _to_state(self) -> dict[str, Any]:
        others = {name: getattr(self, f"_{name}") for name in _STORED}
        return {"arrays": self._arrays._asdict(), "history": vars(self._history), **others}

    def _from_state(self, **state: Any) -> None:
        vars(self).update({f"_{name}": state[name] for name in _STORED})
        # Out-of-band pickling may hand back read-only buffers, for which every kernel would compile anew.
        writable = partial(np.require, requirements=["C", "W"])
        self._arrays = MeshArrays(**{name: writable(array) for name, array in state["arrays"].items()})
        self._cell_volumes, self._history = writable(self._cell_volumes), History(**state["history"])
        self._geometry, self._cache = Geometry(self._arrays, self._cell_volumes, self._largest_warp), {}

    @property
    def _locator(self) -> CellLocator:
        if "locator" not in self._cache:
            self._cache["locator"] = CellLocator(self._geometry)
        return self._cache["locator"]

    def _with(
        self,
        boundaries: Mapping[str, Any] | None = None,
        regions: Mapping[str, Any] | None = None,
        cell_data: Mapping[str, Array] | None = None,
        parent_cells: Array | None = None,
        parent_vertices: Array | None = None,
        repairs: Sequence[str] = (),
    ) -> "Mesh":
        """Return a copy with these added, unchecked. Faces go by the mesh's numbers, not the user's."""

        def tidy(sets: Mapping[str, Any] | None) -> dict[str, Array]:
            dtype = self._face_cells.dtype
            return {name: distinct(np.asarray(members, dtype)) for name, members in (sets or {}).items()}

        mesh = type(self).__new__(type(self))
        vars(mesh).update(vars(self))
        mesh._boundaries, mesh._regions = self._boundaries | tidy(boundaries), self._regions | tidy(regions)
        mesh._cell_data, mesh._repairs = {**self._cell_data, **(cell_data or {})}, [*self._repairs, *repairs]
        mesh._parent_cells = self._parent_cells if parent_cells is None else parent_cells
        mesh._parent_vertices = self._parent_vertices if parent_vertices is None else parent_vertices
        return mesh

    def _read_only(self, kind: str, arrays: dict[str, Array]) -> dict[str, Array]:
        """Return a new dict of read-only views. They are kept, as a loop over the names asks each time."""
        source, views = self._cache.get(kind, (None, {}))
        if source is not arrays:  # meshes that differ only in their names share a cache
            views = {name: read_only(array) for name, array in arrays.items()}
            self._cache[kind] = arrays, views
        return dict(views)

    def _faces_where(self, predicate: Any, what: str) -> Array:
        """Return the boundary faces whose centroids pass; the pieces of a split face go together."""
        faces, history = self._boundary_faces, self._history
        if history.whole_faces is None or history.whole_of_face is None:
            loops = take_rows(self._face_vertices, faces)
        else:
            loops = take_rows(history.whole_faces, history.whole_of_face[faces])
        faces = faces[picked_by(predicate, face_measures(self._points, loops)[2], what)]
        if not len(faces):
            warn(f"{what} is empty: its predicate holds at the centroid of no boundary face.")
        return faces

    def _user_faces(self, numbers: Any, what: str) -> Array:
        """Return our faces for numbers that a user passed: theirs if they numbered the faces, else ours."""
        count = self._history.n_user_faces
        numbers = as_indices(numbers, count or self.n_faces, what, "face")
        if count and (self._history.whole_of_face is not None or count != self.n_faces):
            numbers = equal_ranges(self._face_parent, numbers).values
        return numbers.astype(self._face_cells.dtype)

    def _is_inner(self, faces: Array) -> Array:
        return self._face_cells[faces, 1] >= 0

    def _faces_named(self, names: Any, what: str) -> Array:
        if names is None:
            return self._boundary_faces.copy()
        return union_of(self._boundaries, names, what, "boundary", self._face_cells.dtype)

    def _cells_named(self, names: Any, what: str) -> Array:
        if names is None:
            return np.arange(self.n_cells, dtype=self._face_cells.dtype)
        return union_of(self._regions, names, what, "region", self._face_cells.dtype)

    def _find_each(self, named: Mapping[str, Ragged]) -> dict[str, Ragged]:
        """Return `_find_faces` of each name's loops, in one pass over the mesh."""
        if not named:
            return {}
        sizes = np.concatenate([np.diff(loops.offsets) for loops in named.values()])
        vertices = np.concatenate([loops.values for loops in named.values()])
        found = self._find_faces(rows_from_sizes(sizes, vertices))
        rows = np.split(np.arange(len(found)), np.cumsum([len(loops) for loops in named.values()]))
        return {name: take_rows(found, own) for name, own in zip(named, rows, strict=False)}

    def _find_faces(self, loops: Ragged) -> Ragged:
        """Return, for each set of the user's vertices, the faces that make it up; none if it is no face."""
        return find_faces(loops, self._face_vertices, self.n_vertices, self._history)


def from_mixed_cells(
    points: Any,
    shapes: Array,
    cell_vertices: Ragged,
    polyhedra_faces: Ragged | None = None,
    faces_per_cell: Array | None = None,
    *,
    split_warped: float | None = DEFAULT_WARP,
    merge_points: bool | float = False,
) -> Mesh:
    """Make a mesh of cells with any shape codes, in the order given.

    POLYHEDRON cells take their loops from `polyhedra_faces`, in order; their rows of `cell_vertices` are
    ignored, and may be empty. `faces_per_cell` is 0 for the other cells.
    """
    options = check_options(split_warped, merge_points)
    return Mesh._create(
        *construct.from_mixed_cells(points, shapes, cell_vertices, options, polyhedra_faces, faces_per_cell)
    )


def from_conforming_faces(points: Array, faces: FaceList, repairs: list[str]) -> Mesh:
    """Make a mesh of arrays of our own, whose faces match and are split already."""
    history = History(repairs)
    topology = split_faces(connect_faces(points, faces), None, history)
    return Mesh._create(topology.arrays, topology.volumes, history)


def from_conforming_polygons(points: Array, cells: Ragged) -> Mesh:
    """Make a 2D mesh of arrays of our own, whose loops list all their hanging nodes."""
    return Mesh._create(*connect_polygons(points, cells, []), History())
