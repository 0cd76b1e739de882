"""A user's function or trained model as a rollout policy or a leaf value."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.search.simulator import MOST_LISTED_ACTIONS

Translation = Callable[[Any], Any]


class RolloutPolicy:
    """Gives the policy's action, or None where it is infeasible and a random one should do."""

    def __init__(self, policy: Any, space: gym.Space[Any], translate: Translation) -> None:
        self._space = space
        self._is_model = hasattr(policy, "predict")
        if self._is_model:
            self._translate = _translation(policy, translate)
            self._act = _network(policy).predict
            parameters = inspect.signature(self._act).parameters
            self._takes_masks = "action_masks" in parameters
            self._keywords = {"deterministic": True} if "deterministic" in parameters else {}
        elif callable(policy):
            self._act = policy
        else:
            raise TypeError(
                "rollout_policy must be a function from an observation to an action, or a model "
                f"with predict; not {policy!r}."
            )

    def __call__(self, observation: Any, feasible: Sequence[Any]) -> Any:
        listed = len(feasible) <= MOST_LISTED_ACTIONS
        if self._is_model:
            masks = {"action_masks": self._mask(feasible)} if self._takes_masks and listed else {}
            given = self._act(self._translate(observation), **self._keywords, **masks)[0]
        else:
            given = self._act(observation)
        action = self._in_space(given)
        if isinstance(action, int):
            return action if len(feasible) == self._space.n or action in feasible else None  # type: ignore[attr-defined]
        if listed and not isinstance(self._space, gym.spaces.Box):
            return next((each for each in feasible if np.array_equal(each, action)), None)
        return action

    def _in_space(self, given: Any) -> Any:
        space = self._space
        try:
            action = np.asarray(given, float).reshape(space.shape or ())
        except (TypeError, ValueError):
            action = np.full(space.shape or (), np.nan)
        if isinstance(space, gym.spaces.Box):
            if not np.isnan(action).any():
                return np.clip(action, space.low, space.high).astype(space.dtype)
        elif (action == np.round(action)).all():
            whole = action.astype(space.dtype) if action.ndim else int(action)
            if space.contains(whole):
                return whole
        raise PlanningError(f"rollout_policy gave {given!r}, which is not an action in {space}.")

    def _mask(self, feasible: Sequence[Any]) -> Any:
        """In sb3-contrib's layout: one stretch for each component of the action."""
        space: Any = self._space
        sizes = np.ravel(getattr(space, "nvec", space.n if not space.shape else 2))
        choices = np.reshape(feasible, (len(feasible), -1)) - np.ravel(getattr(space, "start", 0))
        sizes = np.broadcast_to(sizes, choices.shape[1])
        mask = np.zeros(sizes.sum(), bool)
        mask[choices + (sizes.cumsum() - sizes)] = True
        return mask


class LeafValue:
    """Gives the value of an observation."""

    def __init__(self, value: Any, translate: Translation) -> None:
        self._source = _network(value)
        self._is_model = hasattr(self._source, "obs_to_tensor")
        if self._is_model:
            self._translate, self._normaliser = _translation(value, translate), _normaliser(value)
        elif not (callable(value) or isinstance(value, Real)):
            raise TypeError(
                "leaf_value must be a number, a function from an observation to a number, or a "
                f"Stable-Baselines3 model; not {value!r}."
            )

    def __call__(self, observation: Any) -> float:
        if self._is_model:
            value = _critic_value(self._source, self._translate(observation))
            return float(self._normaliser.unnormalize_reward(value) if self._normaliser else value)
        value = self._source(observation) if callable(self._source) else self._source
        try:
            return float(np.asarray(value, float).item())
        except (TypeError, ValueError):
            raise PlanningError(f"leaf_value gave {value!r}; it must give one number.") from None


def _critic_value(policy: Any, observation: Any) -> float:
    import torch

    policy.set_training_mode(False)
    with torch.no_grad():
        seen, _ = policy.obs_to_tensor(observation)
        if hasattr(policy, "predict_values"):
            return policy.predict_values(seen).item()
        if hasattr(policy, "q_net"):
            return policy.q_net(seen).max().item()
        if hasattr(policy, "quantile_net"):
            return policy.quantile_net(seen).mean(dim=1).max().item()
        if hasattr(policy, "critic"):
            critics = policy.critic(seen, policy._predict(seen, deterministic=True))
            return min(each.mean().item() for each in critics)
    raise PlanningError(
        f"{type(policy).__name__} has no value function; pass leaf_value a function."
    )


def _network(model: Any) -> Any:
    """A Stable-Baselines3 model's policy, which unlike the model can be sent to a process."""
    policy = getattr(model, "policy", None)
    return policy if hasattr(policy, "obs_to_tensor") else model


def _normaliser(model: Any) -> Any:
    return model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None


def _translation(model: Any, otherwise: Translation) -> Translation:
    """A model is shown observations as it saw them in training."""
    normaliser = _normaliser(model)
    return normaliser.normalize_obs if normaliser else otherwise
