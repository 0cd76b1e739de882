"""A user's function or trained model as a rollout policy or a leaf value."""

import inspect
import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.common.checks import is_number
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

# Where Stable-Baselines3's policies keep their value function, and how to read it.
_CRITICS: dict[str, Callable[[Any, Any], Any]] = {
    "predict_values": lambda policy, seen: policy.predict_values(seen),
    "q_net": lambda policy, seen: policy.q_net(seen).max(),
    "quantile_net": lambda policy, seen: policy.quantile_net(seen).mean(dim=1).max(),
    "critic": lambda policy, seen: min(
        each.mean() for each in policy.critic(seen, policy._predict(seen, deterministic=True))
    ),
}


class RolloutPolicy:
    """Gives the policy's action, or None where it is infeasible and a random one should do."""

    def __init__(self, policy: Any, members: Members) -> None:
        self.source = policy
        self._flattening = members.flattening
        self._space: Any = self._flattening.flat if self._flattening else members.action_space
        if inspect.ismethod(policy) and policy.__name__ == "predict":
            policy = policy.__self__
        self._is_model = hasattr(policy, "predict")
        if self._is_model:
            require_fit("rollout_policy", policy, members)
            self._translate = translation(policy, members)
            self._act = network_of(policy).predict
            parameters = inspect.signature(self._act).parameters
            self._actions = ActionSet(self._space)
            self._takes_masks = "action_masks" in parameters and self._actions.maskable
            self._takes_masks &= self._flattening is None
            self._keywords = {"deterministic": True} if "deterministic" in parameters else {}
        elif callable(policy):
            self._act = policy
        else:
            raise TypeError(
                "rollout_policy must be a function from an observation to an action, or a model "
                f"with predict; not {reprlib.repr(policy)}."
            )

    def __call__(self, observation: Any, feasible: Sequence[Any]) -> Any:
        listed = len(feasible) <= MOST_LISTED_ACTIONS
        if self._is_model:
            masks = (
                {"action_masks": self._actions.mask_of(feasible)}
                if self._takes_masks and listed
                else {}
            )
            given = self._act(self._translate(observation), **self._keywords, **masks)
            given = given[0] if isinstance(given, tuple) else given
        else:
            given = self._act(observation)
        if self._flattening and (given := self._flattening.searched(given)) is None:
            return None
        action = self._in_space(given)
        if isinstance(action, int):
            return action if len(feasible) == self._space.n or action in feasible else None
        if listed and not isinstance(self._space, gym.spaces.Box):
            return next((each for each in feasible if np.array_equal(each, action)), None)
        return action

    def _in_space(self, given: Any) -> Any:
        space, action = self._space, numbers_in(given, self._space.shape)
        if action is not None:
            if isinstance(space, gym.spaces.Box):
                return np.clip(action, space.low, space.high).astype(space.dtype)
            whole = action.astype(space.dtype) if action.ndim else int(action)
            if np.all(whole == action) and space.contains(whole):
                return whole
        raise PlanningError(f"rollout_policy gave {given!r}, which is not an action in {space}.")


class LeafValue:
    """Gives the value of an observation."""

    def __init__(self, value: Any, members: Members) -> None:
        self.source = source = network_of(value)
        self._critic = None
        if _is_network(source):
            require_fit("leaf_value", value, members)
            self._translate, self._normaliser = translation(value, members), _normaliser(value)
            self._critic = next((name for name in _CRITICS if hasattr(source, name)), None)
            if self._critic is None:
                raise TypeError(
                    f"{type(value).__name__} has no value function to serve as leaf_value. Pass "
                    "it as rollout_policy instead."
                )
        elif not (callable(value) or _is_finite_number(value)):
            raise TypeError(
                "leaf_value must be a finite number, a function from an observation to a number, "
                f"or a Stable-Baselines3 model; not {reprlib.repr(value)}."
            )

    def __call__(self, observation: Any) -> float:
        if self._critic:
            return self._ask_critic(_CRITICS[self._critic], observation)
        given = self.source(observation) if callable(self.source) else self.source
        if (value := numbers_in(given, ())) is None:
            raise PlanningError(f"leaf_value gave {given!r}; it must give one finite number.")
        return float(value)

    def _ask_critic(self, critic: Callable[[Any, Any], Any], observation: Any) -> float:
        import torch

        policy = self.source
        policy.set_training_mode(False)
        with torch.no_grad():
            value = critic(policy, policy.obs_to_tensor(self._translate(observation))[0]).item()
        return float(self._normaliser.unnormalize_reward(value) if self._normaliser else value)


def _is_finite_number(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def numbers_in(given: Any, shape: tuple[int, ...]) -> Any:
    """An array of finite numbers in this shape; None if what was given is no such thing."""
    try:  # A tensor's list is free of its gradient and its device.
        array = np.array(given.tolist() if hasattr(given, "detach") else given, float)
        return array.reshape(shape) if np.isfinite(array).all() else None
    except (TypeError, ValueError):
        return None


def require_fit(role: str, model: Any, members: Members, recurrent: bool = False) -> None:
    """Refuse a Stable-Baselines3 model that would misread this environment."""
    network = network_of(model)
    if not _is_network(network):
        return
    if hasattr(network, "lstm_actor") and not (recurrent and members.arrays is None):
        raise TypeError(
            f"{role} cannot be a recurrent model: a simulated state comes without its history."
        )
    for name in ("observation_space", "action_space"):
        theirs, ours = getattr(network, name), getattr(members, name)
        # By size alone, since images are transposed and bounds do not reach the network.
        if gym.spaces.flatdim(theirs) != gym.spaces.flatdim(ours):
            raise ValueError(
                f"The model given as {role} has the {name} {theirs}, and the environment has "
                f"{ours}. Give the agent an environment wrapped as in training, or pass a function."
            )


def _is_network(thing: Any) -> bool:
    return hasattr(thing, "obs_to_tensor")


def network_of(model: Any) -> Any:
    """A Stable-Baselines3 model's policy, which unlike the model can be sent to a process."""
    policy = getattr(model, "policy", None)
    return policy if _is_network(policy) else model


def _normaliser(model: Any) -> Any:
    return model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None


def translation(model: Any, members: Members) -> Callable[[Any], Any]:
    """A model is shown observations as it saw them in training."""
    normaliser = _normaliser(model)
    return normaliser.normalize_obs if normaliser else members.model_observation
