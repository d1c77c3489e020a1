"""The integrators: each yields the local matrices or vectors of one kind of form."""

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from fastpoly._arrays import Ragged
from fastpoly._assembly.assembler import LocalArrays, real_views
from fastpoly._assembly.cell_values import TABLE_BUDGET, CellValues, slices
from fastpoly._core import parallel_ranges
from fastpoly._elements import NO_TERM, CellGroup, ElementBatch, SobolevSpace, is_symmetric
from fastpoly_kernels._assembly.scatter import fetch_matrices
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: Doubles in a run's matrices, which then stay in cache between the element's kernel and the scatter.
_MATRIX_BUDGET = 2**18

Values = TypeVar("Values")


class Term(Protocol):
    """A coefficient with k = 1, dim (diagonal) or dim * dim (row-major) numbers at each point."""

    @property
    def is_complex(self) -> bool: ...

    @property
    def by_cell(self) -> Scalars | None:
        """(1 or n_cells, k), or None for a function."""

    def at(self, cells: Ints, points: Scalars) -> Scalars:
        """(m, q, k) values at (m, q, dim) points."""


class ByCell:
    """The `Term` with these (1 or n_cells, k) values."""

    def __init__(self, values: Scalars) -> None:
        self.by_cell, self.is_complex = values, np.iscomplexobj(values)

    def at(self, cells: Ints, points: Scalars) -> Scalars:
        return self.by_cell[cells if len(self.by_cell) > 1 else slice(None), None]


def run_length(footprint: int) -> int:
    """How many cells to take at once, if each needs this many doubles."""
    return max(_MATRIX_BUDGET // footprint, min(64, TABLE_BUDGET // footprint))


def _real_parts(arrays: Sequence[Scalars]) -> list[list[Floats]]:
    """The real parts, then the imaginary parts if there are any. Forms are linear in them."""
    parts = [[np.require(array.real, float, ("C", "W")) for array in arrays]]
    if any(map(np.iscomplexobj, arrays)):
        parts.append([array.imag.copy() if np.iscomplexobj(array) else NO_TERM for array in arrays])
    return parts


def _all_symmetric(by_cell: Floats, dim: int) -> bool:
    if by_cell.shape[1] <= dim:
        return True
    return all(parallel_ranges(lambda a, b: is_symmetric(by_cell[a:b], dim), len(by_cell)))


class StiffnessAndMass:
    """∫ (a du)·dv + (b u)·v, with d the gradient, curl or divergence. Either coefficient may be None.

    Coefficients that are constant in each cell take the element's fast path, `ElementBatch.matrices`.
    """

    is_signed = False

    def __init__(
        self, groups: Sequence[CellGroup], sobolev: SobolevSpace, stiffness: Term | None, mass: Term | None
    ) -> None:
        self._groups, self._sobolev, self._terms = groups, sobolev, (stiffness, mass)
        self.is_complex = any(term is not None and term.is_complex for term in self._terms)
        by_cell = [NO_TERM if term is None else term.by_cell for term in self._terms]
        self.may_fail = any(table is None for table in by_cell)
        self._tables = [] if self.may_fail else _real_parts([table for table in by_cell if table is not None])
        self._symmetric = all(_all_symmetric(table, groups[0].dim) for part in self._tables for table in part)

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        return (self._by_cell if self._tables else self._by_quadrature)(self._groups[group], cells)

    def _by_cell(self, group: CellGroup, cells: Ints) -> LocalArrays:
        footprint = group.take(cells).matrix_footprint(self._sobolev)
        for run in slices(cells, run_length(footprint)):
            element = group.take(run)
            yield run, [element.matrices(self._sobolev, a, b, self._symmetric) for a, b in self._tables]

    def _by_quadrature(self, group: CellGroup, cells: Ints) -> LocalArrays:
        for run in slices(
            cells, TABLE_BUDGET // ElementBatch.matrix_footprint(group.take(cells), self._sobolev)
        ):
            element = group.take(run)
            where = element.quadrature("matrix")
            points = element.absolute(where.points)
            sampled = {
                term: term.at(run, points if term.by_cell is None else points[:, :1])
                for term in dict.fromkeys(self._terms)
                if term is not None
            }
            values = [NO_TERM if term is None else sampled[term] for term in self._terms]
            yield run, [element.integrate(self._sobolev, where, *part) for part in _real_parts(values)]


class Load:
    """∫ f·v, where `source` gives the (m, q, c) values of f on a batch of cells."""

    is_signed, may_fail = False, True

    def __init__(
        self,
        batches: Callable[[int, Ints], Iterable[CellValues]],
        sobolev: SobolevSpace,
        source: Callable[[CellValues], Scalars],
        is_complex: bool,
    ) -> None:
        self._batches, self._sobolev, self._source, self.is_complex = batches, sobolev, source, is_complex

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        for batch in self._batches(group, cells):
            parts = _real_parts([self._source(batch)])
            yield batch.cells, [batch.element.loads(self._sobolev, batch.where, part) for (part,) in parts]


class Tabulated(Generic[Values]):
    """Any form that a function can compute from the basis on a batch of cells or faces."""

    is_signed = may_fail = True

    def __init__(
        self,
        batches: Callable[[int, Ints], Iterable[Values]],
        local: Callable[[Values], Scalars],
        is_complex: bool,
    ) -> None:
        self._batches, self._local, self.is_complex = batches, local, is_complex

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        for batch in self._batches(group, cells):
            local = self._local(batch)
            yield cells[: len(local)], [part for (part,) in _real_parts([local])]
            cells = cells[len(local) :]


class Stored:
    """Square matrices that were computed before, laid out as `Assembler.local_matrices` returns them."""

    is_signed, may_fail = True, False

    def __init__(self, matrices: Ragged) -> None:
        self.is_complex, self._offsets = np.iscomplexobj(matrices.values), matrices.offsets
        self._parts = real_views(
            np.require(matrices.values, complex if self.is_complex else float, ("C", "W"))
        )

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        entries = int(self._offsets[cells[0] + 1] - self._offsets[cells[0]])
        n = round(entries**0.5)
        for run in slices(cells, _MATRIX_BUDGET // entries):
            parts = np.empty((len(self._parts), len(run), entries))
            for stored, part in zip(self._parts, parts, strict=True):
                fetch_matrices(stored, run, self._offsets, len(self._parts) - 1, part)
            yield run, list(parts.reshape(-1, len(run), n, n))
