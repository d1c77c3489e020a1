"""How the faces of one boundary are moved onto those of another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import row_numbers, row_sizes, show, take_rows
from fastpoly._core import InputError
from fastpoly.mesh._model.mesh import Mesh
from fastpoly.mesh._repair.boundary import touching_distances
from fastpoly_kernels._numba.jit import Floats, Ints


class Match(NamedTuple):
    """How one boundary is moved onto another: turned about an axis, and then shifted along it."""

    rotation: Floats  # (dim, dim); the identity for a translation
    shift: Floats  # (dim,)
    vertex_images: Ints  # (n_vertices,), -1 off the first boundary
    faces: Ints
    face_images: Ints  # beside faces


def as_pairs(pairs: Any) -> list[tuple[str, str]]:
    def is_pair(item: Any) -> bool:
        return isinstance(item, tuple | list) and len(item) == 2 and all(isinstance(n, str) for n in item)

    listed = [pairs] if is_pair(pairs) else pairs
    if not isinstance(listed, Sequence) or isinstance(listed, str) or not all(map(is_pair, listed)):
        raise InputError(
            f'`periodic` must list pairs of boundary names, as [("xmin", "xmax")], not {pairs!r}.'
        )
    return [(first, second) for first, second in listed]


def _turn(axis: Floats, start: Floats, end: Floats) -> Floats | None:
    """Return the rotation about an axis that takes the direction of `start` to that of `end`, in 3D."""
    if np.linalg.norm(axis) < 1e-6:
        return None
    axis = axis / np.linalg.norm(axis)
    angle = np.arctan2(axis @ np.cross(start, end), start @ end - (axis @ start) * (axis @ end))
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def _rotations(normal: Floats, other_normal: Floats, chord: Floats) -> list[Floats]:
    """Return the rotations that might take one boundary onto another, the identity first.

    The arguments are their mean outward normals, and the vector between their centres. What leaves by one
    boundary enters by the other, so the first normal must turn into minus the second. Any vector's change
    under a rotation is at right angles to the axis, so two such changes give it.
    """
    dim = len(normal)
    start, end, chord = (
        np.pad(vector, (0, 3 - dim)) / (np.linalg.norm(vector) or 1)
        for vector in (normal, -other_normal, chord)
    )
    # The second axis serves where the ends of a helix are also shifted along it.
    axes = [np.eye(3)[2]] if dim == 2 else [np.cross(chord, end - start), np.cross(start, end)]
    turns = (_turn(axis, start, end) for axis in axes)
    return [np.eye(dim), *(turn[:dim, :dim] for turn in turns if turn is not None)]


def match_boundaries(mesh: Mesh, first: str, second: str) -> Match:
    """Find the translation or rotation that takes the faces of one boundary onto those of another."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    def mismatch(cause: str) -> InputError:
        return InputError(
            f"the periodic boundaries {first!r} and {second!r} do not match: {cause}. The faces of one must "
            "be those of the other, translated or rotated; mesh the two sides alike, and give "
            "`meshes.refine` the same `periodic`."
        )

    faces, others = (mesh._faces_named(name, "periodic") for name in (first, second))
    if len(faces) != len(others) or not len(faces):
        raise mismatch(f"they have {len(faces)} and {len(others)} faces")
    if (shared := np.intersect1d(faces, others)).size:
        raise mismatch(f"face {mesh.face_parent[shared[0]]} is on both")
    both = np.concatenate([faces, others])
    if (inner := both[mesh.face_cells[both, 1] >= 0]).size:
        raise mismatch(f"face {mesh.face_parent[inner[0]]} is inside the mesh")
    loops, other_loops = take_rows(mesh.face_vertices, faces), take_rows(mesh.face_vertices, others)
    vertices, firsts = np.unique(loops.values, return_index=True)
    targets = np.unique(other_loops.values)
    if len(vertices) != len(targets):
        raise mismatch(f"they have {len(vertices)} and {len(targets)} vertices")
    here, there = (mesh.points[numbers] - mesh.points[vertices[0]] for numbers in (vertices, targets))
    centre, other_centre, tree = here.mean(axis=0), there.mean(axis=0), KDTree(there)
    diameters = mesh.cell_diameters[mesh.face_cells[faces[row_numbers(loops)[firsts]], 0]]
    allowed = touching_distances(diameters, mesh.points[vertices], mesh.points)
    normals = [mesh.face_normals[own] * mesh.face_areas[own, None] for own in (faces, others)]
    # For each rotation: how many vertices find no partner, and what to say of them.
    failures: list[tuple[int, str]] = []
    for rotation in _rotations(normals[0].sum(axis=0), normals[1].sum(axis=0), other_centre - centre):
        moved_points = (here - centre) @ rotation.T + other_centre
        gaps, nearest = tree.query(moved_points)
        unmatched = (gaps > allowed) | (np.bincount(nearest)[nearest] > 1)
        turned, other_normal = rotation @ normals[0].sum(axis=0), normals[1].sum(axis=0)
        if unmatched.any():
            worst = int(np.argmax(np.where(unmatched, gaps, -1)))
            cause = f"vertex {vertices[worst]}, at {show(mesh.points[vertices[worst]])}, has no partner"
            failures.append((int(unmatched.sum()), f"{cause} {show(moved_points[worst] - here[worst])} away"))
        elif turned @ other_normal > 1e-6 * mesh.face_areas[faces].sum() ** 2:
            failures.append((len(vertices) + 1, "the mesh lies on the same side of both"))
        else:
            break
    else:
        raise mismatch(min(failures, key=lambda failure: failure[0])[1])
    # Only the part of the shift that the rotation leaves alone is the same for all points.
    _, changes, directions = np.linalg.svd(rotation - np.eye(mesh.dim))
    along = directions[changes < 1e-9]
    shift = along.T @ (along @ (other_centre - centre)) if changes.any() else other_centre - centre
    images = np.full(mesh.n_vertices, -1, np.int64)
    images[vertices] = targets[nearest]

    # A face's image is the face with the same number of vertices, all of them in common.
    shape = (len(faces), mesh.n_vertices)
    moved = csr_array((np.ones(len(loops.values)), images[loops.values], loops.offsets), shape=shape)
    fixed = csr_array(
        (np.ones(len(other_loops.values)), other_loops.values, other_loops.offsets), shape=shape
    )
    common = (moved @ fixed.T).tocoo()
    equal = (common.data == row_sizes(loops)[common.row]) & (
        common.data == row_sizes(other_loops)[common.col]
    )
    face_images = np.full(len(faces), -1, np.int64)
    face_images[common.row[equal]] = others[common.col[equal]]
    if (alone := faces[face_images < 0]).size:
        raise mismatch(
            f"face {mesh.face_parent[alone[0]]}, at {show(mesh.face_centroids[alone[0]])}, has no partner"
        )
    return Match(rotation, shift, images, faces, face_images)
