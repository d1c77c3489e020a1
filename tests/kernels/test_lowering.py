"""Our short code for indexing and loops means what Python's does."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from fastpoly_kernels._numba.jit import helper, unsigned
from fastpoly_kernels._numba.pipeline import Pipeline

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="tests the compiler")


@helper
def row_sum(row):
    total = 0.0
    for k in range(len(row)):
        total += row[k]
    return total + row.size + row.strides[-1] + row.shape[0]


def everything(cube, flags, numbers, back, out):
    out[0] = cube[back, -1, back] + cube[1][unsigned(2), numbers[1]] + cube[numbers[0], 0][-2]
    out[1] = row_sum(cube[-1, 1]) + row_sum(cube[0][back][1:3]) + cube[1].size
    for k in range(numbers[1], numbers[0]):  # empty
        out[2] += 100 + k
    for k in range(back, numbers[1]):
        out[2] += k
    for k in range(7, back, -3):
        out[3] = 10 * out[3] + k
    cube[back, back, 0] = numbers[1] // 2
    flags[-1] = not flags[0]
    numbers[back] += 1
    out[-1] = 1j * (back % 3) + (flags[1] & (back < 0))


def test_indexing_and_loops_agree_with_python():
    def arguments():
        cube = np.arange(24.0).reshape(2, 3, 4) ** 2
        return cube, np.zeros(2, bool), np.array([-1, 3], np.int32), -2, np.zeros(5, complex)

    found, expected = arguments(), arguments()
    numba.njit(pipeline_class=Pipeline, _nrt=False)(everything)(*found)
    everything(*expected)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


class Pair(NamedTuple):
    numbers: np.ndarray
    is_set: bool


Pair.__module__ = "fastpoly_kernels.example"  # only our own tuples are passed whole


@helper
def weighed(pair, corner):
    return pair.numbers[1] * corner[2] + pair[0][0] * corner[-3] if pair.is_set else -1.5


def choices(pair, x, out):
    small, large = pair.numbers[0], pair.numbers[1]
    out[0] = min(small, large, 7) + 10 * max(small, x) + 100 * max(x, 0.5, -x) + min(x, x * np.nan)
    out[1] = int(x) + 10 * int(x < 0) + 100 * int(large) + x**2
    a, b, last = 1, 2, 0.25
    for k in range(large):
        a, b = b, a + b
        if k == 1:
            last = x * a
    out[2], out[3] = a + last, weighed(pair, (x, 2.0, last))


@pytest.mark.parametrize("is_set", [True, False])
def test_variables_tuples_and_extremes_agree_with_python(is_set):
    pair, found, expected = Pair(np.array([-1, 3], np.int32), is_set), np.zeros(4), np.zeros(4)
    numba.njit(pipeline_class=Pipeline, _nrt=False)(choices)(pair, -2.75, found)
    choices(pair, -2.75, expected)
    np.testing.assert_array_equal(found, expected)
