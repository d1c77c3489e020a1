"""The bound on Darcy's and Poisson's errors is never below the truth, and is close to it."""

import warnings

import numpy as np
import pytest

import fastpoly as fp
from support.known_solutions import Wave, corner_flux, corner_potential, energy_error, l_shape

M = fp.meshes
TENSOR = [[2.0, 0.7], [0.7, 1.0]]
WAVE, WAVE_3D = Wave([2, 1], [-1, 3]), Wave([2, 1, 1], [-1, 2, 1.5])
orders = pytest.mark.parametrize("order", [1, 2])


def check(result, flux, conductivity=1.0, most=1.5):
    estimate, error = result.estimate_error(), energy_error(result, flux, conductivity)
    assert estimate.is_bound, estimate.caveat
    assert error <= estimate.total <= most * error
    assert np.sum(estimate.by_cell**2) == pytest.approx(estimate.total**2)


def trominoes(n):
    """Each of n² squares is an L and the small square in its corner."""
    mesh = M.rectangles(2 * n)
    i, j = (2 * n * mesh.cell_centroids).astype(int).T
    return M.agglomerate(mesh, 2 * (i // 2 * n + j // 2) + i * j % 2)


def both(mesh, wave, **options):
    K = wave.conductivity
    return (
        fp.solve_darcy(mesh, permeability=K, source=wave.source, pressure=wave.u, **options),
        fp.solve_poisson(mesh, conductivity=K, source=wave.source, dirichlet=wave.u, **options),
    )


@orders
@pytest.mark.parametrize("cells", [M.triangles, M.rectangles, M.hexagons])
def test_the_bound_is_sharp_on_round_cells(cells, order):
    for result in both(cells(12), WAVE, order=order):
        check(result, WAVE.flux)


@pytest.mark.parametrize(("cells", "order"), [(M.tetrahedra, 1), (M.boxes, 1), (M.boxes, 2)])
def test_the_bound_holds_on_solids(cells, order):
    for result in both(cells(6), WAVE_3D, order=order):
        check(result, WAVE_3D.flux, most=1.6 if order == 1 else 2.2)


@orders
def test_a_tensor_that_varies(order):
    wave = Wave([2, 1], [-1, 3], TENSOR, slope=[1.0, 2.0])
    for result in both(M.refine(M.rectangles(10), lambda x: x[:, 0] < 0.3), wave, order=order):
        check(result, wave.flux, wave.conductivity)


@orders
def test_thin_layers_with_a_small_permeability_across_them(order):
    mesh = M.rectangles((16, 3), bounds=[(0, 1e3), (0, 3)])
    wave = Wave([4e-3, 0], [-3e-3, 0], np.diag([1e-10, 1e-13]))
    ends, K = dict.fromkeys(["xmin", "xmax"], wave.u), wave.conductivity
    for result in (
        fp.solve_darcy(mesh, permeability=K, source=wave.source, pressure=ends, order=order),
        fp.solve_poisson(mesh, conductivity=K, source=wave.source, dirichlet=ends, order=order),
    ):
        check(result, wave.flux, K, most=4)  # without the stretch by K, the source's term is 30 times larger


def test_a_rough_solve_is_bounded_too():
    mesh = M.triangles(40)
    rough, fine = (
        fp.solve_poisson(mesh, source=WAVE.source, neumann={"xmax": lambda x: WAVE.gradient(x)[:, 0]},
                         dirichlet={...: WAVE.u}, method="amg", rtol=rtol)
        for rtol in (0.9, 1e-8)
    )  # fmt: skip
    rough.field.dofs[mesh.n_vertices // 2] += 0.2
    assert energy_error(rough, WAVE.flux) > 2 * energy_error(fine, WAVE.flux)
    check(rough, WAVE.flux)


@orders
@pytest.mark.parametrize("mesh", [M.rectangles(2), trominoes(3)], ids=["convex", "reflex"])
def test_a_source_that_the_cells_do_not_see(mesh, order):
    k = 4 * np.pi

    def flux(x):
        return -k * (np.cos(k * x) * np.sin(k * x[:, ::-1]))

    def source(x):
        return 2 * k**2 * np.sin(k * x).prod(axis=1)

    check(fp.solve_darcy(mesh, source=source, pressure=0.0, order=order), flux, most=20)
    check(fp.solve_poisson(mesh, source=source, dirichlet=0.0, order=order), flux, most=20)


@pytest.mark.parametrize("mesh", [M.rectangles(4), M.boxes(4)], ids=["2D", "3D"])
def test_boundary_values_that_vanish_at_every_vertex(mesh):
    k = 4 * np.pi

    def u(x):
        return np.sin(k * x[:, 0]) * np.exp(-k * x[:, 1])

    def flux(x):
        parts = [-np.cos(k * x[:, 0]), np.sin(k * x[:, 0]), 0 * x[:, 0]]
        return k * np.column_stack(parts[: mesh.dim]) * np.exp(-k * x[:, 1:2])

    given = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], u)
    check(fp.solve_poisson(mesh, dirichlet=given), flux, most=4)
    check(fp.solve_darcy(mesh, pressure=given), flux, most=4)
    # Likewise a flux with no mean on any face.
    sides = {"xmin": u, "xmax": u, "ymax": u}
    inflow = {"ymin": lambda x: flux(2 * x)[:, 1]}
    check(fp.solve_poisson(mesh, dirichlet=sides, neumann=inflow), lambda x: flux(2 * x), most=8)


@orders
@pytest.mark.parametrize("transfer", [1e-3, 3.0, 1e3])
def test_fluxes_and_robin_conditions(order, transfer):
    mesh, wave = M.hexagons(12), WAVE

    def outside(x):
        return wave.u(x) - wave.flux(x)[:, 0] / transfer

    darcy = fp.solve_darcy(
        mesh, source=wave.source, flux={...: wave.flux}, pressure={"xmax": outside},
        resistance={"xmax": 1 / transfer}, order=order,
    )  # fmt: skip
    normals = {"xmin": [-1, 0], "ymin": [0, -1], "ymax": [0, 1]}
    poisson = fp.solve_poisson(
        mesh, source=wave.source, robin={"xmax": (transfer, lambda x: transfer * outside(x))}, order=order,
        neumann={name: lambda x, n=n: wave.gradient(x) @ n for name, n in normals.items()},
    )  # fmt: skip
    for result in (darcy, poisson):
        check(result, wave.flux, most=2 if transfer < 10 else 5)


@orders
@pytest.mark.parametrize("storage", [1e-12, 100.0, 1e5])
def test_storage_and_gravity_at_a_high_level(order, storage):
    def pressure(x):
        return 2e4 + WAVE.u(x) - 9.8 * x[:, 1]

    result = fp.solve_darcy(
        M.triangles(12), source=lambda x: WAVE.source(x) + storage * pressure(x), storage=storage,
        gravity=[0, -9.8], pressure={"xmin": pressure}, flux={...: WAVE.flux}, order=order,
    )  # fmt: skip
    check(result, WAVE.flux, most=1.5 + storage / 500)


def with_wall(mesh):
    return mesh.with_boundaries({"wall": np.flatnonzero(abs(mesh.face_centroids[:, 0] - 0.5) < 1e-9)})


@pytest.mark.parametrize(("cells", "order"), [(M.rectangles, 1), (M.rectangles, 2), (M.boxes, 1)])
@pytest.mark.parametrize("resistance", [0.7, np.inf])
def test_a_fault(cells, order, resistance):
    """The flux through it is 1, or 0, and each side adds a wave whose flux is along the fault there."""
    mesh, through = with_wall(cells(12 if cells is M.rectangles else (12, 8, 8))), float(resistance < np.inf)
    jump = 0.7 if through else 5.0

    def pressure(side):
        return lambda x: (
            np.cos(2 * np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1]) - through * x[:, 0] - side * jump
        )

    def flux(x):
        a, b = 2 * np.pi * x[:, 0], np.pi * x[:, 1]
        parts = [through + 2 * np.pi * np.sin(a) * np.cos(b), np.pi * np.cos(a) * np.sin(b), 0 * a]
        return np.column_stack(parts[: mesh.dim])

    result = fp.solve_darcy(
        mesh, source=lambda x: 5 * np.pi**2 * np.cos(2 * np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1]),
        pressure={"xmin": pressure(0), "xmax": pressure(1)}, resistance={"wall": resistance}, order=order,
    )  # fmt: skip
    check(result, flux)


@pytest.mark.parametrize(("cells", "order"), [(M.triangles, 1), (M.triangles, 2), (M.boxes, 1), (M.boxes, 2)])
def test_an_electrode_inside(cells, order):
    mesh = with_wall(cells(12 if cells is M.triangles else 4))

    def flux(x):
        return -np.sign(x[:, :1] - 0.5) * np.cos(abs(x[:, :1] - 0.5)) * np.eye(mesh.dim)[0]

    result = fp.solve_poisson(
        mesh, source=lambda x: np.sin(abs(x[:, 0] - 0.5)), order=order,
        dirichlet={"wall": 0.0, "xmin": np.sin(0.5), "xmax": np.sin(0.5)},
    )  # fmt: skip
    check(result, flux, most=2)


@orders
@pytest.mark.parametrize("k", [0.0, 1.0])
def test_periodic_and_bloch_conditions(order, k):
    a = 2 * np.pi - k

    def u(x):
        return np.exp(1j * a * x[:, 0]) * np.cos(np.pi * x[:, 1])

    def flux(x):
        return np.column_stack([-1j * a * u(x), np.pi * np.exp(1j * a * x[:, 0]) * np.sin(np.pi * x[:, 1])])

    options = {"periodic": [("xmin", "xmax")], "wavevector": [k, 0] if k else None, "order": order}
    for solve in (fp.solve_darcy, fp.solve_poisson):
        check(solve(M.rectangles(16), source=lambda x: (a**2 + np.pi**2) * u(x), **options), flux)


@orders
def test_a_singular_solution(order):
    mesh = l_shape(M.rectangles(8, bounds=[(-1, 1), (-1, 1)]))
    check(fp.solve_darcy(mesh, pressure=corner_potential, order=order), corner_flux, most=2)
    check(fp.solve_poisson(mesh, dirichlet=corner_potential, order=order), corner_flux, most=2)


@pytest.mark.parametrize(
    "mesh", [M.hexagons(4), M.prisms(2), M.voronoi(10, dim=3)], ids=["2D", "prisms", "3D"]
)
def test_an_exact_solution_has_no_error(mesh):
    given = {"xmin": 2e7, "xmax": 2e7 + 1e3}
    for result in (
        fp.solve_darcy(mesh, permeability=1e-12, pressure=given),
        fp.solve_poisson(mesh, dirichlet=given),
    ):
        estimate = result.estimate_error()
        assert estimate.is_bound
        assert estimate.relative < 1e-7


def test_a_solver_estimates_with_its_latest_arguments():
    mesh, wave = M.triangles(10), Wave([2, 1], [-1, 3], TENSOR)
    solver, K = fp.DarcySolver(mesh, pressure=0.0, storage=1.0), np.tile(TENSOR, (mesh.n_cells, 1, 1))
    solver.update(permeability=K, storage=0.0)
    result = solver.solve(source=wave.source, pressure=wave.u)
    K *= 100
    solver.update(permeability=K)
    check(result, wave.flux, wave.conductivity)


SQUARES = M.rectangles(6)
CUP = fp.Mesh.from_polygons(
    [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], [range(8), [3, 6, 5, 4]]
)


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda: fp.solve_darcy(CUP, source=1.0, pressure=0.0), "empty kernel"),
        (lambda: fp.solve_darcy(SQUARES, pressure={"xmin": 1.0, "ymin": 0.0}), "jump"),
        (lambda: fp.solve_poisson(SQUARES, dirichlet=lambda x: 1.0 * (x[:, 0] > 0.4)), "jump"),
        (
            lambda: fp.solve_darcy(SQUARES, source=1.0, pressure=0.0, permeability=[[1, 0.5], [0, 1]]),
            "symmetric",
        ),
        (lambda: fp.solve_darcy(SQUARES, source=1.0, pressure=0.0, storage=3j), "complex"),
        (lambda: fp.solve_poisson(SQUARES, source=1.0, robin=(-0.5, 0.0)), "negative"),
        (
            lambda: fp.solve_darcy(SQUARES, pressure=0.0, wells=[fp.Well([0.4, 0.4], radius=1e-3, rate=1)]),
            "well",
        ),
        (
            lambda: fp.solve_poisson(SQUARES, dirichlet=0.0, load=fp.H1(SQUARES).point_load([[0.4, 0.4]], 1)),
            "load",
        ),
        (
            lambda: fp.solve_poisson(with_wall(SQUARES), dirichlet={"xmin": 0}, neumann={"wall": 1}),
            "inner face",
        ),
        (
            lambda: fp.solve_darcy(
                SQUARES, pressure=0.0, source=lambda x: np.exp(-4e3 * ((x - 0.43) ** 2).sum(1))
            ),
            "source",
        ),
    ],
)
def test_there_is_no_claim_outside_the_theory(solve, cause):
    estimate = solve().estimate_error()
    assert not estimate.is_bound
    assert cause in estimate.caveat
    assert 0 < estimate.total < np.inf


@pytest.mark.parametrize("path", ["fvca5/mesh4_1_1.typ2", "nonconvex/Star2.typ2", "gmsh/pyr_tet.msh"])
def test_real_meshes(corpus, path):
    mesh = fp.read_mesh(corpus / path)
    size = np.ptp(mesh.points, axis=0).max()
    wave = Wave(*(each[: mesh.dim] / size for each in (WAVE_3D.k, WAVE_3D.other)))
    for result in both(mesh, wave):
        check(result, wave.flux, most=2 if mesh.dim == 2 else 4)


def test_a_fluid_at_rest_needs_no_refining():
    result = fp.solve_darcy(M.hexagons(4), gravity=[0, -9.8], pressure={"ymax": 1e5})
    assert result.estimate_error().relative < 1e-3


@orders
def test_a_uniform_potential_needs_no_refining(order):
    for result in (
        fp.solve_poisson(M.hexagons(4), dirichlet=300.0, order=order),
        fp.solve_darcy(M.hexagons(4), permeability=1e-10, pressure=2e7, order=order),
    ):
        assert result.estimate_error().relative < 1e-2


@orders
@pytest.mark.parametrize("argument", ["permeability", "source", "storage", "gravity"])
def test_a_layer_beyond_the_points_of_every_rule_is_noticed(argument, order):
    def layer(x):
        return 1.0 * (x[:, 0] < 1e-3)

    given = {
        "permeability": {"permeability": lambda x: 1 - 0.99 * layer(x), "pressure": {"xmin": 1, "xmax": 0}},
        "source": {"source": layer, "pressure": {"xmax": 0}},
        "storage": {"storage": layer, "pressure": {"xmax": 1}},
        "gravity": {"gravity": lambda x: layer(x)[:, None] * [1, 0], "pressure": {"xmin": 0, "xmax": 0}},
    }[argument]
    result = fp.solve_darcy(SQUARES, order=order, **given)
    flux = {"permeability": 1 / 1.099, "storage": -1e-3}.get(argument, 1e-3)
    estimate = result.estimate_error()
    assert estimate.total > result.flux.error([flux, 0.0]) > 5e-4
    assert not estimate.is_bound


@pytest.mark.parametrize("mesh", [SQUARES, M.boxes(4)], ids=["2D", "3D"])
def test_so_is_an_inflow_at_the_rim_of_a_face(mesh):
    inflow = {"xmin": lambda x: 1.0 * (x[:, 1] < 3e-4)}
    estimate = fp.solve_poisson(mesh, neumann=inflow, dirichlet={"xmax": 0}).estimate_error()
    assert estimate.total > 3e-4  # what that flow costs at the least, spread evenly
    assert not estimate.is_bound


def test_values_that_are_overwritten_after_the_solve():
    walls, flux, c = fp.H1(SQUARES).interpolate(WAVE.u), np.array([1.0, 0.0]), np.ones(6)

    def solve():
        return (
            fp.solve_darcy(SQUARES, pressure={"xmin": walls}, flux={"xmax": flux}, resistance={"xmin": c}),
            fp.solve_poisson(SQUARES, dirichlet={"xmin": walls}, robin={"xmax": (c, c)}),
        )

    totals, results = [result.estimate_error().total for result in solve()], solve()
    for array in (walls.dofs, flux, c):
        array *= 9
    assert [result.estimate_error().total for result in results] == totals


def test_an_estimate_does_not_repeat_the_warning_of_thin_cells():
    with pytest.warns(fp.FastpolyWarning, match="thin cells"):
        result = fp.solve_poisson(M.hexagons(2, bounds=[(0, 1), (0, 1e-2)]), source=1.0, dirichlet=0, order=2)
    with warnings.catch_warnings(action="error"):
        assert result.estimate_error().is_bound
