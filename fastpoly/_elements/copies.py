"""Cells that are copies of one another, moved and scaled along the axes, as in an octree or an extrusion.

The element of an affine image is the image of the element. So one original of each shape is computed in full,
and a copy's matrix is a sum of a few of the original's, however the two are numbered.
"""

import functools
from typing import Any

import numpy as np

from fastpoly._elements.base import NO_TERM, CellPoints, RuleName
from fastpoly._elements.macro import MacroPolyhedra
from fastpoly._elements.prisms import Prisms
from fastpoly._elements.quadratic_split import QuadraticSplitPolyhedra
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.copies import (
    choose_samples,
    fill_copied_loads,
    fill_copied_matrices,
    place_copied_points,
)
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Floats, Ints

#: A quick load takes as many points as a quadratic has coefficients.
_SAMPLES = 10
_QUICK = "quick load"


def _powers(sobolev: SobolevSpace) -> Ints:
    """(c, 3) the powers of the scales along the axes by which a function's components change."""
    if sobolev.is_vector:
        return -np.eye(3, dtype=np.int64) if sobolev is SobolevSpace.HCURL else np.eye(3, dtype=np.int64) - 1
    return np.full((1, 3), 0 if sobolev is SobolevSpace.H1 else -1, np.int64)


@functools.cache
def _entries(
    sobolev: SobolevSpace, widths: tuple[int, ...], symmetric: bool, axes: tuple[int, ...]
) -> tuple[Any, Ints, Ints]:
    """What takes a table: each entry (a, b) of each coefficient, or each pair if it is symmetric.

    `axes` names, for each axis, the first that is always scaled alike. A scalar needs one table for those.

    Returns:
        The unit coefficients, the powers of their matrices, and their columns among both coefficients'.
    """
    units, powers, columns = [], [], []
    for term, held in enumerate([sobolev.derivative(3), sobolev]):
        own, given = _powers(held), widths[term]
        leaders = np.array(axes[: len(own)] if given == 1 else range(len(own)))
        for a, b in np.ndindex(len(own), len(own)) if given else ():
            if a == b == leaders[a] or (given == 9 and (a < b or not symmetric)):
                unit = (leaders == a) * 1.0
                if given == 9:
                    unit = np.outer(unit, leaders == b)
                    unit = np.maximum(unit, unit.T) if symmetric else unit
                units.append((NO_TERM, unit.reshape(1, -1)) if term else (unit.reshape(1, -1), NO_TERM))
                powers.append(own[a] + own[b] + 1)
                columns.append(term * widths[0] + (3 * a + b if given == 9 else min(a, given - 1)))
    return units, np.array(powers), np.array(columns)


def _samples(where: CellPoints) -> tuple[Ints, Floats]:
    """Choose ten of a rule's (m, q) points. Return them, and (m, 10, q) how they share the weights of all."""
    weights = where.correcting_weights
    chosen, lagrange = (
        np.empty((len(weights), _SAMPLES), int),
        np.empty((len(weights), _SAMPLES, weights.shape[1])),
    )
    # The points of slivers are poor samples of a cell.
    choose_samples(where.points, np.sqrt(np.sqrt(np.abs(weights))), chosen, lagrange)
    lagrange *= weights[:, None]
    return chosen, lagrange


class _Copies(MacroPolyhedra):
    """Takes matrices and loads from the group's `shapes`, and everything else from the family itself.

    A quick load samples the source at ten points, and equals the full one if the source is quadratic.
    """

    @classmethod
    def rule_for(cls, purpose: RuleName, dim: int) -> RuleName:
        return purpose if purpose == _QUICK else super().rule_for(purpose, dim)

    def point_count(self, name: RuleName) -> int:
        return _SAMPLES if name == _QUICK else super().point_count(name)

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        return super().matrix_footprint(sobolev) if sobolev is SobolevSpace.L2 else self.n_dofs(sobolev) ** 2

    def _table(self, key: Any, build: Any) -> Floats:
        table: Floats = self.group.shapes.table(self.cells[0], key, build)
        return table

    def _where(self, sobolev: SobolevSpace) -> tuple[Any, Any, Ints]:
        return self.group.shapes.copies, self.group.shapes.matching(sobolev), self.cells

    def matrices(self, sobolev: SobolevSpace, stiffness: Floats, mass: Floats, symmetric: bool) -> Floats:
        if sobolev is SobolevSpace.L2 or not (len(stiffness) or len(mass)):
            return super().matrices(sobolev, stiffness, mass, symmetric)
        widths, n = tuple(c.shape[1] if len(c) else 0 for c in (stiffness, mass)), self.n_dofs(sobolev)
        units, powers, columns = _entries(sobolev, widths, symmetric, self.group.shapes.axes)
        values = np.empty((len(self.cells) if max(len(stiffness), len(mass)) > 1 else 1, sum(widths)))
        for c, part in ((stiffness, values[:, : widths[0]]), (mass, values[:, widths[0] :])):
            if len(c):
                part[:] = c[self.cells] if len(c) > 1 else c

        def build(originals: MacroPolyhedra) -> Floats:
            tables = np.stack([originals.matrices(sobolev, a, b, symmetric) for a, b in units], axis=1)
            return tables.reshape(len(tables), len(units), -1)

        tables = self._table((sobolev, symmetric, widths), build)
        out, values = np.empty((len(self.cells), n, n)), values.take(columns, axis=1)
        fill_copied_matrices(tables, powers, values, *self._where(sobolev), np.empty(n * n), out)
        return out

    def quadrature(self, name: RuleName) -> CellPoints:
        """For loads, the original's points moved to the copy. Their order is not the copy's, so no `rule`."""
        if name not in ("load", _QUICK):
            return super().quadrature(name)
        copies = self.group.shapes.copies

        def build(originals: MacroPolyhedra) -> Floats:
            where = originals.quadrature("load")
            points, weights = where.points, where.correcting_weights
            if name == _QUICK:
                chosen, shares = _samples(where)
                points = np.take_along_axis(points, chosen[..., None], axis=1)
                weights = shares.sum(axis=2)
            return np.dstack([points - copies.corners[originals.cells, None], weights])

        table = self._table(name, build)
        shape = len(self.cells), table.shape[1]
        points, weights = np.empty((*shape, 3)), np.empty(shape)
        place_copied_points(table, copies, self.cells, points, weights)
        return CellPoints(points, weights, corrected=True)

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Floats) -> Floats:
        if where.rule is None and sobolev is not SobolevSpace.L2:
            return self._copied_loads(sobolev, source)
        return super().loads(sobolev, where, source)

    def _loads(self, sobolev: SobolevSpace, rule: Rule, sources: Floats) -> Floats:
        # If a source is constant in each cell, the order of its points does not matter.
        if rule is self.reference_rule("load") and np.array_equal(sources[:, :, 1:], sources[:, :, :-1]):
            shape = len(self.cells), *sources.shape[2:]
            return np.stack([self._copied_loads(sobolev, np.broadcast_to(f, shape).copy()) for f in sources])
        return super()._loads(sobolev, rule, sources)

    def _copied_loads(self, sobolev: SobolevSpace, source: Floats) -> Floats:
        is_quick = source.shape[1] == _SAMPLES  # no cell's full rule is so short

        def build(originals: MacroPolyhedra) -> Floats:
            where = originals.quadrature("load")
            values, weights = originals.values(sobolev, where), where.correcting_weights
            m, q, n, c = values.shape
            if is_quick:
                values = (_samples(where)[1] @ values.reshape(m, q, -1)).reshape(m, -1, n, c)
            else:
                values = values * weights[..., None, None]
            return values.swapaxes(1, 2).reshape(m, n, -1)

        tables, out = self._table((sobolev, is_quick), build), np.empty((len(source), self.n_dofs(sobolev)))
        pulled = np.empty(tables.shape[2])
        fill_copied_loads(tables, _powers(sobolev) + 1, source, *self._where(sobolev), pulled, out)
        return out


class CopiedSplitPolyhedra(_Copies, QuadraticSplitPolyhedra):
    pass


class CopiedPrisms(_Copies, Prisms):
    pass
