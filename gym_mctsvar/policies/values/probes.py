"""Stored single steps: each state with several actions, all on the same stratified draws."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.scenarios.samplers.paths import Actor, States
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_MOST_TRIES = 32  # Random actions, after which the ending is taken to be unavoidable.
_NEXT_STATE = np.array([False, True])


@dataclass(frozen=True)
class Probes:
    """Arrays by state, then candidate action, then draw.

    Attributes:
        observations: What the state shows.
        masks: Its flags.
        left: The steps left in its episode.
        choices: Its candidates; NaN where it has fewer.
        rewards: Each candidate's mean reward; NaN where there is no candidate.
        successors: What each draw's next state shows.
        goes_on: Whether the episode does.
    """

    observations: NDArray[np.float32]
    masks: Flags
    left: NDArray[np.int64]
    choices: Vector
    rewards: Vector
    successors: NDArray[np.float32]
    goes_on: Flags

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Probes":
        return Probes(*(array[rows] for array in vars(self).values()))

    def __deepcopy__(self, memo: object) -> "Probes":
        return self

    @property
    def chosen_endings(self) -> bool:
        """Whether some state has one candidate that always ends, and another that never does."""
        ends = ~self.goes_on.any(axis=2) & ~np.isnan(self.rewards)
        return bool((ends.any(axis=1) & np.any(self.goes_on.all(axis=2), axis=1)).any())


def merged(batches: list[Probes]) -> list[Probes]:
    """The same probes, with neighbours that have as many draws in one batch."""
    return [
        Probes(*map(np.concatenate, zip(*(vars(each).values() for each in run), strict=True)))
        for _, run in groupby(batches, lambda each: each.goes_on.shape[2])
    ]


def walk_past_endings(sampler: Sampler, start: States, actor: Actor, keep: Flags) -> States:
    """``Sampler.walk``, but a step that ends the episode is taken back for a random one.

    A policy that gives up would otherwise never meet the states that show it to be wrong.
    """
    path, tries = [start], [actor] + [Actor.at_random(sampler.layout)] * _MOST_TRIES
    while len(path) < len(keep):
        steps = (sampler.walk(path[-1], each, _NEXT_STATE) for each in tries)
        if (state := next(filter(len, steps), None)) is None:
            break
        path.append(state)
    return States.joined(path)[keep[: len(path)]]


def probe(sampler: Sampler, states: States, choices: Vector, draws: int) -> tuple[Probes, bool]:
    """Probe as many of the states as the allowance covers; also, whether any draws differed."""
    wanted = ~np.isnan(choices[:, :, 0])
    fits = np.cumsum(wanted.sum(axis=1) * draws) <= sampler.spare()
    states, choices, wanted = states[fits], choices[fits], wanted[fits]
    rewards, successors, goes_on = sampler.probe(states, choices, draws)
    shown = (states.observations, states.masks, states.left)
    probes = Probes(*shown, choices, rewards.mean(axis=2), successors, goes_on)
    whole = wanted.any(axis=1) & (np.isnan(probes.rewards) != wanted).all(axis=1)
    varied = (np.ptp(rewards, axis=2) > 0).any() or (successors != successors[:, :, :1]).any()
    return probes[whole], bool(varied)
