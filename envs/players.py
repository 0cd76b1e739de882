"""Asking any policy for an action, be it a model or a plain function."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.inspection.wrappers import layers
from gym_mctsvar.common.checks import is_number
from gym_mctsvar.envs.inventory import InventoryEnv


class Player:
    """Calls a policy's ``predict`` with those of Stable-Baselines3's keywords that it takes."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.state: Any = None
        self._started = False
        parameters = inspect.signature(policy.predict).parameters
        self._takes = set(parameters)
        if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            self._takes |= {"state", "episode_start", "deterministic"}
        self._takes.discard(next(iter(parameters), ""))  # The observation, whatever it is called.

    def begin(self, anew: bool = True) -> None:
        if anew:
            self.state, self._started = None, False

    def act_after(self, observation: Any, mask: Any, accrued: Any, taken: Any) -> Any:
        """Out of turn. Only our own policies have a state then, which is the steps taken."""
        ours = "accrued" in self._takes and hasattr(self.policy, "export")
        self.state, self._started = (np.ravel(taken).astype(np.int64),) if ours else None, ours
        return self.act(observation, mask, accrued)

    def act(self, observation: Any, mask: Any, accrued: Any = None) -> Any:
        """The policy's next action in this episode."""
        offered = {
            "state": self.state,
            "episode_start": np.array([not self._started]),
            "deterministic": True,
            "action_masks": mask,
            "accrued": accrued,
        }
        options = {name: value for name, value in offered.items() if name in self._takes}
        action, self._started = self.policy.predict(observation, **options), True
        if isinstance(action, tuple):
            action, self.state = action
        # Toy-text environments use the action as a key, which a 0-d array cannot be.
        return action[()] if isinstance(action, np.ndarray) else action


class FunctionPolicy:
    """Gives ``function(observation)`` the ``predict`` of a model, and checks its answers.

    Attributes:
        cut: How many of its orders were over an inventory's ``max_order``, and were cut to it.
    """

    def __init__(self, name: str, function: Callable[..., Any], env: gym.Env) -> None:
        self._name, self._function, self._space = name, function, env.action_space
        self._orders = self.cuts_orders(env)
        self.cut = 0
        try:
            signature = inspect.signature(function)
        except ValueError:  # Some built-in functions have none.
            self._takes_masks = False
            return
        self._takes_masks = "action_masks" in signature.parameters
        try:
            signature.bind(None, **self._more(None))
        except TypeError:
            raise TypeError(
                f"{name!r} must take one observation, and may take action_masks; not {signature}."
            ) from None

    @staticmethod
    def cuts_orders(env: gym.Env) -> bool:
        """Whether actions are an inventory's orders, which are brought within their range."""
        wrapped = any(isinstance(layer, gym.ActionWrapper) for layer in layers(env))
        return isinstance(env.unwrapped, InventoryEnv) and not wrapped

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        """The function's action, then None."""
        answer = self._function(observation, **self._more(action_masks))
        if not isinstance(space := self._space, gym.spaces.Discrete):
            return answer, None
        action = (
            answer.item()
            if isinstance(answer, np.ndarray | np.generic) and answer.size == 1
            else answer
        )
        first, last = int(space.start), int(space.start + space.n) - 1
        if (is_number(action) or isinstance(action, bool)) and float(action).is_integer():
            if self._orders:  # "Level less position" is often negative, and means no order.
                self.cut += action > last
                action = min(max(action, first), last)
            if first <= action <= last:
                return int(action), None
        raise ValueError(
            f"{self._name!r} gave {answer!r} for the observation {observation}. It must return a "
            f"whole number from {first} to {last}."
        )

    def _more(self, mask: Any) -> dict[str, Any]:
        return {"action_masks": mask} if self._takes_masks else {}
