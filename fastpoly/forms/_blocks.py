"""An integrand's terms sorted into blocks, and the products of a block with tabulated functions."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fastpoly._elements import lanes, packs
from fastpoly.forms._batches import Batch
from fastpoly.forms._graph import Factor, Node, is_complex
from fastpoly.forms._symbols import Part, Terms
from fastpoly_kernels._assembly.forms import POINTS_AT_ONCE, fill_products
from fastpoly_kernels._numba.jit import Floats, Scalars


class Operand(NamedTuple):
    """The values or the derivatives of the basis on one side."""

    is_derivative: bool
    side: int = 0


VALUES, DERIVATIVES = Operand(False), Operand(True)

#: The factor of each (axis of the test operand, axis of the trial operand).
Coupling = dict[tuple[int, int], Factor]
#: The couplings of each (test operand, trial operand).
Block = dict[tuple[Operand, Operand], Coupling]

_ABSENT = Part(0, 0, False, 0)


def blocks_of(terms: Terms) -> dict[tuple[int, int], Block]:
    """Sort terms by (test component, trial component). A function that is absent counts as a scalar."""
    blocks: dict[tuple[int, int], Block] = defaultdict(lambda: defaultdict(dict))
    for parts, factor in terms.items():
        v, u = (part or _ABSENT for part in parts)
        operands = Operand(v.is_derivative, v.side), Operand(u.is_derivative, u.side)
        blocks[v.component, u.component][operands][v.axis, u.axis] = factor
    return {key: dict(sorted(block.items())) for key, block in sorted(blocks.items())}


def transposed(block: Block) -> Block:
    return {(u, v): {(b, a): x for (a, b), x in each.items()} for (v, u), each in block.items()}


def entries_of(coupling: Coupling, rows: int, columns: int) -> list[Factor]:
    """Its factors in row-major order, with the zeros."""
    return [coupling.get((a, b), 0.0) for a in range(rows) for b in range(columns)]


def gathered(entries: list[Factor], values: dict[Factor, Scalars], imaginary: bool) -> Floats | None:
    """The (m or 1, q or 1, entries) real or imaginary parts, or None if they are zero by their type."""
    if not entries or (imaginary and not any(map(is_complex, entries))):
        return None
    out = np.empty((*max([(1, 1), *(values[x].shape for x in entries if isinstance(x, Node))]), len(entries)))
    for k, each in enumerate(entries):
        array = values[each] if isinstance(each, Node) else each
        out[:, :, k] = array.imag if imaginary else array.real
    return out


def source_of(coupling: Coupling, width: int, batch: Batch, imaginary: bool) -> Floats | None:
    """Likewise the (m, q, width) factors of a test function, in a linear form."""
    source = gathered(entries_of(coupling, width, 1), batch.values, imaginary)
    shape = (*batch.weights.shape, width)
    return source if source is None or source.shape == shape else np.broadcast_to(source, shape).copy()


def products(weights: Floats, tests: Floats, coefficient: Floats, trials: Floats) -> Floats:
    """The (packs, rows, columns, LANES) integrals of test · (coefficient trial), for (m, q, n, c) tables."""
    (_, _, rows, a), (_, _, columns, b) = tests.shape, trials.shape
    out, depth = lanes(packs(len(weights)), rows, columns), POINTS_AT_ONCE * min(a, b)
    work = lanes(rows, depth), lanes(columns, depth), lanes(a * b + 1), lanes(3)
    fill_products(weights, tests, coefficient, trials, *work, out)
    return out
