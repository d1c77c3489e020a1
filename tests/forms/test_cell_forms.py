"""Forms over cells, against the built-in matrices and against exact integrals."""

import itertools

import numpy as np
import pytest

import fastpoly as fp
from support.space_cases import EVERY, HELD, assert_close, full_tensor, linear, random_vector, small_mesh

DERIVATIVES = {fp.H1: "grad", fp.HCurl: "curl", fp.HDiv: "div"}


@fp.bilinear_form
def mass(u, v, w):
    return fp.dot(np.dot(w.c, u.value), v.value)


@fp.linear_form
def load(v, w):
    return fp.dot(w.f, v.value)


@fp.bilinear_form
def advection(u, v, w):
    return fp.dot(w.wind, u.grad) * v.value


def stiffness_and_mass(name):
    return fp.bilinear_form(
        lambda u, v, w: w.a * fp.dot(getattr(u, name), getattr(v, name)) + w.b * fp.dot(u.value, v.value)
    )


def wavy(x):
    return 2 + np.sin(x.sum(axis=1))


@pytest.mark.parametrize("name", EVERY)
def test_forms_equal_the_built_in_matrices_and_loads(name):
    mesh = small_mesh(name)
    by_cell = 2 + 1j * random_vector(mesh.n_cells)
    for kind, derivative in DERIVATIVES.items():
        space = kind(mesh)
        for a, b in ((2.0, by_cell), (wavy, 3.0)):
            found = stiffness_and_mass(derivative).assemble(space, a=a, b=b)
            assert_close(found, space.assemble(stiffness=a, mass=b))
        assert_close(load.assemble(space, f=HELD[kind]), space.load(HELD[kind]))
    edges, faces, tensor = fp.HCurl(mesh), fp.HDiv(mesh), full_tensor(mesh.dim) + np.tri(mesh.dim)
    assert_close(mass.assemble(edges, c=tensor), edges.mass(tensor))
    assert_close(mass.assemble(edges, faces, c=tensor), faces.mixed_mass(edges, tensor))
    assert_close(mass.assemble(fp.L2(mesh), fp.H1(mesh), c=wavy), fp.H1(mesh).mixed_mass(fp.L2(mesh), wavy))


@pytest.mark.parametrize("name", ["triangles", "voronoi 2D", "tetrahedra", "boxes"])
def test_forms_equal_the_built_in_matrices_at_second_order(name):
    mesh = small_mesh(name)
    for kind, derivative in DERIVATIVES.items():
        space = kind(mesh, order=2)
        found = stiffness_and_mass(derivative).assemble(space, a=wavy, b=2j)
        assert_close(found, space.assemble(stiffness=wavy, mass=2j))
        assert_close(mass.assemble(kind(mesh), space, c=wavy), space.mixed_mass(kind(mesh), wavy))


@pytest.mark.parametrize("name", EVERY)
def test_terms_in_a_value_and_a_derivative_pass_the_patch_test(name):
    mesh = small_mesh(name)
    space, wind = fp.H1(mesh), np.arange(1.0, mesh.dim + 1)
    u, matrix = space.interpolate(linear), advection.assemble(space, wind=wind)
    slope = (linear(wind[None]) - linear(0 * wind[None]))[0]
    assert_close(matrix @ u.dofs, space.load(slope))
    # Against a constant, the integral of a test function's derivative is that over the boundary.
    inner = np.setdiff1d(np.arange(space.n_dofs), space.boundary_dofs())
    assert np.abs(matrix.sum(axis=0)[inner]).max(initial=0) < 1e-12 * abs(matrix).max()


@pytest.mark.parametrize("name", ["voronoi 2D", "tetrahedra", "hexahedra", "voronoi 3D"])
@pytest.mark.parametrize("kind", DERIVATIVES)
def test_a_field_and_its_derivative_stand_for_the_trial_function(name, kind):
    mesh = small_mesh(name)
    space, bilinear = kind(mesh), stiffness_and_mass(DERIVATIVES[kind])
    field = fp.Field(space, random_vector(space.n_dofs, dtype=complex))
    image = bilinear.assemble(space, a=wavy, b=2.0) @ field.dofs
    residual = fp.linear_form(lambda v, w: bilinear(w.u, v, w))
    assert_close(residual.assemble(space, u=field, a=wavy, b=2.0), image)
    energy = fp.functional(lambda w: bilinear(w.u, w.u, w))
    expected = field.dofs @ space.assemble(stiffness=3.0, mass=2.0) @ field.dofs
    assert energy.assemble(mesh, u=field, a=3.0, b=2.0) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["triangles", "rectangles", "tetrahedra", "boxes", "voronoi 2D"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_derivative_of_one_space_pairs_with_the_next(name, order):
    mesh = small_mesh(name)
    kinds = [fp.H1, fp.HCurl, fp.HDiv, fp.L2] if mesh.dim == 3 else [fp.H1, fp.HCurl, fp.L2]
    for (kind, following), c in zip(
        itertools.pairwise(kinds), (wavy, 2j, random_vector(mesh.n_cells)), strict=False
    ):
        first, second, name = kind(mesh, order=order), following(mesh, order=order), DERIVATIVES[kind]
        form = fp.bilinear_form(lambda u, v, w, name=name: w.c * fp.dot(getattr(u, name), v.value))
        expected = second.mass(c) @ first.derivative_matrix()
        assert_close(form.assemble(first, second, c=c), expected)
        assert_close(
            fp.bilinear_form(lambda u, v, w, form=form: form(v, u, w)).assemble(second, first, c=c),
            expected.T,
        )


@pytest.mark.parametrize("degree", [None, 4])
@pytest.mark.parametrize(("kind", "options"), [(fp.HCurl, {}), (fp.HDiv, {}), (fp.H1, {"components": 2})])
def test_a_residual_matches_its_matrix_in_a_cell_with_an_empty_kernel(kind, options, degree):
    def integrand(u, v, w):
        du, dv = (getattr(each, DERIVATIVES[kind]) for each in (u, v))
        return w.a * fp.forms.inner(du, dv) + 2j * fp.dot(u.value, v.value) + u.value[0] * v.value[1]

    space = kind(small_mesh("U 3D"), **options)
    field = fp.Field(space, random_vector(space.n_dofs, dtype=complex))
    matrix = fp.bilinear_form(integrand, degree=degree).assemble(space, a=wavy)
    residual = fp.linear_form(lambda v, w: integrand(w.u, v, w), degree=degree)
    assert_close(residual.assemble(space, u=field, a=wavy), matrix @ field.dofs)


def test_a_field_of_another_mesh_has_its_derivative():
    field = fp.H1(fp.meshes.triangles(3)).interpolate(lambda x: 2 * x[:, 0] + x[:, 1])
    total = fp.functional(lambda w: w.u * w.u.grad[0]).assemble(fp.meshes.hexagons(3), u=field)
    assert total == pytest.approx(3.0, rel=1e-12)


def test_regions_add_up_and_a_matrix_is_refilled():
    mesh = small_mesh("hexagons")
    space = fp.HCurl(mesh)
    matrix = mass.assemble(space, on="left", c=wavy)
    assert_close(matrix, space.mass({"left": wavy, ...: 0}))
    assert mass.assemble(space, on=["left", "right"], c={"right": 2.0}, out=matrix) is matrix
    assert_close(matrix, space.mass({"right": 2.0, ...: 0}))
    vector = np.ones(space.n_dofs)
    assert load.assemble(space, on="right", f=[1, 2], out=vector) is vector
    assert_close(vector, space.load({"right": [1, 2]}))
    area = fp.functional(lambda w: 1).assemble(mesh, on="left")
    assert area == pytest.approx(mesh.cell_volumes[mesh.regions["left"]].sum())


def test_a_degree_gives_a_plain_rule():
    space = fp.H1(fp.meshes.triangles(2))
    form = fp.bilinear_form(degree=7)(lambda u, v, w: w.x[0] ** 5 * u.value * v.value)
    x = space.mesh.points[:, 0]
    assert x @ form.assemble(space) @ x == pytest.approx(1 / 8, rel=1e-13)


def test_the_bits_do_not_depend_on_the_threads():
    mesh, before, results = fp.meshes.triangles(90), fp.get_num_threads(), []
    space, values = fp.H1(mesh), {"wind": lambda x: np.sin(x), "c": random_vector(mesh.n_cells)}
    form = fp.bilinear_form(lambda u, v, w: advection(u, v, w) + mass(u, v, w))
    try:
        for threads in (1, 3):
            fp.set_num_threads(threads)
            total = fp.functional(lambda w: w.c * w.wind[0]).assemble(mesh, **values)
            results.append(np.append(form.assemble(space, **values).data, total))
    finally:
        fp.set_num_threads(before)
    assert np.array_equal(*results)


def test_rough_integrands_keep_their_accuracy_on_many_copies_of_a_cell():
    # Above 1,000 cells, the load of a smooth function takes only ten points of such a cell.
    mesh = fp.meshes.extrude(fp.meshes.hexagons(4), 60)
    assert mesh.n_cells > 1000
    space = fp.HCurl(mesh)
    magnet = fp.linear_form(lambda v, w: fp.dot(w.f, v.curl))
    assert_close(magnet.assemble(space, f=lambda x: 0 * x + [1, 2, 3]), magnet.assemble(space, f=[1, 2, 3]))
    field = fp.Field(space, random_vector(space.n_dofs))
    product = field * np.ones(mesh.n_cells)
    assert_close(space.load(product), space.load(field))
    assert_close(load.assemble(space, f=product), space.load(field))
