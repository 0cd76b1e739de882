"""Finding an environment's own period counter, and the limit that ends its episodes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.snapshots.replica import Path, Replica
from gym_mctsvar.common.checks import is_number


class Clock(NamedTuple):
    """The episode ends ``slack`` steps after a counter reaches a limit: a number, or its path."""

    counter: Path
    """Where the counter is."""
    stride: int
    """What each step adds to it."""
    limit: Path | int
    """What it is compared with."""
    slack: int = 0
    """The steps that are still taken once it is there."""

    def limit_in(self, replica: Replica) -> Any:
        """The limit's present value."""
        return replica.value(self.limit) if isinstance(self.limit, tuple) else self.limit

    def steps(self, replica: Replica) -> tuple[int, int | None] | None:
        """The steps left and, if the counter counts up, the episode's whole length."""
        count, limit = replica.value(self.counter), self.limit_in(replica)
        if not (isinstance(count, Integral) and isinstance(limit, Integral)):
            return None
        left = math.ceil((int(limit) - int(count)) / self.stride) + self.slack
        whole = math.ceil(int(limit) / self.stride) + self.slack
        return max(left, 0), whole if self.stride > 0 else None


def counters(runs: Sequence[Sequence[Mapping[Path, Any]]]) -> dict[Path, Any]:
    """The attributes that move by the same amount at every step of the runs, with that amount."""
    moves = [pair for run in runs for pair in pairwise(run)]
    found = {}
    for path in moves[0][0] if moves else ():
        values = [(before.get(path), after.get(path)) for before, after in moves]
        if all(is_number(v) for pair in values for v in pair):
            strides = [float(after) - float(before) for before, after in values]  # type: ignore[arg-type]
            if strides[0] and all(math.isclose(s, strides[0], rel_tol=1e-4) for s in strides):
                found[path] = strides[0]
    return found


def possible_clocks(found: Mapping[Path, float], replica: Replica, reach: Reach) -> Iterator[Clock]:
    """Each whole-number counter with each limit that the code compares it with."""
    for counter, stride in found.items():
        others = [other for name, other in reach.usage.comparisons if name == counter[-1]]
        limits = [reach.numbers.get(other, other) for other in sorted(others, key=str)]
        paths = [path for path in replica.slots if path[-1] in others and path not in found]
        numbers = [each for each in limits if isinstance(each, int)]
        if stride.is_integer():
            yield from (Clock(counter, int(stride), path) for path in paths)
            yield from (Clock(counter, int(stride), number) for number in numbers)
