"""The free unknowns of a system: those that are neither fixed nor a periodic image of another."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Array, distinct, plain_array
from fastpoly._core import InputError
from fastpoly._linalg import adjoint_of, as_csr, submatrix


def fixed_numbers(fixed: Any, n: int) -> Array:
    """Return the ascending numbers of the fixed unknowns, given numbers or a mask."""
    given = plain_array([] if fixed is None else sorted(fixed) if isinstance(fixed, set) else fixed, "fixed")
    if given.dtype.kind == "b":
        if given.shape != (n,):
            raise InputError(f"fixed is a mask of shape {given.shape}, but there are {n} unknowns.")
        return np.flatnonzero(given)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise InputError(
            "fixed must hold whole unknown numbers, as from space.boundary_dofs(), or be a boolean mask; "
            f"it has type {given.dtype} and shape {given.shape}."
        )
    outside = given[(given < 0) | (given >= n)] if given.size else given
    if outside.size:
        raise InputError(f"fixed holds {outside[0]}, but the unknowns are numbered from 0 to {n - 1}.")
    numbers = distinct(given).astype(np.int64)
    if n > 2 and given.size == n and numbers.tolist() in ([0], [1], [0, 1]):
        raise InputError("fixed looks like a mask written with 0 and 1. Pass fixed.astype(bool).")
    return numbers


class Constraints:
    """Fixed and periodic unknowns, as the map between the free unknowns and all n.

    Args:
        n: The number of all unknowns.
        fixed: Numbers of the fixed ones.
        images: The matrix P of `space.periodic`, with one entry in each row, or two on a rotated face.

    Attributes:
        given: The numbers of those that were given as fixed.
        fixed: Those, with their periodic images.
        free: For each free unknown, the number of one among all that equals it.
        order: For each free unknown, its place in ascending order; None if they ascend.
        padding: The fixed unknowns that `pad` has put among the free ones.
    """

    def __init__(self, n: int, fixed: Array, images: csr_array | None = None) -> None:
        self.n, self.given, self._images = n, fixed, images
        self.order: Array | None = None
        self._expansion: csr_array | None = None
        self.padding = fixed[:0]
        is_free = np.ones(n if images is None else images.shape[1], np.bool_)
        is_free[fixed if images is None else images[fixed].indices] = False
        self.fixed, self.free = fixed, np.flatnonzero(is_free)
        if images is not None:
            self.fixed = np.flatnonzero(abs(images) @ ~is_free)
            self._expansion = as_csr(images[:, self.free])
            firsts = images.indptr[:-1]
            equal = np.flatnonzero((images.data[firsts] == 1) & (np.diff(images.indptr) == 1))
            _, first = np.unique(images.indices[firsts[equal]], return_index=True)
            self.free = equal[first][self.free]

    def pad(self) -> None:
        """Keep the rows of the fixed unknowns, for the solver to ignore, so that A need not be copied."""
        self.free, self.padding = np.arange(self.n), self.fixed

    def reorder(self, order: Array) -> None:
        """Put the free unknowns, which still ascend, in this order."""
        self.order, self.free = order, self.free[order]
        if self._expansion is not None:
            self._expansion = as_csr(self._expansion[:, order])

    def rows(self) -> Array:
        """Return the place among the free unknowns of each of all unknowns, or -1 if it has none."""
        rows = np.full(self.n, -1)
        if self._expansion is None:
            rows[self.free] = np.arange(len(self.free))
        else:
            is_free = np.diff(self._expansion.indptr) > 0
            rows[is_free] = self._expansion.indices[self._expansion.indptr[:-1][is_free]]
        return rows

    def columns(self, matrix: csr_array, rows: Array) -> csr_array:
        """Return these rows of a matrix that acts on all unknowns, made to act on the free ones."""
        if self._expansion is None:
            return submatrix(matrix, rows, self.free)
        return as_csr(matrix[rows] @ self._expansion)

    def reduce(self, matrix: csr_array, *, copy: bool = True) -> csr_array:
        """Return the matrix of the free unknowns."""
        if self._expansion is not None:
            return as_csr(adjoint_of(self._expansion) @ (matrix @ self._expansion))
        if not copy and len(self.free) == self.n and self.order is None:
            return matrix
        return submatrix(matrix, self.free, self.free)

    def restrict(self, b: Array) -> Array:
        """Return the right-hand side of the free unknowns."""
        restricted = b[self.free] if self._expansion is None else self._expansion.T.conj() @ b
        restricted[self.padding] = 0
        return restricted

    def fixed_values(self, values: Array) -> Array:
        """Return the values at `self.fixed`, reading only those that were given as fixed."""
        if self._images is None:
            return values[self.fixed]
        given = self._images[self.given]
        counts = abs(given).power(2).sum(axis=0)
        everywhere = self._images @ (given.conj().T @ values[self.given] / np.where(counts, counts, 1))
        everywhere[self.given] = values[self.given]
        return everywhere[self.fixed]

    def expand(self, free_values: Array, fixed_values: Array) -> Array:
        """Return all unknowns."""
        if self._expansion is None:
            x = np.empty(self.n, free_values.dtype)
            x[self.free] = free_values
        else:
            x = self._expansion @ free_values
        x[self.fixed] = fixed_values
        return x
