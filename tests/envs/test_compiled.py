import pickle

import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gym_mctsvar import CompiledEnv, InventoryEnv, PlanningError, solve
from tests.envs.frequencies import assert_frequencies
from tests.envs.made import gamble, gambler


@numba.njit
def drift(state, action, rng, params):
    state[1] += rng.normal(action, 0.1)
    return np.sqrt(params[0]), False


def drifter(variance):
    env = CompiledEnv(drift, initial_state=[7, 0.5], n_actions=2, horizon=2, params=[variance])
    env.reset(seed=3)
    return env


def test_a_step_function_makes_a_gymnasium_environment():
    env, results = gambler(initial_state=[2]), []
    for _ in range(1000):
        env.reset()
        observation, reward, terminated, truncated, _ = env.step(2)
        results.append((*observation, reward, terminated, truncated))
    assert_frequencies(results, {(4, 1, 1, True, False): 0.4, (0, 1, 0, True, False): 0.6})
    assert type(reward) is float


def test_gymnasiums_checker_passes():
    check_env(gambler(allow_infeasible=True), skip_render_check=True)


def test_a_state_of_whole_numbers_needs_no_bounds():
    env = CompiledEnv(gamble, initial_state=[-(10**12)], n_actions=2, horizon=1, params=[0.5])
    assert env.reset()[0] in env.observation_space
    assert env.observation_space.sample() in env.observation_space


def test_a_function_already_compiled_with_other_result_types_is_converted():
    step = numba.njit(lambda state, action, rng, params: (action, 1))
    step(np.array([0]), 0, np.random.default_rng(0), np.zeros(1))
    model = gambler(step).compiled_model()
    reward, terminated = model.step(model.state, 2, np.random.default_rng(0), model.params)
    assert (repr(reward), terminated is True) == ("2.0", True)


def test_a_state_of_floats_stays_exact():
    env = drifter(4)
    observation, reward, *_ = env.step(1)
    assert observation.tolist() == [7, 0.5 + np.random.default_rng(3).normal(1, 0.1), 1]
    assert (reward, env.state_key()) == (2, tuple(observation[:2]))
    assert env.action_masks().all()


def test_an_early_end_is_part_of_the_state():
    env = gambler(params=[0])
    before = env.get_state()
    env.step(1)
    after = env.get_state()
    env.set_state(before)
    assert env.remaining_steps() == 6
    env.set_state(after)
    assert env.remaining_steps() == 0
    with pytest.raises(PlanningError, match="has ended"):
        env.step(1)


def test_an_environment_of_a_users_function_survives_pickling():
    env = drifter(1)
    assert pickle.loads(pickle.dumps(env)).step(1)[0].tolist() == env.step(1)[0].tolist()


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [(2, ValueError, "infeasible"), (-1, ValueError, "0 to 2"), (1.0, TypeError, "whole number")],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, error, message):
    env = gambler()
    with pytest.raises(error, match=message):
        env.step(action)
    assert env.observation().tolist() == [1, 0]
    assert env.step(np.array(1))[0][-1] == 1


@pytest.mark.parametrize("state", [([9], 0), ([1], 7), ([1, 1], 0), ([1.5], 0), 3])
def test_a_state_from_outside_is_checked(state):
    with pytest.raises((ValueError, TypeError), match=r"between|whole numbers|set_state takes"):
        gambler().set_state(state)


@pytest.mark.parametrize("method", ["get_state", "clone", "action_masks", "remaining_steps"])
def test_there_is_no_state_before_reset(method):
    with pytest.raises(PlanningError, match="call reset"):
        getattr(InventoryEnv(), method)()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"step": lambda *arguments: (0.0, False)}, TypeError, "numba.njit"),
        ({"step": numba.njit(lambda state, action: 0.0)}, TypeError, r"step\(state, action, rng"),
        ({"step": numba.njit(lambda s, a, r, p: 0.0)}, TypeError, r"-> \(reward, terminated\)"),
        ({"initial_state": [[1]]}, ValueError, "flat vector"),
        ({"initial_state": [6]}, ValueError, "initial_state must lie between"),
        ({"params": [np.nan]}, ValueError, "params holds NaN"),
        ({"params": {"p": 0.4}}, TypeError, "params must be a vector"),
        ({"n_actions": 0}, ValueError, "n_actions must be at least 1"),
        ({"low": [0, 0]}, ValueError, "low and high"),
        ({"outcomes": []}, TypeError, "outcomes must be a function"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        gambler(**changes)


def test_a_subclasses_own_step_sets_the_compiled_model_aside():
    class Taxed(InventoryEnv):
        def step(self, action):
            return super().step(action)

    patched = InventoryEnv()
    patched.action_masks = lambda: None
    assert (InventoryEnv()._overridden(), InventoryEnv().stationary) == ([], True)
    assert (Taxed()._overridden(), Taxed().stationary) == (["step"], False)
    assert patched._overridden() == ["action_masks"]
    assert not gambler(stationary=False).stationary


def test_a_list_of_outcomes_that_goes_on_and_on_is_refused_early():
    rows = ((1e-6, [1], 0.0, False) for _ in range(10**6))
    with pytest.raises(PlanningError, match=r"too large to solve exactly.*endless tail"):
        solve(gambler(outcomes=lambda state, stake, params: rows))
    assert next(rows, None) is not None
