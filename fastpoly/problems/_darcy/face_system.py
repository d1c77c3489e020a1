"""The global half of hybridisation: the linear system for the pressures on the faces, or traces."""

from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from fastpoly._arrays import Array, components
from fastpoly._core import ConvergenceError
from fastpoly._linalg import Parts, dot, isolate, norm
from fastpoly.problems._conservation import SpanningForest
from fastpoly.problems._darcy.condense import CondensedCells
from fastpoly.problems._darcy.levels import PressureLevels
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.preconditioner import face_preconditioner
from fastpoly.problems._options import SolveOptions
from fastpoly.solvers import PreconditionerFactory, Solver, SolveResult


class FaceSystem(Protocol):
    """All that couples one cell to another. It differs between one process and several.

    A face may have a twin: its periodic image, or its copy on another rank.

    Attributes:
        levels: The connected parts, and their levels of pressure.
        periodic_faces: The boundary faces that have a twin, and so take no condition.
        dtype: Complex if a Bloch phase makes the traces so.
        rtol: The relative residual to reach.
    """

    levels: PressureLevels
    periodic_faces: Array
    dtype: np.dtype[Any]
    rtol: float

    def residual(self, jumps: Array) -> Array:
        """Add up the jumps of flux on twin faces, and drop them where the trace is fixed."""

    def solve(self, residual: Array, rtol: float) -> SolveResult:
        """Return, in `x`, the change of each face's trace that removes a residual."""

    def norm(self, values: Array) -> float:
        """Return the norm over the whole mesh of a residual, or of values by face."""

    def dot(self, traces: Array, residual: Array) -> Any:
        """Return tᴴ r over the whole mesh."""

    def match_twins(self, flux: Array) -> None:
        """Give twin faces one flux."""

    def conserve(self, surplus: Array, flux: Array) -> None:
        """Change `flux` to carry each cell's `surplus` to an outlet, or to a cell that stores it."""


class SerialFaceSystem:
    """The `FaceSystem` of a mesh in one process. `outlets` are the faces of given pressure."""

    def __init__(
        self, cells: CondensedCells, outlets: Array, periodic: PeriodicFaces, options: SolveOptions
    ) -> None:
        periodic = self._periodic = periodic.with_more_traces(cells.perforations.n_wells)
        matrix, conductance = cells.take_face_matrix()
        self._fixed = periodic.unknowns(self._connect(cells, outlets, periodic, conductance))
        del conductance  # the solver's set-up is the peak of memory
        matrix = periodic.reduce_matrix(matrix)
        self._set_up_solver(matrix, partial(face_preconditioner, cells, periodic), options)

    def _connect(
        self, cells: CondensedCells, outlets: Array, periodic: PeriodicFaces, conductance: Array
    ) -> Array:
        """Find the parts, and the paths along which a surplus leaves. Return the traces that are fixed."""
        mesh, wells, self.dtype = cells.mesh, cells.perforations, periodic.phases.dtype
        self.periodic_faces = np.concatenate([periodic.sources, periodic.images])
        face_cells, by_face = periodic.glued_face_cells(), conductance[: mesh.n_faces]
        parts = connected_parts(cells, face_cells, by_face > 0)
        given = np.append(outlets, mesh.n_faces + np.flatnonzero(wells.has_pressure))
        self.levels = PressureLevels(cells, parts, given, conductance, periodic.bloch_faces)
        roots = np.union1d(cells.absorbing, wells.cells[wells.has_pressure[wells.wells]])
        self._forest = SpanningForest(mesh, face_cells, by_face, outlets, roots)
        self._is_rootless = ~parts.holding(np.append(mesh.face_cells[outlets, 0], roots))
        return np.append(given, _anchors(cells, self.levels, conductance))

    def _set_up_solver(self, matrix: Any, build: Any, options: SolveOptions) -> None:
        self.rtol, self._maxiter = options.rtol, options.maxiter
        isolate(matrix, self._fixed)  # the solver returns 0 for empty rows
        preconditioner = PreconditionerFactory(build)
        self._solver = Solver(
            matrix, space=None, preconditioner=preconditioner, copy=False, **options._asdict()
        )

    def residual(self, jumps: Array) -> Array:
        residual = self._periodic.reduce(jumps)
        residual[self._fixed] = 0
        return residual

    def solve(self, residual: Array, rtol: float) -> SolveResult:
        try:
            result = self._solver.solve(residual, rtol=rtol, quiet=True)
        except ConvergenceError as error:
            # The system is not singular, but a high contrast can make its matrix so, to round-off. The last
            # iterate is still a good direction for the caller, whose residuals do not use the matrix.
            method = self._solver.report().method
            iterations = 0 if method == "direct" else len(error.history) - 1
            if error.x is None or iterations >= self._maxiter or not np.isfinite(error.x).all():
                raise
            result = SolveResult(error.x, iterations, error.history[-1], method, 0.0, 0.0)
        return replace(result, x=self._periodic.expand(result.x))

    def norm(self, values: Array) -> float:
        return norm(values)

    def dot(self, traces: Array, residual: Array) -> Any:
        return dot(self._periodic.independent(traces), residual)

    def match_twins(self, flux: Array) -> None:
        periodic = self._periodic
        flux[periodic.images] = -periodic.phases * flux[periodic.sources]

    def conserve(self, surplus: Array, flux: Array) -> None:
        periodic = self._periodic
        if periodic.has_phase.any() and self._is_rootless.any():
            periodic.drain(self.levels.parts, self._is_rootless, surplus, flux)
        # The forest may cross a periodic pair by either of its faces.
        sources, images = periodic.sources[~periodic.has_phase], periodic.images[~periodic.has_phase]
        before = flux[images]
        self._forest.sweep(surplus, flux)
        flux[sources] -= flux[images] - before
        flux[images] = -flux[sources]


def connected_parts(cells: CondensedCells, face_cells: Array, is_open: Array) -> Parts:
    """Group the cells that open faces connect, or wells."""
    count, labels = cells.mesh._parts
    if count == 1 and is_open.all():
        return Parts(count, labels)
    wells = cells.perforations
    along = np.column_stack([wells.cells, wells.first_cells[wells.wells]]).astype(face_cells.dtype)
    return Parts(*components(np.concatenate([face_cells[is_open], along]), cells.mesh.n_cells))


def _anchors(cells: CondensedCells, levels: PressureLevels, conductance: Array) -> Array:
    """The traces of a sealed part are known up to a constant. Return the best conducting one of each."""
    if not levels.is_sealed.any():
        return np.empty(0, int)
    # A cell that is shut on all sides may own no trace, so each part gets a dummy.
    count = levels.parts.count
    by_trace = Parts(count, np.append(levels.parts.labels[cells.owners], np.arange(count)))
    anchors = by_trace.largest(np.append(conductance, np.full(count, -1.0)))[levels.is_sealed]
    return anchors[anchors < len(conductance)]
