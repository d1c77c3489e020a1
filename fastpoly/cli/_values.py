"""From the text of options to the values of Python arguments."""

import ast
import contextlib
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import fastpoly as fp
from fastpoly._arrays import Array
from fastpoly._core import InputError, warn
from fastpoly.cli._expression import Expression, items, parse, quoted
from fastpoly.cli._options import Argument, Kind, Problem, option_of
from fastpoly.io import read_values
from fastpoly.mesh import Mesh

# The first "=" that is not part of a comparison.
_ASSIGNMENT = re.compile(r"(?<![<>=!])=(?!=)")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*")
_PATH = re.compile(r"[\w./\\~: -]*\.[A-Za-z]\w*")
_WELL = re.compile(r"(?:([^=\[(]*)=)?(.*)", re.DOTALL)
_WELL_SETTINGS = {"radius", "pressure", "rate", "skin"}
# Where VTK keeps each entry of a symmetric tensor: xx, yy, zz, xy, yz, xz.
_SYMMETRIC = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


@contextlib.contextmanager
def naming_option(option: str) -> Iterator[None]:
    """Put the option's name in front of any complaint about its text."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def split_name(text: str, known: Collection[str] = ()) -> tuple[str | None, str]:
    """Split `name=value`; the name is None if there is none. A known name may hold any character."""
    for name in sorted(known, key=len, reverse=True):
        if text.startswith(f"{name}=") and not text.startswith(f"{name}=="):
            return name, text[len(name) + 1 :]
    *before, value = _ASSIGNMENT.split(text, maxsplit=1)
    return (before[0].strip(), value) if before and not os.path.isfile(text) else (None, text)


def _names(text: str, known: Collection[str]) -> list[str]:
    return [text] if text in known else [name.strip() for name in text.split(",")]


def region_names(text: str, mesh: Mesh) -> list[str]:
    """Split a list of regions, unless the whole text is the name of one."""
    return _names(text, mesh.regions)


def _refuse_decimal_comma(text: str) -> None:
    if _DECIMAL_COMMA.fullmatch(text):
        raise InputError(
            f"{quoted(text)} may hold a decimal comma. Write {text.replace(',', '.')} for one number, "
            f"or [{text}] for two."
        )


def number(text: str) -> Any:
    """Evaluate a constant scalar."""
    _refuse_decimal_comma(text)
    value = Expression(text).constant()
    if np.ndim(value):
        raise InputError(f"{quoted(text)} is not a single number.")
    return value


def _by_cell(values: Array, mesh: Mesh) -> Array:
    """Shape rows of 1, 2, 3, 4, 6 or 9 numbers as scalars, vectors or tensors of the mesh's dimension."""
    rows, dim = values.reshape(mesh.n_cells, -1), mesh.dim
    width = rows.shape[1]
    if width == 1:
        return rows[:, 0]
    if width in (dim, 3):
        return rows[:, :dim]
    if width == 6:
        return rows[:, _SYMMETRIC[:dim, :dim]]
    if width in (dim * dim, 9):
        return rows.reshape(mesh.n_cells, math.isqrt(width), -1)[:, :dim, :dim]
    raise InputError(f"it has {width} values a cell, which is no scalar, vector or tensor in {dim}D.")


def numeric_cell_data(mesh: Mesh) -> dict[str, Array]:
    """Return the cell data that a formula can use."""
    return {name: data for name, data in mesh.cell_data.items() if data.dtype.kind in "biufc"}


def formula(text: str, mesh: Mesh, option: str, *, vector: bool, by_cell: bool = False) -> Any:
    """Return a constant, a function of points or, if `by_cell` allows cell data, an array by cell."""
    if not vector:
        _refuse_decimal_comma(text)
    expression = Expression(text, mesh.dim, numeric_cell_data(mesh) if by_cell else None)
    if expression.uses_cell_data:
        return _by_cell(expression(mesh.cell_centroids), mesh)
    # On a mesh of `dim` cells, a constant vector or tensor would look like an array by cell.
    if not expression.is_constant or (expression.shape and mesh.n_cells == mesh.dim):
        expression.label = f"{option}: "
        return expression
    value = expression.constant()
    return np.zeros(mesh.dim) if vector and not expression.shape and value == 0 else value


def _cell_value(text: str, mesh: Mesh, argument: Argument) -> Any:
    if text in (cell_data := numeric_cell_data(mesh)):
        return _by_cell(cell_data[text], mesh)
    try:
        return formula(text, mesh, option_of(argument.name), vector=argument.vector, by_cell=True)
    except InputError:
        # A formula comes first, so that a stray file called "x" cannot change what one means.
        if not (os.path.isfile(text) or _PATH.fullmatch(text)):
            raise
    return _by_cell(_without_centroids(read_values(text, mesh.n_cells), mesh, text), mesh)


def _without_centroids(values: Array, mesh: Mesh, path: str) -> Array:
    """Viewers export each cell's coordinates before its values. They must not pass for a diagonal."""
    dim, width = mesh.dim, values.shape[1] if values.ndim == 2 else 0
    if (
        width <= dim
        or (abs(values[:, :dim] - mesh.cell_centroids).max(axis=1) > mesh.cell_diameters / 4).any()
    ):
        return values
    count = 3 if width > 3 and not values[:, 2].any() else dim
    warn(f"{path}: its first {count} columns are the cells' coordinates, and are left out.")
    return values[:, count:]


def _boundary_value(text: str, mesh: Mesh, argument: Argument) -> Any:
    if argument.name == "resistance" and text.strip() == "inf":
        return math.inf
    try:
        return formula(text, mesh, option_of(argument.name), vector=argument.vector)
    except InputError:
        if not os.path.isfile(text):
            raise
    values = read_values(text)
    return values.ravel() if values.size == len(values) else values


def _well(text: str, mesh: Mesh) -> fp.Well:
    name, rest = _WELL.fullmatch(text).groups()  # type: ignore[union-attr]
    call = parse(f"well({rest})")
    keywords = call.keywords if isinstance(call, ast.Call) and len(call.args) == 1 else []
    settings = {str(keyword.arg): number(ast.unparse(keyword.value)) for keyword in keywords}
    if "radius" not in settings or len(settings) < len(keywords) or not set(settings) <= _WELL_SETTINGS:
        raise InputError(
            f"{quoted(text)} is not a path followed by radius=, pressure= or rate=, and any skin=, such as "
            "'P1=[500,500],radius=0.1,pressure=2e7'."
        )
    path = [Expression(item).constant() for item in items(ast.unparse(call.args[0]))]  # type: ignore[attr-defined]
    if mesh.dim == 3 and len(path) == 2 and np.ndim(path[0]) == np.ndim(path[1]) == 0:
        path = [[*path, height] for height in (mesh.points[:, 2].min(), mesh.points[:, 2].max())]
    return fp.Well(path, name=name and name.strip(), **settings)


def _value(text: str, mesh: Mesh, argument: Argument) -> Any:
    option = option_of(argument.name)
    if argument.kind is Kind.CELLS:
        return _cell_value(text, mesh, argument)
    if argument.kind is Kind.BOUNDARY:
        return _boundary_value(text, mesh, argument)
    c, *g = items(text) or [text]
    if len(g) > 1:
        raise InputError(f"{quoted(text)} is not a pair. Write (c,g), with brackets around a vector g.")
    return formula(c, mesh, option, vector=False), formula(
        g[0] if g else "0", mesh, option, vector=argument.vector
    )


def _argument(texts: Sequence[str], mesh: Mesh, argument: Argument) -> Any:
    known = mesh.regions if argument.kind is Kind.CELLS else mesh.boundaries
    if argument.kind is Kind.NAMES:
        return [name for text in texts for name in _names(text, known)]
    by_name: dict[Any, Any] = {}
    for text in texts:
        names, value = (None, text) if text in mesh.cell_data else split_name(text, known)
        if names is None:
            if len(texts) > 1:
                raise InputError(
                    f"{quoted(text)} applies everywhere. Give it alone, or write each as NAME=VALUE."
                )
            return _value(value, mesh, argument)
        if split_name(value)[0] is not None:
            raise InputError(f"{quoted(text)} has more than one '='. Repeat the option for each name.")
        for name in _names(names, known):
            key = ... if name == "..." and name not in known else name
            if key in by_name:
                raise InputError(f"{quoted(name)} is given twice.")
            by_name[key] = _value(value, mesh, argument)
    return by_name


def _periodic_pair(text: str, known: Collection[str]) -> tuple[str, str]:
    pairs = [(text[: cut.start()].strip(), text[cut.end() :].strip()) for cut in re.finditer("[,=:]", text)]
    if not pairs:
        raise InputError(f"{quoted(text)} is not a pair of boundaries, such as xmin,xmax.")
    return next((pair for pair in pairs if set(pair) <= set(known)), pairs[0])


def read_exact(problem: Problem, mesh: Mesh, options: Mapping[str, Any]) -> Any:
    """Return the value of --exact, or None. Its shape is checked now, not after the solve."""
    if (text := options.get("exact")) is None:
        return None
    vector = problem.load_space in ("HCurl", "HDiv")
    with naming_option("--exact"):
        exact = formula(text, mesh, "--exact", vector=vector)
        if np.shape(exact) != ((mesh.dim,) if vector else ()):
            raise InputError(f"it must be {f'a vector of {mesh.dim} components' if vector else 'a scalar'}.")
    return exact


def _loads(space: Any, options: Mapping[str, Any]) -> Iterator[Array]:
    if options["load"] is not None:
        with naming_option("--load"):
            values = numeric_cell_data(space.mesh).get(options["load"]) if isinstance(space, fp.L2) else None
            values = (read_values(options["load"]) if values is None else values).ravel()
            if isinstance(space, fp.L2) and len(values) == space.mesh.n_cells:
                values = np.pad(values, (0, space.n_dofs - len(values)))
            if len(values) != space.n_dofs:
                raise InputError(f"it has {len(values):,} values, but there are {space.n_dofs:,} unknowns.")
        yield values
    for text in options["point_load"]:
        with naming_option("--point-load"):
            point, strength = split_name(text)
            if point is None:
                raise InputError(f"{quoted(text)} is not POINT=STRENGTH, such as '[0.5,0.5]=1'.")
            if isinstance(space, fp.L2 | fp.H1):
                _refuse_decimal_comma(strength)
            yield space.point_load([Expression(point).constant()], [Expression(strength).constant()])
    for text in options.get("line_load", ()):
        with naming_option("--line-load"):
            path, current = split_name(text)
            points = [Expression(point).constant() for point in items(path or text)]
            yield space.line_load(points, current=number(current) if path else 1)


def read_arguments(problem: Problem, mesh: Mesh, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of the problem's function. What was not given keeps its default."""
    plain = ("count", "coordinates", "order", "method", "rtol", "maxiter", "max_newton_steps", "progress")
    arguments = {name: options[name] for name in plain if options.get(name) is not None}
    if options.get("project_source"):
        arguments["project_source"] = True
    for argument in problem.arguments:
        if problem.function == "solve_magnetics" and mesh.dim == 2 and argument.name != "remanence":
            argument = argument._replace(vector=False)  # currents and potentials are their z components
        if options[argument.name]:
            with naming_option(option_of(argument.name)):
                arguments[argument.name] = _argument(options[argument.name], mesh, argument)
    if options.get("wells"):
        with naming_option("--well"):
            arguments["wells"] = [_well(text, mesh) for text in options["wells"]]
    if options["periodic"]:
        with naming_option("--periodic"):
            arguments["periodic"] = [_periodic_pair(text, mesh.boundaries) for text in options["periodic"]]
    if options["wavevector"] is not None:
        with naming_option("--wavevector"):
            arguments["wavevector"] = Expression(options["wavevector"]).constant()
    if options.get("target") is not None:
        with naming_option("--target"):
            arguments["target"] = number(options["target"])
    return arguments | read_load(problem, mesh, options)


def read_load(problem: Problem, mesh: Mesh, options: Mapping[str, Any]) -> dict[str, Array]:
    """Return the argument `load`, if any option adds to it."""
    if not problem.load_space or (
        options["load"] is None and not options["point_load"] and not options.get("line_load")
    ):
        return {}
    choices = {key: options[key] for key in ("coordinates", "order") if options[key] is not None}
    return {"load": np.sum(list(_loads(getattr(fp, problem.load_space)(mesh, **choices), options)), axis=0)}
