"""Smoothed aggregation (Vaněk, Mandel and Brezina, 1996), for systems such as elasticity's.

Classical multigrid interpolates only constants exactly. Here each coarse space holds given motions of low
energy, cut off to small groups of neighbouring nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array, Ragged, distinct, take_rows, unchecked_rows
from fastpoly._linalg.amg.block_smoother import lines_of
from fastpoly._linalg.amg.hierarchy import Subspace, make_level, multigrid
from fastpoly._linalg.amg.operator import Operator
from fastpoly._linalg.policy import MULTIGRID, MultigridPolicy
from fastpoly._linalg.preconditioner import Apply, LevelSummary, Preconditioner
from fastpoly._linalg.sparse import adjoint_of, as_csr, bytes_of, multiply, norm, triple_products, with_values

#: A motion adds nothing to an aggregate if its square is below this, once the others are taken out.
_DEPENDENT = 1e-10
_POWER_STEPS = 12


@dataclass
class _Twice(Preconditioner):
    """Two cycles in a row. On every coarse level that makes a W-cycle, which does not slow with depth."""

    matrix: csr_array
    cycle: Preconditioner

    def __post_init__(self) -> None:
        self.cancellation_ratio = self.cycle.cancellation_ratio

    def bind(self, dtype: np.dtype[Any]) -> Apply:
        cycle, (residual, step) = self.cycle.bind(dtype), np.empty((2, self.matrix.shape[0]), dtype)

        def apply(b: Array, x: Array) -> None:
            cycle(b, x)
            cycle(np.subtract(b, multiply(self.matrix, x, residual), out=residual), step)
            x += step

        return apply

    def levels(self, name: str, depth: int = 0) -> list[LevelSummary]:
        first, *rest = self.cycle.levels(name, depth)
        return [first._replace(nbytes=first.nbytes + bytes_of(self.matrix)), *rest]


def _membership(labels: Array, count: int) -> csr_array:
    """(items, count) with a 1 at each item's label, unless that is negative."""
    kept = labels >= 0
    return as_csr(
        csr_array((np.ones(kept.sum()), labels[kept], np.append(0, kept.cumsum())), (len(labels), count))
    )


def _summed(matrix: csr_array, labels: Array, count: int) -> csr_array:
    members = _membership(labels, count)
    return triple_products([adjoint_of(members)], matrix, [members])[0]


def nodal_graph(operator: Operator, nodes: Array, components: Array) -> csr_array:
    """The traces of the blocks between nodes. In isotropic elasticity they are a Laplacian."""
    real, count = with_values(operator.matrix, operator.real_part(operator.matrix.data)), int(nodes.max()) + 1
    parts = [_summed(real, np.where(components == k, nodes, -1), count) for k in np.unique(components)]
    # Unlike a sum of matrices, this keeps the zeros, which tell what nodes share a cell.
    data, rows, columns = map(
        np.concatenate, zip(*((x.data, *x.coords) for x in map(csr_array.tocoo, parts)), strict=True)
    )
    return as_csr(csr_array((data, (rows, columns)), (count, count)))


def _aggregates(graph: csr_array, policy: MultigridPolicy) -> Array:
    """Each node's aggregate, or -1 if it has no strong coupling."""
    from pyamg.amg_core import standard_aggregation

    n, entries = graph.shape[0], graph.tocoo()
    pulls, largest = -entries.data * (entries.row != entries.col), np.zeros(n)
    np.maximum.at(largest, entries.row, pulls)
    # Strong for both nodes, so that no aggregate ties a soft material to a stiff one.
    is_strong = pulls > policy.aggregation_strength * np.sqrt(largest[entries.row] * largest[entries.col])
    strong = csr_array((np.ones(is_strong.sum()), (entries.row[is_strong], entries.col[is_strong])), (n, n))
    # Neighbours two strong links apart count too, or a grid's tetrahedra would give aggregates of 8 nodes.
    strong = csr_array(strong + (strong @ strong).multiply(with_values(graph, np.ones(graph.nnz))))
    labels = np.empty(n, np.intc)
    standard_aggregation(
        n, strong.indptr.astype(np.intc), strong.indices.astype(np.intc), labels, labels.copy()
    )
    return labels


def _tentative(labels: Array, motions: Array) -> tuple[csr_array, Array, Array]:
    """Orthonormalise the motions on each aggregate of rows.

    Returns:
        Those as columns, each column's aggregate, and the motions in terms of the columns.
    """
    count, k = int(labels.max()) + 1, motions.shape[1]
    sums, own = adjoint_of(_membership(labels, count)), motions * (labels >= 0)[:, None]
    sizes, factors = sums @ np.abs(own) ** 2, np.zeros((count, k, k), motions.dtype)
    for j in range(k):  # Gram and Schmidt's method, twice over, on all aggregates at once
        for _ in range(2):
            overlaps = sums @ (own[:, :j].conj() * own[:, j, None])
            own[:, j] -= np.einsum("ik,ik->i", own[:, :j], overlaps[labels])
            factors[:, :j, j] += overlaps
        squares = sums @ np.abs(own[:, j]) ** 2
        factors[:, j, j] = lengths = np.sqrt(squares) * (squares > _DEPENDENT**2 * sizes[:, j])
        own[:, j] /= np.where(lengths > 0, lengths, np.inf)[labels]
    kept = np.einsum("ajj->aj", factors) != 0
    columns = (kept.cumsum() - 1).reshape(kept.shape)[labels]
    taken = kept[labels] & (own != 0)
    arrays = own[taken], columns[taken], np.append(0, taken.sum(axis=1).cumsum())
    return as_csr(csr_array(arrays, (len(labels), int(kept.sum())))), np.nonzero(kept)[0], factors[kept]


def _smoothed(operator: Operator, tentative: csr_array) -> csr_array:
    """One damped Jacobi step on each column, which lowers its energy and keeps the motions in their span."""
    matrix, diagonal = operator.matrix, operator.diagonal
    if operator.rotation is not None:
        matrix = with_values(matrix, operator.real_part(matrix.data))
    dtype = np.result_type(matrix.dtype, tentative.dtype)
    roots = np.divide(1.0, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    x, radius = np.random.default_rng(0).standard_normal(len(roots)).astype(matrix.dtype), 1.0
    for _ in range(_POWER_STEPS):
        x = roots * multiply(matrix, roots * x / radius)
        radius = max(norm(x), 1.0)
    steps = as_csr(diags_array((-4 / 3 / radius * roots**2).astype(dtype)))
    tentative = as_csr(tentative.astype(dtype))
    return as_csr(
        tentative + triple_products([steps], as_csr(matrix.astype(dtype, copy=False)), [tentative])[0]
    )


def _line_blocks(graph: csr_array, nodes: Array, policy: MultigridPolicy) -> Ragged | None:
    """The rows of each line of strongly coupled nodes, as across thin layers or along tiny edges."""
    diagonal = graph.diagonal().clip(min=0)
    if (lines := lines_of(Operator(graph, diagonal, diagonal, 1.0), policy.nodal_line_strength)) is None:
        return None
    by_node = adjoint_of(_membership(nodes, graph.shape[0]))
    rows = take_rows(unchecked_rows(by_node.indptr, by_node.indices), lines.values)
    return unchecked_rows(distinct(rows.offsets[lines.offsets]), rows.values)


def aggregation_multigrid(
    operator: Operator, graph: csr_array, nodes: Array, motions: Array, policy: MultigridPolicy = MULTIGRID
) -> Preconditioner:
    """Return a W-cycle.

    Args:
        graph: A Laplace-like matrix between the nodes, which decides the aggregates.
        nodes: The node of each row.
        motions: (rows, k) vectors of little or no energy.
    """
    if operator.matrix.shape[0] <= policy.max_coarse:
        return multigrid(operator, policy)
    labels = _aggregates(graph, policy)
    by_row = np.where(operator.diagonal > 0, labels[nodes], -1)
    if by_row.max() < 0:
        return make_level(operator, [], policy)
    tentative, coarse_nodes, coarse_motions = _tentative(by_row, motions)
    prolongation = _smoothed(operator, tentative)
    restriction = adjoint_of(prolongation)
    coarse = operator.galerkin([restriction], [prolongation], power=1)[0]
    coarse_graph = _summed(graph, labels, int(labels.max()) + 1)
    cycle = aggregation_multigrid(coarse, coarse_graph, coarse_nodes, coarse_motions, policy)
    if policy.max_coarse < coarse.matrix.shape[0] and 2 * coarse.matrix.nnz < operator.matrix.nnz:
        cycle = _Twice(coarse.matrix, cycle)
    subspace = Subspace("coarse", restriction, prolongation, cycle)
    return make_level(operator, [[subspace]], blocks=_line_blocks(graph, nodes, policy))
