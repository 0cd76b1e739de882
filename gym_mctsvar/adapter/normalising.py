"""Undoing Gymnasium's normalising wrappers, whose statistics never stop moving.

Policies read the numbers from before them, so what they have learnt holds at any later time.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorWrapper

from gym_mctsvar.adapter.inspection.wrappers import layers, origin
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.errors import PlanningError

CANNOT_UNDO = (
    "NormalizeObservation is inside another wrapper that changes observations, or in another "
    "process. The policy is learnt under its present statistics, and gets worse as those move. "
    "Make it the outermost such wrapper, or set update_running_mean = False once it has settled."
)


def _normalises(layer: Any, name: str = "NormalizeObservation") -> bool:
    return any(origin(kind) == ("gymnasium", name) for kind in type(layer).__mro__)


def reward_scale(env: gym.Env) -> float:
    """What ``NormalizeReward`` divides by just now."""
    scaling = (each for each in layers(env) if _normalises(each, "NormalizeReward"))
    return math.prod(math.sqrt(each.return_rms.var + each.epsilon) for each in scaling)


def settle_vector_wrappers(copy: Any) -> None:
    """Make a copy of a vector environment give the same numbers, however long it has been run."""
    while isinstance(copy, VectorWrapper):
        layer: Any = copy
        if _normalises(layer, "NormalizeReward"):
            layer.update_running_mean, layer.return_rms.var = False, np.ones(())
        elif _normalises(layer) and layer.update_running_mean:
            raise PlanningError(
                "NormalizeObservation's statistics are moving, so no policy would stay right for "
                "this vector environment. Give the one inside that wrapper, since the agent scales "
                "its own inputs; or set update_running_mean = False."
            )
        copy = layer.env


def moments_of(env: gym.Env) -> Any:
    """The wrapper's moving statistics and its epsilon; None unless it has the last word."""
    for layer in layers(env):
        if _normalises(layer):
            return layer.obs_rms, layer.epsilon
        if (
            isinstance(layer, gym.ObservationWrapper)
            or layer.observation_space != env.observation_space
        ):
            break
    return None


def cannot_undo(env: gym.Env, in_reach: bool) -> bool:
    """Whether some statistics move that ``moments_of`` does not give, or that are out of reach."""
    undone = (moments_of(env) or [None])[0] if in_reach else None
    return any(
        _normalises(x) and x.update_running_mean and x.obs_rms is not undone for x in layers(env)
    )


def statistics(moments: Any, coding: SpaceCoding) -> Matrix | None:
    """Two rows, as they stand now: the mean and the deviation of each number that is read."""
    if moments is None:
        return None
    rows, (running, epsilon) = np.zeros((2, len(coding.layout.labels))), moments
    coding.read(running.mean, rows[0])
    coding.read(np.sqrt(running.var + epsilon), rows[1])
    return rows


def read_raw(coding: SpaceCoding, mean: Any, deviation: Any, observation: Any, into: Any) -> None:
    coding.read(observation, into)
    into *= deviation
    into += mean
