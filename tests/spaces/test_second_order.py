"""The spaces at order 2: what they hold, that they conform, and that their derivatives commute."""

import functools
import pickle

import numpy as np
import pytest

import fastpoly as fp
from support.second_order import MESHES, polynomial, second_order_mesh

SPACES = [fp.H1, fp.HCurl, fp.HDiv, fp.L2]
on_every_mesh = pytest.mark.parametrize("name", MESHES)


def random_field(space):
    return fp.Field(space, np.random.default_rng(0).standard_normal(space.n_dofs))


@on_every_mesh
@pytest.mark.parametrize("kind", SPACES)
def test_polynomials_are_held(name, kind):
    mesh = second_order_mesh(name)
    space, (f, derivative) = kind(mesh, order=2), polynomial(kind, mesh.dim)
    u = space.interpolate(f)
    assert u.error(f) < 1e-10
    points = mesh.points[mesh.edge_vertices[::3]].mean(axis=1)
    np.testing.assert_allclose(u(points), f(points), atol=1e-9)
    np.testing.assert_allclose(space.mass() @ u.dofs, space.load(f), atol=1e-10)
    np.testing.assert_allclose(space.mass(lambda x: 2 + 0 * x[:, 0]) @ u.dofs, 2 * space.load(f), atol=1e-10)
    if kind is not fp.L2:
        du = {fp.H1: u.grad, fp.HCurl: u.curl, fp.HDiv: u.div}[kind]()
        assert du.error(derivative) < 1e-9
        matrix = space.derivative_matrix()
        expected = matrix.T @ du.space.mass(3.0) @ matrix
        assert abs(space.stiffness(3.0) - expected).max() < 1e-10 * abs(expected).max()
        np.testing.assert_allclose(space.boundary_mass(1.0) @ u.dofs, space.boundary_load(f), atol=1e-10)


@on_every_mesh
@pytest.mark.parametrize("kind", SPACES[:3])
def test_traces_agree_from_both_sides_and_with_the_boundary_terms(name, kind):
    mesh = second_order_mesh(name)
    u = random_field(kind(mesh, order=2))
    faces = np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    ends = np.array([mesh.face_vertices[f][:2] for f in faces])
    points = 0.3 * mesh.face_centroids[faces] + np.array([0.5, 0.2]) @ mesh.points[ends]
    first, second = (u(points, cells=cells) for cells in mesh.face_cells[faces].T)
    jumps, normals = first - second, mesh.face_normals[faces]
    if kind is not fp.H1:
        normal = (jumps * normals).sum(axis=1, keepdims=True) * normals
        jumps = normal if kind is fp.HDiv else jumps - normal
    assert abs(jumps).max() < 1e-9 * abs(first).max()
    np.testing.assert_allclose(
        u.space.boundary_load(lambda x: u(x), on="xmin"),
        u.space.boundary_load(u, on="xmin"),
        rtol=1e-7,
        atol=1e-7,
    )


@on_every_mesh
@pytest.mark.parametrize("kind", SPACES[:3])
def test_tabulated_derivatives_are_those_of_the_values(name, kind):
    mesh = second_order_mesh(name)
    u, step = random_field(kind(mesh, order=2)), 1e-7
    batch = next(u.space.tabulate(2))
    points, cells = batch.points[0], batch.cells[0]
    slopes = np.stack(
        [u(points + h, cells=cells) - u(points - h, cells=cells) for h in step * np.eye(mesh.dim)], -1
    )
    if kind is fp.HDiv:
        slopes = np.trace(slopes, axis1=1, axis2=2)
    elif kind is fp.HCurl:
        turns = slopes - slopes.swapaxes(1, 2)
        slopes = turns[:, 1, 0] if mesh.dim == 2 else turns[:, [2, 0, 1], [1, 2, 0]]
    tabulated = np.einsum("qn...,n->q...", batch.derivatives[0], u.dofs[batch.dofs[0]])
    assert abs(slopes / (2 * step) - tabulated).max() < 1e-5 * abs(tabulated).max()


@on_every_mesh
def test_interpolation_commutes(name):
    mesh = second_order_mesh(name)
    k, a = np.array([0.3, -0.5, 0.4])[: mesh.dim], np.array([1.0, 2.0, -1.5])[: mesh.dim]
    h1, hcurl, hdiv, l2 = (kind(mesh, order=2) for kind in SPACES)
    turn = np.cross(k, a) if mesh.dim == 3 else k[0] * a[1] - k[1] * a[0]

    def wave(amplitude):
        return lambda x: np.multiply.outer((1 + x @ k) ** 3, amplitude)

    def slope(amplitude):
        return lambda x: np.multiply.outer(3 * (1 + x @ k) ** 2, amplitude)

    for space, following, before, after in [
        (h1, hcurl, 1.0, k),
        (hcurl, hdiv if mesh.dim == 3 else l2, a, turn),
        (hdiv, l2, a, a @ k),
    ]:
        dofs = space.derivative_matrix() @ space.interpolate(wave(before)).dofs
        np.testing.assert_allclose(dofs, following.interpolate(slope(after)).dofs, atol=1e-9)


@on_every_mesh
@pytest.mark.parametrize("kind", SPACES)
def test_the_unknowns_of_first_order_lead(name, kind):
    mesh = second_order_mesh(name)
    space, slopes = kind(mesh, order=2), np.random.default_rng(1).standard_normal((mesh.dim,) * 2)
    slopes = slopes if kind in (fp.HCurl, fp.HDiv) else slopes[0]
    first, second = (each.interpolate(lambda x: x @ slopes) for each in (kind(mesh), space))
    np.testing.assert_allclose(second.dofs[: len(first.dofs)], first.dofs, atol=1e-12)
    np.testing.assert_allclose(
        space.nodal_interpolation() @ (mesh.points @ slopes).ravel(), second.dofs, atol=1e-10
    )
    np.testing.assert_allclose(second.cell_means(), mesh.cell_centroids @ slopes, atol=1e-10)


@pytest.mark.parametrize("name", ["tetrahedra", "boxes", "prisms", "rectangles"])
@pytest.mark.parametrize("kind", SPACES[:3])
def test_bloch_waves_repeat(name, kind):
    mesh = second_order_mesh(name)
    k, axis = np.array([0.0, 0.4, 0.7])[-mesh.dim :], "xyz"[mesh.dim - 1]
    amplitude = 1.0 if kind is fp.H1 else np.arange(1.0, mesh.dim + 1)
    space = kind(mesh, order=2)
    dofs = space.interpolate(lambda x: np.multiply.outer(np.exp(-1j * x @ k), amplitude)).dofs
    matrix = space.periodic([(f"{axis}min", f"{axis}max")], wavevector=k)
    assert matrix.shape[1] == space.n_dofs - len(space.boundary_dofs(f"{axis}max"))
    np.testing.assert_allclose(
        matrix @ (matrix.conj().T @ dofs / np.bincount(matrix.indices)), dofs, atol=1e-9
    )


@pytest.mark.parametrize("name", ["tetrahedra", "voronoi", "polygons"])
def test_a_wire_conserves_charge_and_integrates_polynomials(name):
    mesh = second_order_mesh(name)
    path = np.array([[0.1, 0.2, 0.15], [0.8, 0.35, 0.6], [0.45, 0.9, 0.85]])[:, : mesh.dim]
    h1, hcurl, (f, _) = fp.H1(mesh, order=2), fp.HCurl(mesh, order=2), polynomial(fp.HCurl, mesh.dim)
    load = hcurl.line_load(path)
    np.testing.assert_allclose(
        h1.derivative_matrix().T @ load, h1.point_load(path[[0, -1]], [-1, 1]), atol=1e-12
    )
    exact = (f((path[1:] + path[:-1]) / 2) * np.diff(path, axis=0)).sum()
    assert load @ hcurl.interpolate(f).dofs == pytest.approx(
        exact, rel=1e-3
    )  # a rule meets jumps in split cells


@pytest.mark.parametrize("kind", SPACES[:3])
def test_a_cell_without_a_kernel_passes_the_patch_test(kind):
    mesh = fp.meshes.extrude(second_order_mesh("notched"), 1)
    space, (f, derivative) = kind(mesh, order=2), polynomial(kind, 3)
    u, matrix = space.interpolate(f), space.derivative_matrix()
    following = SPACES[SPACES.index(kind) + 1](mesh, order=2)
    assert u.error(f) < 1e-10
    assert np.linalg.eigvalsh(space.mass().toarray())[0] > 0
    np.testing.assert_allclose(space.mass() @ u.dofs, space.load(f), atol=1e-9)
    np.testing.assert_allclose(space.stiffness() @ u.dofs, matrix.T @ following.load(derivative), atol=1e-8)


@pytest.mark.parametrize("name", ["polygons", "tetrahedra", "octree", "stack"])
@pytest.mark.parametrize("kind", SPACES[1:3])
def test_the_derivative_in_a_tensor_by_cell(name, kind):
    mesh = second_order_mesh(name)
    u, c = (
        random_field(kind(mesh, order=2)),
        np.random.default_rng(1).random((mesh.n_cells, mesh.dim, mesh.dim)),
    )
    expected = (
        u.space.load(lambda x: np.einsum("mab,mb->ma", c[mesh.locate(x)], u(x))) if name == "stack" else None
    )
    product = u.space.mass(c) @ u.dofs
    np.testing.assert_allclose(
        u.space.mass_derivative(u, kind="tensor") @ c.ravel(), product, atol=1e-11 * abs(product).max()
    )
    if expected is not None:
        np.testing.assert_allclose(product, expected, atol=1e-9 * abs(product).max())


def test_sheared_copies_have_the_functions_of_their_own_element():
    one = fp.meshes.refine(fp.meshes.pyramids(1), [0])
    cell = fp.meshes.submesh(one, [np.diff(one.cell_faces.offsets).argmax()])
    shears = np.eye(3) + 1e-4 * np.random.default_rng(0).standard_normal((4, 3, 3))
    base = cell.points @ np.linalg.qr(np.random.default_rng(1).random((3, 3)))[0]
    points = np.vstack([base @ shear + 3 * k for k, shear in enumerate(shears)])
    cells = [[loop + k * cell.n_vertices for loop in cell.face_vertices] for k in range(4)]
    mesh = fp.Mesh.from_polyhedra(points, cells)
    alone = fp.meshes.submesh(mesh, [3])
    assert [group.family.__name__ for group in fp.H1(mesh, order=2)._basis.groups] == ["Copies"]
    for kind in SPACES:
        terms = {"mass": 1.0} if kind is fp.L2 else {"mass": 1.0, "stiffness": 2.0}
        shared, own = (kind(each, order=2).local_matrices(**terms)[0] for each in (mesh, alone))
        np.testing.assert_allclose(shared[3], own[0], atol=1e-9 * abs(own[0]).max())


def test_a_face_that_stays_warped_is_warned_of():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T + np.eye(8)[:, 7:] * [0, 0, 0.1]
    faces = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
    with pytest.warns(fp.FastpolyWarning, match="1 face left warped"):
        fp.Element(corners, faces, order=2)


def test_orders_mix_and_pickle():
    mesh = second_order_mesh("polygons")
    u, low = random_field(fp.H1(mesh, order=2)), fp.L2(mesh)
    np.testing.assert_allclose(
        low.mixed_mass(u.space) @ u.dofs, u.cell_means() * mesh.cell_volumes, atol=1e-13
    )
    copy = pickle.loads(pickle.dumps(u))
    np.testing.assert_array_equal(copy(mesh.cell_centroids), u(mesh.cell_centroids))
    with pytest.raises(fp.InputError, match="different spaces"):
        u + random_field(fp.H1(mesh))


def test_an_element_has_the_unknowns_of_a_tetrahedron_on_each_entity():
    cube = pickle.loads(pickle.dumps(fp.Element(np.indices((2, 2, 2)).reshape(3, -1).T, order=2)))
    point = [[0.2, 0.3, 0.6]]
    assert [f(point).shape[1] for f in (cube.h1, cube.hcurl, cube.hdiv)] == [20, 36, 21]
    np.testing.assert_allclose(cube.h1(cube.vertices), np.eye(8, 20), atol=1e-13)
    np.testing.assert_allclose(
        cube.h1(cube.vertices[cube.edges].mean(axis=1))[:, 8:], np.eye(12) / 4, atol=1e-13
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": 3}, "1 or 2"),
        ({"order": True}, "1 or 2"),
        ({"order": 2, "coordinates": "wachspress"}, "first order"),
    ],
)
def test_bad_orders_are_refused(options, words):
    with pytest.raises(fp.InputError, match=words):
        functools.partial(fp.HCurl, **options)(second_order_mesh("rectangles"))
