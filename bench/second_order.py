"""Rows on second order, beside NGSolve's spaces of the first kind. The problem is curl curl E + E = f."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import ngsolve as ng
import numpy as np

import fastpoly as fp
from bench import meshes, peer_ngsolve
from bench.measure import clocked, interleaved, keeping, require_agreement
from bench.results import Line, Result
from bench.settings import Settings

_FACTOR, _CURL_NORM = 2 * np.pi**2 + 1, np.pi * 1.5**0.5
_SINES = [ng.sin(np.pi * axis) for axis in (ng.x, ng.y, ng.z)]
_FIELD = ng.CF(tuple(_SINES[k - 2] * _SINES[k - 1] for k in range(3)))
_COSINES = [ng.cos(np.pi * axis) for axis in (ng.x, ng.y, ng.z)]
_CURL = ng.CF(tuple(np.pi * _SINES[k] * (_COSINES[k - 2] - _COSINES[k - 1]) for k in range(3)))


def _source(x: np.ndarray) -> np.ndarray:
    sines = np.sin(np.pi * x)
    return _FACTOR * sines[:, [1, 2, 0]] * sines[:, [2, 0, 1]]


def _curl(x: np.ndarray) -> np.ndarray:
    cosines = np.cos(np.pi * x)
    return np.pi * np.sin(np.pi * x) * (cosines[:, [1, 2, 0]] - cosines[:, [2, 0, 1]])


def _peer_form(mesh: ng.Mesh, order: int, **options: Any) -> Any:
    space = (
        ng.HCurl(mesh, order=order, type1=True, dirichlet=".*")
        if order > 1
        else ng.HCurl(mesh, order=0, dirichlet=".*")
    )
    u, v = space.TnT()
    return ng.BilinearForm((ng.curl(u) * ng.curl(v) + u * v) * ng.dx, symmetric=True, **options)


def _peer_solve(arrays: tuple[np.ndarray, ...], order: int) -> Any:
    """BDDC, whose coarse level is a factorisation of the lowest order. Its multigrid takes twice as long."""
    mesh = peer_ngsolve.build_mesh(*arrays)
    with ng.TaskManager():
        form = _peer_form(mesh, order)
        load = ng.LinearForm((_FACTOR * _FIELD).Compile() * form.space.TestFunction() * ng.dx)
        solution = ng.GridFunction(form.space)
        peer_ngsolve._solve(form, load, solution, "bddc" if order > 1 else "sparsecholesky")
    return solution


def _timed(work: Callable[[], Any], settings: Settings) -> tuple[list[float], Any]:
    """Return the times and the answer. These solves are too long for a first round that does not count."""
    seconds, answers = [], {}
    while len(seconds) < settings.repeats and sum(seconds) < settings.patience / 2:
        seconds.append(keeping(answers, "last", work)())
    return seconds, answers["last"]


def _our_solve(build: Callable[[], fp.Mesh], order: int) -> Any:
    return fp.solve_maxwell(build(), beta=1.0, source=_source, order=order)


def _error(answer: Any) -> float:
    if isinstance(answer, ng.GridFunction):
        return peer_ngsolve.norm(answer.space.mesh, ng.curl(answer) - _CURL, 6) / _CURL_NORM
    return answer.field.curl().error(_curl) / _CURL_NORM


def _arrays(mesh: fp.Mesh) -> tuple[np.ndarray, ...]:
    walls = mesh.face_vertices.values.reshape(-1, 3)[mesh.boundary_faces]
    return np.array(mesh.points), meshes.cell_table(mesh), walls


def matrix(settings: Settings, family: str, cells: int) -> Result:
    """Time the space and its matrix. On boxes NGSolve's space is larger: it has 16 times the entries."""
    mesh = meshes.generate(family, settings.cells(cells), settings.folder)
    theirs = peer_ngsolve.build_mesh(np.array(mesh.points), meshes.cell_table(mesh))

    def peer() -> Any:
        with ng.TaskManager():
            return _peer_form(theirs, 2).Assemble()

    def ours() -> Any:
        return fp.HCurl(meshes.untouched(mesh), order=2).assemble(stiffness=1.0, mass=1.0)

    ours()
    seconds = interleaved({"ours": clocked(ours), "NGSolve": clocked(peer)}, settings)
    work = f"H(curl) matrix of order 2, {mesh.n_cells:,} {family}"
    return Result([Line(work, seconds["ours"], "NGSolve", seconds["NGSolve"], (5,), speedup=True)])


def solution(settings: Settings) -> Result:
    """Time arrays to solution, for a million unknowns on tetrahedra."""
    arrays = _arrays(meshes.generate("tetrahedra", settings.cells(150_000), settings.folder))
    _our_solve(partial(fp.meshes.tetrahedra, 12), 2)
    ours, result = _timed(partial(_our_solve, partial(meshes.from_simplices, *arrays[:2]), 2), settings)
    info, size = result.info, result.field.norm()
    del result
    theirs, field = _timed(partial(_peer_solve, arrays, 2), settings)
    require_agreement("the field's norm", size, peer_ngsolve.norm(field.space.mesh, field, 4), 1e-4)
    work, note = f"arrays to solution at order 2, {len(info.x):,} unknowns", f"{info.iterations} iterations"
    return Result([Line(work, ours, "NGSolve", theirs, (3,), speedup=True, note=note)])


def accuracy(settings: Settings) -> Result:
    """Time the way to errors of 1% and 0.1% in the curl, by interpolation between meshes."""
    result, curves = Result(), {}
    _our_solve(partial(fp.meshes.tetrahedra, 12), 2)
    sizes = {1: (6, 12, 18), 2: (4, 8, 14, 26), 3: (2, 4, 8)}
    for library, order in (("fastpoly", 1), ("fastpoly", 2), ("NGSolve", 1), ("NGSolve", 2), ("NGSolve", 3)):
        name = f"{library}, order {order}"
        for n in sizes[order]:
            arrays = _arrays(meshes.generate("tetrahedra", settings.cells(6 * n**3), settings.folder))
            ours = partial(_our_solve, partial(meshes.from_simplices, *arrays[:2]), order)
            work = ours if library == "fastpoly" else partial(_peer_solve, arrays, order)
            times, answer = _timed(work, settings)
            seconds, error = median(times), _error(answer)
            del answer
            result.record("orders", library=name, cells=len(arrays[1]), seconds=seconds, error=error)
            curves.setdefault(name, []).append((-np.log(error), np.log(seconds)))
    for error in (0.01, 0.001):
        reached = {
            name: np.transpose(curve) for name, curve in curves.items() if curve[-1][0] >= -np.log(error)
        }
        times = {name: [float(np.exp(np.interp(-np.log(error), *curve)))] for name, curve in reached.items()}
        for peer, targets in (("NGSolve, order 2", (1,)), ("NGSolve, order 3", ())):
            if {peer, "fastpoly, order 2"} <= times.keys():
                work = f"time to {error:.1%} in the curl, tetrahedra, order 2"
                result.lines.append(
                    Line(work, times["fastpoly, order 2"], peer, times[peer], targets, speedup=True)
                )
    return result
