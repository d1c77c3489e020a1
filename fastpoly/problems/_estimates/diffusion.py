"""The problem that Darcy's and Poisson's have in common, and the pair of fields that bounds its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly._core import cached_property
from fastpoly._elements import SobolevSpace
from fastpoly.problems._estimates.cut_space import CutSpace
from fastpoly.problems._estimates.fans import FaceData, Fans, at_points
from fastpoly.problems._estimates.surplus import combine
from fastpoly.problems._estimates.tensors import times, values_on
from fastpoly.spaces import Coefficient, Field, Source


class FaceLaw(NamedTuple):
    """q·n = c p − γ on some faces. On an inner face p is the drop across it. Where c = 0, q·n is given.

    Attributes:
        at: From fans, points and normals to c and γ there.
    """

    faces: Array
    at: Callable[[Fans, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Diffusion:
    """q = −K (∇p − g) and s p + div q = f, with p given by `dirichlet`. Faces with no condition are closed.

    Attributes:
        load: Added to f: its integrals against the leading functions of `L2`.
        shut: The inner faces that nothing crosses.
    """

    conductivity: Coefficient
    resistivity: Coefficient
    source: Source
    load: Array
    dirichlet: FaceData
    law: FaceLaw
    shut: Array
    periodicity: dict[str, Any]
    storage: Coefficient | None = None
    gravity: Source | None = None

    @property
    def varies_in_cells(self) -> bool:
        """Whether K or g does."""
        return any(each is not None and each.by_cell is None for each in (self.resistivity, self.gravity))


@dataclass(frozen=True)
class Pair:
    """A flux that balances in each cell, and a continuous potential: the solution and its companion.

    Attributes:
        potential: The unknowns in `space`.
        pressure: That with which the flux balances, where there is storage.
    """

    problem: Diffusion
    flux: Field
    space: CutSpace
    potential: Array
    pressure: Field | None = None

    @cached_property
    def excess(self) -> Array:
        """The unknowns in `L2` of the load less the divergence."""
        mesh, load, divergence = self.space.mesh, self.problem.load, self.flux.div().dofs
        volumes = np.concatenate([mesh.cell_volumes, np.repeat(mesh.cell_volumes, mesh.dim)])
        return np.pad(load / volumes[: len(load)], (0, len(divergence) - len(load))) - divergence

    def supply_on(self, batch: CellValues) -> Array:
        """Return the (m, q) values of all sources less the divergence, which the storage should take up."""
        return self.problem.source.on(batch)[..., 0] + self.density_on(batch, self.excess)

    def density_on(self, batch: CellValues, dofs: Array) -> Array:
        """Return the (m, q or 1) values of the function with these unknowns in `L2`."""
        if len(dofs) == self.space.mesh.n_cells:
            return dofs[batch.cells, None]
        return batch.field(SobolevSpace.L2, dofs)[..., 0]

    def dofs(self, batch: CellValues) -> Array:
        return self.space.view(batch).dofs(SobolevSpace.H1)

    def flux_on(self, batch: CellValues) -> Array:
        """Return the (m, q, dim) values."""
        if self.flux.space._basis is self.space.space._basis:
            return batch.field(SobolevSpace.HDIV, self.flux.dofs)
        return self.flux_at(batch.cells, batch.points)

    def flux_at(self, cells: Array, points: Array) -> Array:
        return at_points(
            self.flux.space, cells, points, lambda at: at.field(SobolevSpace.HDIV, self.flux.dofs)
        )

    def potential_on(self, batch: CellValues) -> Array:
        """Return the (m, q) values."""
        return self.space.view(batch).field(SobolevSpace.H1, self.potential)[..., 0]

    def potential_at(self, cells: Array, points: Array) -> Array:
        return at_points(self.space.space, cells, points, self.potential_on)

    def driven_flux(self, batch: CellValues, gradients: Array, conductivity: Array) -> Array:
        """Return the (m, q, dim) values of −K (∇p − g), from the basis's (m, q, dim, n) gradients."""
        local, n = self.potential[self.dofs(batch)], batch.element.n_vertices
        local[:, :n] -= local[:, :1].copy()  # a high level would cost digits
        force = -combine(gradients, local[..., None])
        if self.problem.gravity is not None:
            force = force + self.problem.gravity.on(batch)[..., None]
        return times(conductivity, force)[..., 0]

    def gap(self, batch: CellValues, gradients: Array) -> Array:
        """Return what the flux exceeds that by, which is 0 for the exact solution."""
        conductivity = values_on(self.problem.conductivity, batch)
        return self.flux_on(batch) - self.driven_flux(batch, gradients, conductivity)


def basis_gradients(batch: CellValues) -> Array:
    """Return the (m, q, dim, n) gradients of the functions of `H1`."""
    return np.ascontiguousarray(batch.derivatives(SobolevSpace.H1).swapaxes(2, 3))
