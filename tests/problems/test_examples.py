"""Each example runs, and its figure is right."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def test_skin_depth():
    assert run("skin_depth").depth == pytest.approx(9.3459e-3, rel=2e-3)


def test_current_loop():
    example = run("current_loop")
    assert pytest.approx(example.exact, abs=0.03 * example.exact[0]) == example.B


def test_magnetised_sphere():
    example = run("magnetised_sphere")
    assert example.inside == pytest.approx(example.exact, rel=0.01)
    assert example.outside == pytest.approx(example.exact / 8, rel=0.05)


def test_plane_wave():
    example = run("plane_wave")
    assert example.forward == pytest.approx(1, abs=0.01)
    assert abs(example.backward) < 2e-3


def test_layered_crystal():
    example = run("layered_crystal")
    assert np.array(example.bands) == pytest.approx(np.array(example.exact), rel=1e-3)


def test_conductivity_inversion():
    example = run("conductivity_inversion")
    assert example.recovered == pytest.approx(example.true, rel=0.01)
    # The gradient passes a Taylor test at second order.
    direction = np.cos(np.arange(9))
    misfit, gradient = example.misfit_and_gradient(np.zeros(9))
    rests = [
        example.misfit_and_gradient(h * direction)[0] - misfit - h * gradient @ direction
        for h in (1e-3, 1e-4)
    ]
    assert rests[0] / rests[1] == pytest.approx(100, rel=0.02)


def test_cavity_in_time():
    example = run("cavity_in_time")
    assert example.drift < 1e-10
    assert example.divergence < 1e-14
    assert example.omega == pytest.approx(np.pi * np.sqrt(2), rel=0.01)


def test_well_test():
    example = run("well_test")
    assert example.drawdown == pytest.approx(example.exact, rel=0.01)


def test_tracer_transport():
    example = run("tracer_transport")
    assert example.inside + example.left == pytest.approx(example.entered, rel=1e-12)
    assert 0 <= example.concentration.min() < 0.5 < example.concentration.max() <= 1 + 1e-12
    assert example.left > 0.05 * example.entered


def test_scipy_solvers():
    example = run("scipy_solvers")
    assert max(example.errors.values()) < 1e-6
    assert example.iterations["preconditioned"] <= min(30, example.iterations["plain"] / 5)
    assert example.eigenvalues == pytest.approx(np.full(3, 2 * np.pi**2), rel=0.02)


def test_waterflood():
    example = run("waterflood")
    assert example.reached == pytest.approx(example.exact_reached, rel=0.03)
    assert example.error < 0.015
    assert np.average(example.saturation, weights=example.pores) == pytest.approx(example.injected, rel=1e-12)
    assert 0 <= example.saturation.min() < example.saturation.max() <= 1


def test_permeability_gradient():
    example = run("permeability_gradient")
    assert example.by_adjoint == pytest.approx(example.by_differences, rel=1e-5)
    # Scaling all of the rock scales the drawdown inversely.
    assert example.gradient.sum() == pytest.approx(2e7 - example.pressure, rel=1e-8)


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def test_team7_eddy_currents():
    example = run("team7_eddy_currents")
    Bz, measured = example.Bz, example.measured
    assert example.loss[50] == pytest.approx(4.76, rel=0.02)  # as NGSolve finds
    assert rms(Bz[50] - measured[50]) < 1.5
    # At 200 Hz the measured phase is about 2° from that of converged solutions, so 90° is left out.
    assert rms((Bz[200] - measured[200]).real) < 1.5
    assert rms(abs(Bz[200]) - abs(measured[200])) < 1.5


def test_team20_force():
    example = run("team20_force")
    assert example.forces == pytest.approx(example.measured, rel=0.05)
    assert max(example.steps.values()) <= 12


def test_marine_survey():
    example = run("marine_survey")
    assert abs(example.Ex / example.exact - 1).max() < 0.04


def test_waveguide_s_parameters():
    example = run("waveguide_s_parameters")
    assert [S11 for S11, _ in example.S.values()] == pytest.approx([0.5435, 0.0632, 0.3901], abs=1e-3)
    assert [(S**2).sum() for S in example.S.values()] == pytest.approx([1, 1, 1], abs=1e-3)
