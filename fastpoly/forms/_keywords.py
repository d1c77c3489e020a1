"""The keywords of `assemble`, checked and ready to be sampled."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import as_numbers, by_name, show
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.spaces import L2, Field, Sampler, Space, Table, cell_sampler, same_mesh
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


def _shapes(mesh: Mesh, spaces: Sequence[Space], value: Any) -> list[Shape]:
    """The shapes that a value may have at a point: the usual ones, and those of any arrays in it."""
    dim, shapes = mesh.dim, [(), (mesh.dim,), (mesh.dim, mesh.dim)]
    for n in (space._copies for space in spaces if space._copies > 1):
        shapes += [(n,), (n, n), (n, dim)]
    for piece in value.values() if isinstance(value, Mapping) else [value]:
        if isinstance(piece, Field):
            shapes.append(piece.space._shape)
        elif isinstance(piece, np.ndarray):
            shape = piece.shape[1:] if piece.shape[:1] == (mesh.n_cells,) else piece.shape
            shapes += [shape] if max(shape, default=0) <= _LONGEST_AXIS and piece.size else []
    return list(dict.fromkeys(shapes))


def from_sampler(sampler: Any, shapes: Sequence[Shape]) -> Keyword:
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
        if value.shape[:1] != (mesh.n_cells,) and value.shape in _shapes(mesh, spaces, value):
            if not np.isfinite(value).all():
                raise InputError(f"`{name}` must be finite, but it is {show(value.ravel())}.")
            constant = int(value) if is_whole else value if value.ndim else value.item()
            return Keyword(value.shape, np.iscomplexobj(value), constant=constant)
    shapes = _shapes(mesh, spaces, value)
    keyword = from_sampler(cell_sampler(mesh, value, name, shapes, cover=False, copy=False), shapes)
    if isinstance(value, np.ndarray):
        return keyword._replace(shape=value.shape[1:])
    return keyword._replace(field=value) if isinstance(value, Field) else keyword


def own_keywords(mesh: Mesh, values: Mapping[str, Any], on_faces: bool) -> dict[str, Keyword]:
    """The attributes of the point itself."""
    own = {"x": Keyword((mesh.dim,), varies=True), "h": Keyword(()), "normal": Keyword((mesh.dim,))}
    if taken := [name for name in own if name in values]:
        raise InputError(f"`w.{taken[0]}` is the point's own, so a keyword needs another name.")
    return own if on_faces else {name: own[name] for name in ("x", "h")}
