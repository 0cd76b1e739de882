"""Long computations that a deadline can interrupt, and a later decision resume."""

import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gym_mctsvar.common.arrays import Matrix, Singles
from gym_mctsvar.common.workers import in_parallel, stop_if_abandoned

Result = TypeVar("Result")
Work = Generator[None, None, Result]
"""Yields every few milliseconds, and returns its result."""

_SUMS_AT_ONCE = 2**27  # A few milliseconds of arithmetic.
_LIMITING = threading.RLock()
_THREADS = ContextVar("threads", default=1)
_controller = cache(ThreadpoolController)


@contextmanager
def fitting(threads: int = 1) -> Iterator[None]:
    """Within this, ``side_by_side`` has so many threads, and BLAS has one.

    With more, BLAS would make sums depend on their number. Its limit is the whole process's, so
    callers take turns.
    """
    with _LIMITING, _controller().limit(limits=1, user_api="blas"):
        token = _THREADS.set(threads)
        try:
            yield
        finally:
            _THREADS.reset(token)


def side_by_side(works: Sequence[Work[Result]]) -> Work[list[Result]]:
    """The results of independent works. On several threads, there is no yield until all are in."""
    if min(_THREADS.get(), len(works)) > 1:
        return in_parallel(_finished, [(work,) for work in works], _THREADS.get(), threads=True)
    results = []
    for work in works:
        results.append((yield from work))
    return results


def _finished(work: Work[Result]) -> Result:
    try:
        while True:
            next(work)
            stop_if_abandoned()
    except StopIteration as end:
        return end.value


def row_blocks(rows: int, sums_a_row: int) -> list[slice]:
    stride = max(_SUMS_AT_ONCE // max(sums_a_row, 1), 1)
    return [slice(first, first + stride) for first in range(0, rows, stride)]


def inner_products(first: Singles, second: Singles, weights: Singles) -> Work[Matrix]:
    """``(first * weights).T @ second``, summed in double precision."""
    total = np.zeros((first.shape[1], second.shape[1]))
    for rows in row_blocks(len(first), total.size):
        if first is second:  # NumPy does half the work for a matrix and its own transpose.
            scaled = first[rows] * np.sqrt(weights[rows])
            total += scaled.T @ scaled
        else:
            total += (first[rows] * weights[rows]).T @ second[rows]
        yield
    return total
