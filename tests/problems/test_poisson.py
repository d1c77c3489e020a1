import numpy as np
import pytest

import fastpoly as fp
from support.problems import DRIVE, PAIRS, TENSORS, grid, in_box, patch_errors, relative, voronoi, without

both_dimensions = pytest.mark.parametrize("dim", [2, 3])
both_methods = pytest.mark.parametrize("method", ["direct", "amg"])


@both_dimensions
@both_methods
def test_a_linear_potential_meets_each_kind_of_condition(dim, method):
    mesh, slope = voronoi(dim), np.array([1.0, -2.0, 0.5])[:dim]
    flow = TENSORS[dim] @ slope
    normal = {"xmax": flow[0], "ymin": -flow[1]} | ({"zmin": -flow[2], "zmax": flow[2]} if dim == 3 else {})
    options = {"conductivity": TENSORS[dim], "method": method, "rtol": 1e-12}

    def exchange(x):
        return flow[1] + (2 + 1j) * x @ slope

    for robin in (
        {"ymax": (2 + 1j, exchange)},
        ({"ymax": 2 + 1j}, exchange),
        ({"ymax": 2 + 1j}, {"ymax": exchange}),
    ):
        for rest in (
            {"dirichlet": {"xmin": lambda x: x @ slope}, "neumann": normal},
            {"neumann": normal | {"xmin": -flow[0]}},
        ):
            result = fp.solve_poisson(mesh, robin=robin, **rest, **options)
            assert relative(result.field.dofs, mesh.points @ slope) < 1e-9
    floating = fp.solve_poisson(mesh, neumann=normal | {"xmin": -flow[0], "ymax": flow[1]}, **options)
    assert relative(floating.field.dofs, (mesh.points - 0.5) @ slope) < 1e-9


@both_dimensions
@pytest.mark.parametrize("method", ["auto", "amg"])
def test_patch_tests_of_the_vector_spaces(dim, method):
    assert max(patch_errors(voronoi(dim), method=method).values()) < {2: 1e-9, 3: 1e-8}[dim]


@both_methods
def test_parts_float_separately(method):
    mesh = without(grid(2, 20), in_box((0.45, 0.55)))
    result = fp.solve_poisson(mesh, dirichlet={"xmin": 3.0}, source=lambda x: x[:, 1] - 0.5, method=method)
    right, y = mesh.points[:, 0] > 0.5, mesh.points[:, 1] - 0.5
    assert relative(result.field.dofs[right], (y / 8 - y**3 / 6)[right]) < 1e-6
    with pytest.raises(fp.InputError, match="do not balance: in the part"):
        fp.solve_poisson(mesh, dirichlet={"xmin": 3.0}, source=1.0)


def test_an_unused_point_stays_zero():
    mesh = fp.Mesh.from_polygons([[0, 0], [9, 9], [1, 0], [1, 1], [0, 1]], [[0, 2, 3], [0, 3, 4]])
    assert fp.solve_poisson(mesh, dirichlet=2.0).field.dofs == pytest.approx([2, 0, 2, 2, 2])
    assert fp.solve_poisson(mesh, source=lambda x: x[:, 0] - 0.5).field.dofs[1] == 0


def test_a_high_level_costs_no_accuracy():
    mesh = voronoi(2)
    for conditions in (
        {"dirichlet": {name: value + 1e7 for name, value in DRIVE.items()}},
        {"robin": {"xmin": (1.0, 1e7 + 2), "xmax": (1.0, 1e7 - 1)}},
    ):
        result = fp.solve_poisson(mesh, method="amg", **conditions)
        assert relative(result.field.dofs - 1e7, 1 - mesh.points[:, 0]) < 1e-7


@both_methods
@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_periodic_and_bloch_waves(method, shift):
    mesh, k = fp.meshes.hexagons(32), np.array([2 * np.pi + shift, shift])
    wavevector = k if shift else None

    def wave(x):
        return np.exp(-1j * x @ k)

    options = {"periodic": PAIRS[:2], "wavevector": wavevector, "method": method}
    assert fp.solve_poisson(mesh, source=lambda x: k @ k * wave(x), **options).field.error(wave) < 0.01


def test_a_point_source_is_reciprocal():
    mesh, points = voronoi(2), np.array([[0.3, 0.4], [0.8, 0.6]])
    loads = [fp.H1(mesh).point_load(point, 1.0) for point in points]
    first, second = (fp.solve_poisson(mesh, dirichlet=0.0, load=load).field(points) for load in loads)
    assert first[1] == pytest.approx(second[0], rel=1e-9)
    assert first[1] > 0


@pytest.mark.parametrize(
    "make", [lambda: fp.meshes.triangles(24), lambda: fp.meshes.extrude(fp.meshes.hexagons(4), 50)]
)
def test_a_source_that_balances_is_taken_where_loads_have_their_quick_rule(make):
    def source(x):
        return np.exp(8 * x[:, 0]) - np.expm1(8) / 8

    mesh = make()
    assert mesh.n_cells > 1000
    ends = fp.solve_poisson(mesh, source=source).field(np.repeat([[1.0], [0.0]], mesh.dim, axis=1))
    assert ends[0] - ends[1] == pytest.approx(np.expm1(8) * (1 / 16 - 1 / 64) + 1 / 8, rel=0.05)
    with pytest.raises(fp.InputError, match="do not balance"):
        fp.solve_poisson(mesh, source=lambda x: source(x) + 50)
