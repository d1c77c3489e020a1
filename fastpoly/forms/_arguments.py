"""The `u`, `v` and `w` that a user's function gets."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastpoly._elements import SobolevSpace
from fastpoly.forms._graph import Input, Quantity, input_node
from fastpoly.forms._keywords import Keyword
from fastpoly.forms._symbols import PLAIN, FormError, Part, Scalar, Symbolic, objects, wrapped
from fastpoly.spaces import Space

#: Makes the scalar for (component, is_derivative, axis).
_Entry = Callable[[int, bool, int], Scalar]


def width_of(sobolev: SobolevSpace, is_derivative: bool, dim: int) -> int:
    """The numbers in a basis function's value or derivative."""
    return dim if (sobolev.derivative(dim) if is_derivative else sobolev).is_vector else 1


def _table(space: Space, entry: _Entry, is_derivative: bool) -> Any:
    shape = space._copies, width_of(space._sobolev, is_derivative, space.mesh.dim)
    entries = [entry(component, is_derivative, axis) for component, axis in np.ndindex(shape)]
    return wrapped(objects(entries).reshape(shape).squeeze())


def _derivative(space: Space, entry: _Entry, title: str, name: str) -> Any:
    dim, names = space.mesh.dim, [["grad"], ["curl"], ["div"], []][space._sobolev]
    if space._copies == dim:
        names += ["div", "curl"]
    elif space._sobolev is SobolevSpace.H1 and space._copies == 1 and dim == 2:
        names += ["curl"]
    if name not in names:
        has = " and ".join(f"`{each}`" for each in ["value", *names])
        raise FormError(f"{title} is in {type(space).__name__}, which has no `{name}`. It has {has}.")
    d = _table(space, entry, True)
    if name == names[0]:
        return d
    if name == "div":
        return np.trace(d)
    if space._copies == 1:
        return wrapped(objects([d[1], -d[0]]))
    curl = [d[i - 1, i - 2] - d[i - 2, i - 1] for i in range(dim)]
    return curl[0] if dim == 2 else wrapped(objects(curl))


def _function(space: Space, entry: _Entry, title: str) -> Any:
    value = _table(space, entry, False)
    value.derivative = functools.partial(_derivative, space, entry, title)
    return value


def basis_function(space: Space, role: str) -> Any:
    """The "trial" or the "test" function."""

    def entry(component: int, is_derivative: bool, axis: int) -> Scalar:
        part = Part(0, component, is_derivative, axis)
        return Scalar({(part, None) if role == "test" else (None, part): 1.0})

    return _function(space, entry, f"the {role} function")


def _no_derivative(name: str, derivative: str) -> Any:
    raise FormError(
        f"`w.{name}` has no `{derivative}`, since it is not a field. Make one with `interpolate`."
    )


class _Constant:
    """A plain number or array that has `value` too, so that a form need not know what it is given."""

    name = "…"  # an expression of constant arrays has none
    value = property(lambda self: self)
    grad = property(lambda self: _no_derivative(self.name, "grad"))
    curl = property(lambda self: _no_derivative(self.name, "curl"))
    div = property(lambda self: _no_derivative(self.name, "div"))


class _ConstantArray(_Constant, np.ndarray):
    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if any(issubclass(kind, Symbolic) for kind in types):
            return NotImplemented
        return super().__array_function__(function, types, arguments, options)


_CONSTANTS = {kind: type(kind.__name__, (_Constant, kind), {}) for kind in (int, float, complex)}


def _symbol(name: str, keyword: Keyword) -> Any:
    def scalar(is_derivative: bool, index: int) -> Scalar:
        source = Input(Quantity(name, is_derivative), index)
        return Scalar({PLAIN: input_node(source, keyword.is_complex, keyword.varies)})

    if keyword.field is not None:
        space = keyword.field.space

        def entry(component: int, is_derivative: bool, axis: int) -> Scalar:
            return scalar(
                is_derivative, component * width_of(space._sobolev, is_derivative, space.mesh.dim) + axis
            )

        return _function(space, entry, f"`w.{name}`")
    if (constant := keyword.constant) is not None:
        is_array = isinstance(constant, np.ndarray)
        value = constant.copy().view(_ConstantArray) if is_array else _CONSTANTS[type(constant)](constant)
        value.name = name
        return value
    value = wrapped(
        objects([scalar(False, k) for k in range(math.prod(keyword.shape))]).reshape(keyword.shape)
    )
    value.derivative = functools.partial(_no_derivative, name)
    return value


class _MissingError(FormError, AttributeError):
    """So that `getattr(w, name, default)` works."""


class Point:
    """`w`: the point's own attributes, and the keywords. The names of those that are read go into `asked`."""

    def __init__(self, keywords: dict[str, Keyword], asked: set[str]) -> None:
        self.__keywords, self.__asked = keywords, asked

    def __getattr__(self, name: str) -> Any:
        if name in self.__keywords:
            self.__asked.add(name)
            return _symbol(name, self.__keywords[name])
        if name.startswith("__"):
            raise AttributeError(name)
        if name == "normal":
            raise FormError(
                '`w.normal` is only on faces. Pass `on=` a boundary\'s name, or "boundary_faces".'
            )
        has = ", ".join(f"`{each}`" for each in self.__keywords)
        raise _MissingError(f"`w.{name}` is missing. Pass `{name}=` to `assemble`. So far `w` has {has}.")

    __getitem__ = __getattr__
