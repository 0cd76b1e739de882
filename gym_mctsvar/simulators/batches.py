"""What goes into a simulator, and what comes out.

A scenario fixes all random numbers of a path, so that rivals can be compared on common random
numbers. It is a family and an index. Step t takes that index's point of a scrambled Sobol
sequence of its own, so one step's extra draw does not shift the next, and a family covers each
step's outcomes evenly.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.common.jit import direct, entry, kernel
from gym_mctsvar.policies.policy import States
from gym_mctsvar.sampling.draws import GOLDEN, STRATIFIED_DRAWS, aim_at_sample, mix

RESET = -1
"""The step whose random numbers ``reset`` takes."""


@kernel
def aim(stream: int, family: int, index: int, step: int) -> None:
    """Give the simulator's generator the random numbers of one step of a scenario."""
    scrambling = mix(np.uint64(family) + GOLDEN * np.uint64(step - RESET))
    aim_at_sample(stream, scrambling, index, STRATIFIED_DRAWS)


@entry
def _aim(stream: int, family: int, index: int, step: int) -> None:
    aim(stream, family, index, step)


@cache
def load_aim() -> Any:
    return direct(_aim, *[int64] * 4)


@dataclass(frozen=True)
class Scenarios:
    """A batch of them.

    Attributes:
        families: Each one's family.
        indices: Its place in that.
        starts: One state for all, or one for each; None for new episodes.
    """

    families: Integers
    indices: Integers
    starts: States | None = None

    @classmethod
    def of(cls, family: int, indices: Any, starts: States | None = None) -> "Scenarios":
        return cls(np.full(len(indices), family), np.array(indices, np.int64), starts)

    def __len__(self) -> int:
        return len(self.indices)


class Paths(NamedTuple):
    """Whole paths, by entrant and scenario.

    Attributes:
        rewards: By step too, with zeros after an end. NaN throughout if the budget ran out.
        ended: Whether the episode ended, and the path was not cut.
        steps: How many the path took, until it was cut, ended or met the first entrant's.
        totals: By a ledger's key too, the sums of those entries of ``info``.
        last: If asked for: where the first entrant's paths were cut.
    """

    rewards: Vector
    ended: Flags
    steps: Integers
    totals: Vector
    last: States | None = None

    @classmethod
    def blank(cls, entrants: int, scenarios: int, steps: int, keys: int = 0) -> "Paths":
        shape = (entrants, scenarios)
        rewards, ended = np.full((*shape, steps), np.nan), np.zeros(shape, bool)
        return cls(rewards, ended, np.zeros(shape, np.int64), np.zeros((*shape, keys)))

    @property
    def finished(self) -> Flags:
        return ~np.isnan(self.rewards[:, :, 0])


class Transitions(NamedTuple):
    """Single steps, by state, choice and draw.

    Attributes:
        rewards: NaN where the step was not taken.
        observations: What the next state shows.
        goes_on: Whether the episode does.
        successors: Where the followed choices led on their first draw, if the episode goes on.
        parents: For each of those, the row of the state that it came from.
    """

    rewards: Vector
    observations: Matrix
    goes_on: Flags
    successors: States
    parents: Integers
