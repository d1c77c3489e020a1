"""One rank's share of a mesh."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import Array, as_vector
from fastpoly._core import InputError
from fastpoly.distributed._comm import Communicator
from fastpoly.distributed._decomposition import Decomposition
from fastpoly.distributed._joining import as_vertex_numbers
from fastpoly.distributed._launch import petsc
from fastpoly.distributed._matrices import add_entries, new_matrix, require_real, room_for
from fastpoly.distributed._mesh import DistributedMesh
from fastpoly.mesh import Mesh
from fastpoly.solvers import as_matrix
from fastpoly.spaces import Space


class Part:
    """One rank's cells of a mesh, joined to those of the other ranks.

    Call this to give a mesh part by part, so that no rank ever holds the whole. `partition` makes the parts
    of a mesh that one rank can hold. The methods take a space's class, such as `fastpoly.HCurl`, and its
    `order`. They turn what was assembled on `mesh` into PETSc's objects, and see to the directions of edges
    and faces.

    Args:
        mesh: This rank's cells, with no ghost cells; or None if it has none.
        vertices: The global number of each point of `mesh`, in any order and with any gaps, below 2⁶³.
        comm: An mpi4py communicator. The default is `MPI.COMM_WORLD`.

    Attributes:
        mesh: This rank's mesh, or None. Its `boundary_faces` leave out those shared with other ranks.
        comm: The communicator.
        n_cells: The number of cells on all ranks together.

    Raises:
        MeshError: If the parts overlap, or disagree on where a vertex is.

    Examples:
        >>> import numpy as np
        >>> import fastpoly as fp
        >>> from fastpoly import distributed
        >>> from mpi4py import MPI
        >>> rank = MPI.COMM_WORLD.rank
        >>> strip = fp.meshes.rectangles(4, bounds=[(rank, rank + 1), (0, 1)])
        >>> part = distributed.Part(strip, np.rint(4 * strip.points).astype(int) @ [5, 1])
        >>> part.n_cells == 16 * part.comm.size
        True
    """

    mesh: Mesh | None
    comm: Any
    n_cells: int
    _decomposition: Decomposition

    def __init__(self, mesh: Mesh | None, vertices: ArrayLike | None = None, *, comm: Any = None) -> None:
        ranks = Communicator(comm)
        with ranks.guard():
            if mesh is not None and not isinstance(mesh, Mesh):
                raise InputError(f"`mesh` must be a Mesh or None, not {type(mesh).__name__}.")
            numbers = np.empty(0) if mesh is None else as_vertex_numbers(vertices, mesh.n_vertices)
            _attach(self, Decomposition(ranks, mesh, partial(DistributedMesh.of_mesh, vertices=numbers)))

    def __repr__(self) -> str:
        own = 0 if self.mesh is None else self.mesh.n_cells
        return f"Part(rank={self.comm.rank} of {self.comm.size}, cells={own} of {self.n_cells})"

    def __getstate__(self) -> None:
        raise InputError("a Part cannot be pickled, since it belongs to running processes. Pickle its mesh.")

    def numbers(self, space: type[Space], *, order: int = 1) -> Array:
        """Return PETSc's number for each unknown of `space(part.mesh)`."""
        with self._decomposition.comm.guard():
            numbering, _ = self._decomposition.numbering(space, order)
            return (np.empty(0) if numbering is None else numbering.numbers).astype(petsc().IntType)

    def matrix(self, space: type[Space], local: Any, *, order: int = 1) -> Any:
        """Return the `PETSc.Mat` that sums the ranks' real SciPy matrices. Without cells, pass None."""
        with self._decomposition.comm.guard():
            numbering, sizes = self._decomposition.numbering(space, order)
            if numbering is not None:
                local = as_matrix(local, None)
                require_real(local)
                if local.shape[0] != len(numbering.owned):
                    raise InputError(
                        f"the matrix has {local.shape[0]} rows, but {space.__name__}(part.mesh) has "
                        f"{len(numbering.owned)} unknowns at order={order}."
                    )
            room = self._decomposition.run(
                lambda whole: room_for(local, *[whole.numbering(space(whole.local, order=order))] * 2)
            )
            matrix = new_matrix(self._decomposition.comm, (sizes, sizes), room)
            if numbering is not None:
                add_entries(matrix, local, numbering, numbering)
            self._decomposition.comm.check()
            matrix.assemble()
            return matrix

    def vector(self, space: type[Space], local: ArrayLike | None, *, order: int = 1) -> Any:
        """Return the `PETSc.Vec` that sums the ranks' real load vectors. Without cells, pass None."""

        def summed(whole: DistributedMesh) -> Array:
            numbering = whole.numbering(space(whole.local, order=order))
            shares = as_vector(local, len(numbering.owned), "local", per="unknown")
            require_real(shares)
            return numbering.summed(shares)

        with self._decomposition.comm.guard():
            _, sizes = self._decomposition.numbering(space, order)
            values = self._decomposition.run(summed)
            self._decomposition.comm.check()
            vector = petsc().Vec().createMPI(sizes, comm=self.comm)
            vector.array[:] = 0 if values is None else values
            return vector

    def dofs(self, space: type[Space], vector: Any, *, order: int = 1) -> Array:
        """Return the unknowns of `space(part.mesh)` that a `PETSc.Vec`, such as a solution, holds."""
        with self._decomposition.comm.guard():
            numbering, sizes = self._decomposition.numbering(space, order)
            if not isinstance(vector, petsc().Vec) or vector.sizes != sizes:
                raise InputError(
                    f"`vector` must be a PETSc.Vec laid out as `part.vector({space.__name__}, b)` is."
                )
            values = self._decomposition.run(
                lambda whole: whole.numbering(space(whole.local, order=order)).spread(vector.array_r)
            )
            return np.empty(0) if values is None else values


def _attach(part: Part, decomposition: Decomposition) -> Part:
    part._decomposition, part.comm = decomposition, decomposition.comm.mpi
    part.mesh = None if decomposition.whole is None else decomposition.whole.local
    part.n_cells = decomposition.comm.allreduce(0 if part.mesh is None else part.mesh.n_cells)
    return part


def part_of(decomposition: Decomposition) -> Part:
    return _attach(Part.__new__(Part), decomposition)


def decomposition_of(part: Any) -> Decomposition:
    """Check the argument `part`, and return what lies behind it."""
    if not isinstance(part, Part):
        raise InputError(
            f"`part` must be a Part, not {type(part).__name__}. Make one with `partition(mesh)`, or with "
            "`Part(mesh, vertices)` from this rank's own cells."
        )
    return part._decomposition
