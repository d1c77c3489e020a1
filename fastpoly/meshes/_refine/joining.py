"""Join the pieces of the old faces and the faces inside the divided cells into those of the new mesh."""

from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Ragged, concatenate_rows, offsets_from, row_sizes, take_rows, unchecked_rows
from fastpoly._core import parallel_ranges
from fastpoly.mesh import FaceList, Mesh, face_measures, lengths
from fastpoly.meshes._refine.cuts import Pieces, cut, with_turns
from fastpoly_kernels._mesh.refinement.loops import FAN, STRAIGHT
from fastpoly_kernels._mesh.topology.faces import check_faces
from fastpoly_kernels._numba.jit import Floats, Ints

#: Stands in a loop for the new vertex in the middle of its cell.
CENTRE = -1
#: A bend by a smaller angle is round-off.
_NO_BEND = 1e-9


class Division(NamedTuple):
    """Some cells, divided. Children are numbered from 0 within each cell."""

    cells: Ints
    counts: Ints  # of their children
    centres: Floats | None  # their new vertices, if they have any
    sides: Ints  # of the pieces of their faces: twice the piece, plus 1 if the cell is that piece's second
    outer: Ints  # beside sides, the child
    loops: Ragged  # the inner faces, cell after cell; one that is warped folds about its first vertex
    owners: Ints  # beside loops, the place in `cells`
    inner: Ints  # (n_loops, 2) children; the normal leaves the first


def joined(
    mesh: Mesh, pieces: Pieces, divisions: list[Division], counts: Ints, warp: float
) -> tuple[Floats, FaceList]:
    """Return the points and faces of the new mesh, the pieces first.

    counts: by old cell, its children. warp: above this an inner face is folded.
    """
    dtype, firsts = pieces.loops.values.dtype, offsets_from(counts)
    face_cells = (
        np.append(firsts[:-1], -1).astype(dtype)[mesh._face_cells].repeat(np.diff(pieces.firsts), axis=0)
    )
    parts, n_points, loops, pairs, volumes = [pieces.points], len(pieces.points), [], [], []
    for division in divisions:
        face_cells.reshape(-1)[division.sides] += division.outer.astype(dtype)
        values, parents = division.loops.values.astype(dtype), division.cells[division.owners]
        if division.centres is not None:
            starts = division.loops.offsets[:-1]
            values[starts] = np.where(values[starts] == CENTRE, n_points + division.owners, values[starts])
            parts.append(division.centres)
            n_points += len(division.centres)
        loops.append(unchecked_rows(division.loops.offsets.astype(dtype), values))
        pairs.append((firsts[parents, None] + division.inner).astype(dtype))
        volumes.append(mesh._cell_volumes[parents] / counts[parents])
    points, faces = np.concatenate(parts), pieces.loops
    if sum(map(len, loops)):
        limits = warp * np.concatenate(volumes)
        inner, starts = folded(points, concatenate_rows(loops), limits, STRAIGHT)
        if row_sizes(inner).max() > 4 or len(inner) > len(limits):
            # The side of a cone may still be warped, by a bend too slight for a corner.
            is_cone = np.maximum.reduceat(inner.values, inner.offsets[:-1]) >= len(pieces.points)
            inner, more = folded(
                points, inner, np.where(is_cone, limits.repeat(np.diff(starts)), np.inf), _NO_BEND
            )
            starts = more[starts]
        inner_cells = np.concatenate(pairs).repeat(np.diff(starts), axis=0)
        faces, face_cells = concatenate_rows([faces, inner]), np.concatenate([face_cells, inner_cells])
    return points, FaceList(faces, face_cells, int(firsts[-1]))


def folded(points: Floats, faces: Ragged, limits: Floats, straight: float) -> tuple[Ragged, Ints]:
    """Cut warped faces into fans from their first vertices. Return them, and where each face's pieces start.

    A face is warped if its area times its distance from a plane exceeds its limit, and round-off. The fan
    goes to the vertices at which the face bends by more than the angle `straight`.
    """
    findings, warps = np.empty(len(faces), np.uint8), np.empty(len(faces))
    given = points, faces.offsets, faces.values, findings, warps
    parallel_ranges(lambda a, b: check_faces(a, b, *given), len(faces))
    is_warped = (warps > limits) & (row_sizes(faces) > 3)
    if len(suspects := np.flatnonzero(is_warped)):
        loops = take_rows(faces, suspects)
        rounding = 16 * np.finfo(float).eps * lengths(points[loops.values[loops.offsets[:-1]]])
        is_warped[suspects] = warps[suspects] > rounding * face_measures(points, loops)[0]
    if not is_warped.any():
        return faces, np.arange(len(faces) + 1)
    none = np.full(len(faces), -1, faces.values.dtype)
    outlines = with_turns(points, faces, np.zeros_like(faces.values), straight)
    return cut(outlines, none, is_warped * np.uint8(FAN), none)[1:]
