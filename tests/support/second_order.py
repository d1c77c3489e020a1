"""Small meshes of the unit square and cube with every second-order family, and the polynomials they hold."""

import functools

import numpy as np

import fastpoly as fp
from support.thin_meshes import moved


def shuffled(mesh):
    """The same cells with other numbers for the vertices, and the names of the box's sides."""
    numbers = np.random.default_rng(0).permutation(mesh.n_vertices)
    points = mesh.points[np.argsort(numbers)]
    if mesh.dim == 2:
        return named(fp.Mesh.from_polygons(points, [numbers[loop] for loop in mesh.cell_vertices]))
    cells = [[numbers[mesh.face_vertices[f]] for f in faces] for faces in mesh.cell_faces]
    return named(fp.Mesh.from_polyhedra(points, cells))


def named(mesh):
    sides = {}
    for axis, letter in enumerate("xyz"[: mesh.dim]):
        sides[f"{letter}min"] = lambda x, axis=axis: x[:, axis] < 1e-9
        sides[f"{letter}max"] = lambda x, axis=axis: x[:, axis] > 1 - 1e-9
    return mesh.with_boundaries(sides)


def _notched():
    """A U, which has no kernel, round three rectangles."""
    points = [[0, 0], [1, 0], [1, 1], [0.7, 1], [0.7, 0.3], [0.4, 0.3], [0.4, 1], [0, 1]]
    points += [[0.7, 0.5], [0.4, 0.5], [0.7, 0.8], [0.4, 0.8]]
    cells = [[0, 1, 2, 3, 10, 8, 4, 5, 9, 11, 6, 7], [5, 4, 8, 9], [9, 8, 10, 11], [11, 10, 3, 6]]
    return fp.Mesh.from_polygons(points, cells)


def _refined_in_turn(fine):
    """Every other block of eight boxes is one cell, so that there are copies of a cell with hanging nodes."""
    blocks = (9 * fine.cell_centroids[:, 2]).astype(int)
    labels = np.where(blocks % 2, blocks, 9 + np.arange(fine.n_cells))
    return fp.meshes.agglomerate(fine, np.unique(labels, return_inverse=True)[1])


def _tapered(boxes):
    """Thin layers with planar faces, which thicken along every axis."""
    x = np.array(boxes.points)
    x[:, -1] += 0.1 * x[:, -1] * (1 - x[:, -1]) * x[:, :-1].sum(axis=1)
    return moved(boxes, x)


MESHES = {
    "triangles": lambda: fp.meshes.triangles(2),
    "rectangles": lambda: fp.meshes.rectangles(2),
    "polygons": lambda: fp.meshes.voronoi(7),
    "notched": _notched,
    "tetrahedra": lambda: fp.meshes.tetrahedra(2),
    "boxes": lambda: fp.meshes.boxes((2, 3, 2)),
    "hanging": lambda: fp.meshes.agglomerate(fp.meshes.boxes((1, 2, 2)), [0, 0, 1, 2]),
    "octree": lambda: _refined_in_turn(fp.meshes.boxes((2, 2, 18))),
    "tapered": lambda: _tapered(fp.meshes.boxes((2, 1, 12))),
    "thin polygons": lambda: _tapered(fp.meshes.rectangles((1, 12))),
    "stack": lambda: fp.meshes.extrude(fp.meshes.voronoi(3), np.linspace(0, 1, 9) ** 1.2),
    "columns": lambda: fp.meshes.extrude(fp.meshes.voronoi(6), [0.0, 0.3, 1.0]),
    "prisms": lambda: fp.meshes.extrude(fp.meshes.triangles(1), 2),
    "voronoi": lambda: fp.meshes.voronoi(5, dim=3),
}


@functools.cache
def second_order_mesh(name):
    return shuffled(MESHES[name]())


def polynomial_errors(mesh):
    """The relative errors with which each space holds a polynomial, and its derivative."""
    corner, size, errors = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0).max(), {}
    for kind, name in ((fp.H1, "grad"), (fp.HCurl, "curl"), (fp.HDiv, "div")):
        f, slope = (lambda x, each=each: each((x - corner) / size) for each in polynomial(kind, mesh.dim))
        u = kind(mesh, order=2).interpolate(f)
        errors[kind.__name__] = u.error(f) / u.norm()
        errors[name] = (size * getattr(u, name)()).error(slope) / u.norm()
    return errors


def polynomial(kind, dim):
    """A full member of the polynomials that a space holds at order 2, and its derivative."""
    rng = np.random.default_rng(2)
    (a, b), (slopes, turns) = rng.standard_normal((2, dim)), rng.standard_normal((2, dim, dim))
    skew = slopes - slopes.T
    if kind is fp.L2:
        return (lambda x: 1 + x @ a), None
    if kind is fp.H1:
        return (lambda x: 1 + x @ a + (x @ slopes * x).sum(axis=1)), lambda x: a + x @ (slopes + slopes.T)
    if kind is fp.HDiv:
        return (
            lambda x: a + x @ slopes + x * (x @ b)[:, None]
        ), lambda x: np.trace(slopes) + (dim + 1) * x @ b
    if dim == 2:
        return (
            lambda x: a + x @ slopes + x[:, ::-1] * [-1, 1] * (x @ b)[:, None]
        ), lambda x: skew[0, 1] + 3 * x @ b
    return (
        lambda x: a + x @ slopes + np.cross(x, x @ turns),
        lambda x: skew[[1, 2, 0], [2, 0, 1]] + np.trace(turns) * x - 3 * x @ turns,
    )
