"""Observations and actions as plain vectors, which is all that a policy knows of them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Vector
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

_AS_GOOD_AS_UNBOUNDED = 1e15  # Such as the limits of a floating-point type.
_MANY = 64  # Options, beyond which a component is a quantity whose scale must be found.


class Part(NamedTuple):
    """A stretch of an observation's numbers that came as one array."""

    shape: tuple[int, ...]
    """Of that array."""
    listed: bool = False
    """Whether it is a table of a list's items, whose first column counts those in each row."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Layout:
    """The shape of a problem's vectors.

    An action is a *choice*: one number for each component, which is either the position of one of
    its options or a point of a continuum. A mask has one flag for each option of each component.

    Attributes:
        labels: For each number of an observation: 0 if it is a quantity. If it may be a label
            with no order, how many there are, or 1 if that is unknown.
        sizes: How many options each component has; 0 for a continuum.
        low: Each component's least choice, which may be infinite.
        high: Its greatest.
        parts: Of an observation, in order.
        entities: What the user says of them: which they are, how many, or False for none.
    """

    labels: tuple[int, ...]
    sizes: tuple[int, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    parts: tuple[Part, ...] = field(default=(), compare=False)
    entities: Entities | int | None = field(default=None, compare=False)

    @property
    def listed(self) -> bool:
        """Whether the choices are few enough to list."""
        return self.count <= MOST_LISTED_ACTIONS

    @property
    def discrete(self) -> bool:
        return all(self.sizes)

    @cached_property
    def count(self) -> float:
        """How many choices there are."""
        return math.prod(map(float, self.sizes)) if self.discrete else np.inf

    @cached_property
    def every(self) -> Vector:
        """All choices, the last component changing fastest. For a small ``count`` only."""
        return np.indices(self.sizes).reshape(len(self.sizes), -1).T.astype(float)

    @cached_property
    def offsets(self) -> Integers:
        """Where each component's flags begin in a mask, and then the mask's length."""
        return np.cumsum([0, *self.sizes])

    @cached_property
    def origin(self) -> Vector:
        """The choice nearest to zero."""
        return np.clip(0.0, self.low, self.high)

    @cached_property
    def reach(self) -> Vector:
        """How far each component goes from the origin."""
        reach = np.maximum(self.high - self.origin, self.origin - self.low)
        return np.where(reach < _AS_GOOD_AS_UNBOUNDED, reach, np.inf)

    @cached_property
    def spread(self) -> Vector:
        """Half of each component's range; 1 where it has none."""
        half = np.divide(self.high, 2) - np.divide(self.low, 2)
        return np.where((half > 0) & (half < _AS_GOOD_AS_UNBOUNDED), half, 1.0)

    @cached_property
    def centre(self) -> Vector:
        """The middle of each component's range, or else a point near zero."""
        low, high = np.array(self.low), np.array(self.high)
        nearest = np.minimum(np.maximum(0.0, low + self.spread), high - self.spread)
        return nearest.clip(low, high)

    @cached_property
    def wide(self) -> bool:
        """Whether the range may be far larger than any good choice, as a cap on orders often is.

        A narrow range on both sides of zero has been scaled by its author.
        """
        sizes = np.array(self.sizes)
        one_sided = (self.origin == self.low) | (self.origin == self.high)
        many = (sizes == 0) | (sizes > _MANY)
        return bool((many & (one_sided | (self.reach > _MANY / 4))).all())

    @cached_property
    def components(self) -> Vector:
        """A row for each component, as kernels take it: its size, its least and its greatest."""
        return np.column_stack([self.sizes, self.low, self.high]).astype(float)

    def scale_of(self, choices: Vector) -> Vector:
        """By component: the size of a notable change, for a policy that makes these choices."""
        sizes = np.sqrt(np.mean((np.atleast_2d(choices) - self.origin) ** 2, axis=0))
        if not (self.wide and sizes.any()):
            return self.spread
        sizes = np.maximum(sizes, 4.0 if self.discrete else sizes.max() / _MANY)
        return np.where(np.isfinite(self.reach), np.minimum(sizes, self.spread), sizes)

    def snapped(self, choices: Vector) -> Vector:
        """The nearest choices that exist, whatever the mask."""
        low, high = self.components.T[1:]
        return np.minimum(np.maximum(np.rint(choices) if self.discrete else choices, low), high)

    def allows(self, masks: Flags, choices: Vector) -> Flags:
        """By state and candidate: whether the state's mask allows it. An empty mask allows all."""
        if not masks.shape[1]:
            return np.ones((len(masks), choices.shape[1]), bool)
        flags = choices.astype(np.int64) + self.offsets[:-1]
        return masks[np.arange(len(masks))[:, None, None], flags].all(axis=2)
