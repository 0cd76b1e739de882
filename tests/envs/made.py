"""Environments that several test files use."""

import gymnasium as gym
import numba

from gym_mctsvar import CompiledEnv


def started(env_id, **keywords):
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    return env


@numba.njit
def gamble(state, stake, rng, params):
    """Win or lose the stake; reaching 4 pays 1, and ends the game as ruin does."""
    state[0] += stake if rng.random() < params[0] else -stake
    return int(state[0] >= 4), state[0] <= 0 or state[0] >= 4


@numba.njit
def affordable(state, stake, params):
    return 1 <= stake <= state[0]


def gamble_outcomes(state, stake, params):
    for probability, wealth in ((params[0], state[0] + stake), (1 - params[0], state[0] - stake)):
        yield probability, [wealth], int(wealth >= 4), wealth <= 0 or wealth >= 4


def gambler(step=gamble, **changes):
    keywords = {
        "initial_state": [1],
        "n_actions": 3,
        "horizon": 6,
        "feasible": affordable,
        "params": [0.4],
        "low": -2,
        "high": 5,
        "outcomes": gamble_outcomes,
    }
    env = CompiledEnv(step, **{**keywords, **changes})
    env.reset(seed=0)
    return env
