"""The one account of simulator calls and of time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Budget:
    """What may still be spent. Whoever hands work on narrows it with ``within``.

    Attributes:
        spent: Simulator calls so far.
        limit: The most that ``spent`` may reach.
        due: The moment to stop, by ``perf_counter``.
    """

    def __init__(self, calls: int, due: float = math.inf) -> None:
        self.spent, self.limit, self.due = 0, calls, due
        self._began = perf_counter() if self.timed else 0.0

    @property
    def timed(self) -> bool:
        return self.due < math.inf

    def is_late(self) -> bool:
        return self.timed and perf_counter() >= self.due

    def spare(self) -> int:
        """How many more calls fit, at the pace so far."""
        calls = self.limit - self.spent
        if self.timed:
            now = perf_counter()
            pace = max((now - self._began) / self.spent if self.spent else 1e-4, 1e-9)
            calls = min(calls, math.ceil((self.due - now) / pace))
        return max(calls, 0)

    @contextmanager
    def within(self, calls: float = math.inf, share: float = 1.0) -> Iterator[None]:
        """For a while, allow so many calls at most, and a share of what is left."""
        limit, due = self.limit, self.due
        self.limit = self.spent + int(min(calls, share * (limit - self.spent)))
        if self.timed:
            self.due -= (1.0 - share) * max(due - perf_counter(), 0.0)
        try:
            yield
        finally:
            self.limit, self.due = limit, due
