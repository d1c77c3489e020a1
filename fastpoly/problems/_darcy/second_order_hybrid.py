"""The system of the traces at second order. Levels, refinement and conservation are those of first order."""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fastpoly._arrays import Array
from fastpoly._linalg import (
    ANISOTROPIC,
    Operator,
    Preconditioner,
    Subspace,
    adjoint_of,
    as_csr,
    make_level,
    multigrid,
    without_zeros,
)
from fastpoly.problems._darcy.face_system import FaceSystem, SerialFaceSystem
from fastpoly.problems._darcy.hybrid import Flow, HybridSolver
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.second_order_cells import SecondOrderCells, face_unknowns
from fastpoly.problems._options import SolveOptions
from fastpoly.solvers import line_blocks, policy_for_cells
from fastpoly.spaces import HDiv


def _traces_of(cells: Any, numbers: Array) -> Array:
    """Return the traces of faces' means and of wells, given their numbers at first order."""
    return np.where(numbers < cells.mesh.n_faces, numbers, numbers + cells.n_traces - cells.mesh.n_faces)


class SecondOrderFaceSystem(SerialFaceSystem):
    """`turns` holds for each periodic pair the matrix that takes the pressure's moments to the image."""

    def __init__(
        self, cells: Any, outlets: Array, periodic: PeriodicFaces, turns: Array, options: SolveOptions
    ) -> None:
        matrix, conductance = cells.take_face_matrix()
        fixed, n = _traces_of(cells, self._connect(cells, outlets, periodic, conductance)), cells.mesh.n_faces
        periodic, self._turns = copy.copy(periodic), turns
        self._twins = [face_unknowns(cells.space, faces) for faces in (periodic.sources, periodic.images)]
        if periodic.expansion is not None:
            by_face = np.tile(np.eye(turns.shape[1], dtype=turns.dtype), (n, 1, 1))
            by_face[periodic.images] = turns / periodic.phases[:, None, None]
            blocks = by_face * periodic.expansion.data[:, None, None]
            moments = sparse.bsr_array((blocks, periodic.expansion.indices, periodic.expansion.indptr))
            periodic.expansion = without_zeros(as_csr(sparse.block_diag([periodic.expansion, moments])))
        periodic = self._periodic = periodic.with_more_traces(cells.perforations.n_wells)
        self._fixed = periodic.unknowns(np.append(face_unknowns(cells.space, outlets), fixed))
        self._set_up_solver(
            periodic.reduce_matrix(matrix), partial(_preconditioner, cells, periodic), options
        )

    def match_twins(self, flux: Array) -> None:
        super().match_twins(flux)
        if len(self._turns):
            sources, images = (each[:, 1:] for each in self._twins)
            flux[images] = -np.einsum("mij,mj->mi", self._turns, flux[sources])


def _from_vertices(space: HDiv) -> sparse.csr_array:
    """Return the map from a continuous pressure at the vertices to its traces."""
    mesh, dim = space.mesh, space.mesh.dim
    scales = np.empty((dim * mesh.n_faces, dim))
    shares = np.array([1, 1, 1] if dim == 3 else [1, 1 / 3])[:, None]
    scales[face_unknowns(space, np.arange(mesh.n_faces))] = (mesh.face_normals / mesh.face_areas[:, None])[
        :, None
    ] * shares
    fluxes = space.nodal_interpolation()[: len(scales)].tocoo()
    entries = fluxes.data * scales[fluxes.row, fluxes.col % dim]
    return sparse.csr_array((entries, (fluxes.row, fluxes.col // dim)), shape=(len(scales), mesh.n_vertices))


def _preconditioner(
    cells: SecondOrderCells, periodic: PeriodicFaces, operator: Operator, numbers: Array
) -> Preconditioner:
    """Correct in the faces' means, and on stretched cells at the vertices too."""
    space, n_wells = cells.space, cells.perforations.n_wells
    own = np.setdiff1d(np.arange(cells.n_traces + n_wells), face_unknowns(space, periodic.images))
    traces = own[np.argsort(periodic.unknowns(own))][numbers]
    is_live, policy = operator.diagonal > 0, policy_for_cells(space.mesh)
    is_mean = (traces < space.mesh.n_faces) | (traces >= cells.n_traces)
    means = sparse.eye_array(len(traces), format="csr")[:, np.flatnonzero(is_mean & is_live)]
    blocks = None
    if policy is ANISOTROPIC:
        vertices = sparse.block_diag([_from_vertices(space), sparse.eye_array(n_wells)], format="csr")
        subspaces = {"vertices": sparse.diags_array(is_live * 1.0) @ vertices[traces], "faces": means}
        rows = np.full(space.n_dofs, -1)
        rows[: cells.n_traces] = np.argsort(numbers)[periodic.unknowns(np.arange(cells.n_traces))]
        blocks = line_blocks(space.mesh, space._dofmap.cell_dofs, rows)
    else:
        # The moments follow the means by a step of Jacobi's method. Else a smooth pressure would have steps.
        steps = (is_live & ~is_mean) / np.where(is_live, operator.matrix.diagonal(), 1)
        subspaces = {"faces": means - sparse.diags_array(steps) @ (operator.matrix @ means)}
    groups = []
    for name, columns in subspaces.items():
        if (prolongation := without_zeros(as_csr(columns))).nnz:
            restriction = adjoint_of(prolongation)
            [coarse] = operator.galerkin([restriction], [prolongation], power=1)
            cycle = multigrid(coarse, policy, finest=policy is ANISOTROPIC)
            groups.append([Subspace(name, restriction, prolongation, cycle)])
    return make_level(operator, groups, blocks=blocks)


class SecondOrderHybrid(HybridSolver):
    """`pressures` are (outlets, dim), and `fluxes` hold one moment of all boundary faces after another."""

    def __init__(self, cells: Any, system: FaceSystem, outlets: Array) -> None:
        super().__init__(cells, system, outlets)
        self._cells: SecondOrderCells = cells
        self._outflow_cells = cells.owners[self._given_outflows]
        self._given_traces, self._given_outflows = (
            np.append(_traces_of(cells, means), face_unknowns(cells.space, faces)[:, 1:].T)
            for means, faces in ((self._given_traces, outlets), (self._given_outflows, self._flux_faces))
        )

    def solve(
        self,
        sources: Array,
        pressures: Array,
        fluxes: Array,
        gravity: Array | None = None,
        controls: Array | None = None,
        guesses: Sequence[Array] = (),
    ) -> tuple[Flow, Any]:
        started, cells, levels = time.perf_counter(), self._cells, self.system.levels
        mesh, n, wells = cells.mesh, cells.mesh.n_cells, cells.perforations
        gravity, controls = (np.empty(0) if each is None else each for each in (gravity, controls))
        fluxes = fluxes.reshape(mesh.dim, -1)[:, self._has_given_flux]
        given = np.append(pressures[:, 0], controls[wells.has_pressure])
        leaving = np.append(fluxes[0], -controls[~wells.has_pressure])
        dtype = np.result_type(cells.dtype, self.system.dtype, sources, given, leaving, gravity)
        sources, traces = sources.astype(dtype), np.zeros(cells.n_traces + wells.n_wells, dtype)
        level = levels.split(sources[:n], given, leaving, self._outflow_cells)
        sources[n:] -= (cells.capacities[:, 1:, 0] * level[:, None]).ravel()
        at_traces = np.zeros(len(traces), dtype)
        at_traces[_traces_of(cells, np.arange(len(cells.owners)))] = level[cells.owners]
        traces[self._given_traces] = np.append(given, pressures[:, 1:].T) - at_traces[self._given_traces]
        directions = [guess - at_traces for guess in guesses if np.can_cast(guess.dtype, dtype)]
        flow, info = self._solve_traces(traces, gravity, sources, np.append(leaving, fluxes[1:]), directions)

        # In a floating part, the rest has no mean, or none with the weight of the storage.
        means, held = flow.pressure[:n], cells.stored(flow.pressure)[:n]
        by_slopes = held - cells.storage * means
        excess = levels.means(np.divide(held, cells.storage, out=means.copy(), where=cells.storage != 0))
        means -= excess
        self._conserve(
            flow._replace(flux=flow.flux[: mesh.n_faces], pressure=means), sources[:n] - by_slopes, controls
        )
        flow.flux[cells.n_traces :] = (cells.with_rates(sources, flow.rates) - cells.stored(flow.pressure))[
            n:
        ]
        means += level
        at_traces[_traces_of(cells, np.arange(len(cells.owners)))] -= excess[cells.owners]
        info = replace(info, x=flow.traces[: cells.n_traces], solve_seconds=time.perf_counter() - started)
        return flow._replace(traces=flow.traces + at_traces), info

    def _recover(self, traces: Array, heads: Array, sources: Array, outflows: Array) -> Flow:
        flux, pressure, rates, jumps = self._cells.recover(traces, heads, sources)
        on_faces = self._given_outflows < self._cells.n_traces
        flux[self._given_outflows[on_faces]] = outflows[on_faces]
        self.system.match_twins(flux)
        jumps[self._given_outflows] -= outflows
        return Flow(traces, flux, pressure, rates, self.system.residual(jumps))
