"""The test that what enters a closed part also leaves it."""

from collections.abc import Sequence

import numpy as np

from fastpoly._arrays import show
from fastpoly._assembly import BOUNDARY_DEGREE, CellValues
from fastpoly._core import InputError, cached_property
from fastpoly._linalg import Parts
from fastpoly.problems._conditions import FaceValue
from fastpoly.spaces import L2, Source, Space, face_integrals, face_sampler
from fastpoly_kernels._numba.jit import Flags, Floats, Scalars

#: The share of a source that may be incompatible, and is then removed. Single precision stays below it.
NEGLIGIBLE = 1e-6
#: The quadrature error is only an estimate, so this multiple of it is allowed.
SAFETY = 3


class Supply:
    """A source in the cells, or fluxes through faces, as the user gave them."""

    def __init__(self, space: Space, source: Source | None = None, given: Sequence[FaceValue] = ()) -> None:
        self._space = space
        self._source = source if source is not None and source.by_cell is None else None
        self._functions = [each for each in given if callable(each.value)]

    @classmethod
    def with_known_error(cls, space: Space, quadrature_error: Floats) -> "Supply":
        """Return a supply as it is stored: without the user's functions, which may not pickle."""
        supply = cls(space)
        supply.quadrature_error = quadrature_error
        return supply

    @cached_property
    def quadrature_error(self) -> Floats:
        """By cell, the change in the integrals of the user's functions from our rule to a finer one."""
        mesh, source = self._space.mesh, self._source
        changes = np.zeros(mesh.n_cells, complex)
        if source is not None:

            def subtract_from_integrals(batch: CellValues) -> None:
                integrals = np.einsum("mq,mq->m", batch.weights, source.on(batch)[:, :, 0])
                changes[batch.cells] = integrals - changes[batch.cells]

            # L2 has rules of its own, which are at least as fine as this one.
            for rule in ("load" if isinstance(self._space, L2) else self._space._rule_of(source), 7):
                self._space._basis.map(subtract_from_integrals, rule)
        errors: Floats = np.abs(changes)
        for value, faces, name in self._functions:
            sampler = face_sampler(mesh, value, name, [(), (mesh.dim,)], faces)
            rough, fine = (face_integrals(mesh, sampler, faces, degree) for degree in (3, BOUNDARY_DEGREE))
            np.add.at(errors, mesh.face_cells[faces, 0], abs(rough - fine))
        return errors


def require_balance(
    cells: Parts, sealed: Flags, net: Scalars, gross: Floats, supplies: Sequence[Supply], cure: str
) -> None:
    """Refuse a `net` supply to a sealed part that neither rounding of the `gross` nor quadrature explains."""
    excess = np.where(sealed, abs(net) - NEGLIGIBLE * gross, 0)
    if (excess > 0).any():
        excess -= SAFETY * sum(cells.sums(supply.quadrature_error) for supply in supplies)
    if (excess > 0).any():
        part = int(np.argmax(excess > 0))
        place = "the domain" if cells.count == 1 else f"the part that holds cell {cells.member(part)}"
        raise InputError(
            f"the sources do not balance: in {place}, `source`, `load` and all other inflows add up to "
            f"{show(net[part])}, out of {gross[part]:.6g} in all, and it has nowhere to go. Make them "
            f"add up to zero, or {cure}."
        )
