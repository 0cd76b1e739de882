"""Empty masks, and a user's test of an action."""

import tracemalloc

import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_mctsvar import (
    CompiledEnv,
    MCTSVarAgent,
    PlanningError,
    PlanningWarning,
    check_simulator,
    compare,
)
from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.spaces.feasibility import Feasibility
from tests.adapter.toys import started

WEIGHTS, VALUES = np.array([4, 3, 5]), np.array([5.0, 3.0, 8.0])


class Knapsack(gym.Env):
    """Room for 9. An item that does not fit ends the episode, or is an error if ``strict``."""

    action_space = gym.spaces.Discrete(3)
    observation_space = gym.spaces.Discrete(10)

    def __init__(self, strict=False):
        self.strict = strict

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.room = 9
        return self.room, {}

    def action_masks(self):
        return self.room >= WEIGHTS

    def step(self, action):
        if WEIGHTS[action] > self.room:
            if self.strict:
                raise ValueError("It does not fit.")
            return self.room, 0.0, True, False, {}
        self.room -= int(WEIGHTS[action])
        return self.room, VALUES[action], False, False, {}


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_an_episode_that_ends_after_an_empty_mask_is_played_to_its_end(method):
    env, total, ended = started(Knapsack()), 0.0, False
    agent = MCTSVarAgent(env, method=method, budget=200, seed=0)
    while not ended:
        _, reward, ended, _, _ = env.step(agent.predict(env.room)[0])
        total += reward
    assert total == 13.0 and "empty action mask" in agent.last_plan.notes[0]


def test_a_dead_end_ends_its_path_with_a_warning_but_is_an_error_at_the_root():
    with pytest.warns(PlanningWarning, match="no reward from there on"):
        plan = MCTSVarAgent(started(Knapsack(strict=True)), budget=300, seed=0).plan()
    assert plan.q == pytest.approx([13.0, 11.0, 13.0])
    with pytest.raises(PlanningError, match="no feasible action in the present state"):
        MCTSVarAgent(started(Knapsack(strict=True), 0, 2)).plan()


@pytest.mark.filterwarnings("ignore:Some states ahead")
@pytest.mark.parametrize("strict", [False, True])
def test_learning_gets_past_empty_masks(strict):
    policy = MCTSVarAgent(started(Knapsack(strict)), seed=0).learn(1500).policy
    assert policy.predict(9)[0] in (0, 2)


@numba.njit
def _pack(state, action, rng, params):
    state[0] -= WEIGHTS[action]
    return VALUES[action], False


@numba.njit
def _fits(state, action, params):
    return WEIGHTS[action] <= state[0]


def test_a_compiled_dead_end_is_passed_too():
    env = started(CompiledEnv(_pack, initial_state=[9], n_actions=3, horizon=5, feasible=_fits))
    with pytest.warns(PlanningWarning, match="no reward from there on"):
        assert MCTSVarAgent(env, budget=300, seed=0).plan().q == pytest.approx([13, 11, 13])


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_lists_of_feasible_actions_count_against_the_memory():
    class Scattered(gym.Env):
        action_space = gym.spaces.Discrete(10_000)
        observation_space = gym.spaces.Discrete(10**9)

        def reset(self, *, seed=None, options=None):
            self.state = 0
            return 0, {}

        def action_masks(self):
            return np.arange(10_000) % 1999 != self.state % 1999

        def step(self, action):
            self.state += action + 1
            return self.state, float(action % 7), False, False, {}

    options = {"method": "consistent", "horizon": 6, "max_memory": 5 * 10**5, "seed": 0}
    MCTSVarAgent(started(Scattered()), budget=1, **options).plan()
    tracemalloc.start()
    MCTSVarAgent(started(Scattered()), budget=60, **options).plan()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 10**6  # Uncounted, the lists bring it to over 8 MB.


class Purse(gym.Env):
    """Each component pays its square root. Spending more than the purse holds is an error."""

    observation_space = gym.spaces.Box(0, 100, (1,))

    def __init__(self, space):
        self.action_space = space

    def observation(self):
        return self.purse

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.purse = np.float32([6])
        return self.purse, {}

    def step(self, action):
        assert affordable(self.purse, action)
        self.purse = np.float32([6])
        return self.purse, np.sqrt(spent(action)).sum(), False, False, {}


def spent(action):
    return np.hstack(list(action.values()) if isinstance(action, dict) else [action])


def affordable(observation, action):
    return spent(action).sum() <= observation[0]


SPACES = {
    "listed": gym.spaces.MultiDiscrete([5, 5, 5]),
    "many": gym.spaces.MultiDiscrete([12, 12, 12]),
    "box": gym.spaces.Box(0, 10, (3,)),
    "dict": gym.spaces.Dict(a=gym.spaces.Box(0, 10, (2,)), b=gym.spaces.Discrete(10)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")  # Values here differ by rounding alone.
@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_the_best_feasible_action_is_found_and_no_other_is_taken(space):
    env = gym.wrappers.TimeLimit(Purse(space), 2)
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, feasible=affordable, step_budget=1500, seed=0)
    action = agent.predict(observation)[0]
    assert env.step(action)[1] > 0.97 * 3 * np.sqrt(2)
    assert all(affordable(observation, each) for each in agent.last_plan.actions)
    assert affordable([1.0], agent.learn(600).policy.predict(np.float32([1]))[0])
    assert check_simulator(env, feasible=affordable).remaining == 1


@given(st.lists(st.booleans(), min_size=12, max_size=12), st.integers(0, 12))
def test_a_repair_keeps_as_much_of_the_action_as_it_may(bits, most):
    actions = ActionSet(gym.spaces.MultiBinary(12))
    test = Feasibility(lambda limit, action: action.sum() <= limit, actions, None)
    repaired = test.repaired(most, np.int8(bits), None)
    assert (repaired <= bits).all() and repaired.sum() == min(sum(bits), most)


@pytest.mark.parametrize(
    ("test", "error", "message"),
    [
        (lambda observation, action: False, PlanningError, "No action was found"),
        (lambda observation, action: None, PlanningError, "True or False"),
        ("budget", TypeError, "must be a function"),
    ],
)
def test_a_bad_test_is_named(test, error, message):
    env = started(Purse(SPACES["listed"]))
    with pytest.raises(error, match=message):
        MCTSVarAgent(env, feasible=test, budget=20).predict(env.purse)


def test_random_play_in_a_comparison_keeps_to_the_test_and_passes_empty_masks():
    sizes = {"learners": [], "episodes": 3, "workers": 1}
    planner = {"budget": 60, "feasible": affordable}
    spending = compare(gym.wrappers.TimeLimit(Purse(SPACES["listed"]), 2), planner=planner, **sizes)
    assert 0 < spending["Random"].returns.mean() <= spending["Planner"].returns.mean()
    packing = compare(gym.wrappers.TimeLimit(Knapsack(), 5), planner={"budget": 100}, **sizes)
    assert packing["Random"].returns.min() >= 8 and packing["Planner"].returns.min() == 13


class Exchange(gym.Env):
    """Of 8,000 triples, only waiting and one cycle are allowed. The cycle changes every day."""

    action_space, observation_space = gym.spaces.MultiDiscrete([20] * 3), gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        self.day = 0
        return 0, {}

    def observation(self):
        return self.day

    @staticmethod
    def allows(day, action):
        return tuple(action) in ((0, 0, 0), (4 + day, 17, 9))

    def step(self, action):
        self.day += 1
        return self.day, 3.0 * action.any(), self.day == 3, False, {}


def test_a_few_feasible_actions_are_found_among_thousands_now_and_later():
    (env := Exchange()).reset()
    plan = MCTSVarAgent(env, feasible=Exchange.allows, step_budget=6000, seed=0).plan()
    assert plan.actions.tolist() == [[0, 0, 0], [4, 17, 9]]
    assert plan.q == pytest.approx([6, 9])
