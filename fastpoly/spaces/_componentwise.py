"""Vectors whose components each lie in one scalar space, as `H1(components=n)` holds them.

Unknown `n * i + k` is the scalar space's unknown i, of component k.
"""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import bsr_array, csr_array, eye_array, kron

from fastpoly._core import InputError
from fastpoly._dofs import DofMap
from fastpoly.mesh import as_pairs, match_boundaries
from fastpoly.spaces._coefficients import Coefficient
from fastpoly.spaces._face_arrays import FaceArray
from fastpoly.spaces._field import Field
from fastpoly.spaces._functions import Shape
from fastpoly.spaces._samplers import FieldSampler, Sampler, Table, cell_sampler, face_sampler
from fastpoly.spaces._sources import Source
from fastpoly.spaces._space import Space
from fastpoly.spaces._traces import boundary_load, boundary_mass
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: A scalar space's matrix, and the (row, column) of each block entry that it is added to.
_Entries = list[tuple[csr_array, list[tuple[int, int]]]]


class _Entry:
    """One of the numbers that a sampler has at each point."""

    width = 1

    def __init__(self, whole: Sampler, index: int) -> None:
        self._whole, self._index, self.is_complex = whole, index, whole.is_complex

    def at(self, cells: Ints, points: Floats) -> Scalars:
        return np.ascontiguousarray(self._whole.at(cells, points)[:, :, self._index, None])


class Componentwise(Space):
    """What a space does for each of several components."""

    @property
    @abstractmethod
    def _scalar(self) -> Space:
        """The space of one component."""

    @property
    def _shape(self) -> Shape:
        return (self._copies,)

    @property
    def _dofmap(self) -> DofMap:
        return self._basis.dofmap_of_copies(self._sobolev, self._copies)

    @property
    def _coefficient_shapes(self) -> list[Shape]:
        return [(), self._shape, self._shape * 2]

    def _split(self, sampler: Sampler) -> list[Sampler]:
        if isinstance(sampler, Table):
            return [Table(column[:, None].copy()) for column in sampler.values.T]
        field = sampler.field if isinstance(sampler, FieldSampler) and sampler.is_local else None
        if isinstance(field, Field) and field.space._copies > 1:
            return [FieldSampler(self.mesh, field.component(k), "f") for k in range(sampler.width)]
        return [sampler] if sampler.width == 1 else [_Entry(sampler, k) for k in range(sampler.width)]

    def _entries(self, c: Sampler, matrix: Callable[[Sampler], csr_array]) -> _Entries:
        """Return the scalar matrices for a scalar, a diagonal or a tensor."""
        n = self._copies
        diagonal = [(k, k) for k in range(n)]
        pairs = diagonal if c.width == n else list(itertools.product(range(n), range(n)))
        places = [diagonal] if c.width == 1 else [[pair] for pair in pairs]
        return list(zip(map(matrix, self._split(c)), places, strict=True))

    def _joined(self, entries: _Entries) -> csr_array:
        """Make one matrix of full blocks, as forms do, of scalar ones that share a pattern."""
        first, n = entries[0][0], self._copies
        blocks = np.zeros((first.nnz, n, n), np.result_type(*(matrix.dtype for matrix, _ in entries)))
        for matrix, places in entries:
            for i, j in places:
                blocks[:, i, j] += matrix.data
        shape = first.shape[0] * n, first.shape[1] * n
        return csr_array(bsr_array((blocks, first.indices, first.indptr), shape=shape).tocsr())

    def _for_each(self, matrix: csr_array) -> csr_array:
        return csr_array(kron(matrix, eye_array(self._copies), format="csr"))

    def _masses(self, c: Any, name: str, of: Callable[[Coefficient], csr_array]) -> _Entries:
        shapes = self._coefficient_shapes
        sampler = c if isinstance(c, Coefficient) else cell_sampler(self.mesh, c, name, shapes, cover=True)
        return self._entries(sampler, lambda entry: of(Coefficient(self.mesh, entry, name)))

    def mass(self, c: Any = 1.0) -> csr_array:
        return self._joined(self._masses(c, "c", self._scalar.mass))

    def stiffness(self, c: Any = 1.0) -> csr_array:
        return self._joined([(self._scalar.stiffness(c), [(k, k) for k in range(self._copies)])])

    def assemble(self, *, stiffness: Any = None, mass: Any = None, out: csr_array | None = None) -> csr_array:
        entries = [] if mass is None else self._masses(mass, "mass", self._scalar.mass)
        if stiffness is not None or mass is None:
            entries.append(
                (self._scalar.assemble(stiffness=stiffness), [(k, k) for k in range(self._copies)])
            )
        matrix, dofmap = self._joined(entries), self._scalar._dofmap
        if out is None:
            return matrix
        pattern = self._basis.assembler.pattern(dofmap, dofmap, copies=(self._copies,) * 2)
        pattern.check_reusable(out, np.iscomplexobj(matrix))
        out.data[:] = matrix.data
        return out

    def mixed_mass(self, other: Space, c: Any = 1.0) -> csr_array:
        if not isinstance(other, Componentwise) or other._copies != self._copies:
            return super().mixed_mass(other, c)
        return self._joined(self._masses(c, "c", lambda entry: self._scalar.mixed_mass(other._scalar, entry)))

    def _source(self, f: Any, name: str) -> Source:
        return (
            f
            if isinstance(f, Source)
            else Source(cell_sampler(self.mesh, f, name, [self._shape], cover=False))
        )

    def load(self, f: Any) -> Scalars:
        parts = self._split(self._source(f, "f").sampler)
        return np.column_stack([self._scalar.load(Source(part)) for part in parts]).ravel()

    def interpolate(self, f: Any) -> Field:
        parts = self._split(self._source(f, "f").sampler)
        return Field(self, np.column_stack([self._scalar.interpolate(Source(x)).dofs for x in parts]).ravel())

    def _boundary_mass(self, c: Any, faces: Ints, name: str) -> csr_array:
        if callable(c) or isinstance(c, FaceArray):
            sampler = face_sampler(self.mesh, c, name, self._coefficient_shapes, faces)
        else:
            sampler = cell_sampler(self.mesh, c, name, self._coefficient_shapes, cover=True)
        where = self.mesh, self._basis, self._sobolev
        return self._joined(self._entries(sampler, lambda entry: boundary_mass(*where, entry, faces)))

    def _boundary_load(self, g: Any, faces: Ints, name: str) -> Scalars:
        if isinstance(g, Field) and self._equals(g.space):
            return super()._boundary_load(g, faces, name)
        parts = self._split(face_sampler(self.mesh, g, name, [self._shape], faces))
        where = self.mesh, self._basis, self._sobolev
        return np.column_stack([boundary_load(*where, part, faces) for part in parts]).ravel()

    def evaluation_matrix(self, points: ArrayLike, *, cells: ArrayLike | None = None) -> csr_array:
        return self._for_each(self._scalar.evaluation_matrix(points, cells=cells))

    def derivative_matrix(self) -> csr_array:
        return self._for_each(self._scalar.derivative_matrix())

    def nodal_interpolation(self) -> csr_array:
        return self._for_each(self._scalar.nodal_interpolation())

    def periodic(self, pairs: Sequence[tuple[str, str]], *, wavevector: ArrayLike | None = None) -> csr_array:
        for first, second in as_pairs(pairs) if self._copies == self.mesh.dim else ():
            if not np.allclose(match_boundaries(self.mesh, first, second).rotation, np.eye(self.mesh.dim)):
                raise InputError(
                    f"{first!r} and {second!r} are joined by a rotation, which would mix the components of a "
                    "vector. H1 with components joins boundaries only by a translation."
                )
        return super().periodic(pairs, wavevector=wavevector)

    def _refuse(self, method: str) -> NoReturn:
        raise InputError(
            f"`{method}` is for scalar H1. Call it on H1(mesh): its unknown i is unknown "
            f"{self._copies} * i + k of this space, for the component k."
        )

    def local_matrices(self, **terms: Any) -> NoReturn:
        self._refuse("local_matrices")

    def mass_derivative(self, x: Any, *, kind: str = "scalar") -> NoReturn:
        self._refuse("mass_derivative")

    def tabulate(self, degree: int | None = None) -> NoReturn:
        self._refuse("tabulate")
