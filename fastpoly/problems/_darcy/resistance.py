"""The argument `resistance`: faults, liners and leaky boundaries."""

import numbers
from typing import Any

import numpy as np

from fastpoly._arrays import show
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import face_values
from fastpoly.spaces import FaceArray, face_means
from fastpoly_kernels._numba.jit import Scalars


def resistance_by_side(mesh: Mesh, resistance: Any) -> Scalars:
    """Return by face the pressure drop for a unit flux, shared between its cells; or nothing."""
    if resistance is None:
        return np.empty(0)
    given = face_values(mesh, resistance, "resistance")
    if given and given[0].name == "resistance":
        raise InputError(
            '`resistance` must be a dict by name, such as {"fault": 100.0}. Name the faces with '
            "`mesh.with_boundaries`, which takes the numbers of interior faces too."
        )
    drops = np.zeros(mesh.n_faces)
    for value, faces, name in given:
        # Only here may a value be infinite, so those are set aside before the usual checks.
        is_shut = np.full(len(faces), isinstance(value, numbers.Real) and value == np.inf)
        if isinstance(value, FaceArray) and value.array.ndim == 1:
            is_shut = value.array[value.rows] == np.inf
            value = value._replace(array=np.where(value.array == np.inf, 0, value.array))
        means = face_means(mesh, 0.0 if is_shut.all() else value, faces, name)
        if (negative := np.flatnonzero(means.real < 0)).size:
            raise InputError(
                f"`{name}` must be zero or positive, but it is {show(means[negative[0]])} on face "
                f"{mesh.face_parent[faces[negative[0]]]}."
            )
        drops = drops.astype(np.result_type(drops, means), copy=False)
        drops[faces] = means / mesh.face_areas[faces] / np.where(mesh._is_inner(faces), 2, 1)
        drops[faces[is_shut]] = np.inf
    return drops


def varies_on_faces(mesh: Mesh, resistance: Any) -> bool:
    """Tell whether some of it is a function, of which only the mean over each face counts."""
    return any(callable(each.value) for each in face_values(mesh, resistance, "resistance"))
