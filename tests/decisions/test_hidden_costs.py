"""Actions that look like a small, sure gain on a few short paths, and are not."""

import gymnasium as gym
import numpy as np

from gym_mctsvar import MCTSVarAgent
from tests.agents.made import begun


class Shipments(gym.Env):
    """Insure a shipment for 1 (action 0), or not. One in 100 of the fragile ones costs 1,000."""

    observation_space, action_space = gym.spaces.Box(-1, 1, (2,), float), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self._next(), {}

    def step(self, action):
        broken = self.np_random.random() < (self.seen[0] > 0) / 100
        cost = 1000.0 * broken if action else 1.0
        return self._next(), -cost, False, False, {}

    def _next(self):
        self.seen = self.np_random.uniform(-1, 1, 2)
        return self.seen.copy()


class Orchard(gym.Env):
    """Plant (action 0), or not. A tree costs 1 for each of 150 steps, and then sells for 300."""

    observation_space = gym.spaces.Box(0, 150, (2,), float)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.trees = [0] * 150
        return np.zeros(2), {}

    def step(self, action):
        ripe, self.trees = self.trees[0], [*self.trees[1:], int(action == 0)]
        weather, count = self.np_random.random(), sum(self.trees)
        return np.array([count, weather]), 300.0 * ripe - count, False, False, {}


def insure_the_fragile(seen):
    return int(seen[0] <= 0)


def test_a_rare_loss_that_the_policy_avoids_is_not_risked():
    env = begun(Shipments(), 20)
    agent = MCTSVarAgent(env, rollout_policy=insure_the_fragile, step_budget=1500, seed=0)
    agent.learn(40_000)
    seen, _ = env.reset(seed=1)
    for _ in range(20):
        action = agent.predict(seen)[0]
        assert action == 0 or seen[0] < 0.2
        seen = env.step(action)[0]


def test_a_rule_is_not_left_for_a_policy_whose_rare_loss_no_race_has_drawn():
    fragile = np.column_stack([np.linspace(0.2, 1, 9), np.zeros(9)])
    for seed in range(6):
        agent = MCTSVarAgent(begun(Shipments(), 20), rollout_policy=insure_the_fragile, seed=seed)
        assert not agent.learn(10_000).policy.predict(fragile)[0].any()


def test_a_saved_agent_remembers_the_worst_that_any_action_met(tmp_path):
    env = begun(Shipments(), 20)
    MCTSVarAgent(env, seed=0).learn(8000).save(tmp_path / "agent.json")
    loaded = MCTSVarAgent.load(tmp_path / "agent.json", env)
    assert loaded._planners[0].scenarios.learnt.tails.worst == -1000


def planned(**options):
    env = begun(Orchard(), 3000)
    agent = MCTSVarAgent(env, rollout_policy=lambda _: 0, step_budget=50_000, seed=0, **options)
    agent.predict(env.reset(seed=0)[0])
    return agent.last_plan


def test_an_investment_that_pays_past_the_look_ahead_is_not_put_off():
    plan = planned()
    assert plan.action == 0 and plan.horizon == 100
    (low, high), truth = plan.interval(0.95), -np.array([sum(range(101)), sum(range(100))])
    assert (low <= truth).all() and (truth <= high).all()


def test_a_horizon_that_the_user_gives_is_all_that_counts():
    assert planned(horizon=40).action == 1
