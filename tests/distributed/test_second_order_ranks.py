"""Order 2 on three ranks gives the fields of one process, so its elements conform across the cuts."""

import json

import pytest

import fastpoly as fp
from support.ranks import mpiexec, needs_mpi

PROGRAM = """
import warnings
import numpy as np, pytest
import fastpoly as fp
from fastpoly import distributed

warnings.filterwarnings("ignore", "thin cells")
merged = fp.meshes.agglomerate(fp.meshes.boxes(3), np.maximum(np.arange(27) - 1, 0))
layers = fp.meshes.extrude(fp.meshes.voronoi(5, bounds=[(0, 20), (0, 20)], lloyd=3), 3)
vector = {"beta": 1.0, "source": lambda x: np.sin(x[:, ::-1] + 3 * x[:, -1:])}
scalar = {"source": lambda x: np.sin(3 * x[:, -1]), "gravity": lambda x: x[:, ::-1] ** 2}
for mesh in (fp.meshes.hexagons(8), fp.meshes.tetrahedra(4), merged, layers):
    part = distributed.partition(mesh)
    for name, key, options in [
        ("solve_maxwell", "field", vector),
        ("solve_grad_div", "field", vector),
        ("solve_darcy", "flux", scalar | {"pressure": {"xmin": lambda x: x[:, 1]}, "flux": {"xmax": lambda x: x}}),
        ("solve_darcy", "pressure", scalar | {"storage": 0.1}),
    ]:
        result = getattr(distributed, name)(part, order=2, **options)
        squares = part.comm.allreduce(getattr(result, key).norm() ** 2)
        expected = getattr(getattr(fp, name)(mesh, order=2, **options), key).norm() ** 2
        assert squares == pytest.approx(expected, rel=1e-6), (mesh, name)
        print(mesh, name, result.info.iterations) if part.comm.rank == 0 else 0
    cells = result.pressure.space
    balance = cells.load(result.flux.div()) + cells.mass(0.1) @ result.pressure.dofs - cells.load(scalar["source"])
    assert abs(balance).max() < 1e-13 * abs(result.flux.dofs).max()

space = fp.HCurl(part.mesh, order=2)
dofs = space.interpolate(vector["source"]).dofs
matrix, load = part.matrix(fp.HCurl, space.mass(), order=2), part.vector(fp.HCurl, space.mass() @ dofs, order=2)
x = matrix.createVecRight()
x.setValues(part.numbers(fp.HCurl, order=2), np.zeros(space.n_dofs))
"""


@needs_mpi
def test_three_ranks_agree_with_one():
    run = mpiexec(3, "-c", PROGRAM)
    print(run.stdout)
    assert run.returncode == 0, run.stdout + run.stderr


@needs_mpi
def test_the_command_line_gathers_the_field_and_writes_pieces(tmp_path):
    meshio = pytest.importorskip("meshio")
    command = "-m fastpoly solve darcy voronoi3d:12 --order 2 --pressure x*y --exact x*y --json -o"
    run = mpiexec(2, *command.split(), str(tmp_path / "flow.pvtu"))
    assert run.returncode == 0, run.stdout + run.stderr
    print(json.loads(run.stdout))
    grid = meshio.read(tmp_path / "flow_1.vtu")
    assert grid.point_data["flux"] == pytest.approx(-grid.points[:, [1, 0, 2]] * [1, 1, 0], abs=1e-6)
