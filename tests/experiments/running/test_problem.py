import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

from gym_mctsvar.experiments.running.description import describe
from gym_mctsvar.experiments.running.masks import MaskReader
from gym_mctsvar.experiments.running.problem import Problem
from gym_mctsvar.experiments.running.random_policy import RandomPolicy


def inventory(**keywords):
    return gym.make("InventoryMDP-v0", **keywords)


def scaled(factor):
    return gym.wrappers.TransformReward(inventory(), lambda reward: factor * reward)


def test_the_same_problem_has_the_same_settings_however_it_is_given():
    played = inventory()
    played.reset(seed=5)
    played.step(3)
    first, *others = (Problem.of(each).settings for each in ("InventoryMDP-v0", inventory, played))
    assert others == [first, first]
    assert played.unwrapped.remaining_steps() == 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (inventory(), inventory(holding_cost=2)),
        (inventory(), inventory(max_episode_steps=2)),
        (inventory(demand=stats.poisson(3)), inventory(demand=stats.poisson(3.0001))),
        (scaled(1), scaled(2)),
    ],
)
def test_a_changed_problem_has_other_settings(one, other):
    assert Problem.of(one).settings != Problem.of(other).settings


def test_functions_are_told_apart_by_their_code_and_what_they_capture():
    def times(factor):
        return lambda x: factor * x

    assert describe(times(2)) == describe(times(2))
    assert len({describe(each) for each in (times(2), times(3), lambda x: 2 + x)}) == 3


def test_an_environment_that_cannot_be_sent_asks_for_a_function():
    env = inventory()
    env.lock = threading.Lock()
    with pytest.raises(TypeError, match="function that builds it"):
        Problem.of(env)


@pytest.mark.parametrize(
    ("space", "mask", "allowed"),
    [
        (spaces.Discrete(3, start=5), [1, 0, 1], {(5,), (7,)}),
        (spaces.MultiDiscrete([2, 3]), [0, 1, 1, 1, 0], {(1, 0), (1, 1)}),
        (spaces.MultiDiscrete([2, 3]), ([0, 1], [1, 1, 0]), {(1, 0), (1, 1)}),
        (spaces.MultiBinary(2), [1, 0, 1, 1], {(0, 0), (0, 1)}),
        (spaces.MultiBinary(3), [0, 1, 2], {(0, 1, 0), (0, 1, 1)}),
    ],
)
def test_the_random_policy_takes_every_feasible_action_and_no_other(space, mask, allowed):
    env = gym.Env()
    env.action_space = space
    policy, mask = RandomPolicy(env, seed=0), MaskReader(env)(None, {"action_mask": mask})
    assert {tuple(np.ravel(policy.predict(None, mask)[0])) for _ in range(40)} == allowed
    assert space.contains(policy.predict(None, np.zeros(len(mask)))[0])  # As the planner does.


def test_what_was_set_on_an_environment_that_pickles_by_its_constructor_is_kept():
    class Shop(gym.Env, gym.utils.EzPickle):
        action_space = observation_space = gym.spaces.Discrete(1)

        def __init__(self):
            gym.utils.EzPickle.__init__(self)
            self.price, self.engine = 0.0, (n for n in range(3))

        def reset(self, *, seed=None, options=None):
            return 0, {}

        def step(self, action):
            return 0, self.price, True, False, {}

    env = Shop()
    env.price = 5.0
    made = Problem.of(env).make()
    assert (made.step(0)[1], next(made.engine)) == (5.0, 0)
