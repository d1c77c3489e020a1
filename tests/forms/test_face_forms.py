"""Forms over boundaries and interior faces."""

import numpy as np
import pytest

import fastpoly as fp
from fastpoly.forms import jump, mean, outside
from support.space_cases import EVERY, HELD, assert_close, linear, random_vector, small_mesh

TRACES = {
    fp.H1: lambda u, n: u.value,
    fp.HCurl: lambda u, n: u.value - fp.dot(u.value, n) * n,
    fp.HDiv: lambda u, n: fp.dot(u.value, n),
}
BOTH_ORDERS = [(name, 1) for name in EVERY] + [(name, 2) for name in ("voronoi 2D", "tetrahedra", "boxes")]


def wavy(x):
    return 2 + 1j * np.sin(x.sum(axis=1))


@pytest.mark.parametrize(("name", "order"), BOTH_ORDERS)
@pytest.mark.parametrize("kind", TRACES)
def test_forms_equal_the_built_in_boundary_terms(name, order, kind):
    space, trace = kind(small_mesh(name), order=order), TRACES[kind]
    mass = fp.bilinear_form(lambda u, v, w: w.c * fp.dot(trace(u, w.normal), trace(v, w.normal)))
    load = fp.linear_form(lambda v, w: fp.dot(trace(w.g, w.normal), trace(v, w.normal)))
    assert_close(mass.assemble(space, on="boundary_faces", c=wavy), space.boundary_mass(wavy))
    assert_close(load.assemble(space, on="ymax", g=HELD[kind]), space.boundary_load(HELD[kind], "ymax"))


@pytest.mark.parametrize(("name", "order"), BOTH_ORDERS)
def test_nitsches_method_passes_the_patch_test(name, order):
    def flux(u, w):
        return fp.dot(u.grad, w.normal)

    def tested(v, w):
        return 100 / w.h * v.value - flux(v, w)

    space = fp.H1(small_mesh(name), order=order)
    terms = fp.bilinear_form(lambda u, v, w: u.value * tested(v, w) - flux(u, w) * v.value)
    data = fp.linear_form(lambda v, w: w.g * tested(v, w))
    matrix = space.stiffness() + terms.assemble(space, on="boundary_faces")
    assert_close(matrix @ space.interpolate(linear).dofs, data.assemble(space, on="boundary_faces", g=linear))


@pytest.mark.parametrize("name", ["voronoi 2D", "hexahedra", "U 3D"])
@pytest.mark.parametrize("kind", TRACES)
def test_traces_do_not_jump_and_the_rest_does(name, kind):
    space, trace = kind(small_mesh(name)), TRACES[kind]
    field = fp.Field(space, random_vector(space.n_dofs))

    def squared_jump(of, field):
        value = fp.functional(lambda w: fp.dot(jump(of(w.u, w.normal)), jump(of(w.u, w.normal))))
        matrix = fp.bilinear_form(lambda u, v, w: fp.dot(jump(of(u, w.normal)), jump(of(v, w.normal))))
        total = value.assemble(space.mesh, on="interior_faces", u=field)
        assert field.dofs @ matrix.assemble(space, on="interior_faces") @ field.dofs == pytest.approx(
            total, abs=1e-9
        )
        return total

    def whole(u, n):
        return u.grad if kind is fp.H1 else u.value

    assert squared_jump(trace, field) < 1e-20
    assert squared_jump(whole, space.interpolate(HELD[kind])) < 1e-20
    assert squared_jump(whole, field) > 1


@pytest.mark.parametrize("name", ["voronoi 2D", "voronoi 3D"])
def test_upwinding_is_that_of_finite_volumes(name):
    @fp.bilinear_form
    def upwind(u, v, w):
        speed = fp.dot(w.wind, w.normal)
        return speed * (u.value if speed > 0 else outside(u.value)) * jump(v.value)

    mesh = small_mesh(name)
    wind, inner = np.arange(1.0, mesh.dim + 1), mesh.face_cells[:, 1] >= 0
    rates, (first, second) = (mesh.face_normals @ wind * mesh.face_areas)[inner], mesh.face_cells[inner].T
    expected = np.zeros((mesh.n_cells,) * 2)
    for rows, sign in ((first, 1), (second, -1)):
        np.add.at(expected, (rows, np.where(rates > 0, first, second)), sign * rates)
    matrix = upwind.assemble(fp.L2(mesh), on="interior_faces", wind=-wind)
    assert upwind.assemble(fp.L2(mesh), on="interior_faces", wind=wind, out=matrix) is matrix
    assert_close(matrix, expected)


def test_keywords_go_by_cell_by_face_and_by_name():
    mesh = small_mesh("voronoi 3D")
    total, areas, inner = fp.functional(lambda w: w.c), mesh.face_areas, mesh.face_cells[:, 1] >= 0
    by_cell, by_face, own = random_vector(mesh.n_cells), random_vector(mesh.n_faces), mesh.boundaries["xmin"]
    averaged = fp.functional(lambda w: mean(w.c**2) + w.h).assemble(mesh, on="interior_faces", c=by_cell)
    assert averaged == pytest.approx(
        areas[inner] @ (by_cell**2 + mesh.cell_diameters)[mesh.face_cells[inner]].mean(1)
    )
    for value in (by_face, by_face[own], {"xmin": by_face[own]}):
        assert total.assemble(mesh, on="xmin", c=value) == pytest.approx(areas[own] @ by_face[own])
    by_name = {"xmin": 2, "ymax": lambda x: x[:, 0], ...: 1j}
    assert total.assemble(mesh, on="boundary_faces", c=by_name) == pytest.approx(2.5 + 4j)
    assert total.assemble(mesh, on="xmin", c={"left": 3, "right": 3}) == pytest.approx(3)


def test_a_mesh_of_one_cell_has_no_interior_terms():
    penalty = fp.bilinear_form(lambda u, v, w: jump(u.value) * jump(v.value) * w.normal[0])
    assert not penalty.assemble(fp.H1(fp.meshes.rectangles(1)), on="interior_faces").toarray().any()


@pytest.mark.parametrize(
    ("on", "problem"), [(["left", "xmin"], "mixes regions and boundaries"), ("xmin", "a cell on each side")]
)
def test_unfit_faces_are_refused(on, problem):
    with pytest.raises(fp.InputError, match=problem):
        fp.functional(lambda w: jump(w.h)).assemble(small_mesh("triangles"), on=on)
