import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import fastpoly as fp
from support.problems import DRIVE, PAIRS, TENSORS, grid, imbalance, in_box, relative, voronoi, without

both_dimensions = pytest.mark.parametrize("dim", [2, 3])
both_methods = pytest.mark.parametrize("method", ["direct", "amg"])


def rough(mesh, decades=6):
    return 10 ** np.random.default_rng(0).uniform(-decades, 0, mesh.n_cells)


def wells(mesh):
    rates = np.zeros(mesh.n_cells)
    rates[[0, -1]] = 1, -1
    return rates


@both_dimensions
@both_methods
@pytest.mark.parametrize("kind", ["symmetric", "skew", "complex"])
def test_it_is_the_solution_of_the_mixed_system(dim, method, kind):
    mesh = voronoi(dim)
    extra = {
        "symmetric": 0,
        "skew": 0.4 * (np.eye(dim, k=1) - np.eye(dim, k=-1)),
        "complex": 0.5j * np.eye(dim),
    }
    tensor = rough(mesh, 2)[:, None, None] * (TENSORS[dim] + extra[kind])
    storage = mesh.cell_centroids[:, 0] * (1j if kind == "complex" else 1)
    source, gravity, pressure = (
        (lambda x: np.cos(3 * x[:, 1])),
        (lambda x: x[:, ::-1] ** 2),
        (lambda x: x[:, 1]),
    )
    result = fp.solve_darcy(
        mesh,
        permeability=tensor,
        storage=storage,
        source=source,
        gravity=gravity,
        load=wells(mesh),
        pressure={"xmin": pressure},
        flux={"xmax": 0.25},
        method=method,
    )

    space = fp.HDiv(mesh)
    blocks = [[space.mass(np.linalg.inv(tensor)), -mesh.div.T], [mesh.div, fp.L2(mesh).mass(storage)]]
    matrix = sparse.block_array(blocks, format="csr")
    load = space.load(gravity) - space.boundary_load(pressure, "xmin")
    b = np.concatenate([load, fp.L2(mesh).load(source) + wells(mesh)])
    x = np.zeros(len(b), matrix.dtype)
    x[mesh.boundaries["xmax"]] = 0.25 * mesh.face_areas[mesh.boundaries["xmax"]]
    free = np.setdiff1d(np.arange(len(b)), np.setdiff1d(mesh.boundary_faces, mesh.boundaries["xmin"]))
    x[free] = spsolve(matrix[free][:, free], (b - matrix @ x)[free])
    assert relative(result.flux.dofs, x[: mesh.n_faces]) < 1e-8
    assert relative(result.pressure.dofs, x[mesh.n_faces :]) < 1e-8
    assert result.info.method == method
    assert result.info.residual <= 1e-8


@both_dimensions
@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-8])
def test_mass_balance_and_given_fluxes_are_exact_at_any_tolerance(dim, rtol):
    mesh = voronoi(dim)
    options = {"permeability": rough(mesh), "method": "amg", "rtol": rtol}
    result = fp.solve_darcy(mesh, pressure=DRIVE, **options)
    assert imbalance(result) < 1e-13
    assert result.flux.flux_through("xmax") == pytest.approx(-result.flux.flux_through("xmin"), rel=1e-12)
    assert not result.flux.dofs[mesh.boundaries["ymin"]].any()

    result = fp.solve_darcy(mesh, source=1.0, flux={"xmax": 1.0}, load=wells(mesh), **options)
    assert imbalance(result, mesh.cell_volumes + wells(mesh)) < 1e-13
    faces = mesh.boundaries["xmax"]
    assert relative(result.flux.dofs[faces], mesh.face_areas[faces]) < 1e-14

    for storage in (1e-3, 1e3):
        result = fp.solve_darcy(mesh, storage=storage, load=abs(wells(mesh)), **options)
        stored = storage * mesh.cell_volumes * result.pressure.dofs
        assert imbalance(result, abs(wells(mesh)) - stored) < 1e-10  # the flux is far below the source


def test_the_sweep_does_not_send_flow_through_a_seal():
    mesh = fp.meshes.hexagons(40)
    seal = in_box((0.3, 0.7), (0.3, 0.7))
    permeability = np.where(seal(mesh.cell_centroids), 1e-12, 1.0)
    result = fp.solve_darcy(mesh, permeability=permeability, pressure=DRIVE, method="amg", rtol=1e-2)
    assert abs(result.flux.cell_means()[permeability < 1]).max() < 1e-10


@both_methods
def test_a_tight_layer_sets_the_flux(method):
    mesh = grid(2, 40)
    permeability = np.where(in_box((0.5, 0.6))(mesh.cell_centroids), 1e-9, 1.0)
    result = fp.solve_darcy(mesh, permeability=permeability, pressure=DRIVE, method=method)
    exact = 1 / (0.9 + 0.1e9)
    assert abs(result.flux.cell_means() / exact - [1, 0]).max() < 1e-8


@both_methods
def test_a_highly_conducting_island(method):
    mesh = fp.meshes.hexagons(30)
    island = in_box((0.3, 0.7), (0.3, 0.7))(mesh.cell_centroids)
    first, second = (
        fp.solve_darcy(mesh, permeability=1 + contrast * island, pressure=DRIVE, method=method).flux
        for contrast in (1e9, 1e11)
    )
    assert relative(first.dofs, second.dofs) < 1e-7


@both_dimensions
def test_units_and_pressure_level_change_nothing(dim):
    def solve(length, permeability, level):
        mesh = (fp.meshes.hexagons if dim == 2 else fp.meshes.prisms)(24 // dim, bounds=[(0, length)] * dim)
        pressure = {"xmin": level + 1, "xmax": level}
        result = fp.solve_darcy(
            mesh, permeability=permeability * rough(mesh, 2), pressure=pressure, method="amg"
        )
        return (
            result.flux.dofs / (permeability * length ** (dim - 2)),
            result.pressure.dofs - level,
            result.info,
        )

    flux, pressure, info = solve(1, 1, 0)
    for units in [(1e-6, 1, 0), (1e4, 1e-15, 1e7)]:
        other_flux, other_pressure, other_info = solve(*units)
        assert relative(other_flux, flux) < 1e-8
        assert relative(other_pressure, pressure) < 1e-8
        assert abs(other_info.iterations - info.iterations) <= 2


@both_methods
def test_stretched_cells_in_map_coordinates(method):
    mesh = grid(2, 16, bounds=[(1e7, 1e7 + 16384), (0, 1)])
    result = fp.solve_darcy(mesh, pressure=DRIVE, method=method)
    assert relative(result.flux.cell_means() * 16384, [1, 0]) < 1e-9


@both_dimensions
@both_methods
def test_a_small_flow_beside_a_large_hydrostatic_head(dim, method):
    mesh, weight = voronoi(dim), -1e6 * np.eye(dim)[-1]
    pressure = {"xmin": lambda x: x @ weight + 1, "xmax": lambda x: x @ weight}
    result = fp.solve_darcy(mesh, gravity=weight, pressure=pressure, method=method)
    assert result.flux.error(np.eye(dim)[0]) < 1e-7
    assert relative(result.pressure.dofs, mesh.cell_centroids @ (weight - np.eye(dim)[0]) + 1) < 1e-12


@both_dimensions
def test_gravity_as_a_field_gives_the_divergence_free_projection(dim):
    mesh = voronoi(dim)
    space = fp.HDiv(mesh)
    dofs = np.random.default_rng(1).standard_normal(mesh.n_faces) * mesh.face_areas
    dofs[mesh.boundary_faces] = 0
    q = fp.Field(space, dofs) + space.interpolate(np.ones(dim))
    projected = fp.solve_darcy(mesh, gravity=q, flux=q)
    assert imbalance(projected) < 1e-13
    assert np.array_equal(projected.flux.dofs[mesh.boundary_faces], q.dofs[mesh.boundary_faces])
    again = fp.solve_darcy(mesh, gravity=projected.flux, flux=projected.flux)
    assert relative(again.flux.dofs, projected.flux.dofs) < 1e-10
    loop = (projected.flux - space.interpolate(np.ones(dim))).dofs
    assert abs(loop @ space.mass() @ (projected.flux - q).dofs) < 1e-10 * q.norm() ** 2


@both_dimensions
@pytest.mark.parametrize("resistance", [0.0, 3.0, 1e15])
def test_a_fault_is_a_resistance_in_series(dim, resistance):
    mesh = grid(dim, 4)
    mesh = mesh.with_boundaries({"fault": np.flatnonzero(abs(mesh.face_centroids[:, 0] - 0.5) < 1e-9)})
    result = fp.solve_darcy(mesh, pressure=DRIVE, resistance={"fault": resistance})
    assert result.flux.flux_through("xmax") * (1 + resistance) == pytest.approx(1, rel=1e-9)
    leaky = fp.solve_darcy(mesh, pressure=DRIVE, resistance={"xmax": resistance})
    assert leaky.flux.flux_through("xmax") * (1 + resistance) == pytest.approx(1, rel=1e-9)


@both_methods
def test_each_closed_part_has_mean_pressure_zero(method):
    mesh = without(grid(2, 20), lambda x: in_box((0.3, 0.35))(x) | in_box((0.6, 0.65))(x))
    x = mesh.cell_centroids[:, 0]
    result = fp.solve_darcy(mesh, pressure={"xmin": 5.0}, source=lambda x: x[:, 1] - 0.5, method=method)
    for part in ((x > 0.35) & (x < 0.6), x > 0.65):
        assert abs(result.pressure.dofs[part].mean()) < 1e-14
        assert np.ptp(result.pressure.dofs[part]) == pytest.approx(1 / 12, rel=0.02)
    assert result.pressure.dofs[x < 0.3].mean() == pytest.approx(5)
    with pytest.raises(fp.InputError, match=r"do not balance: in the part that holds cell \d+"):
        fp.solve_darcy(mesh, source=lambda x: x[:, 0] - 0.5)


@both_dimensions
def test_only_an_imbalance_that_quadrature_explains_is_removed(dim):
    mesh = voronoi(dim)

    def ball(x):
        return (np.linalg.norm(x - 0.5, axis=1) < 0.3) - {2: np.pi * 0.09, 3: np.pi * 0.036}[dim]

    supplied = fp.L2(mesh).load(ball)
    assert abs(supplied.sum()) > 1e-6 * abs(supplied).sum()
    assert imbalance(fp.solve_darcy(mesh, source=ball), supplied - supplied.sum() * mesh.cell_volumes) < 1e-13
    inlet = {"xmin": lambda x: -1.0 * (x[:, 1] < 0.437), "xmax": 0.437}
    assert fp.solve_darcy(mesh, flux=inlet).flux.flux_through("xmax") == pytest.approx(0.437)
    for arguments in [
        {"source": lambda x: np.cos(np.pi * x[:, 0]) + 1e-3},
        {"load": supplied},
        {"flux": {"xmin": -1.0, "xmax": 1.0001}},
    ]:
        with pytest.raises(fp.InputError, match="do not balance"):
            fp.solve_darcy(mesh, **arguments)


@both_methods
@pytest.mark.parametrize("storage", [1e-20, 1e-13, 1e-6])
def test_a_closed_domain_with_almost_no_storage(method, storage):
    mesh = voronoi(2)
    sealed = fp.solve_darcy(mesh, load=wells(mesh))
    result = fp.solve_darcy(mesh, storage=storage, load=wells(mesh), method=method)
    assert relative(result.flux.dofs, sealed.flux.dofs) < 1e-8 + storage
    assert relative(result.pressure.dofs, sealed.pressure.dofs) < 1e-8 + storage


@both_methods
def test_pressure_controlled_wells_at_reservoir_pressure(method):
    mesh, index = voronoi(2), 1e-9
    ends = abs(wells(mesh))

    def solve(level):
        storage, load = index * ends / mesh.cell_volumes, index * (level * ends + 100 * wells(mesh))
        return fp.solve_darcy(mesh, permeability=1e-12, storage=storage, load=load, method=method)

    low, high = solve(0), solve(2e7)
    assert relative(high.flux.dofs, low.flux.dofs) < 1e-8
    assert relative(high.pressure.dofs - 2e7, low.pressure.dofs) < 1e-8
    assert (mesh.div @ low.flux.dofs)[0] == pytest.approx(index * (100 - low.pressure.dofs[0]), rel=1e-9)


@both_dimensions
@both_methods
def test_periodic_layers_give_the_harmonic_and_the_arithmetic_mean(dim, method):
    mesh = grid(dim, 6)
    permeability = np.where(mesh.cell_centroids[:, 0] < 0.5, 1.0, 3.0)
    result = fp.solve_darcy(
        mesh, permeability=permeability, gravity=np.ones(dim), periodic=PAIRS[:dim], method=method
    )
    assert mesh.cell_volumes @ result.flux.cell_means() == pytest.approx([1.5, 2, 2][:dim], rel=1e-9)
    assert abs(result.pressure.dofs.mean()) < 1e-14


@pytest.mark.parametrize("wavevector", [None, (1.3, -0.4)])
@pytest.mark.parametrize("rtol", [0.1, 1e-8])
def test_periodic_and_bloch_fluxes_match_and_balance(wavevector, rtol):
    mesh = without(fp.meshes.hexagons(24), in_box((0.4, 0.6)))  # in two parts, which the first pair joins
    options = {"periodic": PAIRS[:2], "wavevector": wavevector, "rtol": rtol, "method": "amg"}
    result = fp.solve_darcy(mesh, load=wells(mesh), permeability=rough(mesh, 2), **options)
    assert imbalance(result, wells(mesh)) < 1e-13
    expansion = fp.HDiv(mesh).periodic(PAIRS[:2], wavevector=wavevector)
    independent = spsolve(expansion.conj().T @ expansion, expansion.conj().T @ result.flux.dofs)
    assert relative(expansion @ independent, result.flux.dofs) < 1e-14


def test_a_bloch_wave():
    mesh, k = fp.meshes.hexagons(32), np.array([2.0, -1.0])

    def wave(x):
        return np.exp(-1j * x @ k)

    result = fp.solve_darcy(mesh, source=lambda x: 5 * wave(x), periodic=PAIRS[:2], wavevector=k)
    assert relative(result.pressure.dofs, wave(mesh.cell_centroids)) < 2e-3
    assert result.flux.error(lambda x: 1j * k * wave(x)[:, None]) < 0.05


@both_dimensions
def test_one_cell(dim):
    mesh = grid(dim, 1)
    assert fp.solve_darcy(mesh, pressure=DRIVE).flux.flux_through("xmax") == pytest.approx(1)
    assert fp.solve_darcy(mesh, pressure=2.0, source=1.0).pressure.dofs == pytest.approx(2 + 1 / (12 * dim))
    assert fp.solve_darcy(mesh, flux=np.ones(dim)).pressure.dofs == pytest.approx(0)
    assert fp.solve_darcy(mesh, storage=2.0, source=1.0).pressure.dofs == pytest.approx(0.5)
    looped = fp.solve_darcy(mesh, gravity=np.ones(dim), periodic=PAIRS[:dim])
    assert looped.flux.cell_means() == pytest.approx(np.ones((1, dim)))
    assert not fp.solve_darcy(mesh).flux.dofs.any()


def test_a_solver_takes_new_values_and_keeps_its_own():
    mesh = voronoi(2)
    permeability, load = rough(mesh, 2), wells(mesh)
    first = {
        "source": lambda x: x[:, 0],
        "load": load,
        "pressure": DRIVE,
        "flux": {"ymin": lambda x: x[:, 0]},
    }
    second = {"source": 2j, "load": 3 * load, "pressure": {"xmax": 4, "xmin": 2}, "flux": {"ymax": -1.0}}
    changes = [{}, second, *({name: value} for name, value in second.items()), {}]
    expected = [fp.solve_darcy(mesh, permeability=permeability, **(first | change)) for change in changes]
    solver = fp.DarcySolver(mesh, permeability=permeability, **first)
    permeability[:] = load[:] = np.nan
    for copy in (solver, pickle.loads(pickle.dumps(solver))):
        for change, reference in zip(changes, expected, strict=True):
            assert relative(copy.solve(**change).flux.dofs, reference.flux.dofs) < 1e-12
    for change in [{"pressure": 0.0}, {"pressure": {"xmin": 1.0}}, {"flux": {"xmin": 1.0}}]:
        with pytest.raises(fp.InputError, match="new DarcySolver"):
            solver.solve(**change)


def test_the_bits_do_not_depend_on_the_threads():
    mesh, before, results = fp.meshes.hexagons(140), fp.get_num_threads(), []
    try:
        for threads in (1, 3):
            fp.set_num_threads(threads)
            results.append(fp.solve_darcy(mesh, permeability=rough(mesh, 2), load=wells(mesh)))
    finally:
        fp.set_num_threads(before)
    assert np.array_equal(results[0].flux.dofs, results[1].flux.dofs)
    assert np.array_equal(results[0].pressure.dofs, results[1].pressure.dofs)


def test_iterations_hardly_grow():
    coarse, fine = (
        fp.solve_darcy(fp.meshes.hexagons(n), pressure=DRIVE, method="amg").info for n in (32, 192)
    )
    assert 0 < fine.iterations <= 1.5 * coarse.iterations


def test_refinement_goes_on_while_it_gains():
    mesh = fp.meshes.hexagons(60)
    is_island = (np.sin(20 * mesh.cell_centroids) > 0.5).all(axis=1)
    rates = [
        fp.solve_darcy(mesh, permeability=np.where(is_island, k, 1), pressure=DRIVE).flux.flux_through("xmax")
        for k in (1e8, 1e12)
    ]
    assert rates[1] == pytest.approx(rates[0], rel=1e-7)


def delaunay(count, dim):
    """Random points leave slivers everywhere, and the flattest along their hull."""
    points = np.random.default_rng(0).random((count, dim))
    return fp.Mesh.from_blocks(points, {"triangle" if dim == 2 else "tetra": Delaunay(points).simplices})


@pytest.mark.parametrize(("count", "dim", "storage"), [(10_000, 2, 0), (3000, 3, 0), (1000, 3, 1j)])
def test_slivers_do_not_stop_multigrid(count, dim, storage):
    slope = np.array([1.0, -2.0, 0.5])[:dim]
    given = {"pressure": lambda x: x @ slope, "source": lambda x: storage * x @ slope, "storage": storage}
    result = fp.solve_darcy(delaunay(count, dim), method="amg", **given)
    assert result.info.iterations < 90
    assert result.flux.error(-slope) < 1e-6


@pytest.mark.parametrize("pressure", [None, {"xmin": 0.0}])
@pytest.mark.parametrize("contrast", [1.0, 1e6])
def test_tetrahedra_take_few_iterations_with_and_without_jumps(contrast, pressure):
    mesh = fp.meshes.tetrahedra(9)
    squares = np.floor(3 * mesh.cell_centroids).sum(axis=1) % 2
    given = {"permeability": contrast**squares, "source": lambda x: x[:, 0] - 0.5, "pressure": pressure}
    result, direct = (fp.solve_darcy(mesh, method=method, **given) for method in ("amg", "direct"))
    assert result.info.iterations < 40
    assert (result.flux - direct.flux).norm() < 1e-8 * direct.flux.norm()


def tetrahedra_in(voxels, stretch=1.0):
    mesh = fp.meshes.tetrahedra(len(voxels))
    kept = voxels[tuple((len(voxels) * mesh.cell_centroids).astype(int).T)]
    cells = mesh.cell_vertices.values.reshape(-1, 4)[kept]
    return fp.Mesh.from_blocks(mesh.points * [1, 1, stretch], {"tetra": cells})


@pytest.mark.parametrize(("share", "stretch"), [(0.5, 1), (1, 0.1), (1, 10)])
def test_pores_and_stretched_tetrahedra_take_few_iterations(share, stretch):
    mesh = tetrahedra_in(np.random.default_rng(0).random((12, 12, 12)) < share, stretch)
    assert fp.solve_darcy(mesh, source=lambda x: x[:, 0], storage=1.0, method="amg").info.iterations < 40


def test_refinement_ends_in_a_fluid_at_rest():
    mesh = fp.meshes.voronoi(60, bounds=[(0, 1000), (0, 1000)])
    assert abs(fp.solve_darcy(mesh, gravity=[0, -10], method="amg").flux.dofs).max() < 1e-10
