"""Rows on users' own forms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fastpoly as fp
from bench import meshes, peer_forms
from bench.measure import clocked, footprint, interleaved, keeping, matrix_bytes, require_agreement
from bench.results import Line, Result
from bench.settings import Settings
from fastpoly.forms import inner, sym

_CELLS = 1_000_000
#: scikit-fem is timed on so many cells, and we beside it, to keep the row short.
_SKFEM_CELLS = {"advection-diffusion": 500_000, "elasticity": 80_000}

_speedup = partial(Line, speedup=True)


@fp.bilinear_form
def _transport(u: Any, v: Any, w: Any) -> Any:
    return w.k * fp.dot(u.grad, v.grad) + fp.dot(w.wind, u.grad) * v.value


@fp.bilinear_form
def _elasticity(u: Any, v: Any, w: Any) -> Any:
    return 2 * w.mu * inner(sym(u.grad), sym(v.grad)) + w.lam * u.div * v.div


@fp.bilinear_form
def _mass(u: Any, v: Any, w: Any) -> Any:
    return w.c * fp.dot(u.value, v.value)


def _assemble(problem: str, mesh: fp.Mesh, out: Any = None) -> Any:
    if problem == "elasticity":
        return _elasticity.assemble(
            fp.H1(mesh, components=3), out=out, mu=peer_forms.MU, lam=peer_forms.LAMBDA
        )
    return _transport.assemble(fp.H1(mesh), out=out, k=peer_forms.DIFFUSIVITY, wind=lambda x: x[:, ::-1])


def _afresh(problem: str, mesh: fp.Mesh) -> Callable[[], Any]:
    return lambda: _assemble(problem, meshes.untouched(mesh))


def _against_ngsolve(settings: Settings, problem: str) -> list[Line]:
    mesh = meshes.generate("tetrahedra", settings.cells(_CELLS), settings.folder)
    peer, made = peer_forms.NGSolve(problem, mesh.points, meshes.cell_table(mesh)), dict[str, Any]()
    first = footprint(partial(_assemble, problem, mesh))[1]
    matrix, again = footprint(partial(_assemble, problem, mesh))
    contenders = {
        "ours": clocked(_afresh(problem, mesh)),
        "NGSolve": keeping(made, "form", peer.assemble),
        "refill": clocked(partial(_assemble, problem, mesh, matrix)),
        "NGSolve refill": clocked(lambda: peer.refill(made["form"])),
    }
    times, x = interleaved(contenders, settings), np.random.default_rng(0).random(matrix.shape[0])
    require_agreement("NGSolve's product", matrix @ x, peer.product(made["form"], x), 1e-10)
    work, size = f"{problem} as a form, {mesh.n_cells:,} tetrahedra", [matrix_bytes(matrix) / 1e6]
    note = "" if peer.has_compiler else "NGSolve had no C++ compiler"
    return [
        _speedup(work, times["ours"], "NGSolve", times["NGSolve"], (3,), note=note),
        _speedup(f"{work}: `out=`", times["refill"], "NGSolve", times["NGSolve refill"], (3,)),
        Line(f"{work}: peak memory", [again.peak / 1e6], "the matrix", size, (1.5,), "MB"),
        Line(f"{work}: peak memory, with the pattern", [first.peak / 1e6], "the matrix", size, (1.5,), "MB"),
    ]


def _against_scikit_fem(settings: Settings, problem: str) -> Line:
    mesh, made = (
        meshes.generate("tetrahedra", settings.cells(_SKFEM_CELLS[problem]), settings.folder),
        dict[str, Any](),
    )
    sides = {
        "ours": _afresh(problem, mesh),
        "theirs": peer_forms.scikit_fem(problem, mesh.points, meshes.cell_table(mesh)),
    }
    times = interleaved({name: keeping(made, name, work) for name, work in sides.items()}, settings)
    x = np.random.default_rng(0).random(made["ours"].shape[0])
    require_agreement("scikit-fem's product", made["ours"] @ x, made["theirs"] @ x, 1e-10)
    return _speedup(
        f"{problem} as a form, {mesh.n_cells:,} tetrahedra",
        times["ours"],
        "scikit-fem",
        times["theirs"],
        (10,),
    )


def against_peers(settings: Settings, problem: str) -> Result:
    """Time a form from an untouched mesh, with the making of the space and the pattern, and then again."""
    with_scikit_fem = _against_scikit_fem(settings, problem)  # which also loads the kernels
    return Result([*_against_ngsolve(settings, problem), with_scikit_fem])


def against_built_in(settings: Settings) -> Result:
    """Time a mass matrix as a form, with a coefficient by cell and the pattern at hand; and a first use."""
    result = Result()
    for family, cells, target in (
        ("tetrahedra", 500_000, 3),
        ("distorted hexahedra", 27_000, 2),
        (meshes.VORONOI, 2000, 2),
    ):
        mesh = meshes.generate(family, settings.cells(cells), settings.folder)
        c = 1 + np.random.default_rng(0).random(mesh.n_cells)
        for space in (fp.H1(mesh), fp.HCurl(mesh)):
            form, built_in = partial(_mass.assemble, space, c=c), partial(space.mass, c)
            require_agreement("the mass matrix", form().data, built_in().data, 1e-13)
            times = interleaved({"form": clocked(form), "built in": clocked(built_in)}, settings)
            work = f"{type(space).__name__} mass as a form, {mesh.n_cells:,} {family}"
            result.lines.append(Line(work, times["form"], "built in", times["built in"], (target,)))
    small = fp.meshes.tetrahedra(2)
    result.lines.append(
        Line("first use of the form of elasticity", [clocked(_afresh("elasticity", small))()], targets=(3,))
    )
    return result
