"""The exact answer, where an environment has an exact model."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.exact.model import model_of
from gym_mctsvar.exact.policy import ExactPolicy


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimum from one state.

    Attributes:
        action: A best action.
        value: The greatest expected return.
        actions: The feasible actions.
        q: For each of them, the expected return of taking it and then acting optimally.
        local_variance: For each of them, the variance of the reward plus the discounted optimal
            value of the next state.
        policy: The optimal policy from this state on, with Stable-Baselines3's ``predict``.
    """

    action: int
    value: float
    actions: NDArray[np.int64]
    q: NDArray[np.float64]
    local_variance: NDArray[np.float64]
    policy: ExactPolicy

    @property
    def predict(self) -> Any:
        """The policy's ``predict``, so that a solution can stand in for a trained model."""
        return self.policy.predict

    def __repr__(self) -> str:
        rows = (
            f"{action:>6} {q:>12.6g}{' *' if action == self.action else ''}"
            for action, q in zip(self.actions, self.q, strict=True)
        )
        title = f"Solution: action {self.action}, value {self.value:.6g}"
        return "\n".join([title, f"{'action':>6} {'Q':>12}", *rows])


def solve(env: gym.Env, *, horizon: int | None = None, gamma: float = 1.0) -> Solution:
    """Solve an environment by backward induction from its present state, leaving it as it is.

    Args:
        env: A built-in environment, a ``TabularEnv``, a ``CompiledEnv`` with ``outcomes``, or a
            toy-text environment whose table ``P`` is a true model. Time limits are honoured.
        horizon: Count at most this many steps. By default, the rest of the episode; where that
            has no limit, the values are iterated until they settle.
        gamma: The discount.

    Raises:
        PlanningError: There is no exact model, a wrapper or subclass may depart from it, it is
            too large, or the episode has not begun or has ended.

    Example:
        >>> env = gym.make("InventoryMDP-v0")
        >>> _ = env.reset(seed=0)
        >>> exact = solve(env)
        >>> exact.action, round(exact.value, 6)
        (4, -13.5)
    """
    model, steps = model_of(env, horizon, gamma)
    policy = ExactPolicy(model, steps, gamma)
    observation = model.observations(model.starts, 0)[0]
    actions, q = policy._q(observation, 0)
    variance = policy._root_variance()
    for array in (actions, q, variance):
        array.flags.writeable = False
    action = policy._action(observation, taken=0)
    return Solution(action, float(q.max()), actions, q, variance, policy)
