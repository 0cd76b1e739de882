"""Environments with engines of their own, and other people's designs."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning, Replayable
from tests.adapter.toys import assert_follows, key_after, simulating, situation, started

pytestmark = pytest.mark.filterwarnings("ignore:DoorKeyEnv.reset draws grid")


def made(package, name, **keywords):
    pytest.importorskip(package)
    return gym.make(name, **keywords)


@pytest.mark.parametrize("name", ["InvertedPendulum-v5", "Hopper-v5", "Reacher-v5", "Ant-v5"])
def test_mujoco_is_followed_exactly(name):
    env = made("mujoco", name)
    assert_follows(started(env, *[env.action_space.high / 10] * 2))


def test_mujoco_states_are_told_apart():
    with simulating(started(made("mujoco", "InvertedPendulum-v5"))) as simulator:
        left, right = np.float32([-1]), np.float32([1])
        assert (
            key_after(simulator, left) == key_after(simulator, left) != key_after(simulator, right)
        )


@pytest.mark.parametrize("wrap", [Replayable, lambda env: env], ids=["wrapped", "bare"])
@pytest.mark.parametrize("name", ["LunarLander-v3", "BipedalWalker-v3"])
def test_box2d_is_followed_through_episodes_and_left_as_it_was(name, wrap):
    env, twin = wrap(made("Box2D", name)), gym.make(name)
    agent = MCTSVarAgent(env, budget=12, horizon=1, seed=0)
    for seed in (0, None):
        observation, _ = env.reset(seed=seed)
        twin.reset(seed=seed)
        for _ in range(3):
            action = agent.predict(observation)[0]
            observation, reward, *_ = env.step(action)
            assert reward == twin.step(action)[1]
            if name == "BipedalWalker-v3":  # Its steps draw nothing.
                assert np.nanmax(agent.last_plan.q) == pytest.approx(reward)


def test_box2d_needs_the_wrapper_where_the_agent_has_not_seen_the_past():
    env = started(made("Box2D", "LunarLander-v3"), 1)
    agent = MCTSVarAgent(env, budget=12, horizon=1)
    with pytest.raises(PlanningError, match=r"^LunarLander .*Box2D.*Replayable"):
        agent.plan()
    assert agent.predict(env.reset(seed=1)[0])[0] in range(4)


@pytest.mark.parametrize("kind", ["ram", "rgb"])
def test_atari_is_followed_exactly(kind):
    env = made("ale_py", "ALE/Breakout-v5", obs_type=kind, repeat_action_probability=0.0)
    assert_follows(started(env, 1, 2, 2))


def test_sticky_actions_are_drawn_and_not_foreseen():
    env = started(made("ale_py", "ALE/Breakout-v5", obs_type="ram", frameskip=1), 1)
    real = env.unwrapped.ale.cloneSystemState()
    with simulating(env) as simulator:
        keys = [key_after(simulator, 2, 3) for _ in range(200)]
    stuck = min(map(keys.count, set(keys)))
    assert len(set(keys)) == 2 and 30 < stuck < 70
    assert real.equals(env.unwrapped.ale.cloneSystemState())


def test_rddl_states_merge_by_their_fluents_and_periods_pool():
    env = started(pytest.importorskip("pyRDDLGym").make("Navigation_MDP_ippc2011", "1"))
    found = MCTSVarAgent(env, budget=60, horizon=10, seed=0).plan()
    assert found.nodes <= 13 and len(found.actions) == 5  # Twelve cells, and having vanished.


def test_a_partially_observed_rddl_domain_is_foresight():
    env = started(pytest.importorskip("pyRDDLGym").make("SysAdmin_POMDP_ippc2011", "1"))
    with pytest.warns(PlanningWarning, match="RDDLEnv's state"):
        MCTSVarAgent(env, budget=30, horizon=1, seed=0).plan()


def test_no_engine_is_imported_unasked():
    code = (
        "import sys, gymnasium, gym_mctsvar as g; g.MCTSVarAgent, g.Replayable; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "numba" in loaded and not {"simpy", "pyRDDLGym", "ale_py", "Box2D"} & set(loaded.split())


@pytest.mark.parametrize("task", ["DoorKey-5x5", "Dynamic-Obstacles-5x5"])
def test_minigrid_is_followed_exactly(task):
    assert_follows(started(made("minigrid", f"MiniGrid-{task}-v0"), 1), steps=40)


def test_minigrid_states_merge_only_if_the_grid_is_the_same():
    env = started(made("minigrid", "MiniGrid-DoorKey-5x5-v0"))
    maze, left, right, pick_up, drop, wait = env.unwrapped, 0, 1, 3, 4, 6
    while getattr(maze.grid.get(*maze.front_pos), "type", None) != "key":
        env.step(left)
    with simulating(env) as simulator:
        idle = key_after(simulator, wait, wait)
        assert key_after(simulator, left, right) == idle
        assert key_after(simulator, pick_up, wait) != idle
        assert key_after(simulator, wait, wait) == idle
        assert key_after(simulator, pick_up, drop) != key_after(simulator, pick_up, wait)


def test_minigrids_own_step_limit_is_found():
    env = started(made("minigrid", "MiniGrid-Empty-5x5-v0"), 0, 0)
    assert situation(env).remaining == env.unwrapped.max_steps - 2


def serial():
    env = made("gym_invmgmt", "GymInvMgmt/Serial-v0")
    return started(env, *[np.full(env.action_space.shape, 20, env.action_space.dtype)] * 3)


def test_invmgmt_is_followed_exactly_to_its_truncation():
    env = serial()
    assert situation(env).remaining == env.unwrapped.num_periods - 3
    assert_follows(env, steps=40)


def test_invmgmts_demand_is_not_foreseen():
    env, rewards = serial(), set()
    with simulating(env) as simulator:
        for _ in range(10):
            simulator.restore()
            rewards.add(simulator.step(env.action_space.low)[0])
    assert len(rewards) > 2


@pytest.mark.filterwarnings("error::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize(
    ("package", "name"),
    [
        ("gym_invmgmt", "GymInvMgmt/Serial-v0"),
        ("minigrid", "MiniGrid-Empty-5x5-v0"),
        ("mujoco", "InvertedPendulum-v5"),
    ],
)
def test_predict_works_step_after_step(package, name):
    env = made(package, name)
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, budget=40, horizon=3, seed=0)
    for _ in range(3):
        action, _ = agent.predict(observation)
        assert env.action_space.contains(action)
        observation, *_ = env.step(action)


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize("calls", [1, 40, 150])
def test_a_budget_that_the_checks_use_up_still_gives_an_action(calls):
    env = gym.wrappers.StickyAction(gym.make("FrozenLake-v1"), 0.3)
    agent = MCTSVarAgent(env, step_budget=calls, horizon=2, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(2):
        action = agent.predict(observation)[0]
        assert action in range(4)
        observation = env.step(action)[0]
