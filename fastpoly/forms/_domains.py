"""What the argument `on` names."""

from typing import Any, NamedTuple

import numpy as np

from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly_kernels._numba.jit import Flags, Ints

_BOUNDARY, _INTERIOR = "boundary_faces", "interior_faces"


class Domain(NamedTuple):
    """Faces, or else the chosen cells, or else all cells. An empty set of faces counts as no cells."""

    faces: Ints | None = None
    chosen: Flags | None = None
    has_two_sides: bool = False
    is_whole_interior: bool = False


def as_domain(mesh: Mesh, on: Any) -> Domain:
    if on is None:
        return Domain()
    names = list(on) if isinstance(on, list | tuple | set | frozenset) else [on]
    for name in names:
        known = [*mesh.regions, *mesh.boundaries, _BOUNDARY, _INTERIOR]
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"`on` has {name!r}, which names no region or boundary. Choose from "
                f"{', '.join(map(repr, known))}."
            )
    are_regions = all(name in mesh.regions for name in names)
    are_faces = bool(names) and all(name in (*mesh.boundaries, _BOUNDARY, _INTERIOR) for name in names)
    if are_regions and are_faces:
        raise InputError(
            f"`on` has {names[0]!r}, which names both a region and a boundary. Give one of them another name "
            "too, with `mesh.with_regions` or `mesh.with_boundaries`."
        )
    if are_regions:
        chosen = np.zeros(mesh.n_cells, bool)
        chosen[mesh._cells_named(names, "on")] = True
        return Domain(chosen=chosen)
    if not are_faces:
        raise InputError(f"`on` mixes regions and boundaries: {names}. Assemble them apart, and add the two.")
    is_inner = mesh.face_cells[:, 1] >= 0
    is_taken = np.where(is_inner, _INTERIOR in names, _BOUNDARY in names)
    is_taken[mesh._faces_named([name for name in names if name in mesh.boundaries], "on")] = True
    faces = np.flatnonzero(is_taken).astype(mesh.face_cells.dtype)
    no_cells = None if len(faces) else np.zeros(mesh.n_cells, bool)
    return Domain(faces, no_cells, bool(is_inner[faces].all()), _INTERIOR in names)
