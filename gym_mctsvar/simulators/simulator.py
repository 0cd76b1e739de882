"""What learners, selectors and decisions ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Integers, Vector
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.sampling.generator import SearchBits, SearchGenerator
from gym_mctsvar.simulators.batches import Paths, Scenarios, Transitions
from gym_mctsvar.simulators.budget import Budget
from gym_mctsvar.simulators.evidence import Evidence
from gym_mctsvar.simulators.workers import Job, Workers

MOST_STEPS_AT_ONCE = 2**20
"""What one call of ``play`` should be asked for, since it returns a reward for each."""


class Simulator(ABC):
    """Plays batches within a budget: what does not fit comes back as NaN.

    Attributes:
        layout: The problem's vectors.
        length: The steps in a whole episode; 0 where that is unknown.
        gamma: The discount.
        present: The state that a decision is for; in ``learn``, an episode's first.
        budget: What may be spent.
        evidence: What steps have shown.
        rng: For the callers' own random choices.
        audited: Calls that checked the copy of the environment. They are kept out of the budget,
            so that no result depends on when or where one was made.
        audit_limit: The most of those.
        sees_present: Whether the present observation is known.
        replays: Whether going back to a state costs as many calls as it took to get there.
        replay_cost: Those calls, for the present state.
        reward_scale: What a wrapper divides the present state's rewards by. It is undone, but for
            paths with openings, which are valued for the user.
        width: How many paths it steps in the time of one.
        workers: Other processes that may take over jobs.
    """

    present: States
    sees_present, replays, replay_cost = True, False, 0
    reward_scale, width = 1.0, 1
    workers: Workers | None = None

    def __init__(
        self, layout: Layout, length: int, gamma: float, seed: np.random.SeedSequence
    ) -> None:
        self.layout, self.length, self.gamma = layout, length, gamma
        self.budget, self.evidence, self.rng = Budget(0), Evidence(), np.random.default_rng(seed)
        self.audited = self.audit_limit = 0
        self._bits = SearchBits(seed)
        self._generator = SearchGenerator(self._bits)
        self._seconds, self._timed_calls = 0.0, 0

    @property
    def calls(self) -> int:
        """All that have been made."""
        return self.budget.spent + self.audited

    @property
    def deterministic(self) -> bool:
        """Whether steps have been taken, and none has asked for a random number."""
        return self.budget.spent > 0 and not self._bits.drawn

    def new_family(self) -> int:
        """Names scenarios that nothing has met yet."""
        return int(self.rng.integers(2**62))

    @abstractmethod
    def starts(self, count: int) -> States:
        """New states to learn from: episodes' first ones, and in a decision the present one too."""

    def play(
        self,
        policies: Sequence[Policy],
        scenarios: Scenarios,
        steps: int,
        openings: Vector | None = None,
        keep: bool = False,
    ) -> Paths:
        """Each entrant's path on each scenario.

        Args:
            policies: The entrants, with the best known first.
            steps: The most in a path.
            openings: By entrant, step and component: choices that come before those of the one
                policy, which also acts for a NaN. A cut path then gains the user's leaf value.
            keep: Whether to give the states in which the first entrant's paths are cut.
        """
        entrants = len(policies if openings is None else openings)
        most = entrants * len(scenarios) * (steps + self.replay_cost)
        portable = scenarios.starts is None or scenarios.starts is self.present
        if portable and not keep and most <= self.budget.spare() and self._pays_to_send(most):
            paths = self._play_on_workers(policies, scenarios, steps, openings)
        else:
            began, calls = perf_counter(), self.budget.spent
            paths = self._play(policies, scenarios, steps, openings, keep, _may_merge(openings))
            self._seconds += perf_counter() - began
            self._timed_calls += self.budget.spent - calls
        self.evidence.ends |= bool(paths.ended.any())
        if self.evidence.ends and scenarios.starts is None:
            self.evidence.longest = max(self.evidence.longest, int(paths.steps.max(initial=0)))
        if openings is None:
            self.evidence.tails.note(paths.rewards[0])
        return paths

    def step(self, states: States, choices: Vector, draws: int, followed: Integers) -> Transitions:
        """One step for each of a state's choices that is not NaN, all on the same stratified draws.

        Args:
            choices: By state, candidate and component, with the policy's own first.
            followed: For each state, the candidate whose successor is wanted.
        """
        families = self.rng.integers(2**62, size=len(states))
        result = self._step(states, choices, families, draws, followed)
        self.evidence.ends |= bool((~result.goes_on & ~np.isnan(result.rewards)).any())
        self.evidence.tails.note(result.rewards[:, 0])
        self.evidence.tails.note_tried(result.rewards)
        return result

    def map(self, function: Callable[["Simulator"], Any], jobs: int) -> list[Any]:
        """Share the budget among so many calls of the function, on workers where that pays."""
        calls = self.budget.spare() // jobs
        work = [Job(function, calls, self.new_family()) for _ in range(jobs)]
        if self._pays_to_send(calls * jobs):
            return self._send(work)
        drawn, results, drew = self._bits.drawn, [], False
        for job in work:  # Each starts as it would on a worker, so that results are the same.
            self._bits.drawn = drawn
            results.append(self._do(job))
            drew |= self._bits.drawn
        self._bits.drawn = drew
        return results

    def do_for_another(self, job: Job, setting: tuple[Any, ...]) -> tuple[Any, ...]:
        """The job's result, and what its sender must add to its own accounts."""
        began, self._bits.drawn, self.audit_limit = setting
        self.budget.spent, self.budget.limit = began, began + job.calls
        result = self._do(job)
        return result, self.budget.spent - began, self.audited, self._bits.drawn, self.evidence

    @abstractmethod
    def _play(
        self,
        policies: Sequence[Policy],
        scenarios: Scenarios,
        steps: int,
        openings: Vector | None,
        keep: bool,
        merging: bool,
    ) -> Paths:
        """``play``, in this process. If ``merging``, a path ends where it meets the first one."""

    @abstractmethod
    def _step(
        self, states: States, choices: Vector, families: Integers, draws: int, followed: Integers
    ) -> Transitions:
        """``step``, on each state's family of scenarios."""

    def _do(self, job: Job) -> Any:
        rng, workers = self.rng, self.workers
        self.rng, self.workers = np.random.default_rng(job.seed), None
        try:
            with self.budget.within(job.calls):
                return job.work(self)
        finally:
            self.rng, self.workers = rng, workers

    def _pays_to_send(self, calls: int) -> bool:
        """A guess from the pace so far. Under a time limit, workers could not be called back."""
        if self.workers is None or self.budget.timed or not self._timed_calls:
            return False
        return calls * self._seconds / self._timed_calls > self.workers.least_seconds

    def _send(self, jobs: list[Job]) -> list[Any]:
        assert self.workers is not None
        room = (self.audit_limit - self.audited) // len(jobs)
        done = self.workers.do(jobs, (self.budget.spent, self._bits.drawn, room))
        for _, calls, audited, drawn, evidence in done:
            self.budget.spent += calls
            self.audited += audited
            self._bits.drawn |= drawn
            self.evidence.add(evidence)
        return [each[0] for each in done]

    def _play_on_workers(
        self, policies: Sequence[Policy], scenarios: Scenarios, steps: int, openings: Vector | None
    ) -> Paths:
        """By scenarios if there are enough; else by entrants, unless their paths may merge."""
        assert self.workers is not None
        sizes = (len(policies if openings is None else openings), len(scenarios))
        axis = int(sizes[1] >= self.workers.size or _may_merge(openings))
        jobs = []
        for part in np.array_split(np.arange(sizes[axis]), min(self.workers.size, sizes[axis])):
            rows, columns = (np.arange(sizes[0]), part) if axis else (part, np.arange(sizes[1]))
            own = [policies[row] for row in rows] if openings is None else policies
            batch = Scenarios(scenarios.families[columns], scenarios.indices[columns])
            rest = (
                steps,
                None if openings is None else openings[rows],
                False,
                _may_merge(openings),
            )
            work = partial(_play_part, own, batch, scenarios.starts is not None, rest)
            jobs.append(Job(work, len(rows) * len(columns) * (steps + self.replay_cost), 0))
        *parts, _ = zip(*self._send(jobs), strict=True)
        return Paths(*(np.concatenate(each, axis) for each in parts))  # type: ignore[arg-type]


def _may_merge(openings: Vector | None) -> bool:
    """Whether entrants differ in their first choice alone, so paths that meet stay together."""
    if openings is None or len(openings) < 2:
        return False
    return np.array_equal(openings[1:, 1:], openings[:-1, 1:], equal_nan=True)


def _play_part(
    policies: Sequence[Policy], scenarios: Scenarios, now: bool, rest: Any, simulator: Simulator
) -> Paths:
    starts = simulator.present if now else None
    return simulator._play(policies, replace(scenarios, starts=starts), *rest)
