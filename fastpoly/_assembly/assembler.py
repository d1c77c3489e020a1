"""The assembler: it takes cells' matrices or vectors from an integrator, and adds them up on the threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Ragged
from fastpoly._assembly.block_pattern import BlockPattern
from fastpoly._assembly.pattern import Pattern, matrix_offsets
from fastpoly._assembly.schedule import Schedule, Task
from fastpoly._core import parallel_ranges
from fastpoly._dofs import NO_SIGNS, DofMap
from fastpoly._elements import lanes, packs
from fastpoly_kernels._assembly.forms import scatter_block
from fastpoly_kernels._assembly.scatter import scatter_matrices, scatter_vectors, store_matrices
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, Scalars

#: Runs of cells, each with its local arrays' real parts and then any imaginary parts. Where DOFs have
#: several copies, those follow for each (test copy, trial copy) in turn. None stands for zeros.
LocalArrays = Iterator[tuple[Ints, Sequence[Any]]]


class Integrator(Protocol):
    """The local matrices or vectors of one form.

    Attributes:
        is_complex: Whether there are imaginary parts.
        is_signed: Whether the arrays carry the DOF maps' signs already. If not, the assembler applies them.
        may_fail: Whether it can raise half way, as a user's function can.
    """

    is_complex: bool
    is_signed: bool
    may_fail: bool

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        """Yield these cells of one group run by run, in their order. Several threads call this at once.

        The arrays may be read after the next run has been yielded.
        Vectors are (m, rows). Matrices are (m, rows, columns), or (packs, rows, columns, LANES).
        """


def real_views(values: Scalars) -> list[Floats]:
    """Views that start at the first real part and, if there is one, at the first imaginary part."""
    flat: Any = values.view(np.float64)
    return [flat, flat[1:]] if np.iscomplexobj(values) else [flat]


def packed(local: Floats) -> Floats:
    """View matrices as (packs, rows, columns, cells in a pack), whichever way they come."""
    return local.reshape(*local.shape[:3], -1)


class Assembler:
    """Sums over the cells of a mesh, or over some faces, in an order that no number of threads changes."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._patterns: dict[tuple[DofMap, DofMap, tuple[int, int]], Pattern] = {}

    def pattern(
        self, test: DofMap, trial: DofMap, *, keep: bool = True, copies: tuple[int, int] = (1, 1)
    ) -> Pattern:
        """The pattern, with its cells in the schedule's order."""
        if (key := (test, trial, copies)) in self._patterns:
            return self._patterns[key]
        if copies == (1, 1):
            order = self.schedule.order
            rows = test if order is None else test.take(order)
            pattern = Pattern(rows, rows if trial is test else trial if order is None else trial.take(order))
        else:
            pattern = BlockPattern(self.pattern(test, trial, keep=keep), *copies)
        return self._patterns.setdefault(key, pattern) if keep else pattern

    def _run(self, integrator: Integrator, add: Callable[..., None], chosen: Flags | None = None) -> None:
        """Call `add` with each run's cells, their places in the schedule, and their local arrays."""

        def compute(task: Task) -> Iterator[tuple[Ints, Ints, Sequence[Any]]]:
            kept = slice(None) if chosen is None else chosen[task.cells]
            cells, waiting = task.cells[kept], task.places[kept]
            for run, parts in integrator.local_arrays(task.group, cells) if len(cells) else ():
                yield run, waiting[: len(run)], parts
                waiting = waiting[len(run) :]

        self.schedule.run(compute, lambda computed: add(*computed))

    def matrix(
        self,
        integrator: Integrator,
        test: DofMap,
        trial: DofMap,
        *,
        out: Any = None,
        keep_pattern: bool = True,
        copies: tuple[int, int] = (1, 1),
        chosen: Flags | None = None,
    ) -> csr_array:
        """Return the matrix with a row for each test function, or refill the user's matrix `out`.

        `copies` counts those of each test and each trial DOF. Only the `chosen` cells add to the entries.
        """
        pattern = self.pattern(test, trial, keep=keep_pattern, copies=copies)
        add = partial(self._add, integrator, pattern, copies, chosen)
        if out is None:
            matrix = pattern.zeros(integrator.is_complex)
            add(matrix.data)
            return matrix
        pattern.check_reusable(out, integrator.is_complex)
        # A failure half way must not cost the caller their matrix.
        data = np.empty_like(out.data) if integrator.may_fail else out.data
        parallel_ranges(lambda a, b: data[a:b].fill(0), len(data), grain=2**20)
        add(data)
        if integrator.may_fail:
            parallel_ranges(lambda a, b: np.copyto(out.data[a:b], data[a:b]), len(data), grain=2**20)
        return out

    def _add(
        self,
        integrator: Integrator,
        pattern: Pattern,
        copies: tuple[int, int],
        chosen: Flags | None,
        data: Scalars,
    ) -> None:
        views = real_views(data)
        rows, columns = (
            (NO_SIGNS, NO_SIGNS) if integrator.is_signed else (pattern.test.signs, pattern.trial.signs)
        )
        where, (height, width) = (pattern.cells, rows, columns, pattern.slots), copies
        # Where the rows of each copy start. Single copies have a quicker kernel, which needs none of this.
        offsets = range(height) if copies != (1, 1) else ()
        starts = [len(views) * pattern.indptr[i:-1:height].astype(np.int64) for i in offsets]
        targets = [
            (i, view[j * len(views) :])
            for i, j in np.ndindex(copies)
            for view in views[: 1 + integrator.is_complex]
        ]

        def add(run: Ints, places: Ints, parts: Sequence[Any]) -> None:
            for local, (i, target) in zip(parts, targets, strict=False):
                if local is not None and starts:
                    scatter_block(packed(local), places, *where, starts[i], width * len(views), target)
                elif local is not None:
                    # In cache lines of its own, as another thread's small array may lie next to it.
                    signs = lanes(packs(local.shape[2]) + 2)[1:].reshape(-1)
                    signs.fill(1.0)
                    scatter_matrices(
                        packed(local), places, *where, pattern.indptr, len(views) - 1, signs, target
                    )

        self._run(integrator, add, chosen)

    def vector(
        self, integrator: Integrator, test: DofMap, *, copies: int = 1, chosen: Flags | None = None
    ) -> Scalars:
        """Return the vector with an entry for each test function. The options are those of `matrix`."""
        out = np.zeros((copies, test.size), complex if integrator.is_complex else float)
        targets = [view for row in out for view in real_views(row)]
        where = test.offsets, test.dofs, NO_SIGNS if integrator.is_signed else test.signs

        def add(run: Ints, places: Ints, parts: Sequence[Any]) -> None:
            for local, target in zip(parts, targets, strict=False):
                if local is not None:
                    scatter_vectors(local, run, *where, int(integrator.is_complex), target)

        self._run(integrator, add, chosen)
        return out.T.ravel()

    def local_matrices(self, integrator: Integrator, dofmap: DofMap) -> Ragged:
        """Return the cells' square matrices with their signs, row-major and not added up."""
        offsets = matrix_offsets(dofmap, dofmap)
        values = np.zeros(offsets[-1], complex if integrator.is_complex else float)
        targets = real_views(values)
        where = dofmap.offsets, NO_SIGNS if integrator.is_signed else dofmap.signs, offsets, len(targets) - 1

        def add(run: Ints, places: Ints, parts: Sequence[Any]) -> None:
            for local, target in zip(parts, targets, strict=False):
                store_matrices(packed(local), run, *where, target)

        self._run(integrator, add)
        return Ragged(offsets, values)
