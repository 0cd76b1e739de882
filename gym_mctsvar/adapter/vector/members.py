"""One face for a plain environment and for the members of a vector one."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv, VectorWrapper

from gym_mctsvar.adapter.episodes import endings
from gym_mctsvar.adapter.replay.shadow import Shadow
from gym_mctsvar.adapter.structured import Flattening
from gym_mctsvar.adapter.vector.lanes import OneLane, is_hand_written
from gym_mctsvar.adapter.vector.remote import ERRAND, Errand, unpacked
from gym_mctsvar.adapter.vector.views import Views, is_stable_baselines
from gym_mctsvar.errors import PlanningError

_BATCHED_AS_TUPLES = (spaces.Text, spaces.Sequence, spaces.Graph, spaces.OneOf)


class Members:
    """The environments that an agent plans for: one plain one, or those of a vector environment.

    Attributes:
        vectorised: Whether ``env`` is a vector environment.
        arrays: ``env``, if it keeps all its members in arrays. It then counts as one.
        action_space: That of one member.
        flattening: Translates its actions, unless they can be searched as they are.
        shadows: Follow the members that cannot be copied; each must be told of its actions.
        observation_space: That of one member, as ``env`` shows it.
        model_observation: Gives a member's observation as a model trained on ``env`` sees it.
        own_observations: Gives the members' own observations behind a batch, or None if they cannot
            be known. It is None itself where no vector wrapper changes them.
    """

    def __init__(self, env: Any) -> None:
        self.vectorised = not isinstance(env, gym.Env)
        if self.vectorised and not (isinstance(env, VectorEnv) or is_stable_baselines(env)):
            raise TypeError(
                "Expected a gymnasium.Env, a Gymnasium VectorEnv or a Stable-Baselines3 VecEnv, "
                f"not {env!r}." + (" Use gymnasium.make." if isinstance(env, str) else "")
            )
        prefix = "single_" if isinstance(env, VectorEnv) else ""
        self.action_space: gym.Space = getattr(env, f"{prefix}action_space")
        self.observation_space: gym.Space = getattr(env, f"{prefix}observation_space")

        self.arrays = env if is_hand_written(env) else None
        if self.arrays is not None:  # It is simulated as a whole, with its wrappers.
            env, self.vectorised = OneLane(env), False
        around = []
        while self.vectorised and (isinstance(env, VectorWrapper) or "venv" in vars(env)):
            around.append(env)
            env = env.env if isinstance(env, VectorWrapper) else env.venv
        self._core = env
        self._views = Views(around)
        # Not a method, which would take the real environment along to other processes.
        self.model_observation = self._views.shown
        self.own_observations = None if self._views.leave_observations() else self._views.raw
        if self.vectorised and not any(hasattr(env, n) for n in ("envs", "remotes", "processes")):
            raise PlanningError(
                f"{type(env).__name__} has no separate environments to copy. Use "
                'gymnasium.make_vec(..., vectorization_mode="sync"), or "async".'
            )
        self.shadows = [Shadow() for _ in range(len(self))]
        self.flattening = Flattening.of(self._own(0, now=False))
        if self.arrays is not None and self.flattening:
            raise PlanningError(
                "A hand-written vector environment needs actions that are one array."
            )

    def __len__(self) -> int:
        return int(self._core.num_envs) if self.vectorised else 1

    @property
    def in_this_process(self) -> bool:
        return not self.vectorised or hasattr(self._core, "envs")

    def fetch(self, index: int, now: bool = True) -> gym.Env:
        """A member, with flat actions; a copy of it, if it lives in another process.

        Args:
            now: Whether its present state is needed.
        """
        if now:
            self._need_members()
        env = self._own(index, now)
        return self.flattening.around(env) if self.flattening else env

    def _need_members(self) -> None:
        if self.arrays is not None:
            raise PlanningError(
                f"{type(self.arrays.unwrapped).__name__} has no separate environments to copy and "
                "plan for. Call learn and use agent.policy; or use gymnasium.make_vec(..., "
                'vectorization_mode="sync").'
            )

    def _own(self, index: int, now: bool) -> gym.Env:
        core = self._core
        if self.in_this_process:
            return self.shadows[index].copyable(core.envs[index] if self.vectorised else core, now)
        seen = getattr(core, "single_observation_space", core.observation_space)
        return unpacked(self._run_errand(index, wants_copy=True)[1], (seen, self.action_space))

    def awaiting_reset(self, index: int) -> bool:
        """Whether the member's next step only resets it, so that any action will do."""
        core = self._core
        if not isinstance(core, VectorEnv):
            return False
        if isinstance(core, AsyncVectorEnv):
            ended = self._run_errand(index, wants_copy=False)[0]
        else:
            ended = bool(core._autoreset_envs[index])  # type: ignore[attr-defined]
        mode = core.autoreset_mode  # type: ignore[attr-defined]
        if ended and mode == AutoresetMode.DISABLED:
            raise endings.NoEpisodeError(endings.ENDED)
        return ended and mode == AutoresetMode.NEXT_STEP

    def split(
        self, observation: Any, action_masks: Any = None
    ) -> tuple[bool, list[Any], list[Any]]:
        """Whether the observation is a batch; then each member's observation, and its mask.

        An observation is None if a vector wrapper has changed it beyond comparing, and a mask is
        None if none was given.
        """
        self._need_members()
        size = batch_size(self.observation_space, observation)
        if observation is None:
            size = len(self) if self.vectorised else None
        if (size or 1) != len(self) or size == 0:
            given = "one observation" if size is None else f"a batch of {size} observations"
            raise PlanningError(
                f"predict was given {given}, but the agent has {len(self)} environment(s). Make "
                "the agent with the environment that is being stepped."
            )
        if size is None:
            comparable = self._views.leave_observations()
            return False, [observation if comparable else None], self._flat([action_masks])

        raw = None if observation is None else self._views.raw(observation)
        space = self.observation_space
        observations = [None if raw is None else member_of(space, raw, i) for i in range(size)]
        return True, observations, self._flat(split_masks(action_masks, size))

    def _flat(self, masks: list[Any]) -> list[Any]:
        return list(map(self.flattening.mask, masks)) if self.flattening else masks

    def _run_errand(self, index: int, wants_copy: bool) -> tuple[bool, Any]:
        core = self._core
        if isinstance(core, AsyncVectorEnv):
            core.set_attr(ERRAND, [Errand(wants_copy and i == index) for i in range(len(self))])
            return core.call(ERRAND)[index]
        core.set_attr(ERRAND, Errand(wants_copy), index)
        return core.env_method(ERRAND, indices=index)[0]


def batch_size(space: gym.Space, observation: Any) -> int | None:
    """None if the observation is a single one."""
    if isinstance(space, spaces.Dict) and isinstance(observation, Mapping):
        parts = [(space[name], observation[name]) for name in space if name in observation]
    elif isinstance(space, spaces.Tuple) and isinstance(observation, tuple | list):
        parts = list(zip(space, observation, strict=False))
    elif isinstance(space, _BATCHED_AS_TUPLES):
        many = isinstance(observation, tuple | list | np.ndarray) and not _is_one(
            space, observation
        )
        return len(observation) if many and all(_is_one(space, x) for x in observation) else None
    else:
        if space.shape is None or isinstance(observation, Mapping):
            return None
        shape = np.shape(observation)
        return shape[0] if len(shape) == len(space.shape) + 1 else None
    return next((size for part in parts if (size := batch_size(*part)) is not None), None)


def _is_one(space: Any, value: Any) -> bool:
    """Whether it has the form of one value of the space, whatever its types and bounds."""
    listed = isinstance(value, tuple | list)
    if isinstance(space, spaces.Text | spaces.Graph):
        return isinstance(value, str | spaces.GraphInstance)
    if isinstance(space, spaces.OneOf):
        return listed and len(value) == 2 and not isinstance(value[0], tuple | list)
    if isinstance(space, spaces.Sequence) and space.stack:
        return _is_one(space.stacked_feature_space, value)
    if isinstance(space, spaces.Sequence):
        return (listed or np.ndim(value) > 0) and all(
            _is_one(space.feature_space, x) for x in value
        )
    if isinstance(space, spaces.Dict):
        return isinstance(value, Mapping)
    if isinstance(space, spaces.Tuple):
        return listed and len(value) == len(space) and all(map(_is_one, space, value))
    if listed and any(isinstance(each, np.ndarray) and each.ndim for each in value):
        return False
    return np.ndim(value) == len(space.shape)


def member_of(space: gym.Space, batch: Any, index: int) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: member_of(space[name], batch[name], index) for name in batch}
    if isinstance(space, spaces.Tuple):
        return tuple(member_of(part, each, index) for part, each in zip(space, batch, strict=True))
    return int(batch[index]) if isinstance(space, spaces.Discrete) else batch[index]


def split_masks(masks: Any, size: int) -> list[Any]:
    if masks is None:
        return [None] * size
    if isinstance(masks, Mapping):
        parts = {name: split_masks(each, size) for name, each in masks.items()}
        return [{name: each[i] for name, each in parts.items()} for i in range(size)]
    if size == 1 and (len(masks) > 1 or np.isscalar(masks[0])):
        return [masks]
    if len(masks) != size or np.isscalar(masks[0]):
        raise ValueError(f"action_masks must hold one mask for each of the {size} observations.")
    return list(masks)
