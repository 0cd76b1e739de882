"""An environment as the learners see it: observations a network can use, actions from zero."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_mctsvar.experiments.running.masks import MaskReader

_MOST_LEVELS = 512  # One-hot inputs; with more, each is seen too seldom to learn.


class ObservationFeatures:
    """Turns an observation into a flat vector.

    A small count such as a stock level becomes one bit for each threshold that it has reached,
    which keeps both its order and its sharp edges. Categories become one-hot. Anything else is
    left for a running normaliser, as ``needs_scaling`` says.
    """

    def __init__(self, space: gym.Space) -> None:
        self._space = space
        self._thresholds = None
        if isinstance(space, spaces.Box) and space.dtype.kind in "iu":
            low, high = space.low.ravel().tolist(), space.high.ravel().tolist()
            if 0 < sum(high) - sum(low) <= _MOST_LEVELS:
                self._owners = np.repeat(np.arange(len(low)), np.subtract(high, low))
                self._thresholds = np.concatenate(list(map(np.arange, low, high)))
        self.size = spaces.flatdim(space) if self._thresholds is None else len(self._thresholds)
        self.needs_scaling = self._thresholds is None and _holds_box(space)

    def __call__(self, observation: Any) -> NDArray[np.float32]:
        if self._thresholds is None:
            return np.asarray(spaces.flatten(self._space, observation), np.float32)
        return (np.ravel(observation)[self._owners] > self._thresholds).astype(np.float32)


def _holds_box(space: gym.Space) -> bool:
    if isinstance(space, spaces.Dict):
        return any(map(_holds_box, space.values()))
    if isinstance(space, spaces.Tuple):
        return any(map(_holds_box, space))
    return isinstance(space, spaces.Box)


class LearnerView(gym.Wrapper):
    """Gives ``ObservationFeatures`` and ``action_masks()``, and counts actions from zero."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.features = ObservationFeatures(env.observation_space)
        self.observation_space = spaces.Box(-np.inf, np.inf, (self.features.size,), np.float32)
        if isinstance(env.action_space, spaces.Discrete):
            self.action_space = spaces.Discrete(env.action_space.n)
        elif isinstance(env.action_space, spaces.MultiDiscrete):
            self.action_space = spaces.MultiDiscrete(env.action_space.nvec)
        self._start = getattr(env.action_space, "start", 0)
        self._read_mask = MaskReader(env)

    def real_action(self, action: Any) -> Any:
        """A learner's action as the environment numbers it."""
        return np.asarray(action + self._start, self.env.action_space.dtype)[()]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._shown = self.env.reset(seed=seed, options=options)
        return self.features(self._shown[0]), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(self.real_action(action))
        self._shown = observation, info
        # The info is dropped, since a vector environment would deep-copy it at every step.
        return self.features(observation), reward, terminated, truncated, {}

    def action_masks(self) -> Any:
        """The mask in the form that MaskablePPO takes."""
        mask = self._read_mask(*self._shown)
        return np.ones(self._read_mask.size, bool) if mask is None else mask
