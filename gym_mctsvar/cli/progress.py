"""Signs of life on standard error, during work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from gym_mctsvar.common.ticker import every

# Seconds before the first sign and between two, by whether a person is watching.
_WAITS = {True: (1.0, 0.2), False: (5.0, 10.0)}


@contextmanager
def ticking(activity: str, limit: float | None = None) -> Iterator[None]:
    """Show the time taken, out of ``limit`` seconds if that is known. A log gets whole lines."""
    stream, began, line = sys.stderr, perf_counter(), ""
    watched = stream.isatty()

    def show() -> None:
        nonlocal line
        line = f"{activity}: {perf_counter() - began:.0f} s"
        line += f" of at most {limit:g} s" if limit else ""
        print(line, end="\r" if watched else "\n", file=stream, flush=True)

    first, between = _WAITS[watched]
    try:
        with every(between, show, first):
            yield
    finally:
        if watched and line:
            print(" " * len(line), end="\r", file=stream, flush=True)
