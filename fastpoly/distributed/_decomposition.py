"""Collective work on a mesh of which some ranks may have no cell."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fastpoly._core import InputError
from fastpoly.distributed._comm import Communicator
from fastpoly.distributed._launch import mpi, share_cores
from fastpoly.distributed._matrices import require_fit
from fastpoly.distributed._mesh import DistributedMesh
from fastpoly.distributed._numbering import Numbering
from fastpoly.distributed._subdomain import Subdomain
from fastpoly.spaces import Space

Result = TypeVar("Result")


class Decomposition:
    """What lies behind a `Part`. A mesh cannot be empty, so ranks without cells only hear the outcome.

    Attributes:
        comm: All ranks.
        whole: The mesh, on the ranks that have cells; else None.
        subdomain: After `partition`, where this rank's cells came from; else None.
        first_active: The lowest rank that has cells.
    """

    def __init__(
        self, comm: Communicator, cells: Any, join: Callable[[Communicator, Any], DistributedMesh]
    ) -> None:
        """Call `join` on the ranks whose `cells` are not None."""
        self.comm = comm
        self.subdomain = cells if isinstance(cells, Subdomain) else None
        self.whole: DistributedMesh | None = None
        has_cells = comm.allgather(cells is not None)
        if not any(has_cells):
            raise InputError("no rank has a cell, and a mesh needs at least one.")
        share_cores(comm.mpi)
        self.first_active = has_cells.index(True)
        group = comm.mpi if all(has_cells) else comm.mpi.Split(mpi().UNDEFINED if cells is None else 0)
        if cells is not None:
            active = comm if all(has_cells) else Communicator(group, comm.rank)
            with active.guard():
                self.whole = join(active, cells)

    def run(self, work: Callable[[DistributedMesh], Result]) -> Result | None:
        """Do collective work on the ranks that have cells. An error on any is raised on all."""
        with self.comm.guard():
            self.comm.check()  # the active ranks alone would not hear of an earlier failure
            if self.whole is None:
                return None
            with self.whole.comm.guard():
                return work(self.whole)

    def solve(
        self, work: Callable[[DistributedMesh], Result], without_fields: Callable[[Any], Result]
    ) -> Result:
        """Like `run`, for a result with an `info`, which the ranks without cells learn too."""
        with self.comm.guard():
            result: Any = self.run(work)
            report = None if result is None else replace(result.info, x=np.empty(0))
            info = self.comm.broadcast(report, self.first_active)
        return without_fields(info) if result is None else result

    def numbering(self, space: Any, order: int) -> tuple[Numbering | None, tuple[int, int]]:
        """Return the numbering for a class of space, and how many unknowns we and all ranks own."""
        if not (isinstance(space, type) and issubclass(space, Space)):
            raise InputError(f"`space` must be one of the classes H1, HCurl, HDiv and L2, not {space!r}.")
        numbering = self.run(lambda whole: whole.numbering(space(whole.local, order=order)))
        own = 0 if numbering is None else numbering.sizes[0]
        total = self.comm.allreduce(own)
        require_fit(total, "unknowns")
        return numbering, (own, total)
