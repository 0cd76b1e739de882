"""Action spaces, masks and observation spaces."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Sequence, Text, Tuple
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent, PlanningError
from gym_mctsvar.adapter.spaces.actions import ActionSet
from tests.adapter.toys import Toy, plan, started


class Target(Toy):
    def __init__(self, actions, target):
        super().__init__(2, actions)
        self.target = target

    def pay(self, action):
        assert self.action_space.contains(action)
        return -np.abs(np.asarray(action, float) - self.target).sum()


@pytest.mark.parametrize(
    ("space", "target"),
    [
        (Discrete(4, start=-2), -1),
        (Discrete(3, start=10), 12),
        (MultiDiscrete([2, 3]), [1, 2]),
        (MultiDiscrete([[2, 2], [1, 2]], start=[[5, -1], [0, 0]]), [[6, -1], [0, 1]]),
        (MultiBinary(3), [1, 0, 1]),
        (Box(-1, 1, (2,), np.int64), [1, -1]),
    ],
)
def test_the_best_of_a_finite_space_is_found(space, target):
    env = started(Target(space, target))
    action, _ = MCTSVarAgent(env, budget=600, seed=0).predict(0)
    assert space.contains(action)
    assert np.array_equal(action, target)


@pytest.mark.parametrize(
    ("space", "target", "error"),
    [
        (Box(-2, 3, (1,)), 1.3, 0.3),
        (Box(-np.inf, np.inf, (1,)), -0.7, 0.3),
        (Box(0, np.inf, (1,)), 1.5, 0.4),
        (Discrete(10**6), 700_000, 50_000),
    ],
)
def test_a_good_action_among_very_many_is_found(space, target, error):
    env = started(Target(space, target), ActionSet(space).every[0])
    action, _ = MCTSVarAgent(env, budget=600, seed=0).predict(1)
    assert space.contains(action)
    assert abs(action - target) < error


@pytest.mark.parametrize("space", [MultiBinary(2), Box(0, 1, (2,))])
def test_an_environment_that_writes_to_its_action_spoils_no_later_path_or_decision(space):
    class Scribbler(Target):
        def pay(self, action):
            reward = super().pay(action)
            action[:] = 0
            return reward

    env = started(Scribbler(space, [1, 1]))
    agent = MCTSVarAgent(env, budget=200, seed=0)
    assert [env.step(agent.predict(t)[0])[1] for t in range(2)] == [0, 0]


def test_other_action_spaces_are_refused_by_name():
    with pytest.raises(PlanningError, match=r"Text.*ActionWrapper"):
        MCTSVarAgent(Toy(actions=Tuple([Text(3)])))


@pytest.mark.parametrize("period", [0, 20])
def test_an_action_space_that_steps_change_is_refused(period):
    class Growing(Toy):
        def pay(self, action):
            if self.t == period:
                self.action_space = Discrete(3)
            return action

    with pytest.raises(PlanningError, match=r"changes its action_space.*action_masks"):
        plan(started(Growing(length=22)))


class Picking(Toy):
    """Each of four items may be picked once. The first pick counts most."""

    def __init__(self):
        super().__init__(3, Discrete(4, start=1))

    def begin(self, seed):
        self.taken = frozenset()

    def pay(self, action):
        assert action not in self.taken
        self.taken |= {action}
        return action * (3 - self.t)

    def free(self):
        return np.array([item not in self.taken for item in range(1, 5)], np.int8)


class ByMethod(Picking):
    def action_masks(self):
        return self.free().astype(bool)


class ByInfo(gym.Wrapper):
    def reset(self, **keywords):
        return self.env.reset(**keywords)[0], {"action_mask": self.env.free()}

    def step(self, action):
        return *self.env.step(action)[:4], {"action_mask": self.env.free()}


class ByObservation(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = Dict(t=env.observation_space, action_mask=MultiBinary(4))

    def observation(self, t):
        return {"t": t, "action_mask": self.env.free()}


def action_masker():
    wrappers = pytest.importorskip("sb3_contrib.common.wrappers")
    return wrappers.ActionMasker(Picking(), lambda env: env.free())


CONVENTIONS = {
    "method": ByMethod,
    "info": lambda: ByInfo(Picking()),
    "observation": lambda: ByObservation(Picking()),
    "ActionMasker": action_masker,
}


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_masks_hold_at_every_depth_of_every_decision(convention):
    env = CONVENTIONS[convention]()
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, budget=300, seed=0)
    for best, value in [(4, 20), (3, 8), (2, 2)]:
        action, _ = agent.predict(observation)
        assert list(agent.last_plan.actions) == list(range(1, best + 1))
        assert (action, agent.last_plan.q.max()) == (best, value)
        observation, *_ = env.step(action)


def test_a_mask_that_cannot_be_known_is_asked_for():
    class Noting(Picking):
        def free(self):
            self.asked = True  # A method that changes something is not called on a guess.
            return super().free()

    env = started(ByInfo(Noting()), 4)
    agent = MCTSVarAgent(env, budget=100, seed=0)
    with pytest.raises(PlanningError, match="action_masks="):
        agent.predict(1)
    assert agent.predict(1, action_masks=env.env.free())[0] == 3


def test_taxis_mask_is_read_in_the_middle_of_an_episode():
    env = started("Taxi-v4")
    info = env.step(0)[4]
    assert list(plan(env, horizon=3).actions) == np.flatnonzero(info["action_mask"]).tolist()


def test_a_given_mask_limits_only_this_decision():
    agent = MCTSVarAgent(started(ByMethod()), budget=300, seed=0)
    assert agent.predict(0, action_masks=[True, True, False, False])[0] == 2
    assert agent.last_plan.q.max() == 2 * 3 + 4 * 2 + 3


def test_a_mask_of_the_wrong_length_is_refused():
    env = Toy()
    env.action_masks = lambda: np.ones(5, bool)
    with pytest.raises(PlanningError, match="2 entries, not 5"):
        plan(started(env))


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=3), min_size=1, max_size=3))
def test_multidiscrete_masks_are_read_in_both_libraries_forms(parts):
    actions = ActionSet(MultiDiscrete([len(part) for part in parts]))
    expected = list(product(*[np.flatnonzero(part).tolist() or [0] for part in parts]))
    for mask in (np.concatenate(parts), tuple(np.array(part, np.int8) for part in parts)):
        assert [tuple(action) for action in actions.allowed(mask)] == expected


def test_multibinary_masks_are_read_in_both_libraries_forms():
    actions = ActionSet(MultiBinary(2))
    for mask in (np.array([1, 2], np.int8), np.array([False, True, True, True])):
        assert np.array_equal(actions.allowed(mask), [[1, 0], [1, 1]])


def test_masks_with_the_same_bytes_are_not_confused():
    actions = ActionSet(MultiBinary(2))
    assert np.array_equal(actions.allowed(np.array([1, 0], np.int8)), [[1, 0]])
    assert np.array_equal(actions.allowed(np.array([True, False])), [[0, 0], [1, 0]])


@pytest.mark.parametrize(
    ("space", "show"),
    [
        (Text(5), lambda t: "x" * (t + 1)),
        (Tuple([Discrete(4), Box(0, 9)]), lambda t: (t, np.float32([t]))),
        (Dict(a=Dict(b=Discrete(4))), lambda t: {"a": {"b": t}}),
        (Sequence(Discrete(2)), lambda t: (1,) * t),
        (Box(0, 255, (8, 8, 3), np.uint8), lambda t: np.full((8, 8, 3), t, np.uint8)),
        (
            gym.spaces.Graph(Discrete(2), None),
            lambda t: gym.spaces.GraphInstance(np.ones(t + 1, int), None, None),
        ),
    ],
)
def test_any_observation_space_will_do(space, show):
    env = gym.wrappers.TransformObservation(Toy(), show, space)
    observation, _ = env.reset(seed=0)
    agent, total = MCTSVarAgent(env, budget=60, seed=0), 0
    for _ in range(3):
        observation, reward, *_ = env.step(agent.predict(observation)[0])
        total += reward
    assert total == 4
