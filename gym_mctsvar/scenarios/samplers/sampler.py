"""What learners and decisions ask of a simulator: paths on given scenarios, within an allowance."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.common.workers import cores
from gym_mctsvar.sampling.generator import SearchBits, SearchGenerator
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.program import choices_of
from gym_mctsvar.scenarios.samplers.crew import Crew, Job
from gym_mctsvar.scenarios.samplers.paths import Actor, Heat, Outcomes, States

ENDLESS = 2**40
"""The steps left in an episode whose end is not known."""
MOST_STEPS_AT_ONCE = 2**18
"""In one call of ``play``, which returns a reward for each."""
_CALLS_FOR_EACH_AUDITED = 50
_SECONDS_WORTH_SENDING = 0.06  # A round trip and a new copy of the environment take a quarter.
_FIRST_PACE = 1e-4  # Seconds a step, until some have been timed.


class Sampler(ABC):
    """Simulates scenarios from the states in ``starts``, and from those that it has walked to.

    No call goes past the allowance: what does not fit comes back as NaN.

    Attributes:
        layout: The problem's vectors.
        length: The steps in a whole episode; 0 where that is unknown or too many to matter.
        gamma: The discount.
        starts: The present state, and then any others that episodes have begun in.
        rng: For the callers' own random choices.
        steps: Simulator calls so far.
        limit: The most that ``steps`` may reach.
        due: The moment to stop, by ``perf_counter``.
        sees_start: Whether the present observation is known.
        toll: The calls that it takes to go back to the present state.
        replays: Whether going back to a state costs as many calls as it took to get there.
        compiled: Whether a step costs next to nothing.
        audited: Simulator calls for audits. They are kept out of ``steps``, so that no result
            depends on when or where one was made.
        crew: Workers that may take over jobs.
    """

    starts: States
    replays = compiled = False
    crew: Crew | None = None
    toll = 0
    sees_start = True

    def __init__(
        self, layout: Layout, length: int, gamma: float, seed: np.random.SeedSequence
    ) -> None:
        self.layout, self.length, self.gamma = layout, length, gamma
        self.rng = np.random.default_rng(seed)
        self._bits = SearchBits(seed)
        self.generator = SearchGenerator(self._bits)
        self.steps, self.limit, self.due = 0, 0, math.inf
        self.audited = self._audit_room = 0
        self._stream: int = self._bits.address
        self._unguided = Actor(Actor.at_random(layout).programs)  # For paths of given choices.
        self._began, self._timed_seconds, self._timed_steps = perf_counter(), 0.0, 0

    @property
    def deterministic(self) -> bool:
        """Whether steps have been taken, and none has asked for a random number."""
        return self.steps > 0 and not self._bits.drawn

    @property
    def calls(self) -> int:
        """All that have been made."""
        return self.steps + self.audited

    @property
    def threads(self) -> int:
        """For other work than simulating. Under a time limit, more could not be called back."""
        return min(self.crew.size, cores()) if self.crew and self.due == math.inf else 1

    def allow(self, calls: int, due: float = math.inf) -> None:
        """Set the allowance, of which a little is for audits."""
        self._audit_room = 0 if self.compiled else calls // _CALLS_FOR_EACH_AUDITED
        self.limit, self.due = calls - self._audit_room, due

    def share_out(self, work: Sequence[tuple[Callable[["Sampler"], Any], int]]) -> list[Any]:
        """Each function's result, with so many steps; the same whoever works it out."""
        jobs = [Job(function, steps, self.salt()) for function, steps in work]
        if self._pays_to_send(sum(job.steps for job in jobs)):
            return self._send(jobs)
        drawn, results, drew = self._bits.drawn, [], False
        for job in jobs:
            self._bits.drawn = drawn
            results.append(self._do(job))
            drew |= self._bits.drawn
        self._bits.drawn = drawn or drew
        return results

    def do_for_another(self, job: Job, setting: tuple[Any, ...]) -> tuple[Any, int, int, bool]:
        """The result, the steps, the calls for audits, and whether anything was random."""
        self.layout, self.steps, self._bits.drawn, self._audit_room = setting
        began, self.limit = self.steps, self.steps + job.steps
        return self._do(job), self.steps - began, self.audited, self._bits.drawn

    def _do(self, job: Job) -> Any:
        rng, crew, self.rng, self.crew = self.rng, self.crew, np.random.default_rng(job.seed), None
        try:
            with self.within(job.steps):
                return job.work(self)
        finally:
            self.rng, self.crew = rng, crew

    def _pays_to_send(self, steps: int) -> bool:
        """A guess from the pace so far. Under a time limit, workers could not be called back."""
        if self.crew is None or self.due < math.inf or not self._timed_steps:
            return False
        return steps * self._timed_seconds / self._timed_steps > _SECONDS_WORTH_SENDING

    def _send(self, jobs: list[Job]) -> list[Any]:
        assert self.crew is not None
        room = (self._audit_room - self.audited) // len(jobs)
        done = self.crew.do(jobs, (self.layout, self.steps, self._bits.drawn, room))
        for _, steps, audited, drawn in done:
            self.steps, self.audited = self.steps + steps, self.audited + audited
            self._bits.drawn |= drawn
        return [each[0] for each in done]

    def salt(self) -> int:
        """Names a family of scenarios that nothing has met yet."""
        return int(self.rng.integers(2**62))

    def any_start(self) -> States:
        """To learn from. The present state is passed over where it is dear to go back to."""
        first = int(self.toll > 0 and len(self.starts) > 1)
        return self.starts[first + self.rng.integers(len(self.starts) - first)]

    def seconds_left(self) -> float:
        return self.due - perf_counter()

    def spare(self) -> int:
        """How many more steps fit in the allowance, at the pace so far."""
        steps = self.limit - self.steps
        if self.due < math.inf:
            pace = (perf_counter() - self._began) / self.steps if self.steps else _FIRST_PACE
            steps = min(steps, math.ceil(self.seconds_left() / (pace or _FIRST_PACE)))
        return max(steps, 0)

    @contextmanager
    def within(self, steps: float = math.inf, share: float = 1.0) -> Iterator[None]:
        """Narrow the allowance for a while, to so many steps and to a share of what is left."""
        limit, due = self.limit, self.due
        self.limit = self.steps + int(min(steps, share * (limit - self.steps)))
        if due < math.inf:
            self.due -= (1.0 - share) * max(self.seconds_left(), 0.0)
        try:
            yield
        finally:
            self.limit, self.due = limit, due

    def worth(self, rewards: Vector) -> Vector:
        """The discounted sums along the last axis."""
        if self.gamma == 1.0:
            return rewards.sum(axis=-1)
        return rewards @ self.gamma ** np.arange(rewards.shape[-1])

    def choices(self, actor: Actor, states: States) -> Vector:
        """What an actor does in each state, when it does not explore."""
        return choices_of(actor.programs, states.observations, states.left, states.masks)

    def play(
        self,
        start: States,
        actor: Actor,
        salt: int,
        indices: range,
        steps: int,
        openings: Vector | None = None,
        depth: int = 0,
    ) -> Vector:
        """Rewards by entrant, scenario and step; NaN at the first step of an unfinished path.

        The arguments are those of ``Heat``.
        """
        return self.play_all([Heat(start, actor, salt, indices, steps, openings, depth)])[0]

    def play_all(self, heats: Sequence[Heat]) -> list[Vector]:
        """``play`` for each in turn, or all at once where there are workers and room for all."""
        most = sum(heat.paths * (heat.steps + self.toll) for heat in heats)
        homes = [self._start_number(heat.start) for heat in heats] if self.crew else [None]
        if self.crew and None not in homes and most <= self.spare() and self._pays_to_send(most):
            return self._play_abroad(heats, homes, self.crew.size)
        began, steps = perf_counter(), self.steps
        rewards = [self._play(heat) for heat in heats]
        self._timed_seconds += perf_counter() - began
        self._timed_steps += self.steps - steps
        return rewards

    def _start_number(self, start: States) -> int | None:
        """Only the states in ``starts`` can be found again by a worker."""
        place, starts = start.places[0], self.starts
        same = np.array_equal if self.compiled else operator.is_
        found = (i for i, each in enumerate(starts.places) if same(each, place))
        return next((i for i in found if starts.left[i] == start.left[0]), None)

    def _play_abroad(self, heats: Sequence[Heat], homes: list[Any], workers: int) -> list[Vector]:
        """One job for each worker, since each job begins by copying the environment."""
        splits = [heat.split(workers) for heat in heats]
        pieces = [
            (home, piece) for home, (_, own) in zip(homes, splits, strict=True) for piece in own
        ]
        loads, places = [0] * workers, []
        bundles: list[list[Any]] = [[] for _ in loads]
        for home, piece in pieces:
            worker = loads.index(min(loads))
            places.append((worker, len(bundles[worker])))
            bundles[worker].append((home, piece[1:]))
            loads[worker] += piece.paths * (piece.steps + self.toll)
        jobs = [Job(partial(_play_at, a), b, 0) for a, b in zip(bundles, loads, strict=True) if a]
        results = self._send(jobs)
        done = (results[worker][i] for worker, i in places)
        return [np.concatenate([next(done) for _ in own], axis) for axis, own in splits]

    @abstractmethod
    def _play(self, heat: Heat) -> Vector:
        """``play``, in this process."""

    @abstractmethod
    def walk(self, start: States, actor: Actor, keep: Flags) -> States:
        """Play a new scenario of ``len(keep)`` states at most, and keep those that are flagged."""

    @abstractmethod
    def follow(self, start: States, choices: Vector) -> tuple[Vector, States]:
        """The rewards of these choices in a new scenario; and where they lead, unless it ends."""

    @abstractmethod
    def probe(self, states: States, choices: Vector, draws: int) -> Outcomes:
        """Try each state's candidates, but for those that are NaN, on the same stratified draws."""

    def _blank_outcomes(self, choices: Vector, draws: int) -> Outcomes:
        shape = (*choices.shape[:2], draws)
        observations = np.zeros((*shape, len(self.layout.labels)), np.float32)
        return Outcomes(np.full(shape, np.nan), observations, np.zeros(shape, bool))

    @staticmethod
    def _blank_rewards(actor: Actor, openings: Vector | None, indices: range, steps: int) -> Vector:
        entrants = len(actor.programs) if openings is None else len(openings)
        rewards = np.zeros((entrants, len(indices), steps))
        rewards[:, :, 0] = np.nan
        return rewards


def _play_at(heats: list[tuple[int, Any]], sampler: Sampler) -> list[Vector]:
    """Each heat is the number of its start, and its other fields."""
    return [sampler._play(Heat(sampler.starts[start], *rest)) for start, rest in heats]
