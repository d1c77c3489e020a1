"""TEAM problem 7 at 50 Hz: the time from a mesh's arrays to Bz within 1.5 G rms of the measurements.

Netgen makes a ladder of meshes, which is not timed. Each library and order climbs it until it is that close.
"""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters
from scipy.constants import mu_0

import fastpoly as fp
from bench import meshes
from bench.measure import clocked, interleaved, require_agreement
from bench.results import Line, Result
from bench.settings import THREADS, Settings

_SIGMA, _HERTZ, _AMPERE_TURNS, _GOAL, _RTOL = 3.526e7, 50, 2742, 1.5, 1e-4
_PROBES = np.linspace([0, 0.072, 0.034], [0.288, 0.072, 0.034], 17)
#: Bz in gauss at 0° and 90°, from the TEAM workshop, as tabulated in github.com/Raiden-Numerics/mufem.
_TABLE = """-4.9 -17.88 -22.13 -20.19 -15.67 0.36 43.64 78.11 71.55 60.44 53.91 52.62 53.81 56.91 59.24 52.78
    27.61  -1.16 2.84 4.15 4 3.07 2.31 1.89 4.97 12.61 14.15 13.04 12.4 12.05 12.27 12.66 9.96 2.36"""
_MEASURED = [1, -1j] @ np.array(_TABLE.split(), float).reshape(2, -1)
#: The sizes of the tetrahedra along the probes, in metres. In the solids they are four times as large.
_SIZES = 0.04, 0.014, 0.012, 0.01, 0.008


def _mesh(size: float) -> Any:
    def rounded(margin: float) -> Any:
        plane = occ.WorkPlane(occ.Axes((0.144, 0.05 - margin, 0.049), n=occ.Z, h=occ.X))
        for _ in range(4):
            plane.Line(0.1).Arc(margin, 90)
        return plane.Face().Extrude(0.1)

    winding = (rounded(0.05) - rounded(0.025)).mat("winding")
    hole = occ.Box((0.018, 0.018, -1), (0.126, 0.126, 1))
    plate = (occ.Box((0, 0, 0), (0.294, 0.294, 0.019)) - hole).mat("plate")
    winding.maxh = plate.maxh = 4 * size
    box = occ.Box((-0.5, -0.5, -0.5), (0.8, 0.8, 0.6)).bc("wall")
    whole = occ.Glue([(box - winding - plate).mat("air"), winding, plate])
    options = MeshingParameters(maxh=1, grading=0.7, curvaturesafety=1, segmentsperedge=0.3)
    for point in np.linspace(_PROBES[0], _PROBES[-1], 60):
        options.RestrictH(*point, size)
    return occ.OCCGeometry(whole).GenerateMesh(options)


def _ours(points: np.ndarray, cells: np.ndarray, regions: dict[str, np.ndarray], order: int) -> Any:
    mesh = meshes.from_simplices(points, cells).with_regions(regions)
    coils, aluminium = [fp.Coil(mesh, "winding", ampere_turns=_AMPERE_TURNS)], {"plate": _SIGMA, ...: 0}
    result = fp.solve_magnetics(
        mesh, coils=coils, frequency=_HERTZ, conductivity=aluminium, order=order, rtol=_RTOL
    )
    return 1e4 * result.B.recovered()(_PROBES)[:, 2], result.loss("plate")


def _theirs(mesh: ng.Mesh, order: int) -> Any:
    """The current is its formula. A slight mass term makes the matrix regular, as BDDC needs."""
    omega = 2 * np.pi * _HERTZ
    away = [
        ng.IfPos(c - 0.05, c - 0.05, ng.IfPos(-c - 0.05, c + 0.05, 0)) for c in (ng.x - 0.194, ng.y - 0.1)
    ]
    current = _AMPERE_TURNS / 0.0025 * ng.CF((-away[1], away[0], 0)) / ng.Norm(ng.CF(tuple(away)))
    with ng.TaskManager():
        space = ng.HCurl(mesh, order=order, dirichlet="wall", complex=True, gradientdomains="plate")
        u, v = space.TnT()
        form = ng.BilinearForm(space, symmetric=True, symmetric_storage=True, condense=order > 2)
        form += (ng.curl(u) * ng.curl(v) + 1e-3 * u * v) / mu_0 * ng.dx
        form += 1j * omega * _SIGMA * u * v * ng.dx("plate")
        preconditioner = ng.Preconditioner(form, "bddc", inverse="sparsecholesky")
        form.Assemble()
        load, A = ng.LinearForm(current * v * ng.dx("winding")).Assemble(), ng.GridFunction(space)
        ng.solvers.BVP(
            form, load, A, pre=preconditioner, tol=_RTOL, maxsteps=200, print=False, needsassembling=False
        )
        loss = (
            _SIGMA
            * omega**2
            / 2
            * ng.Integrate(ng.Norm(A) ** 2 * ng.dx("plate", bonus_intorder=2 * order - 4), mesh)
        )
        Bz = ng.curl(A)[2]
        if order == 2:  # it needs smoothing as ours does
            Bz = ng.GridFunction(ng.H1(mesh, order=2, complex=True, definedon="air"))
            Bz.Set(ng.curl(A)[2], definedon=mesh.Materials("air"))
        return 1e4 * Bz(mesh(*_PROBES.T))[:, 0], loss.real


def _works(size: float) -> tuple[int, dict[str, Callable[[], Any]]]:
    made = _mesh(size)
    table, mesh = made.Elements3D().NumPy(), ng.Mesh(made)
    regions = {name: table["index"] == k for k, name in enumerate(mesh.GetMaterials(), 1) if name != "air"}
    arrays = np.array(made.Coordinates()), table["nodes"][:, :4] - 1, regions
    works = {"fastpoly, order 2": partial(_ours, *arrays, 2)}
    mesh.Curve(2)
    return len(table), works | {f"NGSolve, order {k}": partial(_theirs, mesh, k) for k in (2, 3)}


def against_ngsolve(settings: Settings) -> Result:
    """Time each contender on the first mesh on which it meets the goal. The size cannot be scaled."""
    ng.SetNumThreads(THREADS)
    reached, notes, losses = {}, {}, {}
    for size in _SIZES:
        cells, works = _works(size)
        for name in works.keys() - reached.keys():
            Bz, losses[name] = works[name]()
            if (error := np.sqrt(np.mean(abs(Bz - _MEASURED) ** 2))) <= _GOAL:
                reached[name], notes[name] = clocked(works[name]), f"{error:.2f} G on {cells:,} tetrahedra"
        if len(reached) == len(works):
            break
    seconds = interleaved(reached, settings)
    ours = seconds.pop("fastpoly, order 2")
    best = min(seconds, key=lambda name: median(seconds[name]))
    require_agreement("the loss", losses["fastpoly, order 2"], losses[best], 0.05)
    note = "; ".join(f"{name}: {text}" for name, text in sorted(notes.items()))
    return Result([Line("TEAM 7 to 1.5 G", ours, best, seconds[best], (1,), speedup=True, note=note)])
