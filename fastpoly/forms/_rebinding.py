"""Copies of users' functions in which what takes only plain numbers is replaced by what takes symbols.

`math.sqrt(x)`, `float(x)` and `a[0] = x` on an array of zeros all ask x for a number, and no method of x can
answer that. `np.array([x, y])` is a plain array of objects, which NumPy takes for real whatever it holds. So
the names themselves are bound to something else, in the function and in its helpers.
"""

import cmath
import contextlib
import functools
import math
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastpoly.forms._symbols import OVERRIDES, Symbolic, apply, objects, wrapped

_NUMPY_NAMES = {"pow": "power", "phase": "angle", "atan2": "arctan2"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
#: The functions of `math` whose namesakes in NumPy mean something else, or take other arguments.
_UNLIKE_NUMPY: dict[str, Callable[..., Any]] = {
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "hypot": lambda *sides: functools.reduce(np.hypot, sides, 0.0),
    "dist": lambda p, q: functools.reduce(np.hypot, np.subtract(p, q), 0.0),
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "fsum": sum,
    "prod": math.prod,
    "isclose": lambda a, b, *, rel_tol=1e-9, abs_tol=0.0: (
        abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    ),
}
_ARRAY_MAKERS: list[Any] = [np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.array, np.asarray]
_ARRAY_MAKERS += [np.zeros_like, np.ones_like, np.empty_like]
_ZEROED: dict[Any, Any] = {np.empty: np.zeros, np.empty_like: np.zeros_like}
_LIBRARIES = ("numpy", "scipy", "fastpoly")


def _has_symbols(value: Any) -> bool:
    return any(map(_has_symbols, value)) if isinstance(value, list | tuple) else isinstance(value, Symbolic)


def _for_symbols(plain: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any, **options: Any) -> Any:
        return (symbolic if _has_symbols(values) else plain)(*values, **options)

    if isinstance(plain, type):  # so that `dtype=float` still works
        vars(call)["dtype"] = np.dtype(plain)
    return call


def _on_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(x: Any, *others: Any, **options: Any) -> Any:
        return apply(lambda values: function(values, *others, **options), x)

    return call


def _of_math(function: Any) -> Callable[..., Any]:
    name, is_complex = function.__name__, function.__module__ == "cmath"
    twin = getattr(np, _NUMPY_NAMES.get(name, name), None)
    if not isinstance(twin, np.ufunc):
        twin = np.vectorize(function, otypes=[complex if is_complex and name != "phase" else float])
    symbolic = _UNLIKE_NUMPY.get(name) or functools.partial(apply, twin)

    def call(*values: Any, **options: Any) -> Any:
        return symbolic(*(x + 0j if is_complex else x for x in values), **options)

    return _for_symbols(function, call)


def _making_tensors(maker: Callable[..., Any]) -> Callable[..., Any]:
    def make(*arguments: Any, dtype: Any = None, **options: Any) -> Any:
        if dtype is not None and np.dtype(dtype).kind in "biu":
            return maker(*arguments, dtype=dtype, **options)
        made = _ZEROED.get(maker, maker)(*arguments, **options)
        if dtype is not None and np.dtype(dtype).kind == "c":
            made = made + 0j
        return made if dtype is None and np.asarray(made).dtype.kind in "biu" else wrapped(objects(made))

    return make


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return rebound(getattr(self._module, name))


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names_in(inner)


def _call_copy(function: types.FunctionType, *arguments: Any, **options: Any) -> Any:
    names = {"float": _for_symbols(float, lambda x: x)}
    names["complex"] = _for_symbols(complex, lambda real, imag=0: real + 1j * imag)
    names |= function.__globals__
    names |= {name: rebound(names[name]) for name in _names_in(function.__code__) if name in names}
    cells = []
    for cell in function.__closure__ or ():
        cells.append(types.CellType())
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            cells[-1].cell_contents = rebound(cell.cell_contents)
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy(*arguments, **options)


def rebound(value: Any) -> Any:
    """Return what stands for a value while a form is traced."""
    if isinstance(value, types.ModuleType):
        return _Module(value)
    if not callable(value) or isinstance(value, type):
        return value
    home = getattr(value, "__module__", None) or ""
    if home in (math.__name__, cmath.__name__):
        return _of_math(value)
    if any(value is maker for maker in _ARRAY_MAKERS):
        return _making_tensors(value)
    if any(value is function for function in OVERRIDES):  # NumPy does not look for symbols within lists
        return _for_symbols(value, OVERRIDES[value])
    if home.startswith("scipy.interpolate") and not isinstance(value, types.FunctionType):
        return _for_symbols(value, _on_arrays(value))
    if isinstance(value, functools.partial):
        return functools.partial(rebound(value.func), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(rebound(value.__func__), value.__self__)
    # A helper that Numba compiles, or another form, holds its Python function.
    function = getattr(value, "__wrapped__", value) if not isinstance(value, types.FunctionType) else value
    if isinstance(function, types.FunctionType) and home.partition(".")[0] not in _LIBRARIES:
        return lambda *arguments, **options: _call_copy(function, *arguments, **options)
    return value
