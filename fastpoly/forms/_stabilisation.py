"""Linear forms in cells with an empty kernel.

Such a cell's matrices add a term for what its projection misses. A residual needs that term too, or it would
not match its Jacobian, and would not see the modes that the projection misses. So the form's slope in each
field of the test element is taken as a coefficient, and its extra term is applied to that field.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fastpoly._assembly import joined, local_products, own_dofs
from fastpoly._elements import NO_TERM
from fastpoly.forms._batches import CellBatch
from fastpoly.forms._blocks import VALUES, Block, Operand
from fastpoly.forms._graph import Factor, Quantity
from fastpoly.spaces import Space
from fastpoly_kernels._numba.jit import Floats, Scalars

#: A share of the field's size in the cell. It may be large, as a term linear in the field has no error.
_STEP = 1e-2


def _slopes(batch: CellBatch, quantity: Quantity) -> Iterator[dict[Factor, Scalars]]:
    """Yield the factors' central differences in each component of a quantity."""
    program, values = batch.factors.program, batch.sample(quantity)
    sizes = np.abs(values).max(axis=(1, 2))[:, None]
    steps = _STEP * np.where(sizes > 0, sizes, 1.0)

    def moved(change: Scalars) -> dict[Factor, Scalars]:
        return program.run(lambda each: values + change if each == quantity else batch.sample(each))

    for unit in np.eye(values.shape[2]):
        ahead, behind = moved(steps[:, :, None] * unit), moved(-steps[:, :, None] * unit)
        with np.errstate(all="ignore"):  # a step may leave the domain of the user's function
            slopes = {node: (ahead[node] - behind[node]) / (2 * steps) for node in program.results}
        yield {node: np.where(np.isfinite(slope), slope, 0.0) for node, slope in slopes.items()}


def _extra_matrices(batch: CellBatch, test: Space, is_derivative: bool, coefficient: Scalars) -> Scalars:
    """(m, n, n) what the element adds to the integral of its projected functions."""
    if np.iscomplexobj(coefficient):
        real, imaginary = (
            _extra_matrices(batch, test, is_derivative, x) for x in (coefficient.real, coefficient.imag)
        )
        return real + 1j * imaginary
    table: Floats = batch.functions(test, is_derivative)
    terms = [np.ascontiguousarray(coefficient), NO_TERM][:: 1 if is_derivative else -1]
    whole = batch.at.element.integrate(test._sobolev, batch.at.where, *terms)
    return whole - local_products(batch.weights, table, coefficient, table)


def stabilising_vectors(batch: CellBatch, test: Space, blocks: Sequence[Block]) -> Scalars:
    """Return the (components, m, n) extra terms of a linear form, which has a block for each component."""
    factors, sobolev = batch.factors, test._sobolev
    shape = len(blocks), len(batch.weights), batch.at.element.n_dofs(sobolev)
    out = np.zeros(shape, complex if factors.is_complex else float)
    for quantity in sorted(factors.program.quantities):
        keyword = factors.keywords[quantity.name]
        field = keyword.field if keyword.sampler is None else None
        if field is None or field.space._sobolev is not sobolev or not batch.is_own(field.space):
            continue
        if np.iscomplexobj(field.dofs) and not factors.is_complex:  # no matrix has such a term
            continue
        own = own_dofs(test._basis.dofmap(sobolev), batch.cells[0], field.dofs)
        dofs = joined(own, field.dofs).reshape(shape[1], -1, shape[2], 1)
        slopes = list(_slopes(batch, quantity))
        width = len(slopes) // field.space._copies
        for i, j in np.ndindex(len(blocks), field.space._copies):
            coupling = blocks[i].get((Operand(quantity.is_derivative), VALUES), {})
            coefficient = np.zeros((*batch.weights.shape, width * width), out.dtype)
            for a, b in np.ndindex(width, width):
                coefficient[:, :, a * width + b] = slopes[j * width + b].get(coupling.get((a, 0)), 0.0)
            if coefficient.any():
                out[i] += (_extra_matrices(batch, test, quantity.is_derivative, coefficient) @ dofs[:, j])[
                    ..., 0
                ]
    return out
