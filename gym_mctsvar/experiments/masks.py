"""An environment's mask of feasible actions, as a policy is given it."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.simulation.readers import MASK, mask_method
from gym_mctsvar.simulation.wrappers import layers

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
        self._binary = isinstance(space, gym.spaces.MultiBinary)
        self.size = 0
        if self._binary or isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete):
            self.size = gym.spaces.flatdim(space) * (2 if self._binary else 1)

    def __call__(self, observation: Any, info: Mapping[str, Any]) -> Mask:
        """The mask; None if the environment gives none for these actions."""
        if self._method:
            given = self._method.mask(self._layers, None)
        else:
            shown = isinstance(observation, Mapping) and MASK in observation
            given = (observation if shown else info).get(MASK)
        if given is None:
            return None
        mask = np.ravel(np.hstack(given) if isinstance(given, tuple | list) else given)
        if self._binary and 2 * len(mask) == self.size:  # Gymnasium's form: one entry for a bit.
            may_be_clear = (mask != 1) | (mask.dtype == bool)
            mask = np.column_stack([may_be_clear, mask != 0]).ravel()
        return mask.astype(bool) if len(mask) == self.size else None
