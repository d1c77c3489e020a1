"""A winding, and the load of its current."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import as_numbers, take_rows
from fastpoly._core import InputError
from fastpoly._storage import Storable
from fastpoly.mesh import Mesh
from fastpoly.problems._magnetics.winding import unit_current
from fastpoly.solvers import Solver
from fastpoly.spaces import H1, L2, Field, HCurl, HDiv, Space, same_mesh
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


def as_number(value: Any, name: str) -> Any:
    """Check that an argument is one finite number."""
    number = as_numbers(value, f"`{name}`")
    if number.shape != () or not np.isfinite(number):
        raise InputError(f"`{name}` must be one finite number, not {value!r}.")
    return number.item()


class Coil(Storable):
    """A stranded winding that fills a region. It carries no eddy currents.

    Its current is uniform over the section, and exactly divergence-free on the mesh. In 3D the region is a
    closed loop of any shape, or it ends twice on the boundary, as on planes of symmetry. In 2D the current
    runs along z.

    Args:
        mesh: A 2D or 3D mesh.
        region: The name of the winding's region, or several names.
        ampere_turns: The peak current through the section that is in the mesh. It may be complex.
        axis: The current circles this direction, right-handed; in a straight bar it runs along it. In 2D, an
            axis in the plane splits the region into the two sides of a coil.
        turns: The number of turns, by which `flux_linkage` multiplies.
        ends: In 3D, the boundaries through which the current enters and leaves. They are found by default.
        returns: In 2D, the region through which the current comes back.
        solid: In 2D, make each side one solid conductor with this net current, so that it has a skin effect.

    Examples:
        >>> import fastpoly as fp
        >>> ring = lambda x: abs(abs(x[:, :2] - 0.5).max(axis=1) - 0.2) < 0.1
        >>> mesh = fp.meshes.boxes(5).with_regions({"ring": ring})
        >>> J = fp.Coil(mesh, "ring", ampere_turns=2.0).current_density
        >>> print(f"{J([[0.7, 0.5, 0.5]])[0, 1]:.6f} A/m²")
        10.000000 A/m²
    """

    def __init__(
        self,
        mesh: Mesh,
        region: str | Sequence[str],
        *,
        ampere_turns: complex,
        axis: ArrayLike = (0, 0, 1),
        turns: float = 1,
        ends: Sequence[str] | None = None,
        returns: str | Sequence[str] | None = None,
        solid: bool = False,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"`mesh` must be a Mesh, not a {type(mesh).__name__}.")
        self._region, self._solid = region, bool(solid)
        self._ampere_turns, self._turns = as_number(ampere_turns, "ampere_turns"), as_number(turns, "turns")
        if isinstance(self._turns, complex) or self._turns <= 0:
            raise InputError(f"`turns` must be positive, not {turns!r}.")
        direction, cells = _direction(axis, mesh.dim), _cells(mesh, region, "region")
        if mesh.dim == 2:
            if ends is not None:
                raise InputError(
                    "`ends` is for 3D. In 2D the current runs along z, and back through `returns`."
                )
            density = _planar_density(mesh, cells, direction, returns)
            self._unit, self._ends, cells = Field(L2(mesh), density), cells[:0], np.flatnonzero(density)
        else:
            if returns is not None or solid:
                raise InputError(
                    "`returns` and `solid` are for 2D meshes. In 3D a coil is one stranded loop."
                )
            if ends is not None and (
                isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2
            ):
                raise InputError(f'`ends` must be a pair of boundaries, such as ("in", "out"), not {ends!r}.')
            faces = None if ends is None else [mesh._faces_named(end, "ends") for end in ends]
            fluxes, self._ends = unit_current(mesh, cells, direction, faces, f"the region {region!r}")
            self._unit = Field(HDiv(mesh), fluxes)
        self._cells = cells

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._unit.space.mesh

    @property
    def ampere_turns(self) -> Any:
        """The current through the section."""
        return self._ampere_turns

    @property
    def turns(self) -> float:
        """The number of turns."""
        return float(self._turns)

    @property
    def current(self) -> Any:
        """The current in one turn."""
        return self._ampere_turns / self._turns

    @property
    def current_density(self) -> Field:
        """The current density, in `HDiv`; in 2D its z component, in `L2`. Of a solid conductor, its mean."""
        return self._unit * self._ampere_turns

    def with_ampere_turns(self, ampere_turns: complex) -> "Coil":
        """Return the same winding with another current, at no cost."""
        coil = copy.copy(self)
        coil._ampere_turns = as_number(ampere_turns, "ampere_turns")
        return coil

    def _to_state(self) -> dict[str, Any]:
        names = "region", "ampere_turns", "turns", "solid", "unit", "cells", "ends"
        return {name: getattr(self, f"_{name}") for name in names}

    def _from_state(self, **state: Any) -> None:
        vars(self).update({f"_{name}": value for name, value in state.items()})

    def __repr__(self) -> str:
        return f"<Coil in {self._region!r}: {self._ampere_turns:g} ampere-turns>"

    def _unit_beside(self, space: Space) -> Field:
        """Return the density of one ampere-turn, in the sequence of a space."""
        own = space._sibling(type(self._unit.space))
        return Field(own, np.pad(self._unit.dofs, (0, own.n_dofs - len(self._unit.dofs))))

    def _unit_load(self, space: Space) -> Floats:
        """Return the load of one ampere-turn."""
        load = space.load(self._unit_beside(space))
        return self._conserving(space, load) if isinstance(space, HCurl) else load

    def _conserving(self, space: HCurl, load: Scalars) -> Scalars:
        """Remove the divergence that quadrature leaves in the load, on cells with rational functions."""
        scalars = space._sibling(H1)
        gradient, inside = scalars.derivative_matrix(), np.zeros(self.mesh.n_cells)
        own = take_rows(scalars._dofmap.cell_dofs, self._cells).values
        is_fixed = np.ones(scalars.n_dofs, bool)
        is_fixed[own] = False
        is_fixed[scalars._face_dofs(self._ends) if len(self._ends) else own.min()] = True
        charges = gradient.T @ load
        if abs(charges[~is_fixed]).max(initial=0) <= 1e-13 * abs(load).max():
            return load
        inside[self._cells] = 1
        currents = space.mass(inside) @ gradient
        solver = Solver(gradient.T @ currents, space=scalars, fixed=is_fixed, rtol=1e-10)
        return load - currents @ solver.solve(charges, quiet=True).x


def checked_coils(coils: Any, mesh: Mesh, name: str) -> list[Coil]:
    """Check that an argument holds coils of this mesh."""
    coils = list(coils) if isinstance(coils, Iterable) and not isinstance(coils, str) else [coils]
    for coil in coils:
        if not isinstance(coil, Coil):
            raise InputError(
                f"`{name}` takes a Coil, such as Coil(mesh, region, ampere_turns=1), not {coil!r}."
            )
        if not same_mesh(mesh, coil.mesh):
            raise InputError(f"`{name}`: {coil!r} belongs to another mesh. Make it on this one.")
    return coils


def _direction(axis: ArrayLike, dim: int) -> Floats:
    vector = as_numbers(axis, "`axis`")
    if vector.shape not in ((3,), (dim,)) or np.iscomplexobj(vector) or not 0 < abs(vector).max() < np.inf:
        raise InputError(f"`axis` must be a direction, such as (0, 0, 1), not {axis!r}.")
    return np.pad(vector, (0, 3 - len(vector))) / np.linalg.norm(vector)


def _cells(mesh: Mesh, region: Any, name: str) -> Ints:
    if region is None or not len(cells := mesh._cells_named(region, name)):
        raise InputError(f"`{name}` must name a region that has cells, but {region!r} has none.")
    return cells


def _planar_density(mesh: Mesh, cells: Ints, axis: Floats, returns: Any) -> Floats:
    """Return by cell the density of 1 A that runs along z, and back again if the coil has a second side."""
    areas, sides = mesh.cell_volumes, np.zeros(mesh.n_cells)
    if not axis[:2].any():
        sides[cells] = axis[2]
        if returns is not None:
            if sides[back := _cells(mesh, returns, "returns")].any():
                raise InputError(f"`returns` = {returns!r} shares cells with the coil's own region.")
            sides[back] = -axis[2]
    elif axis[2] or returns is not None:
        raise InputError("in 2D, `axis` lies along z, or else in the plane and without `returns`.")
    else:
        across = mesh.cell_centroids[cells] @ [-axis[1], axis[0]]
        sides[cells] = np.where(across > (across.min() + across.max()) / 2, 1, -1)
        pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
        if (sides[pairs].prod(axis=1) < 0).any() or not (sides > 0).any():
            raise InputError(
                "an `axis` in the plane needs a region with a separate part on each side of it. Leave it "
                "out for a current along z, and name any second side with `returns`."
            )
    for sign in (1, -1):
        chosen = np.sign(sides) == sign
        sides[chosen] /= areas[chosen].sum()
    return sides
