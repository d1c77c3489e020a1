"""What the flux leaves of the balance in cells, and of the conditions on faces.

A residual acts on the potential's error ε. Its part without a mean is bounded through the gradient of ε, and
the rest through the storage or the face's conductance.
"""

from collections.abc import Callable

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly.problems._conservation import SpanningForest
from fastpoly.problems._estimates.constants import Constants
from fastpoly.problems._estimates.corrections import Correction
from fastpoly.problems._estimates.diffusion import Pair
from fastpoly.problems._estimates.fans import Fans, fans_of
from fastpoly.problems._estimates.rims import unseen, unseen_on_faces
from fastpoly.problems._estimates.tensors import sums_by, values_on
from fastpoly.spaces import L2


class Residuals:
    """The terms of a pair whose potential has gained `step` times a correction.

    Attributes:
        oscillation: By cell, a factor of ‖K^(1/2) ∇ε‖ there.
        reactions: By cell, the square of a factor of ‖s^(1/2) ε‖ and ‖c^(1/2) ε‖.
        unbalanced: Like `oscillation`, for the source that the solver's quadrature missed.
        most_storage, most_conductance: The largest s by cell, and c by face.
        is_dissipative: Whether no s or c is negative or complex.
    """

    def __init__(
        self, pair: Pair, correction: Correction, step: float, constants: Constants, resistivities: Array
    ) -> None:
        """`resistivities` bound the eigenvalues of 1 / K in each cell."""
        mesh = self._mesh = pair.space.mesh
        self._pair, self._correction, self._step, self._heights = pair, correction, step, constants.heights
        self._resistivities = resistivities
        self._poincare, self._trace = constants.poincare, constants.trace
        self.oscillation, self.reactions, self.most_storage = np.zeros((3, mesh.n_cells))
        self._surplus, self._stored = np.zeros(mesh.n_cells, complex), np.zeros(mesh.n_cells)
        self.most_conductance, self._conductances, self._wiggles = np.zeros((3, mesh.n_faces))
        self.is_dissipative = True
        self._in_cells()
        for fans in fans_of(mesh, pair.problem.law.faces):
            self._on_faces(fans)
        self.oscillation += self._through_faces(self._wiggles)
        self.unbalanced = self._carried_away()

    def _in_cells(self) -> None:
        pair, problem, mesh = self._pair, self._pair.problem, self._mesh
        if problem.source.by_cell is not None and problem.storage is None:
            self._surplus += (problem.source.by_cell[:, 0] + pair.excess[: mesh.n_cells]) * mesh.cell_volumes
            return
        # Not the solver's degree, so that its error of quadrature shows.
        degree = 7 if pair.space.space._sibling(L2)._high_degree >= 5 else 5
        pair.space.passes.map(self._in_batch, degree)

    def _in_batch(self, batch: CellValues) -> None:
        pair, cells, weights = self._pair, batch.cells, batch.weights
        densities = pair.problem.source.on(batch)
        residual = densities[..., 0] + pair.density_on(batch, pair.excess)
        s, stored, hidden = np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(len(cells))
        if (source := pair.problem.source).by_cell is None and source.field is None:
            hidden = self._at_rims(batch, source.sampler.at, densities)
        if pair.problem.storage is not None and pair.pressure is not None:
            s = values_on(pair.problem.storage, batch)[..., 0]
            pressure = pair.density_on(batch, pair.pressure.dofs)
            potential = pair.potential_on(batch) + self._step * self._correction.change_of_potential(batch)
            residual, stored = residual - s * pressure, s * (pressure - potential)
            if (storage := pair.problem.storage).by_cell is None:
                hidden = hidden - self._at_rims(batch, storage.at, s[..., None]) * pressure.mean(axis=1)
        surplus = (weights * residual).sum(axis=1)
        self._surplus[cells] = surplus + hidden
        residual = residual - (surplus / weights.sum(axis=1))[:, None] + stored
        wiggles, self.reactions[cells] = self._split(weights, residual, s, self._poincare[cells] ** 2)
        self.oscillation[cells] = self._poincare[cells] * np.sqrt(wiggles)
        self.most_storage[cells], self._stored[cells] = abs(s).max(axis=1), abs(weights * s).sum(axis=1)

    def _at_rims(self, batch: CellValues, at: Callable[[Array, Array], Array], seen: Array) -> Array:
        """Return roughly what a scalar function's integral over each cell has beyond the rule's points."""
        excess, shares = unseen(self._mesh, batch, at, seen)
        return self._mesh.cell_volumes[batch.cells] * (shares * excess[..., 0]).sum(axis=1)

    def _split(self, weights: Array, residual: Array, c: Array, prices: Array) -> tuple[Array, Array]:
        """Write the residual as r + μ c, where r has no mean. Return ‖r‖², at these prices, and ‖μ‖²_c.

        μ is constant, or else takes all, whichever costs less. Where c = 0, the residual must have no mean.
        """
        if (np.iscomplexobj(c) and c.imag.any()) or c.real.min() < 0:
            self.is_dissipative = False
        weights, c = abs(weights), abs(c)  # weights are negative only in a cell with an empty kernel
        capacities = (weights * c).sum(axis=1)
        shares = (weights * residual).sum(axis=1) / np.where(capacities > 0, capacities, np.inf)
        wiggles = (weights * abs(residual - shares[:, None] * c) ** 2).sum(axis=1)
        reactions = abs(shares) ** 2 * capacities
        whole = (weights * abs(residual) ** 2 / np.where(c > 0, c, np.inf)).sum(axis=1)
        takes_all = (c.min(axis=1) > 0) & (whole < prices * wiggles + reactions)
        return np.where(takes_all, 0, wiggles), np.where(takes_all, whole, reactions)

    def _on_faces(self, fans: Fans) -> None:
        pair, faces, cells = self._pair, fans.faces, fans.cells()
        points, weights, normals = fans.rule()
        c, inflow = pair.problem.law.at(fans, points, normals)
        residual = -inflow - (pair.flux_at(cells, points) * normals).sum(axis=2)
        drops = drops_across(pair, fans, points) if c.any() else np.zeros((len(faces), 1))
        residual, level = residual + c * drops, drops.mean(axis=1, keepdims=True)

        def outflow(points: Array, normals: Array) -> Array:
            c, inflow = pair.problem.law.at(fans, points, normals)
            return c * level - inflow

        np.subtract.at(self._surplus, cells, unseen_on_faces(fans, outflow, c * level - inflow))
        # Where the flux is given, any mean is an error of quadrature, and joins that of the source.
        missed = (weights * residual).sum(axis=1) * ~c.any(axis=1)
        np.subtract.at(self._surplus, cells, missed)
        residual = residual - (missed / weights.sum(axis=1))[:, None]
        sides = self._mesh.face_cells[faces]
        prices = (self._trace[sides] ** 2 / self._heights[faces] * (sides >= 0)).sum(axis=1)
        self._wiggles[faces], reactions = self._split(weights, residual, c, prices)
        self._add_reactions(faces, reactions)
        self.most_conductance[faces], self._conductances[faces] = abs(c).max(axis=1), abs(weights * c).sum(1)

    def _add_reactions(self, faces: Array, squares: Array) -> None:
        sides = self._mesh.face_cells[faces]
        np.add.at(self.reactions, np.where(sides < 0, sides[:, :1], sides), squares[:, None] / 2)

    def _through_faces(self, squares: Array) -> Array:
        """Return the factor of ‖K^(1/2) ∇ε‖ in each cell, for residuals on faces with these squared norms."""
        faces = np.flatnonzero(squares)
        sides, terms = self._mesh.face_cells[faces], squares[faces, None] / self._heights[faces]
        return self._trace * np.sqrt(sums_by(sides[sides >= 0], terms[sides >= 0], self._mesh.n_cells))

    def _carried_away(self) -> Array:
        """Bound the effect of the cells' surpluses by a flux that takes them to where they can leave."""
        mesh, problem, sides = self._mesh, self._pair.problem, self._mesh.face_cells
        paths = mesh.face_areas / (self._heights * self._resistivities[sides] * (sides >= 0)).sum(axis=1)
        resistive = np.flatnonzero(self._conductances)
        paths[resistive] = np.minimum(paths[resistive], self._conductances[resistive])
        paths[problem.shut] = 0
        outlets = np.append(problem.dirichlet.faces, resistive)
        faces = mesh.cell_faces
        is_sink = self._stored > np.maximum.reduceat(paths[faces.values], faces.offsets[:-1])
        # A cell beside an inner Dirichlet face drains into it.
        inner = problem.dirichlet.faces[mesh._is_inner(problem.dirichlet.faces)]
        roots = np.union1d(np.flatnonzero(is_sink), sides[inner]).astype(int)
        forest = SpanningForest(mesh, mesh._face_cells, paths, outlets[~mesh._is_inner(outlets)], roots)
        fluxes, surplus = np.zeros(mesh.n_faces), np.zeros(mesh.n_cells)
        for part in (
            (self._surplus.real, self._surplus.imag) if self._surplus.imag.any() else [self._surplus.real]
        ):
            left, flux = part.copy(), np.zeros(mesh.n_faces)
            forest.sweep(left, flux)
            fluxes, surplus = np.hypot(fluxes, flux), np.hypot(surplus, left)
        fluxes[inner] += surplus[sides[inner]].max(axis=1, initial=0)
        terms = self._through_faces(fluxes**2 / mesh.face_areas) ** 2
        terms[is_sink] += surplus[is_sink] ** 2 / self._stored[is_sink]
        np.add.at(terms, sides[resistive, 0], fluxes[resistive] ** 2 / self._conductances[resistive])
        return np.sqrt(terms)


def drops_across(pair: Pair, fans: Fans, points: Array) -> Array:
    """Return the potential at some points of faces, less that on the second side where there is one."""
    values, inner = pair.potential_at(fans.cells(), points), fans.cells(1) >= 0
    if inner.any():
        values[inner] -= pair.potential_at(fans.cells(1)[inner], points[inner])
    return values
