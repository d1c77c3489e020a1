"""The `solve` commands: check the outputs, open the mesh, read the arguments, solve, write, report."""

from collections.abc import Mapping
from typing import Any

import fastpoly as fp
from fastpoly._core import InputError, launched_ranks
from fastpoly.cli._adapt import run_adaptively
from fastpoly.cli._console import stage
from fastpoly.cli._files import check_outputs, is_parallel_file, open_mesh, write_outputs
from fastpoly.cli._magnetics import complete_arguments, readings
from fastpoly.cli._options import PROBLEMS, Problem
from fastpoly.cli._summary import print_summary, summarise, summarise_error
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
    is_adaptive = options.get("adapt") is not None
    if options.get("max_cells") is not None and not is_adaptive:
        raise InputError("--max-cells is the limit of --adapt. Give that too, such as --adapt 0.01.")
    if launched_ranks() > 1 or is_parallel_file(output):
        from fastpoly.cli import _mpi

        return _mpi.run(name, options)
    check_outputs(options["mesh"], output, picture)
    mesh = open_mesh(options)
    arguments = read_arguments(problem, mesh, options)
    if name == "magnetics":
        complete_arguments(arguments, mesh, options)
    exact = read_exact(problem, mesh, options)
    adapted = run_adaptively(problem, mesh, arguments, options) if is_adaptive else None
    if adapted is None:
        with stage(f"Solving on {mesh.n_cells:,} cells"):
            result = getattr(fp, problem.function)(mesh, **arguments)
    else:
        mesh, result = adapted.mesh, adapted.result
    fields = _fields(problem, result)
    summary = summarise(name, result, fields, arguments, exact)
    if name == "magnetics":
        summary |= readings(result, arguments, options)
    by_cell = {}
    if is_adaptive or options.get("estimate"):
        with stage("Estimating the error"):
            estimate = result.estimate_error()
        summary |= summarise_error(estimate, adapted)
        by_cell["error_indicator"] = fp.Field(fp.L2(mesh), estimate.by_cell)
    summary["files"] = write_outputs(
        mesh, fields | by_cell, output, picture, options["exaggerate"], edges=is_adaptive or None
    )
    print_summary(summary, as_json=options["as_json"])
