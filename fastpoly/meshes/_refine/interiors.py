"""Divide the inside of cells whose faces are cut: by a template, or into cones from the star point."""

import numpy as np

from fastpoly._arrays import (
    Ragged,
    next_in_row,
    offsets_from,
    row_numbers,
    row_sizes,
    rows_from_sizes,
    take_rows,
    unchecked_rows,
)
from fastpoly.mesh import lengths
from fastpoly.meshes._refine.joining import CENTRE, Division
from fastpoly.meshes._refine.surface import Facets, Surface, best_of_each
from fastpoly.meshes._refine.templates import template
from fastpoly_kernels._mesh.shapes import TETRA
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

#: A template does not suit a warped cell if a child gets less than this share of their mean volume.
_CRUSHED = 0.1


def bases(facets: Facets, kinds: Ints, is_base: Flags) -> Ints:
    """Return for each cell the side from corner 0 to corner 1 of its template, or -1."""
    surface, sides = facets.surface, np.flatnonzero(is_base[facets.facet])
    # A fold inside the cell will start above corner 0, so one in the base should start there.
    scores = (surface.following[facets.last[sides]] != facets.first[facets.following[sides]]).astype(float)
    sides = facets.following[sides]
    # The shortest diagonal of the inner octahedron keeps tetrahedra from decaying.
    tets = kinds[facets.cell[sides]] == TETRA
    own, other = sides[tets], facets.twin[sides[tets]]
    a, b, c, d = (
        surface.at(facets.first[each])
        for each in (own, other, *facets.following[facets.following[[own, other]]])
    )
    scores[tets] = -lengths((a - c) + (b - d))
    best = best_of_each(facets.cell[sides], scores, len(kinds))
    return np.append(sides, -1)[best]


def by_template(facets: Facets, kind: int, n: int, direction: str, base: Ints) -> Division:
    """Divide the cells with these base sides, but for those whose faces are not cut to suit."""
    surface, plan, m = facets.surface, template(kind, n, direction), len(base)
    sides = np.empty((m, n), np.intp)
    sides[:, 0] = base
    for k in range(1, n):
        sides[:, k] = facets.following[sides[:, k - 1]]
    pillars = facets.rising[sides]
    lids = facets.following[pillars]
    nodes = np.full((m, 4 * n + 3), -1)
    nodes[:, : 3 * n] = facets.middles[np.hstack([sides, pillars, lids])]
    hubs = np.intersect1d(plan.nodes, np.arange(3 * n, 4 * n + 2))
    nodes[:, hubs] = facets.hubs(np.column_stack([pillars, base, facets.twin[lids[:, 0]]])[:, hubs - 3 * n])

    barriers = np.zeros(len(surface.tail), np.bool_)
    paths = facets.trace(nodes[:, plan.seams[:, 0]], nodes[:, plan.seams[:, 1]], barriers)
    fits = np.flatnonzero(row_sizes(paths).reshape(m, len(plan.seams)).all(axis=1))
    rows = np.arange(len(paths)).reshape(m, len(plan.seams))[fits]
    nodes, cells, m = nodes[fits], surface.numbers[facets.cell[base[fits]]], len(fits)
    patches, steps = surface.patches(barriers), paths.values[paths.offsets[rows]]
    children = np.full(len(patches), -1)
    children[patches[surface.face[steps]]] = plan.seams[:, 2]
    children[patches[surface.face[surface.twin[steps]]]] = plan.seams[:, 3]
    faces = np.flatnonzero(children[patches] >= 0)

    # An edge of an inner face is a path on the surface, with its hanging nodes, or else just its first node.
    vertices = np.where(nodes < 0, CENTRE, surface.tail[nodes])
    pool = rows_from_sizes(
        np.append(row_sizes(paths), np.ones(nodes.size, np.intp)),
        np.append(surface.tail[paths.values], vertices),
    )
    singles = len(paths) + np.arange(nodes.size).reshape(nodes.shape)[:, plan.nodes]
    edges = take_rows(pool, np.where(plan.seam_of < 0, singles, rows[:, plan.seam_of]).ravel())
    starts = (np.arange(m)[:, None] * len(plan.nodes) + plan.offsets[:-1]).ravel()
    loops = unchecked_rows(edges.offsets[np.append(starts, len(edges))], edges.values)
    centres = _centres(facets, nodes, n) if 4 * n + 2 in plan.nodes else None
    owners, inner = np.repeat(np.arange(m), len(plan.children)), np.tile(plan.children, (m, 1))
    counts = np.full(m, plan.n_children)
    return Division(
        cells, counts, centres, surface.sides[faces], children[patches[faces]], loops, owners, inner
    )


def _centres(facets: Facets, nodes: Ints, n: int) -> Floats:
    """Return points midway between opposite hubs. The nearest pair counts most, as in a thin warped cell."""
    pairs = [(4 * n, 4 * n + 1), *([(12, 14), (13, 15)] if n == 4 else [])]
    ends = facets.surface.at(nodes[:, pairs])
    weights = 1 / ((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=2, keepdims=True)
    middles = 0.5 * (ends[:, :, 0] + ends[:, :, 1])
    return middles[:, 0] + (weights * (middles - middles[:, :1])).sum(axis=1) / weights.sum(axis=1)


def into_cones(facets: Facets, centres: Floats, may_join: Flags) -> Division:
    """Divide every cell into cones from its centre, over the patches into which its facets are cut.

    In the cells that `may_join` flags, three quadrilaterals at a corner make one hexahedron. Other patches
    make tetrahedra and pyramids, so that all children have a template. In a facet that is cut otherwise,
    each face is a patch.
    """
    surface, sizes, following = facets.surface, facets.sizes, facets.following
    is_triangle, hubs = sizes[facets.facet] == 3, np.full(len(sizes), -1)
    one_side = np.full(len(sizes), -1)
    one_side[facets.facet] = np.arange(len(following))
    hubs[sizes > 3] = facets.hubs(one_side[sizes > 3])
    barriers = facets.borders.copy()
    ends = np.where(is_triangle, facets.middles[following], hubs[facets.facet])
    paths = facets.trace(facets.middles, ends, barriers)
    # A facet is cut to suit if its seams leave one patch at each corner, and one amid a triangle.
    patches = surface.patches(barriers)
    n_patches = np.bincount(facets.labels[np.unique(patches, return_index=True)[1]])
    suits = n_patches == sizes + (sizes == 3)
    suits[facets.facet[row_sizes(paths) == 0]] = False
    barriers |= ~(suits & (sizes > 2))[facets.labels[surface.face]]

    rising, is_quad = facets.rising, suits[facets.facet] & ~is_triangle & may_join[facets.cell]
    thrice = rising[rising[rising]] == np.arange(len(rising))
    barriers[facets.first[thrice & is_quad & is_quad[rising] & is_quad[rising[rising]]]] = False
    cones = Facets(surface, surface.patches(barriers))
    counts = np.bincount(cones.owner)
    children = np.arange(len(cones.owner)) - (np.cumsum(counts) - counts)[cones.owner]

    # Each side between two patches spans an inner face with the centre, whose normal leaves the twin's child.
    sides = np.flatnonzero(np.arange(len(cones.twin)) < cones.twin)
    chains = take_rows(cones.chains, sides)
    loops = rows_from_sizes(row_sizes(chains) + 2, np.full(len(chains.values) + 2 * len(sides), CENTRE))
    loops.values[np.arange(len(chains.values)) + 2 * row_numbers(chains) + 1] = surface.tail[chains.values]
    loops.values[loops.offsets[1:] - 1] = surface.tail[surface.twin[cones.last[sides]]]
    inner = children[np.column_stack([cones.facet[cones.twin[sides]], cones.facet[sides]])]
    outer = children[cones.labels]
    return Division(surface.numbers, counts, centres, surface.sides, outer, loops, cones.cell[sides], inner)


def crushed(division: Division, surface: Surface, pieces: Ragged) -> Flags:
    """Flag the divided cells in which folded faces come too near to each other, or cross."""
    points, firsts, loops = surface.points, offsets_from(division.counts), division.loops
    is_divided = np.isin(surface.numbers, division.cells)
    owners = np.repeat(np.arange(len(division.cells)), row_sizes(surface.faces)[is_divided])
    origins = surface.at(offsets_from(surface.sizes)[surface.faces.offsets[:-1][is_divided]])

    def cones(faces: Ragged, cells: Ints) -> Floats:
        """Six times the volumes between the origins and the fans about the faces' first vertices."""
        rows, starts = row_numbers(faces), faces.offsets[:-1]
        x = points[faces.values]
        if division.centres is not None:
            x[faces.values == CENTRE] = division.centres[cells[rows[faces.values == CENTRE]]]
        x -= origins[cells[rows]]
        return np.einsum("ij,ij->i", np.add.reduceat(np.cross(x, x[next_in_row(faces)]), starts), x[starts])

    outer = cones(take_rows(pieces, division.sides // 2), owners) * (1 - 2 * (division.sides % 2))
    inner = cones(loops, division.owners)
    children = [firsts[owners] + division.outer, *(firsts[division.owners] + division.inner.T)]
    volumes = np.bincount(np.concatenate(children), np.concatenate([outer, inner, -inner]))
    means = np.add.reduceat(volumes, firsts[:-1]) / division.counts
    return np.minimum.reduceat(volumes, firsts[:-1]) < _CRUSHED * means
