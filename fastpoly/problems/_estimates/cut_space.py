"""A space whose functions may jump across some inner faces, such as faults or conducting sheets."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array

from fastpoly._arrays import Array, components, row_numbers
from fastpoly._assembly import CellValues, StiffnessAndMass
from fastpoly._core import ConvergenceError
from fastpoly.problems._estimates.passes import Passes
from fastpoly.problems._estimates.tensors import sums_by
from fastpoly.solvers import Solver
from fastpoly.spaces import H1, Coefficient, Space

_RTOL, _MAXITER = 1e-9, 500


class CutSpace:
    """The space's unknowns, followed by a copy for each further side of a cut.

    Attributes:
        originals: For each unknown, the space's own in the same place.
    """

    def __init__(
        self, space: Space, cuts: Array, periodicity: dict[str, Any], passes: Passes | None = None
    ) -> None:
        """Spaces with the same basis may share their `passes`."""
        self.passes = passes or Passes(space)
        self.space, self.mesh, self._periodicity = space, space.mesh, periodicity
        self.dofmap, self.originals = space._dofmap, np.arange(space.n_dofs)
        self.periodic_faces = np.concatenate(
            [
                np.empty(0, int),
                *(self.mesh._faces_named(pair, "periodic") for pair in periodicity["periodic"] or ()),
            ]
        )
        self._keys = self._numbers = np.empty(0, int)
        if len(cuts):
            self._cut(cuts)
        self.size = len(self.originals)

    def _cut(self, cuts: Array) -> None:
        space, mesh, dofmap = self.space, self.mesh, self.dofmap
        is_cut = np.zeros(space.n_dofs, bool)
        is_cut[space._face_dofs(cuts)] = True
        is_cut[space._face_dofs(self.periodic_faces)] = False
        slots = np.flatnonzero(is_cut[dofmap.dofs])
        keys = row_numbers(dofmap.cell_dofs)[slots].astype(np.int64) * space.n_dofs + dofmap.dofs[slots]
        slots, self._keys = slots[np.argsort(keys)], np.sort(keys)
        # Two cells share an unknown if a face that is not cut leads from one to the other.
        joints = np.setdiff1d(np.flatnonzero(mesh.face_cells[:, 1] >= 0), cuts)
        trace = dofmap.trace(joints)
        on_cut = is_cut[trace.dofs]
        cells = mesh.face_cells[joints[row_numbers(trace.cell_dofs)[on_cut]]].astype(np.int64)
        links = np.searchsorted(self._keys, cells * space.n_dofs + trace.dofs[on_cut, None])
        count, labels = components(links.astype(dofmap.dofs.dtype), len(slots))
        numbers = np.empty(count, int)
        numbers[labels] = dofmap.dofs[slots]
        copies = np.setdiff1d(np.arange(count), np.unique(numbers, return_index=True)[1])
        self.originals = np.append(self.originals, numbers[copies])
        numbers[copies] = space.n_dofs + np.arange(len(copies))
        self._numbers, dofs = numbers[labels], dofmap.dofs.copy()
        dofs[slots] = self._numbers
        blocks = (*dofmap.blocks[:-1], dofmap.blocks[-1]._replace(stop=len(self.originals)))
        self.dofmap = replace(dofmap, dofs=dofs, blocks=blocks)

    def in_cells(self, cells: Array, dofs: Array) -> Array:
        """Return the numbers that some of the space's unknowns have in the cells beside them."""
        if not len(self._keys):
            return dofs
        keys = cells.astype(np.int64) * self.space.n_dofs + dofs
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._numbers[places], dofs)

    def on_faces(self, faces: Array) -> Array:
        """Return the unknowns on some faces, on both sides."""
        trace = self.space._dofmap.trace(faces)
        cells = self.mesh.face_cells[faces[row_numbers(trace.cell_dofs)]]
        return np.unique(self.in_cells(np.where(cells < 0, cells[:, :1], cells).T, trace.dofs))

    def made_periodic(self, values: Array, kept: Array) -> Array:
        """Give each set of periodic images of `H1` the value of one of them, which is in `kept` if any is."""
        if not self._periodicity["periodic"]:
            return values
        spread = self._expansion()
        chosen = np.append(np.arange(self.size), kept)
        independent = np.zeros(spread.shape[1], np.result_type(values, spread.dtype))
        independent[spread.indices[chosen]] = values[chosen] / spread.data[chosen]
        return spread @ independent

    def _expansion(self) -> csr_array:
        pairs, wavevector = self._periodicity["periodic"], self._periodicity["wavevector"]
        if not pairs:
            return eye_array(self.size, format="csr")
        copies = eye_array(self.size - self.space.n_dofs)
        return csr_array(block_diag([self.space.periodic(pairs, wavevector=wavevector), copies]))

    def view(self, batch: CellValues) -> CellValues:
        """Return a batch of the space's basis, with these numbers."""
        own, _ = copy.copy(batch), batch.where
        vars(own).update(vars(batch), dofmap=lambda _: self.dofmap)
        return own

    def matrix(self, stiffness: Coefficient | None, mass: Coefficient | None) -> csr_array:
        basis = self.space._basis
        integrator = StiffnessAndMass(basis.groups, self.space._sobolev, stiffness, mass)
        is_whole = self.dofmap is self.space._dofmap
        return basis.assembler.matrix(integrator, self.dofmap, self.dofmap, keep_pattern=is_whole)

    def vector(self, local: Callable[[CellValues], Array], rule: str) -> Array:
        """Add up the (m, n) vectors of the batches."""
        sobolev = self.space._sobolev
        parts = self.passes.map(lambda batch: (self.view(batch).dofs(sobolev), local(batch)), rule)
        dofs, values = (np.concatenate([part[k].ravel() for part in parts]) for k in (0, 1))
        return sums_by(dofs, values, self.size)

    def solve(
        self, matrix: csr_array, b: Array, fixed: Array, *, is_mass: bool = False, rtol: float = _RTOL
    ) -> Array:
        """Solve with zeros at `fixed`. An estimate holds for any function, so a rough answer will do."""
        try:
            if self.size == self.space.n_dofs and not is_mass:
                options = {"rtol": rtol, "maxiter": _MAXITER, **self._periodicity}
                return (
                    Solver(matrix, space=cast(H1, self.space), fixed=fixed, **options).solve(b, quiet=True).x
                )
        except ConvergenceError as error:
            return _last_iterate(error, b)
        spread = self._free_unknowns(fixed, abs(matrix.diagonal()), is_mass)
        if not spread.shape[1]:
            return 0 * b
        gather = csr_array(spread.conj().T)
        jacobi = eye_array(spread.shape[1], format="csr") if is_mass else None
        solver = Solver(
            gather @ matrix @ spread, space=None, rtol=rtol, maxiter=_MAXITER, preconditioner=jacobi
        )
        try:
            return spread @ solver.solve(gather @ b, quiet=True).x
        except ConvergenceError as error:
            return spread @ _last_iterate(error, gather @ b)

    def _free_unknowns(self, fixed: Array, diagonal: Array, scaled: bool) -> csr_array:
        """Return the map from the independent, free unknowns to all. `scaled` ones have a unit diagonal."""
        spread = self._expansion()
        sizes = abs(spread).T @ diagonal
        sizes[spread[fixed].indices] = 0
        free = np.flatnonzero(sizes)
        return spread[:, free] @ diags_array(sizes[free] ** -0.5) if scaled and len(free) else spread[:, free]


def _last_iterate(error: ConvergenceError, b: Array) -> Array:
    return error.x if error.x is not None and np.isfinite(error.x).all() else 0 * b
