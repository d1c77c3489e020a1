"""A function of a finite element space."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import as_vector
from fastpoly._assembly import CellValues
from fastpoly._core import InputError, parallel_map
from fastpoly._elements import SobolevSpace
from fastpoly.spaces._field_base import FieldBase
from fastpoly.spaces._functions import Shape
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

if TYPE_CHECKING:
    from fastpoly.spaces._space import Names, Space


class Field(FieldBase):
    """A function of a space, given by its unknowns.

    Fields of one space can be added and subtracted, and multiplied or divided by a number. Times any other
    coefficient, a field gives a `DerivedField`.

    Args:
        space: An `H1`, `HCurl`, `HDiv` or `L2`.
        dofs: `space.n_dofs` real or complex numbers. They are copied.

    Examples:
        >>> import fastpoly as fp
        >>> V = fp.H1(fp.meshes.hexagons(4))
        >>> u = fp.Field(V, V.mesh.points @ [1.0, 2.0])
        >>> u([[0.5, 0.25]]).round(6).tolist(), u.grad()([[0.5, 0.25]]).round(6).tolist()
        ([1.0], [[1.0, 2.0]])
    """

    def __init__(self, space: "Space", dofs: ArrayLike) -> None:
        if not isinstance(getattr(space, "_sobolev", None), SobolevSpace) or isinstance(space, type):
            raise InputError(f"`space` must be a space such as HCurl(mesh), not a {type(space).__name__}.")
        self._space = space
        self._dofs = as_vector(dofs, space.n_dofs, "dofs", per=space._entity)

    @property
    def dofs(self) -> Scalars:
        """The unknowns, of shape `(n_dofs,)`."""
        return self._dofs

    def _to_state(self) -> dict[str, Any]:
        return {"space": self.space, "dofs": self.dofs}

    def __repr__(self) -> str:
        return f"<{'complex' if np.iscomplexobj(self.dofs) else 'real'} Field in {self.space!r}>"

    def cell_means(self) -> Scalars:
        """Return the mean over each cell, of shape `(n_cells,)` or `(n_cells, dim)`."""
        space = self.space
        if space._sobolev is SobolevSpace.L2:
            return self.dofs[: space.mesh.n_cells].copy()
        return self._shaped(space._basis.field_means(space._sobolev, self.dofs))

    def component(self, index: int) -> "Field":
        """Return one component of a field of `H1(mesh, components=n)`, in the scalar `H1`."""
        return self.space._component(self.dofs, index)

    def grad(self) -> "Field":
        """Return the gradient of an H1 field, in H(curl)."""
        return self.space._derivative("grad", self.dofs)

    def curl(self) -> "Field":
        """Return the curl of an H(curl) field, which is in H(div) in 3D and in L2 in 2D.

        In 2D an H1 field has a curl too, (∂y u, −∂x u), in H(div).
        """
        return self.space._derivative("curl", self.dofs)

    def div(self) -> "Field":
        """Return the divergence of an H(div) field, in L2."""
        return self.space._derivative("div", self.dofs)

    def norm(self, *, on: "Names" = None) -> float:
        """Return the L² norm over a region, several regions, or the whole mesh."""
        return self.space._distance(self.dofs, 0.0) if on is None else super().norm(on=on)

    def error(self, exact: Any) -> float:
        """Return the L² norm of the difference from `exact`, which takes any form that a source may."""
        return self.space._distance(self.dofs, exact)

    def flux_through(self, name: str | list[str] | None = None) -> float | complex:
        """Return the flux of an H(div) field out through a named boundary, through several, or through all.

        Named interior faces count along `mesh.face_normals`.
        """
        self._require_fluxes("flux_through")
        total: float | complex = self.dofs[self.space.mesh._faces_named(name, "name")].sum().item()
        return total

    def face_fluxes(self) -> Scalars:
        """Return the fluxes of an H(div) field through the faces as they were given, before any split."""
        self._require_fluxes("face_fluxes")
        fluxes = np.zeros(self.space.mesh._n_parent_faces, self.dofs.dtype)
        np.add.at(fluxes, self.space.mesh.face_parent, self.dofs[: self.space.mesh.n_faces])
        return fluxes

    @property
    def real(self) -> "Field":
        """The real part."""
        return Field(self.space, self.dofs.real)

    @property
    def imag(self) -> "Field":
        """The imaginary part."""
        return Field(self.space, self.dofs.imag)

    def conj(self) -> "Field":
        """Return the complex conjugate."""
        return Field(self.space, self.dofs.conj())

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Field):
            return super().__add__(other)
        if not self.space._matches(other.space):
            raise InputError(
                f"fields of different spaces or meshes cannot be combined: {self.space!r} and "
                f"{other.space!r}. Bring one over first, with `space.interpolate(field)`."
            )
        return Field(self.space, self.dofs + other.dofs)

    def __neg__(self) -> "Field":
        return Field(self.space, -self.dofs)

    def __mul__(self, factor: Any) -> Any:
        is_number = isinstance(factor, numbers.Number)
        return Field(self.space, self.dofs * factor) if is_number else super().__mul__(factor)

    def __truediv__(self, divisor: Any) -> Any:
        if not isinstance(divisor, numbers.Number):
            return super().__truediv__(divisor)
        if divisor == 0:
            raise ZeroDivisionError("a field was divided by zero")
        return Field(self.space, self.dofs / divisor)

    @property
    def _shape(self) -> Shape:
        return self.space._shape

    @property
    def _is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.dofs))

    @property
    def _is_continuous(self) -> bool:
        return self.space._sobolev is SobolevSpace.H1

    def _sample(self, cells: Ints, points: Floats) -> Scalars:
        space = self.space
        values = np.empty((*points.shape[:2], space._components), self.dofs.dtype)

        def fill(part: tuple[Ints, CellValues]) -> None:
            values[part[0]] = self._on(part[1])

        if space._sobolev is SobolevSpace.L2 and space.order == 1:
            values[:] = self.dofs[cells, None, None]
        else:
            parallel_map(fill, space._basis.at_points(cells, points))
        return values

    def _on(self, batch: CellValues) -> Scalars:
        if batch.dofmap != self.space._basis.dofmap:
            return self._sample(batch.cells, batch.points)
        return batch.field(self.space._sobolev, self.dofs)

    def _snapshot(self) -> "Field":
        copy = Field(self.space, self.dofs)
        copy._materials = self._materials
        return copy

    def _means(self, cells: Ints) -> Scalars:
        return self.cell_means()[cells]

    def _require_fluxes(self, method: str) -> None:
        if self.space._sobolev is not SobolevSpace.HDIV:
            raise InputError(
                f"`{method}` needs a field in HDiv, but this one is in {type(self.space).__name__}. "
                "A vector field can be brought there with `HDiv(mesh).interpolate(field)`."
            )
