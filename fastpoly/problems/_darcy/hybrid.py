"""The mixed problem q = −K (∇p − g), s p + div q = f, solved through the pressures on the faces."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._core import ConvergenceError, parallel_ranges
from fastpoly._linalg import EPSILON, norm
from fastpoly.mesh import Mesh
from fastpoly.problems._darcy.condense import CondensedCells
from fastpoly.problems._darcy.face_system import FaceSystem
from fastpoly.solvers import SolveResult

#: The right-hand side can dwarf the flow, as with a hydrostatic head or a tight layer. So the two cells
#: at a face must also agree on its flux, to this multiple of `rtol` times the norm of the flux itself.
_FLUX_TOLERANCE = 1e-2
#: After this many passes, each half as many again must halve the disagreement.
_FREE_PASSES = 12
#: Where nothing flows, agreement to this share of the right-hand side is enough.
_NO_FLOW = 1e-26
#: A residual that has fallen this far holds the round-off of the earlier steps, so those are forgotten.
_RESTART = 1e-10
_ROUNDING = 8 * EPSILON


class Flow(NamedTuple):
    """What follows from some traces. All of it is linear in them and in the data."""

    traces: Array
    flux: Array  # by face
    pressure: Array  # by cell
    rates: Array  # by perforation, into the rock
    residual: Array


class HybridSolver:
    """Solves for the flux and the pressure. The pressure is given on `outlets`, and elsewhere the flux."""

    def __init__(self, cells: CondensedCells, system: FaceSystem, outlets: Array) -> None:
        self.cells, self.system = cells, system
        mesh, has_pressure = cells.mesh, cells.perforations.has_pressure
        boundary = mesh.boundary_faces
        self._has_given_flux = ~np.isin(boundary, np.concatenate([outlets, system.periodic_faces]))
        self._flux_faces = boundary[self._has_given_flux]
        self._given_traces = np.append(outlets, mesh.n_faces + np.flatnonzero(has_pressure))
        self._given_outflows = np.append(self._flux_faces, mesh.n_faces + np.flatnonzero(~has_pressure))

    def solve(
        self,
        sources: Array,
        pressures: Array,
        fluxes: Array,
        gravity: Array | None = None,
        controls: Array | None = None,
        guesses: Sequence[Array] = (),
    ) -> tuple[Flow, SolveResult]:
        """Return the solution, and the report of the face system.

        sources: by cell; what they leave unbalanced in a sealed part is removed. pressures: on the outlets.
        fluxes: beside `mesh.boundary_faces`, read where they are given. gravity: its load, by face.
        controls: by well, its pressure or its rate. guesses: the traces of earlier solutions, latest first.
        """
        started = time.perf_counter()
        cells, system, wells, owners = self.cells, self.system, self.cells.perforations, self.cells.owners
        controls = np.empty(0) if controls is None else controls
        pressures = np.append(pressures, controls[wells.has_pressure])
        outflows = np.append(fluxes[self._has_given_flux], -controls[~wells.has_pressure])
        dtype = np.result_type(
            cells.dtype, system.dtype, sources, pressures, outflows, 0.0 if gravity is None else gravity
        )
        sources, traces = sources.astype(dtype), np.zeros(len(owners), dtype)
        levels = system.levels.split(sources, pressures, outflows, owners[self._given_outflows])
        traces[self._given_traces] = pressures - levels[owners[self._given_traces]]
        directions = [guess - levels[owners] for guess in guesses if np.can_cast(guess.dtype, dtype)]
        flow, info = self._solve_traces(traces, self._heads(gravity, dtype), sources, outflows, directions)

        means = system.levels.means(flow.pressure)
        np.subtract(flow.pressure, means, out=flow.pressure)
        self._conserve(flow, sources, controls)
        info = replace(info, x=flow.traces[: cells.mesh.n_faces], solve_seconds=time.perf_counter() - started)
        return flow._replace(
            traces=flow.traces + (levels - means)[owners], pressure=flow.pressure + levels
        ), info

    def _heads(self, gravity: Array | None, dtype: np.dtype[Any]) -> Array:
        """Return gravity's load by side. Only a face's sum matters, so its tighter cell takes all."""
        if gravity is None:
            return np.empty((0, 2), dtype)
        heads = np.zeros((len(gravity), 2), dtype)
        heads[:, 0] = gravity * ~self.cells.second_is_tighter
        heads[:, 1] = -gravity * self.cells.second_is_tighter
        return heads

    def _solve_traces(
        self, traces: Array, heads: Array, sources: Array, outflows: Array, guesses: list[Array]
    ) -> tuple[Flow, SolveResult]:
        """Find the traces at which neighbours agree on the flux. `traces` holds the given ones.

        This is iterative refinement, with each correction made conjugate to the earlier ones. Its residuals
        come from differences of traces, so they hold what the assembled matrix has lost to round-off.
        """
        system, rtol = self.system, self.system.rtol
        flow = self._recover(traces, heads, sources, outflows)
        size = first_size = system.norm(flow.residual)
        earlier: list[tuple[Array, Array, Any]] = []
        guesses = guesses if first_size else []
        if not guesses:
            # Recovering afresh keeps the round-off of the first flux, which can be huge, out of the answer.
            info = system.solve(flow.residual, rtol)
            flow = self._recover(traces + info.x, heads, sources, outflows)
        else:
            info = system.solve(0 * flow.residual, rtol)
            for guess in guesses:
                guess[self._given_traces] = traces[self._given_traces]
            flow = self._recover(guesses[0], heads, sources, outflows)
            for newer, older in pairwise(guesses):
                self._advance(flow, newer - older, earlier)
            earlier.clear()  # they would cost more in each pass than they save
        must_reach_rtol, history = bool(guesses) or info.residual > rtol, [1.0]
        at_restart = np.inf
        while first_size:
            size = system.norm(flow.residual)
            goal = max(_FLUX_TOLERANCE * rtol, _ROUNDING) * np.hypot(system.norm(flow.flux), norm(flow.rates))
            if must_reach_rtol:
                goal = min(goal, rtol * first_size)
            if size <= max(goal, _NO_FLOW * first_size):
                break
            history.append(size / first_size)
            recent = _FREE_PASSES // 2
            if len(history) > _FREE_PASSES and not min(history[-recent:]) < min(history[1:-recent]) / 2:
                raise ConvergenceError(
                    f"after {len(history) - 1} passes the cells still disagree on the flux, "
                    f"{size / goal:.1e} times more than rtol allows. Reduce the contrast of the "
                    "coefficients, or raise rtol.",
                    history,
                    flow.traces,
                )
            if size < _RESTART * at_restart:
                earlier, at_restart = [], size
            step = system.solve(flow.residual, min(max(goal / size / 2, 1e-10), 0.1))
            self._advance(flow, step.x, earlier)
            info = replace(info, iterations=info.iterations + step.iterations, method=step.method)
        if guesses or len(history) > 1:
            info = replace(info, residual=size / first_size)
        return flow, info

    def _advance(self, flow: Flow, direction: Array, earlier: list[tuple[Array, Array, Any]]) -> None:
        """Take the best step along a direction, once it is conjugate to the `earlier` ones, which it joins.

        The step is added to the flux itself, so it counts even below the round-off of the pressure.
        """
        dot, dtype = self.system.dot, flow.traces.dtype
        nothing = np.empty((0, 2), dtype), np.zeros_like(flow.pressure), np.zeros(len(self._given_outflows))
        change = self._recover(direction, *nothing)
        if earlier:
            residual = change.residual
            for other, other_residual, other_energy in earlier:
                overlap = dot(other, residual) / other_energy
                direction, residual = direction - overlap * other, residual - overlap * other_residual
            change = self._recover(direction, *nothing)
        if energy := dot(direction, change.residual):
            length = -dot(direction, flow.residual) / energy
            for total, increment in zip(flow, change, strict=True):
                total += length * increment
            earlier.append((direction, change.residual, energy))

    def _recover(self, traces: Array, heads: Array, sources: Array, outflows: Array) -> Flow:
        cells = self.cells
        by_side, pressure, rates = cells.recover(traces, heads, sources)
        # Take each flux from the tighter cell, where an error in the trace matters less.
        flux = np.where(cells.second_is_tighter, -by_side[:, 1], by_side[:, 0])
        flux[self._flux_faces] = outflows[: len(self._flux_faces)]
        self.system.match_twins(flux)
        jumps = np.empty_like(traces)
        np.add(by_side[:, 0], by_side[:, 1], out=jumps[: len(flux)])
        jumps[len(flux) :] = -cells.perforations.totals(rates)
        jumps[self._given_outflows] -= outflows
        return Flow(traces, flux, pressure, rates, self.system.residual(jumps))

    def _conserve(self, flow: Flow, sources: Array, controls: Array) -> None:
        """Make each well's given rate and each cell's balance hold to round-off."""
        cells, wells, rates = self.cells, self.cells.perforations, flow.rates
        missing = (controls - wells.totals(rates)) * ~wells.has_pressure / wells.totals(wells.indices)
        rates += missing[wells.wells] * wells.indices
        surplus = wells.added_to(sources, rates) - cells.storage * flow.pressure
        surplus -= net_outflow(cells.mesh, flow.flux)
        self.system.conserve(surplus, flow.flux)
        # What has reached a well of given pressure leaves through it, and what has reached a storage stays.
        free = np.flatnonzero(wells.has_pressure[wells.wells])
        drained, first = np.unique(wells.cells[free], return_index=True)
        rates[free[first]] -= surplus[drained]
        surplus[drained] = 0
        flow.pressure[cells.absorbing] += surplus[cells.absorbing] / cells.storage[cells.absorbing]


def net_outflow(mesh: Mesh, flux: Array) -> Array:
    """Return `mesh.div @ flux`, without building the matrix."""
    arrays = mesh._arrays

    def total(start: int, stop: int) -> Array:
        offsets = arrays.cell_face_offsets[start : stop + 1]
        slots = slice(offsets[0], offsets[-1])
        outflows = flux.take(arrays.cell_faces[slots]) * arrays.cell_face_signs[slots]
        return np.add.reduceat(outflows, offsets[:-1] - offsets[0])

    return np.concatenate(parallel_ranges(total, mesh.n_cells))
