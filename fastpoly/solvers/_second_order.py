"""The cycle for second order: smooth, and correct in the first-order unknowns, which lead."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array, Ragged, filter_rows, row_numbers, take_rows, unchecked_rows
from fastpoly._linalg import (
    ANISOTROPIC,
    Level,
    Operator,
    Preconditioner,
    Subspace,
    adjoint_of,
    as_csr,
    make_level,
    multigrid,
    strongest_lines,
)
from fastpoly.mesh import Mesh
from fastpoly.solvers._anisotropy import policy_for_cells, policy_for_rows
from fastpoly.solvers._constraints import Constraints
from fastpoly.solvers._context import SpaceContext

Build = Callable[[SpaceContext, Operator, Constraints], Preconditioner]


def line_blocks(mesh: Mesh, cell_dofs: Ragged, rows: Array) -> Ragged:
    """Return as blocks the unknowns of each line of cells across their broadest faces.

    `rows` holds the row of each unknown, or -1.
    """
    inner, n = np.flatnonzero(mesh.face_cells[:, 1] >= 0), mesh.n_cells
    pairs = mesh.face_cells[inner]
    links = csr_array(
        (mesh.face_areas[inner] ** 2 / mesh.cell_volumes[pairs].sum(axis=1), tuple(pairs.T)), (n, n)
    )
    links = links + links.T
    scales = diags_array(1 / np.sqrt(links.sum(axis=1).clip(min=np.finfo(float).tiny)))
    lines = strongest_lines(as_csr(scales @ links @ scales), 0.0)
    members = take_rows(cell_dofs, lines.values)
    blocks = unchecked_rows(members.offsets[lines.offsets], rows[members.values])
    # An unknown is listed with the last of its cells, which keeps the band narrow.
    keys = row_numbers(blocks).astype(np.int64) * (len(rows) + 1) + blocks.values + 1
    is_last = np.zeros(len(keys), bool)
    is_last[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]] = True
    return filter_rows(blocks, is_last & (blocks.values >= 0))


def cycle_on_rows(
    operator: Operator, rows: Array, build: Callable[[Operator], Preconditioner], blocks: Ragged | None = None
) -> Level:
    """Return the level that corrects in these rows, with the preconditioner that `build` makes for them."""
    if not len(rows):
        return make_level(operator, [])
    index = operator.matrix.indices.dtype
    arrays = np.ones(len(rows)), rows.astype(index), np.arange(len(rows) + 1, dtype=index)
    restriction = csr_array(arrays, shape=(len(rows), operator.matrix.shape[0]))
    block = operator.on_rows(rows)
    return make_level(
        operator,
        [[Subspace("first order", restriction, adjoint_of(restriction), build(block))]],
        blocks=blocks,
    )


def scalar_cycle(operator: Operator, is_first_order: Array, **settings: Any) -> Preconditioner:
    """Return multigrid for a Laplacian, whose rows that are not flagged belong to the bubbles of edges."""

    def build(block: Operator) -> Preconditioner:
        return multigrid(block, replace(policy_for_rows(block), **settings))

    return (
        build(operator)
        if is_first_order.all()
        else cycle_on_rows(operator, np.flatnonzero(is_first_order), build)
    )


def at_any_order(
    build: Build, context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    """Return the preconditioner of a space, given how to build that of first order."""
    space = context.space
    if space is None or space.order == 1:
        return build(context, operator, constraints)
    first = context.on(space._at_first_order())
    n = first.space.n_dofs
    rows, leading = (
        np.flatnonzero(constraints.free < n),
        first.constraints(constraints.given[constraints.given < n]),
    )
    if len(constraints.padding):
        leading.pad()
    if constraints.order is not None:
        leading.reorder(constraints.order[rows])
    blocks = None
    if policy_for_cells(space.mesh) is ANISOTROPIC:
        blocks = line_blocks(space.mesh, space._dofmap.cell_dofs, constraints.rows())
    return cycle_on_rows(operator, rows, lambda block: build(first, block, leading), blocks)
