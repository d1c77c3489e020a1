"""The second-order functions of polyhedra, as coefficients on the tetrahedra about a point, the apex.

Each is the polynomial that fits its DOFs, plus the extension of least energy of the rest. H(div) comes
first. H(curl) takes its curls from there, and H1 is the potentials of H(curl), so the sequence is exact.

Nodes are the vertices, the faces' hubs and the apex. Links are the edges, the hubs' spokes and the apex's.
Triangles are those of the surface, and then one over each link of the surface.
"""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array
from fastpoly._core import cached_property
from fastpoly._elements.polyhedra import incidence
from fastpoly._elements.second_order import cubics
from fastpoly._elements.second_order.faces import FaceTable
from fastpoly._elements.second_order.frames import (
    determinants,
    fixed_rotations,
    own_coordinates,
    side_vectors,
    take_nodes,
)
from fastpoly._elements.second_order.layout import local_derivative
from fastpoly._elements.second_order.reference import TRACELESS
from fastpoly._elements.second_order.splits import (
    balance,
    fit_gradient,
    least_squares,
    link_dofs,
    metrics,
    signed_incidence,
    triangle_dofs,
)
from fastpoly._elements.second_order.tetrahedra import (
    OUTFLOWS,
    bubble_energy,
    cubic_coefficients,
    flux_coefficients,
)
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.loops import EDGE, SIGN, VERTEX, Loops
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._numba.jit import Ints

_SOLENOIDAL = 11


class CellFaces(NamedTuple):
    """Where the faces and vertices of m cells lie in the mesh."""

    numbers: Ints  # (m, faces)
    signs: Array  # (m, faces) +1 where the stored loop is outward
    first_slots: Ints  # (m, faces)
    slots: Ints  # (m, 2 edges) beside the loops' entries
    hub_weights: Array  # likewise
    places: Ints  # (m, vertices) in the order of their ranks


class Functions(NamedTuple):
    """As in a `Macro`."""

    rows: Ints
    signs: Array
    coefficients: Array

    def extended(self, *by_tetrahedron: Array) -> "Functions":
        """With the coefficients (m, T, k, n) of more shape functions, in rows of their own."""
        (m, count, n), rows = self.coefficients.shape, [self.rows]
        for part in by_tetrahedron:
            own = count + np.arange(part[0, ..., 0].size).reshape(part.shape[1:3])
            rows, count = [*rows, np.broadcast_to(own, part.shape[:3])], count + own.size
        signs = np.pad(
            self.signs, [(0, 0), (0, 0), (0, sum(r.shape[2] for r in rows[1:]))], constant_values=1
        )
        parts = [self.coefficients, *(part.reshape(m, -1, n) for part in by_tetrahedron)]
        return Functions(np.concatenate(rows, axis=2), signs, np.concatenate(parts, axis=1))


class _Fluxes(NamedTuple):
    functions: Functions  # without the shape functions of third order
    amounts: Array  # (m, 11 or 26, n) of the solenoidal fields in them: linear, then quadratic
    in_triangles: Array  # the linear ones' DOFs
    rotations: Array | None  # (m, T, 12, 15) the quadratic ones' coefficients of third order


class Cones:
    """m polyhedra with equal counts. Tetrahedron t stands on entry t of the loops.

    If `is_cubic`, the fit takes polynomials of one degree more, as cubics.py explains.
    """

    def __init__(
        self, corners: Array, apexes: Array, loops: Loops, faces: CellFaces, table: FaceTable, is_cubic: bool
    ) -> None:
        self._loops, self._faces, self._table, self._is_cubic = loops, faces, table, is_cubic
        (self.m, self.n_vertices, _), self.n_faces = corners.shape, faces.numbers.shape[1]
        self.n_edges, self.apex = loops.edge_ends.shape[1], self.n_vertices + self.n_faces
        entries, offsets = np.arange(2 * self.n_edges), loops.offsets
        self._face = (entries >= offsets[:, 1:, None]).sum(axis=1)
        is_last = entries + 1 == take_nodes(offsets, self._face + 1)
        self._next = np.where(is_last, take_nodes(offsets, self._face), entries + 1)
        tails, hubs = loops.entries[:, :, VERTEX], self.n_vertices + self._face
        self.tetrahedra = np.stack(
            [hubs, take_nodes(tails, self._next), tails, 0 * tails + self.apex], axis=2
        )
        members = (self._face[:, None] == np.arange(self.n_faces)[:, None]) * faces.hub_weights[:, None]
        self.nodes = np.concatenate([corners, members @ take_nodes(corners, tails), apexes[:, None]], axis=1)

    @cached_property
    def frame(self) -> tuple[Array, Array]:
        """The centroids, and the maps to own coordinates."""
        centroids, to_unit = own_coordinates(self.nodes, self.tetrahedra)
        corners = (self.nodes[:, : self.n_vertices] - centroids) @ to_unit
        return centroids, to_unit @ fixed_rotations(corners, self._faces.places)

    @cached_property
    def _round(self) -> Array:
        return (self.nodes - self.frame[0]) @ self.frame[1]

    @cached_property
    def _links(self) -> Ints:
        spokes = np.column_stack([np.full(self.apex, self.apex), np.arange(self.apex)])
        parts = self._loops.edge_ends, self.tetrahedra[:, :, [0, 2]], np.tile(spokes, (self.m, 1, 1))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _sides(self) -> tuple[Ints, Array]:
        """(m, T, 3) each tetrahedron's links on the surface, and their signs."""
        entries, own = self._loops.entries, np.arange(2 * self.n_edges) + 0 * self._next
        signs = np.ones(entries.shape)
        signs[:, :, 2] = entries[:, :, SIGN]
        return np.stack([self.n_edges + self._next, self.n_edges + own, entries[:, :, EDGE]], axis=2), signs

    @cached_property
    def _triangle_rows(self) -> Ints:
        """(m, T, 8) two for each triangle. A link that runs the other way exchanges its triangle's."""
        (sides, signs), tets = self._sides, 2 * self.n_edges
        own = np.broadcast_to(np.arange(2 * tets).reshape(tets, 2), (self.m, tets, 2))
        inner = 2 * (tets + sides[..., None]) + (np.arange(2) ^ (signs[..., None] < 0))
        return np.concatenate([own, inner.reshape(self.m, tets, 6)], axis=2)

    @cached_property
    def _side_slots(self) -> tuple[Array, Ints]:
        """For each entry, its face's sign, and the slot of its side in the stored loop."""
        signs, slots = take_nodes(self._faces.signs, self._face), self._faces.slots
        return signs, np.where(signs > 0, slots, take_nodes(slots, self._next))

    def gradient(self) -> Array:
        edges, shape = self.n_edges, (2 * self.n_edges + 2 * self.n_faces, self.n_vertices + self.n_edges)
        return local_derivative(incidence(self._loops.edge_ends, self.n_vertices), edges, shape)

    def curl(self) -> Array:
        faces, shape = self.n_faces, (3 * self.n_faces + 3, 2 * self.n_edges + 2 * self.n_faces)
        return local_derivative(-incidence(self._loops.edge_faces, faces).swapaxes(1, 2), 2 * faces, shape)

    def _normal_traces(self) -> Array:
        """(m, T, 3, n) the H(div) functions on the surface, as `triangle_dofs` takes them."""
        table, tets, faces = self._table, 2 * self.n_edges, self.n_faces
        at_tails, at_hubs = table.linear[self._faces.slots], table.at_hubs[self._faces.numbers]
        values = np.ones((self.m, tets, 3, 3))
        values[..., 1:] = np.stack(
            [take_nodes(at_hubs, self._face), at_tails, take_nodes(at_tails, self._next)], 2
        )
        values *= 2 * table.shares[self._side_slots[1]][:, :, None, None]
        columns = np.stack([self._face, faces + 2 * self._face, faces + 2 * self._face + 1], axis=2)
        out = np.zeros((self.m, tets, 3, 3 * faces + 3))
        np.put_along_axis(out, columns[:, :, None], values, axis=3)
        return out

    def _tangential_traces(self) -> Array:
        """(m, 2 or 4, links of the surface, n) the H(curl) functions' DOFs, as in the `FaceTable`."""
        edges, faces, entries, (signs, side_slots) = (
            self.n_edges,
            self._faces,
            self._loops.entries,
            self._side_slots,
        )
        first, sizes, starts = (
            take_nodes(by_face, self._face)
            for by_face in (
                faces.first_slots,
                np.diff(self._loops.offsets),
                self._table.starts[faces.numbers],
            )
        )
        out = np.zeros((self.m, 4 if self._is_cubic else 2, 3 * edges, 2 * edges + 2 * self.n_faces))
        out[:, :2, :edges] = np.eye(2 * edges, out.shape[3]).reshape(2, edges, -1)
        cell, spoke, side = np.nonzero(self._face[:, :, None] == self._face[:, None])
        all_cells, all_spokes = np.indices(sizes.shape)
        place, edge, size = (side_slots - first)[cell, side], entries[cell, side, EDGE], sizes[cell, side]
        along = (signs * entries[:, :, SIGN])[cell, side]
        for kind, slots in zip(range(out.shape[1]), [faces.slots] * 3 + [side_slots], strict=False):
            rows = starts + (kind * sizes + slots - first) * (2 * sizes + 2)
            places = rows[cell, spoke] + place
            out[cell, kind, edges + spoke, edge] = along * self._table.spokes[places]
            out[cell, kind, edges + spoke, edges + edge] = self._table.spokes[places + size]
            for k in range(2):
                moments = signs * self._table.spokes[rows + 2 * sizes + k]
                out[all_cells, kind, edges + all_spokes, 2 * (edges + self._face) + k] = moments
        return out

    def _solenoidal(self) -> Array:
        """(m, nodes, 3, 11) the linear fields without divergence."""
        slopes = (self._round @ TRACELESS.transpose(2, 1, 0).reshape(3, -1)).reshape(self.m, -1, 3, 8)
        return np.concatenate([np.broadcast_to(np.eye(3), (*slopes.shape[:3], 3)), slopes], axis=3)

    def _fit_fluxes(self, linear: Array, normals: Array, wanted: Array) -> Array:
        """The amounts of the solenoidal fields whose normal traces are nearest to `wanted` (m, T, 3, n)."""
        shapes, _, weights = simplex_rule(2, 4 if self._is_cubic else 2)
        known = shapes @ linear
        if self._is_cubic:
            points = shapes @ take_nodes(self._round, self.tetrahedra[:, :, [0, 2, 1]])
            quadratic = (normals[:, :, None, None] @ cubics.solenoidal_quadratics(points))[:, :, :, 0]
            known = np.concatenate([known, quadratic], axis=3)
        weights = (weights / np.linalg.norm(normals, axis=2, keepdims=True)).reshape(self.m, -1)
        known, wanted = (each.reshape(*weights.shape, -1) for each in (known, shapes @ wanted))
        return least_squares(known, weights, wanted, known.shape[2] - _SOLENOIDAL)

    @cached_property
    def _flux_rows(self) -> tuple[Ints, Array]:
        """The rows are the triangles' pairs, their fluxes, and three for each tetrahedron."""
        tets, (sides, signs) = 2 * self.n_edges, self._sides
        count, own = 5 * self.n_edges, np.broadcast_to(np.arange(tets)[:, None], (self.m, tets, 1))
        parts = (
            self._triangle_rows,
            2 * count + own,
            2 * count + tets + sides,
            3 * (count + own) + np.arange(3),
        )
        row_signs = np.ones((self.m, tets, 15))
        row_signs[:, :, 9:12] = signs
        return np.concatenate(parts, axis=2), row_signs

    @cached_property
    def _fluxes(self) -> _Fluxes:
        m, y, tets, links = self.m, self._round, 2 * self.n_edges, self._links[:, : 3 * self.n_edges]
        count, (sides, signs) = tets + links.shape[1], self._sides
        frames = side_vectors(y, self.tetrahedra)
        volumes = determinants(frames) / 6
        densities = (
            np.concatenate([np.ones((*y.shape[:2], 1)), y], axis=2) / volumes.sum(axis=1)[:, None, None]
        )
        fields = np.concatenate(
            [self._solenoidal(), y[..., None] * (densities / [3, 4, 4, 4])[:, :, None]], axis=3
        )
        inner = np.concatenate([np.full((*links.shape[:2], 1), self.apex), links], axis=2)
        triangles = np.concatenate([self.tetrahedra[:, :, [0, 2, 1]], inner], axis=1)
        normals = np.cross(*np.moveaxis(side_vectors(y, triangles), 2, 0))
        normal = (normals[:, :, None, None] @ take_nodes(fields, triangles))[:, :, :, 0]

        traces = self._normal_traces()
        n = traces.shape[3]
        divergence = local_derivative(np.ones((1, self.n_faces)), 3, (4, n))
        linear, radial = np.split(normal[:, :tets], [_SOLENOIDAL], axis=3)
        fit = self._fit_fluxes(linear, normals[:, :tets], traces - radial @ divergence)
        polynomials, (rows, row_signs) = np.concatenate(triangle_dofs(normal)[::-1], axis=1), self._flux_rows
        columns, rotations = [polynomials[..., _SOLENOIDAL:], polynomials[..., :_SOLENOIDAL]], None
        if self._is_cubic:
            shared, rotations = flux_coefficients(take_nodes(y, self.tetrahedra))
            columns.append(np.empty((m, 3 * count, shared.shape[3])))
            columns[2][np.arange(m)[:, None, None], rows[:, :, :12]] = shared * row_signs[:, :, :12, None]
        amounts = np.concatenate([np.broadcast_to(divergence, (m, 4, n)), fit], axis=1)
        fitted = np.concatenate(columns, axis=2) @ amounts

        # What is left has no divergence.
        rest, surface, within = (
            np.zeros((m, 3 * count + 3 * tets, n)),
            slice(2 * count, 2 * count + tets),
            slice(2 * count + tets, 3 * count),
        )
        on_surface = triangle_dofs(traces)
        rest[:, surface], rest[:, : 2 * tets] = (
            on_surface[0] - fitted[:, surface],
            on_surface[1] - fitted[:, : 2 * tets],
        )
        rest[:, within] = -balance(
            signed_incidence(sides, signs * OUTFLOWS[1:], links.shape[1]), rest[:, surface]
        )
        # The curls of the apex's spokes add up to zero, so the last is left out.
        pairs = 2 * links.shape[1]
        bubbles = np.concatenate([rows[:, :, 2:8] - 2 * tets, pairs + self.tetrahedra[:, :, :3]], axis=2)
        amounts = bubble_energy(SobolevSpace.HDIV).nearest(
            metrics(frames, covariant=False), rest, rows, row_signs, bubbles, pairs + self.apex - 1
        )
        rest[:, 2 * tets : 2 * count] -= amounts[:, :pairs]
        rest[:, within] += incidence(links, self.apex - 1) @ amounts[:, pairs:]

        rest[:, : 3 * count] += fitted
        rest[:, surface], rest[:, : 2 * tets] = on_surface
        at_corners = take_nodes(densities, self.tetrahedra)
        slopes = 0.75 * volumes[:, :, None, None] * (at_corners[:, :, :3] - at_corners[:, :, 3:])
        rest[:, 3 * count :] = slopes.reshape(m, 3 * tets, 4) @ divergence
        return _Fluxes(
            Functions(rows, row_signs, rest), fit, polynomials[:, : 2 * count, :_SOLENOIDAL], rotations
        )

    def _circulations(self, *, of_gradients: bool) -> tuple[Functions, list[Array]]:
        """The functions of H(curl), or the gradients of H1's, and any coefficients of third order.

        The rows are as for a polygon.
        """
        m, y, edges, links, (sides, signs) = self.m, self._round, self.n_edges, self._links, self._sides
        count, outer, pairs = links.shape[1], 3 * edges, 10 * edges
        traces = self._tangential_traces()
        if of_gradients:
            traces = traces @ self.gradient()[:, None]
        n = traces.shape[3]
        out = np.zeros((m, 2 * count + pairs, n))
        out[:, :outer], out[:, count : count + outer] = traces[:, 0], traces[:, 1]
        rest, drops, rotational = np.zeros(out.shape), traces[:, 0], np.zeros((m, 2, count, n))
        higher: list[Array] = []
        if not of_gradients:
            (fluxes, fit, in_triangles, rotations), curl = self._fluxes, self.curl()
            amounts, quadratics = np.split(fit @ curl, [_SOLENOIDAL], axis=1)
            higher += [] if rotations is None else [rotations @ quadratics[:, None]]
            fields = np.cross(self._solenoidal(), y[..., None], axis=2) / np.repeat([2, 3], [3, 8])
            rotational = link_dofs(y, links, fields) @ amounts[:, None]
            np.matmul(fluxes.coefficients[:, :pairs], curl, out=out[:, 2 * count :])
            np.subtract(out[:, 2 * count :], in_triangles @ amounts, out=rest[:, 2 * count :])
            drops = drops - fluxes.coefficients[:, pairs + 2 * edges : pairs + 5 * edges] @ curl
        steps = incidence(links[:, :outer], self.apex).swapaxes(1, 2)
        out[:, outer:count] = np.linalg.inv(steps @ steps.swapaxes(1, 2) + 1 / self.apex) @ (steps @ drops)

        wanted = traces[:, :2, :edges] - rotational[:, :, :edges]
        gradient, amounts = fit_gradient(y, links, wanted, self._is_cubic)
        rotational += gradient
        if self._is_cubic:
            on_links, inside = (
                each @ amounts[:, None] for each in cubic_coefficients(take_nodes(y, self.tetrahedra))
            )
            spokes = take_nodes(traces[:, 2], sides[:, :, :2])
            higher[:0] = spokes, on_links, traces[:, 3, edges:, None], inside
        np.subtract(out[:, : 2 * count], rotational.reshape(m, -1, n), out=rest[:, : 2 * count])
        own = np.concatenate([sides, outer + self.tetrahedra[:, :, :3]], axis=2)
        rows, row_signs = (
            np.concatenate([own, count + own, 2 * count + self._triangle_rows], axis=2),
            np.ones((m, 2 * edges, 20)),
        )
        row_signs[:, :, :3] = signs
        metric = metrics(side_vectors(y, self.tetrahedra), covariant=True)
        bubbles = self.tetrahedra[:, :, [3, 0, 1, 2]]
        amounts = bubble_energy(SobolevSpace.HCURL).nearest(
            metric, rest, rows, row_signs, bubbles, self.apex + 1
        )
        out[:, outer:count] += amounts[:, -1:]
        out[:, count + outer : 2 * count] -= amounts[:, :-1]
        return Functions(rows, row_signs, out), higher

    def functions(self, sobolev: SobolevSpace) -> Functions:
        """Those of H1, H(curl) or H(div)."""
        if sobolev is SobolevSpace.HDIV:
            found, fit, _, rotations = self._fluxes
            return found if rotations is None else found.extended(rotations @ fit[:, None, _SOLENOIDAL:])
        found, higher = self._circulations(of_gradients=sobolev is SobolevSpace.H1)
        if sobolev is SobolevSpace.HCURL:
            return found.extended(*higher) if higher else found
        count, edges, gradients = self._links.shape[1], self.n_edges, found.coefficients
        # A hub's value, and the apex's, is that at a vertex less the rise along the spoke to it.
        spokes = np.column_stack([edges + self._loops.offsets[:, :-1], np.full(self.m, 3 * edges)])
        vertices = np.eye(self.n_vertices, gradients.shape[2])
        inner = vertices[take_nodes(self._links[:, :, 1], spokes)] - take_nodes(gradients, spokes)
        parts = np.broadcast_to(vertices, (self.m, *vertices.shape)), inner, gradients[:, count : 2 * count]
        rows = np.concatenate([self.tetrahedra, self.apex + 1 + found.rows[:, :, :6]], axis=2)
        return Functions(rows, np.ones(rows.shape), np.concatenate(parts, axis=1)).extended(*higher)
