"""Which wrappers shape the problem, and which only watch it."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium import wrappers

from gym_mctsvar.adapter.inspection.bytecode import relayed_results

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
# Once frozen, it takes no notice of an ending.
_ENDING_BLIND = frozenset({("gymnasium", "NormalizeReward")})
_RECORDERS = frozenset({("gymnasium", "RecordEpisodeStatistics"), ("stable_baselines3", "Monitor")})
_TERMINATED, _TRUNCATED, _INFO = 2, 3, 4
MASK_METHODS = ("action_masks", "action_mask")
_SHAPING_METHODS = frozenset({"step", *MASK_METHODS})


def layers(env: gym.Env) -> Iterator[Any]:
    """The wrappers from the outside in, then the environment itself."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


def has_method(layer: Any, name: str) -> bool:
    """An ordinary attribute may bear the name of one of the protocol's methods."""
    return callable(getattr(layer, name, None))


def is_model(base: Any) -> bool:
    """Whether the environment's steps are just those of a compiled model that it can give."""
    return has_method(base, "compiled_model") and base.compiled_model() is not None


def module_of(kind: type) -> str:
    """The name of a class's module. Some classes that are written in C give none."""
    return getattr(kind, "__module__", "builtins")


def origin(kind: type) -> tuple[str, str]:
    """A class's top-level package and its name."""
    return module_of(kind).partition(".")[0], kind.__name__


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


def _relays(wrapper: gym.Wrapper, results: set[int]) -> bool:
    """Whether the wrapper steps once a step, and hands those results on without using them."""
    if "step" in vars(wrapper):
        return False
    for kind in type(wrapper).__mro__:
        step = vars(kind).get("step")
        if origin(kind) in _ENDING_BLIND or kind is gym.Wrapper:
            return True
        if step is not None and not (
            hasattr(step, "__code__") and results <= relayed_results(step.__code__)
        ):
            return False
    return False


def relays_endings(wrapper: gym.Wrapper) -> bool:
    """Whether the wrapper acts alike whether or not the episode ends."""
    return _relays(wrapper, {_TERMINATED, _TRUNCATED})


def plain_layers(env: gym.Env) -> list[Any]:
    """All layers but those that only draw, check or reset, which a copy must not or need not."""

    def is_kept(kind: type | None) -> bool:
        idle = _WATCHERS - _RECORDERS
        return kind is None or not (kind is wrappers.Autoreset or origin(kind) in idle)

    *around, base = layers(env)
    return [*(each for each in around if is_kept(_steps_as(each))), base]


def layers_to_simulate(env: gym.Env, *, keep_limits: bool) -> tuple[list[Any], list[Any]]:
    """The layers that a copy needs, and the time limits that the search can keep for it.

    A limit or a recorder stays in the copy if a wrapper around it might notice that it had gone.
    """
    *around, base = plain_layers(env)
    kept, limits, keep_recorders = [], [], False
    for wrapper in around:
        kind = _steps_as(wrapper)
        if is_time_limit(wrapper) and not keep_limits:
            limits.append(wrapper)
        elif kind is None or keep_recorders or origin(kind) not in _RECORDERS:
            kept.append(wrapper)
            keep_limits = keep_limits or not _relays(wrapper, {_TRUNCATED})
            relays_info = is_time_limit(wrapper) or _relays(wrapper, {_INFO})
            keep_recorders = keep_recorders or not relays_info
    return [*kept, base], limits


def recorded_return(env: gym.Env) -> float | None:
    """The episode's so far, if a wrapper of Gymnasium's or Stable-Baselines3's has kept it."""
    for layer in layers(env):
        if isinstance(layer, gym.wrappers.RecordEpisodeStatistics):
            return float(layer.episode_returns)
        if origin(type(layer)) == ("stable_baselines3", "Monitor"):
            return float(sum(vars(layer)["rewards"]))
    return None
