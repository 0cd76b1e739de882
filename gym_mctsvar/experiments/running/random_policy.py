"""A policy to measure others against."""

import copy
from typing import Any

import gymnasium as gym

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.simulation.actions import ActionSet


class RandomPolicy:
    """Chooses uniformly among the feasible actions, for one environment at a time."""

    def __init__(self, env: gym.Env, seed: int | None = None) -> None:
        self._space = copy.deepcopy(env.action_space)  # The original's generator is the user's.
        self._space.seed(seed)
        self._actions = ActionSet(self._space)

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        """An action, then None."""
        if action_masks is None:
            return self._space.sample(), None
        feasible = self._actions.allowed(action_masks)
        if not feasible:
            raise PlanningError("The mask allows no action; allow one, or end the episode there.")
        return copy.copy(feasible[int(self._space.np_random.integers(len(feasible)))]), None
