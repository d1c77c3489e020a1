"""What users may write in a form, and what they are told about mistakes."""

import math
import multiprocessing
import pickle
import re

import numpy as np
import pytest
from scipy import interpolate, special

import fastpoly as fp
from support.space_cases import assert_close, small_mesh

SPLINE = interpolate.CubicSpline([0, 1, 2, 3], [1, 3, 2, 5])
ROW, TURN = np.array([1.0, 2.0, 3.0]), np.eye(3)[::-1]


def limiter(x):
    if x < 0.3:
        return 1.0
    return math.tanh(x) if x < 0.7 else float(x) ** 2


def filled(x):
    matrix = np.zeros((3, 3))
    for i in range(3):
        matrix[i, i] = 2 + x[i]
    matrix[0, 1] += x[2]
    return np.linalg.inv(matrix)[0, 1]


def caught(x):
    try:
        return math.sqrt(x[0])
    except Exception:
        return 0.0


def scaled_in_place(x):
    x *= 2
    x[1] = 5
    return x.sum()


POINTWISE = {
    "ufuncs": lambda x: np.sqrt(x[0]) * np.exp(-x[1]) + np.arctan2(x[0], x[2]) + special.erf(x[1]),
    "builtins": lambda x: abs(x[0] - 0.5) + min(x[0], x[1], 0.4) + max(abs(x - 0.5)) + sum(x) + len(x),
    "math": lambda x: math.sqrt(x[0]) + math.hypot(x[0], x[1]) + math.erf(x[2]) + math.acos(x[0]) * math.pi,
    "branches": lambda x: limiter(x[0]) + (x[1] if x[0] > 0.5 and not x[2] > 0.2 else -1),
    "guarded": lambda x: np.log(x[0] - 0.5) if x[0] > 0.5 else 0,
    "flags": lambda x: (x[0] > 0.5) * 2 - ((x[1] > 0.3) & (x[2] < 0.6)) + np.where(x > 0.5, x, 0).sum(),
    "matrices": lambda x: np.trace((np.outer(x, x[::-1]) + np.eye(3)).T @ np.diag(x)) + x @ x + x.dot(x),
    "linalg": lambda x: np.linalg.norm(1j * x) + np.linalg.solve(np.eye(3) + np.outer(x, x), x)[0],
    "cross": lambda x: np.cross(x, [1, 2, 3])[1] + np.cross(np.array([0, x[0], 1.0]), x)[2],
    "arrays": lambda x: np.sqrt(np.array([x[0], 2.0])).sum() + np.einsum("i,i", x, x) + np.max(x),
    "complex": lambda x: np.exp(1j * x[0]).conjugate() + (1j * x).imag[1] + abs(x[0] + 1j) ** 3,
    "tables": lambda x: np.interp(x[0], [0, 0.5, 1], [1, 4, 2]) + SPLINE(x[1]) + np.clip(x[2], 0.2, 0.4),
    "rounding": lambda x: round(x[0], 1) * math.floor(3 * x[1]) + np.isclose(x[2], 0.5, atol=0.1),
    "complex arrays": lambda x: (
        np.array([1j * x[0], x[1]]).imag[0]
        + np.linalg.norm([1j * x[0], x[1]])
        + np.outer(ROW, 1j * x).imag.sum()
        + TURN.dot(1j * x).imag[0]
        + np.iscomplexobj(1j * x)
    ),
    "math unlike NumPy": lambda x: (
        math.hypot(*x) + math.log(1 + x[0], 2 + x[1]) + math.remainder(3 * x[0], 0.7) + math.dist(x, ROW)
    ),
    "masks": lambda x: (
        np.divide(1, x, out=np.ones(3, dtype=float), where=x > 0.45).sum()
        + np.select([(x[0] > 0.45) ^ (x[1] > 0.45), x[2] > 0.3], [x[0], 2.0], -1)
    ),
    "constants": lambda x: np.linalg.eigvalsh(np.eye(2))[0] * np.interp(x[0], np.array([0.0, 1]), [1, 3]),
    "caught": caught,
    "filled": filled,
    "in place": scaled_in_place,
}


@pytest.mark.parametrize("name", POINTWISE)
def test_a_function_of_one_point_gives_what_it_gives_on_numbers(name):
    space, function = fp.H1(small_mesh("tetrahedra")), POINTWISE[name]
    form = fp.bilinear_form(lambda u, v, w: function(w.x) * u.value * v.value)
    expected = space.mass(lambda points: np.array([function(x) for x in points]))
    assert_close(form.assemble(space).toarray(), expected.toarray())


@fp.bilinear_form
def checked(u, v, w):
    if w.k < 0:
        raise ValueError("k must be positive")
    return w.k.value * u.value * v.value


MISTAKES = [
    (lambda u, v, w: u.value * u.value * v.value, "not linear: it multiplies the trial function by itself"),
    (lambda u, v, w: (u.value + 1) * v.value, "not linear: one term has the trial function"),
    (lambda u, v, w: np.sin(u.value) * v.value, "not linear: it applies `sin` to the trial"),
    (lambda u, v, w: math.sin(u.value) * v.value, "not linear: it applies `sin` to the trial"),
    (lambda u, v, w: max(u.value, 0) * v.value, "not linear: it compares the trial"),
    (lambda u, v, w: u.value / v.value, "not linear: it divides by the test"),
    (lambda u, v, w: w.k * v.value, "not linear: its result does not have the trial"),
    (lambda u, v, w: u.grad * v.value, "returns the shape (2,)"),
    (lambda u, v, w: fp.dot(u.grad, v.value), "shapes (2,) and () do not match"),
    (lambda u, v, w: fp.dot([1, 2, 3], u.grad) * v.value, "shapes (3,) and (2,) have no product"),
    (lambda u, v, w: u.grad[2] * v.value, "index 2 is out of bounds"),
    (lambda u, v, w: w.kappa * u.value * v.value, "`w.kappa` is missing"),
    (lambda u, v, w: w.normal[0] * u.value * v.value, "only on faces"),
    (lambda u, v, w: u.div * v.value, "is in H1, which has no `div`"),
    (lambda u, v, w: w.k.grad[0] * u.value * v.value, "`w.k` has no `grad`, since it is not a field"),
    (lambda u, v, w: fp.forms.jump(u.value) * v.value, "a cell on each side"),
    (lambda u, v, w: None, "returns nothing"),
    (lambda u, v, w: np.sqrt(w.x[0] - 0.5) * u.value * v.value, "not finite at the point"),
]


@pytest.mark.parametrize(("function", "problem"), MISTAKES)
def test_a_mistake_is_named_with_its_line(function, problem):
    with pytest.raises(fp.InputError, match=re.escape(problem)) as caught:
        fp.bilinear_form(function).assemble(fp.H1(small_mesh("triangles")), k=2.0)
    first, source = str(caught.value).splitlines()
    assert f"line {function.__code__.co_firstlineno} of test_form_functions.py" in first
    assert source.startswith("    (lambda u, v, w: ")


def test_a_functions_own_error_is_raised_only_where_it_happens_and_spares_the_matrix():
    space = fp.H1(small_mesh("triangles"))
    matrix = checked.assemble(space, k=lambda x: x[:, 0])
    before = matrix.data.copy()
    with pytest.raises(fp.InputError, match=r"k must be positive\n.*raise.*\nThis happens at the point"):
        checked.assemble(space, k=lambda x: x[:, 0] - 0.5, out=matrix)
    assert np.array_equal(matrix.data, before)


def test_a_mistake_in_the_only_branch_that_is_not_zero_is_found():
    form = fp.linear_form(lambda v, w: v.grad[2] if w.x[0] > 0.5 else 0)
    with pytest.raises(fp.InputError, match="out of bounds"):
        form.assemble(fp.H1(small_mesh("triangles")))


def test_a_constant_array_times_a_complex_one_has_an_imaginary_part():
    form = fp.functional(lambda w: np.outer(w.row, w.z).imag[1, 0])
    assert form.assemble(fp.meshes.triangles(2), row=[1, 3], z=lambda x: 2j * x) == pytest.approx(3)


def test_the_operators_take_plain_arrays_too():
    matrix = np.array([[1.0, 2.0], [4.0, 3.0]])
    assert fp.forms.sym(matrix).dtype == fp.dot(matrix, [1, 1]).dtype == float
    assert fp.forms.inner(fp.forms.sym(matrix), matrix) == 28


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"k": np.ones(1000)}, "`k` has shape"),
        ({"k": np.nan}, "`k` must be finite"),
        ({"k": "one"}, "`k`"),
        ({"k": 1, "x": 2}, "`w.x` is the point's own"),
        ({"k": 1, "degree": 5}, "belongs to the decorator"),
        ({"k": 1, "on": "nowhere"}, "nowhere"),
        ({"k": 1, "test": fp.H1}, "`test` must be a space"),
    ],
)
def test_bad_arguments_are_refused(values, problem):
    with pytest.raises(fp.InputError, match=problem):
        checked.assemble(fp.H1(small_mesh("triangles")), **values)


def test_a_form_needs_no_source_file_and_sees_a_changed_global():
    space, names = fp.H1(small_mesh("triangles")), {"fp": fp, "scale": 2}
    exec("@fp.bilinear_form\ndef form(u, v, w):\n    return scale * u.value * v.value", names)
    first = names["form"].assemble(space).sum()
    names["scale"] = 3
    assert names["form"].assemble(space).sum() == pytest.approx(1.5 * first)


def total(form, k):
    return form.assemble(fp.H1(fp.meshes.triangles(3)), k=k).sum()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_form_goes_to_a_forked_worker():
    assert pickle.loads(pickle.dumps(checked)) is checked
    assert total(checked, 1.0) == pytest.approx(1.0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(total, (checked, 2.0)) == pytest.approx(2.0)
