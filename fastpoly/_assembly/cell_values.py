"""The basis at some points of some cells, in the mesh's numbering and orientation."""

from collections.abc import Callable, Iterator

import numpy as np

from fastpoly._core import cached_property
from fastpoly._dofs import DofMap
from fastpoly._elements import NO_TERM, CellGroup, CellPoints, RuleName, SobolevSpace
from fastpoly_kernels._assembly.fields import gather_dofs
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: Doubles in a batch's tabulated functions.
TABLE_BUDGET = 2**21
_POINTS_IN_A_BATCH = 2**16

DofMaps = Callable[[SobolevSpace], DofMap]


def slices(cells: Ints, size: int) -> list[Ints]:
    """Nearly equal runs of at most `size`."""
    size = -(-len(cells) // -(-len(cells) // max(size, 1)))
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def batch_size(group: CellGroup, points: int, tabulated: int) -> int:
    """How many cells fit in a batch, if each has `points` and needs its functions in `tabulated` places."""
    widest = max(map(group.n_dofs, SobolevSpace))
    return min(_POINTS_IN_A_BATCH // points, 2 * TABLE_BUDGET // (tabulated * widest * group.dim))


def batches_of(dofmap: DofMaps, group: CellGroup, cells: Ints, rule: RuleName) -> Iterator["CellValues"]:
    """Yield some cells of one group in batches, in their order."""
    rule = group.family.rule_for(rule, group.dim)
    points = group.take(cells).point_count(rule)
    return (CellValues(dofmap, group, run, rule) for run in slices(cells, batch_size(group, points, points)))


class CellValues:
    """m cells with n DOFs each, at q points each: a rule's, or given ones, (m, q, dim).

    Everything is computed on demand, and values carry the mesh's signs.
    """

    def __init__(self, dofmap: DofMaps, group: CellGroup, cells: Ints, points: RuleName | Floats) -> None:
        self.dofmap, self.cells, self.element, self._points = dofmap, cells, group.take(cells), points

    def fresh(self) -> "CellValues":
        """The same batch with nothing computed, whose results go when it does."""
        return CellValues(self.dofmap, self.element.group, self.cells, self._points)

    def at_combinations(self, shapes: Floats) -> "CellValues":
        """The same cells at these (q, k) combinations of each subcell's nodes. The weights mean nothing."""
        batch, rule = self.fresh(), self.element.reference_rule(1)
        rule = rule._replace(shapes=shapes, slopes=rule.slopes[:1], weights=np.ones(len(shapes)))
        vars(batch)["where"] = CellPoints(*batch.element.place(rule), rule)
        return batch

    @cached_property
    def where(self) -> CellPoints:
        """The points as the element takes them."""
        if isinstance(self._points, np.ndarray):
            return CellPoints(self._points - self.element.origins)
        return self.element.quadrature(self._points)

    @cached_property
    def points(self) -> Floats:
        """(m, q, dim)."""
        if isinstance(self._points, np.ndarray):
            return self._points
        return self.element.absolute(self.where.points)

    @property
    def weights(self) -> Floats:
        """(m, q)."""
        assert self.where.weights is not None, "given points have no weights"
        return self.where.weights

    def places(self, sobolev: SobolevSpace) -> Ints:
        """(m, n) positions in the DOF map's rows."""
        return self.dofmap(sobolev).places(self.cells, self.element.n_dofs(sobolev))

    def dofs(self, sobolev: SobolevSpace) -> Ints:
        """(m, n)."""
        return self.dofmap(sobolev).dofs[self.places(sobolev)]

    def _signed(self, sobolev: SobolevSpace, functions: Floats) -> Floats:
        if len(signs := self.dofmap(sobolev).signs):
            # Over whole rows, since NumPy is slow along a last axis of two or three.
            m, q, _, c = functions.shape
            functions = np.ascontiguousarray(functions)
            rows = functions.reshape(m, q, -1)
            rows *= np.repeat(signs[self.places(sobolev)], c, axis=1).astype(float)[:, None]
        return functions

    def values(self, sobolev: SobolevSpace) -> Floats:
        """(m, q, n, c), with c = 1 for a scalar."""
        return self._signed(sobolev, self.element.values(sobolev, self.where))

    def derivatives(self, sobolev: SobolevSpace) -> Floats:
        """(m, q, n, c) gradients, curls or divergences."""
        return self._signed(sobolev, self.element.derivatives(sobolev, self.where))

    def means(self, sobolev: SobolevSpace) -> Floats:
        """(m, n, c) exact means over the cells."""
        return self._signed(sobolev, self.element.means(sobolev)[:, None])[:, 0]

    def masses(self, sobolev: SobolevSpace, tensors: Floats) -> Floats:
        """(m, n, n) mass matrices, for (m, dim, dim) coefficients."""
        by_cell = np.zeros((len(self.dofmap(sobolev).offsets) - 1, tensors[0].size))
        by_cell[self.cells] = (tensors + tensors.swapaxes(1, 2)).reshape(len(tensors), -1) / 2
        local = self.element.matrices(sobolev, NO_TERM, by_cell, True)
        if local.ndim == 4:
            local = np.moveaxis(local, 3, 1).reshape(-1, *local.shape[1:3])[: len(tensors)]
        if len(signs := self.dofmap(sobolev).signs):
            own = signs[self.places(sobolev)]
            local *= own[:, :, None] * own[:, None]
        return local

    def _own(self, sobolev: SobolevSpace, dofs: Scalars) -> Floats:
        return own_dofs(self.dofmap(sobolev), self.cells, dofs)

    def field(self, sobolev: SobolevSpace, dofs: Scalars) -> Scalars:
        """(m, q, c) values of the function with these global DOFs, or of its copies side by side."""
        return joined(self.element.field(sobolev, self.where, self._own(sobolev, dofs)), dofs)

    def field_means(self, sobolev: SobolevSpace, dofs: Scalars) -> Scalars:
        """(m, c) its means."""
        return joined(self.element.field_means(sobolev, self._own(sobolev, dofs)), dofs)


def own_dofs(dofmap: DofMap, cells: Ints, dofs: Scalars) -> Floats:
    """(m, r, n) like cells' parts of global DOFs. r runs over copies, and then over real and imaginary."""
    parts = np.require(dofs, requirements=["C", "W"]).reshape(dofmap.size, -1).view(float)
    out = np.empty((len(cells), parts.shape[1], dofmap.offsets[cells[0] + 1] - dofmap.offsets[cells[0]]))
    gather_dofs(cells, dofmap.offsets, dofmap.dofs, dofmap.signs, parts, out)
    return out


def joined(parts: Floats, dofs: Scalars) -> Scalars:
    """Merge the last axes, (r, c), of what was computed from `own_dofs`, into numbers of the DOFs' type."""
    values = parts[..., ::2, :] + 1j * parts[..., 1::2, :] if np.iscomplexobj(dofs) else parts
    return values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1])
