"""The `solve` commands: check the outputs, open the mesh, read the arguments, solve, write, report."""

from collections.abc import Mapping
from typing import Any

import fastpoly as fp
from fastpoly._core import launched_ranks
from fastpoly.cli._console import stage
from fastpoly.cli._files import check_outputs, is_parallel_file, open_mesh, write_outputs
from fastpoly.cli._magnetics import complete_arguments, readings
from fastpoly.cli._options import PROBLEMS, Problem
from fastpoly.cli._summary import print_summary, summarise
from fastpoly.cli._values import read_arguments, read_exact


def _fields(problem: Problem, result: Any) -> dict[str, fp.Field]:
    """Name the result's fields after its attributes; a list of them is numbered."""
    fields = {}
    for name in problem.fields:
        value = getattr(result, name)
        if callable(value):
            fields[name] = value
        else:
            fields.update({f"{name}_{number}": field for number, field in enumerate(value)})
    return fields


def run(name: str, options: Mapping[str, Any]) -> None:
    """Solve the problem called `name` with the options that click has collected."""
    problem, output, picture = PROBLEMS[name], options["output"], options["plot"]
    if launched_ranks() > 1 or is_parallel_file(output):
        from fastpoly.cli import _mpi

        return _mpi.run(name, options)
    check_outputs(options["mesh"], output, picture)
    mesh = open_mesh(options)
    arguments = read_arguments(problem, mesh, options)
    if name == "magnetics":
        complete_arguments(arguments, mesh, options)
    exact = read_exact(problem, mesh, options)
    with stage(f"Solving on {mesh.n_cells:,} cells"):
        result = getattr(fp, problem.function)(mesh, **arguments)
    fields = _fields(problem, result)
    summary = summarise(name, result, fields, arguments, exact)
    if name == "magnetics":
        summary |= readings(result, arguments, options)
    summary["files"] = write_outputs(mesh, fields, output, picture, options["exaggerate"])
    print_summary(summary, as_json=options["as_json"])
