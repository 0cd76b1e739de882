"""The learners: their hyperparameters, and which of them can train on an environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from gym_mctsvar.experiments.running.problem import random_play

# One setting for each learner, whatever the environment. Learning rates fall linearly to zero.
_PPO = {
    "n_envs": 64,
    "n_steps": 32,
    "batch_size": 512,
    "n_epochs": 4,
    "learning_rate": 2e-3,
    "gae_lambda": 0.8,
    "ent_coef": 0.03,
}
HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    "PPO": _PPO,
    "A2C": {
        "n_envs": 64,
        "n_steps": 5,
        "learning_rate": 3e-3,
        "gae_lambda": 0.8,
        "ent_coef": 0.05,
        "normalize_advantage": True,
    },
    "DQN": {
        "n_envs": 64,
        "train_freq": 1,
        "batch_size": 256,
        "learning_rate": 2e-3,
        "buffer_size": 200_000,
        "learning_starts": 2000,
        "target_update_interval": 4096,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.1,
    },
    "MaskablePPO": _PPO,
}

_COUNTABLE = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)
_ACTION_SPACES: dict[str, tuple[type, ...]] = {
    "PPO": (*_COUNTABLE, spaces.Box),
    "A2C": (*_COUNTABLE, spaces.Box),
    "DQN": (spaces.Discrete,),
    "MaskablePPO": _COUNTABLE,
}


def choose_learners(env: gym.Env, asked: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The learners to train, and a note on each that is left out. The environment is played."""
    if isinstance(asked, str):
        raise TypeError(f"learners must be a list of names, such as [{asked!r}].")
    names = list(dict.fromkeys(HYPERPARAMETERS if asked is None else asked))
    if unknown := [name for name in names if name not in HYPERPARAMETERS]:
        raise ValueError(f"Unknown learner {unknown[0]!r}; choose from {list(HYPERPARAMETERS)}.")
    obstacles = {name: why for name in names if (why := _obstacle(name, env))}
    notes = [f"{name} cannot train here: {why}." for name, why in obstacles.items()]
    if notes and asked is not None:
        raise ValueError(f"{notes[0]} Leave it out of the learners.")
    return [name for name in names if name not in obstacles], notes


def _obstacle(name: str, env: gym.Env) -> str:
    actions = env.action_space
    if not isinstance(actions, _ACTION_SPACES[name]):
        return f"it does not take {type(actions).__name__} actions"
    if isinstance(actions, spaces.Box) and not actions.is_bounded():
        return "the actions have no bounds"
    if not env.observation_space.is_np_flattenable:
        return "the observations have no fixed size"
    if name != "MaskablePPO" and _insists_on_masks(env):
        return "it ignores masks, and the environment refuses masked actions"
    return ""


def _insists_on_masks(env: gym.Env) -> bool:
    if not isinstance(env.action_space, spaces.Discrete):
        return False
    for _, mask, _ in random_play(env):
        if mask is not None and not mask.all():
            try:
                env.step(env.action_space.start + mask.argmin())
            except Exception:  # Whatever it raises would end a training too.
                return True
            break
    return False
