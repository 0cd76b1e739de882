"""Planning by scenarios for one environment, and what is kept of it between decisions."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.planning.pretraining import Pretraining, Start, guide_of, sampling, window
from gym_mctsvar.policies.deciding import DecisionSettings, Experience, Selection, decide, learns
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.samplers.sampler import Sampler
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.environment import ProblemKey, StateMissed

_FURTHEST_GOAL = 500  # Steps.
_MOST_ORIGINS = 4  # Each holds a copy of the environment.


@dataclass(frozen=True)
class Allowance:
    """What one decision may still spend."""

    steps: int
    """Simulator calls."""
    paths: int
    """Paths from the present state."""
    due: float = math.inf
    """When to stop, by ``perf_counter``."""


@dataclass
class Memory:
    """What ``predict`` knows of the present problem.

    Attributes:
        experience: None until a decision has been made by scenarios.
        uncovered: The shortest horizon at which the graph has failed to cover the problem.
    """

    experience: Experience | None = None
    uncovered: float = math.inf


@dataclass
class ScenarioPlanner:
    """Keeps what was learnt ahead of time apart from what ``predict`` has learnt since."""

    options: Options
    """The agent's."""
    guides: dict[str, Any]
    """The user's policy and leaf value, by their keywords."""
    coding: SpaceCoding
    """Between the spaces and plain vectors."""
    pretraining: Pretraining = field(default_factory=lambda: Pretraining(None, 0))
    """What ``learn`` or ``load`` gave."""
    memory: Memory = field(default_factory=Memory)
    """What the last decision handed on."""
    origins: tuple[Start, ...] = ()
    """States in which this problem's episodes have begun."""
    _problem: ProblemKey | None = None
    _pretrained: bool = False
    _remaining: float = -1

    def meet(self, env: gym.Env, problem: ProblemKey) -> None:
        """Forget what ``predict`` has learnt, if this is another problem than the last."""
        if problem != self._problem:
            self.coding = SpaceCoding.of(env)
            self.forget()
        self._problem = problem
        # Settled here, since a problem cannot be compared in another process.
        self._pretrained = self.pretraining.problem == problem

    def forget(self) -> None:
        self.memory, self.origins, self._remaining = Memory(), (), -1

    def take(self, pretraining: Pretraining) -> None:
        """Build on this from now on, unless ``predict`` has got further on the same problem."""
        self.pretraining, experience = pretraining, self.memory.experience
        further = experience is not None and experience.training.steps > pretraining.steps
        if not (further and self._problem == pretraining.problem):
            self.forget()

    def is_new_episode(self, remaining: int | None) -> bool:
        """Whether a decision with so many steps left is the first of its episode. It is counted."""
        before, self._remaining = self._remaining, math.inf if remaining is None else remaining
        return self._remaining > before

    def add_origin(self, start: Start) -> None:
        self.origins = (*self.origins[1 - _MOST_ORIGINS :], start)

    def network(self, in_episode: bool = True) -> Network | None:
        """The best policy that has been learnt."""
        experience = self.memory.experience if in_episode else None
        return (experience and experience.training.champion) or self.pretraining.network

    def steps_learnt(self, in_episode: bool = True) -> int:
        experience = self.memory.experience if in_episode else None
        return max(experience.training.steps if experience else 0, self._steps_pretrained)

    def decide(
        self,
        present: Start,
        horizon: int,
        allowance: Allowance,
        mask: Any,
        seed: np.random.SeedSequence,
        memory: Memory,
        in_episode: bool,
        n_jobs: int,
    ) -> tuple[Selection, int]:
        """A selection and its steps. It adds to the memory, for later decisions ``in_episode``."""
        experience = memory.experience
        borrowed = experience is None
        if experience is None:
            room = self.options.max_memory
            experience = Experience(
                self.pretraining.training_for(self._pretrained, self.coding, room)
            )
        pretrained = self.pretraining.starts[:_MOST_ORIGINS] if self._pretrained else ()
        starts = [present, *((self.origins if in_episode else ()) or pretrained)]
        try:
            with sampling(starts, self.coding, self.options, self.guides, seed, n_jobs) as sampler:
                sampler.allow(allowance.steps, allowance.due)
                settings = self._settings(sampler, horizon, allowance.paths, mask, in_episode)
                learning = learns(experience, settings, sampler.spare())
                if learning and borrowed:
                    experience.training = deepcopy(experience.training)
                selection = decide(sampler, experience, settings, learning)
        except StateMissed as missed:  # The last check comes as the sampler closes.
            missed.steps = sampler.calls
            raise
        memory.experience = experience
        return selection, sampler.calls

    def _settings(
        self, sampler: Sampler, horizon: int, paths: int, mask: Any, in_episode: bool
    ) -> DecisionSettings:
        furthest = self.options.horizon or min(window(sampler, None), _FURTHEST_GOAL)
        return DecisionSettings(
            horizon=horizon,
            window=window(sampler, self.options.horizon),
            furthest=max(horizon, min(furthest, int(sampler.starts.left[0]))),
            paths=paths,
            guide=guide_of(sampler, self.guides),
            mask=None if mask is None else self.coding.flags(mask).astype(bool),
            last=not in_episode,
            pretraining=self._steps_pretrained,
        )

    @property
    def _steps_pretrained(self) -> int:
        """Those that count here: a file's policy is taken to be for this problem."""
        return (
            self.pretraining.steps if self._pretrained or self.pretraining.training is None else 0
        )
