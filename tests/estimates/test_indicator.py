"""The indicator of the vector problems follows the true error, whatever the jumps in the coefficients."""

import numpy as np
import pytest

import fastpoly as fp

M, PI = fp.meshes, np.pi
orders = pytest.mark.parametrize("order", [1, 2])


def check(result, error):
    estimate = result.estimate_error()
    assert not estimate.is_bound
    assert 0.6 * error <= estimate.total <= 2.5 * error


def halves(mesh, right):
    return np.where(mesh.cell_centroids[:, 0] > 0.5, right, 1.0)


def errors(field, derivative, exact, exact_derivative, alpha, beta):
    total = 0.0
    for each, truth, weight in ((field, exact, beta), (derivative, exact_derivative, alpha)):
        for batch in each.space._basis.batches(7):
            x = batch.points.reshape(-1, batch.points.shape[2])
            values = batch.field(each.space._sobolev, each.dofs)
            squares = (abs(values - truth(x).reshape(values.shape)) ** 2).sum(axis=2)
            total += abs(weight[batch.cells]) @ (batch.weights * squares).sum(axis=1)
    return np.sqrt(total)


@orders
@pytest.mark.parametrize("kind", ["maxwell", "grad-div"])
@pytest.mark.parametrize(
    ("a", "b"), [(1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e4, 1e-4), (1, 50j)]
)
def test_jumps_in_the_plane(kind, order, a, b):
    """E = (0, sin² kx cos πy) / α + ∇(sin² kx sin πy) / 5 vanishes at x = ½. Grad-div takes it turned."""
    mesh = M.triangles(12)
    alpha, beta, k = halves(mesh, a), halves(mesh, b), 2 * PI

    def at(x, right):
        return np.where(x[:, 0] > 0.5, right, 1.0)

    def parts(x):
        s, c, t, d = np.sin(k * x[:, 0]), np.cos(k * x[:, 0]), np.sin(PI * x[:, 1]), np.cos(PI * x[:, 1])
        rotating = np.column_stack([0 * s, s**2 * d]) / at(x, a)[:, None]
        field = rotating + np.column_stack([2 * k * s * c * t, PI * s**2 * d]) / 5
        stress = 2 * k * s * c * d
        return field, stress, np.column_stack([-2 * PI * k * s * c * t, -2 * k**2 * (c**2 - s**2) * d])

    def turned(vectors):
        return vectors if kind == "maxwell" else vectors[:, ::-1] * [1, -1]

    def exact(x):
        return turned(parts(x)[0])

    def source(x):
        return turned(parts(x)[2]) + at(x, b)[:, None] * exact(x)

    options = {"alpha": alpha, "beta": beta, "source": source, "order": order}
    if kind == "maxwell":
        result = fp.solve_maxwell(mesh, tangential=exact, **options)
    else:
        result = fp.solve_grad_div(mesh, normal=exact, **options)
    derivative = result.field.curl() if kind == "maxwell" else result.field.div()
    check(result, errors(result.field, derivative, exact, lambda x: parts(x)[1] / at(x, a), alpha, beta))


@pytest.mark.parametrize(("cells", "order"), [(M.tetrahedra, 1), (M.boxes, 1), (M.boxes, 2)])
@pytest.mark.parametrize("beta", [0.0, 1e-6, -5.0])
def test_statics_and_waves_in_space(cells, order, beta):
    mesh = cells(4)

    def exact(x):
        return np.sin(PI * x[:, :1]) * np.sin(PI * x[:, 1:2]) * [0, 0, 1]

    def curl(x):
        s, c = np.sin(PI * x), np.cos(PI * x)
        return PI * np.column_stack([s[:, 0] * c[:, 1], -c[:, 0] * s[:, 1], 0 * s[:, 0]])

    result = fp.solve_maxwell(mesh, beta=beta, source=lambda x: (2 * PI**2 + beta) * exact(x), order=order)
    ones = np.ones(mesh.n_cells)
    check(result, errors(result.field, result.field.curl(), exact, curl, ones, beta * ones))


@orders
def test_an_eigenvalue_is_off_by_about_the_square(order):
    result = fp.maxwell_eigenmodes(
        M.rectangles((8, 6), bounds=[(0, 2), (0, 1)]), 1, permittivity=4.0, order=order
    )
    error = abs(result.eigenvalues[0] / (PI**2 / 16) - 1)
    assert 0.5 * error < result.estimate_error().relative ** 2 < 6 * error


def test_fields_that_the_space_holds_have_no_error():
    mesh = M.rectangles(4)
    mesh = mesh.with_boundaries({"sheet": np.flatnonzero(abs(mesh.face_centroids[:, 0] - 0.5) < 1e-9)})
    kinked = {"sheet": 0.0, "xmin": [0, 1], "xmax": [0, 3]}
    results = [
        fp.solve_maxwell(mesh, beta=[[2, 1], [1, 2]], source=[3, 3], tangential=[1, 1]),
        fp.solve_maxwell(
            mesh,
            beta=1.0,
            magnetization=1.0,
            source=lambda x: x[:, ::-1] * [-0.5, 0.5],
            magnetic=list(mesh.boundaries)[:4],
        ),
        fp.solve_maxwell(mesh, beta=0.0, tangential=kinked),
    ]
    assert [each.estimate_error().relative < 1e-6 for each in results] == [True] * 3
