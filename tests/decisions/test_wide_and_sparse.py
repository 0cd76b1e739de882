"""Ranges far wider than what is wanted, and goals that random play never finds."""

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent
from tests.adapter.toys import started


class Dose(gym.Env):
    """The cost is the squared relative error from a size that the space says nothing of."""

    observation_space = gym.spaces.Discrete(1)

    def __init__(self, space, wanted):
        self.action_space, self.wanted = space, wanted

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        error = np.ravel(action) / self.wanted - 1 + 0.02 * self.np_random.normal()
        return 0, -float(np.minimum(error**2, 9).sum()), False, False, {}


@pytest.mark.parametrize(
    ("space", "wanted"),
    [
        (gym.spaces.Box(0, 1e5, (2,)), [20, 35]),
        (gym.spaces.Box(0, 1, (1,)), 0.003),
        (gym.spaces.Box(-np.inf, np.inf, (1,)), -7000),
        (gym.spaces.Box(0, np.inf, (1,)), 0.4),
        (gym.spaces.Discrete(100_000), 150),
    ],
)
def test_the_scale_is_found_and_refined(space, wanted, tmp_path):
    env = started(gym.wrappers.TimeLimit(Dose(space, wanted), 8))
    agent = MCTSVarAgent(env, step_budget=10_000, seed=0)
    assert agent.predict(0)[0] == pytest.approx(wanted, rel=0.15)
    agent.learn(8000).save(tmp_path / "agent.json")
    loaded = MCTSVarAgent.load(tmp_path / "agent.json", env).policy.predict(0)[0]
    assert np.array_equal(loaded, agent.policy.predict(0)[0])
    assert loaded == pytest.approx(wanted, rel=0.3)


@pytest.mark.parametrize("name", ["MountainCar-v0", "MountainCarContinuous-v0"])
def test_a_goal_is_found_where_rewards_give_no_lead(name):
    env = gym.make(name)
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, step_budget=10_000, seed=0)
    for _ in range(2):
        observation = env.step(agent.predict(observation)[0])[0]
    # Never to arrive is worth -198 in the first, and 0 at best in the second.
    assert np.nanmax(agent.last_plan.q) > (-170 if name == "MountainCar-v0" else 80)


def test_a_given_horizon_is_not_lengthened_to_reach_a_goal():
    env = started(gym.make("MountainCarContinuous-v0"))
    plan = MCTSVarAgent(env, step_budget=3000, horizon=20, seed=0).plan()
    assert plan.horizon == 20 and np.nanmax(plan.q) <= 0


class Lamps(gym.Env):
    """Each of twelve lamps that is lit pays 1, and may fail. One can be mended at each step."""

    action_space = gym.spaces.Discrete(12)
    observation_space = gym.spaces.MultiBinary(12)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.lit = np.arange(12) != 7
        return self.lit, {}

    def step(self, action):
        self.lit = self.lit & (self.np_random.random(12) > 0.06) | (np.arange(12) == action)
        return self.lit, float(self.lit.sum()), False, False, {}


def test_short_races_decide_well_before_any_policy_does():
    env = gym.wrappers.TimeLimit(Lamps(), 100)
    lit, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, step_budget=1500, seed=0)
    for _ in range(8):
        action = agent.predict(lit)[0]
        assert lit.all() or not lit[action]
        lit = env.step(action)[0]


def test_a_large_order_is_seen_to_arrive_after_a_long_lead_time():
    sizes = {"demand": [900, 1100], "capacity": 100_000, "max_order": 5000, "lead_time": 35}
    env = started(gym.make("LostSalesInventory-v0", horizon=80, **sizes))
    plan = MCTSVarAgent(env, step_budget=30_000, seed=0).plan()
    assert plan.horizon == 80 and 700 < plan.action < 1500


def test_long_actions_are_told_apart_in_print():
    env = started(gym.wrappers.TimeLimit(Dose(gym.spaces.Box(0, 3000, (11,)), 20), 1))
    plan = MCTSVarAgent(env, step_budget=400, seed=0).plan()
    headline, _, *rows = str(plan).splitlines()
    assert all(f"{each:.4g}" in headline for each in plan.action)
    assert sum("chosen *" in row for row in rows) == 1 < sum("with [" in row for row in rows)
