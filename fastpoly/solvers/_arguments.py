"""Checks of the matrix and the vectors that a solver is given."""

import numbers
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from fastpoly._arrays import Array, plain_array
from fastpoly._core import InputError
from fastpoly._linalg import ExternalPreconditioner, as_csr
from fastpoly.spaces import Field


def check_options(rtol: Any, maxiter: Any, method: Any) -> None:
    """Refuse options that no solver can use."""
    if not isinstance(method, str) or method not in ("auto", "amg", "direct"):
        raise InputError(f'method must be "auto", "amg" or "direct", not {method!r}.')
    if not isinstance(rtol, numbers.Real) or not 0 <= float(rtol) < 1:
        raise InputError(f"rtol must be a number from 0 to below 1, such as 1e-8, not {rtol!r}.")
    if isinstance(maxiter, bool) or not isinstance(maxiter, numbers.Integral) or maxiter < 1:
        raise InputError(f"maxiter must be a whole number from 1 up, not {maxiter!r}.")


def as_matrix(given: Any, space: Any) -> csr_array:
    """Return the matrix as CSR, which kernels may read safely. It may share the caller's arrays."""
    if not issparse(given) and not isinstance(given, np.ndarray | list | tuple):
        raise InputError(f"A must be a SciPy sparse matrix, not {type(given).__name__}.")
    given = given if issparse(given) else plain_array(given, "A")
    try:
        matrix = as_csr(given)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"A is not a valid sparse matrix of numbers: {error}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A must be square, but has shape {matrix.shape}.")
    if space is not None and matrix.shape[0] != space.n_dofs:
        raise InputError(
            f"A has {matrix.shape[0]} rows, but the {type(space).__name__} has {space.n_dofs} unknowns. "
            "Pass the whole matrix, the space that assembled it, and the given unknowns as fixed=."
        )
    if not np.isfinite(matrix.data).all():
        entry = np.flatnonzero(~np.isfinite(matrix.data))[0]
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise InputError(
            f"A[{row}, {matrix.indices[entry]}] is {matrix.data[entry]}. Check the coefficients."
        )
    return matrix


def dof_values(given: Any, name: str, n: int, space: Any) -> Array:
    """Return the numbers of a vector or a `Field`, which may be the caller's array and need not be finite."""
    if isinstance(given, Field):
        if space is not None and given.space._sobolev is not space._sobolev:
            raise InputError(
                f"{name} is a field of {type(given.space).__name__}, but the solver's space is "
                f"{type(space).__name__}. Use space.interpolate."
            )
        if space is not None and not space._matches(given.space):
            raise InputError(
                f"{name} is a field of another mesh, or of other elements. Use space.interpolate."
            )
        given = given.dofs
    vector = plain_array(given, name, masked_as_nan=True)  # they may lie where it is not read
    if vector.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of {n} numbers, not of type {vector.dtype}.")
    if vector.shape != (n,):
        raise InputError(
            f"{name} has shape {vector.shape}, but must have shape ({n},): an entry for every unknown, "
            "fixed or free."
        )
    return vector.astype(np.complex128 if vector.dtype.kind == "c" else np.float64, copy=False)


def check_finite(vector: Array, name: str, places: Array | None = None) -> Array:
    """Return the vector, unless it holds NaN or infinity. `places` says which unknowns it holds."""
    if not np.isfinite(vector).all():
        place = np.flatnonzero(~np.isfinite(vector))[0]
        raise InputError(f"{name}[{place if places is None else places[place]}] is {vector[place]}.")
    return vector


def as_preconditioner(given: Any, n_free: int) -> ExternalPreconditioner:
    """Wrap a preconditioner in any form that SciPy's solvers take."""
    from scipy.sparse.linalg import aslinearoperator

    try:
        operator = aslinearoperator(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"preconditioner must be a matrix or a LinearOperator, not {type(given).__name__}. "
            "Wrap a function as LinearOperator(shape, function)."
        ) from error
    if operator.shape != (n_free, n_free):
        raise InputError(
            f"preconditioner has shape {operator.shape}, but there are {n_free} free unknowns. "
            "It acts on those alone, in ascending order."
        )
    if n_free:
        check_finite(operator.matvec(np.ones(n_free, operator.dtype)), "(preconditioner @ ones)")
    return ExternalPreconditioner(operator)
