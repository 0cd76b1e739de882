"""Scenarios on a compiled simulator, with the policy inside the compiled loop."""

from collections.abc import Callable, Sequence
from functools import cache
from time import perf_counter
from typing import Any

import numba
import numpy as np
from numba import float32, float64, int64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Singles, Vector
from gym_mctsvar.common.jit import as_int64, direct, entry, kernel
from gym_mctsvar.sampling.compiled_calls import (
    Bits,
    Pacer,
    borrow_generator,
    guide_types,
    guides_of,
    model_arguments,
    model_types,
)
from gym_mctsvar.sampling.faults import LARGEST_REWARD, DeadEnd, bad_guide, bad_reward
from gym_mctsvar.sampling.simulator import (
    MOST_LISTED_ACTIONS,
    CompiledModel,
    FeasibleFunction,
    GuideFunction,
    ModelState,
    StepFunction,
)
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.program import forward, scratch_for
from gym_mctsvar.scenarios.samplers.paths import Actor, Heat, Outcomes, States
from gym_mctsvar.scenarios.samplers.sampler import Sampler
from gym_mctsvar.scenarios.samplers.steps import aim, settle_choice

# A row of the table of paths. The last two are results.
_START, _PROGRAM, _OPENING, _SALT, _INDEX, _LEADER, _TAKEN, _ENDED, _PATH = range(9)
_ITS_OWN = -1
_FIRST_STRETCH = 256  # Few enough steps for a slow model to keep a time limit.
# What a run reports: its steps, and for error messages its fault and last step.
_STEPS, _FAULT, _REWARD, _ACTION, _NOTES = range(5)
_BAD_REWARD, _NO_ACTIONS, _BAD_POLICY, _BAD_LEAF = range(1, 5)


@kernel
def _same(first: ModelState, second: ModelState) -> bool:
    same = True
    for i in range(len(first)):
        same &= first[i] == second[i]
    return same


@kernel
def _fill_mask(feasible: FeasibleFunction, params: Vector, state: ModelState, mask: Flags) -> None:
    for action in range(len(mask)):
        mask[action] = feasible(state, action, params)


@entry
def _run_paths(
    step: StepFunction,
    feasible: FeasibleFunction,
    bits: Bits,
    rng_id: int,
    params: Vector,
    state: ModelState,
    stream: int,
    first: int,
    pause: int,
    limit: int,
    depth: int,
    explore: float,
    paths: Integers,
    starts: ModelState,
    left: Integers,
    horizon: int,
    programs: Matrix,
    openings: Matrix,
    rewards: Matrix,
    trails: ModelState,
    observation: Singles,
    mask: Flags,
    scratch: Vector,
    choice: Vector,
    notes: Vector,
    policy: GuideFunction | None,
    leaf: GuideFunction | None,
    follows: bool,
    leaf_weight: float,
) -> int:
    """Run paths from ``first`` on, until a pause, the limit or a fault; return the next to run.

    A path writes its rewards to its row of ``rewards``. One that has no leader writes the states
    that it reaches to its row of ``trails``, or to the only one. It ``follows`` the user's
    policy or a network, and where it is cut it gains the leaf value times ``leaf_weight``.
    """
    rng, width = borrow_generator(bits, rng_id), len(state)
    for number in range(first, len(paths)):
        path, trail = paths[number], trails[number % len(trails)]
        if notes[_STEPS] >= pause:
            return number
        program, opening = programs[path[_PROGRAM]], openings[path[_OPENING]]
        steps, leader = min(rewards.shape[1], left[path[_START]]), path[_LEADER]
        for i in range(width):
            state[i] = starts[path[_START], i]
        for taken in range(steps):
            if notes[_STEPS] >= limit:
                rewards[number, 0] = np.nan
                return number
            luck = aim(stream, path[_SALT], path[_INDEX], taken)
            given, steps_left = opening[taken : taken + 1], left[path[_START]] - taken
            chance, settled = explore, False
            if policy is not None and follows and len(given) == 0:
                choice[0], chance = policy(state, horizon - steps_left), 1.0
                if not 0 <= choice[0] < len(mask) or choice[0] % 1:
                    notes[_FAULT], notes[_REWARD] = _BAD_POLICY, choice[0]
                    return number
                settled = feasible(state, as_int64(choice[0]), params)
            if len(given) == 0 and not settled:
                for i in range(width):
                    observation[i] = state[i]
                observation[width] = horizon - steps_left
                forward(program, observation, steps_left, scratch)
            # The mask costs a call for each action, so it is first tried without.
            for flags in (0, len(mask)):
                if settled or (flags == 0 and chance > 0.0 and len(mask) <= MOST_LISTED_ACTIONS):
                    continue
                _fill_mask(feasible, params, state, mask[:flags])
                settle_choice(program, scratch, given, luck, chance, mask[:flags], choice)
                settled = flags > 0 or feasible(state, as_int64(choice[0]), params)
            if choice[0] != choice[0]:
                notes[_FAULT] = _NO_ACTIONS
                return number
            reward, ended = step(state, as_int64(choice[0]), rng, params)
            notes[_STEPS] += 1
            if not abs(reward) < LARGEST_REWARD:
                notes[_FAULT], notes[_REWARD], notes[_ACTION] = _BAD_REWARD, reward, choice[0]
                return number
            rewards[number, taken], path[_TAKEN], path[_ENDED] = reward, taken + 1, ended
            if ended:
                break
            if leaf is not None and leaf_weight and taken + 1 == steps < left[path[_START]]:
                value = leaf(state, horizon - steps_left + 1)
                if not abs(value) < LARGEST_REWARD:
                    notes[_FAULT], notes[_REWARD] = _BAD_LEAF, value
                    return number
                rewards[number, taken] += leaf_weight * value
            if leader == _ITS_OWN:
                if taken < len(trail):
                    for i in range(width):
                        trail[taken, i] = state[i]
            elif taken + 1 >= depth or (
                taken + 1 < paths[leader, _TAKEN] and _same(state, trail[taken])
            ):
                for later in range(taken + 1, steps):
                    rewards[number, later] = rewards[leader, later]
                break
    return len(paths)


@entry
def _fill_masks(
    feasible: FeasibleFunction, params: Vector, states: ModelState, masks: Flags
) -> None:
    for i in range(len(states)):
        _fill_mask(feasible, params, states[i], masks[i])


@cache
def load_kernels(dtype: np.dtype[Any], guided: bool) -> tuple[Callable[..., Any], ...]:
    model, item = model_types(dtype), numba.from_dtype(dtype)
    vector, table = float64[::1], float64[:, ::1]
    starts = (int64[:, ::1], item[:, ::1], int64[::1], int64)
    results = (table, item[:, :, ::1])
    scratch = (float32[::1], types.boolean[::1], vector, vector, vector)
    guides = (*guide_types(dtype, guided), types.boolean, float64)
    return (
        direct(
            _run_paths,
            *model,
            *[int64] * 5,
            float64,
            *starts,
            table,
            table,
            *results,
            *scratch,
            *guides,
        ),
        direct(_fill_masks, model[1], vector, item[:, ::1], types.boolean[:, ::1]),
    )


class CompiledSampler(Sampler):
    """Runs a ``CompiledModel``, whose observation is its state and then its period."""

    compiled = True

    def __init__(
        self,
        layout: Layout,
        starts: Sequence[tuple[CompiledModel, int]],
        length: int,
        gamma: float,
        seed: np.random.SeedSequence,
    ) -> None:
        super().__init__(layout, length, gamma, seed)
        self._model = model = starts[0][0]
        self._run_paths, self._fill_masks = load_kernels(model.state.dtype, model.guided)
        self._simulator = model_arguments(model, self.generator)
        self._pacer = Pacer(_FIRST_STRETCH)
        # A time limit may end the episode before the model's own horizon does.
        self._horizon = model.period + starts[0][1]
        places = np.array([each.state for each, _ in starts])
        self.starts = self._states(places, np.array([left for _, left in starts]))

    def choices(self, actor: Actor, states: States) -> Vector:
        choices, model = super().choices(actor, states), self._model
        if actor.guide and model.rollout_policy:
            for row, (state, left) in enumerate(zip(states.places, states.left, strict=True)):
                wanted = model.rollout_policy(state, self._horizon - left)
                if wanted not in range(model.n_actions):
                    raise bad_guide("rollout_policy", wanted)
                choices[row] = wanted if states.masks[row, int(wanted)] else np.nan
        return choices

    def _play(self, heat: Heat) -> Vector:
        start, actor, salt, indices, steps, openings, depth = heat
        entrants = len(actor.programs) if openings is None else len(openings)
        paths = np.zeros((len(indices), entrants, _PATH), np.int64)
        paths[:, :, _PROGRAM if openings is None else _OPENING] = np.arange(entrants)
        paths[:, :, _SALT], paths[:, :, _INDEX] = salt, np.array(indices)[:, None]
        paths[:, :, _LEADER] = _ITS_OWN
        if depth:
            paths[:, 1:, _LEADER] = entrants * np.arange(len(indices))[:, None]
        given = np.zeros((1, 0)) if openings is None else openings[:, :, 0]
        trails = self._blank_trails(1, min(depth, steps))
        rewards = self._run(
            paths.reshape(-1, _PATH), start, actor, given, steps, trails, depth, valued=True
        )
        return rewards.reshape(len(indices), entrants, steps).swapaxes(0, 1)

    def walk(self, start: States, actor: Actor, keep: Flags) -> States:
        steps = min(len(keep), int(start.left[0])) - 1
        trails, path = self._blank_trails(1, steps), np.zeros((1, _PATH), np.int64)
        path[0, _SALT], path[0, _LEADER] = self.salt(), _ITS_OWN
        if steps:
            self._run(path, start, actor, np.zeros((1, 0)), steps, trails)
        kept = np.flatnonzero(keep[: 1 + path[0, _TAKEN] - path[0, _ENDED]])
        return self._states(np.vstack([start.places, trails[0]])[kept], start.left[0] - kept)

    def follow(self, start: States, choices: Vector) -> tuple[Vector, States]:
        steps = len(choices)
        trails, path = self._blank_trails(1, steps), np.zeros((1, _PATH), np.int64)
        path[0, _SALT], path[0, _LEADER] = self.salt(), _ITS_OWN
        rewards = self._run(path, start, self._unguided, choices.T, steps, trails)
        taken, left = path[0, _TAKEN], start.left - steps
        goes_on = (left > 0) & (taken == steps) & (path[:, _ENDED] == 0)
        return rewards[0, :taken], self._states(trails[goes_on, -1], left[goes_on])

    def probe(self, states: States, choices: Vector, draws: int) -> Outcomes:
        outcomes = self._blank_outcomes(choices, draws)
        rows, columns = np.nonzero(~np.isnan(choices[:, :, 0]))
        paths = np.zeros((len(rows), draws, _PATH), np.int64)
        paths[:, :, _START], paths[:, :, _OPENING] = rows[:, None], np.arange(len(rows))[:, None]
        paths[:, :, _SALT] = self.rng.integers(2**62, size=len(states))[rows, None]
        paths[:, :, _INDEX], paths[:, :, _LEADER] = np.arange(draws), _ITS_OWN
        trails, given = self._blank_trails(len(rows) * draws, 1), choices[rows, columns]
        rewards = self._run(paths.reshape(-1, _PATH), states, self._unguided, given, 1, trails)
        later = states.left[rows, None] - 1
        outcomes.rewards[rows, columns] = rewards.reshape(-1, draws)
        outcomes.goes_on[rows, columns] = (paths[:, :, _ENDED] == 0) & (later > 0)
        outcomes.observations[rows, columns, :, :-1] = trails.reshape(-1, draws, trails.shape[2])
        outcomes.observations[rows, columns, :, -1] = self._horizon - later
        return outcomes

    def _run(
        self,
        paths: Integers,
        starts: States,
        actor: Actor,
        openings: Vector,
        steps: int,
        trails: ModelState,
        depth: int = 0,
        valued: bool = False,
    ) -> Vector:
        model, simulator = self._model, self._simulator
        leaf_weight = self.gamma if valued and model.leaf_value else 0.0
        guides = (*guides_of(model), actor.guide is not None, float(leaf_weight))
        rewards, notes = np.zeros((len(paths), steps)), np.zeros(_NOTES)
        rewards[:, 0] = np.nan
        tables = (paths, starts.places, starts.left, self._horizon, actor.programs)
        results = (np.ascontiguousarray(openings), rewards, trails)
        observation, mask = (
            np.zeros(len(model.state) + 1, np.float32),
            np.zeros(model.n_actions, bool),
        )
        scratch = (observation, mask, scratch_for(actor.programs), np.zeros(1), notes)
        state, number = model.state.copy(), 0
        while number < len(paths) and self.steps < self.limit and self.seconds_left() > 0.0:
            began, notes[_STEPS] = perf_counter(), 0
            limits = (number, self._pacer.stretch, self.limit - self.steps, depth, actor.explore)
            number = self._run_paths(
                *simulator, state, self._stream, *limits, *tables, *results, *scratch, *guides
            )
            self.steps += int(notes[_STEPS])
            if notes[_FAULT] == _BAD_REWARD:
                raise bad_reward(notes[_REWARD], int(notes[_ACTION]))
            if notes[_FAULT] in (_BAD_POLICY, _BAD_LEAF):
                role = "leaf_value" if notes[_FAULT] == _BAD_LEAF else "rollout_policy"
                raise bad_guide(role, notes[_REWARD])
            if notes[_FAULT] == _NO_ACTIONS:
                raise DeadEnd
            self._pacer.pause(int(notes[_STEPS]), perf_counter() - began, self.seconds_left())
        return rewards

    def _blank_trails(self, count: int, steps: int) -> ModelState:
        return np.zeros((count, steps, len(self._model.state)), self._model.state.dtype)

    def _states(self, places: ModelState, left: Integers) -> States:
        _, feasible, *_, params = self._simulator
        masks = np.empty((len(places), self._model.n_actions), bool)
        self._fill_masks(feasible, params, places, masks)
        observations = np.column_stack([places, self._horizon - left]).astype(np.float32)
        return States(observations, masks, left, places)
