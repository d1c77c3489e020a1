"""What a `solve` command reports: a dict for JSON, and the same as text."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import click
import numpy as np

import fastpoly as fp
from fastpoly._core import counted
from fastpoly.cli._console import print_json
from fastpoly.problems import AdaptResult, ErrorEstimate

Summary = dict[str, Any]


def _mass_balance(result: Any, arguments: Mapping[str, Any]) -> float:
    """Return the largest imbalance of a cell, relative to the largest flow through a face or source."""
    cells, divergence = result.pressure.space, result.flux.space.derivative_matrix() @ result.flux.dofs
    terms = [cells.mass() @ divergence, -np.asarray(arguments.get("load", 0.0))]
    if "source" in arguments:
        terms.append(-cells.load(arguments["source"]))
    if "storage" in arguments:
        terms.append(cells.mass(arguments["storage"]) @ result.pressure.dofs)
    for well in getattr(result, "wells", ()):
        terms.append(np.zeros_like(divergence))
        terms[-1][well.cells] = -well.cell_rates
    scale = max(np.abs(flows).max() for flows in (result.flux.dofs, *terms))
    return float(np.abs(sum(terms)).max() / scale) if scale else 0.0


def _flows(result: Any, arguments: Mapping[str, Any]) -> Summary:
    flux, mesh = result.flux, result.flux.space.mesh
    outward = flux.dofs[mesh.boundary_faces].real
    wells = [
        {
            "name": well.name or str(number),
            "rate": well.rate,
            "pressure": well.pressure,
            "n_cells": len(well.cells),
        }
        for number, well in enumerate(getattr(result, "wells", ()))
    ]
    return {
        "flux_through": {name: flux.flux_through(name) for name in mesh.boundaries},
        "inflow": abs(outward[outward < 0].sum()),
        "outflow": outward[outward > 0].sum(),
        "mass_balance": _mass_balance(result, arguments),
    } | ({"wells": wells} if wells else {})


def summarise(
    name: str, result: Any, fields: Mapping[str, fp.Field], arguments: Mapping[str, Any], exact: Any
) -> Summary:
    """Collect the figures of a solved problem. `exact` is compared with the first of its fields."""
    first, info = next(iter(fields.values())), result.info
    mesh = first.space.mesh
    summary = {
        "problem": name,
        "dim": mesh.dim,
        "n_cells": mesh.n_cells,
        "n_dofs": sum({type(field.space): field.space.n_dofs for field in fields.values()}.values()),
        "coordinates": first.space.coordinates,
        "order": first.space.order,
        **{
            key: getattr(info, key)
            for key in ("method", "iterations", "residual", "setup_seconds", "solve_seconds")
        },
    }
    if name == "magnetics":
        return summary
    if name == "eigenmodes":
        return summary | {"eigenvalues": result.eigenvalues.tolist(), "n_static": result.n_static}
    if isinstance(first.space, fp.H1 | fp.L2) and not np.iscomplexobj(first.dofs):
        values = first.dofs[: first.space._n_first_order]  # at the vertices, or the means of the cells
        summary["range"] = [values.min(), values.max()]
    else:
        summary["norm"] = first.norm()
    if name == "darcy":
        summary |= _flows(result, arguments)
    if exact is not None:
        summary["error"] = first.error(exact)
    return summary


def summarise_error(estimate: ErrorEstimate, adapted: AdaptResult | None) -> Summary:
    keys = "total", "relative", "is_bound", "caveat"
    summary: Summary = {"estimate": {key: getattr(estimate, key) for key in keys}}
    if adapted is not None:
        summary["adapt"] = {
            "converged": adapted.converged,
            "history": [asdict(step) for step in adapted.history],
        }
    return summary


def _error_rows(summary: Summary) -> list[tuple[str, str]]:
    rows = []
    if estimate := summary.get("estimate"):
        size = "{total:.3e} in the energy norm, {relative:.2%} of the solution".format_map(estimate)
        if estimate["is_bound"]:
            rows.append(("error bound", size))
        else:
            rows.append(("error estimate", f"{size}; not a bound, as {estimate['caveat']}"))
    if adapted := summary.get("adapt"):
        steps, ending = adapted["history"], "met" if adapted["converged"] else "NOT met"
        seconds = sum(step["seconds"] for step in steps)
        start = f"from {steps[0]['cells']:,} cells"
        rows.append(
            ("adapted", f"{start} in {counted(len(steps), 'solve')} and {seconds:.2f} s; tolerance {ending}")
        )
    return rows


def as_text(summary: Summary) -> str:
    """Lay a summary out for reading."""
    subject = "pressure" if summary["problem"] == "darcy" else "field"
    kind = "of order 2" if summary["order"] == 2 else f"with {summary['coordinates']} coordinates"
    rows = [
        ("mesh", "{n_cells:,} cells in {dim}D".format_map(summary)),
        ("unknowns", f"{summary['n_dofs']:,}, {kind}"),
        ("solver", "{method}, {iterations} iterations, relative residual {residual:.1e}".format_map(summary)),
        ("time", "{setup_seconds:.2f} s to set up, {solve_seconds:.2f} s to solve".format_map(summary)),
    ]
    rows += [("Newton steps", str(summary["newton_steps"]))] if summary.get("newton_steps") else []
    rows += [("ranks", str(summary["ranks"]))] if "ranks" in summary else []
    rows += [(f"eigenvalue {n}", f"{value:.10g}") for n, value in enumerate(summary.get("eigenvalues", ()))]
    if "range" in summary:
        rows.append((subject, "from {:.6g} to {:.6g}".format(*summary["range"])))
    rows += [
        (f"flow out of {name}", f"{flow:.12g}") for name, flow in summary.get("flux_through", {}).items()
    ]
    rows += [
        (f"well {well['name']}", "rate {rate:.6g} into the rock, at pressure {pressure:.6g}".format_map(well))
        for well in summary.get("wells", ())
    ]
    optional = {
        "n_static": ("static modes", "{}, left out"),
        "norm": (f"L2 norm of {subject}", "{:.6g}"),
        "inflow": ("total inflow", "{:.12g}"),
        "outflow": ("total outflow", "{:.12g}"),
        "mass_balance": ("mass balance", "{:.1e} of the largest flow, in the worst cell"),
        "error": (f"L2 error of {subject}", "{:.6e}"),
    }
    rows += [(label, form.format(summary[key])) for key, (label, form) in optional.items() if key in summary]
    rows += _error_rows(summary)
    rows += [("wrote", click.format_filename(file)) for file in summary["files"]]
    width = max(len(label) for label, _ in rows)
    lines = "\n".join(f"{label:<{width}}  {text}" for label, text in rows)
    return "\n\n".join([lines, *_magnetic_tables(summary)]) if "coils" in summary else lines


def _table(titles: Mapping[str, str], rows: list[Summary]) -> str:
    """Lay out in columns the entries that have a title. One that a row lacks shows as a dash."""

    def text(value: Any) -> str:
        return (
            value if isinstance(value, str) else " ".join(f"{each + 0:.6g}" for each in np.atleast_1d(value))
        )

    lines = [list(titles.values()), *([text(row.get(key, "-")) for key in titles] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _magnetic_tables(summary: Summary) -> list[str]:
    def titles(first: str, **units: str) -> dict[str, str]:
        per = "/m" if summary["dim"] == 2 else ""
        names = {key: f"{key.replace('_', ' ')}, {unit}{per * (unit != 'A')}" for key, unit in units.items()}
        return {"region": first} | names

    regions = [{"region": name, **row} for name, row in summary["regions"].items()]
    regions.append({"region": "whole mesh", **summary})
    tables = [_table(titles("region", energy="J", loss="W", force="N", torque="N m"), regions)]
    if summary["coils"]:
        tables.append(
            _table(titles("coil", current="A", flux_linkage="Wb", inductance="H"), summary["coils"])
        )
    return tables


def print_summary(summary: Summary, *, as_json: bool) -> None:
    if as_json:
        print_json(summary)
    else:
        click.echo(as_text(summary))
