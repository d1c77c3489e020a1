"""The symbols on which a user's function is called, in place of numbers and arrays.

Arithmetic keeps each scalar as a sum of factor × (part of u) × (part of v). Whatever would leave that shape
is not linear, and is refused on the line where it happens.
"""

import contextvars
import functools
import numbers
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastpoly._core import InputError
from fastpoly.forms._graph import Factor, Node, as_number, is_zero, operate


class FormError(InputError):
    """A mistake in a form. Tracing adds the line."""


class Part(NamedTuple):
    """One number of a trial or test function at a point."""

    side: int
    component: int  # of `H1(components=n)`, and otherwise 0
    is_derivative: bool
    axis: int


#: The factor of each (part of the test function, part of the trial function). None stands for no part.
Terms = dict[tuple[Part | None, Part | None], Factor]

PLAIN = (None, None)
_ROLES = ("test", "trial")

#: Answers an `if` on a node, while a function is traced.
decide: contextvars.ContextVar[Callable[[Node], bool]] = contextvars.ContextVar("decide")


def terms_of(value: Any) -> Terms:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Scalar):
        return value.terms
    if not isinstance(value, numbers.Number | np.bool_):
        raise FormError(f"a number is needed here, not a {type(value).__name__}.")
    return {PLAIN: as_number(value)}


def from_terms(terms: Terms) -> Any:
    """A symbol, or a number if nothing is unknown."""
    terms = {key: factor for key, factor in terms.items() if not is_zero(factor)} or {PLAIN: 0.0}
    return terms[PLAIN] if PLAIN in terms and not isinstance(terms[PLAIN], Node) else Scalar(terms)


def roles_in(terms: Terms) -> list[str]:
    return [role for role, part in zip(_ROLES, next(iter(terms)), strict=True) if part is not None]


def vanishes(terms: Terms) -> bool:
    return bool(terms.get(PLAIN) == 0)


def _factor_of(value: Any, action: str) -> Factor:
    if roles := roles_in(terms := terms_of(value)):
        raise FormError(
            f"the form is not linear: it {action} the {roles[-1]} function. For a nonlinear term, pass the "
            "last iterate as a keyword."
        )
    return terms[PLAIN]


def _termwise(combine: Callable[[Factor, Factor], Factor], first: Any, second: Any) -> Any:
    left, right = terms_of(first), terms_of(second)
    if roles_in(left) != roles_in(right):
        if not (vanishes(left) or vanishes(right)):
            role = min(set(roles_in(left)) ^ set(roles_in(right)))
            raise FormError(f"the form is not linear: one term has the {role} function, and another has not.")
        left, right = ({} if vanishes(each) else each for each in (left, right))
    return from_terms({key: combine(left.get(key, 0.0), right.get(key, 0.0)) for key in left | right})


def _each_factor(change: Callable[[Factor], Factor], value: Any) -> Any:
    return from_terms({key: change(factor) for key, factor in terms_of(value).items()})


def _multiply(first: Any, second: Any) -> Any:
    left, right = terms_of(first), terms_of(second)
    if twice := set(roles_in(left)) & set(roles_in(right)):
        raise FormError(
            f"the form is not linear: it multiplies the {max(twice)} function by itself. For a nonlinear "
            "term, pass the last iterate as a keyword."
        )
    pairs = ((a, b) for a in left for b in right)
    return from_terms(
        {(a[0] or b[0], a[1] or b[1]): operate(np.multiply, left[a], right[b]) for a, b in pairs}
    )


def _divide(value: Any, divisor: Any) -> Any:
    below = _factor_of(divisor, "divides by")
    return _each_factor(lambda factor: operate(np.divide, factor, below), value)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, numbers.Real) and exponent in (1, 2):
        return base if exponent == 1 else _multiply(base, base)
    return _of_factors(np.power, base, exponent)


def choose(condition: Any, first: Any, second: Any) -> Any:
    """`first` where the condition holds, and elsewhere `second`."""
    return _termwise(functools.partial(operate, np.where, _factor_of(condition, "tests")), first, second)


def _of_factors(function: Callable[..., Any], *values: Any) -> Any:
    name = getattr(function, "__name__", type(function).__name__)
    action = "compares" if name.startswith(("less", "greater")) or "equal" in name else f"applies `{name}` to"
    return from_terms({PLAIN: operate(function, *(_factor_of(value, action) for value in values))})


def _on_factors(function: Callable[..., Any]) -> Callable[[Any], Any]:
    return functools.partial(_each_factor, functools.partial(operate, function))


_LINEAR: dict[Any, Callable[..., Any]] = {
    np.add: functools.partial(_termwise, functools.partial(operate, np.add)),
    np.subtract: lambda a, b: _LINEAR[np.add](a, _multiply(-1.0, b)),
    np.multiply: _multiply,
    np.divide: _divide,
    np.negative: functools.partial(_multiply, -1.0),
    np.positive: functools.partial(_multiply, 1.0),
    np.power: _power,
    np.square: lambda a: _multiply(a, a),
    np.where: choose,
    # The basis functions are real.
    **{function: _on_factors(function) for function in (np.conjugate, np.real, np.imag)},
}
# Truth values are held as 0.0 and 1.0.
_LOGICAL: dict[Any, Any] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


def objects(value: Any) -> Any:
    """A plain array of symbols and numbers."""
    return np.asarray(value, dtype=object)


def wrapped(value: Any) -> Any:
    """Make a `Tensor` of an array of objects, and a scalar of one without axes."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Tensor) if value.ndim else value.item()
    return value


def entrywise(function: Callable[..., Any], *values: Any) -> Any:
    """Call a function of scalars on each entry, with NumPy's broadcasting."""
    if not any(isinstance(value, np.ndarray | list | tuple) for value in values):
        return function(*values)
    arrays = [objects(value) for value in values]
    try:
        together = np.broadcast(*arrays)
    except ValueError:
        raise FormError(f"the shapes {' and '.join(str(a.shape) for a in arrays)} do not match.") from None
    return wrapped(objects([function(*entries) for entries in together]).reshape(together.shape))


def apply(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a NumPy function that works entry by entry."""
    function = _LOGICAL.get(function, function)
    return entrywise(_LINEAR.get(function) or functools.partial(_of_factors, function), *values)


#: NumPy's functions that need a version for symbols. `_operators` fills it.
OVERRIDES: dict[Any, Callable[..., Any]] = {}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return objects(value) if isinstance(value, Symbolic) else value


class Symbolic:
    """What scalars and tensors share.

    Attributes:
        derivative: For `u`, `v` and the attributes of `w`, what gives the derivative of a name.
    """

    derivative: Callable[[str], Any] | None = None

    def _derived(self, name: str) -> Any:
        if self.derivative is None:
            raise FormError(f"only u, v and fields have `{name}`, not expressions of them.")
        return self.derivative(name)

    value = property(lambda self: apply(np.positive, self))
    grad = property(lambda self: self._derived("grad"))
    curl = property(lambda self: self._derived("curl"))
    div = property(lambda self: self._derived("div"))
    real: Any = property(lambda self: apply(np.real, self))
    imag: Any = property(lambda self: apply(np.imag, self))

    def conjugate(self) -> Any:
        return apply(np.conjugate, self)

    conj = conjugate

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method == "__call__" and ufunc.signature is None:
            if np.dtype(options.get("dtype")).kind == "c":
                inputs = tuple(apply(np.add, each, 0j) for each in inputs)
            result = apply(ufunc, *inputs)
            if "where" in options:
                result = apply(np.where, options["where"], result, 0.0 if out is None else out[0])
        elif ufunc is np.matmul:
            result = matrix_product(*inputs)
        else:
            result = wrapped(getattr(ufunc, method)(*map(_plain, inputs), **options))
        if out is None or not isinstance(out[0], np.ndarray):
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in OVERRIDES:
            return OVERRIDES[function](*arguments, **options)
        return wrapped(function(*_plain(arguments), **{key: _plain(x) for key, x in options.items()}))


def matrix_product(first: Any, second: Any) -> Any:
    a, b = objects(first), objects(second)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        hint = "" if a.ndim and b.ndim else " Multiply by a number with `*`."
        raise FormError(f"the shapes {a.shape} and {b.shape} have no product.{hint}")
    return wrapped(a @ b)


class Tensor(Symbolic, np.ndarray):
    """A vector or a matrix of scalars and numbers."""

    __array_priority__ = 1.0  # so that `array.dot(tensor)` is a tensor


class Scalar(Symbolic):
    """A number that depends on the point, or on the trial and test functions."""

    shape, ndim, size = (), 0, 1
    T = property(lambda self: self)

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def __repr__(self) -> str:
        return "<a number at each point>"

    def __bool__(self) -> bool:
        return decide.get()(_factor_of(self, "tests"))

    def __float__(self) -> float:
        _factor_of(self, "applies a function to")
        raise FormError(
            "this needs a plain number, but gets one that differs from point to point. Use NumPy's "
            "functions, such as np.sqrt and np.interp, or compute it in a function of x and pass that as a "
            "keyword."
        )

    def __round__(self, digits: int = 0) -> Any:
        return np.round(self, digits)

    __complex__ = __int__ = __index__ = __float__

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sqrt calls each entry's `sqrt`.
        if isinstance(function := vars(np).get(name), np.ufunc):
            return functools.partial(apply, function, self)
        raise AttributeError(f"a scalar has no `{name}`")


def _define_operators() -> None:
    def method(function: Any, order: Callable[[Any], Any] = tuple) -> Callable[..., Any]:
        return lambda *operands: apply(function, *order(operands))

    binary: dict[str, Any] = {
        "add": np.add,
        "sub": np.subtract,
        "mul": np.multiply,
        "truediv": np.divide,
        "pow": np.power,
    }
    binary |= {"mod": np.mod, "floordiv": np.floor_divide, "and": np.logical_and, "or": np.logical_or}
    binary |= {"xor": np.logical_xor}
    others: dict[str, Any] = {
        "neg": np.negative,
        "pos": np.positive,
        "abs": np.absolute,
        "invert": np.logical_not,
    }
    others |= {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
    others |= {"eq": np.equal, "ne": np.not_equal, "floor": np.floor, "ceil": np.ceil}
    for name, function in (binary | others).items():
        setattr(Scalar, f"__{name}__", method(function))
    for name, function in binary.items():
        setattr(Scalar, f"__r{name}__", method(function, operator.itemgetter(1, 0)))
    for name in ("__matmul__", "__rmatmul__"):
        setattr(Scalar, name, matrix_product)


_define_operators()
numbers.Number.register(Scalar)  # for np.isscalar
