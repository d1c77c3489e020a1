"""The flow from a line source at second order, from which a well's index follows as at first order."""

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import SecondOrderTraces
from fastpoly.problems._conditions import FaceValue, boundary_load
from fastpoly.problems._darcy.line_source import LineSource
from fastpoly.problems._darcy.masses import CellMasses
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.second_order_cells import SecondOrderCells, face_unknowns, linear_functions
from fastpoly.problems._darcy.second_order_hybrid import SecondOrderFaceSystem, SecondOrderHybrid
from fastpoly.problems._options import SolveOptions
from fastpoly.spaces import HDiv

_DEGREE = 9


def _boundary_fluxes(space: HDiv, source: LineSource, exact: Array) -> Array:
    """Return the unknowns of the source's flow on the boundary, given its `exact` flux through each face."""
    mesh, dofs = space.mesh, np.zeros(space.n_dofs)
    traces = SecondOrderTraces(space._basis, space._sobolev, mesh.boundary_faces, _DEGREE)
    for faces in traces.all_runs():
        at = traces.on(faces)
        points = at.points.reshape(-1, mesh.dim)
        shares = (
            at.weights
            * (source.velocity(points).reshape(at.points.shape) @ mesh.face_normals[faces, :, None])[..., 0]
        )
        # What the rule misses of a singular flux belongs to the point nearest to the line.
        nearest = abs(source.coordinates(points)[0]).reshape(shares.shape).argmin(axis=1)
        shares[np.arange(len(faces)), nearest] += exact[faces] - shares.sum(axis=1)
        functions = at.values[..., 0]  # they are orthogonal
        squares = np.einsum("mq,mqn->mn", at.weights, functions**2)
        dofs[face_unknowns(space, faces)] = np.einsum("mq,mqn->mn", shares, functions) / squares
    return dofs[face_unknowns(space, mesh.boundary_faces)].T.ravel()


def pressures_near_line(
    space: HDiv, masses: CellMasses, source: LineSource, outlets: Array, places: Array, options: SolveOptions
) -> Array:
    """Return each cell's computed pressure at its point in `places`, where its share of the source lies."""
    mesh, exact = space.mesh, source.fluxes(space.mesh)
    shapes = linear_functions(space, np.arange(mesh.n_cells), places)
    cells = SecondOrderCells(space, masses, np.zeros((mesh.n_cells, mesh.dim + 1, mesh.dim + 1)), np.empty(0))
    system = SecondOrderFaceSystem(cells, outlets, PeriodicFaces(mesh, None), np.empty(0), options)
    pressures = boundary_load(space, [FaceValue(source.pressure, outlets, "pressure")])
    flow, _ = SecondOrderHybrid(cells, system, outlets).solve(
        cells.joined((mesh.div @ exact)[:, None] * shapes),
        pressures[face_unknowns(space, outlets)],
        _boundary_fluxes(space, source, exact),
    )
    return (cells.by_cell(flow.pressure) * shapes).sum(axis=1)
