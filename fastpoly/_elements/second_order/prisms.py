"""Prisms at second order: products of the base polygon's functions with an interval's.

The base's second order multiplies the interval's first, and the other way round. That keeps the parts along
and across the axis apart, as thin layers need. The sides have the serendipity traces of a box.
"""

import math

import numpy as np

from fastpoly._arrays import Array
from fastpoly._core import cached_property
from fastpoly._elements.base import CellPoints, RuleName
from fastpoly._elements.polygons import fan
from fastpoly._elements.polyhedra import Polyhedra
from fastpoly._elements.second_order.frames import FaceFrames, face_frames, side_vectors, take_nodes
from fastpoly._elements.second_order.layout import local_derivative, second_order_layout
from fastpoly._elements.second_order.polygons import SplitPolygons, at_points, densities
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import wedge_rule
from fastpoly_kernels._numba.jit import Ints

_ROOT3 = math.sqrt(3)


def _vectors(across: Array | None, along: Array | None = None) -> Array:
    """(m, q, k, 3) from parts (m, q, k, 2) and (m, q, k, 1), either of which may be missing."""
    out = np.zeros((*next(part for part in (across, along) if part is not None).shape[:3], 3))
    out[..., :2], out[..., 2:] = (0 if part is None else part for part in (across, along))
    return out


class SecondOrderPrisms(Polyhedra):
    """Reference coordinates are the base's own two, and the height from 0 to 1."""

    order, mixes_components = 2, False
    #: Whether the caps' traces fit cubics too.
    IS_CUBIC = False

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return second_order_layout(sobolev, dim)

    def reference_rule(self, name: RuleName) -> Rule:
        return wedge_rule(*[5 if isinstance(name, str) else name] * 2)

    def subcell_count(self) -> int:
        return self.n_vertices // 2

    @cached_property
    def _base(self) -> tuple[Array, Array, FaceFrames]:
        """The nodes (m, n + 1, 3) of its fan, the axis (m, 1, 3), and its frames."""
        origins, nodes, ranks = self.group.shared.rules.nodes(self.group.shared.bases[self.cells])
        placed = nodes + (origins - self.origins)
        axes = 2 * (self.corners.mean(axis=1, keepdims=True) - placed[:, :-1].mean(axis=1, keepdims=True))
        return placed, axes, face_frames(nodes, ranks)

    @cached_property
    def _map(self) -> tuple[Array, Array]:
        """The centroid of the base (m, 1, 3), and the images (m, 3, 3) of the reference axes."""
        nodes, axes, (flat, _) = self._base
        fit = np.linalg.pinv(np.concatenate([flat, np.ones_like(flat[:, :, :1])], axis=2)) @ nodes
        return fit[:, 2:], np.concatenate([fit[:, :2], axes], axis=1)

    def _reference(self, points: Array) -> Array:
        return (points - self._map[0]) @ np.linalg.inv(self._map[1])

    def subcells(self) -> tuple[Array, Ints]:
        (nodes, axes, _), n = self._base, self.subcell_count()
        is_upward = (np.linalg.det(self._map[1]) > 0)[:, None, None]
        levels = np.where(is_upward, np.repeat([0, n + 1], 3), np.repeat([n + 1, 0], 3))
        return np.concatenate([nodes, nodes + axes], axis=1), np.tile(fan(n), 2) + levels

    def _numbering(self, sobolev: SobolevSpace) -> tuple[Ints, Array]:
        """(m, DOFs) which of `_products` each of the cell's functions is, and its sign."""
        n, m, loops, flat = self.subcell_count(), len(self.cells), self.loops, self._base[2].flat
        at, cells = self._reference(self.corners), np.arange(len(self.cells))[:, None]
        corners = ((at[:, :, None, :2] - flat[:, None, :n]) ** 2).sum(axis=3).argmin(axis=2)
        vertices = corners + n * (at[:, :, 2] > 0.5)
        tails, heads = np.moveaxis(take_nodes(vertices, loops.edge_ends), 2, 0)
        is_upright, is_forward = tails % n == heads % n, (tails + 1) % n == heads % n
        edges = np.where(is_upright, 2 * n + tails % n, np.where(is_forward, tails, heads))
        if sobolev is SobolevSpace.H1:
            return np.hstack([vertices, 2 * n + edges]), np.ones((m, 5 * n))

        # Each horizontal edge lies between a cap and a side.
        by_edge = take_nodes(loops.edge_faces, np.argsort(edges, axis=1)[:, : 2 * n]).reshape(m, 2, n, 2)
        first = by_edge[:, :, 0]
        caps = np.where((first[..., :1] == by_edge[:, :, 1]).any(axis=2), first[..., 0], first[..., 1])
        faces = np.argsort(np.hstack([by_edge[:, 0].sum(axis=2) - caps[:, :1], caps]), axis=1)
        own = self.arrays.cell_vertices[self.arrays.cell_vertex_offsets[self.cells, None] + np.arange(2 * n)]
        ranks = self.group.shared.rules.ranks[own][cells, np.argsort(vertices, axis=1)].reshape(m, 2, n)
        # A side's linear functions rise from its lowest corner, the first towards the lower neighbour.
        ranks = np.stack([ranks, np.roll(ranks, -1, axis=2)], axis=3).swapaxes(1, 2).reshape(m, n, 4)
        lowest = ranks.argmin(axis=2)[..., None]
        kinds = np.argsort(np.take_along_axis(ranks, lowest ^ [1, 2], axis=2), axis=2)
        kinds = np.concatenate([kinds, np.tile([0, 1], (m, 2, 1))], axis=1)
        flips = np.concatenate([1 - 2 * (lowest >> kinds[:, :n] & 1), np.ones((m, 2, 2))], axis=1)
        moments = (2 * faces[..., None] + kinds[cells, faces]).reshape(m, -1)
        signs = flips[cells, faces].reshape(m, -1)
        if sobolev is SobolevSpace.HDIV:
            numbers = np.hstack([faces, n + 2 + moments, np.tile(3 * n + 6 + np.arange(3), (m, 1))])
            return numbers, np.hstack([np.ones(faces.shape), signs, np.ones((m, 3))])
        directions = np.where(np.where(is_upright, heads > tails, is_forward), 1.0, -1.0)
        signs *= np.sign(np.linalg.det(self._map[1]))[:, None]
        return np.hstack([edges, 3 * n + edges, 6 * n + moments]), np.hstack(
            [directions, np.ones(edges.shape), signs]
        )

    def _products(self, sobolev: SobolevSpace, points: Array) -> Array:
        """(m, q, DOFs, c) in reference coordinates. Edges run round the base, round the top, and upward.

        Faces are the sides, the base and the top. A side's moments are along the base, and then upward.
        """
        n, (flat, linear), z = self.subcell_count(), self._base[2], points[:, :, 2:, None]
        split = SplitPolygons(flat, linear, fan(n), n, self.IS_CUBIC)
        turn = np.linalg.solve(*(side_vectors(each, fan(n))[:, 0] for each in (flat, linear))).round()
        slopes, levels, bubble = (points[:, :, :2] @ turn)[..., None], ((1 - z, -1), (z, 1)), z * (1 - z)
        if sobolev is SobolevSpace.L2:
            return np.concatenate([np.ones_like(z), slopes, _ROOT3 * (2 * z - 1)], axis=2)

        def on_base(kind: SobolevSpace) -> list[Array]:
            return np.split(
                at_points(kind, flat, fan(n), split.by_triangle(kind), points[:, :, :2], self.IS_CUBIC),
                [n, 2 * n],
                axis=2,
            )

        def paired(first: Array, second: Array) -> Array:
            return np.stack([first, second], axis=3).reshape(*first.shape[:2], -1, 3)

        if sobolev is SobolevSpace.H1:
            hats, bubbles, _ = on_base(sobolev)
            parts = [f * level for f in (hats, bubbles) for level, _ in levels]
            return np.concatenate([*parts, hats * bubble], axis=2)
        edges, gradients, moments = on_base(sobolev)
        if sobolev is SobolevSpace.HCURL:
            hats, bubbles, _ = on_base(SobolevSpace.H1)
            parts = [*(_vectors(edges * level) for level, _ in levels), _vectors(None, hats)]
            parts += [_vectors(gradients * level, bubbles * rise) for level, rise in levels]
            parts += [_vectors((np.roll(edges, 1, axis=2) - edges) * bubble, hats * (1 - 2 * z))]
            parts += [_ROOT3 * paired(_vectors(None, -bubbles), _vectors(edges * bubble))]
            return np.concatenate(
                parts + [_vectors(rise * moments * level) for level, rise in levels], axis=2
            )
        areas = split.areas.sum(axis=1)[:, None, None, None]
        parts = [_vectors(edges), *(_vectors(None, rise * level / areas) for level, rise in levels)]
        upward = _vectors(edges * (2 * z - 1), np.repeat(bubble / areas, n, axis=2))
        parts += [_ROOT3 * paired(_vectors(-gradients), upward)]
        parts += [_vectors(-moments, rise * level * slopes / areas) for level, rise in levels]
        return np.concatenate([*parts, _vectors(moments), _vectors(None, -_ROOT3 * bubble / areas)], axis=2)

    def functions(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        values, axes = self._products(sobolev, self._reference(where.points)), self._map[1]
        if sobolev is SobolevSpace.L2:
            return values
        numbers, signs = self._numbering(sobolev)
        values = take_nodes(values.swapaxes(1, 2), numbers) * signs[:, :, None, None]
        if sobolev.is_vector:
            is_flux = sobolev is SobolevSpace.HDIV
            piola = (
                axes / abs(np.linalg.det(axes))[:, None, None]
                if is_flux
                else np.linalg.inv(axes).swapaxes(1, 2)
            )
            values = (values.reshape(len(values), -1, 3) @ piola).reshape(values.shape)
        return np.ascontiguousarray(values.swapaxes(1, 2))

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        return self.functions(sobolev, where)

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        values, n = self.values(sobolev.derivative(3), where), self.n_dofs(sobolev)
        if sobolev is SobolevSpace.HDIV:
            return densities(values, self.volumes, self.n_faces, n)
        is_scalar = sobolev is SobolevSpace.H1
        incidence = self.gradient() if is_scalar else self.curl_transposed().swapaxes(1, 2)
        matrix = local_derivative(
            incidence, self.n_edges if is_scalar else 2 * self.n_faces, (values.shape[2], n)
        )
        return matrix.swapaxes(1, 2)[:, None] @ values

    def means(self, sobolev: SobolevSpace) -> Array:
        return self.means_by_rule(sobolev, 2 + self.IS_CUBIC)


class CubicPrisms(SecondOrderPrisms):
    IS_CUBIC = True
