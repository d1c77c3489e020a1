"""Darcy's problem at order 2."""

import pickle

import numpy as np
import pytest

import fastpoly as fp
from support.second_order import polynomial, second_order_mesh


def imbalance(result, source, storage=0.0):
    cells = result.pressure.space
    stored = cells.mass(storage) @ result.pressure.dofs
    return abs(cells.load(result.flux.div()) + stored - cells.load(source)).max()


@pytest.mark.parametrize("name", ["notched", "polygons", "tetrahedra", "boxes", "voronoi"])
@pytest.mark.parametrize("method", ["amg", "direct"])
def test_a_quadratic_pressure_gives_its_exact_flux(name, method):
    mesh = second_order_mesh(name)
    dim, (p, gradient) = mesh.dim, polynomial(fp.H1, mesh.dim)
    tensor, gravity = 1e-12 * (np.eye(dim) + 0.3), np.arange(1.0, dim + 1)

    def q(x):
        return (gravity - gradient(x)) @ tensor

    source = np.trace(q(np.eye(dim)) - q(np.zeros((1, dim))))
    result = fp.solve_darcy(
        mesh, permeability=tensor, source=source, gravity=gravity, pressure={"xmin": lambda x: 1e3 + p(x)},
        flux={...: q}, order=2, method=method,
    )  # fmt: skip
    assert result.flux.error(q) < 1e-20
    np.testing.assert_allclose(
        result.pressure.dofs, result.pressure.space.interpolate(lambda x: 1e3 + p(x)).dofs, atol=1e-8
    )


@pytest.mark.parametrize("storage", [0.0, 1e4, lambda x: 1 + x[:, 0]])
def test_cells_balance_however_rough_the_solve(storage):
    mesh = fp.meshes.voronoi(200)
    permeability = 10 ** np.random.default_rng(0).uniform(-3, 3, mesh.n_cells)

    def source(x):
        return x[:, 0] ** 2 - 1 / 3

    result = fp.solve_darcy(
        mesh, permeability=permeability, source=source, storage=storage, order=2, rtol=0.01, method="amg"
    )
    assert imbalance(result, source, storage) < 1e-14
    if storage == 0:
        assert abs(result.pressure.cell_means() @ mesh.cell_volumes) < 1e-12


@pytest.mark.parametrize("generate", [fp.meshes.triangles, fp.meshes.boxes])
def test_a_bloch_wave_converges_at_second_order(generate):
    errors = []
    for mesh in map(generate, (3, 6)):
        k, pairs = np.array([1.0, -0.6, 0.4])[: mesh.dim], [(f"{a}min", f"{a}max") for a in "xyz"[: mesh.dim]]

        def p(x, k=k):
            return np.exp(-1j * x @ k)

        result = fp.solve_darcy(
            mesh, source=lambda x, k=k: k @ k * p(x), periodic=pairs, wavevector=k, order=2, method="amg"
        )
        errors.append([result.pressure.error(p), result.flux.error(lambda x, k=k: 1j * np.outer(p(x), k))])
    assert (np.divide(*errors) > 3.7).all()


@pytest.mark.parametrize("resistance", [3.0, np.inf])
def test_a_fault_drops_the_pressure(resistance):
    mesh = fp.meshes.rectangles(4)
    mesh = mesh.with_boundaries({"fault": np.flatnonzero(np.isclose(mesh.face_centroids[:, 0], 0.5))})
    drive = {"xmin": 1.0, "xmax": 0.0}
    result = fp.solve_darcy(mesh, pressure=drive, resistance={"fault": resistance}, order=2)
    speed = 1 / (1 + resistance)
    assert result.flux.error([speed, 0]) < 1e-12
    assert result.pressure.error(lambda x: (x[:, 0] < 0.5) * (1 - speed) + speed * (1 - x[:, 0])) < 1e-12


@pytest.mark.parametrize("mesh", [fp.meshes.voronoi(500), fp.meshes.boxes(7)], ids=repr)
def test_a_contrast_of_a_million_takes_few_iterations(mesh):
    given = {"permeability": 10 ** np.random.default_rng(0).uniform(-3, 3, mesh.n_cells), "method": "amg"}
    assert fp.solve_darcy(mesh, pressure={"xmin": 1, "xmax": 0}, order=2, **given).info.iterations <= 30


@pytest.mark.parametrize("generate", [fp.meshes.rectangles, fp.meshes.triangles])
def test_a_quarter_five_spot_has_muskats_pressure_drop(generate):
    wells = [fp.Well([0, 0], radius=0.1, rate=1.0), fp.Well([1000, 1000], radius=0.1, rate=-1.0)]
    first, second = fp.solve_darcy(generate(8, bounds=[(0, 1000)] * 2), wells=wells, order=2).wells
    expected = 4 / np.pi * (np.log(1000 * 2**0.5 / 0.1) - 0.6174)
    assert first.pressure - second.pressure == pytest.approx(expected, rel=1e-3)


def test_a_slanted_well_has_the_rate_of_a_line_source():
    path = np.array([[400.0, 450, 0], [600, 550, 220]])
    axis = path[1] - path[0]

    def radial(x):
        return -np.log(
            (np.linalg.norm(np.cross(x - path[0], axis), axis=1) / np.linalg.norm(axis) / 0.1).clip(1)
        )

    mesh = fp.meshes.boxes((7, 7, 2), bounds=[(0, 1000), (0, 1000), (0, 220)])
    result = fp.solve_darcy(mesh, pressure=radial, wells=[fp.Well(path, radius=0.1, pressure=0.0)], order=2)
    assert result.wells[0].rate == pytest.approx(2 * np.pi * np.linalg.norm(axis), rel=2e-3)


def test_a_solver_is_updated_and_pickled():
    mesh = second_order_mesh("polygons")
    solver = fp.DarcySolver(mesh, pressure={"xmin": 1.0, "xmax": 0.0}, order=2)
    solver.solve()
    solver.update(permeability=5.0)
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert each.solve(pressure={"xmin": 3.0, "xmax": 1.0}).flux.error([10.0, 0.0]) < 1e-9
    rates = solver.solve(load=np.ones(mesh.n_cells)).flux
    assert rates.flux_through() == pytest.approx(mesh.n_cells)


@pytest.mark.parametrize("method", ["amg", "direct"])
def test_wells_balance_and_hold_a_fluid_at_rest(method):
    mesh, paths = fp.meshes.voronoi(60, bounds=[(0, 1000), (0, 1000)]), ([210, 330], [700, 820])
    given = {"gravity": [0, -10], "order": 2, "method": method}
    wells = [fp.Well(paths[0], radius=0.1, pressure=5e3), fp.Well(paths[1], radius=0.1, rate=-3.0)]
    solver = pickle.loads(pickle.dumps(fp.DarcySolver(mesh, wells=wells, **given)))
    result, cells = solver.solve(), fp.L2(mesh, order=2)
    assert result.wells[0].rate == pytest.approx(3)
    np.testing.assert_allclose(cells.load(result.flux.div()), cells.point_load(paths, [3, -3]), atol=1e-3)
    at_rest = solver.solve(wells=[wells[0], fp.Well(paths[1], radius=0.1, rate=0.0)])
    assert at_rest.wells[1].pressure == pytest.approx(5e3 - 10 * (820 - 330))
    for permeability in (2.0, [3.0, 1.0]):
        solver.update(permeability=permeability)
        fresh = fp.solve_darcy(mesh, permeability=permeability, wells=wells, **given)
        assert solver.solve().wells[1].pressure == pytest.approx(fresh.wells[1].pressure)
