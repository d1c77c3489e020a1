"""What engineers read off a magnetic field."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import as_numbers, as_vector
from fastpoly._core import InputError
from fastpoly._storage import Storable
from fastpoly.problems._magnetics.coil import Coil, checked_coils
from fastpoly.problems._magnetics.forces import vertex_forces
from fastpoly.solvers import SolveResult
from fastpoly.spaces import Field, FieldBase, Names
from fastpoly_kernels._numba.jit import Floats


def pivot(about: ArrayLike | None, dim: int) -> Floats:
    """Check the point of a torque. In 2D it may have a height, which does not matter."""
    point = np.zeros(dim) if about is None else as_numbers(about, "`about`")
    return as_vector(point[:dim] if point.shape == (3,) else point, dim, "about", per="axis").real


@dataclass(frozen=True, eq=False)
class MagneticsResult(Storable):
    """A magnetic field, in SI units. In 2D every total is for each metre of depth.

    At a frequency, fields are peak amplitudes of exp(iωt), and totals are means over time.

    Attributes:
        A: The vector potential, in `HCurl`; in 2D its z component, in `H1`.
        B: The flux density, in `HDiv`.
        H: The field strength.
        J: The density of all currents, given and induced; in 2D its z component.
        frequency: In Hz.
        newton_steps: 0 for a linear problem.
        info: The solver's result. Its iterations and times are those of all Newton steps together.
    """

    A: Field
    B: Field
    H: FieldBase
    J: FieldBase
    frequency: float
    newton_steps: int
    info: SolveResult
    #: By cell: "loss", "energy", "material", "is_magnetic" and "is_driven". And the "periodic" pairs.
    _record: dict[str, Any] = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        for field in (self.B, self.J):
            if isinstance(field, Field):
                field._materials = self._record["material"]

    def loss(self, on: Names = None) -> float:
        """Return the heat in W, in a region, in several, or in all.

        It is that of all currents in cells with a conductivity, and that of a complex permeability.
        """
        return self._total("loss", on)

    def energy(self, on: Names = None) -> float:
        """Return the magnetic energy ∫ H·dB in J. In a magnet it counts from B = remanence."""
        return self._total("energy", on)

    def force(self, on: Names) -> Floats:
        """Return the force in N on a region, or on several as one body.

        A body of iron or magnets needs air around it. If a plane of symmetry cuts it, the components along
        that plane are those of the part in the mesh.
        """
        return self._force_and_torque(on, None)[0]

    def torque(self, on: Names, *, about: ArrayLike | None = None) -> Any:
        """Return the torque in N m about a point, by default the origin. In 2D it is a number, along z."""
        return self._force_and_torque(on, about)[1]

    def flux_linkage(self, coil: Coil) -> Any:
        """Return the flux in Wb through all turns of a coil, which need not be one of those that were driven.

        Divided by a coil's `current`, it is an inductance. It is the mean over the section of the coil.
        """
        [coil] = checked_coils([coil], self.A.space.mesh, "coil")
        return coil.turns * (coil._unit_load(self.A.space) * self.A.dofs).sum().item()

    def _total(self, name: str, on: Names) -> float:
        return float(self._record[name][self.B.space.mesh._cells_named(on, "on")].sum())

    def _force_and_torque(self, on: Names, about: ArrayLike | None) -> tuple[Floats, Any]:
        mesh, record = self.B.space.mesh, self._record
        if on is None or not len(cells := mesh._cells_named(on, "on")):
            raise InputError(f"`on` must name a region that has cells, but {on!r} has none.")
        arms = mesh.points - pivot(about, mesh.dim)
        forces = vertex_forces(
            self.B, self.H, self.J, cells, record["is_magnetic"], record["is_driven"], record["periodic"]
        )
        forces = forces / 2 if self.frequency else forces
        if mesh.dim == 3:
            return forces.sum(axis=0), np.cross(arms, forces).sum(axis=0)
        return forces.sum(axis=0), float((arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum())
