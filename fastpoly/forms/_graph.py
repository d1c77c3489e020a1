"""The coefficients of a form, as a graph of NumPy operations that is evaluated on batches of points."""

import contextvars
import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fastpoly_kernels._numba.jit import Scalars


class Quantity(NamedTuple):
    """The value or the derivative of an attribute of `w`, on one side of a face. In a cell the side is 0."""

    name: str
    is_derivative: bool = False
    side: int = 0


class Input(NamedTuple):
    """One component of a quantity."""

    quantity: Quantity
    component: int


class Node:
    """An input, or an operation on nodes and numbers. Equal expressions are one node, and so computed once.

    Attributes:
        serial: Greater than that of every operand.
        varies: Whether it may vary within a cell.
    """

    def __init__(self, operation: Any, operands: tuple[Any, ...], is_complex: bool, varies: bool) -> None:
        self.operation, self.operands, self.is_complex, self.varies = operation, operands, is_complex, varies
        self.serial = next(_serials)


#: A node or a number.
Factor = Any

_serials = itertools.count()
#: The nodes of the form that is being traced.
known_nodes: contextvars.ContextVar[dict[Hashable, Node]] = contextvars.ContextVar("known_nodes")


def is_complex(factor: Factor) -> bool:
    return factor.is_complex if isinstance(factor, Node) else isinstance(factor, complex)


def is_zero(factor: Factor) -> bool:
    """A complex zero does not count, so that a result's type does not depend on a value."""
    return isinstance(factor, float) and factor == 0


def as_number(value: Any) -> float | complex:
    return complex(value) if np.iscomplexobj(value) else float(value)


def input_node(source: Input, is_complex: bool, varies: bool) -> Node:
    return known_nodes.get().setdefault((source, is_complex, varies), Node(source, (), is_complex, varies))


def _simplified(operation: Any, operands: tuple[Factor, ...]) -> Factor | None:
    first, last = operands[0], operands[-1]
    if operation is np.multiply and isinstance(first, float) and first in (0, 1):
        return last if first else 0.0
    if operation is np.add and is_zero(first):
        return last
    if operation is np.divide and is_zero(first):
        return 0.0
    if operation in (np.conjugate, np.real, np.imag) and not is_complex(first):
        return 0.0 if operation is np.imag else first
    if operation is np.where and not isinstance(first, Node):
        return operands[1] if first else last
    if operation is np.where and operands[1] == last:
        return last
    return None


def operate(operation: Callable[..., Any], *operands: Factor) -> Factor:
    """Apply a function that works on arrays entry by entry."""
    if operation in (np.add, np.multiply):
        operands = tuple(sorted(operands, key=lambda each: getattr(each, "serial", -1)))
    nodes = [each for each in operands if isinstance(each, Node)]
    if nodes and (simpler := _simplified(operation, operands)) is not None:
        return simpler
    key = operation, operands, tuple(map(type, operands))
    if nodes and (known := known_nodes.get().get(key)) is not None:
        return known
    # A trial on ones gives the type, and raises any error while the user's line is still known.
    trials = [np.ones(1, complex if x.is_complex else float) if isinstance(x, Node) else x for x in operands]
    with np.errstate(all="ignore"):
        result = operation(*trials)
    if not nodes:
        return as_number(result)
    varies = any(node.varies for node in nodes)
    return known_nodes.get().setdefault(key, Node(operation, operands, np.iscomplexobj(result), varies))


def in_order(factors: Iterable[Factor]) -> list[Node]:
    """The nodes that some factors need, each after its operands."""
    found: set[Node] = set()
    waiting = list(factors)
    while waiting:
        if isinstance(node := waiting.pop(), Node) and node not in found:
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.serial)


def substituted(factor: Factor, replace: Callable[[Node], Factor]) -> Factor:
    """The same expression of other inputs."""
    new: dict[Factor, Factor] = {}
    for node in in_order([factor]):
        operands = [new.get(each, each) for each in node.operands]
        new[node] = operate(node.operation, *operands) if operands else replace(node)
    return new.get(factor, factor)


class Program:
    """Evaluates some factors together, and drops each intermediate array after its last use.

    Attributes:
        quantities: What it reads.
    """

    def __init__(self, factors: Iterable[Factor]) -> None:
        self.results = dict.fromkeys(each for each in factors if isinstance(each, Node))
        self._steps = in_order(self.results)
        self.quantities = {node.operation.quantity for node in self._steps if not node.operands}
        self.varies = any(node.varies for node in self.results)
        self._last_uses = {operand: node for node in self._steps for operand in node.operands}

    def run(self, sample: Callable[[Quantity], Scalars]) -> dict[Factor, Scalars]:
        """Return each result as (m, q or 1), given the (m, q or 1, components) values of a quantity."""
        values: dict[Factor, Scalars] = {}
        # A branch that is not taken may divide by zero. The caller checks the results.
        with np.errstate(all="ignore"):
            for node in self._steps:
                if not node.operands:
                    values[node] = sample(node.operation.quantity)[:, :, node.operation.component]
                    continue
                result = node.operation(*(values.get(each, each) for each in node.operands))
                values[node] = np.asarray(result, complex if node.is_complex else float)
                for each in node.operands:
                    if self._last_uses[each] is node and each not in self.results:
                        values.pop(each, None)
        return values
