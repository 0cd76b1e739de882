"""What the judge makes of learners whose policies' worth is known."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.learners import portfolio
from gym_mctsvar.learners.evolution import EvolutionStrategy
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from tests.agents.large import Tracking, limited

pytestmark = pytest.mark.filterwarnings("ignore:The policy is no better than the best constant")


class Bets(gym.Env):
    """It never ends. The action is a stake on a normal draw, whose mean is observed."""

    action_space, observation_space = spaces.Box(-1, 1, (1,)), spaces.Box(-1, 1, (1,), float)

    def __init__(self, edge):
        self.edge = edge

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side = 1.0
        return np.array([self.side]), {}

    def step(self, action):
        reward = action[0] * self.np_random.normal(self.edge * self.side)
        self.side = -self.side
        return np.array([self.side]), float(reward), False, False, {}


@dataclass(frozen=True, eq=False)
class Stake(Policy):
    layout: Layout
    factor: float

    def act(self, states):
        return self.factor * states.observations


class Idle(Learner):
    share = 100

    def explore(self, simulator, incumbent):
        simulator.budget.spent += simulator.budget.spare()

    def propose(self, simulator):
        return []


def staking(factor, share, heard):
    class Staking(Idle):
        def propose(self, simulator):
            return [Stake(self.layout, factor)]

        def note_result(self, best, behind, losers):
            heard.append(behind)

    Staking.share = share
    return Staking


def test_two_noisy_paths_seldom_put_an_equal_learner_behind(monkeypatch):
    heard = []
    monkeypatch.setattr(portfolio, "LEARNERS", [staking(1, 1, heard), staking(-1, 1, heard)])
    for seed in range(20):
        MCTSVarAgent(Bets(edge=0.0), seed=seed).learn(40_000)
    assert len(heard) > 200 and np.mean(heard) < 0.045


def test_a_minor_learner_that_is_far_ahead_on_two_long_paths_wins(monkeypatch):
    monkeypatch.setattr(portfolio, "LEARNERS", [staking(0.5, 6, []), staking(1, 1, [])])
    for seed in range(3):
        policy = MCTSVarAgent(Bets(edge=1.0), seed=seed).learn(60_000).policy
        assert policy.predict(np.ones(1))[0] == 1


def test_a_policy_stays_as_it_raced_while_its_learner_goes_on(monkeypatch):
    proposed = []

    class Watched(EvolutionStrategy):
        def propose(self, simulator):
            policies = super().propose(simulator)
            proposed.extend((policy, policy.weights) for policy in policies)
            return policies

    monkeypatch.setattr(portfolio, "LEARNERS", [Watched])
    MCTSVarAgent(limited(Tracking()), seed=0).learn(20_000)
    assert len(proposed) > 2
    assert all(np.array_equal(policy.weights, then) for policy, then in proposed)


class Supply(Bets):
    """One order should be near 250 and the other near 4. Past 20, the second changes nothing."""

    action_space = spaces.Box(0, 1000, (2,))

    def step(self, action):
        cost = abs(action[0] - 250) / 10 + abs(min(action[1], 20) - 4)
        return np.ones(1), -float(cost), False, False, {}


def test_each_kind_of_component_gets_a_constant_of_its_own_size(monkeypatch):
    monkeypatch.setattr(portfolio, "LEARNERS", [Idle])
    policy = MCTSVarAgent(limited(Supply(0), 10), seed=0).learn(150_000).policy
    large, small = policy.predict(np.ones(1))[0]
    assert 200 < large < 300 and 3 < small < 5
