"""An environment's mask of feasible actions, as a policy is given it."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.episodes.readers import mask_method
from gym_mctsvar.adapter.inspection.wrappers import layers
from gym_mctsvar.adapter.spaces.actions import ActionSet, shown_mask
from gym_mctsvar.errors import PlanningError

Mask = NDArray[np.bool_] | None


class MaskReader:
    """Gives an environment's present mask, flat as sb3-contrib lays it out.

    Attributes:
        size: The entries in a mask; 0 for actions that take none.
    """

    def __init__(self, env: gym.Env) -> None:
        space = env.action_space
        self._layers = list(layers(env))
        self._method = mask_method(self._layers)
        maskable = gym.spaces.Discrete | gym.spaces.MultiDiscrete | gym.spaces.MultiBinary
        self._actions = ActionSet(space) if isinstance(space, maskable) else None
        self.size = self._actions.n_flags if self._actions else 0

    def __call__(self, observation: Any, info: Mapping[str, Any]) -> Mask:
        """The mask; None if the environment gives none for these actions."""
        method = self._method
        given = method.mask(self._layers, None) if method else shown_mask(observation, info)
        if given is None or self._actions is None:
            return None
        try:
            return self._actions.flags(given).astype(bool)
        except PlanningError:  # It is for the actions beneath a wrapper.
            return None
