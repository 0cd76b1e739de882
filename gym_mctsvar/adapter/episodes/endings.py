"""Telling whether an episode is under way, which Gymnasium has no call for."""

import re
from collections.abc import Set
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.inspection.wrappers import has_method, layers, origin, steps_left
from gym_mctsvar.errors import PlanningError

ENDED = "The episode has ended; call env.reset() before planning again."
_FLAG = re.compile(r"_*(is_|episode_)?(done|terminated|truncated|game_over|ended|needs_reset)")


class NoEpisodeError(PlanningError):
    """The environment may be fine, but no episode is under way."""


def require_reset(env: gym.Env) -> None:
    """Raise if one of the layers knows that ``reset`` has never been called."""
    if any(
        vars(layer).get("_has_reset") is False
        or (isinstance(layer, wrappers.TimeLimit) and layer._elapsed_steps is None)
        or (origin(type(layer))[1] == "Monitor" and layer.needs_reset and not layer.total_steps)
        for layer in layers(env)
    ):
        raise NoEpisodeError("The environment has no state yet; call env.reset() before planning.")


def require_under_way(env: gym.Env, other_flags: Set[str] = frozenset()) -> None:
    """Raise if the environment shows that its episode has ended."""
    if steps_left(env) == 0 or any(map(_shows_an_end, layers(env))):
        raise NoEpisodeError(ENDED)
    for layer in layers(env):
        raised = raised_flags(layer) - other_flags
        # A flag that reset() does not lower may be left over from the episode before.
        if raised and (names := raised & Reach(["reset"], [type(layer)]).usage.writes):
            raise NoEpisodeError(
                f"{ENDED} If {type(layer).__name__}.{min(names)} being true does not mean that, "
                "rename it."
            )


def raised_flags(layer: Any) -> set[str]:
    """The attributes that are true, and named like a flag for the end of an episode."""
    return {
        name
        for name, value in vars(layer).items()
        if (value is True or value is np.True_) and _FLAG.fullmatch(name)
    }


def _shows_an_end(layer: Any) -> bool:
    attributes = vars(layer)
    if isinstance(layer, wrappers.Autoreset):
        return bool(layer.autoreset)
    if has_method(layer, "remaining_steps") and layer.remaining_steps() <= 0:
        return True
    if attributes.get("steps_beyond_terminated") is not None:
        return True
    if type(layer).__module__.startswith("gymnasium.envs.toy_text"):
        return _toy_has_ended(layer)
    return False


def _toy_has_ended(env: Any) -> bool:
    if hasattr(env, "dealer"):
        return sum(env.player) > 21 or len(env.dealer) > 2
    if not hasattr(env, "s"):
        return False
    return int(env.s) in {
        row[1]
        for by_action in env.P.values()
        for rows in by_action.values()
        for row in rows
        if row[3]
    }
