"""Prager and Synge's bound, with the terms for whatever the fields do not hold exactly."""

from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly._core import counted
from fastpoly.problems._estimates.constants import constants_of
from fastpoly.problems._estimates.corrections import Correction, FluxCorrection
from fastpoly.problems._estimates.diffusion import Diffusion, Pair
from fastpoly.problems._estimates.lifting import Lifting
from fastpoly.problems._estimates.residuals import Residuals
from fastpoly.problems._estimates.rims import unseen
from fastpoly.problems._estimates.tensors import energies, largest_gains, products, times, values_on
from fastpoly.problems._results import ErrorEstimate

#: Covers the quadrature of the gap, which is not a polynomial of the rule's degree on every element.
_GAP_MARGIN = 1.02
#: Covers the interpolation of the miss on Dirichlet faces, and a coefficient that varies in its cell.
_LIFTING_MARGIN = 1.1
#: What is only measured, and not bounded, counts this many times. It may be this share of a bound.
_DOUBT_MARGIN, _MOST_DOUBT = 2.0, 0.2
#: As a share of the solution's norm, an error that rounding may cause, and a doubt that is only rounding.
_ROUNDING, _NOISE = 1e-14, 1e-9
#: The least norm of a flux, as a share of the one that gravity alone would drive, or the potential's level.
_AT_REST, _LEVEL = 1e-6, 1e-12


class _Gaps(NamedTuple):
    """By cell, with the weight 1 / K."""

    grams: Array  # the (2, 2) products of the gap and of the correction's change to it
    norms: Array  # of the solution, squared
    resistivities: Array  # the most that 1 / K magnifies a vector
    defects: Array  # how far the element is from conforming, as a share of the field
    hidden: Array  # the gap's square where K or g jumps beyond the rule's points


def _gaps(pair: Pair, correction: Correction, degree: int) -> _Gaps:
    problem, mesh = pair.problem, pair.space.mesh
    out = _Gaps(np.empty((mesh.n_cells, 2, 2)), *np.zeros((4, mesh.n_cells)))

    def fill(batch: CellValues) -> None:
        gradients, cells, weights = correction.surplus.gradients(batch), batch.cells, abs(batch.weights)
        conductivity, resistivity = (values_on(c, batch) for c in (problem.conductivity, problem.resistivity))
        flux, driven = pair.flux_on(batch), pair.driven_flux(batch, gradients.basis, conductivity)
        solution = driven if isinstance(correction, FluxCorrection) else flux
        change = correction.change_of_gap(batch, gradients, conductivity)
        vectors = np.stack([flux - driven, change, solution], axis=3)
        grams = products(weights, vectors, times(resistivity, vectors)).real
        out.grams[cells], out.norms[cells] = grams[:, :2, :2], grams[:, 2, 2]
        if problem.gravity is not None:  # in a fluid at rest, the flux is only the noise of its weight
            out.norms[cells] += _AT_REST**2 * energies(weights, conductivity, problem.gravity.on(batch))
        out.resistivities[cells] = largest_gains(resistivity, mesh.dim).max(axis=1)
        # Likewise a uniform potential drives only the noise of its last digits.
        levels = abs(pair.potential[pair.dofs(batch)[:, 0]]) ** 2 / out.resistivities[cells]
        out.norms[cells] += _LEVEL**2 * levels * mesh.cell_volumes[cells] ** (1 - 2 / mesh.dim)
        out.defects[cells] = _defects(batch)
        out.hidden[cells] = _hidden(problem, batch, resistivity, out.norms[cells])

    pair.space.passes.map(fill, degree)
    return out


def _hidden(problem: Diffusion, batch: CellValues, resistivity: Array, norms: Array) -> Array:
    """Return what the gap's square would gain from the values of K and g near the cells' rims."""
    mesh, squares = problem.resistivity.mesh, np.zeros(len(norms))
    diagonal = slice(None, None, mesh.dim + 1 if resistivity.shape[2] > mesh.dim else 1)
    usual = resistivity[..., diagonal].mean(axis=1, keepdims=True)
    if problem.resistivity.by_cell is None:
        excess, shares = unseen(mesh, batch, problem.resistivity.at, resistivity)
        changes = excess[..., diagonal] / usual
        factors = abs(changes) ** 2 / np.maximum(abs(1 + changes), _ROUNDING)
        squares += norms * (shares * factors.max(axis=2)).sum(axis=1)
    if problem.gravity is not None and problem.gravity.by_cell is None:
        excess, shares = unseen(mesh, batch, problem.gravity.sampler.at, problem.gravity.on(batch))
        squares += mesh.cell_volumes[batch.cells] * (shares * abs(excess**2 / usual).sum(axis=2)).sum(axis=1)
    return squares


def _defects(batch: CellValues) -> Array | float:
    """A cell that is nearly a prism has the functions of one. Return how far off it is, in its own size."""
    element = batch.element
    nodes, subcells = element.subcells()
    if subcells.shape[2] != 6:
        return 0.0
    centred = element.corners - element.corners.mean(axis=1, keepdims=True)
    whiten = np.linalg.inv(np.linalg.qr(centred, mode="r")) * np.sqrt(element.n_vertices)
    distances = abs((element.corners @ whiten)[:, :, None] - (nodes @ whiten)[:, None]).max(axis=3)
    return distances.min(axis=2).max(axis=1)


def _at(grams: Array, step: float) -> Array:
    """Return the norms of the first functions plus `step` times the second."""
    return np.sqrt(abs(grams.reshape(-1, 4) @ [1, step, step, step**2]))


def bound_error(pair: Pair, correction: Correction, known_faults: dict[str, Any]) -> ErrorEstimate:
    """Bound the error of the field that `correction` leaves alone. A fault that is true voids the bound."""
    problem, mesh, order = pair.problem, pair.space.mesh, pair.space.space.order
    degree = 7 if order == 2 and mesh.dim == 2 else 5
    gaps, lifting = _gaps(pair, correction, degree), Lifting(pair, correction)
    constants = constants_of(mesh, problem.resistivity, gaps.resistivities)
    grams = (gaps.grams + 2 * lifting.energies).sum(axis=0)
    step = float(-grams[0, 1] / grams[1, 1]) if grams[1, 1] > 0 else 0.0
    residuals = Residuals(pair, correction, step, constants, gaps.resistivities)
    gap, norm = _at(gaps.grams, step), float(np.sqrt(abs(gaps.norms.sum())))

    doubts = {"the source or a given flux varies too quickly for the cells' quadrature": residuals.unbalanced}
    if problem.varies_in_cells:
        other = _at(_gaps(pair, correction, degree + 2).grams, step)
        doubt = abs(other - gap) + np.sqrt(gaps.hidden)
        doubts["a coefficient varies too quickly for the cells' quadrature"] = doubt
    # At first order a warped face does no harm, as both cells take it for the same fan.
    defects = gaps.defects + (mesh._largest_warp if order == 2 else 0.0)
    doubts["the elements of warped or nearly prismatic cells conform too roughly"] = defects * np.sqrt(
        abs(gaps.norms)
    )

    gap = _GAP_MARGIN * gap + _ROUNDING * np.sqrt(abs(gaps.norms))
    oscillation = residuals.oscillation + _DOUBT_MARGIN * sum(doubts.values())
    lifted = _LIFTING_MARGIN * _at(lifting.energies, step)
    # The lifting is stored too, and flows out through the faces with a conductance that it reaches.
    leaks = residuals.most_storage * _at(lifting.squares, step) ** 2
    for faces, traces in lifting.traces:
        np.add.at(
            leaks, mesh.face_cells[faces, 0], residuals.most_conductance[faces] * _at(traces, step) ** 2
        )
    if isinstance(correction, FluxCorrection):
        squares = (gap + oscillation) ** 2 + residuals.reactions + lifted**2 + leaks
    else:
        gap = gap + lifted + _DOUBT_MARGIN * (sum(doubts.values()) - residuals.unbalanced)
        squares = gap**2 + oscillation**2 + (np.sqrt(residuals.reactions) + np.sqrt(leaks)) ** 2 / 2

    allowed = _MOST_DOUBT * np.sqrt(squares.sum()) + _NOISE * norm
    n_empty = np.count_nonzero(~constants.has_kernel)
    faults = (
        known_faults
        | {
            f"{counted(n_empty, 'cell has', 'cells have')} an empty kernel": n_empty > 0,
            "a coefficient is complex, negative or not symmetric": problem.resistivity.is_complex
            or not (residuals.is_dissipative and problem.resistivity.is_symmetric),
            "the values on the boundary jump, or vary too quickly for its faces": np.sqrt(lifting.rough)
            > allowed,
        }
        | {text: _DOUBT_MARGIN * np.sqrt((doubt**2).sum()) > allowed for text, doubt in doubts.items()}
    )
    return ErrorEstimate._of(squares, norm, next((text for text in faults if faults[text]), None))
