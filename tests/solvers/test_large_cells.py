"""What keeps the memory low on Voronoi cells changes no answer."""

import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import cg

import fastpoly as fp
from support.linear_systems import assert_solves, generated, system


@pytest.fixture(scope="module")
def space():
    return fp.HCurl(generated("voronoi", 1000, dim=3, lloyd=0))


def test_the_components_are_sparse_and_the_smoother_is_single(space):
    matrix, _, options = system(space)
    levels = {level.name: level for level in fp.Solver(matrix, method="amg", **options).report().levels}
    assert levels["x component"].entries <= 6 * levels["x component"].unknowns
    assert levels["finest"].nbytes < 0.85 * levels["matrix"].nbytes


@pytest.mark.parametrize("mass", [1.0, 200j, [[2.0, 1.0, 0], [-1.0, 3.0, 0], [0, 0, 1.0]]], ids=str)
def test_fixed_rows_that_stay_in_the_matrix_are_ignored(space, mass):
    matrix, b, options = system(space, mass=mass)
    fixed, values = options["fixed"], np.cos(np.arange(len(b)))
    solver = fp.Solver(matrix, method="amg", **options)
    assert solver.report().levels[0].unknowns == len(b)
    assert f"{len(b) - len(fixed):,} free" in repr(solver)
    for adjoint in (False, True):
        result = solver.solve(b, values=values, x0=values, adjoint=adjoint)
        np.testing.assert_array_equal(result.x[fixed], values[fixed])
        lifted = np.zeros(len(b))
        lifted[fixed] = values[fixed]
        whole = matrix.conj().T if adjoint else matrix
        assert_solves(whole, b - whole @ lifted, result.x - lifted, fixed)
    assert solver.solve(b).iterations <= 25


def test_the_fixed_rows_may_hold_anything(space):
    matrix, b, options = system(space)
    expected = fp.solve(matrix, b, method="amg", **options).x
    matrix.data[np.repeat(np.isin(np.arange(len(b)), options["fixed"]), np.diff(matrix.indptr))] = -7.0
    solver = pickle.loads(pickle.dumps(fp.Solver(matrix, method="amg", **options)))
    np.testing.assert_array_equal(solver.solve(b).x, expected)
    free = np.setdiff1d(np.arange(len(b)), options["fixed"])
    assert not cg(matrix[free][:, free], b[free], M=solver.preconditioner, rtol=1e-8, maxiter=25)[1]


@pytest.mark.filterwarnings("ignore:.*rounding floor")
def test_a_tiny_mass_term():
    matrix, b, options = system(fp.HCurl(generated("voronoi", 800, dim=3, lloyd=10)), mass=1e-8)
    assert_solves(matrix, b, fp.solve(matrix, b, method="amg", maxiter=60, **options).x, options["fixed"])


@pytest.mark.filterwarnings("ignore:.*rounding floor")
@pytest.mark.parametrize(("cells", "method"), [(1000, "amg"), (150, "direct")])
def test_a_mass_term_below_the_round_off_of_tiny_faces(cells, method):
    space = fp.HCurl(generated("voronoi", cells, dim=3, lloyd=0))
    stiffness, mass, b = space.stiffness(), space.mass(), space.load(lambda x: x)
    options = {"space": space, "fixed": space.boundary_dofs(), "method": method}
    # The source is a gradient, so the solution is inversely proportional to the mass term.
    expected = 1e-4 * fp.solve(stiffness + 1e-4 * mass, b, **options).x
    matrix = stiffness + 1e-9 * mass
    solver = fp.Solver(matrix, **options)
    error = 1e-9 * solver.solve(b).x - expected
    assert error @ mass @ error < 0.01**2 * (expected @ mass @ expected)
    rough = np.cos(np.arange(len(b)) ** 2) * (1 + 1j)
    assert_solves(matrix, rough, solver.solve(rough, adjoint=True).x, options["fixed"])
    with pytest.raises(fp.ConvergenceError, match="incompatible"):
        fp.solve(stiffness, b, **options)
