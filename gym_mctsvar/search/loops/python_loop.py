"""The loop that drives the kernels where the simulator is Python code."""

import sys
from collections.abc import Hashable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numba import boolean, float64, int64

from gym_mctsvar.common.arrays import Integers
from gym_mctsvar.common.jit import direct
from gym_mctsvar.sampling.faults import LARGEST_REWARD, bad_guide, bad_reward
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS, Stepper
from gym_mctsvar.search.graph import growth
from gym_mctsvar.search.graph.header import pair_at, state_at, step_at
from gym_mctsvar.search.graph.records import END, NO_STATE
from gym_mctsvar.search.graph.tables import Graph
from gym_mctsvar.search.loops.deadline import Deadline
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.tree_policy import path
from gym_mctsvar.search.tree_policy.custom_rule import CustomRule
from gym_mctsvar.search.tree_policy.path import ASK_RULE, FINISHED, LIST_ACTIONS, NO_ROOM, ROLL_OUT

_BYTES_TO_INDEX_A_KEY = 150  # A dictionary's entry and two list slots, with their spare room.
_CHANCE_OF_PERSISTING = 0.8  # A random rollout holds one of very many actions for five steps.


@cache
def load_kernels() -> tuple[Any, ...]:
    return (
        direct(growth.add_state, int64, int64),
        direct(path.choose, int64),
        direct(path.take, int64, int64),
        direct(path.expand, int64, int64),
        direct(path.advance, int64, int64, float64, boolean),
        direct(path.settle, int64, float64, int64),
    )


class PythonLoop:
    """Runs paths on a ``Stepper``, and knows which state each row of the graph stands for.

    Args:
        allowed: The root's actions, where they are fewer than its state allows. No other route
            then merges with the root.
    """

    def __init__(
        self,
        graph: Graph,
        settings: Settings,
        simulator: Stepper,
        rng: np.random.Generator,
        allowed: Sequence[Any] | None,
    ) -> None:
        self.graph, self.settings, self.simulator, self.rng = graph, settings, simulator, rng
        with simulator.running(rng):
            simulator.restore()
            key, actions = simulator.key(), simulator.actions() if allowed is None else allowed
        periods = range(settings.horizon + 1)
        pool: dict[Hashable, int] = {}
        self._by_steps_left = [pool if graph.pooled else {} for _ in periods]
        self.root: int = load_kernels()[0](graph.address, settings.horizon)
        self._keys: list[Hashable] = [None, key]
        self._actions: list[Any] = [None, actions]
        self._lists = {id(actions)}
        if allowed is None:
            self._by_steps_left[-1][key] = self.root
        self._rule: Any = settings.custom_rule and CustomRule(settings.custom_rule, graph)
        graph.key_bytes = _BYTES_TO_INDEX_A_KEY + _size_of(key)

    def detach(self) -> None:
        """Let go of all but the states."""
        del self.simulator, self.rng, self.settings, self._rule

    def actions(self, state: int) -> Sequence[Any]:
        return self._actions[state]

    def key(self, state: int) -> Hashable:
        return self._keys[state]

    def states_like_root_of(self, other: "PythonLoop") -> list[int]:
        key = other.key(other.root)
        return sorted({states[key] for states in self._by_steps_left if key in states})

    def adopt(self, other: "PythonLoop", states: Integers, steps_left: Integers) -> list[int]:
        """Find or add the states behind another loop's rows."""
        add_state, adopted = load_kernels()[0], []
        for theirs, period in zip(states.tolist(), steps_left.tolist(), strict=True):
            key, known = other._keys[theirs], self._by_steps_left[period]
            if key not in known:
                known[key] = add_state(self.graph.address, period)
                self._keys.append(key)
                self._actions.append(None)
            if self._actions[known[key]] is None:
                self._actions[known[key]] = other._actions[theirs]
            adopted.append(known[key])
        return adopted

    def run(self, paths: int, deadline: Deadline | None) -> None:
        with self.simulator.running(self.rng):
            self._run(paths, deadline)

    def _run(self, paths: int, deadline: Deadline | None) -> None:
        add_state, choose, take, expand, advance, settle = load_kernels()
        graph, settings, simulator = self.graph, self.settings, self.simulator
        address, step, state_key = graph.address, simulator.step, simulator.key
        by_steps_left, listed = self._by_steps_left, self._actions
        last = -1 if settings.stores_last_states else 0
        request, state, steps_left = FINISHED, self.root, settings.horizon
        spare = settings.step_budget - graph.progress.steps
        audit, stop = simulator.audit, partial(deadline.passed, graph) if deadline else bool
        while True:
            if request >= 0:
                if not spare or (deadline and deadline.passed(graph)):
                    return
                spare -= 1
                position, actions = request, listed[state]
                reward, ended = step(actions[position])
                steps_left -= 1
                if ended or steps_left == last:
                    request = advance(address, END, reward, False)
                elif state := by_steps_left[steps_left].get(key := state_key(), 0):
                    request = advance(address, state, reward, False)
                else:
                    state = add_state(address, steps_left)
                    if state != NO_STATE:
                        by_steps_left[steps_left][key] = state
                        self._keys.append(key)
                        listed.append(None)
                    request = advance(address, state, reward, True)
            elif request == FINISHED:
                if not paths:
                    return
                paths -= 1
                if replayed := audit(spare, stop):  # A replay is one of the budget's paths.
                    spare -= replayed
                    self._count_replay(replayed)
                    continue
                simulator.restore()
                if toll := simulator.toll:
                    if toll >= spare:
                        graph.progress.steps += spare
                        return
                    spare -= toll
                    graph.progress.steps += toll
                    graph.progress.recorded += toll
                state, steps_left = self.root, settings.horizon
                request = choose(address)
            elif request == LIST_ACTIONS:
                if listed[state] is None:
                    if graph.tables.frozen:
                        request = ROLL_OUT
                        continue
                    self._keep_list(state, simulator.actions())
                expand(address, len(listed[state]))
                request = choose(address)
            elif request == ROLL_OUT:
                value, steps = self._roll_out(
                    steps_left, (position + 0.5) / len(actions), spare, deadline
                )
                spare -= steps
                if value is None:
                    graph.progress.steps += steps
                    return
                settle(address, value, steps)
                request = FINISHED
            elif request == ASK_RULE:
                request = take(address, self._rule(steps_left))
            elif request == NO_ROOM:
                graph.make_room()
                request = choose(address)
            else:
                raise bad_reward(reward, actions[position])

    def _keep_list(self, state: int, actions: Sequence[Any]) -> None:
        self._actions[state] = actions
        if id(actions) not in self._lists:  # States with one mask share one.
            self._lists.add(id(actions))
            self.graph.add_list(_size_of(actions))

    def _count_replay(self, steps: int) -> None:
        progress, address = self.graph.progress, self.graph.address
        progress.paths += 1
        progress.steps += steps
        progress.recorded += steps
        first_pair = state_at(address, self.root).first_pair
        pair_at(address, first_pair + step_at(address, 0).choice).replays += 1

    def _roll_out(
        self, steps_left: int, pick: float, spare: int, deadline: Deadline | None
    ) -> tuple[float | None, int]:
        """The simulator's present value, or None if a limit came first, and the steps that it took.

        ``pick`` is where the last action stood in its list, from 0 to 1.
        """
        settings, simulator, rng = self.settings, self.simulator, self.rng
        policy, valued = settings.rollout_policy, settings.leaf_value is not None
        if valued and policy is None and steps_left:
            return self._leaf_value(), 0
        total, discount = 0.0, 1.0
        for taken in range(steps_left):
            if taken == spare or (deadline and deadline.passed(self.graph)):
                return None, taken
            actions = simulator.actions()
            count = len(actions)
            action = policy(simulator.observation(), actions) if policy else None
            if action is None:
                # Among very many actions, only persistence gets anywhere.
                if count <= MOST_LISTED_ACTIONS or rng.random() >= _CHANCE_OF_PERSISTING:
                    pick = rng.random()
                action = actions[int(pick * count)]
            reward, ended = simulator.step(action)
            if not abs(reward) < LARGEST_REWARD:
                raise bad_reward(reward, action)
            total += discount * reward
            discount *= settings.gamma
            if ended:
                return total, taken + 1
        return (
            total + discount * self._leaf_value() if valued and settings.cut else total,
            steps_left,
        )

    def _leaf_value(self) -> float:
        assert self.settings.leaf_value is not None
        value = self.settings.leaf_value(self.simulator.observation())
        if not abs(value) < LARGEST_REWARD:
            raise bad_guide("leaf_value", value)
        return value


def _size_of(key: Any) -> int:
    parts = key if isinstance(key, tuple | frozenset | list) else ()
    return sys.getsizeof(key) + sum(map(_size_of, parts))
