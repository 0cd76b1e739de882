"""What check_simulator tells a user."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import PlanningError, PlanningWarning, check_simulator
from tests.adapter.toys import Toy, started


def test_the_report_gives_the_state_and_the_steps_left_and_changes_nothing():
    env = started("FrozenLake-v1", 0)
    before = pickle.dumps(env)
    report = check_simulator(env)
    assert (report.state, report.remaining, report.pools, report.advice) == (("s",), 99, True, ())
    assert "FrozenLakeEnv can be planned on" in str(report)
    assert pickle.dumps(env) == before


def test_a_clock_of_the_environments_own_is_found():
    report = check_simulator(started(Toy(length=30), 0))
    assert (report.remaining, report.pools, report.compiled) == (29, False, False)


def test_a_built_in_environment_is_reported_as_compiled():
    assert "compiled" in str(check_simulator(started("InventoryMDP-v0")))


@pytest.mark.parametrize(
    ("name", "advice"),
    [("CliffWalking-v1", "TimeLimit"), ("Acrobot-v1", "state_key="), ("Pendulum-v1", "too many")],
)
def test_advice_names_what_to_change(name, advice):
    assert advice in str(check_simulator(started(name)))


def test_episodes_that_soon_end_need_no_time_limit():
    assert check_simulator(started("Blackjack-v1")).advice == ()


def test_a_vector_environment_is_checked_by_its_first_member():
    env = gym.make_vec("FrozenLake-v1", 2, vectorization_mode="sync")
    env.reset(seed=0)
    assert check_simulator(env).remaining == 100


def test_hidden_state_is_warned_of_until_a_hook_redraws_it():
    class Secretive(Toy):
        def begin(self, seed):
            self.secret = self.np_random.random()

        def pay(self, action):
            return self.secret

    def redraw(env, rng):
        env.secret = rng.random()

    env = started(Secretive())
    with pytest.warns(PlanningWarning, match="secret"):
        assert "redraw_hidden=" in str(check_simulator(env))
    assert check_simulator(env, redraw_hidden=redraw).advice == ()


class Undefined(Toy):
    def pay(self, action):
        return np.nan


class Stuck(Toy):
    def action_masks(self):
        return np.full(2, False)


class OldFashioned(Toy):
    def step(self, action):
        return super().step(action)[:4]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [(Undefined, "finite"), (Stuck, "no feasible action"), (OldFashioned, "truncated, info")],
)
def test_faults_of_the_environment_are_named(kind, cause):
    with pytest.raises(PlanningError, match=cause):
        check_simulator(started(kind()))


def test_an_id_is_not_an_environment():
    with pytest.raises(TypeError, match=r"gymnasium\.make"):
        check_simulator("FrozenLake-v1")


class TwoSteps(gym.Env):
    """Its one move looks like a counter's, and the test for 0 like that counter's limit."""

    action_space = observation_space = gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        if self.state == 0:
            self.state = 1
            return 1, 0.0, False, False, {}
        self.state = 3
        return 3, 1.0, True, False, {}


def test_a_limit_that_trial_runs_outlast_is_no_clock():
    assert check_simulator(started(TwoSteps())).remaining is None
