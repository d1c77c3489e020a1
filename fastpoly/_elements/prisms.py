"""Right and sheared prisms on any polygon: the product of the polygon's element and an interval's.

Unlike the split's, these functions can be constant along the axis while they vary across it, and the other
way round. In a thin layer any error in that has a large false energy.

The caps are the two polygons. A cap's hub is its star point, about which it is cut into a fan of triangles.
"""

import functools
from typing import NamedTuple

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.base import RuleName
from fastpoly._elements.macro import MacroPolyhedra
from fastpoly._elements.polygons import fan_extensions
from fastpoly._elements.polyhedra import Polyhedra
from fastpoly._elements.scratch import lanes, packs
from fastpoly._elements.sobolev import SobolevSpace
from fastpoly_kernels._elements.loops import EDGE, SIGN, VERTEX
from fastpoly_kernels._elements.macro import Macro
from fastpoly_kernels._elements.quadrature import Rule
from fastpoly_kernels._elements.rules import simplex_shapes, wedge_rule
from fastpoly_kernels._numba.jit import Floats, Ints

_HAT_GRADIENTS = np.array([[-1.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
_UP = np.array([0.0, 0.0, 1.0])


class _Numbering(NamedTuple):
    """A prism's entities in the cell's own numbers, counter-clockwise seen from the top."""

    vertices: Ints  # (m, 2, n) bottom, then top
    edges: Ints  # (m, 3, n) bottom, top, then upright
    signs: Ints  # beside edges: whether each runs counter-clockwise, or up
    caps: Ints  # (m, 2) bottom, then top
    sides: Ints  # (m, n)
    hub_weights: Floats  # (m, 2, n) beside vertices


def _fan_shapes(points: Floats) -> tuple[Floats, Floats, Floats]:
    """On a triangle (a, b, hub): the H1 shape functions, their gradients, and the H(curl) ones."""
    hats = simplex_shapes(points[:, :2])[0][:, :, None]
    forward, backward = (
        hats[:, [0, 2, 2]] * _HAT_GRADIENTS[[1, 0, 1]],
        hats[:, [1, 0, 1]] * _HAT_GRADIENTS[[0, 2, 2]],
    )
    of_bubbles = (forward + backward)[:, 1:]
    gradients = np.concatenate([np.tile(_HAT_GRADIENTS, (len(points), 1, 1)), of_bubbles], axis=1)
    values = np.concatenate([hats, hats[:, 2:] * hats[:, :2]], axis=1)
    return values, gradients, np.concatenate([forward - backward, of_bubbles], axis=1)


@functools.cache
def _local_rows(sobolev: SobolevSpace, n: int) -> Ints:
    """(1, n, k) the rows of each wedge's shape functions, among those that `new_macro` writes."""
    here, after = np.arange(n), (np.arange(n) + 1) % n
    scalar = np.column_stack([here, after, np.full(n, n), n + 1 + here, n + 1 + after])
    vector = np.column_stack([here, n + here, n + after, 2 * n + here, 2 * n + after])
    blocks = {
        SobolevSpace.H1: [scalar, 2 * n + 1 + scalar],
        SobolevSpace.HCURL: [vector, 3 * n + vector, 6 * n + scalar],
        SobolevSpace.HDIV: [vector, 3 * n + here[:, None], 4 * n + here[:, None]],
    }
    return np.hstack(blocks[sobolev]).astype(np.int64)[None]


@functools.cache
def _wedges(n: int) -> Ints:
    base = np.column_stack([np.arange(n), (np.arange(n) + 1) % n, np.full(n, n)])
    return np.hstack([base, base + n + 1]).astype(np.int64)[None]


def _number(cells: Polyhedra, tops: Ints) -> _Numbering:
    """Number cells whose faces `tops` have half their vertices, and quadrilaterals all round."""
    loops, n, each = cells.loops, cells.n_vertices // 2, np.arange(len(tops))[:, None]
    on_top = loops.offsets[each, tops[:, None]] + np.arange(n)
    top = loops.entries[each, on_top]
    sides = loops.edge_faces[each, top[..., EDGE]].sum(axis=2) - tops[:, None]
    # A side runs back along the top, then down, then along the bottom.
    starts = loops.offsets[each, sides]
    turn = (
        loops.entries[each[..., None], starts[..., None] + np.arange(4), EDGE] == top[..., EDGE, None]
    ).argmax(axis=2)
    down, bottom = (loops.entries[each, starts + (turn + step) % 4] for step in (1, 2))
    bottoms = loops.edge_faces[each[:, 0], bottom[:, 0, EDGE]].sum(axis=1) - sides[:, 0]
    vertices = np.stack([bottom[..., VERTEX], top[..., VERTEX]], axis=1)
    on_caps = np.hstack([loops.offsets[each, bottoms[:, None]] + np.arange(n), on_top])
    weights = np.zeros((len(tops), 2 * n))
    weights[each, loops.entries[each, on_caps, VERTEX]] = cells.face_weights[each, on_caps]
    return _Numbering(
        vertices,
        np.stack([bottom[..., EDGE], top[..., EDGE], down[..., EDGE]], axis=1),
        np.stack([bottom[..., SIGN], top[..., SIGN], -down[..., SIGN]], axis=1),
        np.column_stack([bottoms, tops]),
        sides,
        weights[each[..., None], vertices],
    )


def _levels(corners: Floats, numbering: _Numbering) -> Floats:
    """(m, 2, n + 1, 3) the vertices and the hub of the bottom, then of the top."""
    rings = corners[np.arange(len(corners))[:, None, None], numbering.vertices]
    return np.concatenate([rings, numbering.hub_weights[:, :, None] @ rings], axis=2)


class Prisms(MacroPolyhedra):
    """Subcells are the wedges over the polygon's fan. The group's `marks` hold each cell's top face."""

    REFERENCE = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]], float)

    @staticmethod
    def shape_functions(sobolev: SobolevSpace, points: Floats) -> Floats:
        (scalar, _, vector), height = _fan_shapes(points), points[:, 2, None, None]
        if sobolev is SobolevSpace.H1:
            return np.concatenate([(1 - height) * scalar, height * scalar], axis=1)
        if sobolev is SobolevSpace.HCURL:
            return np.concatenate([(1 - height) * vector, height * vector, scalar * _UP], axis=1)
        return np.concatenate([np.cross(vector, _UP), 2 * (height - 1) * _UP, 2 * height * _UP], axis=1)

    @staticmethod
    def shape_gradients(points: Floats) -> Floats:
        (scalar, gradients, _), height = _fan_shapes(points), points[:, 2, None, None]
        return np.concatenate(
            [(1 - height) * gradients - scalar * _UP, height * gradients + scalar * _UP], axis=1
        )

    def reference_rule(self, name: RuleName) -> Rule:
        return wedge_rule(2, 2) if isinstance(name, str) else wedge_rule(name, name)

    def subcell_count(self) -> int:
        return self.n_vertices // 2

    def originals(self) -> Ints:
        return np.tile(np.arange(self.subcell_count()), (len(self.cells), 1))

    @cached_property
    def _numbering(self) -> _Numbering:
        return _number(self, self.group.marks[self.cells].astype(np.int64))

    @cached_property
    def _nodes(self) -> Floats:
        """(m, 2 (n + 1), 3) the nearest exact prism: its middle section, moved half the rise each way."""
        levels = _levels(self.corners, self._numbering)
        middle, rise = levels.mean(axis=1), (levels[:, 1] - levels[:, 0]).mean(axis=1, keepdims=True)
        return np.concatenate([middle - rise / 2, middle + rise / 2], axis=1)

    def subcells(self) -> tuple[Floats, Ints]:
        return self._nodes, _wedges(self.subcell_count())

    @cached_property
    def _polygon(self) -> tuple[Floats, Floats, Floats]:
        """The triangles' shares of the area (m, n), and the coefficients of the H1 and H(curl) bases."""
        m, n = len(self.cells), self.subcell_count()
        spokes = self._nodes[:, :n] - self._nodes[:, n, None]
        areas = np.cross(spokes, np.roll(spokes, -1, axis=1) - spokes)
        shares = (areas @ areas.sum(axis=1)[:, :, None])[:, :, 0]
        shares /= shares.sum(axis=1, keepdims=True)
        identity, extension = np.tile(np.eye(n), (m, 1, 1)), fan_extensions(spokes)
        # Less the rotation about the hub that has its curl, an edge's function is the gradient of these.
        potentials = np.tri(n, k=-1) - (shares.cumsum(axis=1) - shares)[:, :, None]
        inner = extension @ potentials
        vector = np.concatenate([identity, potentials - inner[:, :1], inner[:, 1:]], axis=1)
        return shares, np.concatenate([identity, extension], axis=1), vector

    def new_macro(self, sobolev: SobolevSpace) -> Macro:
        (shares, scalar, vector), own = self._polygon, self._numbering
        if sobolev is SobolevSpace.H1:
            blocks = [(scalar, own.vertices[:, level]) for level in range(2)]
        elif sobolev is SobolevSpace.HCURL:
            blocks = [
                (part * own.signs[:, k, None], own.edges[:, k])
                for k, part in enumerate([vector, vector, scalar])
            ]
        else:
            blocks = [
                (vector, own.sides),
                *((shares[:, :, None], own.caps[:, level, None]) for level in range(2)),
            ]
        m, rows = len(self.cells), _local_rows(sobolev, self.subcell_count())
        out = lanes(m, sum(block.shape[1] for block, _ in blocks), packs(self.n_dofs(sobolev)))
        out.fill(0.0)
        columns, first = out.reshape(m, out.shape[1], -1), 0
        for block, dofs in blocks:
            columns[np.arange(m)[:, None], first : first + block.shape[1], dofs] = block.swapaxes(1, 2)
            first += block.shape[1]
        return Macro(*self.subcells(), np.full(m, self.subcell_count()), rows, np.ones(rows.shape), out)
