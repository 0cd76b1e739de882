"""Environments with engines of their own, and other people's designs."""

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError
from tests.simulation.toys import assert_follows, key_after, plan, simulating, situation, started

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


@pytest.mark.parametrize("name", ["LunarLander-v3", "BipedalWalker-v3", "CarRacing-v3"])
def test_box2d_environments_are_refused_by_name_and_left_as_they_were(name):
    env = started(made("Box2D", name))
    with pytest.raises(PlanningError, match=rf"^{name[:-3]} .*Box2D"):
        plan(env)
    action = env.action_space.sample()
    assert env.step(action)[1] == started(name).step(action)[1]


def test_atari_is_refused_by_name():
    with pytest.raises(PlanningError, match="Atari"):
        plan(started(made("ale_py", "ALE/Pong-v5")))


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
