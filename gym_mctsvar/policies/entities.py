"""Which parts of the observation and the action belong to which like thing."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from gym_mctsvar.common.arrays import Integers

NOBODY, LINK = -1, -2
"""The owner of what is no entity's, and of a number in a matrix of links between them."""


class Placement(NamedTuple):
    """Where a vector's numbers stand in a table with a row for each entity, and then the rest."""

    each: int
    """The columns of the table."""
    extra: int
    """The numbers that follow it."""
    places: Integers
    """For each of the vector's."""

    @classmethod
    def of(cls, owners: Integers, count: int) -> "Placement":
        order = np.argsort(owners, kind="stable")
        ranks = np.empty(len(owners), np.int64)
        ranks[order] = np.arange(len(owners)) - owners[order].searchsorted(owners[order])
        each = int(ranks[owners >= 0].max(initial=-1)) + 1
        rows = np.where(owners >= 0, owners, count)
        return cls(each, int(np.sum(owners < 0)), rows * each + ranks)

    def slots(self, count: int) -> Integers:
        """For each of the vector's: its column; or, after those, its place among the rest."""
        table, places = count * self.each, self.places
        return np.where(places < table, places % max(self.each, 1), places - table + self.each)


@dataclass(frozen=True)
class Entities:
    """The like things of a problem: its jobs, machines, vehicles or products.

    Attributes:
        count: How many there are, with any places that stand empty.
        observation: The owner of each of its numbers. Every entity has as many.
        action: The owner of each component; or, if it ``picks``, of each option of each.
        picks: Whether the action chooses an entity, and not something for each.
        counters: Those of an entity's numbers that say how many items stand in its place.
    """

    count: int
    observation: tuple[int, ...]
    action: tuple[int, ...]
    picks: bool = False
    counters: tuple[int, ...] = ()

    @cached_property
    def rows(self) -> Integers:
        """The positions of each entity's numbers in the observation."""
        owners = np.array(self.observation)
        return np.argsort(owners, kind="stable")[np.sum(owners < 0) :].reshape(self.count, -1)

    @cached_property
    def overall(self) -> Integers:
        """The positions of the numbers that are about the whole problem."""
        return np.flatnonzero(np.equal(self.observation, NOBODY))

    @cached_property
    def links(self) -> Integers:
        """The positions of each matrix with a row and a column for each entity."""
        return np.flatnonzero(np.equal(self.observation, LINK)).reshape(-1, self.count, self.count)

    def owners_of_options(self, sizes: tuple[int, ...]) -> Integers:
        return np.array(self.action) if self.picks else np.repeat(self.action, sizes)

    def resized(self, numbers: int, actions: int) -> Self | None:
        """The same pattern in vectors of these lengths; None if it does not stretch to them."""
        observation = _stretched(self.observation, numbers, len(self.links), self.count)
        action = _stretched(self.action, actions, 0, self.count)
        if observation is None or action is None:
            return None
        count, acting = max(observation) + 1, max(action) + 1
        fits = acting in (0, count) or (self.counters and acting < count)
        return replace(self, count=count, observation=observation, action=action) if fits else None


def _stretched(
    owners: tuple[int, ...], length: int, matrices: int, count: int
) -> tuple[int, ...] | None:
    """A pattern is a series of single numbers, of matrices, and of rows for all entities."""
    if length == len(owners):
        return owners
    old, fixed, each = np.array(owners), owners.count(NOBODY), owners.count(0)
    before, sizes = max(owners) + 1, np.arange(1, length + 1)
    fitting = sizes[fixed + each * sizes + matrices * sizes**2 == length]
    if not (each and len(fitting)):
        return None
    blocks, at = [], 0
    while at < len(old):
        width = int(np.argmax(np.append(old[at:], before) != 0))
        if old[at] < 0:
            linked = old[at] == LINK
            blocks.append(np.full(fitting[0] ** 2 if linked else 1, old[at]))
            at += count**2 if linked else 1
        elif width and all(
            (old[a:b] == i).sum() == width
            for i, (a, b) in enumerate(pairwise(range(at, at + width * before + 1, width)))
        ):
            blocks.append(np.arange(fitting[0]).repeat(width))
            at += width * before
        else:
            return None
    return tuple(np.concatenate(blocks).tolist())
