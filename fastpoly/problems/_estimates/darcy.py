"""The error of Darcy's flux, bounded with the continuous potential that fits it best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array, row_numbers
from fastpoly._assembly import CellValues
from fastpoly._elements import SobolevSpace
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import FaceValue, essential_values, faces_of
from fastpoly.problems._estimates.bound import bound_error
from fastpoly.problems._estimates.corrections import PotentialCorrection
from fastpoly.problems._estimates.cut_space import CutSpace
from fastpoly.problems._estimates.diffusion import Diffusion, FaceLaw, Pair, basis_gradients
from fastpoly.problems._estimates.fans import FaceData, Fans, fans_of
from fastpoly.problems._estimates.residuals import drops_across
from fastpoly.problems._estimates.tensors import products, sums_by, values_on
from fastpoly.problems._results import ErrorEstimate, WellResult
from fastpoly.spaces import H1, Coefficient, Field, Source


class DarcyData(NamedTuple):
    """The arguments of a solve as they were read, before any was integrated.

    Attributes:
        drops: As from `resistance_by_side`.
        drops_vary: Whether those are only the means of a function.
    """

    resistivity: Coefficient
    storage: Coefficient
    source: Source
    gravity: Source
    pressures: list[FaceValue]
    outflows: list[FaceValue]
    drops: Array
    periodicity: dict[str, Any]
    drops_vary: bool


def estimate_darcy(
    data: DarcyData, load: Array, flux: Field, pressure: Field, wells: Sequence[WellResult]
) -> ErrorEstimate:
    """`load` holds the integrals of the other sources against the functions of `L2`."""
    mesh = flux.space.mesh
    for well in wells:
        load = load + sums_by(well.cells, well.cell_rates, len(load))
    drops = data.drops if len(data.drops) else np.zeros(mesh.n_faces)
    is_inner, is_shut = mesh.face_cells[:, 1] >= 0, np.isinf(drops)
    given = [each._replace(faces=each.faces[drops[each.faces] == 0]) for each in data.pressures]
    given = [each for each in given if len(each.faces)]
    is_resistive = is_inner.copy()
    is_resistive[faces_of(data.pressures)] = True
    resistive = np.flatnonzero(is_resistive & (drops != 0) & ~is_shut)
    has_storage = data.storage.by_cell is None or data.storage.by_cell.any()
    problem = Diffusion(
        data.resistivity.inverse(), data.resistivity, data.source, load, FaceData(mesh, given),
        _law(mesh, data, drops, resistive), np.flatnonzero(is_inner & is_shut), data.periodicity,
        data.storage if has_storage else None, None if data.gravity.is_zero else data.gravity,
    )  # fmt: skip
    space = CutSpace(flux.space._sibling(H1), np.flatnonzero(is_inner & (drops != 0)), data.periodicity)
    pair, matrix = _best_fit(
        Pair(problem, flux, space, _first_guess(space, pressure, given), pressure), resistive
    )
    faults = {
        "the flux to a well has infinite energy": len(wells) > 0,
        "a periodic face has a resistance": drops[space.periodic_faces].any(),
        "a resistance is a function": data.drops_vary,
    }
    correction = PotentialCorrection(pair, held=np.union1d(resistive, problem.shut))
    if problem.storage is not None:
        pair = _without_shift(pair, correction, matrix)
    return bound_error(pair, correction, faults)


def _law(mesh: Mesh, data: DarcyData, drops: Array, resistive: Array) -> FaceLaw:
    pressures, outflows = FaceData(mesh, data.pressures), FaceData(mesh, data.outflows)
    conductances = np.zeros(mesh.n_faces, drops.dtype)
    sides = np.where(mesh._is_inner(resistive), 2, 1)
    conductances[resistive] = 1 / (drops[resistive] * mesh.face_areas[resistive] * sides)

    def at(fans: Fans, points: Array, normals: Array) -> tuple[Array, Array]:
        c = conductances[fans.faces, None]
        return c, c * pressures.at(fans, points) - outflows.at(fans, points, normals)

    return FaceLaw(np.union1d(resistive, outflows.faces), at)


def _first_guess(space: CutSpace, pressure: Field, given: list[FaceValue]) -> Array:
    """Average the cells' pressures, so that the solve is for a small change and keeps its digits."""
    mesh, dofs, whole = space.mesh, space.dofmap.dofs, space.space
    means = pressure.dofs[row_numbers(space.dofmap.cell_dofs)]
    counts = np.bincount(dofs, minlength=space.size).clip(min=1)
    values = sums_by(dofs, means, space.size) / counts * (space.originals < mesh.n_vertices)
    # On the two sides of a cut the data may differ, so there each piece is taken alone.
    for pieces in [given] if space.size == whole.n_dofs else [[each] for each in given]:
        fixed, data = space.on_faces(faces_of(pieces)), essential_values(whole, pieces)
        values = values.astype(np.result_type(values, data), copy=False)
        values[fixed] = data[space.originals[fixed]]
    return space.made_periodic(values, space.on_faces(faces_of(given)))


def _best_fit(pair: Pair, resistive: Array) -> tuple[Pair, csr_array]:
    """Change the potential to minimise the gap, with the residuals of the storage and the resistances."""
    problem, space = pair.problem, pair.space

    def descent(batch: CellValues) -> Array:
        gradients = basis_gradients(batch)
        local = -products(batch.weights, gradients, pair.gap(batch, gradients)[..., None])
        if problem.storage is not None:
            stored = values_on(problem.storage, batch) * pair.potential_on(batch)[..., None]
            stored = pair.supply_on(batch)[..., None] - stored
            local = local + products(
                batch.weights, batch.values(SobolevSpace.H1).swapaxes(2, 3), stored[..., None]
            )
        return local[..., 0]

    matrix, b = space.matrix(problem.conductivity, problem.storage), space.vector(descent, "matrix")
    for fans in fans_of(space.mesh, resistive):
        points, weights, normals = fans.rule()
        c, inflow = problem.law.at(fans, points, normals)
        flux = (pair.flux_at(fans.cells(), points) * normals).sum(axis=2)
        drops = _evaluation(pair, fans.cells(), points) - _evaluation(pair, fans.cells(1), points)
        matrix = matrix + drops.T @ diags_array((weights * c).ravel()) @ drops
        b = b + drops.T @ (weights * (flux + inflow - c * drops_across(pair, fans, points))).ravel()
    change = space.solve(csr_array(matrix), b, space.on_faces(problem.dirichlet.faces))
    return replace(pair, potential=pair.potential + change), csr_array(matrix)


def _without_shift(pair: Pair, correction: PotentialCorrection, matrix: csr_array) -> Pair:
    """The correction shifts the cells' means, which a large storage magnifies. Shift them back."""
    space, storage = pair.space, pair.problem.storage
    assert storage is not None

    def descent(batch: CellValues) -> Array:
        stored = values_on(storage, batch) * correction.change_of_potential(batch)[..., None]
        return -products(batch.weights, batch.values(SobolevSpace.H1).swapaxes(2, 3), stored[..., None])[
            ..., 0
        ]

    change = space.solve(matrix, space.vector(descent, "load"), space.on_faces(pair.problem.dirichlet.faces))
    return replace(pair, potential=pair.potential + change)


def _evaluation(pair: Pair, cells: Array, points: Array) -> csr_array:
    """Return the map from the potential's unknowns to its values at (m, q, dim) points; 0 in the cell -1."""
    (m, q, _), present = points.shape, np.flatnonzero(cells >= 0)
    matrix = csr_array((m * q, pair.space.size))
    for rows, batch in pair.space.space._basis.at_points(cells[present], points[present]):
        values = batch.values(SobolevSpace.H1)[..., 0]
        places = np.broadcast_arrays(
            (present[rows, None] * q + np.arange(q))[..., None], pair.dofs(batch)[:, None]
        )
        matrix = matrix + csr_array(
            (values.ravel(), (places[0].ravel(), places[1].ravel())), shape=matrix.shape
        )
    return matrix
