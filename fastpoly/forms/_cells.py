"""The integrators of forms over cells."""

from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from fastpoly._assembly import CellValues, LocalArrays, local_loads, run_length, slices
from fastpoly._elements import NO_TERM, Affine, ElementBatch, RuleName, is_symmetric
from fastpoly.forms._arguments import width_of
from fastpoly.forms._batches import CellBatch, Factors, richest, share_basis
from fastpoly.forms._blocks import (
    DERIVATIVES,
    VALUES,
    Block,
    Coupling,
    Operand,
    blocks_of,
    entries_of,
    gathered,
    products,
    source_of,
    transposed,
)
from fastpoly.forms._graph import Factor, Node
from fastpoly.forms._stabilisation import stabilising_vectors
from fastpoly.spaces import Space
from fastpoly_kernels._numba.jit import Floats, Ints
from fastpoly_kernels._numba.lanes import LANES

_OWN_TERMS = (DERIVATIVES, DERIVATIVES), (VALUES, VALUES)


def cell_batches(
    factors: Factors, lead: Space, group: int, cells: Ints, rule: RuleName, footprint: int | None = None
) -> Iterator[CellBatch]:
    """Yield cells of one group in batches. `footprint` counts a cell's doubles; by default, for tables."""
    basis = lead._basis
    element = basis.groups[group].take(cells)
    rule = element.rule_for(rule, basis.dim)
    footprint = footprint or element.point_count(rule) * element.n_dofs(lead._sobolev) * basis.dim
    for run in slices(cells, run_length(footprint)):
        yield CellBatch(factors, lead, CellValues(basis.dofmap, element.group, run, rule))


def _rule_in(element: ElementBatch, rule: RuleName) -> RuleName:
    """A plain rule would leave out the stabilisation of a cell with an empty kernel."""
    return "matrix" if element.is_stabilised and isinstance(rule, int) else rule


def _compact(coupling: Coupling, width: int) -> list[Factor]:
    """A square coupling as elements take coefficients: nothing, a scalar, a diagonal or a tensor."""
    if any(a != b for a, b in coupling):
        return entries_of(coupling, width, width)
    diagonal = [coupling.get((a, a), 0.0) for a in range(width)] if coupling else []
    return diagonal[:1] if len(set(diagonal)) == 1 else diagonal


def _summed(first: Floats | None, second: Floats) -> Floats:
    """Add matrices in lanes to others, which may be in lanes or (m, n, n)."""
    if first is None:
        return second
    if first.ndim == 3:
        second = np.moveaxis(second, 3, 1).reshape(len(second) * LANES, *first.shape[1:])[: len(first)]
    first += second
    return first


class CellMatrices:
    """A bilinear form.

    Within one space, the terms in two values or two derivatives are a mass and a stiffness matrix with a
    tensor coefficient, and the element computes those in its own way. The others come from reference tensors
    on affine cells, and elsewhere from tabulated functions.
    """

    is_signed = False

    def __init__(self, factors: Factors, test: Space, trial: Space, rule: RuleName) -> None:
        self._factors, self._test, self._trial, self._rule = factors, test, trial, rule
        self.is_complex, self.may_fail = factors.is_complex, bool(factors.program.results)
        self.lead, self._blocks = richest([test, trial]), blocks_of(factors.integrand.terms)
        self._is_one_space = test._sobolev is trial._sobolev and share_basis(test, trial)
        self._by_cell: dict[tuple[int, int], Floats] = {}
        # Equal and transposed blocks are computed once, as in a vector Laplacian or in elasticity.
        self._sources: dict[tuple[int, int], tuple[tuple[int, int], bool]] = {}
        for key, block in self._blocks.items():
            twins = [(other, False) for other, each in self._blocks.items() if each == block]
            if self._is_one_space and self._blocks.get(key[::-1]) == transposed(block):
                twins.append((key[::-1], True))
            self._sources[key] = min(twins)

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        footprint, sobolev = None, self.lead._sobolev
        element = self.lead._basis.groups[group].take(cells)
        rule = _rule_in(element, self._rule)
        own = _OWN_TERMS if self._is_one_space and rule == "matrix" else ()
        is_own = all(pair in own for block in self._blocks.values() for pair in block)
        if is_own and not self._factors.program.varies:
            # Each block is a call of the element, so runs shrink by less than the blocks multiply.
            footprint = (
                element.matrix_footprint(sobolev) + len(self._blocks) // 4 * element.n_dofs(sobolev) ** 2
            )
        parts = (False, True) if self.is_complex else (False,)
        keys = [(i, j) for i in range(self._test._copies) for j in range(self._trial._copies)]
        for batch in cell_batches(self._factors, self.lead, group, cells, rule, footprint):
            local: dict[Any, Any] = {}
            for key, (source, is_transposed) in self._sources.items():
                for part in parts:
                    found = (
                        self._block(batch, self._blocks[key], part, own)
                        if source == key
                        else local[source, part]
                    )
                    is_turned = is_transposed and found is not None
                    local[key, part] = np.ascontiguousarray(found.swapaxes(1, 2)) if is_turned else found
            yield batch.cells[0], [local.get((key, part)) for key in keys for part in parts]

    def _block(self, batch: CellBatch, block: Block, imaginary: bool, own: Container[Any]) -> Any:
        out = self._by_element(batch, block, imaginary) if own else None
        for (v, u), coupling in block.items():
            if (v, u) not in own and (local := self._products(batch, v, u, coupling, imaginary)) is not None:
                out = _summed(out, local)
        return out

    def _products(
        self, batch: CellBatch, v: Operand, u: Operand, coupling: Coupling, imaginary: bool
    ) -> Floats | None:
        element, test, trial = batch.at.element, self._test, self._trial
        kinds = (test._sobolev, v.is_derivative), (trial._sobolev, u.is_derivative)
        widths = [width_of(*kind, element.dim) for kind in kinds]
        if (coefficient := gathered(entries_of(coupling, *widths), batch.values, imaginary)) is None:
            return None
        if isinstance(element, Affine) and share_basis(test, trial):
            return element.products(
                kinds[0], coefficient.reshape(*coefficient.shape[:2], *widths), kinds[1], self._rule
            )
        return products(batch.weights, batch.functions(test, *v), coefficient, batch.functions(trial, *u))

    def _by_element(self, batch: CellBatch, block: Block, imaginary: bool) -> Floats | None:
        element, sobolev = batch.at.element, self.lead._sobolev
        entries = [
            _compact(block.get(pair, {}), width_of(sobolev, pair[0].is_derivative, element.dim))
            for pair in _OWN_TERMS
        ]
        terms = [gathered(each, batch.values, imaginary) for each in entries]
        if all(term is None for term in terms):
            return None
        if any(isinstance(factor, Node) and factor.varies for each in entries for factor in each):
            return element.integrate(sobolev, batch.at.where, *(NO_TERM if x is None else x for x in terms))
        symmetric = all(term is None or is_symmetric(term, element.dim) for term in terms)
        stiffness, mass = (self._spread(k, element.cells, term) for k, term in enumerate(terms))
        return element.matrices(sobolev, stiffness, mass, symmetric)

    def _spread(self, which: int, cells: Ints, term: Floats | None) -> Floats:
        """A batch's coefficient as one for the whole mesh. Threads share the array, but not its rows."""
        if term is None or len(term) == 1:
            return NO_TERM if term is None else term[:, 0]
        if (key := (which, term.shape[2])) not in self._by_cell:
            self._by_cell.setdefault(key, np.empty((self.lead.mesh.n_cells, term.shape[2])))
        self._by_cell[key][cells] = term[:, 0]
        return self._by_cell[key]


class CellVectors:
    """A linear form."""

    is_signed, may_fail = False, True

    def __init__(self, factors: Factors, test: Space, rule: RuleName) -> None:
        self._factors, self._test, self._rule = factors, test, rule
        self.is_complex, self._blocks = factors.is_complex, blocks_of(factors.integrand.terms)

    def local_arrays(self, group: int, cells: Ints) -> LocalArrays:
        parts = (False, True) if self.is_complex else (False,)
        blocks = [self._blocks.get((k, 0), {}) for k in range(self._test._copies)]
        element = self._test._basis.groups[group].take(cells)
        for batch in cell_batches(self._factors, self._test, group, cells, _rule_in(element, self._rule)):
            local = [self._block(batch, block, part) for block in blocks for part in parts]
            if element.is_stabilised and self._factors.fields:
                extras = stabilising_vectors(batch, self._test, blocks)
                added = [each.imag if part else each.real for each in extras for part in parts]
                local = [None if x is None else x + extra for x, extra in zip(local, added, strict=True)]
            yield batch.cells[0], local

    def _block(self, batch: CellBatch, block: Block, imaginary: bool) -> Any:
        element, sobolev, out = batch.at.element, self._test._sobolev, None
        for (v, _), coupling in block.items():
            source = source_of(coupling, width_of(sobolev, v.is_derivative, element.dim), batch, imaginary)
            if source is None:
                continue
            if v.is_derivative:
                local = local_loads(batch.weights, source, batch.functions(self._test, True))
            else:
                local = element.loads(sobolev, batch.at.where, source)
            out = local if out is None else out + local
        return out
