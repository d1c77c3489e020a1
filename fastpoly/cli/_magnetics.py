"""`solve magnetics`: its coils and curves, and its table of readings."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

import fastpoly as fp
from fastpoly._core import InputError
from fastpoly.cli._expression import Expression, quoted
from fastpoly.cli._values import naming_option, number, region_names, split_name
from fastpoly.io import read_values
from fastpoly.mesh import Mesh
from fastpoly.problems import pivot

_BEFORE_A_SETTING = re.compile(r",\s*(?=\w+\s*=|solid\s*(?:,|$))")


def _named(text: str, mesh: Mesh, example: str) -> tuple[list[str], str]:
    names, rest = split_name(text, mesh.regions)
    if names is None:
        raise InputError(f"{quoted(text)} does not begin with a region. Write it as in {example!r}.")
    return region_names(names, mesh), rest


def _coil(text: str, mesh: Mesh) -> fp.Coil:
    readers: dict[str, Any] = {
        "axis": lambda value: Expression(value).constant(),
        "turns": number,
        "ends": lambda value: [name.strip() for name in value.split(":")],
        "returns": lambda value: region_names(value.strip(), mesh),
        "solid": lambda value: value.strip().lower() not in ("0", "false"),
    }
    names, rest = _named(text, mesh, "winding=2742,axis=[0,0,1]")
    ampere_turns, *others = _BEFORE_A_SETTING.split(rest)
    settings = {}
    for key, _, value in (other.partition("=") for other in others):
        if (key := key.strip()) not in readers or key in settings:
            raise InputError(f"{quoted(key)} is repeated, or is not one of {', '.join(readers)}.")
        settings[key] = readers[key](value)
    return fp.Coil(
        mesh, names[0] if len(names) == 1 else names, ampere_turns=number(ampere_turns), **settings
    )


def _curve(path: str) -> fp.BHCurve:
    table = read_values(path, may_number_rows=False)
    if table.shape[-1:] != (2,):
        raise InputError(f"{path} must have two columns: B in T, then H in A/m.")
    with naming_option(path):
        return fp.BHCurve(*np.atleast_2d(table).T)


def complete_arguments(arguments: dict[str, Any], mesh: Mesh, options: Mapping[str, Any]) -> None:
    """Add the coils, the curves and the frequency. Regions that no material names are air."""
    with naming_option("--frequency"):
        arguments["frequency"] = number(options["frequency"])
    for text in options["bh_curve"]:
        with naming_option("--bh-curve"):
            names, path = _named(text, mesh, "iron=steel.csv")
            given = arguments.setdefault("relative_permeability", {})
            if not isinstance(given, dict) or set(names) & set(given):
                raise InputError(f"{quoted(names[0])} has a permeability already.")
            given |= dict.fromkeys((... if name == "..." else name for name in names), _curve(path))
    for name, of_air in (("relative_permeability", 1.0), ("conductivity", 0.0)):
        if isinstance(arguments.get(name), dict):
            arguments[name].setdefault(..., of_air)
    with naming_option("--coil"):
        arguments["coils"] = [_coil(text, mesh) for text in options["coils"]]
    _bodies(mesh, options), _pivot(mesh, options)  # so that a slip shows before the solve


def _bodies(mesh: Mesh, options: Mapping[str, Any]) -> dict[str, list[str]]:
    bodies = {text: region_names(text, mesh) for text in options["bodies"]}
    for names in bodies.values():
        mesh._cells_named(names, "--body")
    return bodies


def _pivot(mesh: Mesh, options: Mapping[str, Any]) -> Any:
    with naming_option("--about"):
        text = options["about"]
        return pivot(None if text is None else Expression(text).constant(), mesh.dim)


def readings(result: Any, arguments: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the totals, and those of each region, each body and each coil."""
    mesh = result.B.space.mesh
    bodies, about, regions = _bodies(mesh, options), _pivot(mesh, options), {}
    for label, names in (
        {name: [name] for name, cells in mesh.regions.items() if len(cells)} | bodies
    ).items():
        row = regions[label] = {"energy": result.energy(names), "loss": result.loss(names)}
        with warnings.catch_warnings():
            if label not in bodies:  # iron that touches iron has no force of its own, unless it is asked for
                warnings.filterwarnings("error", "the body touches")
            try:
                force, torque = result._force_and_torque(names, about)
            except fp.FastpolyWarning:
                continue
        row |= {"force": force.tolist(), "torque": np.asarray(torque).tolist()}
    coils = []
    for coil in arguments["coils"]:
        linkage, name = result.flux_linkage(coil), ",".join(np.atleast_1d(coil._region))
        coils.append({"region": name, "current": coil.current, "flux_linkage": linkage})
        coils[-1] |= {"inductance": linkage / coil.current} if coil.current else {}
    totals = {"energy": result.energy(), "loss": result.loss(), "newton_steps": result.newton_steps}
    return {"n_dofs": result.A.space.n_dofs, **totals, "regions": regions, "coils": coils}
