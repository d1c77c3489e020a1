"""Macro elements: functions that are combinations of polynomial shape functions on each subcell.

Subcells are affine images of one reference cell. All the functions of a cell are computed together, as packs
of lanes.
"""

import math
from typing import NamedTuple

from fastpoly_kernels._elements.curl_curl import add_curl_curl
from fastpoly_kernels._elements.vectors import Vector, cross, dot, minus, plus_times, row, set_row, times
from fastpoly_kernels._numba.jit import Floats, Ints, fast_inlined, fast_kernel, kernel


class Macro(NamedTuple):
    """The n functions of one space on m cells, each of at most T subcells with k shape functions."""

    nodes: Floats  # (m, nodes, 3)
    subcells: Ints  # (m or 1, T, >= 4) nodes: the origin, then the ends of the reference axes
    counts: Ints  # (m,) how many subcells each cell has
    rows: Ints  # (m or 1, T, k) the row of `coefficients` that multiplies each shape function
    signs: Floats  # beside rows
    coefficients: Floats  # (m, rows, packs of n, LANES)


@fast_inlined
def piola(nodes: Floats, subcell: Ints, covariant: bool) -> tuple[Vector, Vector, Vector, float]:
    """The images of the reference axes under Piola's map of gradients or of fluxes, and the determinant."""
    origin = row(nodes, subcell[0])
    a, b = minus(row(nodes, subcell[1]), origin), minus(row(nodes, subcell[2]), origin)
    c, normal = minus(row(nodes, subcell[3]), origin), cross(a, b)
    determinant = dot(normal, c)
    if covariant:
        a, b, c = cross(b, c), cross(c, a), normal
    inverse = 1.0 / determinant
    return times(inverse, a), times(inverse, b), times(inverse, c), determinant


@fast_kernel
def fill_macro_values(
    macro: Macro,
    coefficients: Floats,
    owners: Ints,
    homes: Ints,
    shapes: Floats,
    covariant: bool,
    local: Floats,
    out: Floats,
) -> None:
    """Write out (m, q, n, c), for the functions with these coefficients (cells, rows, >= n).

    owners: (m,) cells of `macro`. homes: (m, q) subcells. shapes: (points, c, k), which repeat if they are
    fewer than m q. local: (n, k) scratch.
    """
    at = 0
    for i in range(len(out)):
        cell, t = owners[i], -1
        shared = min(cell, len(macro.rows) - 1)
        a = b = c = (0.0, 0.0, 0.0)
        for q in range(out.shape[1]):
            if homes[i, q] != t:
                t = homes[i, q]
                a, b, c, _ = piola(macro.nodes[cell], macro.subcells[shared, t], covariant)
                for k in range(local.shape[1]):
                    for j in range(len(local)):
                        local[j, k] = (
                            macro.signs[shared, t, k] * coefficients[cell, macro.rows[shared, t, k], j]
                        )
            own, at = shapes[at], at + 1 if at + 1 < len(shapes) else 0
            for j in range(len(local)):
                x = y = z = 0.0
                if len(own) == 1:
                    for k in range(local.shape[1]):
                        x += own[0, k] * local[j, k]
                    out[i, q, j, 0] = x
                    continue
                for k in range(local.shape[1]):
                    x, y, z = plus_times((x, y, z), local[j, k], (own[0, k], own[1, k], own[2, k]))
                set_row(out[i, q], j, plus_times(plus_times(times(x, a), y, b), z, c))


@fast_kernel
def find_subcells(
    nodes: Floats, subcells: Ints, counts: Ints, owners: Ints, points: Floats, homes: Ints, reference: Floats
) -> None:
    """Write the subcell that holds each point (m, q, 3), and the point's place in the reference cell.

    Subcells are tetrahedra about a common last node, or prisms about a common edge over their third.
    """
    is_tetrahedron = subcells.shape[2] == 4
    for i in range(len(points)):
        own, cells = nodes[owners[i]], subcells[min(owners[i], len(subcells) - 1)]
        for q in range(points.shape[1]):
            deepest, homes[i, q] = -math.inf, 0
            for t in range(counts[owners[i]]):
                a, b, c, _ = piola(own, cells[t], True)
                offset = minus(row(points[i], q), row(own, cells[t, 0]))
                x, y, z = dot(a, offset), dot(b, offset), dot(c, offset)
                depth = min(x, y, 1 - x - y - z) if is_tetrahedron else min(x, 1 - x - y)
                if depth > deepest:
                    deepest, homes[i, q] = depth, t
                    set_row(reference[i], q, (x, y, z))


@kernel
def add_curl_curls(edge_faces: Ints, face_matrices: Floats, out: Floats) -> None:
    """`add_curl_curl` for m cells."""
    for i in range(len(out)):
        add_curl_curl(edge_faces[i], face_matrices[i], out[i])
