"""How tetrahedra, pyramids and prisms are split, as tables of the faces inside them.

A cell has the corners 0 to n - 1 round its base, counter-clockwise from outside, and then n to 2n - 1 above
them, or the one apex n. A node is the set of corners in whose middle it lies.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import offsets_from
from fastpoly.meshes._refine.surface import PRISM
from fastpoly_kernels._mesh.shapes import TETRA
from fastpoly_kernels._numba.jit import Ints

Node = frozenset[int]
Loop = tuple[Node, ...]


class Template(NamedTuple):
    """Nodes are numbered: n each in the base's sides, the pillars, the top's sides and the walls; then the
    middles of the base, the top and the cell."""

    n_children: int
    offsets: Ints  # of the inner faces' loops, each of which starts where a fold through it would
    nodes: Ints
    children: Ints  # (n_faces, 2): the normal leaves the first
    seams: Ints  # (n_seams, 4): an edge on the surface from node to node, and the children left and right
    seam_of: Ints  # beside nodes: the seam to the next, or -1
    meanings: list[Node]  # by node number
    child_at: dict[Node, int]  # at each corner, and in the middle of each triangular facet


def _middle(*nodes: Node) -> Node:
    return frozenset().union(*nodes)


def _cone(base: Loop, apex: Node) -> list[Loop]:
    return [base, *((base[k], base[k - 1], apex) for k in range(len(base)))]


def _prism(base: Loop, top: Loop) -> list[Loop]:
    return [base, top[::-1], *((base[k], base[k - 1], top[k - 1], top[k]) for k in range(len(base)))]


def _pieces(corners: Loop) -> list[Loop]:
    """Cut a polygon as `cut_loops` does."""
    n = len(corners)
    middles = tuple(_middle(corners[k], corners[(k + 1) % n]) for k in range(n))
    if n == 3:
        return [*((corners[k], middles[k], middles[k - 1]) for k in range(n)), middles]
    return [(corners[k], middles[k], _middle(*corners), middles[k - 1]) for k in range(n)]


def _children(kind: int, base: Loop, top: Loop, direction: str) -> list[list[Loop]]:
    pillars = tuple(map(_middle, base, top))
    if kind == PRISM:
        levels = [base, top] if direction == "along" else [base, pillars, top]
        floors = [[level] if direction == "across" else _pieces(level) for level in levels]
        return [
            _prism(*pair) for k in range(len(floors) - 1) for pair in zip(*floors[k : k + 2], strict=True)
        ]
    pieces, n = _pieces(base), len(base)
    a, r = [piece[1] for piece in pieces[:n]], pillars
    at_corners = [*map(_cone, pieces, r), _cone(r, top[0])]
    if kind == TETRA:  # the octahedron in the middle is cut about its diagonal from a[0] to r[2]
        ring = a[1], a[2], r[0], r[1]
        return at_corners + [_cone((a[0], ring[k - 1], ring[k]), r[2]) for k in range(4)]
    hub = _middle(*base)
    return [*at_corners, _cone(r[::-1], hub), *(_cone((a[k - 1], r[k - 1], r[k]), hub) for k in range(n))]


@cache
def template(kind: int, n: int, direction: str) -> Template:
    base = tuple(frozenset([k]) for k in range(n))
    top = tuple(frozenset([n + k * (kind == PRISM)]) for k in range(n))
    sides, lids = ([_middle(row[k], row[(k + 1) % n]) for k in range(n)] for row in (base, top))
    walls, centre = list(map(_middle, sides, lids)), _middle(*base, *top)
    nodes = [*sides, *map(_middle, base, top), *lids, *walls, _middle(*base), _middle(*top), centre]
    facets = [*walls, _middle(*base), _middle(*top)]
    children = _children(kind, base, top, direction)

    inner: dict[frozenset[Node], tuple[Loop, list[int]]] = {}
    left_of: dict[tuple[Node, Node], int] = {}
    child_at: dict[Node, int] = {}
    for child, loops in enumerate(children):
        for loop in loops:
            if any(_middle(*loop) <= facet for facet in facets):
                left_of |= {(loop[k - 1], loop[k]): child for k in range(len(loop))}
                child_at[next((node for node in loop if len(node) == 1), _middle(*loop))] = child
            else:
                start = loop.index(centre if centre in loop else min(loop, key=nodes.index))
                inner.setdefault(frozenset(loop), (loop[start:] + loop[:start], []))[1].append(child)
    edges = [(loop[k], loop[(k + 1) % len(loop)]) for loop, _ in inner.values() for k in range(len(loop))]
    seams = [edge for edge in dict.fromkeys(edges) if edge in left_of]
    return Template(
        len(children),
        offsets_from(np.array([len(loop) for loop, _ in inner.values()]), np.intp),
        np.array([nodes.index(start) for start, _ in edges]),
        np.array([pair for _, pair in inner.values()]),
        np.array([(nodes.index(a), nodes.index(b), left_of[a, b], left_of[b, a]) for a, b in seams]),
        np.array([seams.index(edge) if edge in left_of else -1 for edge in edges]),
        nodes,
        child_at,
    )
