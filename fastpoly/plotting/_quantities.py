"""What a picture shows: real values by cell or at points, and their colours."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastpoly._arrays import Array, plain_array
from fastpoly._core import InputError
from fastpoly.io import same_cells
from fastpoly.mesh import Mesh
from fastpoly.plotting._figure import matplotlib, plain

#: On meshes up to this size a field is drawn point by point. On finer ones its cell means look the same.
POINTWISE_CELLS = 2500
_PARTS: dict[str, Callable[[Array], Array]] = {"real": np.real, "imag": np.imag, "abs": np.abs}


@dataclass(frozen=True)
class Quantity:
    """Scalars or vectors. `pointwise(cells, points)`, if there is one, is more exact than `by_cell`."""

    by_cell: Array
    pointwise: Callable[[Array, Array], Array] | None = None
    label: str = ""
    categories: tuple[str, ...] = ()

    def at(self, cells: Array, points: Array) -> Array:
        """Return the values at points whose cells are known, and NaN where the cell is -1."""
        inside = cells >= 0
        values = np.full(cells.shape + self.by_cell.shape[1:], np.nan)
        if self.pointwise is None or not inside.any():
            values[inside] = self.by_cell[cells[inside]]
        else:
            values[inside] = self.pointwise(cells[inside], points[inside])
        return values

    def map(self, function: Callable[[Array], Array]) -> "Quantity":
        """Return a function of this quantity."""
        pointwise = self.pointwise
        composed = None if pointwise is None else lambda cells, points: function(pointwise(cells, points))
        return replace(self, by_cell=function(self.by_cell), pointwise=composed)


def is_field(thing: Any) -> bool:
    """Tell a `Field` without importing the spaces."""
    return hasattr(thing, "space") and hasattr(thing, "cell_means")


def is_pair(thing: Any) -> bool:
    """Whether it holds two finite real numbers."""
    items = np.asarray(thing, object)
    return items.shape == (2,) and all(isinstance(x, numbers.Real) and math.isfinite(x) for x in items)


def as_quantity(mesh: Mesh, values: Any, what: str) -> Quantity:
    """Take a field, an array by cell, the name of cell data, or "regions"."""
    if is_field(values):
        if not same_cells(values.space.mesh, mesh):
            raise InputError(f"`{what}` is a field on another mesh.")
        smooth = mesh.n_cells <= POINTWISE_CELLS and (
            values.space._sobolev.name != "L2" or values.space.order > 1 or not hasattr(values, "dofs")
        )
        return Quantity(
            values.cell_means(), (lambda c, x: values._shaped(values._at(c, x))) if smooth else None
        )
    if isinstance(values, str):
        if values in mesh.cell_data:
            return replace(as_quantity(mesh, mesh.cell_data[values], what), label=plain(values))
        if values == "regions" and mesh.regions:
            return _regions(mesh)
        known = [*mesh.cell_data, *(["regions"] if mesh.regions else [])]
        raise InputError(f"`{what}`: the mesh has no cell data {values!r}. It has {known or 'none'}.")
    array = plain_array(values, f"`{what}`", masked_as_nan=True)
    if array.dtype.kind not in "biufc" or array.shape[:1] != (mesh.n_cells,) or not array.size:
        raise InputError(
            f"`{what}` must be a Field, the name of cell data, or numbers for each of the {mesh.n_cells:,} "
            f"cells, not {type(values).__name__} of shape {array.shape}."
        )
    array = array.astype(complex if array.dtype.kind == "c" else float)
    array = array.reshape(mesh.n_cells, -1)
    return Quantity(array[:, 0] if array.shape[1] == 1 else array)


def _regions(mesh: Mesh) -> Quantity:
    """Where regions overlap, the smaller one shows."""
    labels = np.full(mesh.n_cells, np.nan)
    for k, cells in sorted(enumerate(mesh.regions.values()), key=lambda item: -len(item[1])):
        labels[cells] = k
    return Quantity(labels, categories=tuple(map(plain, mesh.regions)))


def real_part(quantity: Quantity, part: str) -> Quantity:
    """Return the chosen part of complex values."""
    return quantity.map(_PARTS[part])


def scalar(quantity: Quantity, component: Any) -> Quantity:
    """Return one component, or the magnitude of vectors."""
    width = quantity.by_cell.shape[1] if quantity.by_cell.ndim > 1 else 0
    if component is None:
        return quantity.map(lambda values: np.hypot.reduce(values, axis=1)) if width else quantity
    index = (
        "xyz".index(component) if isinstance(component, str) and component in ("x", "y", "z") else component
    )
    if not isinstance(index, numbers.Integral) or not 0 <= int(index) < width:
        raise InputError(
            f"there is no `component` {component!r}: the values have {width or 'no'} components."
        )
    return quantity.map(lambda values: values[:, int(index)])


class Colours:
    """The colour scale that the panels of one picture share. It grows to cover what they draw."""

    def __init__(self, quantity: Quantity, cmap: Any, log: bool, limits: tuple[float, float] | None) -> None:
        self.quantity, self.log, self.limits = quantity, log, limits
        colors = matplotlib("colors")
        if quantity.categories:
            if log:
                raise InputError("`log=True` is for values, not for regions.")
            count = len(quantity.categories)
            cmap = cmap or colors.ListedColormap(matplotlib("cm").tab10(np.arange(count) % 10))
            self.limits = (-0.5, count - 0.5)
        try:
            self.scale = matplotlib("cm").ScalarMappable(
                colors.LogNorm() if log else colors.Normalize(), cmap
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(f"`cmap` must be a matplotlib colour map or its name, not {cmap!r}.") from None
        if log and not (quantity.by_cell > 0).any():
            raise InputError("`log=True` needs positive values, and there are none.")
        if limits is not None and not (is_pair(limits) and (0 if log else -np.inf) < limits[0] < limits[1]):
            raise InputError(f"`limits` must be (low, high), positive if `log` is set, not {limits!r}.")
        self.low, self.high = np.inf, -np.inf
        self.cover(quantity.by_cell)

    def cover(self, values: Array) -> None:
        """Widen the scale to these values. A constant is not stretched until its rounding errors show."""
        values = values[np.isfinite(values) & ((values > 0) | (not self.log))]
        self.low, self.high = values.min(initial=self.low), values.max(initial=self.high)
        low, high = self.limits or ((self.low, self.high) if self.low <= self.high else (0.0, 1.0))
        if self.limits is None and high - low <= 1e-9 * abs(high):
            low, high = low - (0.1 * abs(low) or 1), high + (0.1 * abs(high) or 1)
        self.scale.set_clim(low, high)

    def add_bar(self, axes: list[Any]) -> None:
        """Put the colour bar beside the panels."""
        bar = axes[0].figure.colorbar(self.scale, ax=axes, label=self.quantity.label, shrink=0.85, aspect=26)
        bar.outline.set_linewidth(0.4)
        if 0 < len(self.quantity.categories) <= 30:
            bar.set_ticks(range(len(self.quantity.categories)), labels=self.quantity.categories)
