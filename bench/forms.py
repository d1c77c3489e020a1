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

_CELLS, _TRIAL_CELLS = 1_000_000, 10_000
#: scikit-fem is timed on so many cells, and we beside it, to keep the row short.
_SKFEM_CELLS = {"advection-diffusion": 500_000, "elasticity": 80_000}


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


def _best_ngsolve(problem: str, trial: fp.Mesh) -> dict[str, bool]:
    """Compare the answers on a small mesh, and return NGSolve's fastest options there."""
    peer, matrix = (
        peer_forms.NGSolve(problem, trial.points, meshes.cell_table(trial)),
        _assemble(problem, trial),
    )
    x = np.random.default_rng(0).random(matrix.shape[0])
    for options in peer.variants:
        require_agreement("NGSolve's product", matrix @ x, peer.product(peer.assemble(**options), x), 1e-10)
    return min(
        peer.variants, key=lambda each: min(clocked(partial(peer.assemble, **each))() for _ in range(3))
    )


def against_peers(settings: Settings, problem: str) -> Result:
    """Time a form from an untouched mesh, with the making of the space and the pattern, and then again."""
    trial, middle, mesh = (
        meshes.generate("tetrahedra", settings.cells(cells), settings.folder)
        for cells in (_TRIAL_CELLS, _SKFEM_CELLS[problem], _CELLS)
    )
    options = _best_ngsolve(problem, trial)
    peer, made = peer_forms.NGSolve(problem, mesh.points, meshes.cell_table(mesh)), dict[str, Any]()
    first = footprint(_afresh(problem, mesh))[1]
    _assemble(problem, mesh)
    matrix, again = footprint(partial(_assemble, problem, mesh))
    times = interleaved(
        {
            "ours": clocked(_afresh(problem, mesh)),
            "NGSolve": keeping(made, "form", partial(peer.assemble, **options)),
            "refill": clocked(partial(_assemble, problem, mesh, matrix)),
            "NGSolve refill": clocked(lambda: peer.refill(made["form"])),
        },
        settings,
    )
    skfem = peer_forms.scikit_fem(problem, middle.points, meshes.cell_table(middle))
    smaller = interleaved(
        {"ours": clocked(_afresh(problem, middle)), "them": keeping(made, "skfem", skfem)}, settings
    )
    require_agreement(
        "scikit-fem's matrix", _assemble(problem, middle).diagonal(), made["skfem"].diagonal(), 1e-10
    )

    work, size = f"{problem} as a form, {mesh.n_cells:,} tetrahedra", [matrix_bytes(matrix) / 1e6]
    speedup, note = partial(Line, speedup=True), ", ".join(name for name, is_set in options.items() if is_set)
    return Result(
        [
            speedup(work, times["ours"], "NGSolve", times["NGSolve"], (3,), note=note),
            speedup(f"{work}: `out=`", times["refill"], "NGSolve", times["NGSolve refill"], (3,)),
            speedup(
                f"{problem} as a form, {middle.n_cells:,} tetrahedra",
                smaller["ours"],
                "scikit-fem",
                smaller["them"],
                (10,),
            ),
            Line(f"{work}: peak memory", [again.peak / 1e6], "the matrix", size, (1.5,), "MB"),
            Line(
                f"{work}: peak memory, with the pattern", [first.peak / 1e6], "the matrix", size, (1.5,), "MB"
            ),
        ]
    )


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
