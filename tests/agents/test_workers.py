import os

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, solve
from tests.agents.made import Bandit, Patience, begun, figures, plan_for
from tests.envs.made import started

# The first is shared between threads, and the second between processes.
BOTH_LOOPS = ["InventoryMDP2-v0", "FrozenLake-v1"]


class Whereabouts(Bandit):
    """Pays 1 in any process but the one that made it. It may be made to fail there."""

    def __init__(self, failure=None):
        super().__init__([0.0, 0.0])
        self.home, self.failure = os.getpid(), failure

    def move(self, action):
        away = os.getpid() != self.home
        if away and self.failure:
            raise self.failure("from a worker")
        return 1, float(away), True


def test_one_search_runs_in_other_processes():
    """But for a first look at the size of the problem."""
    assert plan_for(begun(Whereabouts()), budget=64, n_jobs=2).q.mean() > 0.9


def test_vector_members_are_planned_for_in_other_processes():
    envs = gym.vector.SyncVectorEnv([Whereabouts] * 2)
    agent = MCTSVarAgent(envs, budget=20, n_jobs=2)
    agent.predict(envs.reset(seed=0)[0])
    assert agent.last_plan.q.tolist() == [1.0, 1.0]
    assert not agent.last_plan.q.flags.writeable


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_a_shared_search_spends_the_budget_finds_the_truth_and_repeats(env_id):
    env = started(env_id, max_episode_steps=15)
    plan, again = (plan_for(env, budget=1001, n_jobs=2) for _ in range(2))
    assert figures(plan) == figures(again)
    assert plan.paths == plan.visits.sum() == 1001
    low, high = plan.interval(0.999)
    assert ((low <= solve(env).q) & (solve(env).q <= high)).all()


def test_workers_draw_different_samples():
    env = begun(Bandit([0.0], noise=1.0))
    plan = plan_for(env, method="consistent", budget=2, n_jobs=2)
    assert plan.local_variance[0] > 0


def test_a_shared_search_can_be_certified():
    plan = plan_for(begun(Bandit([0.0, 1.0], noise=1.0)), tolerance=0.1, n_jobs=2)
    assert (plan.action, plan.certified) == (1, True)


def test_more_workers_than_paths_to_share_do_no_harm():
    assert plan_for(begun(Patience()), budget=2, n_jobs=-1).q.tolist() == [1.0, 10.0]


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_vector_members_get_the_same_plans_for_any_number_of_workers(env_id):
    def steps(n_jobs):
        envs = gym.make_vec(env_id, 3, vectorization_mode="sync", max_episode_steps=5)
        observations, _ = envs.reset(seed=0)
        agent = MCTSVarAgent(envs, budget=60, seed=0, n_jobs=n_jobs)
        for _ in range(7):
            actions, _ = agent.predict(observations)
            yield actions.tolist(), figures(agent.last_plan), agent.simulator_steps
            observations, *_ = envs.step(actions)

    assert list(steps(2)) == list(steps(1))


def test_each_member_is_planned_for_by_its_own_problem_and_mask():
    envs = gym.vector.SyncVectorEnv([lambda: Bandit([1, 2, 3]), lambda: Bandit([3, 2, 1])])
    observations, _ = envs.reset(seed=0)
    agent = MCTSVarAgent(envs, budget=20, seed=0, n_jobs=2)
    assert agent.predict(observations)[0].tolist() == [2, 0]
    masks = np.array([[True, True, False]] * 2)
    assert agent.predict(observations, action_masks=masks)[0].tolist() == [1, 0]
    assert agent.plan(member=1).q.tolist() == [3, 2, 1]


def test_an_error_in_a_worker_reaches_the_caller_and_the_agent_goes_on():
    env = begun(Whereabouts(ZeroDivisionError))
    agent = MCTSVarAgent(env, budget=20, n_jobs=2)
    with pytest.raises(ZeroDivisionError, match="from a worker"):
        agent.plan()
    env.failure = None
    assert agent.plan().paths == 20
