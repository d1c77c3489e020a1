"""The `solve` commands under an MPI launcher. Rank 0 reads and reports; all assemble, solve and write."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

import fastpoly as fp
from fastpoly import distributed
from fastpoly._core import InputError, launched_ranks
from fastpoly.cli._console import cleaning_up_on_interrupt, explain
from fastpoly.cli._files import check_outputs, is_parallel_file, open_mesh, write_outputs
from fastpoly.cli._options import PROBLEMS, Kind, Problem
from fastpoly.cli._summary import print_summary, summarise
from fastpoly.cli._values import read_arguments, read_exact
from fastpoly.distributed import Communicator, decomposition_of, gather_dofs, scatter_load
from fastpoly.io import check_writable


def run(name: str, options: Mapping[str, Any]) -> None:
    """Solve on all ranks. They end with the same exit code, and only rank 0 says why."""
    comm = Communicator()
    if comm.size < launched_ranks():
        raise InputError(
            f"the launcher started {launched_ranks()} processes, but MPI sees {comm.size}. Use the mpiexec "
            "of the MPI that mpi4py was built with."
        )
    try:
        with comm.guard(name_rank=False):  # only rank 0 reads the input, so its number says nothing
            mesh, arguments, exact = _read(name, options) if comm.rank == 0 else (None, {}, None)
        part = distributed.partition(mesh)
        with decomposition_of(part).comm.guard():
            _solve(part, name, options, mesh, arguments, exact)
    except Exception as error:
        if comm.rank == 0:
            raise
        raise click.exceptions.Exit(explain(error)[1]) from None


def _read(name: str, options: Mapping[str, Any]) -> tuple[fp.Mesh, dict[str, Any], Any]:
    """Check the outputs, and return the mesh, the solver's arguments and the exact solution."""
    problem, output = PROBLEMS[name], options["output"]
    if problem.function not in distributed.__all__ or options["periodic"] or options["wavevector"]:
        what = "--periodic" if problem.function in distributed.__all__ else f"solve {name}"
        raise InputError(f"{what} runs in one process only. Leave out mpiexec, and write a .vtu file.")
    if options.get("estimate") or options.get("adapt") is not None:
        raise InputError(
            "--estimate and --adapt run in one process only. Leave out mpiexec, and write a .vtu file."
        )
    if options.get("wells"):
        raise InputError("--well runs in one process only. Leave out mpiexec, and write a .vtu file.")
    if options.get("project_source"):
        raise InputError(
            "--project-source runs in one process only. Leave out mpiexec, and write a .vtu file."
        )
    check_outputs(options["mesh"], None if is_parallel_file(output) else output, options["plot"])
    if is_parallel_file(output):
        check_writable(output)
    mesh = open_mesh(options)
    return mesh, read_arguments(problem, mesh, options), read_exact(problem, mesh, options)


def _solve(
    part: distributed.Part,
    name: str,
    options: Mapping[str, Any],
    mesh: fp.Mesh | None,
    arguments: Mapping[str, Any],
    exact: Any,
) -> None:
    """Solve, write and report. The last three arguments are those of `_read`, on rank 0."""
    comm, problem, output, picture = (
        decomposition_of(part).comm,
        PROBLEMS[name],
        options["output"],
        options["plot"],
    )
    pieces, output = (output, None) if is_parallel_file(output) else (None, output)
    shared = _share(part, problem, mesh, arguments)
    result, order = getattr(distributed, problem.function)(part, **shared), shared.get("order", 1)
    own = {key: getattr(result, key) for key in problem.fields}

    fields = {}
    kinds = {key: type(field.space) for key, field in own.items() if field is not None}
    for key, kind in comm.broadcast(kinds, decomposition_of(part).first_active).items():
        space = (
            None
            if mesh is None
            else kind(mesh, coordinates=arguments.get("coordinates", "auto"), order=order)
        )
        dofs = gather_dofs(decomposition_of(part), kind, order, getattr(own[key], "dofs", None), space)
        if space is not None:
            fields[key] = fp.Field(space, dofs)
    if mesh is not None:
        summary = summarise(name, SimpleNamespace(info=result.info, **fields), fields, arguments, exact)
    if pieces is not None:
        with cleaning_up_on_interrupt():
            distributed.write_pvtu(pieces, part, own)
    if mesh is not None:
        files = [pieces] * (pieces is not None) + write_outputs(
            mesh, fields, output, picture, options["exaggerate"]
        )
        print_summary(summary | {"ranks": comm.size, "files": files}, as_json=options["as_json"])


def _share(
    part: distributed.Part, problem: Problem, mesh: fp.Mesh | None, arguments: Mapping[str, Any]
) -> Any:
    """Return this rank's share of rank 0's arguments."""
    comm, shared = (
        decomposition_of(part).comm,
        {key: value for key, value in arguments.items() if key != "load"},
    )
    in_cells = {argument.name for argument in problem.arguments if argument.kind is Kind.CELLS}

    def restricted(value: Any, cells: np.ndarray) -> Any:
        # A constant vector is never as long as the mesh: `formula` makes it a function then.
        by_cell = mesh is not None and isinstance(value, np.ndarray) and value.shape[:1] == (mesh.n_cells,)
        return value[cells] if by_cell else value

    parcels = [
        {key: restricted(value, cells) if key in in_cells else value for key, value in shared.items()}
        for cells in comm.gather(np.empty(0, int) if part.mesh is None else part.mesh.parent_cells)
    ]
    own = comm.scatter(parcels)
    if comm.broadcast("load" in arguments):
        kind = getattr(fp, str(problem.load_space))
        order = own.get("order", 1)
        space = None if mesh is None else kind(mesh, order=order)
        own["load"] = scatter_load(decomposition_of(part), kind, order, arguments.get("load"), space)
    return own
