"""The loop that drives the kernels where the simulator is compiled too."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
from numba import types

from gym_mctsvar.common.arrays import Bytes, Integers, Vector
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
    CompiledModel,
    FeasibleFunction,
    GuideFunction,
    ModelState,
    StepFunction,
)
from gym_mctsvar.search.graph.growth import add_state
from gym_mctsvar.search.graph.header import (
    Address,
    cursor_of,
    progress_of,
    settings_of,
    state_at,
    tables_of,
)
from gym_mctsvar.search.graph.records import END
from gym_mctsvar.search.graph.tables import Graph
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.loops.state_table import StateTable, index_for
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.tree_policy.path import (
    BAD_REWARD,
    FINISHED,
    LIST_ACTIONS,
    NO_ACTIONS,
    NO_ROOM,
    ROLL_OUT,
    advance,
    choose,
    expand,
    settle,
)

# What outlasts a pause: a rollout's progress, and the last step for error messages.
_ROLLED, _TOTAL, _DISCOUNT, _REWARD, _ACTION, _NOTES = range(6)
_BAD_POLICY, _BAD_LEAF = -8, -9  # Requests, beside those of a path.
_FOLLOWS, _VALUES = 1, 2  # Flags for the guides that there are.
_FIRST_STRETCH = 2**14  # With no deadline: a few milliseconds of a fast model.


@kernel
def _list_feasible(
    feasible: FeasibleFunction, state: ModelState, params: Vector, out: Bytes
) -> int:
    count = 0
    for action in range(len(out)):
        out[count] = action
        count += feasible(state, action, params)
    return count


@entry
def _drive(
    graph: Address,
    request: int,
    last_path: int,
    last_step: int,
    step: StepFunction,
    feasible: FeasibleFunction,
    bits: Bits,
    rng_id: int,
    params: Vector,
    state: ModelState,
    words: Integers,
    slots: Integers,
    rows: Integers,
    listed: Bytes,
    notes: Vector,
    policy: GuideFunction | None,
    leaf: GuideFunction | None,
    guides: int,
    period: int,
) -> int:
    """Serve the kernels' requests; return the first that needs Python or passes a limit.

    ``words`` is ``state`` seen as integers. Row END of ``listed`` is the rollouts' scratch space.
    """
    settings, cursor, progress = settings_of(graph), cursor_of(graph), progress_of(graph)
    states, rng = tables_of(graph).states, borrow_generator(bits, rng_id)
    while True:
        if leaf is not None and request == ROLL_OUT and guides & _VALUES:
            rolled = as_int64(notes[_ROLLED])
            if guides == _VALUES or cursor.depth + rolled == settings.horizon:
                value = 0.0
                if settings.cut or cursor.depth + rolled < settings.horizon:
                    value = leaf(state, period + cursor.depth + rolled)
                if not abs(value) < LARGEST_REWARD:
                    notes[_REWARD] = value
                    return _BAD_LEAF
                settle(graph, notes[_TOTAL] + notes[_DISCOUNT] * value, as_int64(0))
                request = FINISHED
        if request >= 0 or request == ROLL_OUT:
            if progress.steps >= last_step:
                return request
            if request >= 0:
                action = as_int64(listed[cursor.state, request])
            else:
                action = as_int64(-1)
                if policy is not None and guides & _FOLLOWS:
                    wanted = policy(state, period + cursor.depth + as_int64(notes[_ROLLED]))
                    if not 0 <= wanted < listed.shape[1] or wanted % 1:
                        notes[_REWARD] = wanted
                        return _BAD_POLICY
                    action = as_int64(wanted if feasible(state, as_int64(wanted), params) else -1)
                if action < 0:
                    count = _list_feasible(feasible, state, params, listed[END])
                    if count == 0:
                        return NO_ACTIONS
                    action = as_int64(listed[END, int(rng.random() * count)])
            reward, ended = step(state, action, rng, params)
            if not abs(reward) < LARGEST_REWARD:
                notes[_REWARD], notes[_ACTION] = reward, action
                return BAD_REWARD
            steps_left = settings.horizon - cursor.depth - 1
            if request >= 0:
                known, successor = states.used, as_int64(END)
                if not ended and (steps_left > 0 or settings.stores_last_states):
                    successor = index_for(graph, slots, rows, words, steps_left)
                request = advance(graph, successor, reward, states.used > known)
                if request == NO_ROOM:
                    return request
                if request != ROLL_OUT or steps_left > 0 or guides & _VALUES:
                    continue
            else:
                progress.steps += 1
                notes[_TOTAL] += notes[_DISCOUNT] * reward
                notes[_DISCOUNT] *= settings.gamma
                notes[_ROLLED] += 1.0
                if not ended and (notes[_ROLLED] <= steps_left or guides & _VALUES):
                    continue
            settle(graph, notes[_TOTAL], as_int64(0))
            request = FINISHED
            continue
        if request == FINISHED:
            if progress.paths >= last_path:
                return request
            for i in range(len(words)):
                words[i] = rows[progress.root, i]
            notes[_ROLLED], notes[_TOTAL], notes[_DISCOUNT] = 0.0, 0.0, 1.0
        elif request == LIST_ACTIONS:
            count = _list_feasible(feasible, state, params, listed[cursor.state])
            if count == 0:
                return NO_ACTIONS
            expand(graph, count)
        request = choose(graph)
        if request == NO_ROOM:
            return request


@cache
def load_driver(dtype: np.dtype[Any], guided: bool) -> Callable[..., int]:
    whole = types.int64
    tables = (whole[::1], whole[::1], whole[:, ::1], types.uint8[:, ::1], types.float64[::1])
    return direct(
        _drive,
        *[whole] * 4,
        *model_types(dtype),
        *tables,
        *guide_types(dtype, guided),
        whole,
        whole,
    )


class CompiledLoop:
    """Runs paths on a ``CompiledModel``, under a built-in rule. Used as ``PythonLoop`` is."""

    def __init__(
        self,
        graph: Graph,
        settings: Settings,
        model: CompiledModel,
        rng: np.random.Generator,
        allowed: Sequence[int] | None,
    ) -> None:
        assert settings.custom_rule is None, "Only the Python loop can call a user's rule."
        self.graph, self.simulator, self.rng = graph, model, rng
        self._dtype = model.state.dtype
        add = direct(add_state, types.int64, types.int64)
        self.root: int = add(graph.address, settings.horizon)
        self._table = StateTable(graph, model.state, model.n_actions, merges=allowed is None)
        actions = model.actions() if allowed is None else allowed
        self._table.listed[self.root, : len(actions)] = actions
        state_at(graph.address, self.root).n_actions = len(actions)

    def detach(self) -> None:
        del self.simulator, self.rng

    def actions(self, state: int) -> Sequence[int]:
        return self._table.listed[state, : state_at(self.graph.address, state).n_actions].tolist()

    def key(self, state: int) -> Hashable:
        return tuple(self._table.rows[state, :-1].view(self._dtype).tolist())

    def states_like_root_of(self, other: "CompiledLoop") -> list[int]:
        return self._table.states_with(other._table.rows[other.root, :-1])

    def adopt(self, other: "CompiledLoop", states: Integers, steps_left: Integers) -> list[int]:
        adopted = self._table.find_or_add(other._table.rows[states, :-1], steps_left)
        opened = other.graph.arrays["states"]["n_actions"][states] > 0
        self._table.listed[adopted[opened]] = other._table.listed[states[opened]]
        return adopted.tolist()

    def run(self, paths: int, deadline: Deadline | None) -> None:
        graph, model, table = self.graph, self.simulator, self._table
        progress, step_budget = graph.progress, graph.settings.step_budget
        flags = _FOLLOWS * bool(model.rollout_policy) + _VALUES * bool(model.leaf_value)
        guides = (*guides_of(model), flags, model.period)
        drive, last_path = load_driver(model.state.dtype, flags > 0), progress.paths + paths
        state, notes = model.state.copy(), np.zeros(_NOTES)
        simulator = (*model_arguments(model, self.rng), state, state.view("i8"))
        request, pacer = FINISHED, Pacer(1 if deadline else _FIRST_STRETCH)
        while True:
            table.fit()
            began, steps = perf_counter(), progress.steps
            limits = (last_path, min(steps + pacer.stretch, step_budget))
            tables = (table.slots, table.rows, table.listed, notes)
            request = drive(graph.address, request, *limits, *simulator, *tables, *guides)
            if request == FINISHED:
                return
            if request == BAD_REWARD:
                raise bad_reward(notes[_REWARD], int(notes[_ACTION]))
            if request in (_BAD_POLICY, _BAD_LEAF):
                role = "leaf_value" if request == _BAD_LEAF else "rollout_policy"
                raise bad_guide(role, notes[_REWARD])
            if request == NO_ACTIONS:
                raise DeadEnd
            if request == NO_ROOM:
                graph.make_room()
                continue
            seconds_left = deadline.seconds_left(graph) if deadline else math.inf
            if progress.steps >= step_budget or seconds_left <= 0.0:
                return
            pacer.pause(progress.steps - steps, perf_counter() - began, seconds_left)
