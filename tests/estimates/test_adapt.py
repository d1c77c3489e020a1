"""The adaptive loop, and estimates in pickles."""

import copy
import pickle

import numpy as np
import pytest

import fastpoly as fp
from support.known_solutions import corner_flux, corner_potential, l_shape

M = fp.meshes
L_SHAPE = l_shape(M.rectangles(4, bounds=[(-1, 1), (-1, 1)]))


def drained(mesh):
    return fp.solve_darcy(mesh, source=lambda x: 1 + x[:, 0], pressure=0.0)


@pytest.mark.parametrize(("order", "rtol"), [(1, 0.02), (2, 0.002)])
def test_the_corner_converges_at_the_best_rate(order, rtol):
    errors, stages = [], []

    def solve(mesh):
        result = fp.solve_darcy(mesh, pressure=corner_potential, order=order)
        errors.append(result.flux.error(corner_flux))
        return result

    run = fp.adapt(solve, L_SHAPE, rtol=rtol, progress=lambda *stage: stages.append(stage))
    assert run.converged
    assert run.mesh is run.result.flux.space.mesh
    assert run.history[-1].relative == stages[-1][2] <= rtol < run.history[-2].relative
    assert all(step.estimate >= error for step, error in zip(run.history, errors, strict=True))
    unknowns = [step.unknowns for step in run.history]
    assert np.polyfit(np.log(unknowns[-5:]), np.log(errors[-5:]), 1)[0] < -0.9 * order / 2
    assert len(str(run).splitlines()) == len(errors) + 1


def test_it_says_when_the_cells_run_out():
    with pytest.warns(fp.FastpolyWarning, match="max_cells = 100"):
        run = fp.adapt(drained, L_SHAPE, rtol=1e-4, max_cells=100)
    assert not run.converged
    assert 80 < run.mesh.n_cells == run.history[-1].cells <= 100


def test_it_stops_where_the_energy_is_infinite():
    mesh = M.rectangles(2, bounds=[(1e8, 1e8 + 1), (0, 1)])
    with pytest.warns(fp.FastpolyWarning, match="cannot be split"):
        run = fp.adapt(lambda mesh: fp.solve_darcy(mesh, pressure={"xmin": 1, "ymin": 0}), mesh)
    assert not run.converged
    assert not run.estimate.is_bound


def test_names_data_periodic_pairs_and_fields_carry_over():
    first = M.rectangles(4)
    first = first.with_cell_data({"K": np.where((first.cell_centroids < 0.25).all(axis=1), 20.0, 1.0)})
    source = fp.L2(first).interpolate(lambda x: x[:, 0])

    def solve(mesh):
        return fp.solve_poisson(
            mesh, conductivity=mesh.cell_data["K"], source=fp.L2(mesh).interpolate(source),
            dirichlet={"ymax": 0.0}, periodic=[("xmin", "xmax")],
        )  # fmt: skip

    run = fp.adapt(solve, first, rtol=0.07)
    assert run.converged
    assert run.estimate.is_bound
    assert len(run.mesh.boundaries["xmin"]) == len(run.mesh.boundaries["xmax"]) > 4


def test_modes_are_refined_at_the_corner():
    run = fp.adapt(lambda mesh: fp.maxwell_eigenmodes(mesh, 1, order=2), L_SHAPE, rtol=0.02)
    assert run.result.eigenvalues[0] == pytest.approx(1.47562182408, rel=0.02**2)
    assert abs(run.mesh.cell_centroids[run.mesh.cell_volumes.argmin()]).max() < 0.02


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((L_SHAPE, drained), {}, "a function and then a Mesh"),
        ((drained, L_SHAPE), {"rtol": 0}, "`rtol` must be a positive"),
        ((drained, L_SHAPE), {"fraction": 2}, "up to 1"),
        ((lambda mesh: drained(mesh).flux, L_SHAPE), {}, "not a Field"),
        ((lambda mesh: drained(L_SHAPE), L_SHAPE), {}, "must use its argument"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.adapt(*arguments, **options)


def test_a_pickle_keeps_an_estimate_but_not_the_problem():
    result = drained(L_SHAPE)
    with pytest.raises(fp.InputError, match="before pickling"):
        pickle.loads(pickle.dumps(result)).estimate_error()
    assert copy.copy(result).estimate_error().total == result.estimate_error().total
    run = pickle.loads(pickle.dumps(fp.adapt(drained, L_SHAPE, rtol=0.3)))
    assert run.result.estimate_error().total == run.estimate.total == run.history[-1].estimate
    assert len(run.estimate.by_cell) == run.mesh.n_cells
