"""The MESH argument, and the files that commands write."""

import ast
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import fastpoly as fp
from fastpoly._arrays import Array
from fastpoly._core import InputError
from fastpoly.cli._console import cleaning_up_on_interrupt, stage
from fastpoly.cli._expression import Expression, parse, quoted
from fastpoly.cli._values import naming_option, number, numeric_cell_data, split_name
from fastpoly.io import check_writable
from fastpoly.mesh import Mesh

# A single letter before the colon is a drive.
_GENERATOR = re.compile(r"(\w{2,}):([^\\]*)")


def _generators() -> dict[str, Callable[..., Mesh]]:
    functions = {name: getattr(fp.meshes, name) for name in fp.meshes.__all__}
    return {name: f for name, f in functions.items() if "mesh" not in inspect.signature(f).parameters}


def _setting(node: ast.expr) -> Any:
    """Evaluate an argument of a generator, with whole numbers as ints."""
    value = np.asarray(Expression(ast.unparse(node)).constant())
    whole = np.isrealobj(value) and np.all((value == np.round(value)) & (np.abs(value) < 2**63))
    return (value.astype(np.int64) if whole else value).tolist()


def _generate(name: str, settings: str) -> Mesh:
    generators = _generators()
    if name not in generators:
        raise InputError(f"there is no such file, and the generators are {', '.join(generators)}.")
    signature = inspect.signature(generators[name])
    size, *keywords = signature.parameters
    usage = InputError(f"write {name}:{size.upper()}, then any of {', '.join(f'{k}=' for k in keywords)}")
    call = parse(f"{name}({re.sub(r'(?<=[0-9])x(?=[0-9])', ',', settings)})")
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.args):
        raise usage
    sizes = [_setting(node) for node in call.args]
    options = {str(keyword.arg): _setting(keyword.value) for keyword in call.keywords}
    if not set(options) <= set(keywords) or len(options) < len(call.keywords):
        raise usage
    return generators[name](sizes[0] if len(sizes) == 1 else sizes, **options)


def _repairs(options: Mapping[str, Any]) -> dict[str, Any]:
    words = {"true": True, "false": False, "none": None}
    repairs = {}
    for name in ("merge_points", "split_warped"):
        if (text := options[name]) is not None:
            with naming_option(f"--{name.replace('_', '-')}"):
                repairs[name] = words[text.lower()] if text.lower() in words else number(text)
    return repairs


def _predicates(
    texts: Sequence[str], dim: int, cell_data: Mapping[str, Array]
) -> dict[str, Callable[[Array], Array]]:
    def predicate(text: str) -> Callable[[Array], Array]:
        expression = Expression(text, dim, cell_data)
        if expression.shape:
            raise InputError(f"{quoted(text)} is not one test. Join tests with 'and' or 'or'.")
        return lambda centroids: expression(centroids) != 0

    tests = {}
    for text in texts:
        name, test = split_name(text)
        if not name:
            raise InputError(f"{quoted(text)} is not NAME=TEST, such as 'left=x<0.5'.")
        if name in tests:
            raise InputError(f"{quoted(name)} is given twice. Join its tests with 'or'.")
        tests[name] = predicate(test)
    return tests


def open_mesh(options: Mapping[str, Any]) -> Mesh:
    """Read or generate the mesh that the options of `mesh_options` describe."""
    source, repairs = options["mesh"], _repairs(options)
    generator = None if os.path.exists(source) else _GENERATOR.fullmatch(source)
    if generator and repairs:
        raise InputError("--merge-points and --split-warped are for files; a generated mesh needs neither.")
    if generator and options.get("time") is not None:
        raise InputError("--time is for an OpenFOAM case.")
    if generator:
        with stage(f"Generating {source}"), naming_option(quoted(source)):
            mesh = _generate(*generator.groups())
    elif source.isidentifier() and not os.path.exists(source) and source in _generators():
        raise InputError(f"the generator {source} needs a size, as in {source}:16.")
    else:
        with stage(f"Reading {source}"):
            mesh = fp.read_mesh(source, time=options.get("time"), **repairs)
    if options["boundary"]:
        with naming_option("--boundary"):
            mesh = mesh.with_boundaries(_predicates(options["boundary"], mesh.dim, {}))
    if options["region"]:
        with naming_option("--region"):
            mesh = mesh.with_regions(_predicates(options["region"], mesh.dim, numeric_cell_data(mesh)))
    return mesh


def is_parallel_file(output: str | None) -> bool:
    return output is not None and output.lower().endswith(".pvtu")


def check_outputs(source: str, output: str | None, picture: str | None) -> None:
    """Refuse now what could not be written after the work."""
    if output is not None:
        if not output.lower().endswith(".vtu"):
            raise InputError(f"the output is a VTU file: end its name, {output!r}, with .vtu.")
        check_writable(output)
        if os.path.exists(output) and os.path.exists(source) and os.path.samefile(source, output):
            raise InputError(f"the output {output!r} would replace the mesh. Give it another name.")
    if picture is not None:
        from fastpoly.plotting import check_picture_path

        check_picture_path(picture)


def write_outputs(
    mesh: Mesh,
    fields: Mapping[str, Any],
    output: str | None,
    picture: str | None,
    exaggerate: float = 1.0,
    edges: bool | None = None,
) -> list[str]:
    """Write the files that were asked for, and return their names.

    The picture shows the first field, and a flux over it, or the mesh if there is no field.
    """
    if output is not None:
        with stage(f"Writing {output}"), cleaning_up_on_interrupt():
            fp.write_vtu(output, mesh, fields)
    if picture is not None:
        with stage(f"Drawing {picture}"), cleaning_up_on_interrupt():
            label, thing = next(iter(fields.items()), (None, mesh))
            fp.plot(
                thing, picture, label=label, vectors=fields.get("flux"), exaggerate=exaggerate, edges=edges
            )
    return [file for file in (output, picture) if file is not None]
