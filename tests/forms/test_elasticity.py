"""`H1(components=n)`: the space, its forms and its solver."""

import pickle

import numpy as np
import pytest
from scipy.sparse import eye_array, kron

import fastpoly as fp
from fastpoly.forms import inner, sym
from support.space_cases import EVERY, assert_close, random_points, random_vector, small_mesh

SLOPES = np.array([[1.0, 0.3, -0.2], [0.7, -0.5, 0.4], [0.1, 0.9, 2.0]])


@fp.bilinear_form
def elasticity(u, v, w):
    return 2 * w.mu * inner(sym(u.grad), sym(v.grad)) + w.lam * u.div * v.div


@fp.bilinear_form
def mass(u, v, w):
    return fp.dot(w.c @ u.value, v.value)


def stretch(x):
    return 1 + x @ SLOPES[: x.shape[1], : x.shape[1]].T


@pytest.mark.parametrize(("name", "order"), [(name, 1) for name in EVERY] + [("voronoi 2D", 2), ("boxes", 2)])
def test_elasticity_passes_the_patch_test_and_only_rigid_motions_are_free(name, order):
    mesh = small_mesh(name)
    space, slopes = fp.H1(mesh, components=mesh.dim, order=order), SLOPES[: mesh.dim, : mesh.dim]
    matrix, stress = (
        elasticity.assemble(space, mu=2, lam=3),
        2 * (slopes + slopes.T) + 3 * slopes.trace() * np.eye(mesh.dim),
    )
    traction = fp.linear_form(lambda v, w: fp.dot(stress @ w.normal, v.value))
    assert_close(matrix @ space.interpolate(stretch).dofs, traction.assemble(space, on="boundary_faces"))
    motions, energies = space.rigid_motions(), np.linalg.eigvalsh(matrix.toarray())
    assert np.abs(matrix @ motions).max() < 1e-12 * energies[-1]
    assert (energies < 1e-10 * energies[-1]).sum() == np.linalg.matrix_rank(motions) == 3 * (mesh.dim - 1)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_advection_and_elasticity_equal_scikit_fems(name):
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import linear_elasticity

    mesh = small_mesh(name)
    cells = np.ascontiguousarray(mesh.cell_vertices.values.reshape(mesh.n_cells, -1).T)
    theirs = (skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet)(mesh.points.T.copy(), cells)
    expected = linear_elasticity(3.0, 2.0).assemble(skfem.Basis(theirs, skfem.ElementVector(theirs.elem())))
    assert_close(elasticity.assemble(fp.H1(mesh, components=mesh.dim), mu=2, lam=3), expected)
    advection = skfem.BilinearForm(lambda u, v, w: (w.x[::-1] * u.grad).sum(axis=0) * v)
    ours = fp.bilinear_form(lambda u, v, w: fp.dot(w.wind, u.grad) * v.value)
    assert_close(
        ours.assemble(fp.H1(mesh), wind=lambda x: x[:, ::-1]),
        advection.assemble(skfem.Basis(theirs, theirs.elem())),
    )


def test_a_tensor_of_fourth_order_may_be_given_by_cell():
    mesh, delta = small_mesh("voronoi 3D"), np.eye(3)
    space, mu = fp.H1(mesh, components=3), 3 + random_vector(mesh.n_cells)
    tensor = np.einsum("m,ik,jl->mijkl", mu, delta, delta)
    tensor += tensor.swapaxes(3, 4)
    form = fp.bilinear_form(lambda u, v, w: np.einsum("ijkl,kl,ij", w.C, u.grad, v.grad))
    assert_close(form.assemble(space, C=tensor), elasticity.assemble(space, mu=mu, lam=0))


@pytest.mark.parametrize(("order", "n"), [(1, 3), (2, 2)])
def test_the_space_does_for_each_component_what_h1_does(order, n):
    def f(x):
        return np.sin(x[:, :1] + np.arange(n) * x[:, 1:]) + 1j

    def stacked(of):
        return np.column_stack([of(lambda x, k=k: f(x)[:, k]) for k in range(n)]).ravel()

    mesh = small_mesh("voronoi 2D")
    space, scalar, tensor = (
        fp.H1(mesh, components=n, order=order),
        fp.H1(mesh, order=order),
        SLOPES[:n, :n] * 1j,
    )
    matrix = mass.assemble(space, c=tensor)
    assert_close(matrix, kron(scalar.mass(), tensor))
    assert_close(space.mass(tensor), matrix)
    assert space.assemble(stiffness=2.0, mass=tensor[0], out=matrix) is matrix
    assert_close(matrix, kron(scalar.stiffness(2.0), eye_array(n)) + kron(scalar.mass(), np.diag(tensor[0])))
    assert_close(space.boundary_mass({"xmin": tensor}), mass.assemble(space, on="xmin", c=tensor))
    assert_close(space.load(f), stacked(scalar.load))
    assert_close(fp.linear_form(lambda v, w: w.f @ v.value).assemble(space, f=f), space.load(f))
    assert_close(space.boundary_load(f, "xmax"), stacked(lambda g: scalar.boundary_load(g, "xmax")))
    assert np.array_equal(space.boundary_dofs("xmin", component=1), n * scalar.boundary_dofs("xmin") + 1)

    field, points = pickle.loads(pickle.dumps(space.interpolate(f))), random_points(mesh, 5)
    parts = [field.component(k) for k in range(n)]
    assert field.space.components == n
    assert_close(field.dofs, stacked(lambda g: scalar.interpolate(g).dofs))
    assert_close(field(points), np.column_stack([part(points) for part in parts]))
    assert_close(space.evaluation_matrix(points) @ field.dofs, field(points).ravel())
    assert_close(field.integral(), [part.integral() for part in parts])
    assert field.norm() == pytest.approx(np.linalg.norm([part.norm() for part in parts]))
    assert field.error(f) == pytest.approx(
        np.linalg.norm([x.error(lambda y, k=k: f(y)[:, k]) for k, x in enumerate(parts)])
    )
    assert_close(space.point_load(points, np.ones(n)) @ field.dofs, field(points).sum())


def test_a_vector_field_has_its_derivatives_and_is_written_at_the_vertices(tmp_path):
    mesh = small_mesh("hexahedra")
    field = fp.H1(mesh, components=3).interpolate(stretch)
    assert_close(field.div().dofs, np.full(mesh.n_cells, SLOPES.trace()))
    assert_close(field.curl().integral(), [0.5, -0.3, 0.4])
    total = fp.functional(lambda w: w.u.grad[0, 1] + 10 * w.u.curl[0] + 100 * w.u.div).assemble(mesh, u=field)
    assert total == pytest.approx(0.3 + 5 + 250)
    fp.write_vtu(tmp_path / "u.vtu", mesh, {"u": field})
    grid = pytest.importorskip("pyvista").read(tmp_path / "u.vtu")
    assert_close(grid.point_data["u"], stretch(mesh.points))


def test_the_divergence_couples_two_orders():
    mesh = small_mesh("voronoi 2D")
    velocities, pressures = fp.H1(mesh, components=2, order=2), fp.H1(mesh)
    matrix = fp.bilinear_form(lambda u, q, w: u.div * q.value).assemble(velocities, pressures)
    assert (matrix @ velocities.interpolate(lambda x: x**2).dofs).sum() == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("generate", "sizes", "order"),
    [(fp.meshes.triangles, (16, 64), 1), (fp.meshes.boxes, (5, 12), 1), (fp.meshes.triangles, (8, 24), 2)],
)
def test_iterations_do_not_grow(generate, sizes, order):
    counts = []
    for n in sizes:
        dim = generate(1).dim
        mesh = generate(n, bounds=[(0, 3), *[(0, 1)] * (dim - 1)])
        space = fp.H1(mesh, components=dim, order=order)
        matrix, load = elasticity.assemble(space, mu=8e10, lam=1.2e11), space.load(-7e4 * np.eye(dim)[-1])
        counts.append(
            fp.solve(matrix, load, space=space, fixed=space.boundary_dofs("xmin"), method="amg").iterations
        )
    assert counts[1] <= min(counts[0] + 6, 45), counts


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (0, {}),
        (1j, {}),
        (-30, {}),
        (1, {"periodic": [("xmin", "xmax")]}),
        (1, {"periodic": [("xmin", "xmax")], "wavevector": [1, 0]}),
    ],
)
def test_free_complex_indefinite_and_periodic_bodies_are_solved(terms, options):
    space = fp.H1(fp.meshes.rectangles(16), components=2)
    matrix = elasticity.assemble(space, mu=1, lam=1) + terms * space.mass()
    images = (
        space.periodic(options["periodic"], wavevector=options.get("wavevector"))
        if options
        else eye_array(space.n_dofs)
    )
    b = matrix @ (images @ random_vector(images.shape[1]))
    result = fp.solve(matrix, b, space=space, method="amg", **options)
    assert np.linalg.norm(images.T.conj() @ (b - matrix @ result.x)) < 1e-7 * np.linalg.norm(b)
    assert result.iterations < 80


def test_what_a_vector_space_cannot_do_is_refused():
    space = fp.H1(small_mesh("triangles"), components=2)
    for action, problem in [
        (lambda: fp.H1(space.mesh, components=0), "`components` must be"),
        (lambda: space.boundary_dofs(component=2), "numbered from 0 to 1"),
        (lambda: space.load(1.0), "must be an array of shape"),
        (lambda: space.mixed_mass(fp.HCurl(space.mesh)), "bilinear_form"),
        (lambda: space.interpolate([1, 2]).grad(), "component"),
        (lambda: space.interpolate([1, 2]) + fp.H1(space.mesh).interpolate(1), "different spaces"),
        (space.tabulate, "scalar H1"),
    ]:
        with pytest.raises(fp.InputError, match=problem):
            action()
