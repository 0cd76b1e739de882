"""Planning by scenarios for one environment, and what is kept of it between decisions."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.schooling import Schooling, Start, guide_of, sampling, window
from gym_mctsvar.policies.deciding import Brief, Experience, Verdict, decide, learns
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.simulation.coding import SpaceCoding
from gym_mctsvar.simulation.environment import Problem, StateMissed

_MOST_ORIGINS = 4


@dataclass(frozen=True)
class Allowance:
    """What one decision may still spend. ``due`` is a moment, by ``perf_counter``."""

    steps: int
    paths: int
    due: float = math.inf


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
    """Keeps what was learnt ahead of time apart from what ``predict`` has learnt since.

    Attributes:
        origins: States in which this problem's episodes have begun.
    """

    options: Options
    guides: dict[str, Any]
    coding: SpaceCoding
    schooling: Schooling = field(default_factory=lambda: Schooling(None, 0))
    memory: Memory = field(default_factory=Memory)
    origins: tuple[Start, ...] = ()
    _problem: Problem | None = None
    _schooled: bool = False
    _remaining: float = -1

    def meet(self, env: gym.Env, problem: Problem) -> None:
        """Forget what ``predict`` has learnt, if this is another problem than the last."""
        if problem != self._problem:
            self.coding = SpaceCoding.of(env)
            self.forget()
        self._problem = problem
        # Settled here, since a problem cannot be compared in another process.
        self._schooled = self.schooling.problem == problem

    def forget(self) -> None:
        self.memory, self.origins, self._remaining = Memory(), (), -1

    def take(self, schooling: Schooling) -> None:
        """Build on this from now on, unless ``predict`` has got further on the same problem."""
        self.schooling, experience = schooling, self.memory.experience
        further = experience is not None and experience.training.steps > schooling.steps
        if not (further and self._problem == schooling.problem):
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
        return (experience and experience.training.champion) or self.schooling.network

    def steps_learnt(self, in_episode: bool = True) -> int:
        experience = self.memory.experience if in_episode else None
        return max(experience.training.steps if experience else 0, self._steps_schooled)

    def decide(
        self,
        present: Start,
        horizon: int,
        allowance: Allowance,
        mask: Any,
        seed: np.random.SeedSequence,
        memory: Memory,
        in_episode: bool,
    ) -> tuple[Verdict, int]:
        """A verdict and its steps. It adds to the memory, for later decisions ``in_episode``."""
        experience = memory.experience
        borrowed = experience is None
        if experience is None:
            room = self.options.max_memory
            experience = Experience(self.schooling.training_for(self._schooled, self.coding, room))
        schooled = self.schooling.starts[:_MOST_ORIGINS] if self._schooled else ()
        starts = [present, *((self.origins if in_episode else ()) or schooled)]
        with sampling(starts, self.coding, self.options, self.guides, seed) as sampler:
            sampler.limit, sampler.due = allowance.steps, allowance.due
            brief = Brief(
                horizon=horizon,
                window=window(sampler, self.options.horizon),
                paths=allowance.paths,
                guide=guide_of(sampler, self.guides),
                mask=None if mask is None else self.coding.flags(mask).astype(bool),
                last=not in_episode,
                schooling=self._steps_schooled,
            )
            learning = learns(experience, brief, sampler.spare())
            if learning and borrowed:
                experience.training = deepcopy(experience.training)
            try:
                verdict = decide(sampler, experience, brief, learning)
            except StateMissed as missed:
                missed.steps = sampler.steps
                raise
        memory.experience = experience
        return verdict, sampler.steps

    @property
    def _steps_schooled(self) -> int:
        """Those that count here: a file's policy is taken to be for this problem."""
        return self.schooling.steps if self._schooled or self.schooling.training is None else 0
