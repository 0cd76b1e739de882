"""An action space as a sequence of actions, with or without a mask."""

import math
import sys
from abc import abstractmethod
from array import array
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count, islice, product
from statistics import NormalDist
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

MASK = "action_mask"
"""Its key in an observation or an info."""
_LONGEST = 2**31 - 1  # The most that len() may return on every platform.
_BYTES_OF_A_LAZY_LIST = 2048  # With some of its actions made.
_MOST_REMEMBERED_MASKS = 4096  # A few megabytes.


class _Lazy(Sequence[Any]):
    """Makes its actions on demand. One can cost more than a step, so recent ones are kept."""

    def __init__(self, length: int) -> None:
        self._length = min(length, _LONGEST)
        self._made: dict[int, Any] = {}

    @abstractmethod
    def _action(self, index: int) -> Any: ...

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        action = self._made.get(index)
        if action is None:
            if len(self._made) >= MOST_LISTED_ACTIONS:
                self._made.clear()
            action = self._made[index] = self._action(range(self._length)[index])
        return action


class _Combinations(_Lazy):
    """One choice for each component, in an order that strides by the golden ratio."""

    def __init__(self, choices: list[Sequence[int]], make: Callable[[Any], Any]) -> None:
        self.choices, self._make = choices, make
        self._total = total = math.prod(map(len, choices))
        super().__init__(total)
        golden = (math.isqrt(5 * total**2) - total) // 2
        self._stride = next(s for s in count(golden) if math.gcd(s, total) == 1)

    def __sizeof__(self) -> int:
        return _BYTES_OF_A_LAZY_LIST + sum(map(sys.getsizeof, self.choices))

    def _action(self, index: int) -> Any:
        number = index * self._stride % self._total
        picked = []
        for options in reversed(self.choices):
            number, digit = divmod(number, len(options))
            picked.append(options[digit])
        return self._make(picked[::-1])


class _Points(_Lazy):
    """A box's centre, its lowest and highest corners, then a Kronecker sequence over it."""

    def __init__(self, space: spaces.Box) -> None:
        super().__init__(_LONGEST)
        self._space = space
        primes = (n for n in count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
        self._strides = np.sqrt(list(islice(primes, space.low.size))).reshape(space.shape)
        self._bounded = space.is_bounded()
        # Halved, since the width of a box as large as its type allows would overflow.
        self._half_low = np.where(space.bounded_below, space.low, 0).astype(float) / 2
        self._half_high = np.where(space.bounded_above, space.high, 0).astype(float) / 2

    def _action(self, index: int) -> Any:
        space = self._space
        if index < 3:
            share = np.full(space.shape, (0.5, 0.0, 1.0)[index])
        else:
            share = (0.5 + (index - 2) * self._strides) % 1
        point = 2 * (self._half_low + share * (self._half_high - self._half_low))
        if not self._bounded:
            # The scales are those of Box.sample: normal where unbounded, else exponential.
            share = share.clip(0.001, 0.999)
            below, above = space.bounded_below, space.bounded_above
            point = np.select(
                [below & above, below, above],
                [point, 2 * self._half_low - np.log1p(-share), 2 * self._half_high + np.log(share)],
                np.vectorize(NormalDist().inv_cdf)(share),
            )
        return np.asarray(np.minimum(np.maximum(point, space.low), space.high), space.dtype)


def _only(picked: Sequence[int]) -> int:
    return int(picked[0])


def _as_array(space: gym.Space, picked: Sequence[int]) -> Any:
    return np.array(picked, space.dtype).reshape(space.shape or ())


def _choices(space: gym.Space) -> list[Sequence[int]] | None:
    """The values that each component can take; None for a continuum."""
    if isinstance(space, spaces.Discrete):
        return [range(int(space.start), int(space.start) + int(space.n))]
    if isinstance(space, spaces.MultiDiscrete):
        pairs = zip(space.start.flat, space.nvec.flat, strict=True)
        return [range(int(start), int(start) + int(n)) for start, n in pairs]
    if isinstance(space, spaces.MultiBinary):
        return [range(2)] * math.prod(space.shape)
    if not isinstance(space, spaces.Box):
        raise PlanningError(
            f"Actions from {space} cannot be planned. Use Discrete, MultiDiscrete, MultiBinary, "
            "Box, or a Dict or Tuple of those, with a gymnasium.ActionWrapper to translate them."
        )
    if space.low.dtype.kind == "f" or not space.is_bounded():
        return None
    pairs = zip(space.low.flat, space.high.flat, strict=True)
    return [range(int(low), min(int(high) + 1, int(low) + 2**62)) for low, high in pairs]


class ActionSet:
    """The actions of a space.

    Attributes:
        choices: The values that each component can take; none for a continuum.
        every: All of them; a lazy sequence if they are too many to list.
        wide: Whether they are too many to list.
        n_flags: The entries in a mask.
        maskable: Whether masks apply to the space.
        make: Gives the action that has these components.
        met_a_dead_end: Whether a mask has allowed nothing.
    """

    def __init__(self, space: gym.Space) -> None:
        self.space = space
        choices = _choices(space)
        self.choices = choices or []
        self.n_flags = sum(map(len, self.choices))
        self._offsets = np.cumsum([0, *map(len, self.choices[:-1])])
        self.met_a_dead_end = False
        self.make = _only if isinstance(space, spaces.Discrete) else partial(_as_array, space)
        self.every = _Points(space) if choices is None else self._combine(choices)  # type: ignore[arg-type]
        self.wide = not isinstance(self.every, list)
        self.maskable = not isinstance(space, spaces.Box)
        self._by_mask: dict[Any, Sequence[Any]] = {}

    def allowed(self, mask: Any) -> Sequence[Any]:
        """The actions that a mask allows, in Gymnasium's form or in sb3-contrib's.

        If it allows none, the first stands in: many environments take any action there, and end.
        """
        if type(mask) is not np.ndarray:
            mask = _flattened(mask)
        name = (mask.dtype.char, mask.tobytes())
        found = self._by_mask.get(name)
        if found is None:
            if len(self._by_mask) * max(mask.size // 256, 1) >= _MOST_REMEMBERED_MASKS:
                self._by_mask.clear()
            found = self._by_mask[name] = self._combine(self._or_the_first(mask))
        return found

    def is_empty(self, mask: Any) -> bool:
        """Whether the mask allows no action."""
        return mask is not None and not all(map(len, self._masked(_flattened(mask))))

    def usable(self, mask: Any) -> np.ndarray:
        """The flags of the actions that ``allowed`` gives."""
        if np.logical_or.reduceat(flags := self.flags(mask), self._offsets).all():
            return flags
        return self._as_flags(self._or_the_first(_flattened(mask)))

    @property
    def idle(self) -> Any:
        """The action nearest to zero."""
        space: Any = self.space
        bounds = [(each[0], each[-1]) for each in self.choices]
        low, high = np.transpose(bounds) if bounds else (space.low.ravel(), space.high.ravel())
        return self.make(np.clip(0, low, high))

    def flags(self, mask: Any) -> np.ndarray:
        """A mask in any form as Booleans, with one stretch for each component of the action."""
        mask = mask if type(mask) is np.ndarray else _flattened(mask)
        if mask.ndim == 1 and mask.size == self.n_flags and self.maskable:
            return mask
        return self._as_flags(self._masked(mask))

    def mask_of(self, actions: Sequence[Any]) -> np.ndarray:
        """The flags of each option that one of these actions takes."""
        firsts = self._offsets - [each[0] for each in self.choices]
        mask = np.zeros(self.n_flags, bool)
        mask[np.reshape(actions, (len(actions), -1)) + firsts] = True
        return mask

    def restrict(self, actions: Sequence[Any], mask: Any) -> Sequence[Any]:
        """Those of ``actions`` that the mask allows too."""
        allowed = [set(options) for options in self._masked(_flattened(mask))]
        if isinstance(actions, _Combinations):
            pairs = zip(actions.choices, allowed, strict=True)
            return self._combine([[a for a in options if a in kept] for options, kept in pairs])
        return [
            action
            for action in actions
            if all(a in kept for a, kept in zip(np.ravel(action).tolist(), allowed, strict=True))
        ]

    def _as_flags(self, masked: list[Sequence[int]]) -> np.ndarray:
        pairs = zip(self.choices, masked, strict=True)
        return np.concatenate([np.isin(options, allowed) for options, allowed in pairs])

    def _or_the_first(self, mask: np.ndarray) -> list[Sequence[int]]:
        masked = self._masked(mask)
        self.met_a_dead_end |= not all(map(len, masked))
        return [
            kept if len(kept) else each[:1] for kept, each in zip(masked, self.choices, strict=True)
        ]

    def _combine(self, choices: list[Sequence[int]]) -> Sequence[Any]:
        if math.prod(map(len, choices)) > MOST_LISTED_ACTIONS:
            return _Combinations(choices, self.make)
        return [self.make(picked) for picked in product(*choices)]

    def _masked(self, mask: np.ndarray) -> list[Sequence[int]]:
        if not self.maskable:
            raise ValueError(f"Action masks do not apply to {self.space}.")
        mask, sizes = mask.ravel(), [len(options) for options in self.choices]
        if isinstance(self.space, spaces.MultiBinary) and mask.size == len(sizes):
            if mask.dtype == bool:
                return [range(1 + int(may_be_set)) for may_be_set in mask]
            return [range(2) if entry == 2 else [int(entry)] for entry in mask]
        if mask.size != sum(sizes):
            raise PlanningError(
                f"An action mask for {self.space} has {sum(sizes)} entries, not {mask.size}."
            )
        parts = np.split(mask, np.cumsum(sizes)[:-1])
        return list(map(_flagged, self.choices, parts))


def _flagged(options: Sequence[int], flags: np.ndarray) -> Sequence[int]:
    """In little memory, since a graph keeps one for each state."""
    kept = options[0] + np.flatnonzero(flags)
    if len(kept) <= MOST_LISTED_ACTIONS:
        return kept.tolist()
    if kept[-1] - kept[0] == len(kept) - 1:
        return range(kept[0], kept[-1] + 1)
    code = "i" if max(-kept[0], kept[-1]) <= _LONGEST else "q"
    return array(code, kept.astype(code).tobytes())


def shown_mask(*holders: Any) -> Any:
    """The mask in the first of an observation and an info that has one; None if neither does."""
    for holder in holders:
        if isinstance(holder, Mapping) and MASK in holder:
            return holder[MASK]
    return None


def _flattened(mask: Any) -> np.ndarray:
    if isinstance(mask, tuple | list) and mask and not np.isscalar(mask[0]):
        return np.concatenate([_flattened(part) for part in mask])
    return np.ravel(mask)
