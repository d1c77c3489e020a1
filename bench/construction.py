"""Rows on making a mesh: from arrays, from shuffled arrays, and from OpenFOAM's files."""

import runpy
import shutil
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import fastpoly as fp
from bench import meshes
from bench.measure import clocked, footprint, interleaved, require_agreement
from bench.results import Line, Result
from bench.settings import ROOT, Settings

ENCODINGS = ("binary", "ASCII")


def _tetrahedra(settings: Settings, cells: int) -> tuple[np.ndarray, np.ndarray]:
    mesh = meshes.generate("tetrahedra", settings.cells(cells), settings.folder)
    return np.array(mesh.points), meshes.cell_table(mesh)


def from_arrays(settings: Settings) -> Result:
    """Time arrays to a mesh with all its topology."""
    from bench import peer_ngsolve

    arrays = _tetrahedra(settings, 1_000_000)
    mesh, theirs = meshes.from_simplices(*arrays), peer_ngsolve.build_mesh(*arrays)
    require_agreement("edges and faces", [mesh.n_edges, mesh.n_faces], [theirs.nedge, theirs.nface], 0)
    builders = {"ours": meshes.from_simplices, "NGSolve": peer_ngsolve.build_mesh}
    times = interleaved(
        {name: clocked(partial(build, *arrays)) for name, build in builders.items()}, settings
    )
    work = f"arrays → `Mesh`, {mesh.n_cells:,} tetrahedra"
    result = Result([Line(work, times["ours"], "NGSolve", times["NGSolve"], (2,), speedup=True)])
    moved = sum(array.nbytes for array in (*arrays, *mesh._arrays))
    result.record("kernels", name=work, seconds=median(times["ours"]), bytes=moved, flops=0)
    return result


def _assemble(mesh: fp.Mesh) -> Any:
    return fp.HCurl(meshes.untouched(mesh)).assemble(stiffness=1.0, mass=1.0)


def _flux(mesh: fp.Mesh) -> fp.Field:
    return fp.solve_darcy(meshes.untouched(mesh), source=1.0, pressure=0.0, method="amg").flux


def shuffled(settings: Settings) -> Result:
    """Time each stage with cells and vertices numbered at random, and in order."""
    result = Result()
    for stage, cells, work in (
        ("arrays → `Mesh`", 1_000_000, None),
        ("curl-curl + mass", 1_000_000, _assemble),
        ("Darcy solve", 300_000, _flux),
    ):
        arrays = _tetrahedra(settings, cells)
        inputs = {"ordered": arrays, "shuffled": meshes.shuffled(*arrays)}
        built = {name: meshes.from_simplices(*arrays) for name, arrays in inputs.items()}
        if work is None:
            works = {name: partial(meshes.from_simplices, *arrays) for name, arrays in inputs.items()}
            answers = [mesh.n_edges for mesh in built.values()]
        else:
            works = {name: partial(work, mesh) for name, mesh in built.items()}
            answers = [
                run().trace() if work is _assemble else np.abs(run().dofs).sum() for run in works.values()
            ]
        require_agreement(stage, *answers, 1e-6)
        times = interleaved({name: clocked(run) for name, run in works.items()}, settings)
        title = f"{stage}, {len(arrays[1]):,} shuffled tetrahedra"
        result.lines.append(Line(title, times["shuffled"], "ordered", times["ordered"], (2,)))
    return result


def refinement(settings: Settings) -> Result:
    """Time splitting the tenth of the cells nearest to a corner, against building the result from arrays."""
    result = Result()
    for family in ("triangles", "tetrahedra", "boxes"):
        mesh = meshes.generate(family, settings.cells(1_000_000), settings.folder)
        nearest = np.linalg.norm(mesh.cell_centroids, axis=1).argsort()[: mesh.n_cells // 10]
        fine = fp.meshes.refine(mesh, nearest)
        if mesh.dim == 2:
            build = partial(fp.Mesh.from_polygons, fine.points, fine.cell_vertices)
        else:
            build = partial(fp.Mesh.from_faces, fine.points, fine.face_vertices, *fine.face_cells.T)
        require_agreement("volume", fine.cell_volumes.sum(), mesh.cell_volumes.sum(), 1e-10)
        works = {"ours": partial(fp.meshes.refine, mesh, nearest), "arrays": build}
        times = interleaved({name: clocked(run) for name, run in works.items()}, settings)
        work = f"refine a tenth of {mesh.n_cells:,} {family}"
        result.lines.append(Line(work, times["ours"], "the result from arrays", times["arrays"], (2,)))
    return result


def _openfoam_case(settings: Settings, cells: int, encoding: str) -> Path:
    """Return a case of boxes, written on first use."""
    folder = settings.folder / f"openfoam-{settings.cells(cells)}-{encoding}"
    if not folder.exists():
        write_case = runpy.run_path(str(ROOT / "tests" / "support" / "openfoam.py"))["write_case"]
        draft = folder.with_suffix(".partial")
        shutil.rmtree(draft, ignore_errors=True)
        mesh = meshes.generate("boxes", settings.cells(cells), settings.folder)
        write_case(draft, mesh, binary=encoding == "binary")
        draft.replace(folder)
    return folder / "case.foam"


def openfoam_cases(settings: Settings, encoding: str) -> list[Path]:
    """Return the case for warming up and the one to time."""
    return [_openfoam_case(settings, cells, encoding) for cells in (50_000, 1_000_000)]


def _read_with_vtk(case: Path) -> Any:
    import vtkmodules.vtkCommonDataModel  # noqa: F401  (wraps the reader's output)
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    reader = vtkOpenFOAMReader()
    reader.SetFileName(str(case))
    reader.Update()
    return reader.GetOutput().GetBlock(0)


def openfoam(settings: Settings) -> Result:
    """Time reading and building an OpenFOAM mesh."""
    result = Result()
    for encoding in ENCODINGS:
        trial, case = openfoam_cases(settings, encoding)
        ours, theirs = fp.read_mesh(trial), _read_with_vtk(trial)
        counts = [theirs.GetNumberOfCells(), theirs.GetNumberOfPoints()]
        require_agreement("cells and points", [ours.n_cells, ours.n_vertices], counts, 0)
        mesh, memory = footprint(partial(fp.read_mesh, case))
        readers = {"ours": fp.read_mesh, "VTK": _read_with_vtk}
        times = interleaved({name: clocked(partial(read, case)) for name, read in readers.items()}, settings)
        work = f"read {mesh.n_cells:,} OpenFOAM cells, {encoding}"
        result.lines += [
            Line(work, times["ours"], "VTK", times["VTK"], (1,), speedup=True),
            Line(f"{work}: peak memory", [memory.peak / 1e6], "the mesh", [memory.held / 1e6], (3,), "MB"),
        ]
    return result
