"""Planning by scenarios for one environment, and what is kept of it between decisions."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.situation import ProblemKey
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.agents.learnt.report import CHANGED
from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.planning.episodes import Episodes, Start
from gym_mctsvar.agents.planning.rule import Rule
from gym_mctsvar.agents.planning.simulating import simulating
from gym_mctsvar.decisions.decision import Decision, Experience, Request, decide
from gym_mctsvar.policies.policy import ENDLESS, Policy
from gym_mctsvar.policies.priced import Priced
from gym_mctsvar.simulators.evidence import Tails
from gym_mctsvar.simulators.ledger import Ledger
from gym_mctsvar.training.aims import Pricing
from gym_mctsvar.training.rounds import Training
from gym_mctsvar.training.settings import TRAINING

_DRIFTING = (
    "The environment's parameters change from one decision to the next{}. Learning goes on as if "
    "they did not. If that changes rewards, make it part of the state and of the observation."
)


@dataclass(frozen=True)
class Limits:
    """What one decision may still spend."""

    calls: int
    """Of the simulator."""
    paths: int
    """From the present state."""
    due: float = math.inf
    """When to stop, by ``perf_counter``."""


@dataclass(frozen=True)
class Learnt:
    """What ``learn`` or a saved file gave.

    Attributes:
        policy: The best.
        calls: The simulator calls that went into it.
        tails: The extreme rewards that it has met.
        training: What more learning can build on; None if it came from a file.
        problem: What it was learnt on; None if it came from a file.
        pricing: With an objective or constraints, what more learning can build on.
        shared: From a file whose best policy is flat: the last best one that any number of entities
            can use.
    """

    policy: Policy | None = None
    calls: int = 0
    tails: Tails = field(default_factory=Tails)
    training: Training | None = None
    problem: ProblemKey | None = None
    pricing: tuple[Pricing, Training] | None = None
    shared: Policy | None = None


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
        options: The agent's.
        guides: The user's policy and leaf value, by their keywords.
        coding: Between the spaces and plain vectors.
        learnt: What ``learn`` or ``load`` gave.
        memory: What the last decision handed on.
        notes: What the next plan should say of a change in the problem.
        alarms: Those that call for a warning.
        accrued: The episode's return so far, where the objective needs it.
    """

    options: Options
    guides: dict[str, Any]
    coding: SpaceCoding
    learnt: Learnt = field(default_factory=Learnt)
    memory: Memory = field(default_factory=Memory)
    notes: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    accrued: float = 0.0
    _episodes: Episodes | None = None
    _origin: Start | None = None
    _instance: ProblemKey | None = None
    _inherited: Policy | None = None
    _as_learnt: bool = False
    _changes: int = 0
    _restless: bool = False

    @property
    def rule(self) -> Policy | None:
        function = self.guides.get("rollout_policy")
        return function and Rule(function, self.coding)

    def meet(self, env: gym.Env, instance: ProblemKey) -> None:
        if changed := instance != self._instance:
            self.coding, self._origin = self.options.coding_of(env), None
            if not self._restless:  # Parameters that never rest bring no new chance for a graph.
                self.memory.uncovered = math.inf
        self._instance, self._restless = instance, changed and self._instance is not None

    def prepare(self, present: Start, find: Callable[[], Episodes]) -> None:
        """Find out what the present state is an episode of.

        It is done before any worker is asked, since problems cannot be compared elsewhere.
        """
        origin, before = self._origin, self._episodes
        if origin and (present.situation.remaining or 0) <= (origin.situation.remaining or 0):
            self._changes = 0
            return
        episodes = self._episodes = find()
        self._origin, self._as_learnt = present.kept(), self.learnt.problem == episodes.problem
        earlier = before.problem if before else self.learnt.problem
        if earlier is None or earlier == episodes.problem or not self.calls_learnt(ever=True):
            self._changes = 0
            return
        self._changes, names = self._changes + 1, episodes.problem.changes_from(earlier)
        named = f" ({', '.join(names)})" * bool(names)
        if self._changes == 1:
            self.forget()
            self._episodes, self._origin = episodes, present.kept()
            self.notes.append(CHANGED.format(named))
        elif self._changes == 2:
            self.alarms.append(_DRIFTING.format(named))

    def forget(self) -> None:
        """Drop the samples of ``predict``, which no longer hold. Its policy is the one to beat."""
        if self.memory.experience and self.memory.experience.training.informed:
            self._inherited = self.memory.experience.training.incumbent
        self.memory, self._episodes, self._origin = Memory(), None, None

    def take(self, learnt: Learnt) -> None:
        """Build on this from now on, unless ``predict`` has got further on the same problem."""
        self.learnt, experience = learnt, self.memory.experience
        self._as_learnt = self._episodes is not None and self._episodes.problem == learnt.problem
        if not (experience and self._as_learnt and experience.training.calls > learnt.calls):
            self.forget()
            self._inherited = None

    def policy(self) -> Policy | None:
        """The best for new episodes: not one that is fitted to this one, if there is another."""
        experience, episodes, learnt = self.memory.experience, self._episodes, self.learnt.policy
        online = (
            experience.training.incumbent
            if experience and experience.training.history
            else self._inherited
        )
        general = experience and episodes and not (episodes.varied or episodes.limit)
        best = (online or learnt) if general else (learnt or online)
        return best if best and best.layout == self.coding.layout else None

    def shared_policy(self) -> Policy | None:
        """The last incumbent that entities share, if a flat policy has displaced it."""
        best, experience, learnt = self.policy(), self.memory.experience, self.learnt
        if best is None or best.entities or self.options.aims:
            return None
        trainings = (learnt.training, experience and experience.training)
        earlier = [learnt.shared, *(x.policy for each in trainings if each for x in each.history)]
        return next(
            (x for x in earlier[::-1] if x and x.entities and x.layout == best.layout), None
        )

    def calls_learnt(self, in_episode: bool = True, ever: bool = False) -> int:
        """Those that count here. A file's policy is taken to be for this problem."""
        experience, learnt = self.memory.experience if in_episode else None, self.learnt
        counts = ever or self._as_learnt or learnt.training is None
        return max(experience.training.calls if experience else 0, learnt.calls * counts)

    def training_for(self, same_problem: bool, inherited: Policy | None = None) -> Training:
        """That of ``learn``, not to be changed; or else a new one that has its policy to beat."""
        if self.learnt.training is not None and same_problem:
            return self.learnt.training
        given = dict.fromkeys((inherited, self.learnt.policy, self.rule))
        fitting = tuple(each for each in given if each and each.layout == self.coding.layout)
        training = Training(self.coding.layout, self.options.max_memory, fitting)
        training.evidence.tails += self.learnt.tails
        return training

    def decide(
        self,
        present: Start,
        horizon: int,
        limits: Limits,
        mask: Any,
        seed: np.random.SeedSequence,
        memory: Memory,
        in_episode: bool,
        n_jobs: int,
    ) -> tuple[Decision, int]:
        """A decision and its calls. It adds to the memory, for later decisions ``in_episode``."""
        experience, borrowed = memory.experience, memory.experience is None
        if experience is None:
            inherited = self._inherited if in_episode else None
            experience = Experience(self.training_for(self._as_learnt, inherited))
        starts, length = self._starts(present, in_episode)
        means = (self.coding, self.options, self.guides, seed, n_jobs, limits.calls, limits.due)
        left = present.situation.remaining or ENDLESS
        furthest = min(self.options.horizon or TRAINING.telling_path, left)
        flags = None if mask is None else self.coding.flags(mask).astype(bool)
        few = present.simulator.few_feasible() if present.situation.wide else None
        few = None if few is None else (few - self.coding.first).astype(float)
        try:
            with simulating(starts, length, *means, ledger=self._ledger()) as simulator:
                if self.options.constraints:  # A better action might break them.
                    few = experience.training.incumbent.act(simulator.present)
                    simulator.budget.limit = min(simulator.budget.limit, 8 * horizon)
                learnt = self.calls_learnt(in_episode=False)
                learns = in_episode or simulator.budget.spare() >= TRAINING.growth * learnt
                learns &= not self.options.aims
                if learns and borrowed:
                    experience.training = deepcopy(experience.training)
                    experience.training.defend()
                memory.experience = experience  # Now, so that it outlives an exception.
                request = Request(
                    horizon,
                    max(horizon, furthest),
                    self.options.horizon is None and "leaf_value" not in self.guides,
                    limits.paths,
                    self.rule,
                    flags,
                    few,
                    learns,
                    learnt,
                    not in_episode,
                )
                decision = decide(simulator, experience, request)
        except StateMissed as missed:  # The last check comes as the simulator closes.
            missed.steps = simulator.calls
            raise
        return decision, simulator.calls

    def remarks(self) -> list[str]:
        """What Q is, under an objective or constraints."""
        ledger, notes = self._ledger(), []
        if ledger and ledger.tail:
            notes.append(
                f"Q is minus the further shortfall of the episode's return below "
                f"{ledger.threshold:.4g}, over {ledger.tail:.3g}; with a twentieth of its rewards."
            )
        if ledger and ledger.keys:
            notes.append(
                "The learnt policy's action is taken, to keep the constraints. Q has their prices."
            )
        return notes

    def _ledger(self) -> Ledger | None:
        if not isinstance(policy := self.learnt.policy, Priced):
            return None
        pricing = Pricing(self.options.aims, policy.threshold or 0.0, log_prices=policy.log_prices)
        return pricing.ledger(accrued=self.accrued)

    def _starts(self, present: Start, in_episode: bool) -> tuple[Any, int]:
        """Policies are judged on this episode's instance, and learn from any."""
        episodes, origin = self._episodes, self._origin
        if not (in_episode and episodes and origin):
            return (present, [present], []), Episodes.only(present).length
        now = [] if present.simulator.replays else [present]  # It is ever dearer to go back to.
        if episodes.varied:
            return (present, [origin], [*episodes.starts, *now]), episodes.length
        return (present, episodes.starts, now), episodes.length
