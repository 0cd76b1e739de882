import pkgutil
from collections import Counter
from importlib import import_module

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from benchmarks.quality.problems import HELD_OUT, TUNING
from tests.envs.frequencies import assert_frequencies

PROBLEMS = {**TUNING, **HELD_OUT}


@pytest.mark.parametrize("name", PROBLEMS)
def test_steps_follow_the_model(name):
    problem = PROBLEMS[name]
    env, rng = problem.make().unwrapped, np.random.default_rng(0)
    for action in [*range(env.n_actions)] * 2:
        state, period = int(rng.integers(env.n_states)), int(rng.integers(problem.horizon))
        afters, rewards = [], []
        for _ in range(1500):
            env.state, env.period = state, period if problem.own_clock else 0
            rewards.append(env.step(action)[1])
            afters.append(env.state)
        expected, mean = Counter(), 0.0
        for p, after, reward in env.model(period, state, action):
            expected[after] += p
            mean += p * reward
        assert_frequencies(afters, expected)
        assert np.mean(rewards) == pytest.approx(mean, abs=5 * np.std(rewards) / 1500**0.5 + 1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
def test_episodes_last_the_horizon_and_one_action_is_best(name):
    problem = PROBLEMS[name]
    env = problem.make()
    ends = [any(env.step(0)[2:4]) for _ in range(problem.horizon)]
    assert ends == [False] * (problem.horizon - 1) + [True]
    second, best = np.sort(problem.exact_q())[-2:]
    assert best - second > 1e-3 * abs(best)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("folder", ["large", "peers", "quality", "speed"])
def test_every_benchmark_imports(folder):
    names = [
        each.name for each in pkgutil.iter_modules(import_module(f"benchmarks.{folder}").__path__)
    ]
    assert names
    for name in names:
        if not name.endswith("_adapter"):  # Those need the peers.
            import_module(f"benchmarks.{folder}.{name}")
