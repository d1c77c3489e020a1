"""The pattern between spaces that hold several copies of an element, as `H1(components=n)` does."""

import weakref
from functools import partial

import numpy as np

from fastpoly._arrays import index_type
from fastpoly._assembly.pattern import Pattern
from fastpoly._core import parallel_ranges
from fastpoly_kernels._assembly.forms import expand_columns
from fastpoly_kernels._numba.jit import Ints


class BlockPattern(Pattern):
    """Each entry of the pattern for single copies becomes a dense block, so that the two share their slots.

    The copies of a DOF have consecutive numbers.
    """

    def __init__(self, single: Pattern, height: int, width: int) -> None:
        vars(self).update(vars(single), _issued=weakref.WeakValueDictionary())
        self._single, self._block = single, (height, width)
        self.shape = single.shape[0] * height, single.shape[1] * width
        self.indptr = np.zeros(
            self.shape[0] + 1, index_type(max(int(single.indptr[-1]) * height * width, *self.shape))
        )
        np.cumsum(np.repeat(np.diff(single.indptr) * width, height), out=self.indptr[1:])

    def _columns(self) -> Ints:
        single, indices = self._single, np.empty(self.indptr[-1], self.indptr.dtype)
        indptr, columns = (x.astype(indices.dtype, copy=False) for x in (single.indptr, single._columns()))
        expand = partial(expand_columns, indptr, columns, *self._block)
        parallel_ranges(lambda start, stop: expand(start, stop, indices), single.shape[0])
        return indices
