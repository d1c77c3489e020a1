"""Other processes compile what a run is about to need.

After adding or changing kernels, record which ones typical runs call:
`python tests/package/test_compile_ahead.py`.
"""

import json
import multiprocessing
import os
import string
import subprocess
import sys

import numpy as np

import fastpoly as fp
from fastpoly_kernels._numba import ahead, signatures

SOLVES = {
    "darcy": lambda mesh: fp.solve_darcy(mesh, pressure=lambda x: x[:, 0], method="amg").flux.cell_means(),
    "maxwell": lambda mesh: fp.solve_maxwell(
        mesh, beta=1, source=lambda x: x, method="amg"
    ).field.cell_means(),
}


def as_faces(mesh, points):
    return "from_faces", (points, mesh.face_vertices, *mesh.face_cells.T)


def snapped():
    """An octree, most of whose points have moved, as in a mesh from snappyHexMesh."""
    tree = fp.meshes.two_level_tree((6, 6, 6), lambda i, j, k: i + j + k < 5)
    moves = np.random.default_rng(0).uniform(-0.008, 0.008, tree.points.shape)
    return as_faces(tree, tree.points + moves * np.where(tree.points[:, :1] < 0.7, 1, 1e-6))


def inputs():
    """The constructor and the arguments of each typical mesh."""
    for shape, mesh in (("triangle", fp.meshes.triangles(30)), ("tetra", fp.meshes.tetrahedra(7))):
        yield "from_blocks", (mesh.points, {shape: mesh.cell_vertices.values.reshape(mesh.n_cells, -1)})
    for mesh in (fp.meshes.hexagons(30), fp.meshes.voronoi(900)):
        yield "from_polygons", (mesh.points, mesh.cell_vertices)
    for mesh in (fp.meshes.boxes(9), fp.meshes.voronoi(300, dim=3, lloyd=2)):
        yield as_faces(mesh, mesh.points)
    yield snapped()


def kernels_called(problem, constructor, arguments):
    """Run in a new process. Return the line and the compiled size of each kernel."""
    SOLVES[problem](getattr(fp.Mesh, constructor)(*arguments))
    modules = [module for name, module in sys.modules.items() if name.startswith("fastpoly_kernels")]
    kernels = {each for module in modules for each in vars(module).values() if hasattr(each, "overloads")}
    return {
        signatures.describe(kernel.py_func, signature): len(
            result.library._get_module_for_linking().as_bitcode()
        )
        for kernel in kernels
        for signature, result in kernel.overloads.items()
    }


def record(runs):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found = pool.starmap(kernels_called, runs, chunksize=1)
    sizes = {line: size for run in found for line, size in run.items()}
    return [
        (
            sizes[line] // 1000 + 1,
            "".join(string.ascii_lowercase[k] for k, run in enumerate(found) if line in run),
            line,
        )
        for line in sorted(sizes)
    ]


def test_the_record_covers_darcy_on_a_snapped_mesh():
    called = json.loads(subprocess.check_output([sys.executable, __file__, "snapped"]))
    missing = sum(size for size, _, line in called if line not in ahead.usual_kernels())
    assert missing < 0.2 * sum(size for size, _, _ in called), f"record the kernels anew: python {__file__}"
    for *_, line in called:
        kernel, signature = signatures.resolve(line)
        assert signatures.describe(kernel.py_func, signature) == line


def test_the_largest_kernel_of_darcy_is_planned_while_a_snapped_mesh_is_built():
    usual = ahead.usual_kernels()
    building = next(line for line in usual if ":orient_polyhedra " in line)
    darcy, maxwell = sorted(usual[building].runs)[-2:]
    largest = max((line for line in usual if darcy in usual[line].runs), key=lambda line: usual[line].size)
    planned = ahead.likely_kernels(building, frozenset([darcy, maxwell]))
    assert largest in planned
    assert all(usual[line].runs & {darcy, maxwell} for line in planned)


TWO_KERNELS = """
import sys, time
import numpy as np
from numba import typeof
from fastpoly_kernels._numba import ahead, cache, signatures
from fastpoly_kernels._linalg.peel import substitute

def arguments(dtype):
    matrix = np.array([0, 2]), np.array([0, 1]), np.array([1, 2], dtype)
    return *matrix, np.array([1]), np.array([0]), np.array([4, 0], dtype)

lines = [signatures.describe(substitute.py_func, map(typeof, arguments(t))) for t in (float, complex)]
ahead.usual_kernels = lambda: dict.fromkeys([*lines, "gone:kernel []"], ahead.Usage(1000, frozenset("a")))
ahead._IDLE_SECONDS, ahead._SERVE = 0.1, sys.argv[1] or ahead._SERVE
cache.miss_handlers.append(planner := ahead.CompileAhead(lambda: 1))
substitute(*arguments(float))
while planner._processes:
    time.sleep(0.05)
substitute(*(given := arguments(complex)))
print(given[-1][1], "loaded", sum(substitute.stats.cache_hits.values()))
"""


def run_two_kernels(folder, helper):
    command, cache = [sys.executable, "-c", TWO_KERNELS, helper], {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output(command, env=os.environ | cache, text=True, timeout=300).split()


def test_a_helper_compiles_the_next_kernel(tmp_path):
    assert run_two_kernels(tmp_path, "") == ["(-2+0j)", "loaded", "1"]


def test_a_helper_that_dies_costs_nothing(tmp_path):
    assert run_two_kernels(tmp_path, "input(); print(flush=True); input()") == ["(-2+0j)", "loaded", "0"]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(record([("darcy", *snapped())])))
    else:
        rows = record([(problem, *mesh) for mesh in inputs() for problem in SOLVES])
        ahead.RECORD.write_text(
            "".join(f"{size} {runs} {line}\n" for size, runs, line in rows), encoding="utf-8"
        )
