"""Every kind of value that users pass, behind one interface: values at points of known cells."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from fastpoly._arrays import as_numbers, by_name, counts_rows, first_not_finite, show, take_rows
from fastpoly._core import InputError, warn
from fastpoly._elements import SobolevSpace
from fastpoly.mesh import Mesh, face_measures
from fastpoly.spaces._evaluation import parents_in, same_mesh
from fastpoly.spaces._face_arrays import FaceArray
from fastpoly.spaces._field import Field
from fastpoly.spaces._field_base import FieldBase
from fastpoly.spaces._functions import Shape, UserFunction
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


class Sampler(Protocol):
    """A value with `width` numbers at each point: 1, dim, or dim² for a row-major tensor."""

    width: int
    is_complex: bool

    def at(self, cells: Ints, points: Floats) -> Scalars:
        """Return the (m, q, width) values at (m, q, dim) points of (m,) cells. They may be read-only."""


class Table:
    """A value that is constant in each cell: `values` is (1, width) or (n_cells, width)."""

    def __init__(self, values: Scalars) -> None:
        self.values = values
        self.width: int = values.shape[1]
        self.is_complex = np.iscomplexobj(values)

    def at(self, cells: Ints, points: Floats) -> Scalars:
        rows = self.values if len(self.values) == 1 else self.values[cells]
        return np.broadcast_to(rows[:, None], (*points.shape[:2], self.width))


class FieldSampler:
    """A field, of the mesh at hand or of another that covers it."""

    def __init__(self, mesh: Mesh, field: FieldBase, name: str) -> None:
        self.field, self._name = field._snapshot(), name
        self.is_local = same_mesh(mesh, field.space.mesh)
        self.parents = None if self.is_local else parents_in(field.space.mesh, mesh)
        self.width = int(np.prod(field._shape))
        self.is_complex = field._is_complex

    def at(self, cells: Ints, points: Floats) -> Scalars:
        count, space = points.shape[1], self.field.space
        if self.is_local:
            return self.field._sample(cells, points)
        if self.parents is not None:
            return self.field._sample(self.parents[cells], points)
        flat = np.array(points.reshape(-1, points.shape[2]), order="C")
        found = space.mesh.locate(flat)
        if (outside := np.flatnonzero(found < 0)).size:
            raise InputError(
                f"the field given as `{self._name}` belongs to another mesh, which does not hold the point "
                f"{show(flat[outside[0]])} of cell {cells[outside[0] // count]}. Pass a function that says "
                "what to use outside that mesh."
            )
        return self.field._at(found, flat).reshape(*points.shape[:2], self.width)


class ByRegion:
    """A different sampler in each region. `labels` holds the place in `pieces` by cell, or -1 for zero."""

    def __init__(self, labels: Ints, pieces: Sequence[Sampler], width: int) -> None:
        self._labels, self._pieces, self.width = labels, pieces, width
        self.is_complex = any(piece.is_complex for piece in pieces)

    def at(self, cells: Ints, points: Floats) -> Scalars:
        return self.by_labels(self._labels[cells], cells, points)

    def by_labels(self, labels: Ints, cells: Ints, points: Floats) -> Scalars:
        values = np.zeros((*points.shape[:2], self.width), complex if self.is_complex else float)
        for label in np.unique(labels[labels >= 0]):
            rows = labels == label
            piece = self._pieces[label].at(cells[rows], points[rows])
            values[rows] = _widened(piece, self.width)
        return values


def holds_field(sampler: Sampler | None) -> bool:
    """Whether some of the values are a field's, which is smooth only on each piece of a cell."""
    if isinstance(sampler, ByRegion):
        return any(map(holds_field, sampler._pieces))
    return isinstance(sampler, FieldSampler)


def _widened(values: Scalars, width: int) -> Scalars:
    """Rewrite scalars or diagonals, along the last axis, as diagonals or tensors."""
    if values.shape[-1] == width:
        return values
    wide = np.zeros((*values.shape[:-1], width), values.dtype)
    side = math.isqrt(width)
    wide[..., :: side + 1 if side**2 == width else 1] = values
    return wide


def _describe(shapes: Sequence[Shape]) -> str:
    return " or ".join(f"an array of shape {shape}" if shape else "a number" for shape in shapes)


def _point_in(mesh: Mesh, cells: Ints | None) -> Floats:
    """Return a point of the first of the cells: the mean of its vertices if that is inside, else a vertex."""
    cell = 0 if cells is None else int(cells[0])
    corners, faces = mesh.points[mesh.cell_vertices[cell]], mesh.cell_faces[cell]
    _, normals, centroids = face_measures(mesh._points, take_rows(mesh._face_vertices, faces))
    mean: Floats = corners.mean(axis=0)
    sees_its_faces = (((centroids - mean) * normals).sum(axis=1) > 0) == (mesh.face_cells[faces, 0] == cell)
    return mean if sees_its_faces.all() else corners[0]


def _table(mesh: Mesh, value: Any, name: str, shapes: Sequence[Shape], by_cell: bool, copy: bool) -> Table:
    array = as_numbers(value, f"`{name}`", copy=copy)
    n_cells, dim = mesh.n_cells, mesh.dim
    if array.shape == () and array == 0:  # 0 stands for the zero vector too
        return Table(np.zeros((1, int(np.prod(shapes[0]))), array.dtype))
    is_constant = array.shape in shapes
    is_by_cell = by_cell and array.shape[:1] == (n_cells,) and array.shape[1:] in shapes
    if is_constant and is_by_cell:
        one, each = ("diagonal", "number") if array.ndim == 1 else ("tensor", "diagonal")
        tensor, axes = ("np.diag(c)", "None, None") if array.ndim == 1 else ("c", ":, None")
        raise InputError(
            f"`{name}` has shape {array.shape}, which on a mesh of {n_cells} cells could be one {one} or a "
            f"{each} for each cell. Give a tensor for each cell: `np.broadcast_to({tensor}, ({n_cells}, "
            f"{dim}, {dim}))` for the first meaning, `c[:, {axes}] * np.eye({dim})` for the second."
        )
    if not is_constant and not is_by_cell:
        others = f"; one of those for each of the {n_cells} cells; a dict by name;" if by_cell else ","
        found = f"has shape {array.shape}" if array.ndim else "is a number"
        raise InputError(f"`{name}` {found}, but it must be {_describe(shapes)}{others} or a function.")
    values = array.reshape(1 if is_constant else n_cells, -1)
    if (row := first_not_finite(values)) is not None:
        place = "" if is_constant else f" in cell {row}"
        raise InputError(f"`{name}` must be finite, but it is {show(values[row])}{place}.")
    if is_by_cell and array.ndim == 2 and counts_rows(array[:, 0]):
        warn(f"the first column of `{name}` numbers its rows, yet is taken as an x component. Leave it out.")
    return Table(values)


def _sampler(
    mesh: Mesh,
    value: Any,
    name: str,
    shapes: Sequence[Shape],
    probe: Floats | None,
    cells: Ints | None = None,
) -> Sampler:
    """Wrap a constant, a field or a function, which is first called at `probe` or else in `cells`."""
    if isinstance(value, FieldBase):
        space = value.space
        if space.mesh.dim != mesh.dim:
            raise InputError(f"`{name}` is a field in {space.mesh.dim}D, but the mesh is {mesh.dim}D.")
        if value._shape not in shapes:
            kind, wanted = ("vector", "scalar") if value._shape else ("scalar", "vector")
            raise InputError(
                f"`{name}` is a {kind} field, in {type(space).__name__}, but must be a {wanted}."
            )
        field = FieldSampler(mesh, value, name)
        is_by_cell = field.is_local and space._sobolev is SobolevSpace.L2 and space.order == 1
        return Table(field.field.dofs[:, None]) if is_by_cell and isinstance(field.field, Field) else field
    if callable(value):
        return UserFunction(value, name, shapes, _point_in(mesh, cells) if probe is None else probe)
    return _table(mesh, value, name, shapes, by_cell=False, copy=True)


def _by_region(
    mesh: Mesh, value: Mapping[Any, Any], name: str, shapes: Sequence[Shape], cover: bool
) -> Sampler:
    labels = np.full(mesh.n_cells, -1, np.int32)
    regions = sorted(value, key=lambda key: key is ...)
    pieces: list[Sampler] = []
    for label, region in enumerate(regions):
        is_rest = region is ...
        cells = np.flatnonzero(labels < 0) if is_rest else mesh._cells_named(require_name(region, name), name)
        if (shared := cells[labels[cells] >= 0]).size:
            raise InputError(
                f"`{name}` gives cell {shared[0]} two values: it is in the regions "
                f"{regions[labels[shared[0]]]!r} and {region!r}. Use regions that do not overlap."
            )
        labels[cells] = label
        title = f"{name}[{'...' if is_rest else repr(region)}]"
        pieces.append(_sampler(mesh, value[region], title, shapes, None, cells if cells.size else None))
    if cover and (missing := np.flatnonzero(labels < 0)).size:
        left_out = [region for region, cells in mesh.regions.items() if missing[0] in cells]
        cure = f"Add the region {left_out[0]!r}." if left_out else "Name them with `mesh.with_regions`."
        raise InputError(
            f"`{name}` gives no value for cell {missing[0]} ({missing.size} cells have none), but a "
            f"coefficient must cover every cell. {cure} The key `...` stands for all others."
        )
    width = max((piece.width for piece in pieces), default=int(np.prod(shapes[0])))
    constants = [piece.values for piece in pieces if isinstance(piece, Table) and len(piece.values) == 1]
    if len(constants) < len(pieces):
        return ByRegion(labels, pieces, width)
    rows = [_widened(constant, width) for constant in constants]
    return Table(np.concatenate([*rows, np.zeros((1, width))])[labels])


def require_name(key: Any, name: str) -> str:
    """Check a key of the dict given as `name`."""
    if not isinstance(key, str):
        raise InputError(f"the keys of `{name}` must be names or `...`, but one is {key!r}.")
    return key


def cell_sampler(
    mesh: Mesh, value: Any, name: str, shapes: Sequence[Shape], *, cover: bool, copy: bool = True
) -> Sampler:
    """Wrap a value given in cells, which has one of `shapes` at each point.

    With `cover`, a dict must reach every cell; otherwise it is 0 elsewhere. With `copy=False` the result may
    hold the user's array, and must not outlive the call.
    """
    value = by_name(value, mesh.regions)
    if isinstance(value, Mapping):
        return _by_region(mesh, value, name, shapes, cover)
    if callable(value):
        return _sampler(mesh, value, name, shapes, None)
    return _table(mesh, value, name, shapes, by_cell=True, copy=copy)


def face_sampler(mesh: Mesh, value: Any, name: str, shapes: Sequence[Shape], faces: Ints) -> Sampler:
    """Wrap a value given on faces. Its cells are those on the first side of each face."""
    if isinstance(value, FaceArray):
        return Table(value.by_cell(mesh, name, shapes))
    # A function need not be defined off the faces, so it is probed on one.
    loop = mesh.face_vertices[int(faces[0]) if len(faces) else 0]
    if not callable(value) and (shape := as_numbers(value, f"`{name}`").shape) not in [(), *shapes]:
        raise InputError(
            f"`{name}` has shape {shape}, but it must be {_describe(shapes)}, a function, or in a dict "
            f"by name an array over its {len(faces)} faces."
        )
    return _sampler(mesh, value, name, shapes, mesh.points[loop[:2]].mean(axis=0))
