"""What a function does near the rims of cells and faces, where no rule has points.

An interface that clips a cell there looks the same to every rule. But a plane that cuts a cell parts its
vertices, so a look just inside each vertex finds it.
"""

from collections.abc import Callable

import numpy as np

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly.mesh import Mesh
from fastpoly.problems._estimates.fans import Fans

#: How far the probes lie from a vertex, as shares of the way to the star point, and how deep each counts.
_DEPTHS, _LAYERS = np.array([1 / 32, 1 / 1024]), np.array([1 / 4, 1 / 32])


def unseen(
    mesh: Mesh, batch: CellValues, at: Callable[[Array, Array], Array], seen: Array
) -> tuple[Array, Array]:
    """Return by how much a function's values near the vertices defy its (m, q, width) values `seen`.

    Returns:
        The (m, probes, width) excesses, which are 0 for a smooth function, and the (m, probes) share of its
        cell for which each stands.
    """
    rows, stars, n = mesh.cell_vertices, mesh._stars, batch.element.n_vertices
    # In a cell with an empty kernel, a probe might lie outside the mesh.
    inside = stars.cell_has_kernel[batch.cells]
    cells, seen = batch.cells[inside], seen[inside]
    excess = np.zeros((len(inside), n * len(_DEPTHS), seen.shape[2]), seen.dtype)
    if len(cells):
        corners = mesh.points[rows.values[rows.offsets[cells, None] + np.arange(n)]]
        inward = corners[:, :1] - corners + stars.cell_points[cells, None]
        points = corners[:, :, None] + _DEPTHS[:, None] * inward[:, :, None]
        excess[inside] = _excess(at(cells, points.reshape(len(cells), -1, mesh.dim)), seen)
    return excess, np.broadcast_to(np.tile(_LAYERS, n) * mesh.dim / n, excess.shape[:2])


def unseen_on_faces(fans: Fans, at: Callable[[Array, Array], Array], seen: Array) -> Array:
    """Return roughly the integral over each face that (m, q) values miss. `at` takes points and normals."""
    mesh, corners = fans.mesh, np.eye(fans.mesh.dim)
    pairs = [(0, 1), (1, 0)] if mesh.dim == 2 else [(1, 0)]
    shapes = np.concatenate([corners[a] + _DEPTHS[:, None] * (corners[b] - corners[a]) for a, b in pairs])
    points = fans.points(shapes)
    normals = np.broadcast_to(mesh.face_normals[fans.faces, None], points.shape)
    excess = _excess(np.broadcast_to(at(points, normals), points.shape[:2]), seen)
    return 2 * mesh.face_areas[fans.faces] * (excess.reshape(len(excess), -1, len(_DEPTHS)) @ _LAYERS).mean(1)


def _excess(probed: Array, seen: Array) -> Array:
    means = seen.mean(axis=1, keepdims=True)
    reach = 3 * abs(seen - means).max(axis=1, keepdims=True)
    return np.where(abs(probed - means) > reach, probed - means, 0)
