"""A mesh and its fields as the arrays of a VTK unstructured grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array, Ragged, offsets_from, plain_array, reverse_rows, take_rows, unchecked_rows
from fastpoly._core import InputError
from fastpoly.io import _cell_types as vtk
from fastpoly.io._raw_mesh import BOUNDARY_PREFIX, REGION_PREFIX, with_lengths

if TYPE_CHECKING:
    from fastpoly.mesh import Mesh

# By the mesh's own code for a shape.
_TYPES = np.array(
    [vtk.TRIANGLE, vtk.QUAD, vtk.POLYGON, vtk.TETRA, vtk.PYRAMID, vtk.WEDGE, vtk.HEXAHEDRON, vtk.POLYHEDRON],
    np.uint8,
)
#: Up to this many regions are masks by cell, which viewers can colour by. More are lists of cells.
MOST_MASKS = 32


class VtkGrid(NamedTuple):
    """The arrays of a grid. Cell k's faces start at row `face_starts[k]`; only polyhedra have any."""

    points: Array
    types: Array
    cells: Ragged
    faces: Ragged | None
    face_starts: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    field_data: dict[str, Array]


def _bare_grid(mesh: Mesh) -> VtkGrid:
    arrays = mesh._arrays
    types = _TYPES[arrays.cell_shapes]
    general = types == vtk.POLYHEDRON
    counts = np.diff(arrays.cell_face_offsets)
    faces = None
    if general.any():
        sides = np.repeat(general, counts)
        loops = reverse_rows(mesh._face_vertices[arrays.cell_faces[sides]], arrays.cell_face_signs[sides] < 0)
        faces = unchecked_rows(loops.offsets.astype(np.int64), loops.values)
    cells = unchecked_rows(arrays.cell_vertex_offsets, arrays.cell_vertices)
    return VtkGrid(
        _in_3d(arrays.points), types, cells, faces, offsets_from(counts * general, np.int64), {}, {}, {}
    )


def _in_3d(values: Array) -> Array:
    """Viewers draw only vectors of three components."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1:] == (2,) else values


def _locate_field(mesh: Mesh, name: str, value: Any) -> tuple[bool, Array]:
    """Return whether a field belongs to the points, and its values."""
    if hasattr(value, "space") and hasattr(value, "cell_means"):
        from fastpoly.spaces import H1, Field

        if not same_cells(value.space.mesh, mesh):
            raise InputError(f"fields[{name!r}] is a field on another mesh.")
        return (
            (True, value.dofs.reshape(-1, *value.space._shape)[: mesh.n_vertices])
            if isinstance(value, Field) and isinstance(value.space, H1)
            else (False, value.cell_means())
        )
    values = plain_array(value, f"fields[{name!r}]", masked_as_nan=True)
    if (
        values.dtype.kind not in "biufc"
        or values.ndim == 0
        or len(values) not in (mesh.n_cells, mesh.n_vertices)
    ):
        raise InputError(
            f"fields[{name!r}] must be a Field, or numbers for each of the {mesh.n_cells:,} cells or "
            f"{mesh.n_vertices:,} vertices, not {type(value).__name__} of shape {values.shape}. "
            "For a vector of unknowns, pass Field(space, dofs)."
        )
    if mesh.n_cells == mesh.n_vertices:
        raise InputError(
            f"fields[{name!r}] could be by cell or by vertex, since the mesh has {mesh.n_cells:,} of each. "
            "Pass Field(L2(mesh), values) or Field(H1(mesh), values), or use mesh.with_cell_data."
        )
    return len(values) == mesh.n_vertices, values


def same_cells(a: Mesh, b: Mesh) -> bool:
    """Whether two meshes have the same points and cells, as a mesh and its unpickled copy do."""
    if a._arrays is b._arrays:
        return True
    return np.array_equal(a.points, b.points) and np.array_equal(
        a.cell_vertices.values, b.cell_vertices.values
    )


def _add(data: dict[str, Array], name: str, values: Array) -> None:
    if (
        not isinstance(name, str)
        or not name
        or any((c < " " and c not in "\t\n\r") or "\ud800" <= c <= "\udfff" for c in name)
    ):
        raise InputError(f"the name {name!r} cannot be written: names are text, with no control characters.")
    if values.dtype.kind == "c":
        _add(data, f"{name}_real", values.real)
        _add(data, f"{name}_imag", values.imag)
        return
    if 0 in values.shape[1:]:
        raise InputError(f"the array {name!r} has shape {values.shape}, so no values. Leave it out.")
    if name in data:
        raise InputError(f"two arrays would be named {name!r}. Rename one.")
    if values.dtype.kind == "b" or (values.dtype.kind == "f" and values.itemsize not in (4, 8)):
        values = values.astype(np.uint8 if values.dtype.kind == "b" else np.float64)
    data[name] = values.reshape(len(values), -1) if values.ndim > 2 else values


def export_pieces(mesh: Mesh, fields: Mapping[str, Any]) -> VtkGrid:
    """Return the grid of the cells' pieces, with each `Field` at its points, and no boundaries."""
    from fastpoly.io._pieces import sample_pieces
    from fastpoly.spaces import H1, Field, FieldBase

    varying = {name: value for name, value in fields.items() if isinstance(value, FieldBase)}
    for name, value in varying.items():
        if not same_cells(value.space.mesh, mesh):
            raise InputError(f"fields[{name!r}] is a field on another mesh.")
    whole = export(mesh, {name: value for name, value in fields.items() if name not in varying})
    if any(values.ndim > 1 for values in whole.point_data.values()):
        raise InputError(
            "beside a field of order 2, an array by vertex must be a scalar. Or pass pieces=False."
        )
    pieces = sample_pieces(
        varying | {name: Field(H1(mesh), values) for name, values in whole.point_data.items()}
    )
    cells = unchecked_rows(offsets_from(pieces.sizes, np.int64), np.arange(len(pieces.points)))
    by_cell = {"cell": np.arange(mesh.n_cells)} | whole.cell_data
    by_piece = {name: values[pieces.cells] for name, values in by_cell.items() if name not in varying}
    grid = VtkGrid(_in_3d(pieces.points), pieces.types, cells, None, whole.face_starts[:0], {}, by_piece, {})
    for name, values in pieces.values.items():
        _add(grid.point_data, name, _in_3d(values))
    return grid


def has_second_order(fields: Any) -> bool:
    """Whether some value of a dict is a field of order 2."""
    spaces = (
        (getattr(value, "space", None) for value in fields.values()) if isinstance(fields, Mapping) else ()
    )
    return any(getattr(space, "order", 1) == 2 for space in spaces)


def export(mesh: Mesh, fields: Mapping[str, Any] | None) -> VtkGrid:
    """Return the arrays, some of which are the mesh's own. A field replaces cell data of its name."""
    from fastpoly.mesh import Mesh

    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, not {type(mesh).__name__}.")
    fields = {} if fields is None else fields
    if not isinstance(fields, Mapping):
        raise InputError(f'fields must be a dict such as {{"pressure": p}}, not {type(fields).__name__}.')
    grid = _bare_grid(mesh)
    for name, value in fields.items():
        on_points, values = _locate_field(mesh, name, value)
        _add(
            grid.point_data if on_points else grid.cell_data,
            name,
            _in_3d(values) if mesh.dim == 2 else values,
        )
    for name, values in mesh.cell_data.items():
        if name not in fields and name not in grid.cell_data:
            _add(grid.cell_data, name, values)
    regions = mesh.regions
    for name, members in regions.items():
        if len(regions) <= MOST_MASKS:
            _add(grid.cell_data, REGION_PREFIX + name, np.bincount(members, minlength=mesh.n_cells) > 0)
        else:
            _add(grid.field_data, REGION_PREFIX + name, members)
    for name, faces in mesh.boundaries.items():
        _add(grid.field_data, BOUNDARY_PREFIX + name, with_lengths(take_rows(mesh._face_vertices, faces)))
    return grid
