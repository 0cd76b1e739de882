"""An environment's observations and actions as the vectors that policies work with."""

import math
import reprlib
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.simulation.actions import ActionSet

_MOST_NUMBERS = 256  # Of one array, such as a picture. Of more, an even spread is read.
_MOST_OPTIONS = 2**20  # A whole-number Box with more is treated as a continuum, and rounded.
_NUMERIC = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


def leaves(space: Any, keys: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """The numeric parts of a space, with the keys that lead to them. Text and graphs have none."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        for key, part in parts:
            yield from leaves(part, (*keys, key))
    elif isinstance(space, _NUMERIC):
        yield keys, space


class SpaceCoding:
    """Translates for one pair of spaces.

    Args:
        labels: Whether whole numbers in a Box observation may be labels with no order.

    Attributes:
        parts: Of an observation: the keys that lead to each, its place in the vector, and which of
            its numbers are read, if not all.
        first: Each component's first option.
    """

    def __init__(
        self, observation_space: gym.Space, action_space: gym.Space, labels: bool = False
    ) -> None:
        self.observation_space, self.action_space = observation_space, action_space
        self.parts: list[tuple[tuple[Any, ...], slice, Any]] = []
        counts: list[int] = []
        space: Any
        for keys, space in leaves(observation_space):
            size = math.prod(space.shape)
            kept = min(size, _MOST_NUMBERS)
            picked = None if kept == size else np.linspace(0, size - 1, kept).astype(int)
            self.parts.append((keys, slice(len(counts), len(counts) + kept), picked))
            count = getattr(
                space, "nvec", space.n if isinstance(space, spaces.Discrete) else labels
            )
            own = np.broadcast_to(count, space.shape).ravel()[... if picked is None else picked]
            counts += own.astype(int).tolist()
        self._is_plain = isinstance(observation_space, _NUMERIC) and (
            len(observation_space.shape or ()) <= 1 and self.parts[0][2] is None
        )

        space = action_space
        actions = self.actions = ActionSet(space)
        self.flags, self.usable, self.maskable = actions.flags, actions.usable, actions.maskable
        sizes = [len(options) for options in actions.choices]
        if sizes and (actions.maskable or max(sizes) <= _MOST_OPTIONS):
            self.first = np.array([options[0] for options in actions.choices])
            low, high = [0.0] * len(sizes), [size - 1.0 for size in sizes]
        else:
            low, high = (
                np.ravel(bound).astype(float).tolist() for bound in (space.low, space.high)
            )
            sizes, self.first = [0] * len(low), np.zeros(len(low), int)
        self._start = int(self.first[0]) if isinstance(space, spaces.Discrete) else None
        self._dtype, self._shape = space.dtype, space.shape
        self._rounds = np.dtype(space.dtype).kind != "f"
        self.layout = Layout(tuple(counts), tuple(sizes), tuple(low), tuple(high))

    @classmethod
    def of(cls, env: gym.Env) -> "SpaceCoding":
        """A compiled model's state is all numbers, whatever they stand for."""
        return cls(
            env.observation_space, env.action_space, hasattr(env.unwrapped, "_compiled_model")
        )

    def read(self, observation: Any, into: Any) -> None:
        """Write an observation's numbers into a vector; zeros for a part not as declared."""
        if self._is_plain and observation is not None:
            try:
                into[:] = observation
                return
            except (TypeError, ValueError):
                pass
        for keys, span, picked in self.parts:
            try:
                part = observation
                for key in keys:
                    part = part[key]
                if picked is not None or getattr(part, "ndim", 0) > 1:
                    part = np.ravel(part)[... if picked is None else picked]
                into[span] = 0.0 if part is None else part
            except (TypeError, ValueError, LookupError):
                into[span] = 0.0

    def require_readable(self, observation: Any) -> None:
        """Raise unless each numeric part is there, with as many numbers as its space has."""
        for keys, space in leaves(self.observation_space):
            try:
                part = reduce(getitem, keys, observation)
                fits = part is not None and np.asarray(part, float).size == math.prod(space.shape)
            except (TypeError, ValueError, LookupError):
                fits = False
            if not fits:
                raise PlanningError(
                    f"{reprlib.repr(observation)} is not an observation of "
                    f"{self.observation_space}. Pass what the environment gives."
                )

    def action(self, choice: Vector) -> Any:
        """The action that a choice stands for."""
        if self._start is not None:
            return int(choice[0]) + self._start
        values = choice.round() + self.first if self._rounds else choice
        return values.astype(self._dtype).reshape(self._shape)

    def choice(self, action: Any) -> Vector:
        """The choice that stands for an action."""
        return (np.ravel(action) - self.first).astype(float)
