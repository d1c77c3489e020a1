"""`--adapt`: the arguments are read once, and carried to each finer mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import fastpoly as fp
from fastpoly._arrays import Array
from fastpoly._core import InputError
from fastpoly.cli._console import note, stage
from fastpoly.cli._options import Kind, Problem
from fastpoly.cli._values import read_load
from fastpoly.problems import AdaptResult


def _carried(value: Any, n_cells: int, ancestors: Array) -> Any:
    return value[ancestors] if isinstance(value, np.ndarray) and value.shape[:1] == (n_cells,) else value


def _refuse_values_by_face(problem: Problem, mesh: fp.Mesh, arguments: Mapping[str, Any]) -> None:
    for name, kind, *_ in problem.arguments:
        given = arguments.get(name)
        for value in given.values() if kind is Kind.BOUNDARY and isinstance(given, dict) else ():
            if np.shape(value) not in ((), (mesh.dim,)):
                raise InputError(f"--adapt cannot carry a file of values by face. Give --{name} a formula.")


def run_adaptively(
    problem: Problem, first: fp.Mesh, arguments: dict[str, Any], options: Mapping[str, Any]
) -> AdaptResult:
    """Refine until the estimate is met. `arguments` are left as those of the last mesh."""
    if options.get("load") is not None:
        raise InputError(
            "--load fits one mesh only, so --adapt cannot take it. Use --source or --point-load."
        )
    _refuse_values_by_face(problem, first, arguments)
    by_cell = {
        name: arguments[name]
        for name, kind, *_ in problem.arguments
        if kind is Kind.CELLS and name in arguments
    }
    ancestors = np.arange(first.n_cells)

    def solve(mesh: fp.Mesh) -> Any:
        nonlocal ancestors
        if mesh is not first:
            ancestors = ancestors[mesh.parent_cells]
            arguments.update(
                {name: _carried(each, first.n_cells, ancestors) for name, each in by_cell.items()}
            )
            arguments.update(read_load(problem, mesh, options))
        with stage(f"Solving on {mesh.n_cells:,} cells"):
            return getattr(fp, problem.function)(mesh, **arguments | {"progress": False})

    def report(what: str, step: int, relative: float) -> None:
        if what == "estimated" and options["progress"]:
            note(f"Step {step}: {len(ancestors):,} cells, relative error {relative:.2e}")

    limit = {} if options["max_cells"] is None else {"max_cells": options["max_cells"]}
    return fp.adapt(solve, first, rtol=options["adapt"], progress=report, **limit)
