"""What the cells are made of: H as a function of B, and the conductivity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import mu_0

from fastpoly._arrays import by_name
from fastpoly._core import InputError
from fastpoly.problems._magnetics.bh_curve import BHCurve
from fastpoly.spaces import (
    L2,
    Coefficient,
    DerivedField,
    FieldBase,
    Space,
    as_coefficient,
    as_source,
    labels_of,
)
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, Scalars

#: An array by cell, or a field if the value varies within cells.
Material = Any


class _Sampled(FieldBase):
    """A checked function of the user's, as a field."""

    def __init__(self, space: Space, sampler: Any, shape: tuple[int, ...]) -> None:
        self._space, self._sampler, self._value_shape = space, sampler, shape

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._value_shape

    @property
    def _is_complex(self) -> bool:
        return bool(self._sampler.is_complex)

    def _sample(self, cells: Ints, points: Floats) -> Scalars:
        return self._sampler.at(cells, points)


def as_material(space: Space, sampler: Any, by_cell: Scalars | None) -> Material:
    """Wrap a checked coefficient, or the sampler of a source."""
    mesh = space.mesh
    shape = {1: (), mesh.dim: (mesh.dim,)}.get(sampler.width, (mesh.dim, mesh.dim))
    if by_cell is None:
        return _Sampled(space, sampler, shape)
    return np.broadcast_to(by_cell.reshape(-1, *shape), (mesh.n_cells, *shape))


def scaled(material: Material, factors: Scalars) -> Material:
    """Return the product with a number for each cell."""
    return material * factors if isinstance(material, FieldBase) else (material.T * factors).T


def detached(material: Material) -> Material:
    """Replace a function by its projection on `L2`, so that a result holds nothing that may not pickle."""
    if not isinstance(material, FieldBase):
        return material
    space = material.space._sibling(L2)
    components = [
        space.interpolate(DerivedField(lambda values, k=k: values.reshape(len(values), -1)[:, k], material))
        for k in range(int(np.prod(material._shape)))
    ]
    return DerivedField("stack", *components) if material._shape else components[0]


def means_of(material: Material) -> Scalars:
    """Return the (n_cells, components) means."""
    means = material.cell_means() if isinstance(material, FieldBase) else material
    return means.reshape(len(means), -1)


class Materials(NamedTuple):
    """H = ν (B − remanence), where ν is `reluctivity` plus that of each curve in its cells."""

    reluctivity: Material  # 0 in the cells of curves
    curves: list[tuple[BHCurve, Flags]]
    remanence: Material  # None if there is no magnet
    conductivity: Material

    def induced(self, B: FieldBase) -> FieldBase:
        """Return B less the remanence."""
        return B if self.remanence is None else DerivedField("difference", B, self.remanence)

    def H(self, B: FieldBase) -> FieldBase:
        """Return the field strength."""
        induced = self.induced(B)
        H: FieldBase = DerivedField("product", induced, self.reluctivity)
        return H + induced * self.of_curves(induced, "reluctivity") if self.curves else H

    def of_curves(self, induced: FieldBase, method: str) -> FieldBase:
        """Return a method of each curve in its cells, and 0 elsewhere."""
        size = DerivedField("magnitude", induced)
        first, *others = (DerivedField(getattr(curve, method), size) * cells for curve, cells in self.curves)
        return sum(others, first)

    def detached(self) -> "Materials":
        """Return the materials without the user's functions."""
        reluctivity, _, remanence, conductivity = map(detached, self)
        return Materials(reluctivity, self.curves, remanence, conductivity)

    def magnetic_cells(self) -> Flags:
        """Flag the cells in which B is not μ₀ H."""
        ratios = mu_0 * means_of(self.reluctivity)
        side = round(ratios.shape[1] ** 0.5) if ratios.shape[1] > 3 else 1
        is_magnetic: Flags = (abs(ratios - np.eye(side).ravel()) > 1e-12).any(axis=1)
        return is_magnetic if self.remanence is None else is_magnetic | means_of(self.remanence).any(axis=1)

    def labels(self) -> Ints | None:
        """Number the materials that are given by cell. Magnets count as one, as their direction may turn."""
        tables = [each for each in (self.reluctivity, self.conductivity) if isinstance(each, np.ndarray)]
        magnets = None if self.remanence is None else means_of(self.remanence).any(axis=1)
        return labels_of([*tables, magnets, *(cells for _, cells in self.curves)])


def read_materials(
    space: Space, relative_permeability: Any, conductivity: Any, remanence: Any, frequency: float
) -> Materials:
    """Check the arguments of these names."""
    mesh = space.mesh
    linear, curves = _split_curves(space, relative_permeability)
    permeability = as_coefficient(mesh, linear, "relative_permeability").positive_definite()
    magnets = as_source(mesh, remanence, "remanence", vector=True)
    if frequency and (curves or not magnets.is_zero):
        raise InputError(
            f"{'a BHCurve' if curves else '`remanence`'} needs frequency=0, since its field does not "
            "oscillate as a sine. At a frequency, give constant permeabilities and no magnets."
        )
    if not frequency and (permeability.is_complex or magnets.is_complex):
        raise InputError("at frequency=0, `relative_permeability` and `remanence` must be real.")
    inverse: Coefficient = permeability.inverse().scaled(1 / mu_0)
    is_linear = sum((cells for _, cells in curves), np.zeros(mesh.n_cells)) == 0
    sigma = as_coefficient(mesh, conductivity, "conductivity", tensor=mesh.dim == 3).nonnegative()
    return Materials(
        scaled(as_material(space, inverse, inverse.by_cell), is_linear),
        curves,
        None if magnets.is_zero else as_material(space, magnets.sampler, magnets.by_cell),
        as_material(space, sigma, sigma.by_cell),
    )


def _split_curves(space: Space, value: Any) -> tuple[Any, list[tuple[BHCurve, Flags]]]:
    """Return the permeability with 1 in the place of each curve, and the curves with their cells."""
    value = {...: value} if isinstance(value, BHCurve) else by_name(value, space.mesh.regions)
    if not isinstance(value, Mapping):
        return value, []
    curves = []
    for curve in dict.fromkeys(each for each in value.values() if isinstance(each, BHCurve)):
        marks = {name: float(each is curve) for name, each in value.items()}
        curves.append(
            (curve, as_coefficient(space.mesh, marks, "relative_permeability").cell_means()[:, 0] > 0)
        )
    return {name: 1.0 if isinstance(each, BHCurve) else each for name, each in value.items()}, curves
