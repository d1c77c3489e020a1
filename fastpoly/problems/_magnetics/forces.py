"""Forces by virtual work: the body moves as one, and the air around it stretches.

That needs the stress only in the air, where the field is smooth, and never on the body's corners.
"""

from typing import Any

import numpy as np
from scipy.constants import mu_0
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fastpoly._arrays import take_rows
from fastpoly._core import warn
from fastpoly.forms import dot, linear_form
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import Pairs
from fastpoly.spaces import H1, Field, FieldBase
from fastpoly_kernels._numba.jit import Flags, Floats, Ints

_CELLS = "cells that are moved"
_FAIR_SHARE = 0.05
#: Faces lie in one plane if their normals and levels agree to this, as they do when a file rounds the points.
_ONE_PLANE = 1e-3


@linear_form
def _lorentz(v: Any, w: Any) -> Any:
    J, B, e = np.conj(w.J), w.B, w.direction
    density = dot(np.cross(J, B), e) if len(e) == 3 else J * (B[0] * e[1] - B[1] * e[0])
    return np.real(density) * v.value


@linear_form
def _stress(v: Any, w: Any) -> Any:
    H, B, e = np.conj(w.H), w.B, w.direction
    return np.real(dot(H, B) / 2 * dot(e, v.grad) - dot(H, e) * dot(B, v.grad))


def vertex_forces(
    B: Field, H: FieldBase, J: FieldBase, cells: Ints, is_magnetic: Flags, is_driven: Flags, periodic: Pairs
) -> Floats:
    """Return forces at the vertices, whose sum and moment are those on the body of these cells.

    For amplitudes they are twice the mean over time.
    """
    mesh = B.space.mesh

    def assemble(form: Any, on: Any, **fields: Any) -> Floats:
        space = H1(mesh.with_regions({_CELLS: on}), coordinates=B.space._requested, order=B.space.order)
        loads = [form.assemble(space, on=_CELLS, B=B, direction=e, **fields) for e in np.eye(mesh.dim)]
        return np.column_stack(loads).real[: mesh.n_vertices]

    lorentz = None if is_magnetic[cells].any() else assemble(_lorentz, cells, J=J)
    # A coil's own field cancels far better in the stress than in J × B.
    if lorentz is not None and not (is_driven[cells].any() and _own_field_matters(B, J, cells)):
        return lorentz
    is_outside = np.ones(mesh.n_cells, bool)
    is_outside[cells] = False
    carries = J.cell_means().reshape(mesh.n_cells, -1).any(axis=1)
    shares = _displacement(mesh, cells, is_outside & (is_magnetic | carries), periodic)
    corners = mesh.cell_vertices
    stretched = is_outside & (np.maximum.reduceat(shares[corners.values], corners.offsets[:-1]) > 0)
    touching = np.flatnonzero(stretched & is_magnetic)
    if lorentz is not None and (touching.size or not stretched.any()):
        return lorentz
    if touching.size:
        warn(
            f"the body touches other magnetic material, as in cell {touching[0]}. The force across a contact "
            "depends on the gap: mesh a layer of air there, or take both as one body."
        )
    if not stretched.any():
        return np.zeros_like(mesh.points)
    forces = assemble(_stress, stretched, H=H)
    if (stretched & carries).any():  # the stress also holds the force on currents that touch the body
        forces -= assemble(_lorentz, stretched & carries, J=J)
    forces *= shares[:, None]
    if lorentz is None:
        return forces
    # The stress in the air misses what a wall that cuts the body takes, along its normal.
    walls = _walls(mesh, periodic)
    normals = mesh.face_normals[walls[np.isin(mesh.face_cells[walls, 0], cells)]]
    across = np.linalg.pinv(normals, rtol=_ONE_PLANE) @ normals
    return forces + (lorentz - forces) @ across


def _own_field_matters(B: Field, J: FieldBase, cells: Ints) -> bool:
    """Whether the field of a body's currents, μ₀ J times its thickness, is a fair share of all of it."""
    mesh = B.space.mesh
    volumes, surface = mesh.cell_volumes[cells], np.isin(mesh.face_cells, cells).sum(axis=1) == 1
    own, whole = (volumes @ np.linalg.norm(f._means(cells).reshape(len(cells), -1), axis=1) for f in (J, B))
    return bool(mu_0 * own * volumes.sum() / mesh.face_areas[surface].sum() > _FAIR_SHARE * whole)


def _walls(mesh: Mesh, periodic: Pairs) -> Ints:
    """Return the boundary faces that are not periodic."""
    joined = mesh._faces_named([name for pair in periodic or () for name in pair], "periodic")
    return np.setdiff1d(mesh.boundary_faces, joined)


def _displacement(mesh: Mesh, cells: Ints, is_obstacle: Flags, periodic: Pairs) -> Floats:
    """Return by vertex a share that is 1 on the body, and falls smoothly to 0 on all that stays in place."""
    body = take_rows(mesh.cell_vertices, cells).values
    walls = take_rows(mesh.face_vertices, _fixed_walls(mesh, cells, periodic)).values
    still = np.concatenate([take_rows(mesh.cell_vertices, np.flatnonzero(is_obstacle)).values, walls])
    classes = H1(mesh).periodic(periodic).indices if periodic else np.arange(mesh.n_vertices)
    ends, first = np.unique(classes[mesh.edge_vertices], axis=0, return_index=True)
    graph = csr_array((mesh.edge_lengths[first], tuple(ends.T.astype(np.int32))), (classes.max() + 1,) * 2)
    reach = np.ptp(mesh.points, axis=0).max()
    near, far = (
        np.minimum(dijkstra(graph, False, np.unique(classes[each]), min_only=True), reach)[classes]
        if len(each)
        else np.full(mesh.n_vertices, reach)
        for each in (body, still)
    )
    shares = np.where(near == 0, 1.0, np.where(near < reach, far / (near + far + 1e-300), 0.0))
    return shares**2 * (3 - 2 * shares)


def _fixed_walls(mesh: Mesh, cells: Ints, periodic: Pairs) -> Ints:
    """Return the walls, less the planes of symmetry that cut the body."""
    faces = _walls(mesh, periodic)
    normals, size = mesh.face_normals[faces], np.ptp(mesh.points, axis=0).max()
    levels = np.einsum("fd,fd->f", normals, mesh.face_centroids[faces] - mesh.points[0]) / size
    planes = np.column_stack([normals, levels])
    is_cut, is_fixed = np.isin(mesh.face_cells[faces, 0], cells), np.ones(len(faces), bool)
    while (left := np.flatnonzero(is_cut & is_fixed)).size:
        is_fixed &= abs(planes - planes[left[0]]).max(axis=1) > _ONE_PLANE
    return faces[is_fixed]
