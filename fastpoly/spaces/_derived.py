"""Functions of fields and coefficients, which are evaluated point by point."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpoly._arrays import as_numbers, first_not_finite
from fastpoly._assembly import CellValues
from fastpoly._core import InputError
from fastpoly.spaces._coefficients import coefficient_shapes
from fastpoly.spaces._field_base import FieldBase
from fastpoly.spaces._functions import Shape
from fastpoly.spaces._samplers import Table, cell_sampler
from fastpoly.spaces._sources import Source
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

if TYPE_CHECKING:
    from fastpoly.spaces._space import Space


def _product(u: Scalars, c: Scalars) -> Scalars:
    if u.ndim + c.ndim > 4:
        return np.einsum("nij,nj...->ni...", c, u) if c.ndim == 3 else u * c[:, :, None]
    return (u.T * c.T).T


def _quotient(u: Scalars, c: Scalars) -> Scalars:
    if not (np.linalg.slogdet(c)[0] if c.ndim == 3 else c).all():
        raise InputError("a field is divided by a coefficient that is zero, or singular, in some cell.")
    return _product(u, np.linalg.inv(c) if c.ndim == 3 else 1 / c)


def _sum(u: Scalars, v: Scalars) -> Scalars:
    if u.shape != v.shape and v.any():  # 0 stands for the zero vector too
        raise InputError(f"values of the shapes {u.shape[1:]} and {v.shape[1:]} cannot be added.")
    return u + v if u.shape == v.shape else u


def _stack(*components: Scalars) -> Scalars:
    values = np.stack(components, axis=1)
    side = round(len(components) ** 0.5)
    return values.reshape(-1, side, side) if len(components) > 3 else values


#: Pickles hold these names.
_OPERATIONS: dict[str, Callable[..., Scalars]] = {
    "product": _product,
    "quotient": _quotient,
    "sum": _sum,
    "difference": lambda u, v: _sum(u, -v),
    "stack": _stack,
    "magnitude": lambda u: np.linalg.norm(u, axis=1),
}


def labels_of(columns: Sequence[Any]) -> Ints | None:
    """Number the different combinations of some arrays by cell. Those that are None do not count."""
    labels = None
    for table in (np.reshape(each, (len(each), -1)) for each in columns if each is not None):
        for column in table.T:
            values, own = np.unique(column, return_inverse=True)
            labels = own if labels is None else np.unique(labels * len(values) + own, return_inverse=True)[1]
    return labels


class DerivedField(FieldBase):
    """A function of fields and coefficients, such as `field * coefficient`. It has no unknowns of its own.

    It is read as a `Field` is, can be drawn and written, and serves as a source or a coefficient.

    Args:
        function: Takes each operand's values at n points, and returns n scalars, vectors or tensors. Several
            threads may call it at once.
        operands: Fields, and coefficients of any kind.
        space: The space whose mesh and quadrature it takes. The default is that of the first field.

    Examples:
        >>> import fastpoly as fp
        >>> u = fp.H1(fp.meshes.rectangles(2)).interpolate(lambda x: x[:, 0])
        >>> print(f"{fp.spaces.DerivedField(lambda u, c: c * u**2, u, 6.0).integral():.6f}")
        2.000000
    """

    def __init__(
        self, function: Callable[..., Any] | str, *operands: Any, space: "Space | None" = None
    ) -> None:
        fields = [operand for operand in operands if isinstance(operand, FieldBase)]
        if not operands or (space is None and not fields):
            raise InputError("a DerivedField needs an operand, and a field among them or else `space`.")
        if not callable(function) and not (isinstance(function, str) and function in _OPERATIONS):
            raise InputError(f"`function` must be a function of the operands' values, not {function!r}.")
        self._space, self._function = space or fields[0].space, function
        mesh = self.space.mesh
        shapes = coefficient_shapes(mesh.dim, tensor=True)
        is_factor = function in ("product", "quotient")
        name = "factor" if is_factor else "operand"
        samplers = [cell_sampler(mesh, each, name, shapes, cover=is_factor) for each in operands]
        self._sources = [Source(sampler) for sampler in samplers]
        self._shapes = [shapes[(1, mesh.dim, mesh.dim**2).index(sampler.width)] for sampler in samplers]
        self._operands, materials = list(operands), [field._materials for field in fields]
        for k, (sampler, shape) in enumerate(zip(samplers, self._shapes, strict=True)):
            if isinstance(operands[k], FieldBase):
                self._operands[k] = getattr(sampler, "field", None) or operands[k]._snapshot()
            elif isinstance(sampler, Table) and len(sampler.values) == 1:
                self._operands[k] = sampler.values.reshape(shape)
            elif isinstance(sampler, Table):
                self._operands[k] = sampler.values.reshape(-1, *shape)
                materials.append(sampler.values)
        self._tables = [each for each in materials if each is not None and len(each) == mesh.n_cells]
        # A call on stand-ins finds the shape and the type of the values.
        ones = [np.eye(mesh.dim) if len(shape) == 2 else np.ones(shape) for shape in self._shapes]
        with np.errstate(all="ignore"):
            probe = self._apply(
                [
                    np.stack([one] * 5) * (1 + 0j if source.is_complex else 1) * (not source.is_zero)
                    for one, source in zip(ones, self._sources, strict=True)
                ]
            )
        if probe.shape[:1] != (5,) or probe.shape[1:] not in shapes:
            raise InputError(
                f"`function` returned shape {probe.shape} for 5 points. It must return a scalar, a vector or "
                "a tensor for each."
            )
        self._probe = probe

    def _to_state(self) -> dict[str, Any]:
        return {"function": self._function, "operands": self._operands, "space": self.space}

    def _from_state(self, **state: Any) -> None:
        DerivedField.__init__(self, state["function"], *state["operands"], space=state["space"])

    def __repr__(self) -> str:
        return f"<{'complex' if self._is_complex else 'real'} DerivedField on {self.space!r}>"

    @property
    def _materials(self) -> Ints | None:  # type: ignore[override]
        return labels_of(self._tables)

    @property
    def _shape(self) -> Shape:
        return self._probe.shape[1:]

    @property
    def _is_complex(self) -> bool:
        return bool(np.iscomplexobj(self._probe))

    def _apply(self, values: Sequence[Scalars]) -> Scalars:
        function = _OPERATIONS[self._function] if isinstance(self._function, str) else self._function
        shaped = (each.reshape(-1, *shape) for each, shape in zip(values, self._shapes, strict=True))
        return as_numbers(function(*shaped), "what the function of a DerivedField returns", copy=False)

    def _combined(self, cells: Ints, values: Sequence[Scalars]) -> Scalars:
        result = self._apply(values).reshape(*values[0].shape[:2], self._probe[0].size)
        if (row := first_not_finite(result) if result.size else None) is not None:
            raise InputError(f"the function of a DerivedField is not finite in cell {cells[row]}.")
        return result.astype(self._probe.dtype, casting="safe", copy=False)

    def _sample(self, cells: Ints, points: Floats) -> Scalars:
        return self._combined(cells, [source.sampler.at(cells, points) for source in self._sources])

    def _on(self, batch: CellValues) -> Scalars:
        return self._combined(batch.cells, [source.on(batch) for source in self._sources])
