import gc
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, solve
from tests.agents.made import Bandit, Drift, begun


def error_at_the_third_decision(env_id, seed, **options):
    env = gym.make(env_id, max_episode_steps=20)
    observation, _ = env.reset(seed=seed)
    agent = MCTSVarAgent(env, budget=200, seed=seed, **options)
    for _ in range(2):
        agent.predict(observation)
        observation, *_ = env.step(0)
    agent.predict(observation)
    return np.mean((agent.last_plan.q - solve(env).q) ** 2)


@pytest.mark.parametrize("env_id", ["InventoryMDP2-v0", "FrozenLake-v1"])
def test_reuse_makes_later_decisions_more_accurate(env_id):
    reused, fresh = (
        np.mean([error_at_the_third_decision(env_id, seed, reuse=reuse) for seed in range(10)])
        for reuse in (True, False)
    )
    assert reused < 0.7 * fresh


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
@pytest.mark.parametrize("horizon", [None, 3])
def test_reused_values_count_the_steps_that_are_left(method, horizon):
    class Wage(Bandit):
        def move(self, action):
            return 0, 1.0, False

    env = begun(Wage([0, 0]), steps=6)
    agent = MCTSVarAgent(env, method=method, budget=50, horizon=horizon, seed=0)
    for _ in range(2):
        for left in range(6, 0, -1):
            env.step(agent.predict(0)[0])
            assert agent.last_plan.q == pytest.approx([min(left, horizon or left)] * 2)
            assert agent.last_plan.paths == 50
        env.reset()


def test_samples_of_a_problem_that_has_changed_are_dropped():
    class Machines(Bandit):
        def move(self, action):
            return 0, self.means[action], False

    env = begun(Machines([1.0, 0.0]), steps=5)
    agent = MCTSVarAgent(env, budget=100, seed=0)
    env.step(agent.predict(0)[0])
    env.unwrapped.means[1] = 1.5
    assert agent.predict(0)[0] == 1
    assert agent.last_plan.q == pytest.approx([5.5, 6.0])


def test_a_long_episode_frees_what_it_can_no_longer_reach():
    env = begun(Drift())
    agent = MCTSVarAgent(env, budget=20, horizon=3, seed=0)

    def memory_after(decisions):
        for _ in range(decisions):
            env.step(agent.predict(None)[0])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    memory_after(2)
    tracemalloc.start()
    try:
        early, late = memory_after(5), memory_after(60)
    finally:
        tracemalloc.stop()
    assert late < 1.2 * early
