"""Polyhedra that are affine copies of a few originals, as in an extrusion or at hanging nodes.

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
from fastpoly._elements.second_order.frames import determinants, fixed_rotations, places_in_order, take_nodes
from fastpoly._elements.second_order.layout import second_order_layout
from fastpoly._elements.second_order.polyhedra import CubicPolyhedra, SecondOrderPolyhedra
from fastpoly._elements.second_order.prisms import CubicPrisms, SecondOrderPrisms
from fastpoly._elements.sobolev import DofLayout, SobolevSpace
from fastpoly_kernels._elements.loops import VERTEX
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._numba.jit import Ints

_FEWEST_COPIES, _CELLS_AT_ONCE = 4, 2048
#: Copies' vertices and hubs agree to this share of their extent in each direction.
_GRID = 2.0**-34
#: Doubles in one table of functions for each original. Beyond that, rarer shapes are computed cell by cell.
_BUDGET = 2**25


class _Marks(NamedTuple):
    """What m cells have in common with their copies, whatever their numbering."""

    keys: Ints  # (m,)
    centres: Array  # (m, 1, 3) less the first vertex
    axes: Array  # (m, 3, 3) the images of those of coordinates that copies share
    vertices: Ints  # (m, vertices) places in an order that copies share
    edges: Ints
    faces: Ints
    directions: Ints  # (m, edges) -1 where an edge runs downward in that order

    def take(self, rows: Ints | slice) -> "_Marks":
        return _Marks(*(each[rows] for each in self))


def _hashed(numbers: Ints, points: Array) -> Ints:
    """Mix into each number a point whose coordinates lie between -1 and 1."""
    hashes = scramble(numbers.astype(np.uint64))
    for axis in np.moveaxis(points, -1, 0):
        hashes = scramble(hashes + np.rint((axis + 2) / _GRID).astype(np.uint64))
    return hashes


def _mark(cells: Polyhedra) -> _Marks:
    arrays, loops, (rules, _, bases), m = cells.arrays, cells.loops, cells.group.shared, len(cells.cells)
    numbers = arrays.cell_vertices[
        arrays.cell_vertex_offsets[cells.cells, None] + np.arange(cells.n_vertices)
    ]
    faces = arrays.cell_faces[arrays.cell_face_offsets[cells.cells, None] + np.arange(cells.n_faces)]
    centres, vertices = cells.corners.mean(axis=1, keepdims=True), places_in_order(rules.ranks[numbers])
    unit, triangle = np.linalg.qr(cells.corners - centres)
    unit *= np.sign(np.einsum("mii->mi", triangle))[:, None]
    unit = unit @ fixed_rotations(unit, vertices)
    hashes, axes = _hashed(vertices, unit), unit.swapaxes(1, 2) @ (cells.corners - centres)
    tails, heads = np.moveaxis(take_nodes(vertices, loops.edge_ends), 2, 0)
    edges = np.minimum(tails, heads).astype(np.int64) * cells.n_vertices + np.maximum(tails, heads)
    on_loops = loops.entries[..., VERTEX]
    starts = (loops.offsets[:, :-1] + on_loops.shape[1] * np.arange(m)[:, None]).ravel()
    hubs = np.add.reduceat(
        (take_nodes(unit, on_loops) * cells.face_weights[..., None]).reshape(-1, 3), starts
    )
    by_face = _hashed(np.add.reduceat(take_nodes(hashes, on_loops).ravel(), starts), hubs).reshape(m, -1)
    roles = (rules.kinds[faces] == FAN) + 2 * (faces == bases[cells.cells, None])
    keys = scramble(by_face + roles.astype(np.uint64)).sum(axis=1) + scramble(edges).sum(axis=1)
    directions = np.sign(heads - tails).astype(np.int8)
    return _Marks(keys, centres, axes, vertices, places_in_order(edges), places_in_order(by_face), directions)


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
    def _maps(self) -> Array:
        """(m, 3, 3) what multiplies the original's offsets from its centre."""
        return np.linalg.solve(self._original.marks.axes[:1], self._marks.axes)

    def reference_rule(self, name: RuleName) -> Rule:
        return self._original.element().reference_rule(name)

    def subcell_count(self) -> int:
        return self._original.element().subcell_count()

    def subcells(self) -> tuple[Array, Ints]:
        nodes, subcells = self._original.subcells
        return (nodes - self._original.marks.centres[0]) @ self._maps + self._marks.centres, subcells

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

    def _piola(self, sobolev: SobolevSpace, method: str = "values") -> Array:
        """(m, c, c) what multiplies the original's values or derivatives."""
        mapped = sobolev if method == "values" else sobolev.derivative(3)
        volumes = determinants(self._maps)[:, None, None]
        if mapped is SobolevSpace.HCURL:
            return np.linalg.inv(self._maps).swapaxes(1, 2)
        if mapped is SobolevSpace.HDIV:
            return self._maps / volumes
        return np.ones_like(volumes) if method == "values" else 1 / volumes

    def _tabulate(self, sobolev: SobolevSpace, method: str, where: CellPoints) -> Array:
        (numbers, signs), q = self._dofs(sobolev), where.points.shape[1]
        if where.rule is None:
            points = (where.points - self._marks.centres) @ np.linalg.inv(self._maps)
            where = CellPoints(points.reshape(1, -1, 3) + self._original.marks.centres[0])
        table = self._original.functions(sobolev, method, where)
        table = table.reshape(len(table), -1, q, table.shape[2])
        values = table[numbers, np.arange(table.shape[1])[:, None]]
        values = values @ (signs[..., None, None] * self._piola(sobolev, method)[:, None])
        return np.ascontiguousarray(values.swapaxes(1, 2))

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        return self._tabulate(sobolev, "values", where)

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Array:
        return self._tabulate(sobolev, "derivatives", where)

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Array) -> Array:
        if where.rule is None or where.weights is None:
            return super().loads(sobolev, where, source)
        table, (numbers, signs) = self._original.functions(sobolev, "values", where), self._dofs(sobolev)
        pulled = source * where.weights[..., None] @ self._piola(sobolev).swapaxes(1, 2)
        return take_nodes(pulled.reshape(len(pulled), -1) @ table.reshape(len(table), -1).T, numbers) * signs

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Array) -> Array:
        if where.rule is None:
            return super().field(sobolev, where, dofs)
        table, (numbers, signs) = self._original.functions(sobolev, "values", where), self._dofs(sobolev)
        amounts = np.take_along_axis(dofs * signs[:, None], np.argsort(numbers, axis=1)[:, None], axis=2)
        sums = amounts.reshape(-1, len(table)) @ table.reshape(len(table), -1)
        sums = sums.reshape(*dofs.shape[:2], *table.shape[1:]) @ self._piola(sobolev)[:, None]
        return np.ascontiguousarray(sums.swapaxes(1, 2))

    def means(self, sobolev: SobolevSpace) -> Array:
        where, (numbers, signs) = self._original.element().quadrature("matrix"), self._dofs(sobolev)
        shares = where.correcting_weights[0] / where.correcting_weights.sum()
        means = shares @ self._original.functions(sobolev, "values", where)
        return means[numbers] * signs[..., None] @ self._piola(sobolev)

    def matrices(self, sobolev: SobolevSpace, stiffness: Array, mass: Array, symmetric: bool) -> Array:
        m, n = len(self.cells), self.n_dofs(sobolev)
        out = np.zeros((m, n * n))
        for coefficient, method in ((stiffness, "derivatives"), (mass, "values")):
            if len(coefficient):
                own = coefficient[self.cells if len(coefficient) > 1 else slice(None)]
                piola = self._piola(sobolev, method)
                tensors = (
                    own.reshape(-1, 3, 3) if own.shape[1] == 9 else own[..., None] * np.eye(piola.shape[1])
                )
                factors = piola @ tensors @ piola.swapaxes(1, 2) * determinants(self._maps)[:, None, None]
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
