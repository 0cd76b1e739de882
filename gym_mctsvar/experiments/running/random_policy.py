"""A policy to measure others against."""

import copy
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.spaces.feasibility import Feasibility
from gym_mctsvar.adapter.structured import Flattening


class RandomPolicy:
    """Chooses uniformly among the feasible actions, for one environment at a time."""

    def __init__(self, env: gym.Env, seed: int | None = None, feasible: Any = None) -> None:
        self._flattening = Flattening.of(env)
        space = self._flattening.flat if self._flattening else env.action_space
        self._space = copy.deepcopy(space)  # The original's generator is the user's.
        self._space.seed(seed)
        self._actions = ActionSet(self._space)
        translate = self._flattening.action if self._flattening else None
        self._feasibility = feasible and Feasibility(feasible, self._actions, translate)

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        """An action, then None."""
        flattening = self._flattening
        action = self._draw(mask := flattening.mask(action_masks) if flattening else action_masks)
        if self._feasibility:
            action = self._feasibility.repaired(observation, action, mask)
        return flattening.action(action) if flattening else action, None

    def _draw(self, action_masks: Any) -> Any:
        if action_masks is None:
            return self._space.sample()
        feasible = self._actions.allowed(action_masks)
        return copy.copy(feasible[int(self._space.np_random.integers(len(feasible)))])
