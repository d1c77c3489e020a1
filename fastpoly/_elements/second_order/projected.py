"""Polyhedra with an empty kernel at second order, which have unknowns and matrices but no functions.

The cone about any point covers the cell if inverted tetrahedra count negatively, and integration by parts
holds on it. So its functions have the right moments, and these fix a projection onto the polynomials of a
tetrahedron. A matrix integrates the projection, and adds a positive term for what it leaves.
"""

import numpy as np

from fastpoly._arrays import Array
from fastpoly._elements.base import CellPoints, ElementBatch
from fastpoly._elements.second_order.frames import determinants, side_vectors
from fastpoly._elements.second_order.polyhedra import CubicPolyhedra
from fastpoly._elements.second_order.reference import evaluate, reference_basis
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.rules import simplex_rule


def _products(weights: Array, tests: Array, trials: Array) -> Array:
    left, right = (f.swapaxes(1, 2).reshape(len(f), f.shape[2], -1) for f in (tests, trials))
    return (left * np.repeat(weights, tests.shape[3], axis=1)[:, None]) @ right.swapaxes(1, 2)


class SecondOrderProjected(CubicPolyhedra):
    """Rules are exact, but some weights are negative."""

    is_stabilised = True

    def apexes(self) -> Array:
        """Of a few points near the centroid, the farthest from the planes of the faces."""
        centroids = super().apexes()
        cones = self.cones_about(centroids)
        steps = (simplex_rule(3, 5).shapes[:, 1:] - 0.25) @ np.linalg.inv(cones.frame[1])
        sides = side_vectors(cones.nodes, cones.tetrahedra)
        normals = np.cross(sides[:, :, 0], sides[:, :, 1])
        heights = determinants(sides)[:, :, None] + normals @ steps.swapaxes(1, 2)
        clearance = (np.abs(heights) / np.linalg.norm(normals, axis=2, keepdims=True)).min(axis=1)
        return centroids + steps[np.arange(len(steps)), clearance.argmax(axis=1)]

    def _polynomials(self, sobolev: SobolevSpace, points: Array) -> Array:
        centroids, to_unit = self.cones.frame
        values = evaluate(
            reference_basis(3, False, False)[sobolev], ((points - centroids) @ to_unit).reshape(-1, 3)
        )
        values = values.reshape(*points.shape[:2], *values.shape[1:])
        if not sobolev.is_vector:
            return values
        return (
            values
            @ (to_unit.swapaxes(1, 2) if sobolev is SobolevSpace.HCURL else np.linalg.inv(to_unit))[:, None]
        )

    def _projection(self, sobolev: SobolevSpace) -> tuple[Array, Array]:
        """The polynomials' amounts (m, n, p), and the (m, n, n) products of what they leave."""
        where = self.quadrature("matrix")
        weights, polynomials = where.correcting_weights, self._polynomials(sobolev, where.points)
        functions = CubicPolyhedra.functions(self, sobolev, where)
        amounts = np.linalg.solve(*(_products(weights, polynomials, f) for f in (polynomials, functions)))
        rest = functions - amounts.swapaxes(1, 2)[:, None] @ polynomials
        return amounts.swapaxes(1, 2), _products(np.abs(weights), rest, rest)

    def functions(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        cells, owners = np.unique(self.cells, return_inverse=True)
        amounts, _ = type(self)(self.group, cells)._projection(sobolev)
        return amounts[owners, None] @ self._polynomials(sobolev, where.points)

    field, loads = ElementBatch.field, ElementBatch.loads

    def _mass(self, sobolev: SobolevSpace, where: CellPoints, coefficient: Array) -> Array:
        out = ElementBatch.integrate(self, sobolev, where, coefficient[:0], coefficient)
        if sobolev is SobolevSpace.L2:
            return out
        sizes = coefficient[..., :: 4 if coefficient.shape[2] == 9 else 1].mean(axis=2, keepdims=True)
        return out + sizes * self._projection(sobolev)[1]

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Array, mass: Array) -> Array:
        # A varying coefficient is averaged, since negative weights could make its matrix indefinite.
        shares = np.maximum(where.correcting_weights, 0)[:, None]
        shares /= shares.sum(axis=2, keepdims=True)
        stiffness, mass = (shares @ c if c.ndim == 3 and c.shape[1] > 1 else c for c in (stiffness, mass))
        n = self.n_dofs(sobolev)
        out = self._mass(sobolev, where, mass) if len(mass) else np.zeros((len(self.cells), n, n))
        if len(stiffness) and sobolev is SobolevSpace.HDIV:
            out += ElementBatch.integrate(self, sobolev, where, stiffness, mass[:0])
        elif len(stiffness):
            matrix = self.derivative_matrices(sobolev)
            out += matrix.swapaxes(1, 2) @ self._mass(sobolev.derivative(3), where, stiffness) @ matrix
        return out

    matrices, matrix_footprint = ElementBatch.matrices, ElementBatch.matrix_footprint
