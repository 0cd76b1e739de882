"""Signs of life on standard error, during work that turns out to be long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# Seconds before the first sign and between two, by whether a person is watching.
_WAITS = {True: (1.0, 0.2), False: (5.0, 10.0)}


@contextmanager
def ticking(activity: str, limit: float | None = None) -> Iterator[None]:
    """Show the time taken, out of ``limit`` seconds if that is known. A log gets whole lines."""
    stream, began, done = sys.stderr, perf_counter(), threading.Event()
    watched = stream.isatty()

    def tick() -> None:
        (wait, between), line = _WAITS[watched], ""
        while not done.wait(wait):
            line = f"{activity}: {perf_counter() - began:.0f} s"
            line += f" of at most {limit:g} s" if limit else ""
            stream.write(f"{line}\r" if watched else f"{line}\n")
            stream.flush()
            wait = between
        if watched and line:
            stream.write(" " * len(line) + "\r")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
