"""VTK's parallel format: a VTU file from each rank, and an index."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastpoly._core import InputError
from fastpoly.distributed._part import Part, decomposition_of
from fastpoly.io import PathLike, atomic_write, attributes, check_writable, escaped, grid_to_write, write_grid


def write_pvtu(
    path: PathLike, part: Part, fields: Mapping[str, Any] | None = None, *, pieces: bool = True
) -> None:
    """Write `name.pvtu`, which ParaView opens, and beside it `name_<rank>.vtu` for each rank that has cells.

    No file takes the place of an earlier one until all are complete. The names of boundaries are left out.

    Args:
        path: The index, ending in `.pvtu`, in a folder that all ranks see.
        part: This rank's part.
        fields: As for `fastpoly.write_vtu`, on `part.mesh`. A rank with no cell may pass anything.
        pieces: As for `fastpoly.write_vtu`. The array `cell` holds numbers in `part.mesh`.

    Raises:
        InputError: If a field does not fit, or the ranks give different ones.
        OutputError: If a file cannot be written.

    Examples:
        >>> import fastpoly as fp
        >>> from fastpoly import distributed
        >>> part = distributed.partition(fp.meshes.hexagons(8))
        >>> distributed.write_pvtu("mesh.pvtu", part, {"volume": part.mesh.cell_volumes})
    """
    comm = decomposition_of(part).comm
    with comm.guard(), contextlib.ExitStack() as files:
        target = check_writable(path)
        if not os.fspath(path).lower().endswith(".pvtu"):
            raise InputError(
                f"the output is a parallel VTK file: end its name, {os.fspath(path)!r}, with .pvtu."
            )
        piece, declared = Path(path).expanduser().with_name(f"{Path(path).stem}_{comm.rank}.vtu"), None
        if part.mesh is not None:
            grid = grid_to_write(part.mesh, fields, pieces)._replace(field_data={})  # it holds local numbers
            groups = {
                "PointData": grid.point_data,
                "CellData": grid.cell_data,
                "Points": {"Points": grid.points},
            }
            declared = {
                tag: sorted(attributes(*item) for item in arrays.items()) for tag, arrays in groups.items()
            }
        written = [each for each in comm.allgather((piece.name, declared)) if each[1]]
        if declared not in (None, written[0][1]):
            raise InputError(
                f"the fields and cell data differ from those of {written[0][0]} in name, type or shape. "
                "Give the same ones on every rank."
            )
        comm.check()
        if comm.rank == 0:
            files.enter_context(atomic_write(target)).write(
                _index([name for name, _ in written], written[0][1])
            )
        if part.mesh is not None:
            file = files.enter_context(atomic_write(piece))
            write_grid(file, grid)
            file.flush()
        comm.check()


def _index(names: list[str], declared: dict[str, list[str]]) -> bytes:
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="PUnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        '<PUnstructuredGrid GhostLevel="0">',
    ]
    for tag, arrays in declared.items():
        lines += [f"<P{tag}>", *(f"<PDataArray {array}/>" for array in arrays), f"</P{tag}>"]
    lines += [f'<Piece Source="{escaped(name)}"/>' for name in names]
    return "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>", ""]).encode()
