"""The states that scenarios start from, their samplers, and what has been learnt ahead of time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.policies.training import Training
from gym_mctsvar.sampling.simulator import CompiledModel
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.samplers.compiled_sampler import CompiledSampler
from gym_mctsvar.scenarios.samplers.python_sampler import PythonSampler
from gym_mctsvar.scenarios.samplers.sampler import ENDLESS, Actor, Sampler
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.environment import EnvSimulator, ProblemKey, Situation

_LONGEST_EPISODE = 2000  # In a longer one the end is too far off to matter.
_WINDOW = 200  # The steps of a path, where episodes are longer or have no known end.


class Start(NamedTuple):
    """A state that scenarios can start from: a compiled model or a simulator that stands there."""

    source: Any
    """The model or the simulator."""
    situation: Situation
    """Its steps left, and what else ``sync`` found."""


def start_at(simulator: EnvSimulator, situation: Situation, guides: dict[str, Any]) -> Start:
    """The simulator's present state, which stays when the simulator moves on."""
    compiled = None if guides else situation.compiled
    return Start(compiled or simulator.standing_here(), situation)


@dataclass(frozen=True)
class Pretraining:
    """What ``learn`` or a saved file gave.

    Attributes:
        network: The best policy.
        steps: The simulator calls that went into it.
        training: What more learning can build on; None if it came from a file.
        problem: What it was learnt on; None if it came from a file.
        starts: Where its episodes began.
    """

    network: Network | None
    steps: int
    training: Training | None = None
    problem: ProblemKey | None = None
    starts: tuple[Start, ...] = ()

    def training_for(self, same_problem: bool, coding: SpaceCoding, max_memory: int) -> Training:
        """Its own, not to be changed; on another problem, a new one that has its policy to beat."""
        if self.training is not None and same_problem:
            return self.training
        fits = self.network is not None and self.network.layout == coding.layout
        return Training.begin(coding.layout, max_memory, self.network if fits else None)


def episode_length(starts: Sequence[Start]) -> int:
    """The steps in a whole episode; 0 if that is unknown, or too many to matter."""
    lengths = [start.situation.length or start.situation.remaining or 0 for start in starts]
    return max(lengths) if all(lengths) and max(lengths) <= _LONGEST_EPISODE else 0


def window(sampler: Sampler, horizon: int | None) -> int:
    """The most steps in a path that a policy learns from."""
    return sampler.length or max(_WINDOW, min(horizon or 0, _LONGEST_EPISODE))


def guide_of(sampler: Sampler, guides: dict[str, Any]) -> Actor | None:
    policy = guides.get("rollout_policy")
    return policy and Actor.at_random(sampler.layout)._replace(explore=0.0, guide=policy)


@contextmanager
def sampling(
    starts: Sequence[Start],
    coding: SpaceCoding,
    options: Options,
    guides: dict[str, Any],
    seed: np.random.SeedSequence,
) -> Iterator[Sampler]:
    """A sampler, with no allowance yet, whose present state is the first start."""
    places = [(source, situation.remaining or ENDLESS) for source, situation in starts]
    rest = (episode_length(starts), options.gamma, seed)
    if isinstance(starts[0].source, CompiledModel):
        yield CompiledSampler(coding.layout, places, *rest)
        return
    sampler = PythonSampler(coding, any(start.situation.masked for start in starts), *rest)
    sampler.leaf_value = guides.get("leaf_value")
    with sampler.running(places):
        yield sampler
