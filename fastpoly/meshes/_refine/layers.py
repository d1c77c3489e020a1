"""Which way layered cells are split."""

from typing import Any, NamedTuple

import numpy as np

from fastpoly._arrays import as_vector
from fastpoly._core import InputError
from fastpoly_kernels._numba.jit import Floats

DIRECTIONS = ("all", "along", "across")


class Layers(NamedTuple):
    direction: str
    normal: Floats  # (3,): the user's, or the last axis
    is_given: bool

    @classmethod
    def checked(cls, direction: Any, normal: Any, dim: int) -> "Layers":
        if not isinstance(direction, str) or direction not in DIRECTIONS:
            raise InputError(f'direction must be "all", "along" or "across", not {direction!r}.')
        if normal is None:
            return cls(direction, np.eye(3)[dim - 1], False)
        if direction == "all":
            raise InputError('normal says which way the layers lie. Add direction="along" or "across".')
        vector = as_vector(normal, dim, "normal", per="axis")
        if np.iscomplexobj(vector) or not vector.any():
            raise InputError(f"normal must be a real vector that is not zero, not {normal!r}.")
        return cls(direction, np.pad(vector / np.abs(vector).max(), (0, 3 - dim)), True)

    def likeness(self, vectors: Floats, areas: Floats) -> Floats:
        """Rate sides of cells by their area vectors: the highest of a cell lies along the layers."""
        cosines = np.abs(vectors @ self.normal) / areas
        return cosines if self.is_given else areas * (1 + 1e-6 * cosines)
