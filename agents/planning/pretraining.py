"""The states that scenarios start from, their samplers, and what has been learnt ahead of time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.agents.compiled_guides import compiled_guide
from gym_mctsvar.agents.options import Options
from gym_mctsvar.common.workers import pool_size, process_pool
from gym_mctsvar.policies.training import Training
from gym_mctsvar.sampling.simulator import CompiledModel
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.samplers.compiled_sampler import CompiledSampler
from gym_mctsvar.scenarios.samplers.crew import Crew
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.python_sampler import PythonSampler
from gym_mctsvar.scenarios.samplers.sampler import ENDLESS, Sampler
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.environment import EnvSimulator, ProblemKey, Situation

ALONE = 0
"""As a number of workers: this process only, even if there is a cluster."""
_LONGEST_EPISODE = 2000  # In a longer one the end is too far off to matter.
_WINDOW = 200  # The steps of a path, where episodes are longer or have no known end.


class Start(NamedTuple):
    """A state that scenarios can start from: a compiled model or a simulator that stands there."""

    source: Any
    """The model or the simulator."""
    situation: Situation
    """Its steps left, and what else ``sync`` found."""


def start_at(simulator: EnvSimulator, situation: Situation) -> Start:
    """The simulator's present state, which stays when the simulator moves on."""
    return Start(situation.compiled or simulator.standing_here(), situation)


def with_guides(situation: Situation, guides: dict[str, Any]) -> Situation:
    """Its compiled model takes the guides along; or is dropped, if one of them is Python code."""
    if (model := situation.compiled) is None or not guides:
        return situation
    own: Any = {role: compiled_guide(g.source, model.state.dtype) for role, g in guides.items()}
    return replace(situation, compiled=replace(model, **own) if all(own.values()) else None)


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
    n_jobs: int,
) -> Iterator[Sampler]:
    """A sampler, with no allowance yet, whose present state is the first start."""
    places = [(source, situation.remaining or ENDLESS) for source, situation in starts]
    masked = any(start.situation.masked for start in starts)
    rest = (episode_length(starts), options.gamma, seed)
    opener = partial(_opened, places, coding, masked, guides.get("leaf_value"), *rest)
    with ExitStack() as stack:
        crew, scheduler = None, options.scheduler if n_jobs != ALONE else None
        if scheduler or (n_jobs > 1 and not isinstance(places[0][0], CompiledModel)):
            run = stack.enter_context(process_pool(-1 if scheduler else n_jobs, scheduler))
            crew = Crew(opener, pool_size() if scheduler else n_jobs, run)
            crew.pack()  # A simulator that is running stands somewhere else.
        elif n_jobs > 1:
            crew = Crew(opener, n_jobs, None)
        sampler = stack.enter_context(opener())
        sampler.crew = crew
        yield sampler


@contextmanager
def _opened(
    places: list[tuple[Any, int]], coding: SpaceCoding, masked: bool, leaf_value: Any, *rest: Any
) -> Iterator[Sampler]:
    if isinstance(places[0][0], CompiledModel):
        yield CompiledSampler(coding.layout, places, *rest)
        return
    sampler = PythonSampler(coding, masked, *rest)
    sampler.leaf_value = leaf_value
    with sampler.running(places):
        yield sampler
