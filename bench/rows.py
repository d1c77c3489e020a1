"""The rows of the table. Their modules are imported only by the process that runs them."""

from typing import Any, NamedTuple

_VORONOI = "Voronoi cells"
_MILLION = 1_000_000
_HYBRID, _NONCONFORMING = "hybridised", "Crouzeix–Raviart"


class Row(NamedTuple):
    """A function of `bench` that returns a `Result`, with its arguments."""

    summary: str
    function: str
    arguments: dict[str, Any]


def _row(summary: str, function: str, **arguments: Any) -> Row:
    return Row(summary, function, arguments)


def _assembly(family: str, cells: int, *targets: float, **options: Any) -> Row:
    summary = f"assembly on {cells:,} {family}" + ", a tensor by cell" * ("tensor" in options)
    return _row(summary, "assembly.against_peers", family=family, cells=cells, targets=targets, **options)


def _with_load(family: str, cells: int, target: float, against: str, **options: str) -> Row:
    summary = ", ".join([f"matrix and load on {cells:,} {family}", *options.values()])
    arguments = {"family": family, "cells": cells, "target": target, "against": against, **options}
    return Row(summary, "general_cells.matrix_and_load", arguments)


def _darcy(family: str, *variants: tuple[str, str]) -> Row:
    summary = f"Darcy on {family} against NGSolve's " + "; ".join(map(", ".join, variants))
    return _row(summary, "darcy.against_ngsolve", family=family, variants=variants)


ROWS = {
    "machine": _row("memory bandwidth and arithmetic peak", "machine.limits"),
    "triangles": _assembly(
        "triangles", _MILLION, 6, 3, in_depth=True, symmetric=True, thread_targets=(1.8, 1.6)
    ),
    "tetrahedra": _assembly("tetrahedra", _MILLION, 6, in_depth=True, symmetric=True),
    "boxes": _assembly("boxes", _MILLION, 6, in_depth=True),
    "tetrahedra-small": _assembly("tetrahedra", 600_000, 3, symmetric=True, kinds=("curl",)),
    "boxes-small": _assembly("boxes", 250_000, 3, symmetric=True, kinds=("curl",)),
    "distorted-quadrilaterals": _assembly("distorted quadrilaterals", 500_000, 3, tolerance=0.01),
    "distorted-hexahedra": _assembly("distorted hexahedra", 125_000, 3, tolerance=0.01),
    "warped-hexahedra": _assembly("warped hexahedra", 27_000, tolerance=0.01),
    "tensor": _assembly("tetrahedra", 500_000, 3, tensor=True),
    "hexagons": _assembly("hexagons", _MILLION, 3, 1, cut=True),
    "voronoi": _assembly(_VORONOI, 200_000, 3, cut=True),
    "voronoi-small": _assembly(_VORONOI, 20_000, 1, cut=True, kinds=("curl",)),
    "load-warped": _with_load("warped hexahedra", 27_000, 3, "NGSolve"),
    "load-extruded": _with_load("extruded Voronoi cells", 10_000, 5, "other"),
    "load-octree": _with_load("cells of an octree", 30_000, 5, "other"),
    "load-snapped": _with_load("snapped cells", 15_000, 5, "other"),
    "load-voronoi": _with_load(_VORONOI, 8000, 2.5, "other"),
    "load-tetrahedra": _with_load("tetrahedra", 200_000, 5, "NGSolve"),
    "load-boxes": _with_load("boxes", 64_000, 5, "NGSolve"),
    "function": _with_load("tetrahedra", 200_000, 3, "NGSolve", weight="function"),
    "field": _with_load("tetrahedra", 200_000, 3, "NGSolve", weight="field"),
    "function-warped": _with_load("warped hexahedra", 27_000, 3, "NGSolve", weight="function"),
    "form-advection": _row(
        "advection-diffusion as a form", "forms.against_peers", problem="advection-diffusion"
    ),
    "form-elasticity": _row("elasticity as a form", "forms.against_peers", problem="elasticity"),
    "form-mass": _row("a mass matrix as a form against the built-in one", "forms.against_built_in"),
    "mesh": _row("arrays to a mesh", "construction.from_arrays"),
    "shuffled": _row("random numbering against ordered", "construction.shuffled"),
    "refine": _row("refining a tenth of the cells against building the mesh", "construction.refinement"),
    "openfoam": _row("reading OpenFOAM's files against VTK", "construction.openfoam"),
    "corner-point": _row(
        "a faulted corner-point grid against plain hexahedra", "corner_point.against_hexahedra"
    ),
    "ams": _row("H(curl) solve against hypre", "solves.against_hypre", kind="curl"),
    "ads": _row("H(div) solve against hypre", "solves.against_hypre", kind="div"),
    "boomeramg": _row("Darcy's face system against hypre", "solves.against_hypre", kind="faces"),
    "marine": _row("a marine survey against emg3d", "hard_solves.marine_survey"),
    "land": _row("iterations of a survey on land", "hard_solves.land_survey"),
    "voronoi-solves": _row("time and memory of solves on Voronoi cells", "hard_solves.on_voronoi_cells"),
    "hcurl-memory": _row("memory and iterations at two million unknowns", "solves.large"),
    "darcy-2d": _darcy("triangles", (_NONCONFORMING, "sparsecholesky")),
    "darcy-3d": _darcy("tetrahedra", (_NONCONFORMING, "local")),
    "reservoir": _row(
        "Darcy on thin, folded layers against a two-point solve", "reservoirs.against_two_point"
    ),
    "waterflood": _row("DarcySolver.update against new solvers", "reservoirs.waterflood"),
    "darcy-memory": _row("memory and iterations on a million hexagons", "darcy.on_hexagons"),
    "modes": _row(
        "six modes on tetrahedra against NGSolve", "eigenmodes.against_ngsolve", edges=(15_000, 50_000)
    ),
    "modes-voronoi": _row("eleven modes on 6,000 Voronoi cells", "eigenmodes.on_voronoi"),
    "factors": _row("MUMPS against SuperLU", "solves.factors"),
    "accuracy": _row("error against time on Voronoi cells", "darcy.accuracy"),
    "order-2-tetrahedra": _row(
        "the matrix of order 2 on tetrahedra", "second_order.matrix", family="tetrahedra", cells=150_000
    ),
    "order-2-boxes": _row(
        "the matrix of order 2 on boxes", "second_order.matrix", family="boxes", cells=4000
    ),
    "order-2-solve": _row("arrays to solution at order 2", "second_order.solution"),
    "orders": _row("error against time at each order, on tetrahedra", "second_order.accuracy"),
    "team7": _row("eddy currents to the accuracy of their measurements", "team7.against_ngsolve"),
    "adapt-l-shape": _row("adaptive refinement of the L-shape against NGSolve", "adaptive.l_shape"),
    "adapt-fichera": _row("adaptive refinement of Fichera's corner against NGSolve", "adaptive.fichera"),
    "stages": _row(
        "each stage as tetrahedra multiply",
        "stages.by_stage",
        family="tetrahedra",
        sizes=(10_000, 100_000, _MILLION),
    ),
    "stages-voronoi": _row(
        "each stage as Voronoi cells multiply", "stages.by_stage", family=_VORONOI, sizes=(2000, 20_000)
    ),
    "imports": _row("importing, and the help", "startup.imports"),
    "first-command": _row("the README's first command, cold and warm", "startup.first_command"),
    "first-run": _row("Darcy on snapped cells from an empty cache", "startup.first_run"),
    "busy": _row("a solve while both cores are busy", "solves.on_busy_cores"),
}
USUAL_ROWS = list(ROWS)
# NGSolve's slower ways, which run only when named.
ROWS |= {
    "modes-large": _row(
        "the same modes on more edges", "eigenmodes.against_ngsolve", edges=(150_000, 500_000)
    ),
    "darcy-2d-others": _darcy("triangles", (_HYBRID, "sparsecholesky"), (_NONCONFORMING, "h1amg")),
    "darcy-3d-others": _darcy("tetrahedra", (_HYBRID, "local"), (_NONCONFORMING, "h1amg")),
}
