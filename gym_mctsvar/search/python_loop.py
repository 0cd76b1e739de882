"""The loop that drives the kernels where the simulator is Python code."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numba import boolean, float64, int64
from numpy.typing import NDArray

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.jit import direct
from gym_mctsvar.search import growth, path
from gym_mctsvar.search.deadline import Deadline
from gym_mctsvar.search.faults import bad_reward, no_feasible_action
from gym_mctsvar.search.graph import Graph
from gym_mctsvar.search.path import ESTIMATE, FINISHED, LARGEST_REWARD, LIST_ACTIONS, NO_ROOM
from gym_mctsvar.search.records import END, NO_SITE
from gym_mctsvar.search.settings import Settings
from gym_mctsvar.search.simulator import MOST_LISTED_ACTIONS, Simulator

_BYTES_TO_INDEX_A_KEY = 150
_CHANCE_OF_PERSISTING = 0.8


def load_kernels() -> tuple[Any, ...]:
    return (
        direct(growth.add_site, int64, int64),
        direct(path.choose, int64),
        direct(path.expand, int64, int64),
        direct(path.advance, int64, int64, float64, boolean),
        direct(path.settle, int64, float64, int64),
    )


class PythonLoop:
    """Runs paths on a ``Simulator``, and knows which state each site stands for.

    Args:
        allowed: The root's actions, where they are fewer than its state allows. No other route
            then merges with the root.
    """

    def __init__(
        self,
        graph: Graph,
        settings: Settings,
        simulator: Simulator,
        rng: np.random.Generator,
        allowed: Sequence[Any] | None,
    ) -> None:
        self.graph, self.settings, self.simulator, self.rng = graph, settings, simulator, rng
        with simulator.running(rng):
            simulator.restore()
            key, actions = simulator.key(), simulator.actions() if allowed is None else allowed
        periods = range(settings.horizon + 1)
        pool: dict[Hashable, int] = {}
        self._sites_by_togo = [pool if graph["pooled"] else {} for _ in periods]
        self.root: int = load_kernels()[0](graph.address, settings.horizon)
        self._keys: list[Hashable] = [None, key]
        self._actions: list[Any] = [None, actions]
        if allowed is None:
            self._sites_by_togo[-1][key] = self.root
        graph.key_bytes = _BYTES_TO_INDEX_A_KEY + _size_of(key)

    def actions(self, site: int) -> Sequence[Any]:
        return self._actions[site]

    def key(self, site: int) -> Hashable:
        return self._keys[site]

    def sites_like_root_of(self, other: "PythonLoop") -> list[int]:
        key = other.key(other.root)
        return sorted({sites[key] for sites in self._sites_by_togo if key in sites})

    def adopt(
        self, other: "PythonLoop", sites: NDArray[np.int64], togos: NDArray[np.int64]
    ) -> list[int]:
        """Find or add the states behind another loop's sites."""
        add_site, adopted = load_kernels()[0], []
        for theirs, togo in zip(sites.tolist(), togos.tolist(), strict=True):
            key, known = other._keys[theirs], self._sites_by_togo[togo]
            if key not in known:
                known[key] = add_site(self.graph.address, togo)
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
        add_site, choose, expand, advance, settle = load_kernels()
        graph, settings, simulator = self.graph, self.settings, self.simulator
        address, step, state_key = graph.address, simulator.step, simulator.key
        sites_by_togo, listed = self._sites_by_togo, self._actions
        # Unless the samples may serve with more steps to go, the last state is of no interest.
        last = -1 if settings.cut or graph["pooled"] else 0
        request, site, togo = FINISHED, self.root, settings.horizon
        spare = settings.step_budget - graph["steps"]
        while True:
            if request >= 0:
                if not spare or (deadline and deadline.passed(graph)):
                    return
                spare -= 1
                position, actions = request, listed[site]
                reward, ended = step(actions[position])
                togo -= 1
                if ended or togo == last:
                    request = advance(address, END, reward, False)
                elif site := sites_by_togo[togo].get(key := state_key(), 0):
                    request = advance(address, site, reward, False)
                else:
                    site = add_site(address, togo)
                    if site != NO_SITE:
                        sites_by_togo[togo][key] = site
                        self._keys.append(key)
                        listed.append(None)
                    request = advance(address, site, reward, True)
            elif request == FINISHED:
                if not paths:
                    return
                paths -= 1
                simulator.restore()
                site, togo = self.root, settings.horizon
                request = choose(address)
            elif request == LIST_ACTIONS:
                if listed[site] is None:
                    listed[site] = simulator.actions()
                if not len(listed[site]):
                    raise no_feasible_action(settings.horizon - togo)
                expand(address, len(listed[site]))
                request = choose(address)
            elif request == ESTIMATE:
                value, steps = self._estimate(
                    togo, (position + 0.5) / len(actions), spare, deadline
                )
                spare -= steps
                if value is None:
                    graph.head["steps"] += steps
                    return
                settle(address, value, steps)
                request = FINISHED
            elif request == NO_ROOM:
                graph.make_room()
                request = choose(address)
            else:
                raise bad_reward(reward, actions[position])

    def _estimate(
        self, togo: int, pick: float, spare: int, deadline: Deadline | None
    ) -> tuple[float | None, int]:
        """The simulator's present value, or None if a limit came first, and the steps that it took.

        ``pick`` is where the last action stood in its list, from 0 to 1.
        """
        settings, simulator, rng = self.settings, self.simulator, self.rng
        policy, valued = settings.rollout_policy, settings.leaf_value is not None
        if valued and policy is None and togo:
            return self._leaf_value(), 0
        total, discount = 0.0, 1.0
        for taken in range(togo):
            if taken == spare or (deadline and deadline.passed(self.graph)):
                return None, taken
            actions = simulator.actions()
            count = len(actions)
            if not count:
                raise no_feasible_action(settings.horizon - togo + taken)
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
        return total + discount * self._leaf_value() if valued and settings.cut else total, togo

    def _leaf_value(self) -> float:
        assert self.settings.leaf_value is not None
        value = self.settings.leaf_value(self.simulator.observation())
        if not abs(value) < LARGEST_REWARD:
            raise PlanningError(f"leaf_value gave {value}; it must give a finite number.")
        return value


def _size_of(key: Any) -> int:
    parts = key if isinstance(key, tuple | frozenset) else ()
    return sys.getsizeof(key) + sum(map(_size_of, parts))
