"""Every real mesh passes the patch tests and the three solves, and the benchmark families converge."""

import csv
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastpoly as fp
from support.problems import TENSORS, imbalance, patch_errors
from support.second_order import polynomial_errors


def manifest_paths():
    folder = Path(os.environ.get("FASTPOLY_CORPUS", ""))
    for manifest in (folder / "MANIFEST.tsv", folder / "meshes" / "MANIFEST.tsv"):
        if manifest.exists():
            return [row["path"] for row in csv.DictReader(manifest.read_text().splitlines(), delimiter="\t")]
    return ["MANIFEST.tsv"]  # so that the test is seen to be skipped, or fails


def read(path):
    with warnings.catch_warnings(action="ignore", category=fp.FastpolyWarning):
        return fp.read_mesh(path)


@pytest.mark.parametrize("path", manifest_paths())
def test_real_mesh(corpus, path):
    mesh = read(corpus / path)
    for space in (fp.H1(mesh), fp.HCurl(mesh), fp.HDiv(mesh)):
        # If each cell's matrix is positive definite, so is their sum.
        matrices, dofs = space.local_matrices(mass=TENSORS[mesh.dim] if not isinstance(space, fp.H1) else 1.0)
        sizes = np.diff(dofs.offsets)
        for n in np.unique(sizes):
            np.linalg.cholesky(matrices.values[np.repeat(sizes == n, sizes**2)].reshape(-1, n, n))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solve stopped at the rounding floor")
        errors = patch_errors(mesh)
    assert max(errors.values()) < (1e-9 if mesh.dim == 2 else max(1e-8, 10 * mesh._largest_warp)), errors

    corner, size = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0).max()

    def source(x):
        return np.cos(3 * (x[:, ::-1] - corner[::-1]) / size)

    for options in ({}, {"method": "amg", "rtol": 1e-2}):
        assert imbalance(fp.solve_darcy(mesh, source=1.0, pressure=0.0, **options), mesh.cell_volumes) < 1e-10
    for solve in (fp.solve_maxwell, fp.solve_grad_div):
        assert solve(mesh, beta=size**-2, source=source).info.residual <= 1e-8

    cell = np.random.default_rng(0).integers(mesh.n_cells)
    errors = polynomial_errors(fp.meshes.submesh(mesh, [cell]))
    assert max(errors.values()) < max(1e-9, 10 * mesh._largest_warp), errors


def order(meshes, errors):
    """The slope of each column of errors against the mean cell size."""
    sizes = [mesh.n_cells ** (-1 / mesh.dim) for mesh in meshes]
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    "family",
    ["mesh1_2 mesh1_3 mesh1_4", "mesh3_1 mesh3_2 mesh3_3", "mesh4_1_2 mesh4_1_4", "hexa1_1 hexa1_2 hexa1_4"],
)
def test_fvca5_test_1_1(corpus, family):
    meshes, tensor = (
        [read(corpus / "fvca5" / f"{name}.typ2") for name in family.split()],
        [[1.5, 0.5], [0.5, 1.5]],
    )

    def pressure(x):
        return 16 * (x * (1 - x)).prod(axis=1)

    def flux(x):
        return -16 * ((1 - 2 * x) * (x * (1 - x))[:, ::-1]) @ tensor

    def source(x):
        return 48 * (x * (1 - x)).sum(axis=1) - 16 * (1 - 2 * x).prod(axis=1)

    results = [fp.solve_darcy(mesh, permeability=tensor, source=source, pressure=0.0) for mesh in meshes]
    errors = [(r.flux.error(flux), r.flux.div().error(source), r.pressure.error(pressure)) for r in results]
    assert order(meshes, errors).min() > 0.9


@pytest.mark.parametrize("family", ["voro-2 voro-4 voro-6", "voro.1 voro.2 voro.3", "gcube.1 gcube.2"])
def test_first_order_on_rf_families(corpus, family):
    meshes = [read(corpus / "rf" / f"{name}.ele") for name in family.split()]
    k, a = np.array([1.0, 2.0, -1.5]), np.array([1.0, 0.5, -0.7])

    def times_sine(vector):
        return lambda x: np.multiply.outer(np.sin(x @ k), vector)

    def times_cosine(value):
        return lambda x: np.multiply.outer(np.cos(x @ k), value)

    errors, exact = [], times_sine(a)
    for mesh in meshes:
        e = fp.solve_maxwell(
            mesh, beta=1, source=times_sine(a - np.cross(k, np.cross(k, a))), tangential=exact
        ).field
        q = fp.solve_grad_div(mesh, beta=1, source=times_sine(a + k * (k @ a)), normal=exact).field
        curl, div = times_cosine(np.cross(k, a)), times_cosine(k @ a)
        errors.append((e.error(exact), e.curl().error(curl), q.error(exact), q.div().error(div)))
    assert order(meshes, errors).min() > 0.85


def test_spe10(corpus):
    permeability = np.loadtxt(corpus / "spe10" / "permx.txt") * 9.869233e-16 / 1e-3
    mesh = fp.meshes.boxes((60, 220, 2), bounds=[(0, 365.76), (0, 670.56), (0, 1.2192)])
    layer = fp.meshes.rectangles((60, 220), bounds=[(0, 365.76), (0, 670.56)])
    pressure = {"ymin": 2e7 + 1e5, "ymax": 2e7}
    flat = [
        fp.solve_darcy(layer, permeability=k, pressure=pressure, method="amg")
        for k in permeability.reshape(2, -1)
    ]
    both = fp.solve_darcy(mesh, permeability=permeability, pressure=pressure, method="amg")
    for result in [*flat, both]:
        assert result.info.iterations < 80
        assert imbalance(result) < 1e-12
    direct = fp.solve_darcy(
        layer, permeability=permeability[: layer.n_cells], pressure=pressure, method="direct"
    )
    assert (flat[0].flux - direct.flux).norm() < 1e-8 * direct.flux.norm()
    # Cross-flow between the layers can only help.
    assert (
        both.flux.flux_through("ymax") > 0.6096 * sum(result.flux.flux_through("ymax") for result in flat) > 0
    )
