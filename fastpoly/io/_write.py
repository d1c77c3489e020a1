"""Writing VTK's XML format for unstructured grids, with no other library."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from fastpoly._arrays import Array
from fastpoly.io._atomic import PathLike, atomic_write
from fastpoly.io._export import VtkGrid, export, export_pieces, has_second_order
from fastpoly.io._raw_mesh import with_lengths

if TYPE_CHECKING:
    from fastpoly.mesh import Mesh

_CHUNK = 3 * 2**20  # a multiple of 3, so that base64 pads only the last one
_KINDS = {"i": "Int", "u": "UInt", "f": "Float"}
# VTK finds the start of an array's data by the first ">", so that needs escaping too.
_ESCAPES = {ord(character): f"&#{ord(character)};" for character in "\t\n\r'"}
_ESCAPES |= {ord("&"): "&amp;", ord("<"): "&lt;", ord(">"): "&gt;", ord('"'): "&quot;"}


def write_vtu(
    path: PathLike, mesh: Mesh, fields: Mapping[str, Any] | None = None, *, pieces: bool = True
) -> None:
    """Write a mesh, with its names, its cell data and any fields, for ParaView and other viewers.

    The file is written whole or not at all. Cells and vertices keep their order.

    Args:
        path: The file, usually ending in `.vtu`.
        mesh: The mesh.
        fields: By name, each a `Field` or an array by cell or by vertex. An H1 field is written at the
            vertices, and the others as cell means. A complex one becomes `name_real` and `name_imag`.
        pieces: If a field has order 2, whether to show it inside the cells. The file then holds the cells'
            pieces, as quadratic cells with nodes of their own, and is for viewers, not for `read_mesh`.

    Raises:
        InputError: If a field does not fit the mesh.
        OutputError: If the file cannot be written. An earlier file of that name is then unchanged.

    Examples:
        >>> import fastpoly as fp
        >>> mesh = fp.meshes.rectangles(4)
        >>> fp.write_vtu("areas.vtu", mesh, {"area": mesh.cell_volumes})
    """
    with atomic_write(path) as file:
        write_grid(file, grid_to_write(mesh, fields, pieces))


def grid_to_write(mesh: Mesh, fields: Mapping[str, Any] | None, pieces: bool) -> VtkGrid:
    """Return the grid for the arguments of `write_vtu`."""
    return export_pieces(mesh, fields or {}) if pieces and has_second_order(fields) else export(mesh, fields)


def write_grid(file: BinaryIO, grid: VtkGrid) -> None:
    """Write the whole VTU document."""
    file.write(
        b'<?xml version="1.0" encoding="UTF-8"?>\n'
        b'<VTKFile type="UnstructuredGrid" version="1.0" '
        b'byte_order="LittleEndian" header_type="UInt64">\n'
        b"<UnstructuredGrid>\n"
    )
    _write_group(file, b"FieldData", grid.field_data)
    file.write(b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(grid.points), len(grid.types)))
    _write_group(file, b"PointData", grid.point_data)
    _write_group(file, b"CellData", grid.cell_data)
    _write_group(file, b"Points", {"Points": grid.points})
    _write_group(file, b"Cells", _cell_arrays(grid))
    file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _cell_arrays(grid: VtkGrid) -> dict[str, Array]:
    """Lay polyhedra out in the way that every version of VTK reads."""
    arrays = {"connectivity": grid.cells.values, "offsets": grid.cells.offsets[1:], "types": grid.types}
    if grid.faces is not None:
        counts = np.diff(grid.face_starts)
        general = counts > 0
        # Where each cell starts, once each face has its length before it.
        starts = grid.faces.offsets[grid.face_starts] + grid.face_starts
        arrays["faces"] = np.insert(with_lengths(grid.faces), starts[:-1][general], counts[general])
        arrays["faceoffsets"] = np.where(general, starts[1:] + np.cumsum(general), -1)
    return arrays


def escaped(text: str) -> str:
    """Return text as the value of an XML attribute."""
    return text.translate(_ESCAPES)


def attributes(name: str, values: Array) -> str:
    """Return the XML attributes that declare an array."""
    shape = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return f'type="{_KINDS[values.dtype.kind]}{8 * values.itemsize}" Name="{escaped(name)}"{shape}'


def _write_group(file: BinaryIO, tag: bytes, arrays: dict[str, Array]) -> None:
    if not arrays:
        return
    file.write(b"<%s>\n" % tag)
    for name, values in arrays.items():
        count = f' NumberOfTuples="{len(values)}"' if tag == b"FieldData" else ""
        file.write(f'<DataArray {attributes(name, values)}{count} format="binary">\n'.encode())
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        # The size and the data are one stream; 8 + 1 bytes make a multiple of 3.
        file.write(base64.b64encode(len(data).to_bytes(8, "little") + data[:1].tobytes()))
        for start in range(1, len(data), _CHUNK):
            file.write(base64.b64encode(data[start : start + _CHUNK].data))
        file.write(b"\n</DataArray>\n")
    file.write(b"</%s>\n" % tag)
