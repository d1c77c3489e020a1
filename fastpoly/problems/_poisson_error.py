"""The error of Poisson's potential, bounded with the flux of the mixed method."""

from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import Array, row_numbers
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import FaceValue, faces_of
from fastpoly.problems._darcy.solver import problem_of
from fastpoly.problems._estimates.bound import bound_error
from fastpoly.problems._estimates.corrections import FluxCorrection
from fastpoly.problems._estimates.cut_space import CutSpace
from fastpoly.problems._estimates.diffusion import Diffusion, FaceLaw, Pair
from fastpoly.problems._estimates.fans import FaceData, Fans, fans_of
from fastpoly.problems._estimates.opened_mesh import opened
from fastpoly.problems._results import ErrorEstimate
from fastpoly.spaces import Coefficient, FaceArray, Field, Source, cell_sampler, face_sampler


class PoissonData(NamedTuple):
    """The arguments of a solve as they were read. On a face, K ∇u·n + transfer u = inflow."""

    conductivity: Coefficient
    source: Source
    load: Array | None
    dirichlet: list[FaceValue]
    inflows: list[FaceValue]
    transfers: list[FaceValue]
    periodicity: dict[str, Any]


def estimate_poisson(data: PoissonData, u: Field) -> ErrorEstimate:
    mesh = u.space.mesh
    inflows, transfers = FaceData(mesh, data.inflows), _transfers(mesh, data.transfers)
    faces, means = np.union1d(inflows.faces, transfers.faces), np.zeros(mesh.n_faces, complex)
    for fans in fans_of(mesh, transfers.faces):
        points, weights, _ = fans.rule()
        means[fans.faces] = (weights * transfers.at(fans, points)).sum(axis=1) / weights.sum(axis=1)
    # The mixed method takes no such conditions, so there it is given the values of u.
    is_odd = (means[faces].real < 0) | (means[faces].imag != 0)
    is_inner = mesh._is_inner(faces)
    usual, unusual = faces[~is_odd & ~is_inner], faces[is_odd | is_inner]
    faults = {
        "`load` may hold point sources, whose energy is infinite": data.load is not None,
        "an inner face has a Neumann or Robin condition": is_inner.any(),
        "a Robin coefficient is complex or negative": is_odd.any(),
    }

    def law(fans: Fans, points: Array, normals: Array) -> tuple[Array, Array]:
        return transfers.at(fans, points), inflows.at(fans, points)

    held = [*data.dirichlet, *([FaceValue(u, unusual, "u")] if len(unusual) else [])]
    problem = Diffusion(
        data.conductivity, data.conductivity.inverse(), data.source, _rates(mesh, data.load),
        FaceData(mesh, held), FaceLaw(usual, law), usual[:0], data.periodicity,
    )  # fmt: skip
    flux = _mixed_flux(problem, u, held, _among(data.inflows, usual), usual, means.real)
    pair = Pair(problem, flux, CutSpace(u.space, usual[:0], data.periodicity), u.dofs)
    correction = FluxCorrection(pair, held=np.setdiff1d(mesh.boundary_faces, faces_of(held)))
    return bound_error(pair, correction, faults)


def _transfers(mesh: Mesh, given: list[FaceValue]) -> FaceData:
    """Unlike other values on faces, these may be an array by cell."""
    samplers = []
    for c, faces, name in given:
        c = c.array if isinstance(c, FaceArray) and len(c.array) == mesh.n_cells else c
        is_by_face = callable(c) or isinstance(c, FaceArray)
        samplers.append(
            face_sampler(mesh, c, name, [()], faces)
            if is_by_face
            else cell_sampler(mesh, c, name, [()], cover=True)
        )
    return FaceData(mesh, given, samplers)


def _among(given: list[FaceValue], faces: Array) -> list[FaceValue]:
    pieces = (each._replace(faces=each.faces[np.isin(each.faces, faces)]) for each in given)
    return [each for each in pieces if len(each.faces)]


def _rates(mesh: Mesh, load: Array | None) -> Array:
    """Share the load of each vertex among its cells."""
    if load is None:
        return np.zeros(mesh.n_cells)
    vertices, volumes = mesh.cell_vertices, mesh.cell_volumes[row_numbers(mesh.cell_vertices)]
    shares = volumes / np.bincount(vertices.values, volumes)[vertices.values]
    return np.add.reduceat(load[vertices.values] * shares, vertices.offsets[:-1])


def _mixed_flux(
    problem: Diffusion,
    u: Field,
    held: list[FaceValue],
    inflows: list[FaceValue],
    faces: Array,
    transfers: Array,
) -> Field:
    """Solve Darcy's problem. Robin's pair (c, g) is there the pressure g / c behind the resistance 1 / c."""
    mesh, periodicity = u.space.mesh, problem.periodicity
    robin, inner = faces[transfers[faces] > 0], faces_of(held)[mesh._is_inner(faces_of(held))]
    pressures = [*_among(held, mesh.boundary_faces), *_among(inflows, robin)]
    pressures.append(FaceValue(0.0, np.setdiff1d(robin, faces_of(inflows)), "robin"))
    whole = opened(mesh, inner) if len(inner) else mesh
    pressures.append(FaceValue(u, np.append(inner, np.arange(mesh.n_faces, whole.n_faces)), "u"))
    pressures = [each for each in pressures if len(each.faces)]
    names = {name: mesh.boundaries[name] for pair in periodicity["periodic"] or () for name in pair}
    longest = max(names, key=len, default="")  # so that the new names differ from these
    outlets, resistive = f"{longest} outlets", f"{longest} robin"
    named = whole._with(boundaries=names | {outlets: np.sort(faces_of(pressures)), resistive: robin})
    darcy = problem_of(u.space.order)(
        named, permeability=problem.conductivity, source=problem.source, flux=None, gravity=0.0, storage=0.0,
        pressure={outlets: 0.0} if pressures else None,
        resistance={resistive: 1 / transfers[robin]} if len(robin) else None,
        load=problem.load, coordinates=u.space._requested, is_companion=True, **periodicity,
    )  # fmt: skip
    scales = np.ones(whole.n_faces)
    scales[robin] = 1 / transfers[robin]
    return darcy.companion_flux(pressures, scales, _among(inflows, np.setdiff1d(faces, robin)))
