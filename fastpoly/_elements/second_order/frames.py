"""The linear functions of zero mean against which the moments of a face or a cell are taken.

They are the entity's own coordinates, in which its second moment is the identity. A rotation is left.
A face fixes it by the order of its vertices along one direction, so it depends neither on numbering nor on
position: both cells, a periodic image and another rank all find the same functions. A polyhedron uses
the same order, so that its functions are those of any affine image that keeps it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, Ragged, row_sizes, take_rows
from fastpoly._elements.polygons import fan
from fastpoly_kernels._numba.jit import Ints

# Powers of a cubic irrational, so that no edge of a lattice is level. Stored fields depend on them.
_DIRECTION = 1.0, 1.324717957244746, 1.754877666246693


def vertex_ranks(points: Array) -> Ints:
    """Each point's place in the order along the direction."""
    heights = sum(factor * axis for factor, axis in zip(_DIRECTION, points.T, strict=False))
    ranks = np.empty(len(points), np.int64)
    ranks[np.argsort(heights, kind="stable")] = np.arange(len(points))
    return ranks


def take_nodes(values: Array, numbers: Ints) -> Array:
    """values[i, numbers[i]] for each of m cells. `numbers` may have one row for all."""
    return values[np.arange(len(values)).reshape(-1, *[1] * (numbers.ndim - 1)), numbers]


def determinants(frames: Array) -> Array:
    """Of 2 x 2 or 3 x 3 matrices along the last two axes."""
    if frames.shape[-1] == 2:
        return frames[..., 0, 0] * frames[..., 1, 1] - frames[..., 0, 1] * frames[..., 1, 0]
    (a, b, c), (d, e, f), (g, h, i) = ([frames[..., j, k] for k in range(3)] for j in range(3))
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def side_vectors(nodes: Array, simplices: Ints) -> Array:
    """(m, T, k - 1, dim) from the first of each simplex's k nodes to the others."""
    corners = take_nodes(nodes, simplices)
    return corners[:, :, 1:] - corners[:, :, :1]


def own_coordinates(nodes: Array, simplices: Ints) -> tuple[Array, Array]:
    """The centroids (m, 1, dim), and the triangular maps (m, dim, dim) that multiply offsets from them."""
    dim, middle = nodes.shape[2], nodes.mean(axis=1, keepdims=True)
    # The moments of a thin, turned cell would lose its thickness, so first make its nodes round.
    rounded, to_round = nodes - middle, np.tile(np.eye(dim), (len(nodes), 1, 1))
    for k in range(dim):
        for j in range(k + 1):
            product = np.einsum("mn,mn->m", rounded[:, :, j], rounded[:, :, k])[:, None]
            for array in (rounded, to_round):
                if j < k:
                    array[:, :, k] -= product * array[:, :, j]
                else:
                    array[:, :, k] /= np.sqrt(product)
    corners = take_nodes(rounded, simplices)
    shares = determinants(corners[:, :, 1:] - corners[:, :, :1])
    shares /= shares.sum(axis=1, keepdims=True)
    centre = shares[:, None] @ corners.mean(axis=2)
    corners -= centre[:, None]
    samples = np.concatenate([corners, corners.sum(axis=2, keepdims=True)], axis=2)
    weighted = (shares[:, :, None, None] * samples).reshape(len(nodes), -1, dim)
    moments = weighted.swapaxes(1, 2) @ samples.reshape(weighted.shape) / ((dim + 1) * (dim + 2))
    to_unit = np.linalg.inv(np.linalg.cholesky(moments)).swapaxes(1, 2)
    return middle + centre @ np.linalg.inv(to_round), to_round @ to_unit


def places_in_order(values: Array) -> Ints:
    """(m, k) each value's place among those of its row."""
    return np.argsort(np.argsort(values, axis=1), axis=1).astype(np.int16)


def fixed_rotations(corners: Array, places: Ints) -> Array:
    """The rotations (m, 3, 3) that take round polyhedra to a position that their vertices' order fixes.

    corners: (m, vertices, 3) about the centre. places: their `places_in_order` of rank.
    """
    # Two sums of the corners, with weights that no symmetry of a cell can cancel, give two axes.
    angles = (places + 1.0) ** 2
    first, second = (np.einsum("mv,mvd->md", wave(angles), corners) for wave in (np.cos, np.sin))
    third = np.cross(first, second)
    axes = np.stack([first, np.cross(third, first), third], axis=2)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


class FaceFrames(NamedTuple):
    """m faces with n vertices each. Their nodes are the vertices, and then the hub of the fan."""

    flat: Array  # (m, n + 1, 2) the nodes in own coordinates, counter-clockwise
    linear: Array  # (m, n + 1, 2) the two linear functions there: the same, or with the axes exchanged


def face_frames(nodes: Array, ranks: Ints) -> FaceFrames:
    """For nodes (m, n + 1, 3) and the vertices' ranks (m, n). The lowest vertex gets equal coordinates."""
    (m, n), spokes = ranks.shape, nodes[:, :-1] - nodes[:, -1:]
    faces, normals = np.arange(m), np.cross(spokes, np.roll(spokes, -1, axis=1)).sum(axis=1)
    first = spokes[faces, (spokes * spokes).sum(axis=2).argmax(axis=1)]
    second = np.cross(normals, first)
    flat = (nodes - nodes[:, -1:]) @ np.stack([np.cross(second, normals), second], axis=2)
    flat /= np.abs(flat).max(axis=1, keepdims=True)
    centroids, to_unit = own_coordinates(flat, fan(n))
    plane, lowest = ((flat - centroids) @ to_unit).view(complex), ranks.argmin(axis=1)
    anchor = plane[faces, lowest, None]
    flat = (plane * (np.abs(anchor) / anchor) * (-(1 + 1j) / math.sqrt(2))).view(float)
    runs_forward = ranks[faces, (lowest + 1) % n] < ranks[faces, lowest - 1]
    return FaceFrames(flat, np.where(runs_forward[:, None, None], flat, flat[:, :, ::-1]))


def frame_turns(points: Array, loops: Ragged, images: Ints) -> Array:
    """The orthogonal maps (m, 2, 2) from the faces' linear functions to those of their images.

    `images` holds each vertex's. The map is the identity, unless a rotation changes the vertices' order.
    """
    ranks, sizes, turns = vertex_ranks(points), row_sizes(loops), np.tile(np.eye(2), (len(loops), 1, 1))
    for size in np.unique(sizes):
        faces = np.flatnonzero(sizes == size)
        own = take_rows(loops, faces).values.reshape(-1, size)
        is_turned = (loop_anchors(ranks[own]) != loop_anchors(ranks[images[own]])).any(axis=1)
        if is_turned.any():
            own = own[is_turned]
            corners = points[own] - points[own[:, :1]]
            nodes = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
            before, after = (face_frames(nodes, ranks[each]).linear for each in (own, images[own]))
            turns[faces[is_turned]] = (np.linalg.pinv(before) @ after).swapaxes(1, 2)
    return np.where(abs(turns) < 1e-12, 0, turns)


def loop_anchors(ranks: Ints) -> Ints:
    """(m, 2) the places in each loop of the two vertices that fix its frame."""
    faces, lowest, n = np.arange(len(ranks)), ranks.argmin(axis=1), ranks.shape[1]
    step = np.where(ranks[faces, (lowest + 1) % n] < ranks[faces, lowest - 1], 1, -1)
    return np.column_stack([lowest, (lowest + step) % n])
