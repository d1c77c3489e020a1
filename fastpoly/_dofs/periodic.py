"""Periodic and Bloch conditions: which unknowns repeat which."""

from typing import Any

import numpy as np
from scipy.sparse import block_diag, bsr_array, coo_array, csr_array, eye_array

from fastpoly._arrays import as_vector, distinct, index_type, take_rows
from fastpoly._core import InputError
from fastpoly._dofs.dofmap import DofBlock, DofMap
from fastpoly._elements import Entity, frame_turns
from fastpoly.mesh import Match, Mesh, as_pairs, match_boundaries
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


def _repeats(mesh: Mesh, entity: Entity, match: Match) -> tuple[Ints, Ints, Floats]:
    """Return the entities on the first boundary, their images, and -1 where the two run oppositely."""
    if entity == "vertex":
        vertices = np.flatnonzero(match.vertex_images >= 0)
        return vertices, match.vertex_images[vertices], np.ones(len(vertices))
    if entity == "face":
        normals = mesh.face_normals
        signs = np.sign(
            np.einsum("md,md->m", normals[match.faces] @ match.rotation.T, normals[match.face_images])
        )
        return match.faces, match.face_images, signs
    edges, targets = (
        distinct(take_rows(mesh.face_edges, faces).values) for faces in (match.faces, match.face_images)
    )
    ends = match.vertex_images[mesh.edge_vertices[edges]]
    moved, fixed = np.sort(ends, axis=1), mesh.edge_vertices[targets]
    order, target_order = np.lexsort(moved.T), np.lexsort(fixed.T)
    return edges[order], targets[target_order], np.where(ends[order, 0] < ends[order, 1], 1.0, -1.0)


def _turned_moments(mesh: Mesh, block: DofBlock, matches: list[Match], n_dofs: int) -> csr_array:
    """Return the map that turns the two moments on each image from its source's frame to its own."""
    turns, is_joined = np.tile(np.eye(2), (mesh.n_faces, 1, 1)), np.zeros(mesh.n_faces, bool)
    for match in matches:
        is_new = ~is_joined[match.faces]  # a pair may be given twice, even in reverse
        loops = take_rows(mesh.face_vertices, match.faces[is_new])
        turns[match.face_images[is_new]] = frame_turns(mesh.points, loops, match.vertex_images)
        is_joined[match.faces] = is_joined[match.face_images] = True
    faces = np.arange(mesh.n_faces + 1, dtype=index_type(2 * n_dofs))
    blocks = eye_array(block.start), bsr_array((turns, faces[:-1], faces)), eye_array(n_dofs - block.stop)
    matrix = block_diag(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix


def _prolongation(n_dofs: int, sources: Ints, images: Ints, factors: Scalars) -> csr_array:
    """Return P with (P y)[images] = factors * (P y)[sources]. The relations may form chains and cycles."""
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(sources)), (sources, images)), shape=(n_dofs, n_dofs))
    count, groups = connected_components(links, directed=False)
    # Each group keeps one unknown: if it can, one that is no other's image.
    rank = np.arange(n_dofs, dtype=np.int64)
    rank[images] += n_dofs
    kept = np.full(count, 2 * n_dofs, np.int64)
    np.minimum.at(kept, groups, rank)
    kept %= n_dofs
    known = np.zeros(n_dofs, bool)
    known[kept] = True
    columns = (np.cumsum(known) - 1)[kept][groups]
    values = np.ones(n_dofs, factors.dtype)
    tails, heads = np.concatenate([sources, images]), np.concatenate([images, sources])
    steps = np.concatenate([factors, 1 / factors])
    while (ready := known[tails] & ~known[heads]).any():
        values[heads[ready]] = values[tails[ready]] * steps[ready]
        known[heads[ready]] = True
    offsets = np.arange(n_dofs + 1, dtype=index_type(n_dofs))
    return csr_array((values, columns.astype(offsets.dtype), offsets), shape=(n_dofs, count))


def periodic_matrix(mesh: Mesh, dofmap: DofMap, pairs: Any, wavevector: Any) -> csr_array:
    """Return the map from the independent unknowns, in ascending order, to all.

    A row has one entry, except that the two moments on a rotated face mix.
    """
    k = None if wavevector is None else as_vector(wavevector, mesh.dim, "wavevector", per="axis")
    relations: list[tuple[Ints, Ints, Scalars]] = [
        (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, float if k is None else complex))
    ]
    matches = []
    for first, second in as_pairs(pairs):
        matches.append(match := match_boundaries(mesh, first, second))
        if k is not None and np.abs(match.rotation @ k - k).max() > 1e-6 * np.abs(k).max():
            raise InputError(
                f"{first!r} and {second!r} are joined by a rotation, so `wavevector` must lie along its axis."
            )
        phase = 1.0 if k is None else np.exp(-1j * (k @ match.shift))
        for block in dofmap.blocks:
            entity, per_entity, oriented = block.declared
            if entity != "cell":
                sources, images, signs = _repeats(mesh, entity, match)
                factors = np.repeat(phase * (signs if oriented else np.abs(signs)), per_entity)
                relations.append((block.on(sources).ravel(), block.on(images).ravel(), factors))
    matrix = _prolongation(dofmap.size, *(np.concatenate(arrays) for arrays in zip(*relations, strict=True)))
    for block in dofmap.blocks:
        if block.declared.entity == "face" and block.declared.per_entity == 2:
            matrix = (_turned_moments(mesh, block, matches, dofmap.size) @ matrix).sorted_indices()
    return matrix
