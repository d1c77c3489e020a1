"""The options --estimate and --adapt."""

import numpy as np
import pytest

import fastpoly as fp
from support.command_line import as_json, fastpoly


def test_the_estimate_is_reported_and_written(tmp_path):
    command = f"solve poisson rectangles:6 --source 1 --dirichlet 0 --estimate -o {tmp_path / 'u.vtu'}"
    estimate = fp.solve_poisson(fp.meshes.rectangles(6), source=1.0, dirichlet=0.0).estimate_error()
    assert as_json(command)["estimate"]["total"] == pytest.approx(estimate.total)
    assert fp.read_mesh(tmp_path / "u.vtu").cell_data["error_indicator"] == pytest.approx(estimate.by_cell)
    assert "error bound" in fastpoly(command).stdout
    assert "not a bound" in fastpoly("solve eigenmodes rectangles:4 --count 1 --estimate").stdout


def test_adapt_carries_a_file_by_cell_and_a_point_load(tmp_path):
    np.savetxt(tmp_path / "K.txt", [1, 5, 5, 1])
    summary = as_json(
        f"solve darcy rectangles:2 --permeability {tmp_path / 'K.txt'} --pressure xmin=1 --pressure xmax=0 "
        f"--point-load [.3,.3]=0.01 --adapt 0.2 -o {tmp_path / 'flow.vtu'}"
    )
    assert summary["adapt"]["converged"]
    assert summary["n_cells"] == fp.read_mesh(tmp_path / "flow.vtu").n_cells > 4
    assert summary["outflow"] - summary["inflow"] == pytest.approx(0.01)
    assert summary["outflow"] == pytest.approx(5**0.5, rel=0.06)  # a checkerboard's geometric mean


def test_adapt_says_when_it_falls_short_and_draws_its_mesh(tmp_path):
    pytest.importorskip("matplotlib")
    command = "solve darcy triangles:2 --source 1 --pressure 0 --adapt 1e-3 --max-cells 30"
    result = fastpoly(f"{command} --plot {tmp_path / 'mesh.png'}")
    assert "NOT met" in result.stdout
    assert "max_cells" in result.stderr
    assert (tmp_path / "mesh.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--max-cells 9", "limit of --adapt"),
        ("--adapt 0.1 --flux xmin={file}", "values by face"),
        ("--adapt nan", "positive"),
    ],
)
def test_what_adapt_refuses(tmp_path, options, message):
    np.savetxt(tmp_path / "faces.txt", [1, 2, 3])
    command = f"solve darcy rectangles:3 --pressure xmax=0 {options.format(file=tmp_path / 'faces.txt')}"
    assert message in fastpoly(command, code=2).stderr
