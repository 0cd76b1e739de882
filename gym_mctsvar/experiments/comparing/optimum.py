"""The exact optimum as a yardstick for the episodes played on one environment."""

from typing import Any

import gymnasium as gym

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.solution import solve


class Optimum:
    """Exact action values along episodes. Make it when the environment has just been reset."""

    def __init__(self, env: gym.Env) -> None:
        self._env = env
        self._policy = solve(env).policy

    def start(self, observation: Any) -> float:
        """The optimal expected return of the episode that has just begun."""
        try:
            values = self.action_values(observation, 0)
        except PlanningError:  # This start is not among those that were solved.
            self._policy = solve(self._env).policy
            values = self.action_values(observation, 0)
        return max(values.values())

    def action_values(self, observation: Any, taken: int) -> dict[int, float]:
        """The exact Q of each feasible action, ``taken`` steps into the episode."""
        actions, q = self._policy._q(observation, taken)
        return dict(zip(actions.tolist(), q.tolist(), strict=True))

    def predict(self, observation: Any) -> Any:
        """The optimal action, then None."""
        return self._policy.predict(observation)
