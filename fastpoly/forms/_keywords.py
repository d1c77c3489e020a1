"""The keywords of `assemble`, checked and ready to be sampled."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import as_numbers, by_name, first_not_finite, show
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.spaces import (
    L2,
    ByRegion,
    Field,
    FieldBase,
    Sampler,
    Space,
    Table,
    boundary_pieces,
    cell_sampler,
    face_sampler,
    same_mesh,
)
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

Shape = tuple[int, ...]

#: An axis of a value at one point is no longer than this. A longer one was meant to run over cells.
_LONGEST_AXIS = 9


class Keyword(NamedTuple):
    """An attribute of `w`. Those of the point itself have no constant, field or sampler.

    Attributes:
        varies: Whether it may vary within a cell or a face.
        sampler: For all but constants and fields of the mesh at hand.
        by_face: Whether the sampler takes the numbers of faces, in place of those of cells.
    """

    shape: Shape
    is_complex: bool = False
    varies: bool = False
    constant: Any = None
    field: Field | None = None
    sampler: Sampler | None = None
    by_face: bool = False

    def at(self, cells: Ints, points: Floats) -> Scalars:
        """The sampler's (m, q, width) values."""
        assert self.sampler is not None
        return self.sampler.at(cells, points)


def _shapes(mesh: Mesh, spaces: Sequence[Space], name: str, value: Any) -> list[Shape]:
    """The shapes that a value may have at a point: the usual ones, and those of any arrays in it."""
    dim = mesh.dim
    shapes: list[Shape] = [()]
    for piece in value.values() if isinstance(value, Mapping) else [value]:
        if isinstance(piece, FieldBase):
            shapes.append(piece._shape)
        elif isinstance(piece, np.ndarray | list | tuple):
            shape = as_numbers(piece, f"`{name}`", copy=False).shape
            shape = shape[1:] if shape[:1] == (mesh.n_cells,) else shape
            shapes += [shape] if all(1 < length <= _LONGEST_AXIS for length in shape) else []
    shapes += [(dim,), (dim, dim)]
    for n in (space._copies for space in spaces if space._copies > 1):
        shapes += [(n,), (n, n), (n, dim)]
    return list(dict.fromkeys(shapes))


def _sampled(sampler: Any, shapes: Sequence[Shape]) -> Keyword:
    shape = getattr(sampler, "shape", None) or next(s for s in shapes if math.prod(s) == sampler.width)
    return Keyword(shape, sampler.is_complex, not isinstance(sampler, Table), sampler=sampler)


def as_keyword(mesh: Mesh, spaces: Sequence[Space], name: str, value: Any) -> Keyword:
    """Check a value that is given in cells."""
    value = by_name(value, mesh.regions)
    if isinstance(value, Field) and same_mesh(mesh, value.space.mesh):
        varies = not isinstance(value.space, L2) or value.space.order > 1
        return Keyword(value.space._shape, np.iscomplexobj(value.dofs), varies, field=value)
    if not callable(value) and not isinstance(value, Mapping):
        is_whole, value = isinstance(value, numbers.Integral), as_numbers(value, f"`{name}`", copy=False)
        if value.shape[:1] != (mesh.n_cells,) and value.shape in _shapes(mesh, spaces, name, value):
            if not np.isfinite(value).all():
                raise InputError(f"`{name}` must be finite, but it is {show(value.ravel())}.")
            constant = int(value) if is_whole else value if value.ndim else value.item()
            return Keyword(value.shape, np.iscomplexobj(value), constant=constant)
    shapes = _shapes(mesh, spaces, name, value)
    keyword = _sampled(cell_sampler(mesh, value, name, shapes, cover=False, copy=False), shapes)
    if isinstance(value, np.ndarray):
        return keyword._replace(shape=value.shape[1:])
    return keyword._replace(field=value) if isinstance(value, Field) else keyword


class _ByBoundary(ByRegion):
    """A different sampler on each of some sets of faces, and 0 elsewhere. `at` takes faces, not cells."""

    def __init__(self, mesh: Mesh, pieces: list[tuple[Ints, Sampler]]) -> None:
        self._cells, labels = mesh.face_cells[:, 0], np.full(mesh.n_faces, -1, np.int32)
        for label, (faces, _) in enumerate(pieces):
            labels[faces] = label
        samplers = [sampler for _, sampler in pieces]
        super().__init__(labels, samplers, max(sampler.width for sampler in samplers))

    def at(self, cells: Ints, points: Floats) -> Scalars:
        return self.by_labels(self._labels[cells], self._cells[cells], points)


def as_face_keyword(mesh: Mesh, spaces: Sequence[Space], name: str, value: Any, faces: Ints) -> Keyword:
    """Check a value that is given on faces, or in the cells beside them."""
    value = by_name(value, mesh.boundaries)
    if isinstance(value, Mapping) and not all(key is ... or key in mesh.regions for key in value):
        shapes = _shapes(mesh, spaces, name, {key: piece for key, piece in value.items() if callable(piece)})
        pieces = [
            (own, face_sampler(mesh, piece, f"{name}[{boundary!r}]", shapes, own))
            for boundary, own, piece in boundary_pieces(mesh, value, name, faces)
        ]
        varies = not all(isinstance(sampler, Table) for _, sampler in pieces)
        return _sampled(_ByBoundary(mesh, pieces), shapes)._replace(varies=varies, by_face=True)
    shapes = _shapes(mesh, spaces, name, None)
    if callable(value) and not isinstance(value, FieldBase):  # a function need not be defined off the faces
        return _sampled(face_sampler(mesh, value, name, shapes, faces), shapes)
    if not callable(value) and not isinstance(value, Mapping):
        array = as_numbers(value, f"`{name}`", copy=False)
        is_constant_or_by_cell = array.shape in shapes or len(array) == mesh.n_cells
        if not is_constant_or_by_cell and len(array) in (mesh.n_faces, len(faces)):
            table = np.zeros((mesh.n_faces, math.prod(array.shape[1:])), array.dtype)
            table[faces] = (array[faces] if len(array) == mesh.n_faces else array).reshape(-1, table.shape[1])
            if (face := first_not_finite(table)) is not None:
                raise InputError(f"`{name}` must be finite, but it is {show(table[face])} on face {face}.")
            return Keyword(array.shape[1:], np.iscomplexobj(array), sampler=Table(table), by_face=True)
    return as_keyword(mesh, spaces, name, value)


def own_keywords(mesh: Mesh, values: Mapping[str, Any], on_faces: bool) -> dict[str, Keyword]:
    """The attributes of the point itself."""
    own = {"x": Keyword((mesh.dim,), varies=True), "h": Keyword(()), "normal": Keyword((mesh.dim,))}
    if taken := [name for name in own if name in values]:
        raise InputError(f"`w.{taken[0]}` is the point's own, so a keyword needs another name.")
    return own if on_faces else {name: own[name] for name in ("x", "h")}
