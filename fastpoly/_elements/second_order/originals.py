"""Polyhedra that are copies of a few originals, moved and scaled along the axes, as in an octree.

The element of an affine image is the image of the element, provided that the faces keep their frames. They do
if the vertices keep their order along the frames' direction, so that order also pairs a copy's DOFs with its
original's.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, scramble
from fastpoly._core import cached_property, parallel_map
from fastpoly._elements.base import CellGroup, CellPoints, ElementBatch, RuleName
from fastpoly._elements.polyhedra import Polyhedra
from fastpoly._elements.second_order.faces import FAN
from fastpoly._elements.second_order.frames import take_nodes
from fastpoly._elements.second_order.layout import second_order_layout
from fastpoly._elements.second_order.polyhedra import CubicPolyhedra, SecondOrderPolyhedra
from fastpoly._elements.second_order.prisms import CubicPrisms, SecondOrderPrisms
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.loops import VERTEX
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Ints

_FEWEST_COPIES, _CELLS_AT_ONCE = 4, 2048
#: Copies agree to this share of their bounding boxes, and in the weights of their faces' hubs.
_VERTEX_GRID, _HUB_GRID = 2.0**-38, 2.0**-30
#: Doubles in one table of functions for each original. Beyond that, rarer shapes are computed cell by cell.
_BUDGET = 2**25


class _Marks(NamedTuple):
    """What m cells have in common with their copies, whatever their numbering."""

    keys: Ints  # (m,)
    corners: Array  # (m, 3) of the bounding box, less the first vertex
    sizes: Array  # (m, 3)
    vertices: Ints  # (m, vertices) places in an order that copies share
    edges: Ints
    faces: Ints
    directions: Ints  # (m, edges) -1 where an edge runs downward in that order

    def take(self, rows: Ints | slice) -> "_Marks":
        return _Marks(*(each[rows] for each in self))


def _places(values: Array) -> Ints:
    return np.argsort(np.argsort(values, axis=1), axis=1).astype(np.int16)


def _mark(cells: Polyhedra) -> _Marks:
    arrays, loops, (rules, _, bases), m = cells.arrays, cells.loops, cells.group.shared, len(cells.cells)
    numbers = arrays.cell_vertices[
        arrays.cell_vertex_offsets[cells.cells, None] + np.arange(cells.n_vertices)
    ]
    faces = arrays.cell_faces[arrays.cell_face_offsets[cells.cells, None] + np.arange(cells.n_faces)]
    low, sizes, vertices = (
        cells.corners.min(axis=1),
        np.ptp(cells.corners, axis=1),
        _places(rules.ranks[numbers]),
    )
    hashes = vertices.astype(np.uint64)
    for axis in np.moveaxis((cells.corners - low[:, None]) / sizes[:, None], 2, 0):
        hashes = scramble(hashes) + np.rint(axis / _VERTEX_GRID).astype(np.uint64)
    tails, heads = np.moveaxis(take_nodes(vertices, loops.edge_ends), 2, 0)
    edges = np.minimum(tails, heads).astype(np.int64) * cells.n_vertices + np.maximum(tails, heads)
    members = scramble(take_nodes(hashes, loops.entries[..., VERTEX]))
    members = scramble(members + np.rint(cells.face_weights / _HUB_GRID).astype(np.uint64))
    starts = loops.offsets[:, :-1] + members.shape[1] * np.arange(m)[:, None]
    by_face = np.add.reduceat(members.ravel(), starts.ravel()).reshape(m, -1)
    roles = (rules.kinds[faces] == FAN) + 2 * (faces == bases[cells.cells, None])
    keys = scramble(by_face + roles.astype(np.uint64)).sum(axis=1) + scramble(edges).sum(axis=1)
    directions = np.sign(heads - tails).astype(np.int8)
    return _Marks(keys, low, sizes, vertices, _places(edges), _places(by_face), directions)


class Original:
    """The first of some cells that are copies of each other, with its tables, each made on first use."""

    def __init__(self, group: CellGroup, cells: Ints, marks: _Marks) -> None:
        self._group, self.cells, self.marks = group, cells, marks
        self._tables: dict[Hashable, Array] = {}

    def element(self) -> ElementBatch:
        return self._group.take(self.cells[:1])

    def _remember(self, key: Hashable, build: Callable[[], Array]) -> Array:
        return self._tables[key] if key in self._tables else self._tables.setdefault(key, build())

    @cached_property
    def subcells(self) -> tuple[Array, Ints]:
        return self.element().subcells()

    def functions(self, sobolev: SobolevSpace, method: str, where: CellPoints) -> Array:
        """(n, q, c) what "values" or "derivatives" gives at a rule's points, or at the given (1, q, 3)."""
        element = self.element()

        def build() -> Array:
            at = where if where.rule is None else CellPoints(*element.place(where.rule), where.rule)
            return np.ascontiguousarray(getattr(element, method)(sobolev, at)[0].swapaxes(0, 1))

        is_usual = where.rule is element.reference_rule("matrix")
        return self._remember((sobolev, method), build) if is_usual else build()

    def products(self, sobolev: SobolevSpace, method: str) -> Array:
        """(c c, n n) the integrals of the products of those, by pairs of components."""

        def build() -> Array:
            element = self.element()
            where = element.quadrature("matrix")
            is_kept = method == "values"  # loads and fields want those again
            values = (
                self.functions(sobolev, method, where)
                if is_kept
                else element.derivatives(sobolev, where)[0].swapaxes(0, 1)
            )
            n, _, c = values.shape
            rows = values.transpose(2, 0, 1).reshape(c * n, -1) * np.sqrt(where.correcting_weights)
            return (rows @ rows.T).reshape(c, n, c, n).swapaxes(1, 2).reshape(c * c, n * n)

        return self._remember((sobolev, method, "products"), build)


class Copies(ElementBatch):
    """The copies of the `Original` in the group's `shapes`. Their subcells and points are in its order."""

    order = 2

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return second_order_layout(sobolev, dim)

    @property
    def _original(self) -> Original:
        original: Original = self.group.shapes
        return original

    @cached_property
    def _marks(self) -> _Marks:
        return self._original.marks.take(np.searchsorted(self._original.cells, self.cells))

    @cached_property
    def _scales(self) -> Array:
        return self._marks.sizes / self._original.marks.sizes[0]

    def reference_rule(self, name: RuleName) -> Rule:
        return self._original.element().reference_rule(name)

    def subcell_count(self) -> int:
        return self._original.element().subcell_count()

    def subcells(self) -> tuple[Array, Ints]:
        nodes, subcells = self._original.subcells
        return (nodes - self._original.marks.corners[0]) * self._scales[:, None] + self._marks.corners[
            :, None
        ], subcells

    def _dofs(self, sobolev: SobolevSpace) -> tuple[Ints, Array]:
        """(m, n) which of the original's functions each of ours is, and its sign."""
        own, first, m = self._marks, self._original.marks, len(self.cells)
        entities = {
            entity: np.argsort(theirs[0])[ours]
            for entity, ours, theirs in zip(("vertex", "edge", "face"), own[3:6], first[3:6], strict=True)
        }
        blocks: list[Ints] = []
        for entity, count, _ in self.dof_layout(sobolev, 3):
            numbers = entities.get(entity, np.zeros((m, 1), int))[..., None] * count + np.arange(count)
            blocks.append(numbers.reshape(m, -1) + sum(block.shape[1] for block in blocks))
        signs = np.ones((m, self.n_dofs(sobolev)))
        if sobolev is SobolevSpace.HCURL:
            signs[:, : self.n_edges] = own.directions * first.directions[0, entities["edge"]]
        return np.hstack(blocks), signs

    def _stretch(self, sobolev: SobolevSpace, method: str = "values") -> Array:
        """(m, c) the factors on the original's components."""
        mapped, volumes = (
            sobolev if method == "values" else sobolev.derivative(3),
            self._scales.prod(axis=1)[:, None],
        )
        if mapped.is_vector:
            return 1 / self._scales if mapped is SobolevSpace.HCURL else self._scales / volumes
        return np.ones_like(volumes) if method == "values" else 1 / volumes

    def _tabulate(self, sobolev: SobolevSpace, method: str, where: CellPoints) -> Array:
        (numbers, signs), q = self._dofs(sobolev), where.points.shape[1]
        if where.rule is None:
            points = (where.points - self._marks.corners[:, None]) / self._scales[:, None]
            where = CellPoints(points.reshape(1, -1, 3) + self._original.marks.corners[0])
        table = self._original.functions(sobolev, method, where)
        table = table.reshape(len(table), -1, q, table.shape[2])
        values = table[numbers, np.arange(table.shape[1])[:, None]].swapaxes(1, 2)
        out = np.empty(values.shape)
        return np.multiply(
            values, (signs[..., None] * self._stretch(sobolev, method)[:, None])[:, None], out=out
        )

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        return self._tabulate(sobolev, "values", where)

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        return self._tabulate(sobolev, "derivatives", where)

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Array) -> Array:
        if where.rule is None or where.weights is None:
            return super().loads(sobolev, where, source)
        table, (numbers, signs) = self._original.functions(sobolev, "values", where), self._dofs(sobolev)
        pulled = source * where.weights[..., None] * self._stretch(sobolev)[:, None]
        return take_nodes(pulled.reshape(len(pulled), -1) @ table.reshape(len(table), -1).T, numbers) * signs

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Array) -> Array:
        if where.rule is None:
            return super().field(sobolev, where, dofs)
        table, (numbers, signs) = self._original.functions(sobolev, "values", where), self._dofs(sobolev)
        amounts = np.take_along_axis(dofs * signs[:, None], np.argsort(numbers, axis=1)[:, None], axis=2)
        sums = amounts.reshape(-1, len(table)) @ table.reshape(len(table), -1)
        sums = np.ascontiguousarray(sums.reshape(*dofs.shape[:2], *table.shape[1:]).swapaxes(1, 2))
        return sums * self._stretch(sobolev)[:, None, None]

    def means(self, sobolev: SobolevSpace) -> Array:
        where, (numbers, signs) = self._original.element().quadrature("matrix"), self._dofs(sobolev)
        shares = where.correcting_weights[0] / where.correcting_weights.sum()
        means = shares @ self._original.functions(sobolev, "values", where)
        return means[numbers] * signs[..., None] * self._stretch(sobolev)[:, None]

    def matrices(self, sobolev: SobolevSpace, stiffness: Array, mass: Array, symmetric: bool) -> Array:
        m, n = len(self.cells), self.n_dofs(sobolev)
        out = np.zeros((m, n * n))
        for coefficient, method in ((stiffness, "derivatives"), (mass, "values")):
            if len(coefficient):
                own, stretch = (
                    coefficient[self.cells if len(coefficient) > 1 else slice(None)],
                    self._stretch(sobolev, method),
                )
                tensors = (
                    own.reshape(-1, 3, 3) if own.shape[1] == 9 else own[..., None] * np.eye(stretch.shape[1])
                )
                factors = (
                    tensors
                    * stretch[:, :, None]
                    * stretch[:, None]
                    * self._scales.prod(axis=1)[:, None, None]
                )
                out += factors.reshape(m, -1) @ self._original.products(sobolev, method)
        numbers, signs = self._dofs(sobolev)
        out = out.take(((numbers + n * np.arange(m)[:, None]) * n)[:, :, None] + numbers[:, None])
        out *= signs[:, :, None] * signs[:, None]
        return (out + out.swapaxes(1, 2)) / 2 if symmetric else out

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        return 2 * self.n_dofs(sobolev) ** 2


class CopiedPrisms(Copies):
    mixes_components = False


_COPIES: dict[type[ElementBatch], type[Copies]] = {
    SecondOrderPolyhedra: Copies,
    CubicPolyhedra: Copies,
    SecondOrderPrisms: CopiedPrisms,
    CubicPrisms: CopiedPrisms,
}


def _originals(group: CellGroup, cells: Ints) -> list[Original]:
    runs = np.array_split(cells, -(-len(cells) // _CELLS_AT_ONCE))
    parts = parallel_map(lambda run: _mark(group.take(run)), runs)  # type: ignore[arg-type]
    marks = _Marks(*map(np.concatenate, zip(*parts, strict=True)))
    order, counts = np.argsort(marks.keys, kind="stable"), np.unique(marks.keys, return_counts=True)[1]
    ends, is_common = counts.cumsum(), counts >= _FEWEST_COPIES
    rows = (order[end - count : end] for end, count in zip(ends[is_common], counts[is_common], strict=True))
    return [Original(group, cells[each], marks.take(each)) for each in rows]


def share_originals(groups: list[CellGroup], labels: Ints | None) -> tuple[list[CellGroup], Ints | None]:
    """Move the copies of each common shape to a group of their own."""
    if not any(group.family in _COPIES for group in groups):
        return groups, labels
    arrays, groups = groups[0].arrays, list(groups)
    labels = np.zeros(len(arrays.cell_shapes), np.intp) if labels is None else labels.astype(np.intp)
    found = [
        original
        for label, group in enumerate(groups)
        if group.family in _COPIES
        for original in _originals(group, np.flatnonzero(labels == label).astype(arrays.cell_vertices.dtype))
    ]
    room = _BUDGET
    for original in sorted(found, key=lambda each: -len(each.cells)):
        element = original.element()
        room -= ElementBatch.matrix_footprint(element, SobolevSpace.HCURL)
        if room >= 0:
            labels[original.cells] = len(groups)
            groups.append(element.group._replace(family=_COPIES[type(element)], shapes=original))
    used, labels = np.unique(labels, return_inverse=True)
    return [groups[k] for k in used], labels.astype(np.min_scalar_type(len(used))) if len(used) > 1 else None
