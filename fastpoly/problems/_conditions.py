"""Boundary conditions: which faces each argument takes, and that none is taken twice."""

import copy
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastpoly._arrays import as_vector, by_name
from fastpoly._core import InputError
from fastpoly.mesh import Mesh, as_pairs
from fastpoly.spaces import FieldBase, Names, Space, boundary_pieces
from fastpoly_kernels._numba.jit import Ints, Scalars

Pairs = Sequence[tuple[str, str]] | None
#: A Bloch phase this close to 1 is plain periodicity.
PHASE_TOLERANCE = 1e-12


class FaceValue(NamedTuple):
    """A value on some faces, and its name in errors."""

    value: Any
    faces: Ints
    name: str


def face_values(
    mesh: Mesh, value: Any, name: str, whole: Ints | None = None, rest: Ints | None = None
) -> list[FaceValue]:
    """Split a dict by name, whose key `...` draws on the faces `rest`, or one value for the faces `whole`.

    By default both are all of the boundary.
    """
    pieces = boundary_pieces(mesh, value, name, rest)
    distinct = {id(item): item for _, _, item in pieces}  # a thousand walls may share one field
    kept = {key: _snapshot(item) for key, item in distinct.items()}
    return [
        FaceValue(kept[id(item)], faces if whole is None else whole, name)
        if boundary is None
        else FaceValue(kept[id(item)], faces, f"{name}[{boundary!r}]")
        for boundary, faces, item in pieces
    ]


def _snapshot(value: Any) -> Any:
    """An estimate reads the value again, by when a loop over time may have overwritten it."""
    if isinstance(value, FieldBase):
        return value._snapshot()
    return copy.copy(value) if isinstance(value, np.ndarray | list) else value


def faces_of(given: Sequence[FaceValue]) -> Ints:
    """Return all their faces, in the order given."""
    return np.concatenate([np.empty(0, np.intp), *(each.faces for each in given)])


def _joined(given: Sequence[FaceValue]) -> list[FaceValue]:
    """Join neighbours that have one number, so that a thousand walls cost as much as one."""
    runs = [
        list(run)
        for _, run in groupby(given, lambda each: each.value if isinstance(each.value, Number) else object())
    ]
    return [run[0] if len(run) == 1 else run[0]._replace(faces=np.sort(faces_of(run))) for run in runs]


def essential_values(space: Space, given: Sequence[FaceValue]) -> Scalars:
    """Return the unknowns that interpolate the values, and 0 elsewhere. Where two meet, the later counts."""
    parts = [space._interpolate_on(*each) for each in _joined(given)]
    values = np.zeros(space.n_dofs, np.result_type(float, *{part.dtype for _, part in parts}))
    for dofs, part in parts:
        values[dofs] = part
    return values


def boundary_load(space: Space, given: Sequence[FaceValue]) -> Scalars:
    """Return the vector of ∫ g·v over the faces given."""
    return sum((space._boundary_load(*each) for each in _joined(given)), np.zeros(space.n_dofs))


def boundary_mass(space: Space, given: Sequence[FaceValue]) -> csr_array:
    """Return the matrix of ∫ c u·v over the faces given."""
    return sum(
        (space._boundary_mass(*each) for each in _joined(given)), csr_array((space.n_dofs, space.n_dofs))
    )


def extra_load(space: Space, load: ArrayLike | None) -> Scalars:
    """Check the argument `load`."""
    return (
        np.zeros(space.n_dofs) if load is None else as_vector(load, space.n_dofs, "load", per=space._entity)
    )


class Conditions:
    """The conditions of one problem, as they are read.

    Attributes:
        periodicity: The arguments `periodic` and `wavevector`, to hand to a `Solver`.
        natural_faces: Those on which nothing is imposed.
        whole: What is left of the boundary once periodic faces are joined; None if that is all, or nothing.
    """

    def __init__(self, mesh: Mesh, periodic: Pairs, wavevector: ArrayLike | None) -> None:
        self._mesh = mesh
        self.natural_faces = np.empty(0, np.intp)
        self._takers: list[str] = []
        self._taker_of = np.full(mesh.n_faces, -1, np.int32)
        self._pairs = [] if periodic is None else as_pairs(periodic)
        self._wavevector = (
            None if wavevector is None else as_vector(wavevector, mesh.dim, "wavevector", per="axis")
        )
        if self._wavevector is not None:
            if not self._pairs:
                raise InputError('`wavevector` needs `periodic`, such as periodic=[("xmin", "xmax")].')
            if self._wavevector.imag.any():
                raise InputError(f"`wavevector` must be real, not {wavevector!r}.")
            self._wavevector = self._wavevector.real
        self.periodicity: dict[str, Any] = {"periodic": self._pairs or None, "wavevector": self._wavevector}
        for pair in self._pairs:
            self._take(mesh._faces_named(pair, "periodic"), f"periodic={pair!r}", inner=True)
        self.whole = rest if self._pairs and len(rest := self.closed_faces()) else None
        self._unnamed = self.closed_faces()

    def expect(self, *conditions: Any, names: Names = None) -> None:
        """Keep `...` off the faces that any of these arguments names, whichever of them is read first."""
        known = self._mesh.boundaries
        keys = [names] if isinstance(names, str) else list(names) if isinstance(names, Collection) else []
        for condition in conditions:
            for part in (
                condition if isinstance(condition, tuple | list) and len(condition) == 2 else [condition]
            ):
                keys += list(part) if isinstance(part := by_name(part, known), Mapping) else []
        for key in keys:
            if isinstance(key, str) and key in known:
                self._unnamed = np.setdiff1d(self._unnamed, known[key], assume_unique=True)

    def expansion(self, space: Space) -> csr_array | None:
        """Return the map from the independent unknowns of a space to all, or None if all are independent."""
        return space.periodic(self._pairs, wavevector=self._wavevector) if self._pairs else None

    def values(self, value: Any, name: str, *, inner: bool = False) -> list[FaceValue]:
        """Read a condition with one value. With `inner` it may also hold on interior faces."""
        given = face_values(self._mesh, value, name, self.whole, self._unnamed)
        for each in given:
            self._take(each.faces, each.name, inner=inner)
        return given

    def pairs(self, value: Any, name: str) -> tuple[list[FaceValue], list[FaceValue]]:
        """Read `(c, g)`, either of which may be a dict by name, or a dict of such pairs. Return c and g."""
        if value is None:
            return [], []
        value = by_name(value, self._mesh.boundaries)
        if isinstance(value, Mapping):  # a table has its pairs as rows
            value = {key: list(item) if isinstance(item, np.ndarray) else item for key, item in value.items()}
        for item in value.values() if isinstance(value, Mapping) else [value]:
            if not isinstance(item, tuple | list) or len(item) != 2:
                raise InputError(
                    f"`{name}` must be a pair (c, g), or a dict of pairs by name, but it holds {item!r}."
                )
        if isinstance(value, Mapping):
            value = [{boundary: pair[k] for boundary, pair in value.items()} for k in (0, 1)]
        c, g = (by_name(part, self._mesh.boundaries) for part in value)
        if isinstance(c, Mapping) and not isinstance(g, Mapping):
            g = dict.fromkeys(c, g)
        factors, loads = (face_values(self._mesh, part, name, self.whole, self._unnamed) for part in (c, g))
        self._take(np.union1d(faces_of(factors), faces_of(loads)), name, inner=True)
        return factors, loads

    def natural(self, names: Names, name: str) -> None:
        """Read the names of boundaries on which nothing is imposed."""
        if names is not None:
            self.natural_faces = self._mesh._faces_named(names, name)
            self._take(self.natural_faces, name, inner=False)

    def inner_faces(self) -> Ints:
        """Return the faces inside the mesh that a condition has taken."""
        faces = np.flatnonzero(self._taker_of >= 0)
        return faces[self._mesh._is_inner(faces)]

    def closed_faces(self) -> Ints:
        """Return the boundary faces that no condition has taken."""
        faces: Ints = self._mesh.boundary_faces
        return faces[self._taker_of[faces] < 0]

    def _take(self, faces: Ints, name: str, *, inner: bool) -> None:
        mesh = self._mesh
        if not inner and (inside := faces[mesh._is_inner(faces)]).size:
            raise InputError(
                f"`{name}` names face {mesh.face_parent[inside[0]]}, which is inside the mesh, but this "
                "condition holds only on the boundary. Name boundary faces alone."
            )
        if (taken := faces[self._taker_of[faces] >= 0]).size:
            raise InputError(
                f"face {mesh.face_parent[taken[0]]} is given two conditions, by "
                f"`{self._takers[self._taker_of[taken[0]]]}` and by `{name}`. One value stands for the whole "
                "boundary; to give a part of it, use a dict by name, with boundaries that do not overlap."
            )
        self._taker_of[faces] = len(self._takers)
        self._takers.append(name)
