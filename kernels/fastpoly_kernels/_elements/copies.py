"""Points, matrices and loads of cells that are scaled copies of a few originals, from tables of those.

Each entry of a table changes with the scale along each axis to the power -1, 0 or 1.
"""

from typing import NamedTuple

from fastpoly_kernels._numba.jit import Floats, Ints, fast_inlined, fast_kernel, unsigned


class Copies(NamedTuple):
    """How a mesh's cells derive from their originals. Only the entries of copies mean anything."""

    rows: Ints  # (n_cells,) the original's row in the tables of its group
    corners: Floats  # (n_cells, 3) the lowest corner of the bounding box, less the first vertex
    ratios: Floats  # (n_cells, 3) the sides of that box over the original's
    signs: Ints  # beside the mesh's cell_edges: -1 where an edge runs against the original's


class Matching(NamedTuple):
    """For the DOFs of one space, cell after cell, the local numbers that they have in the originals."""

    offsets: Ints
    places: Ints
    signs: Ints  # empty if all are 1


@fast_inlined
def _scale(ratios: Floats, powers: Ints) -> float:
    above = below = 1.0
    for axis in range(3):
        above *= ratios[axis] if powers[axis] > 0 else 1.0
        below *= ratios[axis] if powers[axis] < 0 else 1.0
    return above / below


@fast_kernel
def fill_copied_matrices(
    tables: Floats,
    powers: Ints,
    values: Floats,
    copies: Copies,
    matching: Matching,
    cells: Ints,
    total: Floats,
    out: Floats,
) -> None:
    """tables: (originals, k, n * n). powers: (k, 3). values: (m or 1, k). total: (n * n,) scratch."""
    n, places, signs = out.shape[1], matching.places, matching.signs
    for c in range(len(cells)):
        own, first = tables[copies.rows[cells[c]]], matching.offsets[cells[c]]
        for entry in range(len(total)):
            total[entry] = 0.0
        for k in range(len(own)):
            factor = values[c if len(values) > 1 else 0, k] * _scale(copies.ratios[cells[c]], powers[k])
            for entry in range(len(total)):
                total[entry] += factor * own[k, entry]
        for i in range(n):
            start = places[unsigned(first + i)] * n
            for j in range(n):
                sign = signs[unsigned(first + i)] * signs[unsigned(first + j)] if len(signs) else 1
                out[c, i, j] = sign * total[unsigned(start + places[unsigned(first + j)])]


@fast_kernel
def place_copied_points(tables: Floats, copies: Copies, cells: Ints, points: Floats, weights: Floats) -> None:
    """tables: (originals, q, 4) points less the lowest corner of the bounding box, then their weights."""
    for c in range(len(cells)):
        own, corner, ratios = tables[copies.rows[cells[c]]], copies.corners[cells[c]], copies.ratios[cells[c]]
        for q in range(len(own)):
            for axis in range(3):
                points[c, q, axis] = corner[axis] + ratios[axis] * own[q, axis]
            weights[c, q] = ratios[0] * ratios[1] * ratios[2] * own[q, 3]


@fast_kernel
def fill_copied_loads(
    tables: Floats,
    powers: Ints,
    source: Floats,
    copies: Copies,
    matching: Matching,
    cells: Ints,
    pulled: Floats,
    out: Floats,
) -> None:
    """tables: (originals, n, q * c) weighted values. powers: (c, 3). pulled: (q * c,) scratch."""
    points, width = source.shape[1], source.shape[2]
    for c in range(len(cells)):
        own, first = tables[copies.rows[cells[c]]], matching.offsets[cells[c]]
        for axis in range(width):
            scale = _scale(copies.ratios[cells[c]], powers[axis])
            for q in range(points):
                pulled[unsigned(q * width + axis)] = scale * source[c, q, axis]
        for i in range(out.shape[1]):
            values, total = own[matching.places[unsigned(first + i)]], 0.0
            for k in range(len(pulled)):
                total += values[k] * pulled[k]
            out[c, i] = total * matching.signs[unsigned(first + i)] if len(matching.signs) else total


@fast_kernel
def choose_samples(points: Floats, favour: Floats, chosen: Ints, lagrange: Floats) -> None:
    """Choose ten of each cell's (m, q, 3) points, from which to interpolate quadratics to all the others.

    This is Gaussian elimination on polynomials, with a point as each pivot. favour: (m, q) weighs pivots.
    chosen: (m, 10). lagrange: (m, 10, q), the polynomials that are 1 at one of those points.
    """
    count = points.shape[1]
    for c in range(len(points)):
        own = lagrange[c]
        for q in range(count):
            own[0, q], own[1, q], own[2, q], own[3, q] = (
                1.0,
                points[c, q, 0],
                points[c, q, 1],
                points[c, q, 2],
            )
        for k in range(10):
            if k == 4:  # products of the linear ones are near 1 in size, however thin the cell is
                for q in range(count):
                    a, b, d, e = own[0, q], own[1, q], own[2, q], own[3, q]
                    own[4, q], own[5, q], own[6, q] = a * b, a * d, a * e
                    own[7, q], own[8, q], own[9, q] = b * d, b * e, d * e
            pivot, largest = 0, 0.0
            for q in range(count):
                if abs(own[k, q]) * favour[c, q] > largest:
                    pivot, largest = q, abs(own[k, q]) * favour[c, q]
            # A prism's rule has two levels, on which the square of the height is no new function.
            chosen[c, k], scale = pivot, 1 / own[k, pivot] if k < 4 or abs(own[k, pivot]) > 1e-7 else 0.0
            for q in range(count):
                own[k, q] *= scale
            for other in range(4 if k < 4 else 10):
                share = own[other, pivot] if other != k else 0.0
                for q in range(count):
                    own[other, q] -= share * own[k, q]
