"""Sources in cells, and values on boundaries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpoly._arrays import by_name
from fastpoly._assembly import BOUNDARY_DEGREE, CellValues
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.spaces._face_arrays import split_by_face
from fastpoly.spaces._field import Field
from fastpoly.spaces._integrals import face_integrals
from fastpoly.spaces._samplers import (
    FieldSampler,
    Sampler,
    Table,
    cell_sampler,
    face_sampler,
    holds_field,
    require_name,
)
from fastpoly_kernels._numba.jit import Ints, Scalars


class Source:
    """A scalar or vector value in the cells of a mesh.

    Attributes:
        by_cell: The (1 or n_cells, components) values, or None if they vary within cells.
        field: The value, if it is a field of this mesh that varies within cells.
        rule: The rule for its load. A field takes the matrices' own, so that it is integrated as they are.
        is_delicate: Whether the load needs the best rule on any mesh, as for a field, or where a matrix is
            nearly singular.
    """

    def __init__(self, sampler: Sampler, is_delicate: bool = False) -> None:
        self.sampler, self.is_delicate = sampler, is_delicate or holds_field(sampler)
        self.is_complex = sampler.is_complex
        self.by_cell = sampler.values if isinstance(sampler, Table) else None
        self._local = sampler.field if isinstance(sampler, FieldSampler) and sampler.is_local else None
        self.field = self._local if isinstance(self._local, Field) else None
        self.is_zero = self.by_cell is not None and not self.by_cell.any()
        is_rough = self.field is None or self.field.space.order > 1
        self.rule = "load" if self.by_cell is None and is_rough else "matrix"

    def on(self, batch: CellValues) -> Scalars:
        """Return the (m, q, components) values at a batch's points. They may be read-only."""
        return self.sampler.at(batch.cells, batch.points) if self._local is None else self._local._on(batch)


def as_source(mesh: Mesh, value: Any, name: str, *, vector: bool, delicate: bool = False) -> Source:
    """Check what the user gave as the argument `name`. The number 0 is also the zero vector."""
    if isinstance(value, Source):
        return value
    return Source(cell_sampler(mesh, value, name, [(mesh.dim,) if vector else ()], cover=False), delicate)


def boundary_pieces(
    mesh: Mesh, value: Any, name: str, rest: Ints | None = None
) -> list[tuple[str | None, Ints, Any]]:
    """Split one value for the whole boundary, or a dict by name, into (boundary, faces, value).

    The key `...` takes those of the faces `rest`, by default the boundary, that no other key names.
    None gives no pieces. A face in two of the named boundaries is an error. An array by face may give
    several pieces of one boundary.
    """
    if value is None:
        return []
    value = by_name(value, mesh.boundaries)
    if not isinstance(value, Mapping):
        return [(None, mesh._faces_named(None, name), value)]
    boundaries = [require_name(key, name) for key in value if key is not ...]
    pieces: list[tuple[str | None, Ints, Any]] = []
    labels = np.full(mesh.n_faces, -1, np.int32)
    for label, boundary in enumerate(boundaries):
        faces = mesh._faces_named(boundary, name)
        if (shared := faces[labels[faces] >= 0]).size:
            raise InputError(
                f"`{name}` gives face {mesh.face_parent[shared[0]]} two conditions: it is on the boundaries "
                f"{boundaries[labels[shared[0]]]!r} and {boundary!r}. Use boundaries that do not overlap."
            )
        labels[faces] = label
        for some, item in split_by_face(mesh, value[boundary], faces, f"{name}[{boundary!r}]"):
            pieces.append((boundary, some, item))
    if ... in value:
        faces = mesh._faces_named(None, name) if rest is None else rest
        if (faces := faces[labels[faces] < 0]).size:
            pieces.append(("...", faces, value[...]))
    return pieces


def face_means(mesh: Mesh, f: Any, faces: Ints, name: str) -> Scalars:
    """Return the mean over each face of a scalar constant, function or field."""
    sampler = face_sampler(mesh, f, name, [()], faces)
    if isinstance(sampler, Table):
        return sampler.values[0 if len(sampler.values) == 1 else mesh.face_cells[faces, 0], 0] * np.ones(
            len(faces)
        )
    return face_integrals(mesh, sampler, faces, BOUNDARY_DEGREE) / mesh.face_areas[faces]
