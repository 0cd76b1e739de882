"""How long an episode has left, and whether its clock matters for anything but the end."""

import math
from typing import Any, NamedTuple

from gym_mctsvar.adapter.episodes.endings import ENDED, NoEpisodeError
from gym_mctsvar.adapter.episodes.episode import Knowledge
from gym_mctsvar.adapter.inspection.wrappers import has_method
from gym_mctsvar.adapter.snapshots.replica import Replica

Steps = tuple[float, int | None]
"""The steps left, and the whole length if that is known."""


def steps_under(limit: Any) -> Steps:
    """What a ``TimeLimit`` allows."""
    return limit._max_episode_steps - limit._elapsed_steps, limit._max_episode_steps


class Timing(NamedTuple):
    """The tightest of an environment's clocks."""

    left: float
    """Steps until the episode ends; infinite if nothing ends it."""
    length: int | None
    """Of a whole episode, where a limit states it."""
    pools: bool
    """Whether periods may share samples."""
    declared_stationary: bool
    """Whether the environment gives its state and its clock apart."""
    is_declared: bool
    """Whether it is the one that the environment's ``remaining_steps`` reads."""
    is_a_guess: bool
    """Whether it was inferred from trial steps, and so may yet prove wrong."""

    @classmethod
    def of(cls, replica: Replica, known: Knowledge, limits: list[Steps]) -> "Timing":
        """For a copy at its start, from which the time limits ``limits`` were left out."""
        *around, base = replica.layers
        found: list[Steps] = [steps for each in known.clocks if (steps := each.steps(replica))]
        if not has_method(base, "remaining_steps"):
            return cls.tightest(limits, [], found, not known.counters, False)
        stationary = known.omits_its_clock(replica.layers)
        pools = stationary and all(path[0] == len(around) for path in known.counters)
        return cls.tightest(limits, [(base.remaining_steps(), None)], found, pools, stationary)

    @classmethod
    def tightest(
        cls,
        limits: list[Steps],
        declared: list[Steps],
        found: list[Steps],
        pools: bool,
        stationary: bool,
    ) -> "Timing":
        """From time limits, the environment's own word, and counters that were found."""
        left, length = min([*limits, *declared, *found, (math.inf, None)], key=lambda x: x[0])
        if left <= 0:
            raise NoEpisodeError(ENDED)
        is_declared = any(steps == left for steps, _ in declared)
        is_a_guess = all(steps > left for steps, _ in (*limits, *declared))
        return cls(left, length, pools, stationary, is_declared, is_a_guess)
