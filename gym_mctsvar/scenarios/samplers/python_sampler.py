"""Scenarios on a simulator that is Python code."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.sampling.faults import LARGEST_REWARD, bad_reward
from gym_mctsvar.sampling.simulator import Simulator
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.program import scratch_for
from gym_mctsvar.scenarios.samplers.paths import Actor, Heat, Outcomes, States
from gym_mctsvar.scenarios.samplers.sampler import Sampler
from gym_mctsvar.scenarios.samplers.steps import load_preparer

_NO_OPENING = np.zeros(0)


class Coding(Protocol):
    """Translates between an environment's observations and actions and a ``Layout``'s vectors."""

    layout: Layout

    def read(self, observation: Any, into: Any) -> None:
        """Write an observation's numbers into a vector."""

    def flags(self, mask: Any) -> Any:
        """A mask as the layout has it."""

    def usable(self, mask: Any) -> Any:
        """The same, with the first option of a component that has none."""

    def action(self, choice: Vector) -> Any:
        """The action that a choice stands for."""

    def choice(self, action: Any) -> Vector:
        """The reverse."""


class _Place(NamedTuple):
    simulator: Simulator
    """The one that can return to the state."""
    come_back: Callable[[], None]
    """Returns it there."""


class PythonSampler(Sampler):
    """Steps copies of an environment, one for each start.

    Attributes:
        leaf_value: If set, it values the state in which a path is cut, by its observation.
    """

    def __init__(
        self, coding: Coding, masked: bool, length: int, gamma: float, seed: np.random.SeedSequence
    ) -> None:
        super().__init__(coding.layout, length, gamma, seed)
        self.leaf_value: Callable[[Any], float] | None = None
        self._coding, self._masked, self._prepare = coding, masked, load_preparer()
        self._observation = np.zeros(len(self.layout.labels), np.float32)
        self._mask = np.ones(self.layout.offsets[-1] if masked else 0, bool)
        self._choice = np.zeros(len(self.layout.sizes))

    @contextmanager
    def running(self, starts: Sequence[tuple[Simulator, int]]) -> Iterator[None]:
        """The context for all calls. Each start is a simulator, and the steps that it has left."""
        with ExitStack() as stack:
            kept = []
            for simulator, left in starts:
                stack.enter_context(simulator.running(self.generator))
                simulator.restore()
                kept.append(self._here(simulator, left, simulator.restore))
                self.toll = self.toll if len(kept) > 1 else simulator.toll
                self.replays |= simulator.replays
            self.sees_start = starts[0][0].observation() is not None
            self.starts = self._states(kept)
            yield

    def choices(self, actor: Actor, states: States) -> Vector:
        if actor.guide is None:
            return super().choices(actor, states)
        choices = super().choices(actor, states)
        for row, (simulator, come_back) in enumerate(states.places):
            come_back()
            if (seen := simulator.observation()) is not None:
                action = actor.guide(seen, simulator.actions())
                choices[row] = np.nan if action is None else self._coding.choice(action)
        return choices

    def _play(self, heat: Heat) -> Vector:
        start, actor, salt, indices, steps, openings, depth = heat
        rewards = self._blank_rewards(actor, openings, indices, steps)
        (simulator, come_back), left = start.places[0], int(start.left[0])
        scratch, length, key = scratch_for(actor.programs), min(steps, left), simulator.key
        valued = self.leaf_value if length < left else None
        for column, index in enumerate(indices):
            keys: list[Hashable] = []
            for entrant, row in enumerate(rewards[:, column]):
                program = actor.programs[entrant % len(actor.programs)]
                opening = _NO_OPENING if openings is None else openings[entrant].ravel()
                come_back()
                got, ended, met = [], False, False
                path = self._path(simulator, actor, program, scratch, opening, salt, index, left)
                for taken, (reward, ended) in enumerate(path):
                    got.append(reward)
                    if ended or taken + 1 == length:
                        break
                    if entrant and depth:
                        met = taken + 1 >= depth or (taken < len(keys) and key() == keys[taken])
                        if met:
                            break
                    elif taken + 1 < depth and len(rewards) > 1:
                        keys.append(key())
                else:
                    return rewards
                row[: len(got)] = got
                if met:
                    row[len(got) :] = rewards[0, column, len(got) :]
                elif valued and not ended:
                    row[length - 1] += self.gamma * valued(simulator.observation())
        self.audited += simulator.audit(self._audit_room - self.audited, self._is_late)
        return rewards

    def walk(self, start: States, actor: Actor, keep: Flags) -> States:
        (simulator, come_back), left = start.places[0], int(start.left[0])
        come_back()
        seen = keep[0] and simulator.observation() is not None
        kept = [self._here(simulator, left, come_back)] if seen else []
        program, scratch = actor.programs[0], scratch_for(actor.programs)
        path = self._path(simulator, actor, program, scratch, _NO_OPENING, self.salt(), 0, left)
        for later, flagged, (_, ended) in zip(range(left - 1, 0, -1), keep[1:], path, strict=False):
            if ended:
                break
            if flagged:
                kept.append(self._here(simulator, later, simulator.bookmark()))
        return self._states(kept)

    def follow(self, start: States, choices: Vector) -> tuple[Vector, States]:
        (simulator, come_back), left = start.places[0], int(start.left[0])
        come_back()
        actor, got, ended = self._unguided, [], True
        program, scratch = actor.programs[0], scratch_for(actor.programs)
        path = self._path(simulator, actor, program, scratch, choices.ravel(), self.salt(), 0, left)
        for reward, ended in islice(path, len(choices)):
            got.append(reward)
            if ended:
                break
        goes_on = not ended and len(choices) == len(got) < left
        kept = [self._here(simulator, left - len(got), simulator.bookmark())] if goes_on else []
        return np.array(got), self._states(kept)

    def probe(self, states: States, choices: Vector, draws: int) -> Outcomes:
        outcomes, read = self._blank_outcomes(choices, draws), self._coding.read
        program = self._unguided.programs
        # The candidates are feasible, so there is no need to look at the state.
        rest = (self._observation, self._mask[:0], scratch_for(program), self._choice)
        prepare, stream, timed = self._prepare, self._stream, self.due < math.inf
        for row, (simulator, come_back) in enumerate(states.places):
            salt, has_more = self.salt(), states.left[row] > 1
            for column in np.flatnonzero(~np.isnan(choices[row, :, 0])).tolist():
                choice = choices[row, column]
                action = self._coding.action(choice)
                rewards, observations, goes_on = (array[row, column] for array in outcomes)
                for draw in range(draws):
                    if self.steps >= self.limit or (timed and perf_counter() >= self.due):
                        return outcomes
                    come_back()
                    if simulator.toll and not self._pay(simulator.toll):
                        return outcomes
                    prepare(stream, salt, draw, 0, 0, 0.0, program[0], choice, *rest)
                    self.steps += 1
                    reward, ended = simulator.step(action)
                    if not abs(reward) < LARGEST_REWARD:
                        raise bad_reward(reward, action)
                    rewards[draw] = reward
                    if has_more and not ended:
                        goes_on[draw] = True
                        read(simulator.observation(), observations[draw])
        return outcomes

    def _path(
        self,
        simulator: Simulator,
        actor: Actor,
        program: Vector,
        scratch: Vector,
        opening: Vector,
        salt: int,
        index: int,
        left: int,
    ) -> Iterator[tuple[float, bool]]:
        """Each step's reward and whether it ended the episode, until the allowance is spent."""
        prepare, stream, choice = self._prepare, self._stream, self._choice
        observation, mask, coding = self._observation, self._mask, self._coding
        read, flags, action_of = coding.read, coding.flags, coding.action
        observe, step, masker = simulator.observation, simulator.step, simulator.mask
        guide, explore, masked = actor.guide, actor.explore, self._masked
        opened, timed = len(opening) // len(choice), self.due < math.inf
        if simulator.toll and not self._pay(simulator.toll):
            return
        for taken in range(min(left, self.limit - self.steps)):
            if timed and perf_counter() >= self.due:
                return
            given, chance, seen = opening, explore, observe()
            if masked:
                shown = masker()
                mask[:] = True if shown is None else flags(shown)
            guided = None
            if guide is None:
                read(seen, observation)
            elif taken >= opened:
                if seen is not None and len(feasible := simulator.actions()):
                    guided = guide(seen, feasible)
                chance = 1.0
            rest = (program, given, observation, mask, scratch, choice)
            if not prepare(stream, salt, index, taken, left - taken, chance, *rest) < math.inf:
                mask[:] = coding.usable(shown)
                prepare(stream, salt, index, taken, left - taken, chance, *rest)
            action = action_of(choice) if guided is None else guided
            self.steps += 1
            reward, ended = step(action)
            if not abs(reward) < LARGEST_REWARD:
                raise bad_reward(reward, action)
            yield reward, ended

    def _pay(self, toll: int) -> bool:
        """Count the calls that rebuild a state, if that leaves room for a step from it."""
        fits = self.steps + toll < self.limit
        self.steps += toll * fits
        return fits

    def _is_late(self) -> bool:
        return perf_counter() >= self.due

    def _here(self, simulator: Simulator, left: int, come_back: Callable[[], None]) -> Any:
        self._coding.read(simulator.observation(), self._observation)
        shown = simulator.mask() if self._masked else None
        self._mask[:] = True if shown is None else self._coding.usable(shown)
        return self._observation.copy(), self._mask.copy(), left, _Place(simulator, come_back)

    def _states(self, kept: list[Any]) -> States:
        count = len(kept)
        observations, masks, left, places = zip(*kept, strict=True) if kept else [()] * 4
        return States(
            np.array(observations, np.float32).reshape(count, len(self._observation)),
            np.array(masks, bool).reshape(count, len(self._mask)),
            np.array(left, np.int64),
            np.fromiter(places, object, count),
        )
