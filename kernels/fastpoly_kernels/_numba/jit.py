"""The decorators that every kernel uses.

Except under `allocating`, compiled code runs without Numba's runtime, so it cannot allocate and counts no
references: the caller passes outputs and scratch. It releases the GIL, and Python threads run it in parallel.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fastpoly_kernels._numba.cache import KernelCache
from fastpoly_kernels._numba.pipeline import Pipeline

Floats = NDArray[np.float64]
Ints = NDArray[Any]  # int32 where the numbers fit, else int64; also small codes and signs
Flags = NDArray[np.bool_]
Scalars = NDArray[Any]  # real or complex, single or double

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_WITHOUT_RUNTIME: dict[str, Any] = _COMMON | {"_nrt": False, "pipeline_class": Pipeline}
# Never "nnan" or "ninf": checks for NaN must keep working.
_FAST = {"contract", "reassoc", "nsz", "arcp"}


def _compile_on_first_call(
    function: Function, fastmath: bool | set[str], allocates: bool = False
) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = _COMMON | {"_nrt": True} if allocates else _WITHOUT_RUNTIME
    dispatcher = numba.njit(nogil=True, fastmath=fastmath, **options)(function)
    # Numba raises this when no folder at all is writable; the kernel then works uncached.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = KernelCache(function, allocates=allocates)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, in strict IEEE arithmetic."""
    return _compile_on_first_call(function, False)


def fast_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be regrouped and fused, so that they vectorise."""
    return _compile_on_first_call(function, _FAST)


def allocating(function: Function) -> Function:
    """Like `kernel`, but with Numba's runtime, so that it may allocate and raise. For public kernels only."""
    return _compile_on_first_call(function, False, allocates=True)


def helper(function: Function) -> Function:
    """Let kernels call a function. Called from Python it stays plain Python."""
    return cast(Function, register_jitable(fastmath=False, forceinline=False, **_WITHOUT_RUNTIME)(function))


def fast_helper(function: Function) -> Function:
    """Like `helper`, with the arithmetic of `fast_kernel`."""
    return cast(Function, register_jitable(fastmath=_FAST, forceinline=False, **_WITHOUT_RUNTIME)(function))


def inlined(function: Function) -> Function:
    """Like `helper`, for small functions in inner loops."""
    return cast(Function, register_jitable(fastmath=False, forceinline=True, **_WITHOUT_RUNTIME)(function))


def fast_inlined(function: Function) -> Function:
    """Like `inlined`, with the arithmetic of `fast_kernel`."""
    return cast(Function, register_jitable(fastmath=_FAST, forceinline=True, **_WITHOUT_RUNTIME)(function))


#: `array[unsigned(i)]` skips the test for a negative index. Do no arithmetic on the result.
unsigned: Any = np.uintp
