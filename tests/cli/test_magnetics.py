"""`solve magnetics`, from a Gmsh file with named regions to its tables and its picture."""

from pathlib import Path

import numpy as np
import pytest

import fastpoly as fp
from support.command_line import as_json, fastpoly

STEEL = fp.BHCurve([0, 1, 2], [0, 400, 30_000])


@pytest.fixture(autouse=True)
def actuator(tmp_path, monkeypatch):
    """Write a 2D mesh in Gmsh's format 2.2, and a B-H curve as a spreadsheet saves it."""
    monkeypatch.chdir(tmp_path)
    mesh = fp.meshes.triangles(10, bounds=[(0, 0.1)] * 2)
    i, j = (mesh.cell_centroids // 0.01).T
    tags = 1 + (abs(j - 4.5) < 2) * np.select([i == 2, i == 4, i == 6, i == 7], [1, 2, 3, 4])
    names = ["air", "go wire", "back", "pole", "yoke"]
    sections = {
        "PhysicalNames": [f'2 {k} "{name}"' for k, name in enumerate(names, 1)],
        "Nodes": [f"{k} {x} {y} 0" for k, (x, y) in enumerate(mesh.points, 1)],
        "Elements": [
            f"{k + 1} 2 2 {tag} {tag} {' '.join(map(str, mesh.cell_vertices[k] + 1))}"
            for k, tag in enumerate(tags)
        ],
    }
    blocks = ["\n".join([f"${key}", str(len(rows)), *rows, f"$End{key}\n"]) for key, rows in sections.items()]
    Path("actuator.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(blocks))
    Path("steel.csv").write_bytes(b'\xef\xbb\xbf"B (T)","H (A/m)"\r\n0,0\r\n1.0,400\r\n2,30000\r\n')


def test_the_readings_are_those_of_python():
    pytest.importorskip("matplotlib")
    command = (
        "solve magnetics actuator.msh --coil 'go wire=5e4,turns=100,returns=back' "
        "--bh-curve pole,yoke=steel.csv --body pole,yoke --about [0.05,0] --conductivity back=5e7 --order 2"
    )
    summary, mesh = as_json(command), fp.read_mesh("actuator.msh")
    coil = fp.Coil(mesh, "go wire", ampere_turns=5e4, turns=100, returns="back")
    iron = {"pole": STEEL, "yoke": STEEL, ...: 1}
    result = fp.solve_magnetics(mesh, coils=[coil], relative_permeability=iron, order=2)
    body = summary["regions"]["pole,yoke"]
    assert body["force"] == pytest.approx(result.force(["pole", "yoke"]))
    assert body["torque"] == pytest.approx(result.torque(["pole", "yoke"], about=(0.05, 0)))
    assert "force" not in summary["regions"]["pole"]  # it touches the yoke
    assert summary["loss"] == pytest.approx(5e4**2 / (5e7 * 4e-4))
    assert summary["energy"] == pytest.approx(result.energy())
    assert summary["coils"][0]["inductance"] == pytest.approx(result.flux_linkage(coil) / 500)
    text = fastpoly(f"{command} --plot B.png -o fields.vtu").stdout
    assert "inductance, H/m" in text and f"{result.energy():.6g}" in text and "Newton steps" in text
    assert Path("B.png").read_bytes().startswith(b"\x89PNG")
    assert all(f'Name="{name}"'.encode() in Path("fields.vtu").read_bytes() for name in "BHJA")


def test_a_frequency_and_a_3d_coil():
    summary = as_json(
        "solve magnetics actuator.msh --coil back=2,solid --conductivity back=5e7 --frequency 1e-3"
    )
    assert summary["loss"] == pytest.approx(2**2 / 2 / (5e7 * 4e-4))
    command = "solve magnetics boxes:3 --region 'bar=y<0.3 and z<0.3' --coil bar=1,"
    assert as_json(f"{command}ends=xmax:xmin")["energy"] == pytest.approx(
        as_json(f"{command}axis=[1,0,0]")["energy"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--coil 100", "does not begin with a region"),
        ("--coil back=1,tunrs=3", "'tunrs' is repeated, or is not one of"),
        ("--coil wire=1", "unknown region name 'wire'"),
        ("--bh-curve pole=falling.csv", "falling.csv: a B-H curve must be monotone"),
        ("--bh-curve pole=steel.csv --relative-permeability pole=3", "has a permeability already"),
        ("--bh-curve pole=steel.csv --frequency 50", "needs frequency=0"),
        ("--body rotor", "unknown region name 'rotor'"),
    ],
)
def test_slips_are_named(options, message):
    Path("falling.csv").write_text("0.5 100\n1.5 90\n")
    assert message in fastpoly(f"solve magnetics actuator.msh {options}", code=2).stderr
