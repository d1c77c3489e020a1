"""Refills the marked parts of the manual and the README from saved results."""

import re
from dataclasses import replace
from pathlib import Path

from bench import plots, tables
from bench.results import OTHER, Line, Result

#: The lines that users see: the name of a row, and a pattern that the line's work matches.
_CURL = r"curl-curl \+ mass[^:]*"
_WITH_LOAD = r"H\(curl\) matrix and load.*"
_SELECTION = [
    ("triangles", _CURL),
    ("tetrahedra", _CURL),
    ("boxes", _CURL),
    ("load-warped", _WITH_LOAD),
    ("load-tetrahedra", _WITH_LOAD),
    ("load-octree", _WITH_LOAD),
    ("load-extruded", _WITH_LOAD),
    ("load-snapped", _WITH_LOAD),
    ("load-voronoi", _WITH_LOAD),
    ("function", _WITH_LOAD),
    ("hexagons", _CURL),
    ("voronoi-small", _CURL),
    ("form-advection", "[^:]*"),
    ("form-elasticity", "[^:]*"),
    ("mesh", ".*"),
    ("openfoam", ".*binary"),
    ("ams", ".*"),
    ("ads", ".*"),
    ("darcy-2d", ".*"),
    ("darcy-3d", ".*"),
    ("team7", ".*"),
    ("adapt-l-shape", ".*"),
    ("adapt-fichera", ".*"),
    ("first-command", ".*"),
]
_HEADLINE = [
    ("load-tetrahedra", _WITH_LOAD),
    ("load-warped", _WITH_LOAD),
    ("voronoi-small", _CURL),
    ("form-elasticity", "[^:]*"),
    ("ams", ".*"),
    ("order-2-solve", ".*"),
    ("team7", ".*"),
]
_SECOND_ORDER = [("order-2-tetrahedra", ".*"), ("order-2-solve", ".*"), ("orders", ".*")]
_MARKED = re.compile(r"<!-- bench: (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def _lines(results: dict[str, Result], wanted: list[tuple[str, str]]) -> list[Line]:
    """The lines that match, without any comparison to another checkout, which tells users nothing."""
    return [
        replace(line, against="", theirs=(), speedup=False) if line.against == OTHER else line
        for name, pattern in wanted
        for line in results.get(name, Result()).lines
        if re.fullmatch(pattern, line.work)
    ]


def refill(results: dict[str, Result], docs: Path) -> None:
    """Rewrite the tables and pictures of the README and of the manual's pages that have figures."""
    plots.draw(results, docs / "pictures")
    texts = {
        "setting": tables.setting(results),
        "selection": tables.selection(_lines(results, _SELECTION)),
        "headline": tables.headline(_lines(results, _HEADLINE)),
        "second order": tables.selection(_lines(results, _SECOND_ORDER)),
        "costs by cell": tables.costs_by_cell(results),
        "billion cells": tables.billion_cells(results),
    }

    def filled(match: re.Match[str]) -> str:
        if match[1].endswith(".png"):
            picture = f"pictures/{match[1]}"
            text = f"![{match[1][:-4].replace('-', ' ')}]({picture})" * (docs / picture).exists()
        else:
            text = texts[match[1]]
        return f"<!-- bench: {match[1]} -->\n\n{text or 'Not measured.'}\n\n<!-- end -->"

    for page in (
        docs / "performance.md",
        docs / "scale.md",
        docs / "second-order.md",
        docs.parent / "README.md",
    ):
        page.write_text(_MARKED.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")
