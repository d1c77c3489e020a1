"""How deep a point lies in the kernel of a cell, and the search for a deep one.

The kernel is the intersection of the half-spaces behind the cell's walls. A point's depth is its least
distance from a wall, each in units of the spread of the cell's vertices across that wall. So depth is
affine invariant and ignores the size of a wall. The centroid of a convex cell has a depth of 1/3 or more.
"""

import math

from fastpoly_kernels._mesh.points import Point
from fastpoly_kernels._numba.jit import Floats, helper, inlined

#: A centroid this deep is used as it is.
SAFE_DEPTH = 0.15
#: A kernel with no point this deep counts as empty.
THIN_DEPTH = 2e-3

#: A polygon's centre, and the second moments xx, xy, yy of its vertices about it.
Spread = tuple[float, float, float, float, float]
NO_SPREAD = (0.0, 0.0, 0.0, 0.0, 0.0)


@helper
def polygon_spread(xy: Floats, n: int, x: float, y: float) -> Spread:
    """Return the spread of the loop xy (>= n, 2) about (x, y)."""
    xx = mixed = yy = 0.0
    for k in range(n):
        dx, dy = xy[k, 0] - x, xy[k, 1] - y
        xx += dx * dx
        mixed += dx * dy
        yy += dy * dy
    floor = 1e-15 * (xx + yy)  # keeps the form positive on a needle, despite rounding
    return x, y, (xx + floor) / n, mixed / n, (yy + floor) / n


@inlined
def polygon_wall(xy: Floats, n: int, k: int, spread: Spread) -> tuple[float, float, float]:
    """Return (a, b, c): a step (x, y) from the spread's centre leads to depth a x + b y + c behind edge k."""
    x, y, xx, mixed, yy = spread
    after = k + 1 if k + 1 < n else 0
    a, b = xy[k, 1] - xy[after, 1], xy[after, 0] - xy[k, 0]
    unit = math.sqrt(a * a * xx + 2.0 * a * b * mixed + b * b * yy)
    if not unit > 0.0:
        return 0.0, 0.0, -1.0
    return a / unit, b / unit, (a * (x - xy[k, 0]) + b * (y - xy[k, 1])) / unit


@helper
def polygon_depth(xy: Floats, n: int, spread: Spread) -> float:
    """Return the depth of the spread's centre in the loop xy (>= n, 2)."""
    depth = math.inf
    for k in range(n):
        depth = min(depth, polygon_wall(xy, n, k, spread)[2])
    return depth


@inlined
def _wall(walls: Floats, n: int, k: int, spread: Spread) -> tuple[float, float, float, float]:
    if walls.shape[1] > 2:
        return walls[k, 0], walls[k, 1], walls[k, 2], walls[k, 3]
    a, b, c = polygon_wall(walls, n, k, spread)
    return a, b, 0.0, c


@helper
def _newton_step(
    walls: Floats, n: int, spread: Spread, point: Point, level: float
) -> tuple[float, float, float, float, float, float]:
    """Return the step that raises sum log(depth behind a wall - level), and its length in that metric.

    Also returns the point's depth, and a bound on every point's depth, which holds once steps are short.
    """
    gx = gy = gz = xx = xy = xz = yy = yz = zz = total = 0.0
    depth = math.inf
    for k in range(n):
        a, b, c, offset = _wall(walls, n, k, spread)
        behind = a * point[0] + b * point[1] + c * point[2] + offset
        depth = min(depth, behind)
        weight = 1.0 / (behind - level)
        a, b, c = a * weight, b * weight, c * weight
        total += weight
        gx, gy, gz = gx + a, gy + b, gz + c
        xx, xy, xz, yy, yz, zz = xx + a * a, xy + a * b, xz + a * c, yy + b * b, yz + b * c, zz + c * c
    # Elimination, since Cramer's rule loses every digit on a thin plate. A polygon has no third pivot.
    yy, yz, zz = yy - xy * xy / xx, yz - xy * xz / xx, zz - xz * xz / xx
    ry, rz = gy - gx * xy / xx, gz - gx * xz / xx
    zz -= yz * yz / yy
    dz = (rz - ry * yz / yy) / zz if zz > 0.0 else 0.0
    dy = (ry - yz * dz) / yy
    dx = (gx - xy * dy - xz * dz) / xx
    return dx, dy, dz, math.sqrt(abs(gx * dx + gy * dy + gz * dz)), depth, level + n / total


@helper
def deep_point(walls: Floats, n: int, spread: Spread, depth: float) -> tuple[float, float, float, bool]:
    """Return the step from a centre of the given depth to a deep point, and whether there is one.

    walls: (>= n, >= 4) rows (a, b, c, d) that give depth a x + b y + c z + d, or a polygon's loop (>= n, 2).

    This is the linear programme for the deepest point, solved to within a fifth by the method of centres.
    Unlike a simplex method, it gives one answer however the walls are numbered.
    """
    point = (0.0, 0.0, 0.0)
    level = depth - 1.0
    for _ in range(400 + 20 * n):
        dx, dy, dz, length, depth, bound = _newton_step(walls, n, spread, point, level)
        if length < 0.02:
            if depth >= THIN_DEPTH and depth >= 0.8 * bound:
                return point[0], point[1], point[2], True
            if bound < 1.1 * THIN_DEPTH:
                break
            level += 0.7 * (depth - level)
        elif length < math.inf:
            damping = 1.0 / (1.0 + length)
            point = (point[0] + damping * dx, point[1] + damping * dy, point[2] + damping * dz)
        else:
            break
    return 0.0, 0.0, 0.0, False
