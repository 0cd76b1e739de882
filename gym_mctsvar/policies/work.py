"""Long computations that a deadline can interrupt, and a later decision resume."""

import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gym_mctsvar.common.arrays import Matrix, Singles

Result = TypeVar("Result")
Work = Generator[None, None, Result]
"""Yields every few milliseconds, and returns its result."""

_SUMS_AT_ONCE = 2**26  # A few milliseconds of arithmetic.
_LIMITING = threading.RLock()
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """More gain little on matrices of this size, and would make sums depend on their number.

    The limit is the whole process's, so threads take turns.
    """
    with _LIMITING, _controller().limit(limits=1, user_api="blas"):
        yield


def row_blocks(rows: int, sums_a_row: int) -> list[slice]:
    stride = max(_SUMS_AT_ONCE // max(sums_a_row, 1), 1)
    return [slice(first, first + stride) for first in range(0, rows, stride)]


def inner_products(first: Singles, second: Singles) -> Work[Matrix]:
    """``first.T @ second``, summed in double precision."""
    total = np.zeros((first.shape[1], second.shape[1]))
    for rows in row_blocks(len(first), total.size):
        total += first[rows].T @ second[rows]
        yield
    return total
