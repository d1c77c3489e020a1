"""The integrators of forms over faces. A face's DOFs are all those of its cell, or of both its cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastpoly._arrays import Ragged, take_rows, unchecked_rows
from fastpoly._assembly import (
    BOUNDARY_DEGREE,
    Assembler,
    LocalArrays,
    Schedule,
    local_loads,
    rows_by_group,
    run_length,
    slices,
)
from fastpoly._core import cached_property
from fastpoly._dofs import DofMap
from fastpoly._elements import SobolevSpace, lanes, packs
from fastpoly.forms._batches import Batch, Factors, functions_at, richest
from fastpoly.forms._blocks import Block, blocks_of, entries_of, gathered, products, source_of
from fastpoly.forms._face_rules import FaceRule, has_own_rule
from fastpoly.forms._graph import Quantity
from fastpoly.spaces import H1, L2, Space
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: About as many as a rule has on one triangle of a face.
_POINTS = 16


def _side_by_side(rows: Ragged, cells: Ints) -> Ragged:
    """For each row of `cells`, its cells' rows end to end."""
    taken = take_rows(rows, cells.ravel())
    return unchecked_rows(np.array(taken.offsets[:: cells.shape[1]], rows.offsets.dtype), taken.values)


class Faces:
    """Some faces, with a form's rule on them.

    Args:
        spaces: Those of the trial and test functions.
        is_interior: Whether they are all the interior faces, which are too many for a high rule.
    """

    def __init__(
        self, factors: Factors, spaces: Sequence[Space], faces: Ints, degree: int | None, is_interior: bool
    ) -> None:
        mesh, fields = factors.mesh, [field.space for field in factors.fields]
        self.factors, self.numbers, self.lead = factors, faces, richest([*spaces] or fields or [H1(mesh)])
        self.cells = np.ascontiguousarray(mesh.face_cells[faces, : 1 + factors.is_two_sided])
        is_corrected = degree is None and has_own_rule(spaces or fields)
        if degree is None:
            is_constant = all(isinstance(each, L2) and each.order == 1 for each in spaces)
            degree = 2 * self.lead.order + 1 if is_interior else BOUNDARY_DEGREE
            degree = 1 if is_constant and not factors.program.varies else degree
        self.rule = FaceRule(self.lead, faces, degree, is_corrected)
        # The faces of a batch have equally many points, and equally many DOFs on each side.
        self.labels, self._widest = self.rule.labels.astype(np.int64), 1
        for dofmap in dict.fromkeys(each._basis.dofmap(each._sobolev) for each in [*spaces, *fields]):
            for counts in (dofmap.offsets[self.cells + 1] - dofmap.offsets[self.cells]).T:
                self._widest = max(self._widest, most := int(counts.max()))
                if counts.min() < most:
                    self.labels = np.unique(self.labels * (most + 1) + counts, return_inverse=True)[1]

    def assembler(self, spaces: Sequence[Space]) -> tuple[Assembler, list[DofMap]]:
        """The assembler whose cells are these faces, and the spaces' DOF maps for it."""
        own, arrays = [space._basis.dofmap(space._sobolev) for space in spaces], self.lead._basis.arrays

        def of_faces(dofmap: DofMap) -> DofMap:
            dofs, signs = _side_by_side(dofmap.cell_dofs, self.cells), dofmap.signs
            if len(signs):
                signs = _side_by_side(unchecked_rows(dofmap.offsets, signs), self.cells).values
            return replace(dofmap, offsets=dofs.offsets, dofs=dofs.values, signs=signs)

        vertices = _side_by_side(unchecked_rows(arrays.cell_vertex_offsets, arrays.cell_vertices), self.cells)
        maps = {dofmap: of_faces(dofmap) for dofmap in dict.fromkeys(own)}
        return Assembler(Schedule(vertices, self.labels)), [maps[dofmap] for dofmap in own]

    def shares(self) -> list[Ints]:
        """The places of all faces, in runs that can each be a batch."""
        groups = rows_by_group(self.labels, np.arange(len(self.numbers), dtype=self.numbers.dtype))
        return [run for _, rows in groups for run in self._runs(rows.astype(self.numbers.dtype))]

    def _runs(self, rows: Ints) -> list[Ints]:
        return slices(rows, run_length(_POINTS * self._widest * self.factors.mesh.dim))

    def batches(self, rows: Ints) -> Iterator["FaceBatch"]:
        return (FaceBatch(self, run) for run in self._runs(rows))


class FaceBatch(Batch):
    """The faces at some places of `faces`, which have one label."""

    def __init__(self, faces: Faces, rows: Ints) -> None:
        self.rows, self._rule, self._faces = rows, faces.rule, faces.numbers[rows]
        self._placed = self._rule.place(rows)
        super().__init__(faces.factors, list(np.ascontiguousarray(faces.cells[rows].T)))

    @property
    def points(self) -> Floats:
        return self._placed[0]

    @property
    def weights(self) -> Floats:
        return self._placed[1]

    @cached_property
    def _normals(self) -> Floats:
        return self.mesh.face_normals[self._faces, None]

    def count(self, space: Space, side: int) -> int:
        """The DOFs of the cell on one side."""
        return len(space._basis.cell_dofs(space._sobolev)[int(self.cells[side][0])])

    def _diameters(self) -> Floats:
        cells = self.mesh.face_cells[self._faces]
        return self.mesh.cell_diameters[np.where(cells < 0, cells[:, :1], cells)].mean(axis=1)

    def _sample(self, quantity: Quantity) -> Scalars:
        if quantity.name == "normal":
            return self._normals
        keyword = self.factors.keywords[quantity.name]
        if keyword.by_face:
            return keyword.at(self._faces, self.points if keyword.varies else self.points[:, :1])
        return super()._sample(quantity)

    def _tabulate(self, space: Space, is_derivative: bool, side: int) -> Floats:
        """The part of a value that neighbours share is the trace, and the rest is the cell's own."""
        cells, sobolev = self.cells[side], space._sobolev
        traces = None if is_derivative else self._rule.traces(space, self.rows, self._placed)
        if traces is None:
            return functions_at(space, is_derivative, cells, self.points, on_faces=True)
        dofmap, normals = space._basis.dofmap(sobolev), self._normals[:, :, None]
        places = dofmap.places(cells, self.count(space, side))
        shared = dofmap.trace(self._faces).dofs.reshape(len(cells), -1, 1) == dofmap.dofs[places][:, None]
        to_cell = shared * (dofmap.signs[places][:, None] if len(dofmap.signs) else 1.0)
        traces = np.broadcast_to(traces, (*self.weights.shape, *traces.shape[2:]))
        traces = to_cell.swapaxes(1, 2)[:, None].astype(float) @ traces
        if sobolev is SobolevSpace.H1:
            return traces
        own = functions_at(space, False, cells, self.points, on_faces=True)
        across = (own * normals).sum(axis=3, keepdims=True) * normals
        return traces + across if sobolev is SobolevSpace.HCURL else own - across + traces * normals


class FaceArrays:
    """A bilinear form, or without a trial space a linear one."""

    is_signed, may_fail = False, True

    def __init__(self, faces: Faces, test: Space, trial: Space | None = None) -> None:
        self._faces, self._test, self._trial = faces, test, trial
        self.is_complex, blocks = faces.factors.is_complex, blocks_of(faces.factors.integrand.terms)
        self._blocks = [blocks.get(key) for key in np.ndindex(test._copies, trial._copies if trial else 1)]

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        parts = (False, True) if self.is_complex else (False,)
        local = self._vectors if self._trial is None else self._matrices
        for batch in self._faces.batches(cells):
            yield (
                batch.rows,
                [block and local(batch, block, part) for block in self._blocks for part in parts],
            )

    @staticmethod
    def _spans(batch: FaceBatch, space: Space) -> list[slice]:
        """Where each side's DOFs lie among a face's."""
        ends = np.cumsum([0, *(batch.count(space, side) for side in range(len(batch.cells)))])
        return list(map(slice, ends[:-1], ends[1:]))

    def _matrices(self, batch: FaceBatch, block: Block, imaginary: bool) -> Any:
        assert self._trial is not None
        rows, columns = self._spans(batch, self._test), self._spans(batch, self._trial)
        out = lanes(packs(len(batch.rows)), rows[-1].stop, columns[-1].stop)
        out.fill(0.0)
        for (v, u), coupling in block.items():
            tests, trials = batch.functions(self._test, *v), batch.functions(self._trial, *u)
            entries = entries_of(coupling, tests.shape[3], trials.shape[3])
            if (coefficient := gathered(entries, batch.values, imaginary)) is not None:
                out[:, rows[v.side], columns[u.side]] += products(batch.weights, tests, coefficient, trials)
        return out

    def _vectors(self, batch: FaceBatch, block: Block, imaginary: bool) -> Any:
        rows = self._spans(batch, self._test)
        out = np.zeros((len(batch.rows), rows[-1].stop))
        for (v, _), coupling in block.items():
            tests = batch.functions(self._test, *v)
            if (source := source_of(coupling, tests.shape[3], batch, imaginary)) is not None:
                out[:, rows[v.side]] += local_loads(batch.weights, source, tests)
        return out
