"""Star-shaped polyhedra at second order."""

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.base import CellPoints, ElementBatch, RuleName
from fastpoly._elements.macro import MacroPolyhedra
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.second_order import cone, tetrahedra
from fastpoly._elements.second_order.frames import places_in_order
from fastpoly._elements.second_order.layout import second_order_layout
from fastpoly._elements.second_order.polygons import densities, linear_functions
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.macro import Macro
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._numba.jit import Floats, Ints


class SecondOrderPolyhedra(MacroPolyhedra):
    """Every face is a fan, and the cell is the cone over those."""

    order = 2
    REFERENCE = np.eye(4)[:, 1:]
    IS_CUBIC = False

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return second_order_layout(sobolev, dim)

    @classmethod
    def shape_functions(cls, sobolev: SobolevSpace, points: Floats) -> Floats:
        return tetrahedra.shape_functions(sobolev, points, cls.IS_CUBIC)

    @classmethod
    def shape_gradients(cls, points: Floats) -> Floats:
        return tetrahedra.shape_gradients(points, cls.IS_CUBIC)

    def reference_rule(self, name: RuleName) -> Rule:
        return simplex_rule(3, 5 if isinstance(name, str) else name)

    def subcell_count(self) -> int:
        return 2 * self.n_edges

    def originals(self) -> Ints:
        return np.tile(np.arange(self.subcell_count()), (len(self.cells), 1))

    def apexes(self) -> Floats:
        return self.group.stars.cell_points[self.cells]

    @cached_property
    def cones(self) -> cone.Cones:
        return self.cones_about(self.apexes())

    def cones_about(self, apexes: Floats) -> cone.Cones:
        arrays, (loops, slots) = self.arrays, self._loops_and_slots
        places = arrays.cell_face_offsets[self.cells, None] + np.arange(self.n_faces)
        numbers, signs = arrays.cell_faces[places], arrays.cell_face_signs[places].astype(float)
        vertices = arrays.cell_vertices[
            arrays.cell_vertex_offsets[self.cells, None] + np.arange(self.n_vertices)
        ]
        order = places_in_order(self.group.shared.rules.ranks[vertices])
        faces = cone.CellFaces(numbers, signs, arrays.face_offsets[numbers], slots, self.face_weights, order)
        return cone.Cones(self.corners, apexes, loops, faces, self.group.shared.table, self.IS_CUBIC)

    def subcells(self) -> tuple[Floats, Ints]:
        return self.cones.nodes, self.cones.tetrahedra

    def new_macro(self, sobolev: SobolevSpace) -> Macro:
        rows, signs, coefficients = self.cones.functions(sobolev)
        m, n_rows, n = coefficients.shape
        packed = lanes(m, n_rows, packs(n))
        flat = packed.reshape(m, n_rows, -1)
        flat[:, :, :n], flat[:, :, n:] = coefficients, 0.0
        return Macro(*self.subcells(), np.full(m, self.subcell_count()), rows, signs, packed)

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        if sobolev is SobolevSpace.L2:
            return linear_functions(where.points, *self.cones.frame)
        return self.functions(sobolev, where)

    def derivative_matrices(self, sobolev: SobolevSpace) -> Floats:
        """(m, DOFs of the next space, n) for H1 and H(curl)."""
        return self.cones.gradient() if sobolev is SobolevSpace.H1 else self.cones.curl()

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        values = self.values(sobolev.derivative(3), where)
        if sobolev is SobolevSpace.HDIV:
            return densities(values, self.volumes, self.n_faces, self.n_dofs(sobolev))
        return self.derivative_matrices(sobolev).swapaxes(1, 2)[:, None] @ values

    def means(self, sobolev: SobolevSpace) -> Floats:
        return self.means_by_rule(sobolev, 1) if sobolev is SobolevSpace.L2 else super().means(sobolev)

    def _matrices(self, sobolev: SobolevSpace, rule: Rule, stiffness: Floats, mass: Floats) -> Floats:
        m, n = len(self.cells), self.n_dofs(sobolev)
        out = np.zeros((m, n, n))
        if len(mass):
            self._add_products(sobolev, self._shapes(sobolev, rule), rule, mass, out)
        if not len(stiffness):
            return out
        if stiffness.shape[1] == 1 and not self.IS_CUBIC:
            rule = self.reference_rule(2)  # derivatives are linear on each subcell
        if sobolev is SobolevSpace.H1:
            return self._add_products(sobolev, self._shapes(None, rule), rule, stiffness, out)
        if sobolev is SobolevSpace.HDIV:
            where = CellPoints(*self.place(rule), rule)
            return out + ElementBatch.integrate(self, sobolev, where, stiffness, mass[:0])
        # Curls go by way of the faces, which keeps gradients in the null space to round-off.
        by_face, curl = self._matrices(SobolevSpace.HDIV, rule, stiffness[:0], stiffness), self.cones.curl()
        return out + curl.swapaxes(1, 2) @ by_face @ curl

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Floats, mass: Floats) -> Floats:
        if sobolev is SobolevSpace.L2 or where.rule is None:
            return ElementBatch.integrate(self, sobolev, where, stiffness, mass)
        return self._matrices(sobolev, where.rule, stiffness, mass)


class CubicPolyhedra(SecondOrderPolyhedra):
    """Thin cells, and those with a face whose trace is cubic, as a box's is."""

    IS_CUBIC = True
