import math
from statistics import fmean
from types import SimpleNamespace

import numpy as np
import pytest

from gym_mctsvar import PlanningError, solve
from gym_mctsvar.exact.evaluation import policy_value, random_value
from tests.envs.made import gambler, started
from tests.envs.paper import IDS, MODELS, inventory_1, recursive_q


def always(action):
    return SimpleNamespace(predict=lambda batch, deterministic: ([action] * len(batch), None))


@pytest.mark.parametrize("env_id", [*IDS, "FrozenLake-v1", "CliffWalking-v1"])
@pytest.mark.parametrize("gamma", [1, 0.9])
def test_the_optimal_policy_is_worth_the_optimum(env_id, gamma):
    env = started(env_id)
    env.step(0)
    exact = solve(env, gamma=gamma)
    assert policy_value(env, exact, gamma=gamma) == pytest.approx(exact.value)


@pytest.mark.parametrize("env_id", IDS)
def test_the_random_policy_agrees_with_a_plain_recursion(env_id):
    env = started(env_id).unwrapped
    q = recursive_q(MODELS[env_id], env.initial_state, env.horizon, choose=fmean)
    assert random_value(env) == pytest.approx(fmean(q.values()))


def test_an_order_past_capacity_is_worth_the_largest_that_fits():
    class Filling:
        def predict(self, batch, deterministic, action_masks):
            return action_masks.sum(axis=1) - 1, None

    env = started("InventoryMDP-v0")
    expected = recursive_q(inventory_1, (5,), 3, choose=lambda q: list(q)[-1])[15]
    assert policy_value(env, always(20)) == pytest.approx(expected)
    assert policy_value(env, Filling()) == pytest.approx(expected)


def test_a_policy_sees_the_period():
    timed = SimpleNamespace(predict=lambda batch, deterministic: (batch[:, 1], None))
    env = started("InventoryMDP-v0", demand=[0], initial_inventory=0)
    assert policy_value(env, timed) == -(0 + 1 + 3)


def test_walking_into_a_wall_for_ever_costs_without_limit():
    cliff = started("CliffWalking-v1")
    assert policy_value(cliff, always(0)) == -math.inf
    assert policy_value(cliff, always(0), gamma=0.9) == pytest.approx(-10)
    assert policy_value(cliff, always(0), horizon=7) == -7
    assert policy_value(started("FrozenLake-v1").unwrapped, always(3)) == 0


def test_a_random_walk_without_a_time_limit_is_the_limit_of_long_ones():
    env = started("FrozenLake-v1").unwrapped
    assert random_value(env) == pytest.approx(random_value(env, horizon=500))


def test_a_policy_that_the_environment_would_refuse_is_named():
    with pytest.raises(PlanningError, match=r"action 2 in state \[1\]"):
        policy_value(gambler(), always(2))
    single = SimpleNamespace(predict=lambda batch, deterministic: (np.array(0), None))
    with pytest.raises(PlanningError, match="1 actions for"):
        policy_value(started("InventoryMDP-v0"), single)
