"""Integrals by region, products with coefficients, and recovery."""

import pickle

import numpy as np
import pytest

import fastpoly as fp
from fastpoly.spaces import DerivedField

HALVES = {"left": lambda x: x[:, 0] < 0.5, "right": lambda x: x[:, 0] > 0.5}


def probes(dim, n=150):
    return np.random.default_rng(0).random((n, dim))


@pytest.mark.parametrize("order", [1, 2])
def test_norms_and_integrals_by_region(order):
    mesh = fp.meshes.triangles(4).with_regions(HALVES)
    q = fp.HDiv(mesh, order=order).interpolate(lambda x: 1j * x)
    assert q.integral(on="left") == pytest.approx([1j / 8, 1j / 4])
    assert q.integral() == pytest.approx([0.5j, 0.5j])
    assert q.div().integral(on=["left", "right"]) == pytest.approx(2j)
    assert q.norm(on="left") ** 2 == pytest.approx(1 / 24 + 1 / 6)
    assert q.norm(on=["left", "right"]) == pytest.approx(q.norm())
    with pytest.raises(fp.InputError, match="unknown region name 'top'"):
        q.norm(on="top")


@pytest.mark.parametrize("order", [1, 2])
def test_a_field_times_each_kind_of_coefficient(order):
    mesh = fp.meshes.rectangles(4).with_regions(HALVES)
    q, x = fp.HDiv(mesh, order=order).interpolate(lambda x: x), probes(2)
    by_cell, shear = np.where(mesh.cell_centroids[:, 0] < 0.5, 2.0, 3.0), np.array([[1.0, 2], [0, 1]])
    jump = np.where(x[:, :1] < 0.5, 2, 3) * x
    for product, expected in [
        (q * {"left": 2, ...: 3}, jump),
        (by_cell * q, jump),
        (q / (1 / by_cell), jump),
        (shear * q, x @ shear.T),
        (q * [1, 2j], x * [1, 2j]),
        (q * (lambda x: x[:, 1]), x * x[:, 1:]),
        (q * q.div() - q, x),
        ((q * [1, 2j]).conj().imag, x * [0, -2]),
    ]:
        assert product(x) == pytest.approx(expected)
    product = q * by_cell
    by_cell[:] = 0
    assert product.integral(on="left") == pytest.approx([1 / 4, 1 / 2])
    assert product.norm(on="left") == pytest.approx(2 * q.norm(on="left"))
    assert product.error(q * {"left": 2, ...: 3}) < 1e-14
    assert q.space.load(product) == pytest.approx(q.space.mass({"left": 2, ...: 3}) @ q.dofs)
    assert np.array_equal(pickle.loads(pickle.dumps(product))(x), product(x))


def test_derived_fields_are_written_and_drawn(tmp_path):
    mesh = fp.meshes.rectangles(3)
    for order in (1, 2):
        u = fp.H1(mesh, order=order).interpolate(lambda x: x[:, 0])
        fields = {"twice": u * np.full(9, 2.0), "slope": u.grad().recovered()}
        fp.write_vtu(tmp_path / "pieces.vtu", mesh, fields)
        fp.write_vtu(tmp_path / "u.vtu", mesh, fields, pieces=False)
        assert fp.read_mesh(tmp_path / "u.vtu").cell_data["twice"] == pytest.approx(2 * u.cell_means())
    pytest.importorskip("matplotlib")
    assert fp.plot(fields["twice"], vectors=fields["slope"]).axes[0].collections


def test_bad_factors_are_refused():
    mesh = fp.meshes.rectangles(4).with_regions(HALVES)
    q = fp.HDiv(mesh).interpolate([1.0, 0.0])
    for make, message in [
        (lambda: q * {"left": 2}, "gives no value for cell"),
        (lambda: q * np.ones(7), "has shape"),
        (lambda: (q / {"left": 2, ...: 0}).norm(), "zero, or singular"),
        (lambda: q * [1, 1] + q.space.interpolate(lambda x: x).div(), "cannot be added"),
        (lambda: DerivedField(lambda q: q.T, q), "must return a scalar"),
        (lambda: DerivedField(lambda q: np.where(q > 0.5, q, np.nan), q).norm(), "not finite in cell"),
        (lambda: q.recovered(materials=[1, 2]), "each of the 16 cells"),
    ]:
        with pytest.raises(fp.InputError, match=message):
            make()


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda: fp.meshes.tetrahedra(8), 1),
        (lambda: fp.meshes.voronoi(400, dim=3, lloyd=3), 1),
        (lambda: fp.meshes.tetrahedra(5), 2),
        (lambda: fp.meshes.voronoi(200), 1),
        (lambda: fp.meshes.triangles(10), 2),
    ],
)
def test_recovery_halves_the_error_at_probes(make, order):
    mesh = make()
    x, slope = probes(mesh.dim), np.array([1.0, -2.0, 1.5])[: mesh.dim]

    def pressure(x):
        return np.sin(x @ slope)

    result = fp.solve_darcy(
        mesh, source=lambda x: slope @ slope * pressure(x), pressure=pressure, order=order
    )
    for field, exact in ((result.pressure, pressure(x)), (result.flux, -np.outer(np.cos(x @ slope), slope))):
        assert np.linalg.norm(field.recovered()(x) - exact) < np.linalg.norm(field(x) - exact) / 2


@pytest.mark.parametrize("order", [1, 2])
def test_recovery_keeps_jumps_even_of_one_thin_turned_layer(order):
    flat, turn = fp.meshes.rectangles((6, 3)), np.array([[0.6, 0.8], [-0.8e-4, 0.6e-4]])
    mesh = fp.Mesh.from_polygons(flat.points @ turn + 5, flat.cell_vertices)
    layers, x = np.floor(3 * flat.cell_centroids[:, 1]), probes(2)
    values = fp.Field(fp.L2(mesh), 10.0**layers)
    named = mesh.with_regions({"middle": layers == 1, "lower": layers < 2})
    for recovered in (
        fp.L2(named, order=order).interpolate(values).recovered(),
        fp.L2(mesh, order=order).interpolate(values).recovered(materials=layers),
        (fp.L2(mesh, order=order).interpolate(1.0) * 10.0**layers).recovered(),
    ):
        stored = pickle.loads(pickle.dumps(recovered))
        assert stored(x @ turn + 5) == pytest.approx(10 ** np.floor(3 * x[:, 1]), rel=1e-6)
