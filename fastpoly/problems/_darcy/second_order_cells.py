"""Static condensation at second order. Traces are the pressure's moments, numbered as the fluxes are.

The wells' pressures follow them.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from fastpoly._arrays import Array, offsets_from, row_sizes
from fastpoly._core import InputError, parallel_map
from fastpoly._linalg import as_csr, submatrix
from fastpoly.problems._darcy.masses import CellMasses
from fastpoly.problems._darcy.perforations import NO_WELLS, Perforations
from fastpoly.spaces import L2, HDiv

_ENTRIES_AT_ONCE = 2**19


def face_unknowns(space: HDiv, faces: Array) -> Array:
    """Return the (faces, dim) unknowns on these faces."""
    return np.hstack([block.on(faces) for block in space._dofmap.blocks[:2]])


def linear_functions(space: HDiv, cells: Array, points: Array) -> Array:
    """Return the (m, 1 + dim) functions of L2 in these cells, each at its point."""
    pressures, out = space._sibling(L2), np.empty((len(cells), space.mesh.dim + 1))
    for rows, batch in pressures._basis.at_points(cells, points):
        out[rows] = batch.values(pressures._sobolev)[:, 0, :, 0]
    return out


class _Run(NamedTuple):
    """m cells, each with n unknowns of the flux, of which k are on faces, and p of the pressure."""

    cells: Array
    fluxes: Array  # (m, n) their numbers
    pressures: Array  # (m, p)
    signs: Array  # (m, k) +1 where the face's normal leaves the cell, and 0 where it is shut
    inverse: Array  # (m, n + p, n + p) of the cell's mixed problem


class SecondOrderCells:
    """The cells, with their own unknowns eliminated. Attributes are as in `CondensedCells`."""

    def __init__(
        self,
        space: HDiv,
        masses: CellMasses,
        storage: Array,
        resistance: Array,
        wells: Perforations = NO_WELLS,
    ) -> None:
        """`storage` holds each cell's L2 mass matrix. `resistance` is empty, or by face and for each side."""
        mesh = self.mesh = space.mesh
        self.space, self.perforations, self.n_traces = space, wells, mesh.dim * mesh.n_faces
        self.owners = np.append(mesh.face_cells[:, 0], wells.first_cells).astype(mesh.face_cells.dtype)
        # To its cell, a well is a storage at one point.
        shapes = self._shapes = linear_functions(space, wells.cells, wells.places)
        self._leakage = wells.added_to(
            storage, wells.indices[:, None, None] * shapes[:, :, None] * shapes[:, None]
        )
        self.dtype, self.capacities, self.storage = (
            np.result_type(masses.values, storage, resistance),
            storage,
            storage[:, 0, 0],
        )
        drops = np.zeros(self.n_traces, self.dtype)
        if len(resistance):  # a face's functions are orthogonal
            with np.errstate(invalid="ignore"):
                squares = [1, 1, 1] if mesh.dim == 3 else [1, 1 / 3]
                drops[face_unknowns(space, np.arange(mesh.n_faces))] = resistance[:, None] * squares
        sizes = row_sizes(space._dofmap.cell_dofs).astype(np.int64)
        starts, runs = offsets_from(sizes**2, np.int64), []
        for size in np.unique(sizes):
            cells = np.flatnonzero(sizes == size)
            runs += np.array_split(cells, min(len(cells), 1 + len(cells) * size**2 // _ENTRIES_AT_ONCE))
        self.sides, condensed = np.full((mesh.n_faces, 2), np.inf), np.zeros(starts[-1], self.dtype)

        def eliminate(cells: Array) -> _Run:
            n = int(sizes[cells[0]])
            places = starts[cells, None] + np.arange(n * n)
            run, k = self._eliminate(cells, masses.values[places].reshape(-1, n, n), drops), n - mesh.dim
            local = np.zeros((len(cells), n, n), self.dtype)
            local[:, :k, :k] = run.inverse[:, :k, :k] * run.signs[:, :, None] * run.signs[:, None]
            condensed[places] = (
                (local + local.swapaxes(1, 2)) / 2 if masses.is_symmetric else local
            ).reshape(places.shape)
            return run

        self._runs = parallel_map(eliminate, runs)
        compliance = np.empty(mesh.n_cells, self.dtype)
        for run in self._runs:
            compliance[run.cells] = run.inverse[:, run.fluxes.shape[1], run.fluxes.shape[1]]
        self.absorbing = np.flatnonzero(abs(self.storage * compliance) > 0.5)
        # Each flux is taken from the tighter cell, where an error in the trace matters less.
        self._source_cells = np.empty(space.n_dofs, self.owners.dtype)
        tighter = np.where(self.sides[:, 1] < self.sides[:, 0], mesh.face_cells[:, 1], mesh.face_cells[:, 0])
        self._source_cells[face_unknowns(space, np.arange(mesh.n_faces))] = tighter[:, None]
        self._source_cells[self.n_traces :] = np.repeat(np.arange(mesh.n_cells), mesh.dim)
        traces = np.arange(self.n_traces)
        matrix = submatrix(space._basis.assemble_local(space._sobolev, condensed), traces, traces)
        self._matrix = [self._with_wells(matrix) if wells.n_wells else matrix]

    def _with_wells(self, matrix: csr_array) -> csr_array:
        """Border the matrix of the faces with a row and a column for each well."""
        wells, size = self.perforations, self.n_traces + self.mesh.n_cells * (self.mesh.dim + 1)
        parts = []
        for run in self._runs:
            own = _Run(*(each[np.isin(run.cells, wells.cells)] for each in run))
            n, k = own.fluxes.shape[1], own.signs.shape[1]
            kept = np.r_[:k, n : own.inverse.shape[1]]
            numbers = np.hstack([own.fluxes[:, :k], self.n_traces + own.pressures])
            signs = np.hstack([own.signs, np.ones(own.pressures.shape)])
            entries = own.inverse[:, kept[:, None], kept] * signs[:, :, None] * signs[:, None]
            parts.append(
                [each.ravel() for each in np.broadcast_arrays(entries, numbers[..., None], numbers[:, None])]
            )
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        inverse, n = csr_array((entries, (rows, columns)), (size, size)), self.n_traces
        places = self._pressure_unknowns(wells.cells).ravel(), np.repeat(wells.wells, self.mesh.dim + 1)
        sources = csr_array(
            ((wells.indices[:, None] * self._shapes).ravel(), places), (size - n, wells.n_wells)
        )
        corner = diags_array(wells.totals(wells.indices)) - sources.T @ inverse[n:, n:] @ sources
        blocks = [[matrix, -inverse[:n, n:] @ sources], [sources.T @ inverse[n:, :n], corner]]
        return as_csr(block_array(blocks, format="csr"))

    def _pressure_unknowns(self, cells: Array) -> Array:
        dim = self.mesh.dim
        return np.column_stack([cells, self.mesh.n_cells + dim * cells[:, None] + np.arange(dim)])

    def _eliminate(self, cells: Array, masses: Array, drops: Array) -> _Run:
        dofmap, (m, n, _), dim = self.space._dofmap, masses.shape, self.mesh.dim
        fluxes, k, own = dofmap.dofs[dofmap.places(cells, n)], n - dim, np.arange(n - dim)
        count, drops = k // dim, drops[fluxes[:, :k]]
        faces, is_open = fluxes[:, :count], np.isfinite(drops)
        outward = dofmap.signs[dofmap.places(cells, count)].astype(float)
        signs = np.hstack([outward, np.repeat(outward, dim - 1, axis=1)]) * is_open
        matrix, kept = (
            np.zeros((m, n + dim + 1, n + dim + 1), self.dtype),
            np.pad(is_open, [(0, 0), (0, dim)], constant_values=True),
        )
        matrix[:, :n, :n] = masses * kept[:, :, None] * kept[:, None]
        matrix[:, own, own] = masses[:, own, own] + np.where(is_open, drops, 0)
        matrix[:, n, :count], matrix[:, n + 1 :, k:n], matrix[:, n:, n:] = (
            signs[:, :count],
            np.eye(dim),
            self._leakage[cells],
        )
        matrix[:, :n, n:] = -matrix[:, n:, :n].swapaxes(1, 2)
        # A cell that nothing can enter or leave gets any storage, and stays at 0.
        matrix[~is_open.any(axis=1) & (matrix[:, n, n] == 0), n, n] = 1
        diagonal = abs(np.einsum("mii->mi", matrix))
        self.sides[faces, (outward < 0).astype(int)] = is_open[:, :count] / diagonal[:, :count]
        diagonal[:, n:] += (abs(matrix[:, n:, :n]) / diagonal[:, None, :n]).sum(axis=2)
        scales = diagonal[:, :, None] ** -0.5 * diagonal[:, None] ** -0.5
        matrix *= scales
        try:
            inverse = np.linalg.inv(matrix) * scales
        except np.linalg.LinAlgError:
            inverse = np.where(np.linalg.det(matrix)[:, None, None] == 0, np.nan, matrix)
        if not (is_regular := np.isfinite(inverse).all(axis=(1, 2))).all():
            raise InputError(
                f"the flow in cell {cells[is_regular.argmin()]} is not determined: `permeability` is too "
                "close to singular there, or beyond the range of double precision. Bound it away from zero."
            )
        inverse[:, :k] *= is_open[:, :, None]
        return _Run(cells, fluxes, self._pressure_unknowns(cells), signs, inverse)

    def take_face_matrix(self) -> tuple[csr_array, Array]:
        """Hand over, once, the matrix of the traces and the lesser conductance beside each face."""
        wells = self.perforations
        return self._matrix.pop(), np.append(self.sides.min(axis=1), wells.totals(wells.indices))

    def by_cell(self, values: Array) -> Array:
        """Return unknowns of L2 as a row for each cell."""
        n = self.mesh.n_cells
        return np.column_stack([values[:n], values[n:].reshape(n, -1)])

    @staticmethod
    def joined(by_cell: Array) -> Array:
        """Undo `by_cell`."""
        return np.append(by_cell[:, 0], by_cell[:, 1:])

    def with_rates(self, sources: Array, rates: Array) -> Array:
        """Return a load of L2 with these rates by perforation added."""
        if not len(rates):
            return sources
        return self.joined(self.perforations.added_to(self.by_cell(sources), rates[:, None] * self._shapes))

    def stored(self, pressure: Array) -> Array:
        """Return the integrals of the storage times a pressure against the functions of L2."""
        return self.joined(np.einsum("mij,mj->mi", self.capacities, self.by_cell(pressure)))

    def recover(self, traces: Array, gravity: Array, sources: Array) -> tuple[Array, Array, Array, Array]:
        """Return the flux, the pressure, the rates by perforation, and by trace the outflows of all cells.

        If `gravity` is empty, the fluid has no weight in the wells either.
        """
        wells = self.perforations
        in_wells = traces[self.n_traces + wells.wells] + (wells.heads if len(gravity) else 0)
        sources = self.with_rates(sources, wells.indices * in_wells)
        flux, pressure = np.empty(self.space.n_dofs, traces.dtype), np.empty_like(sources)
        outflows = np.zeros((2, self.n_traces), traces.dtype)

        def recover_run(run: _Run) -> None:
            n, k = run.fluxes.shape[1], run.signs.shape[1]
            own, is_source = traces[run.fluxes[:, :k]], self._source_cells[run.fluxes] == run.cells[:, None]
            # Only differences of pressure drive the flow, and they keep its digits.
            level = own[np.arange(len(own)), abs(run.signs).argmax(axis=1), None] * np.any(
                run.signs, axis=1, keepdims=True
            )
            own[:, : k // self.mesh.dim] -= level
            given = np.zeros(run.inverse.shape[:2], traces.dtype)
            given[:, :k], given[:, n:] = (
                -run.signs * own,
                sources[run.pressures] - self._leakage[run.cells, :, 0] * level,
            )
            if len(gravity):
                given[:, :n] += gravity[run.fluxes] * is_source
            found = np.einsum("mij,mj->mi", run.inverse, given)
            found[:, n] += level[:, 0]
            flux[run.fluxes[is_source]], pressure[run.pressures] = found[:, :n][is_source], found[:, n:]
            outflows[is_source[:, :k].astype(int), run.fluxes[:, :k]] = run.signs * found[:, :k]

        parallel_map(recover_run, self._runs)
        rates = wells.indices * (
            in_wells - (pressure[self._pressure_unknowns(wells.cells)] * self._shapes).sum(axis=1)
        )
        return flux, pressure, rates, np.append(outflows.sum(axis=0), -wells.totals(rates))
