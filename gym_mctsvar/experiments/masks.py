"""An environment's mask of feasible actions, as a policy is given it."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_] | None


def read_mask(env: gym.Env, observation: Any, info: Mapping[str, Any]) -> Mask:
    """The present mask, flat as sb3-contrib lays it out; None if the environment gives none."""
    if env.has_wrapper_attr("action_masks"):
        mask = env.get_wrapper_attr("action_masks")()
    elif isinstance(observation, Mapping) and "action_mask" in observation:
        mask = observation["action_mask"]
    elif "action_mask" in info:
        mask = info["action_mask"]
    else:
        return None
    return np.asarray(np.hstack(mask) if isinstance(mask, tuple) else mask, bool).ravel()
