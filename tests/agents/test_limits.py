"""The look-ahead, the discount, the clock and the memory cap."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningWarning, solve
from tests.agents.made import Bandit, Drift, Patience, Steps, begun, plan_for
from tests.envs.made import started


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize(("gamma", "action"), [(1.0, 1), (0.5, 1), (0.4, 0), (0.0, 0)])
def test_the_discount_weighs_a_late_reward(method, gamma, action):
    plan = plan_for(begun(Patience()), method=method, gamma=gamma, budget=100)
    assert plan.q == pytest.approx([1.0, 10 * gamma**3])
    assert plan.action == action


@pytest.mark.parametrize(("horizon", "late"), [(1, 0), (3, 0), (4, 10), (50, 10)])
def test_rewards_beyond_the_horizon_do_not_count(horizon, late):
    plan = plan_for(begun(Patience()), horizon=horizon, budget=100)
    assert plan.q == pytest.approx([1.0, late])
    assert any(f"next {horizon} step" in note for note in plan.notes) == (not late)


def test_the_compiled_loop_honours_the_horizon_and_the_discount():
    env = started("InventoryMDP3-v0")
    plan = plan_for(env, horizon=3, gamma=0.8, budget=5000)
    assert plan.q == pytest.approx(solve(env, horizon=3, gamma=0.8).q, abs=1.0)
    assert plan.steps == 3 * 5000


@pytest.mark.parametrize(
    ("make", "horizon"),
    [
        (lambda: begun(Drift(), steps=2000), 2000),
        (lambda: begun(Drift(), steps=2001), 100),
        (lambda: begun(Drift()), 100),
        (lambda: started("Pendulum-v1", max_episode_steps=50), 50),
        (lambda: started("Pendulum-v1"), 30),
    ],
)
def test_the_default_horizon_is_the_episode_unless_that_is_long(make, horizon):
    assert plan_for(make(), budget=2).horizon == horizon


def test_the_default_budget_is_a_thousand_paths():
    assert plan_for("InventoryMDP-v0").paths == 1000


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("seconds", [250, 333])
def test_the_time_limit_holds_in_the_middle_of_a_path(monkeypatch, method, seconds):
    steps = Steps(monkeypatch, Drift)
    agent = MCTSVarAgent(begun(Drift(), 100), method=method, time_limit=seconds, seed=0)
    steps.be_the_clock()
    for decide in (agent.plan, lambda: agent.predict(None)):
        before = steps.count
        decide()
        assert abs(steps.count - before - seconds) <= 1
        assert np.isfinite(agent.last_plan.q).all()


def test_a_time_limit_alone_lifts_the_default_budget(monkeypatch):
    steps = Steps(monkeypatch, Bandit)
    env = begun(Bandit([0.0, 1.0], noise=1.0))
    steps.be_the_clock()
    assert abs(plan_for(env, time_limit=1500).paths - 1500) <= 1
    assert plan_for(env, time_limit=1500, budget=40).paths == 40


def test_checking_the_copy_does_not_use_up_the_first_decisions_time(monkeypatch):
    steps, env = Steps(monkeypatch, Patience), Patience()
    agent = MCTSVarAgent(env, time_limit=20, seed=0)
    steps.be_the_clock()
    assert agent.predict(env.reset(seed=0)[0])[0] == 1
    assert agent.last_plan.steps >= 19


def test_a_time_limit_too_short_for_one_path_still_gives_an_action(monkeypatch):
    steps = Steps(monkeypatch, Drift)
    agent = MCTSVarAgent(begun(Drift(), 100), time_limit=10, seed=0)
    steps.be_the_clock()
    with pytest.warns(PlanningWarning, match="time_limit is too small"):
        plan = agent.plan()
    assert plan.action in (0, 1) and plan.steps <= 11
    assert "time_limit is too small" in str(plan)


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_time_limit_ends_a_compiled_search(n_jobs):
    assert plan_for("InventoryMDP3-v0", budget=10**7, time_limit=0.05, n_jobs=n_jobs).paths < 10**7


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_at_the_memory_cap_the_search_goes_on_and_says_so(graph_only, method):
    cap = 2**18

    def peak_and_plan(**options):
        agent = MCTSVarAgent(begun(Drift(), 3), method=method, budget=3000, seed=0, **options)
        tracemalloc.start()
        try:
            plan = agent.plan()
            return tracemalloc.get_traced_memory()[1], plan
        finally:
            tracemalloc.stop()

    with pytest.warns(PlanningWarning, match="max_memory"):
        peak_and_plan(max_memory=cap)  # Loads all the machine code.
        peak, plan = peak_and_plan(max_memory=cap)
    assert peak < 2 * cap < peak_and_plan()[0] / 2
    assert (plan.action, plan.paths) == (1, 3000)


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_whole_episode_runs_in_the_least_memory(method, n_jobs):
    env = gym.make("InventoryMDP3-v0")
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, method=method, budget=500, max_memory=2**16, n_jobs=n_jobs, seed=0)
    for _ in range(10):
        action, _ = agent.predict(observation)
        assert np.isfinite(agent.last_plan.q).all()
        observation, *_ = env.step(action)
