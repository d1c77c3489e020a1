"""An indicator for the problems in H(curl) and H(div), from the jumps of two fields that should have none.

With d the curl or the divergence, the stress α du − M and the force f − β u of the exact solution are
continuous in the sense that u is not. Each is projected onto such a space, with the weight 1 / α or 1 / β
that it has in the energy. Those weights make the indicator indifferent to jumps in the coefficients.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fastpoly._arrays import Array, take_rows
from fastpoly._assembly import CellValues
from fastpoly._elements import SobolevSpace
from fastpoly.problems._conditions import Conditions
from fastpoly.problems._estimates.cut_space import CutSpace
from fastpoly.problems._estimates.passes import Passes
from fastpoly.problems._estimates.tensors import energies, means_of, rows_of, times, values_on
from fastpoly.problems._results import ErrorEstimate
from fastpoly.spaces import H1, Coefficient, Field, HCurl, HDiv, Source, Space, Table

_RULE = "load"
#: A projection need only be accurate beside its distance from the target. If that is near, it is refined.
_RTOL, _NEAR = 1e-5, 1e-2
_CAVEAT = "this problem has an indicator only"

#: Gives the (m, q, components) values on a batch.
Values = Callable[[CellValues], Array]


class VectorData(NamedTuple):
    """The arguments of a solve as they were read.

    Attributes:
        natural: The faces on which the stress vanishes.
        sheets: The inner faces with a condition, across which it jumps.
        load: An assembled vector that adds to the source.
    """

    stiffness: Coefficient
    mass: Coefficient
    natural: Array
    sheets: Array
    periodicity: dict[str, Any]
    source: Source | None = None
    magnetization: Source | None = None
    load: Array | None = None

    @classmethod
    def of(cls, conditions: Conditions, stiffness: Coefficient, mass: Coefficient, *sources: Any) -> Self:
        faces = conditions.natural_faces, conditions.inner_faces()
        data = cls(stiffness, mass, *faces, conditions.periodicity, *sources)
        return data if data.load is None or data.load.any() else data._replace(load=None)


class _Weight:
    """The modulus of a coefficient's mean in each cell, and its inverse, which is 0 where the mean is."""

    def __init__(self, coefficient: Coefficient) -> None:
        means, dim = means_of(coefficient), coefficient.mesh.dim
        is_tensor = means.shape[1] > dim
        _, sizes, axes = np.linalg.svd(means.reshape(-1, dim, dim)) if is_tensor else (None, abs(means), None)
        largest = sizes.max(axis=1, keepdims=True)
        inverses = 1 / np.where(largest > 0, np.maximum(sizes, 1e-8 * largest), np.inf)
        if axes is not None:
            sizes, inverses = (
                (axes.conj().swapaxes(1, 2) @ (each[:, :, None] * axes)).real.reshape(means.shape)
                for each in (sizes, inverses)
            )
        self.modulus, self.inverse = sizes, inverses
        self.size = np.broadcast_to(largest[:, 0], coefficient.mesh.n_cells)

    def per_unit(self) -> Array:
        """Return 1 / size, or 0."""
        return 1 / np.where(self.size > 0, self.size, np.inf)


class _Projection:
    """Onto a space, with a weight's inverse. Values are fixed on the natural faces, and where it is 0."""

    def __init__(self, space: Space, data: VectorData, weight: _Weight, passes: Passes) -> None:
        self._space, self._weights = CutSpace(space, data.sheets, data.periodicity, passes), weight.inverse
        self._sobolev, mesh = space._sobolev, space.mesh
        self._matrix = self._space.matrix(
            None, Coefficient(mesh, Table(np.ascontiguousarray(self._weights)), "weight")
        )
        self._held = self._space.on_faces(data.natural)
        void = take_rows(self._space.dofmap.cell_dofs, np.flatnonzero(weight.size == 0)).values
        self._fixed = np.union1d(self._held, void).astype(int)

    def __call__(self, target: Values, on_held: Array | None = None) -> Array:
        squares = np.empty(self._space.mesh.n_cells)

        def local(batch: CellValues) -> Array:
            values, weights = target(batch), rows_of(self._weights, batch.cells)[:, None]
            squares[batch.cells] = energies(batch.weights, weights, values)
            return _loads(batch, self._sobolev, times(weights, values[..., None])[..., 0])

        b = self._space.vector(local, _RULE)
        given = np.zeros(len(b), float if on_held is None else on_held.dtype)
        if on_held is not None:
            given[self._held] = on_held[self._space.originals[self._held]]
        x = given + self.solve(b - self._matrix @ given)
        left = b - self._matrix @ x
        distance = squares.sum() - (x.conj() * (b + left)).real.sum()
        return x if distance > _NEAR**2 * squares.sum() else x + self.solve(left)

    def solve(self, b: Array) -> Array:
        return self._space.solve(self._matrix, b, self._fixed, is_mass=True, rtol=_RTOL)

    def values(self, batch: CellValues, dofs: Array) -> Array:
        return self._space.view(batch).field(self._sobolev, dofs)

    def derivatives(self, batch: CellValues, dofs: Array) -> Array:
        local = dofs[self._space.view(batch).dofs(self._sobolev)]
        return (local[:, None, None] @ batch.derivatives(self._sobolev))[:, :, 0]

    def distances(self, batch: CellValues, dofs: Array, target: Array) -> Array:
        weights = rows_of(self._weights, batch.cells)[:, None]
        return energies(abs(batch.weights), weights, self.values(batch, dofs) - target)


def _on(field: Field, batch: CellValues) -> Array:
    return batch.field(field.space._sobolev, field.dofs)


def _loads(batch: CellValues, sobolev: SobolevSpace, values: Array) -> Array:
    """Return the (m, n) integrals of (m, q, components) values against the basis."""
    if np.iscomplexobj(values):
        return _loads(batch, sobolev, values.real) + 1j * _loads(batch, sobolev, values.imag)
    local = batch.element.loads(sobolev, batch.where, np.ascontiguousarray(values))
    signs = batch.dofmap(sobolev).signs
    return local * signs[batch.places(sobolev)] if len(signs) else local


def _squares(batch: CellValues, values: Array) -> Array:
    return energies(abs(batch.weights), np.ones((1, 1, 1)), values)


class Recovery:
    """The indicator for fields of one space."""

    def __init__(self, space: Space, data: VectorData) -> None:
        mesh, self._space, self._data = space.mesh, space, data
        self._is_curl, self._passes = isinstance(space, HCurl), Passes(space)
        self._alpha, self._beta = _Weight(data.stiffness), _Weight(data.mass)
        stresses = self._like(HCurl if self._is_curl and mesh.dim == 3 else H1)
        self._stresses = _Projection(stresses, data, self._alpha, self._passes)
        self._dual = self._like(HDiv if self._is_curl else HCurl)
        self._forces = (
            _Projection(self._dual, data, self._beta, self._passes) if self._beta.size.any() else None
        )
        # The square of the length over which the error of an element varies.
        self._lengths = (mesh._geometry.cell_thickness / (np.pi * space.order)) ** 2

    def _like(self, kind: type[Space]) -> Space:
        """Return a space with the same basis."""
        space = kind(self._space.mesh, coordinates=self._space._requested, order=self._space.order)
        space._construction = self._space._construction
        return space

    def squares(self, u: Field, factor: float = 1.0) -> tuple[Array, float]:
        """Return the squared indicators and the energy, where β is `factor` times the data's."""
        data, alpha, beta = self._data, self._alpha, self._beta
        derivative, density = u.curl() if self._is_curl else u.div(), self._density_of_load()

        def stress(batch: CellValues, strain: Array | None = None) -> Array:
            strain = _on(derivative, batch) if strain is None else strain
            values = times(values_on(data.stiffness, batch), strain[..., None])[..., 0]
            return values if data.magnetization is None else values - data.magnetization.on(batch)

        def drag(batch: CellValues, field: Array | None = None) -> Array:
            field = _on(u, batch) if field is None else field
            return -factor * times(values_on(data.mass, batch), field[..., None])[..., 0]

        def force(batch: CellValues, field: Array | None = None) -> Array:
            return drag(batch, field) + (0 if data.source is None else data.source.on(batch))

        recovered = self._stresses(stress)
        stiffest = np.maximum(alpha.size / self._lengths, abs(factor) * beta.size)
        squares, norms = np.empty((2, u.space.mesh.n_cells))

        def fill(batch: CellValues) -> None:
            cells, slopes = batch.cells, self._stresses.derivatives(batch, recovered)
            if not self._is_curl:
                slopes = -slopes
            elif slopes.shape[2] == 2:
                slopes = slopes[..., ::-1] * [1, -1]
            field, strain = _on(u, batch), _on(derivative, batch)
            residual = force(batch, field) - slopes + (0 if density is None else _on(density, batch))
            squares[cells] = self._stresses.distances(batch, recovered, stress(batch, strain))
            squares[cells] += _squares(batch, residual) / stiffest[cells]
            norms[cells] = sum(
                scale * energies(batch.weights, rows_of(weight.modulus, cells)[:, None], values)
                for scale, weight, values in ((1, alpha, strain), (abs(factor), beta, field))
            )

        self._passes.map(fill, _RULE)
        if self._forces is not None:
            options = [self._of_force(self._forces, force, None)]
            if data.source is not None and not data.source.is_zero:
                # A source that is continuous itself is taken out, as a small β would magnify its misfit.
                options.append(self._of_force(self._forces, drag, self._dual.interpolate(data.source)))
            squares += min(options, key=np.sum) / abs(factor)
        return squares, float(norms.sum())

    def _of_force(self, forces: _Projection, target: Values, rest: Field | None) -> Array:
        recovered = forces(target, None if rest is None else -rest.dofs)
        charges = None if rest is None else rest.div() if self._is_curl else rest.curl()
        squares, scales = np.empty(self._space.mesh.n_cells), self._lengths * self._beta.per_unit()

        def fill(batch: CellValues) -> None:
            residual = forces.derivatives(batch, recovered) + (0 if charges is None else _on(charges, batch))
            squares[batch.cells] = forces.distances(batch, recovered, target(batch))
            squares[batch.cells] += scales[batch.cells] * _squares(batch, residual)

        self._passes.map(fill, _RULE)
        return squares

    def _density_of_load(self) -> Field | None:
        if self._data.load is None:
            return None
        nowhere = np.empty(0, int)
        whole = CutSpace(self._space, nowhere, self._data.periodicity)
        return Field(self._space, whole.solve(self._space.mass(), self._data.load, nowhere, is_mass=True))


def estimate_vector(data: VectorData, u: Field) -> ErrorEstimate:
    squares, energy = Recovery(u.space, data).squares(u)
    return ErrorEstimate._of(squares, np.sqrt(abs(energy)), _CAVEAT)


def estimate_modes(data: VectorData, eigenvalues: Array, modes: Sequence[Field]) -> ErrorEstimate:
    """`data.mass` is the permittivity. The modes have unit norm, so their energies are the eigenvalues."""
    recovery = Recovery(modes[0].space, data)
    squares = sum(recovery.squares(mode, -value)[0] for value, mode in zip(eigenvalues, modes, strict=True))
    return ErrorEstimate._of(np.asarray(squares), np.sqrt(sum(eigenvalues)), _CAVEAT)
