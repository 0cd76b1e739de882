"""An environment's observations and actions as the vectors that policies work with."""

import math
import reprlib
from copy import copy
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.spaces.parts import NUMERIC, ArrayPart, ListPart, parts_of
from gym_mctsvar.adapter.spaces.stated_entities import stated
from gym_mctsvar.common.arrays import Integers, Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies.entities import NOBODY, Entities
from gym_mctsvar.policies.layout import Layout, Part

_MOST_OPTIONS = 2**20  # A whole-number Box with more is treated as a continuum, and rounded.
_PLACES = (32, 4096)  # For the items of a list: the fewest, and the most that actions call for.


class SpaceCoding:
    """Translates for one pair of spaces.

    Args:
        labels: Whether whole numbers in a Box observation may be labels with no order.
        entities: The agent's setting.

    Attributes:
        parts: Of an observation, each with its place in the vector.
        first: Each component's first option.
        extra: The numbers of a ledger, which follow the observation's.
    """

    extra = 0

    def __init__(
        self,
        observation_space: gym.Space,
        action_space: gym.Space,
        labels: bool = False,
        entities: Any = None,
    ) -> None:
        self.observation_space, self.action_space = observation_space, action_space
        space: Any = action_space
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

        # An action may choose among a list's items, or have a part for each.
        acting = max(len(sizes), *(size for size in sizes if size <= _PLACES[1]), _PLACES[0])
        count = entities if isinstance(entities, int) else None
        self.parts: list[tuple[ArrayPart, slice]] = []
        counts: list[int] = []
        for part in parts_of(observation_space, count or acting):
            self.parts.append((part, slice(len(counts), len(counts) + math.prod(part.shape))))
            counts += part.labels(labels).tolist()
        self._is_plain = isinstance(observation_space, NUMERIC) and (
            len(observation_space.shape or ()) <= 1 and self.parts[0][0].picked is None
        )
        shapes = tuple(Part(part.shape, isinstance(part, ListPart)) for part, _ in self.parts)
        self.layout = Layout(tuple(counts), tuple(sizes), tuple(low), tuple(high), shapes, count)
        if isinstance(entities, dict):
            self.layout = replace(self.layout, entities=stated(entities, self))

    @classmethod
    def of(cls, env: gym.Env, entities: Any = None) -> "SpaceCoding":
        """A compiled model's state is all numbers, whatever they stand for."""
        compiled = hasattr(env.unwrapped, "compiled_model")
        return cls(env.observation_space, env.action_space, compiled, entities)

    def widened(self, extra: int) -> "SpaceCoding":
        """With so many numbers after the observation's, in place of any that it had there."""
        if extra == self.extra:
            return self
        other, layout, own = copy(self), self.layout, len(self.layout.labels) - self.extra
        parts = (*layout.parts[: len(self.parts)], Part((extra,)))
        entities = layout.entities
        if isinstance(entities, Entities):
            entities = replace(entities, observation=entities.observation[:own] + (NOBODY,) * extra)
        labels = layout.labels[:own] + (0,) * extra
        other.layout = replace(layout, labels=labels, parts=parts, entities=entities)
        other.extra, other._is_plain = extra, False
        return other

    def read(self, observation: Any, into: Any) -> None:
        """Write an observation's numbers into a vector; zeros for a part not as declared."""
        if self._is_plain and observation is not None:
            try:
                into[:] = observation
                return
            except (TypeError, ValueError):
                pass
        for part, span in self.parts:
            try:
                value = reduce(getitem, part.keys, observation)
                into[span] = 0.0 if value is None else part.numbers(value)
            except (TypeError, ValueError, LookupError):
                into[span] = 0.0

    def numbers(self, observation: Any) -> Vector:
        """``read``, but it raises unless each part is there, with as many numbers as its space."""
        into = np.zeros(len(self.layout.labels))
        for part, span in self.parts:
            value = reduce(getitem, part.keys, observation)
            listed = isinstance(part, ListPart)
            if value is None or not (listed or np.size(value) == math.prod(part.space.shape)):
                raise ValueError("A part is missing, or has another size.")
            into[span] = np.ravel(part.numbers(value))
        return into

    def require_readable(self, observation: Any) -> Vector:
        """Its numbers."""
        try:
            return self.numbers(observation)
        except (TypeError, ValueError, LookupError):
            raise PlanningError(
                f"{reprlib.repr(observation)} is not an observation of "
                f"{self.observation_space}. Pass what the environment gives."
            ) from None

    def names(self) -> list[str]:
        """Of each number of an observation."""
        names = [name for part, _ in self.parts for name in part.names("observation")]
        return names + [f"ledger[{i}]" for i in range(self.extra)]

    def once_read(self) -> Integers:
        """The positions of the numbers that policies in files of versions 2 and 3 read."""
        places = [span.start + part.once_read() for part, span in self.parts]
        return np.concatenate([np.zeros(0, np.int64), *places])

    def action(self, choice: Vector) -> Any:
        """The action that a choice stands for."""
        if self._start is not None:
            return int(choice[0]) + self._start
        values = choice.round() + self.first if self._rounds else choice
        return values.astype(self._dtype).reshape(self._shape)

    def choice(self, action: Any) -> Vector:
        """The choice that stands for an action."""
        return (np.ravel(action) - self.first).astype(float)
