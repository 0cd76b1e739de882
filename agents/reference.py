"""A policy to measure others against."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from gym_mctsvar.errors import PlanningError


class RandomPolicy:
    """Chooses uniformly among the feasible actions, for one environment at a time."""

    def __init__(self, env: gym.Env, seed: int | None = None) -> None:
        self._space = copy.deepcopy(env.action_space)  # The original's generator is the user's.
        self._space.seed(seed)

    def predict(self, observation: Any, action_masks: ArrayLike | None = None) -> tuple[Any, None]:
        """An action, then None. The mask is flat, as sb3-contrib lays it out."""
        space = self._space
        if action_masks is None:
            return space.sample(), None
        mask = np.asarray(action_masks, np.int8)
        if isinstance(space, spaces.MultiDiscrete):
            sizes = space.nvec.ravel()
        elif isinstance(space, spaces.MultiBinary):
            sizes = np.full(len(mask) // 2, 2)
        else:
            sizes = np.array([len(mask)])
        options = [np.flatnonzero(part) for part in np.split(mask, np.cumsum(sizes)[:-1])]
        if not all(map(len, options)):
            raise PlanningError("The mask allows no action; allow one, or end the episode there.")
        chosen = np.array([each[space.np_random.integers(len(each))] for each in options])
        action = chosen.reshape(space.shape or ()) + getattr(space, "start", 0)
        return action.astype(space.dtype)[()], None
