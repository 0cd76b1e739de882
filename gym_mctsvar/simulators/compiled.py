"""A simulator that steps a whole batch of paths at once, on a model that Numba has compiled."""

from collections.abc import Callable, Sequence
from functools import cache
from time import perf_counter
from typing import Any

import numba
import numpy as np
from numba import float64, int64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.common.jit import as_int64, direct, entry
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, States, population
from gym_mctsvar.sampling.compiled_calls import (
    Bits,
    Pacer,
    borrow_generator,
    guide_address,
    guide_types,
    model_arguments,
    model_types,
)
from gym_mctsvar.sampling.faults import LARGEST_REWARD, DeadEnd, bad_guide, bad_reward
from gym_mctsvar.sampling.simulator import (
    CompiledModel,
    FeasibleFunction,
    GuideFunction,
    ModelState,
    StepFunction,
)
from gym_mctsvar.simulators.batches import Paths, Scenarios, Transitions, aim
from gym_mctsvar.simulators.simulator import Simulator

_INFEASIBLE, _GOES_ON, _ENDED = range(3)


@entry
def _step_rows(
    step: StepFunction,
    feasible: FeasibleFunction,
    bits: Bits,
    rng_id: int,
    params: Vector,
    states: ModelState,
    stream: int,
    taken: int,
    scenarios: Integers,
    choices: Matrix,
    rewards: Vector,
    outcomes: Integers,
) -> None:
    """A row of ``states`` ends in its period. One whose choice is infeasible is left as it is."""
    rng, width = borrow_generator(bits, rng_id), states.shape[1] - 1
    for i in range(len(states)):
        state, action = states[i, :width], as_int64(choices[i, 0])
        if feasible(state, action, params):
            aim(stream, scenarios[i, 0], scenarios[i, 1], taken)
            rewards[i], ended = step(state, action, rng, params)
            outcomes[i] = _ENDED if ended else _GOES_ON
            states[i, width] += 1


@entry
def _fill_masks(
    feasible: FeasibleFunction, params: Vector, states: ModelState, masks: Flags
) -> None:
    for i in range(len(states)):
        for action in range(masks.shape[1]):
            masks[i, action] = feasible(states[i, : states.shape[1] - 1], action, params)


@entry
def _ask_rows(guide: GuideFunction, states: ModelState, answers: Vector) -> None:
    width = states.shape[1] - 1
    for i in range(len(states)):
        answers[i] = guide(states[i, :width], as_int64(states[i, width]))


@cache
def load_kernels(dtype: np.dtype[Any]) -> tuple[Callable[..., Any], ...]:
    (*model, _), states, vector = model_types(dtype), numba.from_dtype(dtype)[:, ::1], float64[::1]
    batch = (int64, int64, int64[:, ::1], float64[:, ::1], vector, int64[::1])
    return (
        direct(_step_rows, *model, states, *batch),
        direct(_fill_masks, model[1], vector, states, types.boolean[:, ::1]),
    )


def ask(guide: GuideFunction, observations: ModelState) -> Vector:
    """What a compiled rollout policy or leaf value gives for each row."""
    dtype, answers = observations.dtype, np.empty(len(observations))
    kinds = (guide_types(dtype, True)[0], numba.from_dtype(dtype)[:, ::1], float64[::1])
    direct(_ask_rows, *kinds)(guide_address(guide, dtype), observations, answers)
    return answers


class CompiledSimulator(Simulator):
    """A snapshot is the model's observation: its state, and then its period.

    Args:
        starts: Models with their steps left: the present state, where episodes begin, and any
            others to learn from.
    """

    def __init__(
        self, layout: Layout, starts: Sequence[tuple[CompiledModel, int]], *rest: Any
    ) -> None:
        super().__init__(layout, *rest)
        self._model = model = starts[0][0]
        self._step_rows, self._fill_masks = load_kernels(model.state.dtype)
        self._arguments = model_arguments(model, self._generator)
        self._pacer = Pacer(1)
        rows = np.array([[*each.state, each.period] for each, _ in starts], model.state.dtype)
        states = self._states(rows, np.array([left for _, left in starts]))
        self.present, self._first, self._sources = states[0], states[1], states[1:]

    def starts(self, count: int) -> States:
        return self._sources[self.rng.integers(len(self._sources), size=count)]

    def _play(
        self,
        policies: Sequence[Policy],
        scenarios: Scenarios,
        steps: int,
        openings: Vector | None,
        keep: bool,
        merging: bool,
    ) -> Paths:
        """In blocks that are sure to fit the budget, since paths that advance together end so."""
        entrants, starts = len(policies if openings is None else openings), scenarios.starts
        starts = self._first if starts is None else starts
        paths, act, kept = Paths.blank(entrants, len(scenarios), steps), population(policies), []
        first, longest = 0, min(steps, int(starts.left.max()))
        while first < len(scenarios) and (spare := self.budget.spare()):
            count = max(spare // (entrants * longest), 1)
            columns = np.arange(first, min(first + count, len(scenarios)))
            # Where even one scenario may not fit, as many entrants play it as surely do.
            playing = min(entrants, max(spare // longest, 1))
            block = (starts[columns % len(starts)], scenarios, columns, playing)
            kept.append(self._play_block(act, *block, openings, paths, keep, merging))
            first += len(columns)
        return paths._replace(last=States.joined([starts[:0], *kept])) if keep else paths

    def _play_block(
        self,
        act: Any,
        starts: States,
        scenarios: Scenarios,
        columns: Integers,
        entrants: int,
        openings: Vector | None,
        paths: Paths,
        keep: bool,
        merging: bool,
    ) -> States:
        places, owners = np.divmod(np.arange(len(columns) * entrants), entrants)
        rows, left, at = starts.snapshots[places], starts.left[places], columns[places]
        draws = np.column_stack([scenarios.families[at], scenarios.indices[at]])
        no_masks, merged = np.zeros((len(rows), 0), bool), []
        paths.rewards[owners, at] = 0.0
        for taken in range(paths.rewards.shape[2]):
            if len(rows) > self.budget.limit - self.budget.spent:
                break

            def choose(states: States, of: Integers, taken: int = taken) -> Matrix:
                if openings is None:
                    return act(states, of)
                choices = act(states, np.zeros_like(of))
                if taken < openings.shape[1]:
                    given = ~np.isnan(wanted := openings[of, taken])
                    choices[given] = nearest_feasible(self.layout, wanted, states.masks)[given]
                return choices

            # A mask costs a call for each action, so it is made only for a choice that fails.
            choices = choose(
                States(rows.astype(float), no_masks[: len(rows)], left, rows, rows), owners
            )
            rewards, outcomes = self._advance(rows, taken, draws, choices)
            if not outcomes.all():
                again = np.flatnonzero(outcomes == _INFEASIBLE)
                choices = choose(states := self._states(rows[again], left[again]), owners[again])
                rewards[again], outcomes[again] = self._advance(
                    states.snapshots, taken, draws[again], choices
                )
                rows[again] = states.snapshots
                if not outcomes.all():  # Time has run out.
                    break
            paths.rewards[owners, at, taken], left = rewards, left - 1
            over = (outcomes == _ENDED) | (left == 0)
            paths.ended[owners, at], paths.steps[owners, at] = over, taken + 1
            if merging and taken + 1 < paths.rewards.shape[2]:
                leaders = np.searchsorted(at, at)
                met = (owners > 0) & (owners[leaders] == 0) & ~over & ~over[leaders]
                met &= (rows == rows[leaders]).all(axis=1)
                merged += [(a, b, taken + 1) for a, b in zip(owners[met], at[met], strict=True)]
                over |= met
            if over.any():
                rows, left, at, owners, draws = (x[~over] for x in (rows, left, at, owners, draws))
            if not len(rows):
                break
        else:
            self._value_the_cut(rows, paths.rewards[:, :, -1], (owners, at), openings is not None)
            taken = -1
        if taken >= 0:
            paths.rewards[owners, at], rows, left, owners = np.nan, rows[:0], left[:0], owners[:0]
        for entrant, column, since in merged:
            paths.rewards[entrant, column, since:] = paths.rewards[0, column, since:]
            paths.rewards[entrant, column] += 0.0 * paths.rewards[0, column, 0]
            paths.ended[entrant, column] = paths.ended[0, column]
        wanted = (owners == 0) & keep
        return self._states(rows[wanted], left[wanted])

    def _value_the_cut(self, rows: ModelState, rewards: Matrix, at: Any, valued: bool) -> None:
        if valued and self._model.leaf_value:
            values = ask(self._model.leaf_value, rows)
            if not (sound := np.abs(values) < LARGEST_REWARD).all():
                raise bad_guide("leaf_value", values[~sound][0])
            rewards[at] += self.gamma * values

    def _step(
        self, states: States, choices: Vector, families: Integers, draws: int, followed: Integers
    ) -> Transitions:
        shape = (*choices.shape[:2], draws)
        asked = np.nonzero(np.broadcast_to(~np.isnan(choices[:, :, :1]), shape))
        at = row, column, draw = tuple(each[: self.budget.spare()] for each in asked)
        rows, scenarios = states.snapshots[row], np.column_stack([families[row], draw])
        got, outcomes = self._advance(rows, 0, scenarios, choices[row, column])
        rewards, goes_on = np.full(shape, np.nan), np.zeros(shape, bool)
        observations = np.zeros((*shape, rows.shape[1]))
        rewards[at], observations[at] = np.where(outcomes, got, np.nan), rows
        goes_on[at] = (outcomes == _GOES_ON) & (states.left[row] > 1)
        kept = goes_on[at] & (column == followed[row]) & (draw == 0)
        successors = self._states(rows[kept], states.left[row[kept]] - 1)
        return Transitions(rewards, observations, goes_on, successors, row[kept])

    def _advance(
        self, rows: ModelState, taken: int, scenarios: Integers, choices: Matrix
    ) -> tuple[Vector, Integers]:
        """Step the rows in place; under a time limit, in stretches between looks at the clock."""
        if np.isnan(choices).any():
            raise DeadEnd
        rewards, outcomes = np.zeros(len(rows)), np.zeros(len(rows), np.int64)
        budget, first, stream = self.budget, 0, self._bits.address
        if not budget.timed:
            self._step_rows(
                *self._arguments, rows, stream, taken, scenarios, choices, rewards, outcomes
            )
        while budget.timed and first < len(rows) and not budget.is_late():
            began, span = perf_counter(), slice(first, first + self._pacer.stretch)
            batch = (scenarios[span], choices[span], rewards[span], outcomes[span])
            self._step_rows(*self._arguments, rows[span], stream, taken, *batch)
            first = span.stop
            self._pacer.pause(len(rows[span]), perf_counter() - began, budget.due - began)
        budget.spent += int(np.count_nonzero(outcomes))
        if not np.abs(rewards).max(initial=0.0) < LARGEST_REWARD:
            row = np.argmin(np.abs(rewards) < LARGEST_REWARD)
            raise bad_reward(rewards[row], int(choices[row, 0]))
        return rewards, outcomes

    def _states(self, rows: ModelState, left: Integers) -> States:
        _, feasible, *_, params = self._arguments
        masks = np.empty((len(rows), self._model.n_actions), bool)
        self._fill_masks(feasible, params, rows, masks)
        return States(rows.astype(float), masks, left, rows, rows)
