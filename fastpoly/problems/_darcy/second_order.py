"""Darcy's problem at second order."""

from typing import Any

import numpy as np
from scipy import sparse

from fastpoly._arrays import Array
from fastpoly.mesh import Mesh
from fastpoly.problems._balance import Supply
from fastpoly.problems._conditions import Conditions, FaceValue, boundary_load, essential_values
from fastpoly.problems._darcy.hybrid import HybridSolver
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.problem import DarcyProblem, Integrals
from fastpoly.problems._darcy.second_order_cells import SecondOrderCells, face_unknowns
from fastpoly.problems._darcy.second_order_hybrid import SecondOrderFaceSystem, SecondOrderHybrid
from fastpoly.problems._options import SolveOptions
from fastpoly.spaces import HDiv, as_coefficient, face_sampler


def _turns(space: HDiv, periodic: PeriodicFaces, expansion: sparse.csr_array | None) -> Array:
    """Return for each periodic pair the matrix that takes the pressure's moments to the image."""
    if expansion is None:
        return np.empty(0)
    sources, images = (
        [expansion[dofs] for dofs in face_unknowns(space, faces).T[1:]]
        for faces in (periodic.sources, periodic.images)
    )
    # What leaves by one face enters by the other, so the flux has the opposite sign.
    return -np.transpose(
        [[(image * source.conj()).sum(axis=1) for source in sources] for image in images], (2, 0, 1)
    )


class SecondOrderDarcyProblem(DarcyProblem):
    """Values on faces and in cells are moments. The means come first."""

    order = 2

    def __init__(self, mesh: Mesh, **arguments: Any) -> None:
        super().__init__(mesh, **arguments)
        conditions = Conditions(mesh, arguments.get("periodic"), arguments.get("wavevector"))
        self._turns = _turns(self.fluxes, self.periodic, conditions.expansion(self.fluxes))

    def hybridise(self, options: SolveOptions) -> HybridSolver:
        system = SecondOrderFaceSystem(self.cells, self.outlets, self.periodic, self._turns, options)
        return SecondOrderHybrid(self.cells, system, self.outlets)

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"turns": self._turns}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> DarcyProblem:
        problem = super().from_state(state)
        vars(problem)["_turns"] = state["turns"]
        return problem

    def _condense(self, reusable: bool) -> None:
        assert self._masses is not None and self._resistance is not None
        self.cells: Any = SecondOrderCells(
            self.fluxes, self._masses, self._storage, self._resistance, self._perforations
        )
        self._masses = self._masses if reusable else None

    def _read_storage(self, value: Any) -> Array:
        """Return each cell's matrix."""
        mesh = self.fluxes.mesh
        capacity = as_coefficient(mesh, value, "storage", tensor=False).nonnegative()
        shape = mesh.n_cells, mesh.dim + 1, mesh.dim + 1
        if capacity.by_cell is None:
            return self.pressures.local_matrices(mass=capacity)[0].values.reshape(shape)
        return (capacity.by_cell[:, 0] * mesh.cell_volumes)[:, None, None] * np.eye(mesh.dim + 1)

    def _read_flux(self, given: list[FaceValue]) -> Integrals:
        faces = self.fluxes.mesh.boundary_faces
        outflows = essential_values(self.fluxes, given)[face_unknowns(self.fluxes, faces)]
        self._refuse_shut(faces[outflows.any(axis=1)], "has a `flux`")
        return Integrals(outflows.T.ravel(), Supply(self.fluxes, given=given))

    def _read_pressure(self, given: list[FaceValue]) -> Array:
        for value, faces, name in given:  # a flux may be a vector, but a pressure may not
            face_sampler(self.fluxes.mesh, value, name, [()], faces)
        return boundary_load(self.fluxes, given)[face_unknowns(self.fluxes, self.outlets)]
