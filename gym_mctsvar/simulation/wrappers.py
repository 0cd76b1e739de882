"""Which wrappers shape the problem, and which only watch it."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium import wrappers

# Named rather than imported, because Stable-Baselines3 is optional.
_WATCHERS = frozenset(
    {
        ("gymnasium", "AddWhiteNoise"),
        ("gymnasium", "HumanRendering"),
        ("gymnasium", "ObstructView"),
        ("gymnasium", "OrderEnforcing"),
        ("gymnasium", "PassiveEnvChecker"),
        ("gymnasium", "RecordEpisodeStatistics"),
        ("gymnasium", "RecordVideo"),
        ("gymnasium", "RenderCollection"),
        ("stable_baselines3", "Monitor"),
    }
)
MASK_METHODS = ("action_masks", "action_mask")
_SHAPING_METHODS = frozenset({"step", *MASK_METHODS})


def layers(env: gym.Env) -> Iterator[Any]:
    """The wrappers from the outside in, then the environment itself."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


def origin(kind: type) -> tuple[str, str]:
    """A class's top-level package and its name."""
    return kind.__module__.partition(".")[0], kind.__name__


def _steps_as(wrapper: gym.Wrapper) -> type | None:
    """The class whose ``step`` the wrapper runs; None if it is patched or brings a mask."""
    if not _SHAPING_METHODS.isdisjoint(vars(wrapper)):
        return None
    for kind in type(wrapper).__mro__:
        if not _SHAPING_METHODS.isdisjoint(vars(kind)):
            return None if any(name in vars(kind) for name in MASK_METHODS) else kind
    return None


def is_time_limit(wrapper: gym.Wrapper) -> bool:
    """Whether the wrapper is a ``TimeLimit`` and nothing more."""
    return _steps_as(wrapper) is wrappers.TimeLimit


def only_watches(wrapper: gym.Wrapper) -> bool:
    """Whether the wrapper passes actions, observations, rewards and endings on untouched."""
    kind = _steps_as(wrapper)
    return kind is not None and (kind is gym.Wrapper or origin(kind) in _WATCHERS)


def altering_wrappers(env: gym.Env) -> list[gym.Wrapper]:
    """The wrappers that may change the problem, from the outside in.

    That is all of them, except plain time limits and those that only record, draw or check.
    """
    *around, _ = layers(env)
    return [each for each in around if not (only_watches(each) or is_time_limit(each))]


def time_limits(env: gym.Env) -> list[tuple[int, int]]:
    """The steps left and the whole length under each ``TimeLimit``."""
    return [
        (max(each._max_episode_steps - (each._elapsed_steps or 0), 0), each._max_episode_steps)
        for each in layers(env)
        if isinstance(each, wrappers.TimeLimit)
    ]


def steps_left(env: gym.Env) -> int | None:
    """Steps until the tightest ``TimeLimit`` truncates the episode; None without one."""
    return min((int(left) for left, _ in time_limits(env)), default=None)
