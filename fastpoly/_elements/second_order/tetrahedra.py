"""The shape functions on one tetrahedron of a split polyhedron.

Its nodes are a face's hub, the head and the tail of a side of that face's outward loop, and the apex.
"""

import functools
import itertools

import numpy as np

from fastpoly._arrays import Array
from fastpoly._elements.second_order import cubics
from fastpoly._elements.second_order.splits import Energy, Hats, reference_points
from fastpoly._elements.sobolev import SobolevSpace

_LINKS = [(0, 1), (0, 2), (2, 1), (3, 0), (3, 1), (3, 2)]
_TRIANGLES = [(0, 2, 1), (3, 0, 1), (3, 0, 2), (3, 2, 1)]
_OPPOSITE, OUTFLOWS = [3, 2, 1, 0], np.array([1.0, 1.0, -1.0, -1.0])
#: The corners, and the midpoints of the links, as combinations of the corners.
_NODES = np.eye(4)[list(itertools.combinations_with_replacement(range(4), 2))].mean(axis=1)


def _bubbles(hats: Hats) -> tuple[Array, Array]:
    """The third link is an edge of the mesh, which has no cubic bubble."""
    return cubics.cubic_bubbles(hats.values, hats.gradients, _LINKS[:2] + _LINKS[3:], _TRIANGLES)


def shape_functions(sobolev: SobolevSpace, points: Array, is_cubic: bool = False) -> Array:
    """(q, k, c) at (q, 3) points of the reference tetrahedron."""
    hats = Hats(points)
    if sobolev is SobolevSpace.H1:
        parts = [hats.scalars(_LINKS)]
    elif sobolev is SobolevSpace.HCURL:
        parts = [hats.edge_functions(_LINKS, _TRIANGLES)]
    else:
        radial = 2 * (points[:, None] - np.eye(4)[:, 1:])
        fluxes = radial[:, _OPPOSITE] * OUTFLOWS[:, None]
        parts = [hats.triangle_curls(_TRIANGLES), fluxes, (hats.values * radial)[:, :3]]
    if is_cubic and sobolev is not SobolevSpace.HDIV:
        parts.append(_bubbles(hats)[sobolev.is_vector])
    if is_cubic and sobolev.is_vector:  # normal traces on the surface stay linear
        rotations = cubics.cubic_rotations(hats.values, hats.gradients, _TRIANGLES[1:])
        parts.append(rotations[sobolev is SobolevSpace.HDIV])
    return np.concatenate(parts, axis=1)


def shape_gradients(points: Array, is_cubic: bool) -> Array:
    """(q, k, 3) those of H1's shape functions."""
    hats = Hats(points)
    return np.concatenate([hats.scalar_gradients(_LINKS), *_bubbles(hats)[1 : 1 + is_cubic]], axis=1)


@functools.cache
def bubble_energy(sobolev: SobolevSpace) -> Energy:
    """Of the derivatives of the functions of the space before that vanish on the surface."""
    points = reference_points(3)
    hats, shapes = Hats(points), shape_functions(sobolev, points)
    if sobolev is SobolevSpace.HCURL:
        return Energy.of(hats.scalar_gradients(_LINKS)[:, [3, 7, 8, 9]], shapes)
    turns = np.tile(2 * np.cross(hats.gradients[3], hats.gradients[:3]), (len(points), 1, 1))
    return Energy.of(np.concatenate([shapes[:, 2:8], turns], axis=1), shapes)


def cubic_coefficients(corners: Array) -> tuple[Array, Array]:
    """The cubics' amounts (m, T, 3, p) of the bubbles of the inner links, and of the inner triangles."""
    on_links = cubics.cubics_on_links(np.repeat(corners[:, :, 3:], 3, axis=2), corners[:, :, :3])[:, 2]
    return on_links, cubics.cubics_in_triangles(corners[:, :, _TRIANGLES[1:]])


@functools.cache
def _from_nodes() -> Array:
    hats = Hats(_NODES[:, 1:])
    _, curls = cubics.cubic_rotations(hats.values, hats.gradients, _TRIANGLES)
    shapes = np.concatenate([shape_functions(SobolevSpace.HDIV, _NODES[:, 1:]), curls], axis=1)
    return np.linalg.inv(shapes.swapaxes(1, 2).reshape(30, 30))


def flux_coefficients(corners: Array) -> tuple[Array, Array]:
    """The solenoidal quadratics' amounts (m, T, 12, p) of the triangles' functions, and of the last ones."""
    sides = corners[:, :, 1:] - corners[:, :, :1]
    cofactors = np.cross(np.roll(sides, -1, axis=2), np.roll(sides, -2, axis=2))
    pulled = cofactors[:, :, None] @ cubics.solenoidal_quadratics(_NODES @ corners)
    amounts = _from_nodes() @ pulled.reshape(*corners.shape[:2], 30, -1)
    return amounts[:, :, :12], amounts[:, :, 18:]
