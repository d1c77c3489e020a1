"""The currents of a magnetic problem: those that are given, and those that the field induces."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastpoly._core import InputError
from fastpoly.problems._magnetics.coil import Coil
from fastpoly.problems._magnetics.materials import Material, as_material, detached, means_of, scaled
from fastpoly.spaces import L2, DerivedField, Field, FieldBase, HDiv, Space, as_source
from fastpoly_kernels._numba.jit import Flags


def _require_alone(solid: Coil, coils: Sequence[Coil]) -> None:
    if sum(np.isin(coil._cells, solid._cells).any() for coil in coils) > 1:
        raise InputError(f"{solid!r} is solid, so it cannot share cells with another coil.")


class Currents:
    """The arguments `coils` and `current_density`, checked and assembled.

    Attributes:
        given: The argument `current_density`.
        load: That of `given` and of the stranded coils.
        solids: The cells and the net current of each conductor with a skin effect. It is not yet in the load.
        induction: By cell, iω, or 0 in a stranded coil. The eddy currents are −induction σ A.
        others: The densities beside the stranded coils' and the eddy currents.
    """

    def __init__(
        self, space: Space, coils: Sequence[Coil], current_density: Any, conductivity: Material, omega: float
    ) -> None:
        mesh, is_vector = space.mesh, space.mesh.dim == 3
        self.given = as_source(mesh, current_density, "current_density", vector=is_vector, delicate=is_vector)
        self.load, self.solids = space.load(self.given), list[tuple[Flags, complex]]()
        self.induction = np.full(mesh.n_cells, 1j * omega if omega else 0.0)
        self.others = (
            [] if self.given.is_zero else [as_material(space, self.given.sampler, self.given.by_cell)]
        )
        densities = space._sibling(HDiv) if is_vector else space._sibling(L2)
        self._stranded = Field(densities, np.zeros(densities.n_dofs))
        for coil in coils:
            if coil._solid:
                _require_alone(coil, coils)
                # A steady current needs no conductivity: it is then uniform.
                if omega or means_of(conductivity)[coil._cells].any():
                    self._add_solid(space, coil, conductivity, omega)
                    continue
            self._stranded += coil.ampere_turns * coil._unit_beside(space)
            self.load = self.load + coil.ampere_turns * coil._unit_load(space)
            self.induction[coil._cells] = 0

    def _add_solid(self, space: Space, coil: Coil, conductivity: Material, omega: float) -> None:
        conductances = means_of(conductivity)[:, 0] * space.mesh.cell_volumes
        if not conductances[coil._cells].all():
            raise InputError(f"{coil!r} is solid, so it needs a `conductivity` in all of its cells.")
        signs = np.sign(coil._unit.dofs)
        for sign in np.unique(signs[coil._cells]):
            side, total = signs == sign, sign * coil.ampere_turns
            if omega:
                self.solids.append((side, total))
            else:
                self.others.append(scaled(conductivity, side * total / conductances[side].sum()))
                self.load = self.load + space.load(self.others[-1])

    def driven_cells(self) -> Flags:
        """Flag the cells with a current that is not only induced."""
        means = [means_of(each).any(axis=1) for each in (self._stranded, *self.others)]
        return np.any(means, axis=0)

    def density(self, A: Field, conductivity: Material, *, detach: bool = False) -> FieldBase:
        """Return all currents together. With `detach` the result holds none of the user's functions."""
        J: FieldBase = self._stranded
        if self.induction.any():
            sigma = detached(conductivity) if detach else conductivity
            J = J + DerivedField("product", A, scaled(sigma, -self.induction))
        for each in self.others:
            J = DerivedField("sum", J, detached(each) if detach else each)
        return J
