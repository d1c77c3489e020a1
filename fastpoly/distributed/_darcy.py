"""Darcy's problem: the serial hybridisation on each rank, and the system on the faces in PETSc."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import Array
from fastpoly._core import Progress
from fastpoly._linalg import dot, isolate, norm
from fastpoly.distributed._components import SharedParts, merged_parts
from fastpoly.distributed._conservation import DistributedForest
from fastpoly.distributed._hypre import boomeramg
from fastpoly.distributed._matrices import require_real
from fastpoly.distributed._mesh import DistributedMesh
from fastpoly.distributed._numbering import SharedEntities
from fastpoly.distributed._part import Part, decomposition_of
from fastpoly.distributed._system import Options, System
from fastpoly.problems import (
    CondensedCells,
    DarcyResult,
    HybridSolver,
    PressureLevels,
    SecondOrderHybrid,
    connected_parts,
    problem_of,
)
from fastpoly.solvers import SolveResult


class DistributedFaceSystem:
    """The `FaceSystem` of a mesh on many ranks. A face on the cut and its copy are twins."""

    periodic_faces = np.empty(0, np.intp)
    dtype: np.dtype[Any] = np.dtype(float)

    def __init__(
        self, whole: DistributedMesh, cells: CondensedCells, outlets: Array, order: int, options: Options
    ) -> None:
        self._numbering, self.rtol = whole.trace_numbering(order), options.rtol
        mesh, cut, owners = whole.local, whole.cut, whole.local.face_cells[:, 0]
        matrix, conductance = cells.take_face_matrix()
        is_open = cut.reduce(conductance, np.minimum) > 0  # not so where the resistance is infinite
        local_parts = connected_parts(cells, mesh._face_cells, is_open)
        links = SharedEntities(cut.comm, *(each[is_open[cut.entities]] for each in (cut.entities, cut.ranks)))
        parts = merged_parts(links, local_parts.count, local_parts.labels, owners[links.entities])
        self.levels = PressureLevels(cells, parts, outlets, conductance, self.periodic_faces)
        is_anchor = np.zeros(mesh.n_faces, bool)
        if self.levels.is_sealed.any():
            # The traces of a sealed part are known up to a constant. Fix that of its best conducting face.
            by_face = SharedParts(whole.comm, parts.count, parts.labels[owners])
            best = by_face.best(cut.reduce(conductance, np.minimum))
            is_anchor[best] = self.levels.is_sealed[by_face.labels[best]]
            is_anchor = cut.reduce(is_anchor, np.logical_or)
        faces, twins = np.arange(mesh.n_faces), self._numbering.shared
        faces = np.append(faces, faces.repeat((order - 1) * (mesh.dim - 1)))  # of each trace
        self._is_fixed = ~is_open[faces] | np.isin(faces, outlets)
        self._is_fixed[: mesh.n_faces] |= is_anchor
        ours, theirs = conductance[faces[twins.entities]], twins.remote(conductance[faces])
        self._twin_is_tighter = np.where(ours == theirs, twins.is_lower, theirs < ours)
        self._twin_signs = -self._numbering.signs[twins.entities] * twins.remote(self._numbering.signs)
        self._forest = DistributedForest(
            mesh, links, local_parts, parts, conductance, outlets, cells.absorbing
        )
        isolate(
            matrix,
            np.flatnonzero(self._is_fixed),
            np.where(is_open, conductance, conductance.max() or 1)[faces],
        )
        self._system = System(matrix, self._numbering, options)
        del matrix  # hypre's set-up is the peak of memory
        means = int(self._numbering.owned[: mesh.n_faces].sum()) if order == 2 else None
        multigrid = boomeramg(mesh.dim)._replace(first_order=means)
        self._system.prepare(None if options.method == "direct" else multigrid)

    def residual(self, jumps: Array) -> Array:
        signs = self._numbering.signs
        return np.where(self._is_fixed, 0.0, self._numbering.shared.reduce(jumps * signs) * signs)

    def solve(self, residual: Array, rtol: float) -> SolveResult:
        return self._system.solve(residual, rtol=rtol, quiet=True)

    def norm(self, values: Array) -> float:
        own = np.delete(values, np.flatnonzero(~self._numbering.owned))
        return float(np.hypot.reduce(self._numbering.comm.allgather(norm(own))))

    def dot(self, traces: Array, residual: Array) -> Any:
        owned = self._numbering.owned
        return self._numbering.comm.allreduce(dot(traces[owned], residual[owned]))

    def match_twins(self, flux: Array) -> None:
        twins = self._numbering.shared
        theirs = self._twin_signs * twins.remote(flux)
        flux[twins.entities] = np.where(self._twin_is_tighter, theirs, flux[twins.entities])

    def conserve(self, surplus: Array, flux: Array) -> None:
        self._forest.sweep(surplus, flux)

    def close(self) -> None:
        self._system.close()


def solve_darcy(
    part: Part,
    *,
    permeability: Any = 1.0,
    source: Any = 0.0,
    pressure: Any = None,
    flux: Any = None,
    gravity: Any = 0.0,
    storage: Any = 0.0,
    resistance: Any = None,
    load: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 2000,
    method: str = "auto",
    progress: Progress = False,
) -> DarcyResult:
    """Solve Darcy's problem with BoomerAMG. Each cell's mass balance holds to rounding.

    The arguments are those of `fastpoly.solve_darcy`, and real. Arrays are by the cells of `part.mesh`.

    Returns:
        `.flux` and `.pressure` on `part.mesh`, or None on a rank with no cell, and `.info`.

    Examples:
        >>> import fastpoly as fp
        >>> from fastpoly import distributed
        >>> part = distributed.partition(fp.meshes.hexagons(8))
        >>> result = distributed.solve_darcy(part, pressure={"xmin": 1.0, "xmax": 0.0})
        >>> print(round(part.comm.allreduce(result.flux.flux_through("xmax")), 6))
        1.0
    """

    def solve(whole: DistributedMesh) -> DarcyResult:
        options = Options(rtol, maxiter, method, progress)
        problem = problem_of(order)(
            whole.local, permeability=permeability, source=source, pressure=pressure, flux=flux,
            gravity=gravity, storage=storage, resistance=resistance, load=load, coordinates=coordinates,
            gather=whole.comm.allgather,
        )  # fmt: skip
        require_real(problem)
        system = DistributedFaceSystem(whole, problem.cells, problem.outlets, order, options)
        hybrid = HybridSolver if order == 1 else SecondOrderHybrid
        result, _ = problem.solve(hybrid(problem.cells, system, problem.outlets))
        system.close()
        return result

    return decomposition_of(part).solve(solve, lambda info: DarcyResult(None, None, info))  # type: ignore[arg-type]
