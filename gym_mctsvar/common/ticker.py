"""Something done at intervals while other work goes on, such as showing that it does."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def every(seconds: float, call: Callable[[], Any], first: float | None = None) -> Iterator[None]:
    """Call from another thread, which compiled loops leave free to run."""
    done = threading.Event()

    def tick() -> None:
        wait = seconds if first is None else first
        while not done.wait(wait):
            call()
            wait = seconds

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
