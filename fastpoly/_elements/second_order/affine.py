"""Simplices, parallelograms and parallelepipeds at second order: images of a reference cell."""

from typing import ClassVar

import numpy as np

from fastpoly._elements.affine import Affine, Boxes, Simplices, _incidence
from fastpoly._elements.base import CellPoints, RuleName
from fastpoly._elements.second_order.frames import determinants
from fastpoly._elements.second_order.layout import local_derivative, second_order_layout
from fastpoly._elements.second_order.reference import evaluate, reference_basis
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Floats


class SecondOrderAffine(Affine):
    """A solid's vertices must be turned so that the frames of its faces are the reference cell's."""

    order = 2
    #: Whether the vertices rise faster along the second reference axis than along the third.
    IS_MIRRORED: ClassVar[bool] = False

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return second_order_layout(sobolev, dim)

    @classmethod
    def rule_for(cls, purpose: RuleName, dim: int) -> RuleName:
        return 7 if purpose == "error" and dim == 3 else super().rule_for(purpose, dim)

    def reference_rule(self, name: RuleName) -> Rule:
        return super().reference_rule(5 if isinstance(name, str) else name)  # type: ignore[safe-super]

    def reference_functions(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        return evaluate(reference_basis(self.dim, isinstance(self, Boxes), self.IS_MIRRORED)[sobolev], points)

    def _reference_derivatives(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        following = sobolev.derivative(self.dim)
        if following is SobolevSpace.L2:
            incidence, own = np.ones((1, self.n_faces)), self.dim
            scale = 1 / self.reference_rule(1).weights.sum()
        else:
            incidence, scale = _incidence(sobolev, self.n_vertices, self.dim), 1.0
            own = self.n_edges if sobolev is SobolevSpace.H1 else 2 * self.n_faces
        matrix = local_derivative(incidence, own, (self.n_dofs(following), self.n_dofs(sobolev)))
        return scale * matrix.T @ self.reference_functions(following, points)

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        return self.functions(sobolev, where)

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        values = self.vector_derivatives(sobolev, where)
        if sobolev.derivative(self.dim) is SobolevSpace.L2:
            values /= determinants(self.corners[:, self.AXES[: self.dim]])[:, None, None, None]
        return values

    def _reference_values(self, sobolev: SobolevSpace, points: Floats) -> Floats:
        return self.reference_functions(sobolev, points)

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Floats) -> Floats:
        points = self._reference_points(where)
        values = self.reference_functions(sobolev, points.reshape(-1, self.dim))
        by_function = values.reshape(*points.shape[:2], *values.shape[1:]).swapaxes(1, 2)
        sums = (dofs @ by_function.reshape(*by_function.shape[:2], -1)).reshape(
            *dofs.shape[:2], points.shape[1], -1
        )
        return self._push(
            sums.swapaxes(1, 2).reshape(-1, *sums.shape[1::2]), (len(sums), points.shape[1]), sobolev
        )

    def field_means(self, sobolev: SobolevSpace, dofs: Floats) -> Floats:
        return dofs @ self.means(sobolev)

    def means(self, sobolev: SobolevSpace) -> Floats:
        points, weights = self.reference_sample(self.reference_rule("matrix"))
        means = np.tensordot(weights / weights.sum(), self.reference_functions(sobolev, points), 1)
        return self._push(means[None], (1, 1), sobolev)[:, 0]


class SecondOrderSimplices(SecondOrderAffine, Simplices):
    """The classical elements of the first kind."""


class SecondOrderBoxes(SecondOrderAffine, Boxes):
    """The trimmed serendipity elements."""


class MirroredSimplices(SecondOrderSimplices):
    IS_MIRRORED = True


class MirroredBoxes(SecondOrderBoxes):
    IS_MIRRORED = True
