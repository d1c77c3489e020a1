"""What a user can see of a stored object, through public names alone."""

import numpy as np

import fastpoly as fp
from fastpoly import problems
from fastpoly.problems import DarcyResult, EigenmodeResult, FieldResult
from fastpoly.solvers import SolveResult
from fastpoly.spaces import DerivedField, RecoveredField

MESH = (
    "dim points boundaries regions cell_data boundary_faces cell_vertices cell_edges cell_faces cell_volumes "
    "edge_vertices face_vertices face_cells face_signs face_normals face_parent parent_cells parent_vertices"
)
# Moves a point off the planes along which a cell is split, where a field jumps.
ASIDE = np.array([0.0113, -0.0071, 0.0047])
ATTRIBUTES = {
    fp.Ragged: "offsets values",
    DarcyResult: "flux pressure info",
    FieldResult: "field info",
    EigenmodeResult: "eigenvalues modes n_static info",
    SolveResult: "x iterations residual method setup_seconds solve_seconds",
    fp.Well: "path radius pressure rate skin name",
    problems.WellResult: "name rate pressure cells cell_rates indices",
    problems.AdaptResult: "result mesh estimate history converged",
    problems.AdaptStep: "cells unknowns estimate relative seconds",
    problems.ErrorEstimate: "total relative by_cell is_bound caveat",
    fp.Coil: "ampere_turns turns current",
    fp.BHCurve: "B H",
    fp.ConvergenceError: "args history x",
    Exception: "args",
}


def attributes(thing, names):
    return {name: observe(getattr(thing, name)) for name in names.split()}


def observe_mesh(mesh):
    report = mesh.report()
    # A predicate and users' face numbers go through the record of which faces were split.
    named = mesh.with_boundaries({"low": lambda x: x[:, 0] < 0.4, "first": mesh.face_parent[:1]})
    facts = {key: report[key] for key in ("repairs", "split_faces", "largest_warp") if key in report}
    return attributes(mesh, MESH) | facts | {"named": observe(named.boundaries)}


def observe_space(space):
    construction = getattr(space, "construction", None)
    matrix = space.mass() if isinstance(space, fp.L2) else space.assemble(stiffness=1.0, mass=2.0)
    product = matrix @ np.cos(np.arange(space.n_dofs))
    return {"coordinates": space.coordinates, "construction": construction, "product": product}


def observe_field(field):
    mesh = field.space.mesh
    corners = mesh.points[mesh.cell_vertices.values[mesh.cell_vertices.offsets[:-1]]]
    extents = np.ptp(mesh.points, axis=0)
    aside = ASIDE[: mesh.dim] * np.where(extents < 0.1, extents, 1)  # so as to stay in a thin layer
    points = 0.83 * mesh.cell_centroids + 0.17 * corners + mesh.cell_diameters[:, None] * aside
    values = field(points, cells=np.arange(mesh.n_cells))
    return attributes(field, "space dofs") | {"values": values, "means": field.cell_means()}


def observe_element(element):
    point = [0.9 * element.vertices.mean(axis=0) + 0.1 * element.vertices[0]] + ASIDE[
        : element.vertices.shape[1]
    ]
    values = {"h1": element.h1(point), "hcurl": element.hcurl(point)}
    return attributes(element, "vertices edges faces coordinates") | values


def observe_solver(solver, n):
    b, values = np.cos(np.arange(n)), np.ones(n)
    results = [solver.solve(b), solver.solve(b, values=values), solver.solve(b, values=values, adjoint=True)]
    return {"x": [result.x for result in results], "method": results[0].method}


def observe_darcy(solver):
    results = [solver.solve(), solver.solve(source=lambda x: x[:, 0] - 0.5)]
    return [attributes(result, "flux pressure") | {"method": result.info.method} for result in results]


def observe_magnetics(result):
    readings = {"energy": result.energy(), "force": result.force("iron"), "loss": result.loss()}
    return attributes(result, "A B H J newton_steps") | readings


def observe(thing):
    """Return nested dicts and lists of arrays, numbers and text."""
    if isinstance(thing, tuple) and thing and isinstance(thing[0], fp.Solver):
        return observe_solver(*thing)  # it comes with its size, which it does not tell
    if isinstance(thing, tuple) and hasattr(thing, "_fields"):
        return attributes(thing, " ".join(thing._fields))
    if isinstance(thing, list | tuple):
        return [observe(each) for each in thing]
    if hasattr(thing, "items"):
        return {key: observe(value) for key, value in thing.items()}
    observers = {
        fp.Mesh: observe_mesh,
        fp.H1 | fp.HCurl | fp.HDiv | fp.L2: observe_space,
        fp.Field: observe_field,
        fp.Element: observe_element,
        fp.DarcySolver: observe_darcy,
        problems.MagneticsResult: observe_magnetics,
        DerivedField | RecoveredField: lambda field: field(np.array([[0.43, 0.58], [0.6, 0.39]])),
    }
    for kind, observer in observers.items():
        if isinstance(thing, kind):
            return observer(thing)
    for kind, names in ATTRIBUTES.items():
        if isinstance(thing, kind):
            return attributes(thing, names)
    return np.array(thing) if isinstance(thing, np.ndarray) else thing


def assert_same(found, expected, place="it"):
    if isinstance(expected, dict):
        assert found.keys() >= expected.keys(), place
        for key, value in expected.items():
            assert_same(found[key], value, f"{place}[{key!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for k, value in enumerate(expected):
            assert_same(found[k], value, f"{place}[{k}]")
    elif np.asarray(expected).dtype.kind in "fc":
        assert np.shape(found) == np.shape(expected), place
        scale = np.abs(expected).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * scale, err_msg=place)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=place)
