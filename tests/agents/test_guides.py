"""Rollout policies and leaf values."""

import re

import numpy as np
import pytest

from gym_mctsvar import PlanningError, solve
from tests.agents.made import Drift, Lock, Patience, begun, plan_for
from tests.envs.made import started


class Steady(Drift):
    def step(self, action):
        self.place += 4.0
        return np.array([self.place]), 0.0, False, False, {}


class Locksmith:
    def predict(self, observation):
        return np.array([Lock.digit(observation)]), None


@pytest.mark.parametrize(
    "guide",
    [
        {"rollout_policy": Lock.digit},
        {"rollout_policy": Locksmith()},
        {"leaf_value": lambda state: 1.0},
        {"rollout_policy": Lock.digit, "leaf_value": 1.0, "horizon": 5},
    ],
)
def test_a_guide_shows_a_reward_that_chance_would_not_find(guide):
    assert plan_for(begun(Lock()), budget=4).q.max() == 0.0
    assert plan_for(begun(Lock()), budget=4, **guide).q.tolist() == [0.0, 0.0, 1.0, 0.0]


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
def test_a_leaf_value_is_discounted_and_not_added_after_the_end(method):
    options = {"method": method, "gamma": 0.5, "budget": 200, "leaf_value": lambda state: state}
    assert plan_for(begun(Patience()), horizon=1, **options).q == pytest.approx([1.0, 0.5])
    assert plan_for(begun(Patience(), steps=1), **options).q == pytest.approx([1.0, 0.0])


def test_exact_leaf_values_make_one_step_enough():
    def best_return(observation):
        rest = started("InventoryMDP2-v0", initial_inventory=int(observation[0]), horizon=4)
        return solve(rest).value

    env = started("InventoryMDP2-v0")
    plan = plan_for(env, horizon=1, budget=2000, leaf_value=best_return)
    assert plan.q == pytest.approx(solve(env).q, abs=1.5)
    assert plan.steps == 2000


def test_a_rollout_policys_infeasible_action_is_never_taken():
    class Forbidding(Drift):
        def action_masks(self):
            return np.array([True, False])

    plan = plan_for(begun(Forbidding(), steps=5), budget=10, rollout_policy=lambda _: 1)
    assert plan.q.tolist() == [0.0]


@pytest.mark.parametrize("given", [4, -1, 0.5, None, "left", [0, 1], np.nan, np.inf])
def test_a_rollout_policy_must_give_an_action(given):
    with pytest.raises(PlanningError, match=r"rollout_policy gave .* not an action"):
        plan_for(begun(Lock()), rollout_policy=lambda _: given)


@pytest.mark.parametrize("given", [None, "high", [1.0, 2.0], np.nan, np.inf])
def test_a_leaf_value_must_give_a_finite_number(given):
    with pytest.raises(PlanningError, match=re.escape(f"leaf_value gave {given!r}")):
        plan_for(begun(Lock()), leaf_value=lambda _: given)


def test_a_models_predict_method_stands_for_the_model():
    assert plan_for(begun(Lock()), budget=4, rollout_policy=Locksmith().predict).action == 2
