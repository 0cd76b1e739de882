"""A time limit that leaves time for the report."""

from dataclasses import dataclass
from time import perf_counter

from gym_mctsvar.search.graph.tables import Graph

_SECONDS_PER_SUM = 7e-8  # Of the last refresh and the error bars, on a slow core.
_SHARE_BETWEEN_LOOKS = 0.25  # Of the time left; the graph cannot grow much in that.


@dataclass
class Deadline:
    """When a plan is due.

    Attributes:
        due: The moment, by ``perf_counter``, which all processes of a machine share.
        passes: How many reports' worth of time to leave, where graphs must also be joined.
    """

    due: float
    passes: int = 1
    _next_look: float = 0.0

    def seconds_left(self, graph: Graph) -> float:
        return self.due - perf_counter() - self.passes * _SECONDS_PER_SUM * graph.work()

    def passed(self, graph: Graph) -> bool:
        """Cheap enough to ask after every step."""
        now = perf_counter()
        if now < self._next_look:
            return False
        left = self.seconds_left(graph)
        self._next_look = now + left * _SHARE_BETWEEN_LOOKS
        return left <= 0.0
