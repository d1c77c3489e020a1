"""What users stored with a release opens whole, and works as it did."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fastpoly as fp
from support.stored import assert_same, observe

ARCHIVES = [zipfile.Path(path) for path in sorted(Path(__file__).parent.glob("samples-*.zip"))]
MESHES = ["polygons", "polyhedra", "warped"]


def samples(suffix):
    files = [file for archive in ARCHIVES for file in archive.iterdir() if file.name.endswith(suffix)]
    return pytest.mark.parametrize(
        "file", files, ids=lambda file: f"{Path(file.root.filename).stem} {file.name}"
    )


def load(file):
    return pickle.loads(file.read_bytes())


@samples(".pickle")
def test_pickle(file):
    expected, thing = load(file.parent / f"{file.stem}.seen"), load(file)
    stored_again = pickle.dumps(thing)
    assert_same(observe(thing), expected)
    assert_same(observe(pickle.loads(stored_again)), expected)


@samples(".vtu")
def test_vtu(file, tmp_path):
    (tmp_path / file.name).write_bytes(file.read_bytes())
    assert_same(observe(fp.read_mesh(tmp_path / file.name)), load(file.parent / f"{file.name}.seen"))


@pytest.fixture
def released(corpus):
    """The folder of files that release 0.1.0 stored, beside the real meshes."""
    return corpus.parent / "released"


def check_counts(mesh, released, name):
    facts = json.loads((released / "facts.json").read_text(encoding="utf-8"))[name]
    assert (mesh.n_cells, mesh.n_faces) == (facts["cells"], facts["faces"])
    assert {key: len(faces) for key, faces in mesh.boundaries.items()} == facts["boundaries"]
    assert {key: len(cells) for key, cells in mesh.regions.items()} == facts["regions"]
    assert mesh.cell_volumes.sum() == pytest.approx(1)
    return facts


@pytest.mark.parametrize("name", MESHES)
def test_released_meshes_fields_and_results(released, name):
    stored, read = load(released / f"{name}.pickle"), fp.read_mesh(released / f"{name}.vtu")
    mesh, result = stored["mesh"], stored["result"]
    check_counts(read, released, name)
    facts = check_counts(mesh, released, name)
    assert {"porosity", "pressure", "flux"} <= read.cell_data.keys()
    np.testing.assert_array_equal(read.cell_data["porosity"], mesh.cell_data["porosity"])
    np.testing.assert_allclose(read.cell_data["pressure"], result.pressure.dofs)
    assert stored["field"].space is stored["space"]
    assert stored["space"].mesh is mesh
    assert stored["field"].error((1 + 2j) * np.arange(1, mesh.dim + 1)) < 1e-10
    assert result.flux.flux_through("xmax") == pytest.approx(facts["outflow"])
    with pytest.raises(fp.InputError, match="does not hold its problem"):
        result.estimate_error()


@pytest.mark.parametrize("name", MESHES)
def test_released_solvers(released, name):
    stored = load(released / f"{name}-solver.pickle")
    x = stored["solver"].solve(stored["b"]).x
    assert np.linalg.norm(x - stored["x"]) <= 1e-6 * np.linalg.norm(stored["x"])
