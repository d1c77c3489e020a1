"""Order 2 on three ranks gives the fields of one process, so its elements conform across the cuts."""

import json

import pytest

from support.ranks import mpiexec, needs_mpi

PROGRAM = """
import warnings
import numpy as np, pytest
import fastpoly as fp
from fastpoly import distributed
from petsc4py import PETSc

warnings.filterwarnings("ignore", "thin cells")
merged = fp.meshes.agglomerate(fp.meshes.boxes(3), np.maximum(np.arange(27) - 1, 0))
layers = fp.meshes.extrude(fp.meshes.voronoi(5, bounds=[(0, 20), (0, 20)], lloyd=3), 3)
vector = {"beta": 1.0, "source": lambda x: np.sin(x[:, ::-1] + 3 * x[:, -1:])}
scalar = {"source": lambda x: np.sin(3 * x[:, -1]), "gravity": lambda x: x[:, ::-1] ** 2}
walls = {"pressure": {"xmin": lambda x: x[:, 1]}, "flux": {"xmax": lambda x: x}}
for mesh in (fp.meshes.hexagons(8), fp.meshes.tetrahedra(4), merged, layers):
    part = distributed.partition(mesh)
    for name, key, options in [
        ("solve_maxwell", "field", vector),
        ("solve_grad_div", "field", vector),
        ("solve_darcy", "flux", scalar | walls),
        ("solve_darcy", "pressure", scalar | {"storage": 0.1}),
    ]:
        result = getattr(distributed, name)(part, order=2, **options)
        squares = part.comm.allreduce(getattr(result, key).norm() ** 2)
        expected = getattr(getattr(fp, name)(mesh, order=2, **options), key).norm() ** 2
        assert squares == pytest.approx(expected, rel=1e-6), (mesh, name)
        assert result.info.iterations <= (40 if name == "solve_darcy" else 30)
    cells = result.pressure.space
    balance = cells.load(result.flux.div()) + cells.load(0.1 * result.pressure) - cells.load(scalar["source"])
    assert abs(balance).max() < 1e-13 * abs(result.flux.dofs).max()

space = fp.HCurl(part.mesh, order=2)
u, matrix = space.interpolate(vector["source"]), part.matrix(fp.HCurl, space.mass(), order=2)
load = part.vector(fp.HCurl, space.load(u), order=2)
x = load.duplicate()
ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setTolerances(rtol=1e-12)
ksp.solve(load, x)
assert (fp.Field(space, part.dofs(fp.HCurl, x, order=2)) - u).norm() < 1e-4 * u.norm()
"""


@needs_mpi
def test_three_ranks_agree_with_one():
    run = mpiexec(3, "-c", PROGRAM)
    assert run.returncode == 0, run.stdout + run.stderr


@needs_mpi
def test_the_command_line_gathers_the_field_and_writes_pieces(tmp_path):
    command = "solve darcy pyramids:2 --order 2 --pressure x --point-load [.3,.4,.6]=1 --exact x --json"
    runs = [
        mpiexec(n, "-m", "fastpoly", *command.split(), "-o", name, cwd=tmp_path)
        for n, name in ((1, "a.vtu"), (2, "b.pvtu"))
    ]
    assert [run.returncode for run in runs] == [0, 0], [run.stderr for run in runs]
    alone, together = (json.loads(run.stdout) for run in runs)
    assert together["error"] == pytest.approx(alone["error"], rel=1e-6)
    assert b'Name="flux"' in (tmp_path / "b.pvtu").read_bytes().split(b"</PPointData>")[0]
