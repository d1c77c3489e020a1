"""The problems at order 2: exact for polynomials, convergent at their order, and solved in few iterations."""

import numpy as np
import pytest

import fastpoly as fp
from fastpoly.meshes import two_level_tree
from support.second_order import polynomial, second_order_mesh
from support.thin_meshes import hexahedra, layered, moved, rough, wavy

SOME = ["notched", "polygons", "tetrahedra", "boxes", "voronoi"]


def cavity_field(x):
    s = np.sin(np.pi * x)
    return s[:, [1, 2, 0]] * s[:, [2, 0, 1]]


def cavity_curl(x):
    c = np.cos(np.pi * x)
    return np.pi * np.sin(np.pi * x) * (c[:, [1, 2, 0]] - c[:, [2, 0, 1]])


def slopes_of(linear, dim):
    """Of a linear function: entry [i, ...] is its derivative along axis i."""
    return linear(np.eye(dim)) - linear(np.zeros((1, dim)))


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize("method", ["amg", "direct"])
def test_polynomials_solve_their_problems(name, method):
    mesh = second_order_mesh(name)
    dim, options = mesh.dim, {"order": 2, "method": method, "rtol": 1e-11}
    u, gradient = polynomial(fp.H1, dim)
    walls = {
        "dirichlet": {"xmin": u, ...: u},
        "neumann": {"xmax": lambda x: gradient(x)[:, 0]},
        "robin": {"ymax": (2.0, lambda x: gradient(x)[:, 1] + 2 * u(x))},
    }
    assert (
        fp.solve_poisson(mesh, source=-np.trace(slopes_of(gradient, dim)), **walls, **options).field.error(u)
        < 1e-8
    )

    field, curl = polynomial(fp.HCurl, dim)
    turns = slopes_of(curl, dim)
    current = turns[::-1] * [1, -1] if dim == 2 else (turns - turns.T)[[1, 2, 0], [2, 0, 1]]
    for beta in (2.0, 3j, -1.5):
        result = fp.solve_maxwell(
            mesh,
            beta=beta,
            source=lambda x, beta=beta: current + beta * field(x),
            tangential=field,
            **options,
        )
        assert result.field.error(field) < 1e-7
    assert (
        fp.solve_maxwell(mesh, beta=0, source=current, tangential=field, **options).field.curl().error(curl)
        < 1e-7
    )

    flux, divergence = polynomial(fp.HDiv, dim)
    result = fp.solve_grad_div(
        mesh, beta=1.0, source=lambda x: flux(x) - slopes_of(divergence, dim), normal=flux, **options
    )
    assert result.field.error(flux) < 1e-7


def test_a_sealed_poisson_problem_has_mean_zero():
    result = fp.solve_poisson(second_order_mesh("polygons"), source=-2.0, neumann={"xmax": 2.0}, order=2)
    assert result.field.error(lambda x: x[:, 0] ** 2 - 1 / 3) < 1e-9


@pytest.mark.parametrize(
    ("mesh", "errors"),
    [
        (lambda: fp.meshes.tetrahedra(4), (0.0419, 0.0381)),  # as NGSolve's space of the first kind gives
        (lambda: fp.meshes.voronoi(64, dim=3, lloyd=10), (0.0214, 0.0542)),
    ],
)
def test_errors_and_iterations_in_the_cube(mesh, errors):
    result = fp.solve_maxwell(
        mesh(), beta=1.0, source=lambda x: (2 * np.pi**2 + 1) * cavity_field(x), order=2, method="amg"
    )
    found = (
        result.field.error(cavity_field) / 0.75**0.5,
        result.field.curl().error(cavity_curl) / (1.5**0.5 * np.pi),
    )
    assert found == pytest.approx(errors, rel=0.01)
    assert result.info.iterations <= 22


@pytest.mark.parametrize("family", [fp.meshes.triangles, fp.meshes.rectangles, fp.meshes.hexagons])
@pytest.mark.parametrize("method", ["amg", "direct"])
def test_eigenvalues_converge_at_fourth_order_with_no_spurious_mode(family, method):
    exact = np.pi**2 * np.array([1, 1, 2, 4, 4])
    coarse, fine = (fp.maxwell_eigenmodes(family(n), 5, order=2, method=method) for n in (6, 12))
    assert fine.n_static == 0
    before, after = (abs(each.eigenvalues / exact - 1).max() for each in (coarse, fine))
    assert np.log(before / after) > 3.7 * np.log(family(12).n_cells / family(6).n_cells) / 2


def test_bloch_bands_and_static_modes():
    pairs, k = [(f"{axis}min", f"{axis}max") for axis in "xyz"], np.array([0.9, 0.3, -0.5])
    mesh = fp.meshes.tetrahedra(3)
    bands = fp.maxwell_eigenmodes(mesh, 2, periodic=pairs, wavevector=k, order=2, method="amg")
    assert bands.eigenvalues == pytest.approx([k @ k] * 2, rel=1e-4)
    assert fp.maxwell_eigenmodes(mesh, 1, periodic=pairs, order=2).n_static == 3


def test_a_coil_has_no_stray_part():
    mesh, loop = (
        second_order_mesh("voronoi"),
        [[0.2, 0.2, 0.4], [0.8, 0.3, 0.4], [0.5, 0.8, 0.6], [0.2, 0.2, 0.4]],
    )
    space = fp.HCurl(mesh, order=2)
    load = space.line_load(loop)
    potential = fp.solve_maxwell(mesh, beta=0, load=load, order=2).field
    assert potential.curl().norm() ** 2 == pytest.approx(load @ potential.dofs)


@pytest.mark.parametrize("name", ["notched", "tetrahedra", "boxes", "columns", "voronoi"])
def test_a_vtu_file_shows_the_inside_of_cells(name, tmp_path, monkeypatch):
    meshio = pytest.importorskip("meshio")
    monkeypatch.setitem(meshio._mesh.topological_dimension, "wedge15", 3)  # which its own table lacks
    mesh = second_order_mesh(name)
    (f, _), (g, _) = (polynomial(kind, mesh.dim) for kind in (fp.HCurl, fp.H1))
    fields = {
        "E": fp.HCurl(mesh, order=2).interpolate(f),
        "u": fp.H1(mesh, order=2).interpolate(g),
        "x": mesh.points[:, 0],
    }
    fp.write_vtu(tmp_path / "pieces.vtu", mesh, fields)
    grid = meshio.read(tmp_path / "pieces.vtu")
    points = grid.points[:, : mesh.dim]
    for key, exact in (("E", f(points)), ("u", g(points)), ("x", points[:, 0])):
        np.testing.assert_allclose(
            grid.point_data[key].reshape(len(points), -1)[:, : mesh.dim].squeeze(), exact, atol=1e-9
        )
    assert set(np.concatenate(grid.cell_data["cell"])) == set(range(mesh.n_cells))
    fp.write_vtu(tmp_path / "whole.vtu", mesh, fields, pieces=False)
    assert fp.read_mesh(tmp_path / "whole.vtu").n_cells == mesh.n_cells


def test_one_odd_cell_leaves_the_others_their_prisms():
    columns = layered(fp.meshes.voronoi(4, lloyd=5))
    labels, caps = np.arange(columns.n_cells), abs(columns.face_normals[:, 2]) > 0.5
    lower, upper = columns.face_cells[caps & (columns.face_cells[:, 1] >= 0)][0]
    labels[upper] = lower
    mesh = fp.meshes.agglomerate(columns, np.unique(labels, return_inverse=True)[1])
    assert fp.HCurl(mesh, order=2)._basis.cells_that_mix_components().tolist() == [lower]


@pytest.mark.filterwarnings("ignore:thin cells may spoil")
@pytest.mark.parametrize(
    "layers",
    [
        lambda: layered(two_level_tree((2, 2), np.equal)),
        lambda: hexahedra(rough(1e-6)),
        lambda: hexahedra(rough(0.03)),
        lambda: hexahedra(wavy(0.05)),
    ],
    ids=["quadtree", "rounded", "rough", "tapered"],
)
def test_thin_layers_are_about_as_good_as_boxes(layers):
    """Boxes have errors of 0.0067 and 0.0003 here, and at order 1 of 0.1 and 0.01."""
    mesh, k = layers(), 2 + 2j
    mesh = moved(mesh, mesh.points * [200, 200, 1])

    def p(x):
        return np.sin(3 * x[:, 2])

    def skin(x):
        return np.exp(-k * x[:, 2:]) * [1, 0, 0]

    assert (
        fp.solve_darcy(mesh, source=lambda x: 9 * p(x), pressure=p, order=2).pressure.error(p) < 200 * 0.012
    )
    assert fp.solve_maxwell(mesh, beta=k * k, tangential=skin, order=2).field.error(skin) < 200 * 0.004


def test_poisson_warns_of_the_thin_triangles_that_spoil_it():
    mesh = fp.meshes.triangles(6)
    x = np.array(mesh.points)
    fp.solve_poisson(
        moved(mesh, x * [1000, 1]), dirichlet=lambda x: x[:, 0] ** 3, order=2
    )  # right angles do not
    x[:, 0] += np.rint(6 * x[:, 1]) % 2 / 12
    with pytest.warns(fp.FastpolyWarning, match="thin cells may spoil"):
        fp.solve_poisson(moved(mesh, x * [1000, 1]), dirichlet=lambda x: x[:, 0] ** 3, order=2)


@pytest.mark.parametrize(
    "family",
    [
        fp.meshes.hexagons,
        fp.meshes.tetrahedra,
        lambda n: two_level_tree((n, n, n), lambda i, j, k: (i + j) % 2 == 0),
    ],
    ids=["hexagons", "tetrahedra", "octree"],
)
def test_values_in_h1_converge_at_third_order(family):
    meshes, errors = [family(n) for n in ((6, 12) if family is fp.meshes.hexagons else (2, 4))], []
    for mesh in meshes:
        k = np.array([1.1, 2.3, -0.7])[: mesh.dim]

        def u(x, k=k):
            return np.sin(x @ k + 0.3)

        errors.append(
            fp.solve_poisson(mesh, source=lambda x, k=k: k @ k * u(x), dirichlet=u, order=2).field.error(u)
        )
    assert np.log(errors[0] / errors[1]) > 2.8 * np.log(meshes[1].n_cells / meshes[0].n_cells) / mesh.dim


@pytest.mark.parametrize("order", [1, 2])
def test_a_wave_on_as_many_cells_as_axes(order):
    field, _ = polynomial(fp.HCurl, 3)
    mesh, options = (
        fp.meshes.boxes((3, 1, 1)),
        {"beta": -30.0, "source": field, "magnetic": ["ymin", "zmin"], "order": order},
    )
    direct, amg = (fp.solve_maxwell(mesh, method=method, **options).field for method in ("direct", "amg"))
    assert (direct - amg).norm() < 1e-6 * direct.norm()


@pytest.mark.filterwarnings("ignore:thin cells may spoil")
@pytest.mark.parametrize("generate", [fp.meshes.boxes, fp.meshes.tetrahedra])
def test_thin_cells_take_few_iterations(generate):
    mesh, options = generate(5, bounds=[(0, 100), (0, 100), (0, 1)]), {"order": 2, "method": "amg"}
    assert fp.solve_maxwell(mesh, beta=1e-4, source=[1.0, 1.0, 1.0], **options).info.iterations <= 30
    assert fp.solve_darcy(mesh, source=1.0, pressure={"xmin": 0.0}, **options).info.iterations <= 30
