"""A policy to measure others against."""

import copy
from typing import Any

import gymnasium as gym

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.simulation.actions import ActionSet
from gym_mctsvar.simulation.structured import Flattening


class RandomPolicy:
    """Chooses uniformly among the feasible actions, for one environment at a time."""

    def __init__(self, env: gym.Env, seed: int | None = None) -> None:
        self._flattening = Flattening.of(env)
        space = self._flattening.flat if self._flattening else env.action_space
        self._space = copy.deepcopy(space)  # The original's generator is the user's.
        self._space.seed(seed)
        self._actions = ActionSet(self._space)

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        """An action, then None."""
        if self._flattening:
            return self._flattening.action(self._draw(self._flattening.mask(action_masks))), None
        return self._draw(action_masks), None

    def _draw(self, action_masks: Any) -> Any:
        if action_masks is None:
            return self._space.sample()
        if self._actions.is_empty(action_masks):
            raise PlanningError("The mask allows no action; allow one, or end the episode there.")
        feasible = self._actions.allowed(action_masks)
        return copy.copy(feasible[int(self._space.np_random.integers(len(feasible)))])
