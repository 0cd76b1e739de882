"""What the four registered environments have in common."""

import copy
import pickle
import subprocess
import sys
import warnings
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gym_mctsvar import CopyableEnv, PlanningError
from tests.envs.frequencies import assert_frequencies
from tests.envs.made import started
from tests.envs.paper import IDS, MODELS

each_env = pytest.mark.parametrize("env_id", IDS)
STARTS = dict(zip(IDS, [([5, 0], 3), ([3, 0], 5), ([3, 0], 10), ([1, 0, 0], 10)], strict=True))


def law(outcomes):
    merged = Counter()
    for probability, after, reward in outcomes:
        if probability > 0:
            merged[tuple(after), round(reward, 9)] += probability
    return merged


def rewards(env, steps=3):
    return [env.step(3)[1] for _ in range(steps)]


@each_env
def test_observations_carry_the_period_and_the_horizon_terminates(env_id):
    start, horizon = STARTS[env_id]
    env = gym.make(env_id)
    assert env.reset(seed=0)[0].tolist() == start
    for period in range(1, horizon + 1):
        assert env.unwrapped.remaining_steps() == horizon - period + 1
        observation, _, terminated, truncated, info = env.step(3)
        assert observation in env.observation_space
        assert (observation[-1], terminated, truncated) == (period, period == horizon, False)
        feasible = list(MODELS[env_id](tuple(observation[:-1])))
        assert np.flatnonzero(info["action_mask"]).tolist() == feasible
        assert np.flatnonzero(env.unwrapped.action_masks()).tolist() == feasible
        assert env.action_space.sample(info["action_mask"]) in feasible
    with pytest.raises(PlanningError, match="has ended"):
        env.step(0)


@each_env
def test_step_the_sampler_and_the_exact_model_all_follow_the_paper(env_id):
    env, rng = started(env_id).unwrapped, np.random.default_rng(1)
    model = env.compiled_model()
    for state in [(0,), (4,), (17,)] if "Inventory" in env_id else [(0, 0), (1, 0), (2, 3)]:
        for action, outcomes in MODELS[env_id](state).items():
            expected = law(outcomes)
            listed = zip(*env._outcomes(np.array(state), action)[:3], strict=True)
            assert law(listed) == pytest.approx(expected)
            if action > 3:
                continue
            stepped, sampled = [], []
            for _ in range(600):
                env.set_state((state, 0))
                observation, reward, *_ = env.step(action)
                stepped.append((tuple(observation[:-1]), round(reward, 9)))
                after = np.array(state)
                reward, _ = model.step(after, action, rng, model.params)
                sampled.append((tuple(after), round(reward, 9)))
            assert_frequencies(stepped, expected)
            assert_frequencies(sampled, expected)


@each_env
def test_a_step_draws_one_uniform_number_as_the_sampler_does(env_id):
    env = started(env_id).unwrapped
    model, rng = env.compiled_model(), np.random.default_rng(0)
    assert rewards(env) == [model.step(model.state, 3, rng, model.params)[0] for _ in range(3)]
    assert env.np_random.random() == rng.random() == np.random.default_rng(0).random(4)[3]


@each_env
@pytest.mark.parametrize("library", ["gymnasium", "stable_baselines3"])
def test_the_checkers_pass_without_a_warning(env_id, library):
    check = check_env
    if library == "stable_baselines3":
        check = pytest.importorskip("stable_baselines3.common.env_checker").check_env
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check(gym.make(env_id, render_mode="rgb_array").unwrapped, skip_render_check=False)


@pytest.mark.parametrize(
    ("env_id", "text"),
    [(IDS[0], "period 0/3  stock 5/20"), (IDS[3], "period 0/10  waiting: 1 stable, 0 urgent")],
)
def test_text_is_returned_or_printed(env_id, text, capsys):
    assert started(env_id, render_mode="ansi").render() == text
    started(env_id, render_mode="human")
    assert capsys.readouterr().out == text + "\n"
    with pytest.raises(ValueError, match="render_mode"):
        type(gym.make(env_id).unwrapped)(render_mode="svg")


@pytest.mark.parametrize(("env_id", "rest"), [(IDS[0], ()), (IDS[3], (2,))])
def test_the_pictures_bar_is_in_proportion_to_the_state(env_id, rest):
    env, areas = started(env_id, render_mode="rgb_array").unwrapped, []
    for count in (0, 4, 8):
        env.set_state(((count, *rest), 1))
        picture = env.render()
        assert (picture.dtype, picture.shape) == (np.uint8, (160, 480, 3))
        areas.append((picture == (0x1F, 0x77, 0xB4)).all(axis=2).sum())
    assert areas[0] == 0
    assert areas[2] / areas[1] == pytest.approx(2, rel=0.03)


@each_env
def test_set_state_goes_back_without_rewinding_the_generator(env_id):
    env = started(env_id).unwrapped
    assert isinstance(env, CopyableEnv)
    saved, observation, futures = env.get_state(), env.observation(), set()
    for _ in range(20):
        futures.add(tuple(rewards(env)))
        env.set_state(pickle.loads(pickle.dumps(saved)))
        assert env.observation().tolist() == observation.tolist()
    assert len(futures) > 1


@each_env
def test_a_clone_shares_the_state_but_not_the_future(env_id):
    env, untouched = started(env_id).unwrapped, started(env_id)
    assert env.clone().get_state() == env.get_state()
    assert len({tuple(rewards(env.clone())) for _ in range(50)}) > 1
    assert rewards(env) == rewards(untouched)


@each_env
def test_copies_and_pickles_carry_on_as_the_original_does(env_id):
    env = started(env_id)
    copied, unpickled = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert rewards(env) == rewards(copied) == rewards(unpickled)
    assert unpickled.unwrapped.compiled_model().step is env.unwrapped.compiled_model().step


def test_a_second_process_compiles_nothing():
    script = f"""
import gymnasium as gym, gym_mctsvar as package
from numba.core.event import install_recorder

with install_recorder("numba:compile") as recorder:
    table = package.TabularEnv([[[1], [1]]], [[0, 0]], horizon=2, masks=[[1, 0]])
    for env in [table, *map(gym.make, {IDS})]:
        env.reset(), env.step(0), package.solve(env)
print(len(recorder.buffer))
"""
    exec(script, {})  # Fills the cache.
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"
