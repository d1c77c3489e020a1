"""The traces on the faces of a 3D mesh, each computed once for both of its cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import offsets_from
from fastpoly._core import parallel_map
from fastpoly._elements.polygons import fan
from fastpoly._elements.second_order.frames import face_frames, side_vectors
from fastpoly._elements.second_order.polygons import SplitPolygons, on_triangles, shape_functions
from fastpoly._elements.second_order.reference import evaluate, reference_basis
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.rules import box_corners, box_rule, simplex_rule
from fastpoly_kernels._mesh.arrays import MeshArrays
from fastpoly_kernels._numba.jit import Floats, Ints

_SIDES_AT_ONCE = 2**12
#: The kinds of trace: a triangle's or a parallelogram's polynomials, a fan, and a fan that fits cubics too.
#: A parallelogram's fan of the last kind has the same polynomials.
POLYNOMIAL, FAN, CUBIC_FAN = range(3)


class FaceRules(NamedTuple):
    """What fixes the functions on the faces of a mesh."""

    arrays: MeshArrays
    ranks: Ints  # of the vertices
    hub_weights: Floats  # the stars' `face_weights`; empty if no face is a fan
    kinds: Ints  # by face

    def labels(self, faces: Ints) -> Ints:
        """Numbers that are equal for faces of one size and kind."""
        return 3 * (self.arrays.face_offsets[faces + 1] - self.arrays.face_offsets[faces]) + self.kinds[faces]

    def runs(self, faces: Ints) -> Iterator[Ints]:
        """Yield runs of faces of one size and kind."""
        labels = self.labels(faces)
        for label in np.unique(labels):
            same, step = faces[labels == label], max(_SIDES_AT_ONCE // (label // 3), 1)
            yield from (same[start : start + step] for start in range(0, len(same), step))

    def slots(self, faces: Ints) -> Ints:
        """(m, n) the places of their vertices in `face_vertices`."""
        offsets = self.arrays.face_offsets
        return offsets[faces, None] + np.arange(offsets[faces[0] + 1] - offsets[faces[0]])

    def nodes(self, faces: Ints) -> tuple[Floats, Floats, Ints]:
        """The first vertices (m, 1, 3), the vertices and the hub less those, and the vertices' ranks."""
        slots = self.slots(faces)
        vertices = self.arrays.face_vertices[slots]
        origins = self.arrays.points[vertices[:, :1]]
        corners = self.arrays.points[vertices] - origins
        weights = (
            self.hub_weights[slots] if len(self.hub_weights) else np.full(slots.shape, 1 / slots.shape[1])
        )
        return origins, np.concatenate([corners, weights[:, None] @ corners], axis=1), self.ranks[vertices]

    def tabulate(self, sobolev: SobolevSpace, faces: Ints, degree: int) -> tuple[Floats, Floats, Floats]:
        """Points (m, q, 3), weights (m, q) and traces (m, q, n, c), on faces of one kind."""
        origins, nodes, ranks = self.nodes(faces)
        (m, n), frames = ranks.shape, face_frames(nodes, ranks)
        is_polynomial, is_cubic = (bool(self.kinds[faces[0]] == kind) for kind in (POLYNOMIAL, CUBIC_FAN))
        tiles = np.array([[[0, 1, n - 1]]]) if is_polynomial else fan(n)
        rule = box_rule(degree, degree) if is_polynomial and n == 4 else simplex_rule(2, degree)
        places = rule.shapes @ box_corners(2) if rule.shapes.shape[1] == 4 else rule.shapes[:, 1:]

        def at_points(values: Floats) -> Floats:
            moved = values[:, tiles[0, :, :1]] + places @ side_vectors(values, tiles)
            return moved.reshape(m, -1, values.shape[2])

        sides = side_vectors(nodes, tiles)
        normals = np.cross(sides[:, :, 0], sides[:, :, 1])
        sizes = np.linalg.norm(normals, axis=2)
        points, weights = origins + at_points(nodes), (sizes[:, :, None] * rule.weights).reshape(m, -1)
        linear = at_points(frames.linear)
        if sobolev is SobolevSpace.HDIV:
            values = np.concatenate([np.ones((*weights.shape, 1)), linear], axis=2)
            return points, weights, (values / weights.sum(axis=1)[:, None, None])[..., None]
        duals = np.cross(sides[:, :, ::-1], normals[:, :, None]) * [[1], [-1]] / sizes[:, :, None, None] ** 2
        if not is_polynomial:
            coefficients = SplitPolygons(*frames, tiles, n, is_cubic).by_triangle(sobolev)
            shapes = shape_functions(sobolev, places, is_cubic)
            return points, weights, on_triangles(shapes, coefficients, duals if sobolev.is_vector else None)
        basis = reference_basis(2, n == 4, False)
        values = evaluate(basis[sobolev], places)
        if not sobolev.is_vector:
            return points, weights, np.tile(values, (m, 1, 1, 1))
        values = (values.reshape(-1, 2) @ duals).reshape(m, len(places), -1, 3)
        # The reference cell has linear functions of its own, which are the face's turned or mirrored.
        own = evaluate(basis[SobolevSpace.L2], np.eye(3)[:, 1:])[:, 1:, 0]
        turn = np.linalg.inv(own[1:] - own[0]) @ side_vectors(frames.linear, tiles)[:, 0]
        values[:, :, -2:] = turn.swapaxes(1, 2)[:, None] @ values[:, :, -2:]
        return points, weights, values


class FaceTable(NamedTuple):
    """What a split cell needs of its faces. Slots are places in `face_vertices`."""

    linear: Floats  # (slots, 2) the functions of the moments, at each vertex
    at_hubs: Floats  # (faces, 2)
    shares: Floats  # (slots,) of the face's area, in the triangle that follows each vertex
    starts: Ints  # (faces,) in `spokes`
    #: For each face (4, n, 2 n + 2), from its H(curl) DOFs to the two on each link from its hub, to those
    #: links' cubic bubbles, and to the triangles'.
    spokes: Floats

    @classmethod
    def of(cls, rules: FaceRules, faces: Ints) -> "FaceTable":
        """The table for these faces, with the rows of the others left empty."""
        offsets = rules.arrays.face_offsets
        sizes = np.zeros(len(offsets) - 1, np.int64)
        sizes[faces] = np.diff(offsets)[faces]
        starts, slots = offsets_from(8 * sizes * (sizes + 1), np.int64), offsets[-1]
        table = cls(
            np.empty((slots, 2)), np.empty((len(sizes), 2)), np.empty(slots), starts, np.zeros(starts[-1])
        )

        def fill(run: Ints) -> None:
            slots = rules.slots(run)
            m, n = slots.shape
            split = SplitPolygons(
                *face_frames(*rules.nodes(run)[1:]), fan(n), n, n > 3 and rules.kinds[run[0]] != FAN
            )
            table.linear[slots], table.at_hubs[run] = split.linear[:, :n], split.linear[:, n]
            table.shares[slots] = split.areas / split.areas.sum(axis=1, keepdims=True)
            blocks = split.edge_coefficients.reshape(m, -1, n, 2 * n + 2)
            spokes = blocks[:, [1, 3, 6, 7] if split.is_cubic else [1, 3]].reshape(m, -1)
            table.spokes[starts[run, None] + np.arange(spokes.shape[1])] = spokes

        parallel_map(fill, list(rules.runs(faces)))
        return table


class Shared(NamedTuple):
    """What all groups of a 3D mesh hold."""

    rules: FaceRules
    table: FaceTable | None  # if there are split cells
    bases: Ints  # by cell, the face over which it is a prism
