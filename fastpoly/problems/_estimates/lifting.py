"""The energy of a function that makes up what the potential misses of the Dirichlet data.

It falls linearly from the miss on a face to 0 at the cell's star point. In 3D the miss does not vanish on
edges, so it falls likewise from each such edge to the point of every other face that has it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, row_numbers
from fastpoly.problems._estimates.corrections import Correction
from fastpoly.problems._estimates.diffusion import Pair
from fastpoly.problems._estimates.fans import Fans, at_points, fans_of
from fastpoly.problems._estimates.tensors import as_tensors, means_of, rows_of
from fastpoly_kernels._elements.rules import simplex_rule

#: The miss is interpolated with this degree, and is rough if that is off by more than this share of it.
_DEGREE, _ROUGH = 4, 0.05
_NOISE = 64 * np.finfo(float).eps


class _Cone(NamedTuple):
    """For a function with n values at the nodes of a segment or triangle, the base of a cone."""

    nodes: Array  # (n, corners) barycentric
    checks: Array  # (q, corners) other points
    at_checks: Array  # (q, n) the map to its values there
    masses: Array  # (n, 1, n) the mean of its square
    slopes: Array  # (n, corners², n) those of the products of the lifting's derivatives along the spokes


@functools.cache
def _cone(corners: int) -> _Cone:
    powers = np.array([p for p in itertools.product(range(_DEGREE + 1), repeat=corners) if sum(p) == _DEGREE])

    def monomials(points: Array) -> Array:
        return (points[:, None] ** powers).prod(axis=2)

    points, _, weights = simplex_rule(corners - 1, 2 * _DEGREE)
    checks, weights = simplex_rule(corners - 1, 2 if corners == 3 else 7).shapes, weights / weights.sum()
    inverse = np.linalg.inv(monomials(powers / _DEGREE))
    # A monomial's lifting is itself over the sum of its variables to the power `_DEGREE` - 1.
    slopes = (monomials(points)[:, None] * (powers.T / points[:, :, None] - (_DEGREE - 1))) @ inverse
    values = (monomials(points) @ inverse)[:, None]
    means = (
        np.einsum("q,qai,qbj->iabj", weights, f, f).reshape(len(powers), -1, len(powers))
        for f in (values, slopes)
    )
    return _Cone(powers / _DEGREE, checks, monomials(checks) @ inverse, *means)


class Lifting:
    """The liftings of the potential's miss, and of the change that a correction makes to that miss.

    Attributes:
        energies, squares: By cell, the (2, 2) products of their gradients, weighted by K, and of values.
        traces: By face, those of their values on it.
        rough: The first one's energy where the data are too rough for that figure to be trusted.
    """

    def __init__(self, pair: Pair, correction: Correction) -> None:
        mesh, faces = pair.space.mesh, pair.problem.dirichlet.faces
        self._pair, self._correction = pair, correction
        self._conductivity = means_of(pair.problem.conductivity)
        self.energies, self.squares = np.zeros((2, mesh.n_cells, 2, 2))
        self.traces: list[tuple[Array, Array]] = []
        self.rough = 0.0
        sides = [self._from_faces(fans) for fans in fans_of(mesh, faces)]
        if mesh.dim == 3 and sides:
            self._from_edges(faces, *(np.concatenate(each) for each in zip(*sides, strict=True)))

    def _from_faces(self, fans: Fans) -> tuple[Array, Array, Array]:
        """Add the cones over Dirichlet faces. Return their edges, the misses on those, and their prices."""
        pair, cone, (m, t) = self._pair, _cone(fans.mesh.dim), fans.edges.shape
        # A few points between the nodes show whether the data are smooth.
        points = fans.points(np.concatenate([cone.nodes, cone.checks]))
        given, both = pair.problem.dirichlet.at(fans, points), self._correction.potential_and_change
        misses = np.dstack([given, 0 * given]) - at_points(pair.space.space, fans.cells(), points, both)
        misses[abs(misses[..., 0]) <= _NOISE * abs(given).max(axis=1, keepdims=True), 0] = 0
        misses, checks = np.split(misses.reshape(m, t, -1, 2), [len(cone.nodes)], axis=2)
        largest = abs(misses[..., 0]).max(axis=2)
        errors = abs(misses[..., 0] @ cone.at_checks.T - checks[..., 0]).max(axis=2)
        # A miss at a vertex means that the data jump there.
        at_vertices = abs(misses[:, :, (cone.nodes[:, -2:] == 1).any(axis=1), 0]).max(axis=2)
        is_rough = np.maximum(errors, at_vertices) > _ROUGH * largest
        energies = self._add(fans, cone, misses)
        # Rough data may also lie between the nodes, where the interpolant has no energy to show for them.
        across = (
            abs(rows_of(self._conductivity, fans.cells())).max(axis=1) / fans.mesh.cell_volumes[fans.cells()]
        )
        prices = across[:, None] * (fans.areas**2).sum(axis=2)
        self.rough += float((energies + prices * errors**2)[is_rough].sum())
        along = misses[:, :, cone.nodes[:, 0] == 0] if fans.mesh.dim == 3 else misses
        return fans.edges.ravel(), _turned(fans, along).reshape(m * t, -1, 2), prices.ravel()

    def _from_edges(self, given: Array, edges: Array, misses: Array, prices: Array) -> None:
        mesh = self._pair.space.mesh
        rows = np.full(mesh.n_edges, -1)
        rows[edges] = np.arange(len(edges))
        # The two faces at an edge must agree on it.
        self.rough += float(prices @ abs(misses - misses[rows[edges]])[..., 0].max(axis=1) ** 2)
        faces = np.setdiff1d(row_numbers(mesh.face_edges)[rows[mesh.face_edges.values] >= 0], given)
        misses = np.concatenate([misses, 0 * misses[:1]])
        for fans in fans_of(mesh, faces):
            own, cone = _turned(fans, misses[rows[fans.edges]]), _cone(2)
            self._add(fans, cone, own)
            areas = np.linalg.norm(fans.areas, axis=2, keepdims=True)
            self.traces.append((fans.faces, _grams(cone.masses, areas / 2, own).sum(axis=1)))

    def _add(self, fans: Fans, cone: _Cone, misses: Array) -> Array:
        """Add the cones on both sides, for (m, t, nodes, 2) misses. Return the first's (m, t) energies."""
        mesh, k, total = fans.mesh, cone.nodes.shape[1], np.zeros(misses.shape[:2])
        has_kernel = mesh._stars.cell_has_kernel
        for side in (0, 1):
            rows = np.flatnonzero(fans.cells(side) >= 0)
            if not len(rows):
                continue
            cells, spokes = fans.cells(side)[rows], fans.spokes(rows, side)
            duals = _cofactors(spokes)
            sizes = abs((duals[:, :, 0] * spokes[:, :, 0]).sum(axis=2, keepdims=True))
            # Only in a cell with an empty kernel, where there is no bound, can a cone be flat.
            sizes = np.maximum(
                sizes, 1e-3 * mesh.cell_volumes[cells, None, None] * ~has_kernel[cells, None, None]
            )
            tensors = as_tensors(rows_of(self._conductivity, cells), mesh.dim)[:, None]
            metrics = (duals[:, :, -k:] @ tensors @ duals[:, :, -k:].swapaxes(2, 3)).reshape(
                *sizes.shape[:2], -1
            )
            share = 1 / math.factorial(mesh.dim)
            energies = _grams(cone.slopes, share * metrics / sizes, misses[rows])
            total[rows] += energies[..., 0, 0]
            np.add.at(self.energies, cells, energies.sum(axis=1))
            np.add.at(self.squares, cells, _grams(cone.masses, share * sizes, misses[rows]).sum(axis=1))
        return total


def _grams(table: Array, factors: Array, misses: Array) -> Array:
    """Return the real (m, t, 2, 2) products of (m, t, n, 2) misses, by a `_Cone`'s table and its factors."""
    (m, t, n, _), k = misses.shape, table.shape[1]
    out, is_used = np.zeros((m, t, 2, 2)), misses.any(axis=(2, 3))  # most sides of an inner face have none
    used = misses[is_used]
    rows = used.swapaxes(1, 2).reshape(-1, n).conj() @ table.reshape(n, -1)
    out[is_used] = (np.einsum("mk,mrkn->mrn", factors[is_used], rows.reshape(-1, 2, k, n)) @ used).real
    return out


def _cofactors(spokes: Array) -> Array:
    """Return the rows that are dual to those of (m, t, dim, dim) spokes, times their determinant."""
    if spokes.shape[3] == 2:
        return spokes[:, :, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(spokes, -1, axis=2), np.roll(spokes, -2, axis=2))


def _turned(fans: Fans, along: Array) -> Array:
    """Reverse the values along those sides that run against their edges."""
    return np.where((fans.ends[..., 0] > fans.ends[..., 1])[..., None, None], along[:, :, ::-1], along)
