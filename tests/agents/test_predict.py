import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, solve
from tests.agents.made import Bandit, Drift, Patience, Steps, begun, figures, plan_for, play
from tests.envs.made import started

# The first runs in the compiled loop, and the second in the Python one.
BOTH_LOOPS = ["InventoryMDP2-v0", "FrozenLake-v1"]


def test_a_plain_loop_takes_optimal_actions():
    env = gym.make("InventoryMDP-v0")
    agent = MCTSVarAgent(env, budget=5000, seed=0)
    observation, _ = env.reset(seed=1)
    for _ in range(3):
        action, state = agent.predict(observation)
        exact = solve(env)
        assert (type(action), state) == (int, None)
        assert exact.q[exact.actions == action] == pytest.approx(exact.value, abs=0.15)
        assert agent.last_plan.action == action
        observation, _, terminated, _, _ = env.step(action)
    assert terminated


def test_a_toy_text_environment_accepts_the_actions():
    env = gym.make("FrozenLake-v1", is_slippery=False)
    actions, total = play(MCTSVarAgent(env, budget=300, gamma=0.9, seed=0), env)
    assert (len(actions), total) == (6, 1.0)


def test_a_box_action_is_in_the_space_and_is_the_callers_own():
    env = gym.make("Pendulum-v1")
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, budget=20, horizon=3, seed=0)
    action, _ = agent.predict(observation)
    assert env.action_space.contains(action)
    action += 100
    assert env.action_space.contains(agent.last_plan.action)


@pytest.mark.parametrize("masked", [False, True])
def test_stable_baselines_evaluates_it_like_the_exact_policy(masked):
    pytest.importorskip("sb3_contrib")
    from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    def returns(make_policy):
        env = Monitor(started("KidneyPairedDonation-v0"))
        evaluate = evaluate_masked if masked else evaluate_policy
        return evaluate(make_policy(env), env, 4, return_episode_rewards=True)[0]

    class Exact:
        def __init__(self, env):
            self.env = env.unwrapped

        def predict(self, *_, **__):
            return np.array([solve(self.env).action]), None

    ours = returns(lambda env: MCTSVarAgent(env, budget=3000, seed=0))
    assert np.mean(ours) == pytest.approx(np.mean(returns(Exact)), rel=0.05)


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_the_observation_of_another_state_is_refused(env_id):
    env = gym.make(env_id)
    first, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, budget=50, seed=0)
    while np.array_equal(env.step(2)[0], first):
        pass
    with pytest.raises(PlanningError, match="not that of the agent's environment"):
        agent.predict(first)


def test_evaluating_on_another_environment_is_refused():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.evaluation import evaluate_policy

    agent = MCTSVarAgent(started("InventoryMDP-v0"), budget=100)
    with pytest.raises(PlanningError, match="environment that is being stepped"):
        evaluate_policy(agent, gym.make("InventoryMDP-v0"), 1, warn=False)


def test_a_batch_of_the_wrong_size_is_refused():
    with pytest.raises(PlanningError, match="batch of 2"):
        MCTSVarAgent(begun(Patience())).predict(np.array([0, 0]))


def test_a_mask_narrows_one_decision_only():
    agent = MCTSVarAgent(begun(Bandit([1.0, 2.0, 3.0])), budget=30, seed=0)
    assert agent.predict(0, action_masks=[True, True, False])[0] == 1
    assert agent.last_plan.actions.tolist() == [0, 1]
    assert agent.predict(0)[0] == 2


def test_a_member_that_only_awaits_its_reset_needs_no_search():
    envs = gym.vector.SyncVectorEnv([Patience])
    envs.reset(seed=0)
    agent = MCTSVarAgent(envs, budget=20, seed=0)
    observations = envs.step([0])[0]
    assert envs.action_space.contains(agent.predict(observations)[0])
    assert envs.single_action_space.contains(agent.predict(observations[0])[0])
    assert agent.last_plan is None


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_a_seed_and_a_state_fix_the_plan(env_id):
    agent = MCTSVarAgent(started(env_id), budget=100, seed=7)
    first = figures(agent.plan())
    agent.predict(None)
    assert figures(agent.plan()) == first == figures(plan_for(env_id, budget=100, seed=7))
    assert figures(plan_for(env_id, budget=100, seed=8)) != first


def test_without_a_seed_plans_differ():
    agent = MCTSVarAgent(begun(Bandit([0.0, 0.0], noise=1.0)), budget=20)
    assert figures(agent.plan()) != figures(agent.plan())


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_a_seed_fixes_an_episode(env_id):
    def episode():
        env = gym.make(env_id, max_episode_steps=10)
        agent = MCTSVarAgent(env, budget=60, seed=3)
        return play(agent, env), figures(agent.last_plan)

    assert episode() == episode()


@pytest.mark.parametrize("env_id", BOTH_LOOPS)
def test_planning_leaves_the_real_episode_as_it_would_have_gone(env_id):
    env, twin = gym.make(env_id, max_episode_steps=10), started(env_id)
    actions, total = play(MCTSVarAgent(env, budget=60, seed=0), env)
    assert sum(twin.step(action)[1] for action in actions) == pytest.approx(total, abs=1e-9)
    assert twin.np_random.random() == env.np_random.random()


def test_every_simulator_call_is_counted(monkeypatch):
    steps = Steps(monkeypatch, Drift)
    agent = MCTSVarAgent(begun(Drift(), 7), budget=40, seed=0)
    plans = [agent.plan(), agent.plan()]
    assert [(plan.paths, plan.steps) for plan in plans] == [(40, 280)] * 2
    assert agent.simulator_steps == steps.count
