"""Numba functions as guides, against the same functions called from Python."""

import gymnasium as gym
import numba
import numpy as np
import pytest

from gym_mctsvar import CompiledEnv, MCTSVarAgent, PlanningError
from gym_mctsvar.adapter.environment import EnvSimulator


@numba.njit
def _walk(state, action, rng, params):
    state[0] = 3 * state[0] + action
    return float(state[0] % 7), state[0] % 23 == 22


@numba.njit
def _allowed(state, action, params):
    return action != 2 or state[0] % 2 == 0


@numba.njit
def policy(seen):
    return (seen[0] + seen[1]) % 2


@numba.njit
def value(seen):
    return seen[0] % 5 + 0.5 * seen[1]


def walk():
    env = CompiledEnv(_walk, initial_state=[2], n_actions=3, horizon=12, feasible=_allowed)
    env.reset(seed=0)
    env.step(1)
    return env


@pytest.fixture
def no_python_steps(monkeypatch):
    return lambda: monkeypatch.setattr(EnvSimulator, "step", lambda *_: pytest.fail("In Python."))


@pytest.mark.parametrize("horizon", [4, None])
@pytest.mark.parametrize(
    "guides",
    [
        {"rollout_policy": policy},
        {"leaf_value": value},
        {"rollout_policy": policy, "leaf_value": value},
    ],
    ids=["policy", "value", "both"],
)
def test_the_graph_makes_the_same_search(guides, horizon, no_python_steps):
    options = {"method": "consistent", "budget": 60, "horizon": horizon, "gamma": 0.9, "seed": 0}
    in_python = {role: guide.py_func for role, guide in guides.items()}
    slow = MCTSVarAgent(walk(), **options, **in_python).plan()
    no_python_steps()
    fast = MCTSVarAgent(walk(), **options, **guides).plan()
    assert fast.q == pytest.approx(slow.q) and fast.steps == slow.steps


@numba.njit
def base_stock(seen):
    return min(max(28 - seen[:4].sum(), 0), 20)


def test_scenarios_follow_it_and_value_the_cut(no_python_steps):
    env = gym.make("LostSalesInventory-v0", initial_inventory=10, initial_pipeline=[5, 5, 5])
    env.reset(seed=0)
    options = {"step_budget": 12_000, "horizon": 40, "leaf_value": 1000.0, "seed": 0}
    slow = MCTSVarAgent(env, rollout_policy=base_stock.py_func, **options).plan()
    no_python_steps()
    fast = MCTSVarAgent(env, rollout_policy=base_stock, **options).plan()
    assert fast.nodes == 0 and fast.action == slow.action == 3
    for plan in (fast, slow):  # In 40,000 runs of a plain simulation, the rule costs 287.5.
        low, high = plan.interval(0.95)
        assert 625 < low[3] < 1000 - 287.5 < high[3] < 825


@pytest.mark.parametrize(
    "guide", [{"rollout_policy": 3}, {"rollout_policy": 0.5}, {"leaf_value": np.inf}]
)
def test_nonsense_is_named(guide):
    ((role, given),) = guide.items()
    with pytest.raises(PlanningError, match=f"{role} gave {given}"):
        MCTSVarAgent(walk(), method="consistent", **{role: numba.njit(lambda seen: given)}).plan()


def test_one_that_gives_an_array_is_called_from_python():
    guide = numba.njit(lambda seen: seen[:1] % 2)
    assert MCTSVarAgent(walk(), budget=30, rollout_policy=guide).plan().action in (0, 1)
