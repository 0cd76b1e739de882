"""Dict and Tuple actions, and a limit on how many components are on, as one flat space."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations, islice, product
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from gym_mctsvar.adapter.engines import rddl
from gym_mctsvar.adapter.episodes.readers import mask_method
from gym_mctsvar.adapter.inspection.wrappers import layers
from gym_mctsvar.adapter.snapshots import global_state
from gym_mctsvar.adapter.spaces.actions import MASK, ActionSet, shown_mask
from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.errors import PlanningError

_MOST_LISTED = 4096  # Combinations within a limit. Of more, any that breaks it is cut down to it.
_MOST_OPTIONS = 2**20  # A whole number with more is searched as a quantity, and rounded.
_SHORT_OF_A_HALF = 0.499  # Around a whole number's bounds, so that each value has an equal share.


def _leaves(space: Any, value: Any = None) -> Iterator[tuple[Any, Any]]:
    """The plain spaces within one, each with its part of ``value``; None where that has none."""
    if isinstance(space, spaces.Dict):
        for key, part in space.items():
            yield from _leaves(part, None if value is None else value.get(key))
    elif isinstance(space, spaces.Tuple):
        for part, each in zip(space, [None] * len(space) if value is None else value, strict=True):
            yield from _leaves(part, each)
    else:
        yield space, value


def _bounds(leaf: Any) -> Vector:
    """For each component: its least value, its greatest, and whether it is a whole number."""
    if choices := ActionSet(leaf).choices:
        return np.array([(options[0], options[-1], True) for options in choices], float)
    whole = np.full(leaf.low.size, leaf.dtype.kind != "f")
    return np.column_stack([leaf.low.ravel(), leaf.high.ravel(), whole]).astype(float)


class Flattening:
    """Translates between an environment's actions and those that are searched.

    Args:
        most_on: How many components may differ from their defaults.
        defaults: Of a ``Dict``'s entries, in the shapes that ``step`` wants; by default zeros.
        uncounted: The entries that ``most_on`` leaves out.

    Attributes:
        space: The environment's.
        flat: What is searched: a ``Discrete`` of the combinations within the limit, a
            ``MultiDiscrete`` where all components are whole numbers, or else a ``Box``.
    """

    _names: tuple[str, ...] = ()

    def __init__(
        self, space: gym.Space, most_on: float, defaults: Any = (), uncounted: Any = ()
    ) -> None:
        self.space, self._most_on, self._defaults = space, most_on, dict(defaults)
        low, high, whole = np.vstack([_bounds(leaf) for leaf, _ in _leaves(space)]).T
        self._low, self._high, self._whole = low, high, whole.astype(bool)
        self._off, self._counted = np.clip(0.0, low, high), np.ones(len(low), bool)
        self._listed: Any = None
        parts = space.spaces if isinstance(space, spaces.Dict) else {}
        self._names = tuple(parts) * all(type(part) is spaces.Discrete for part in parts.values())
        if defaults:
            self._off = self.numbers(defaults).astype(float)
            flags = {key: np.full(np.size(x), key not in uncounted) for key, x in defaults.items()}
            self._counted = self.numbers(flags)
        self.flat: gym.Space
        if self._whole.all() and (high - low < _MOST_OPTIONS).all():
            self.flat = spaces.MultiDiscrete((high - low + 1).astype(int), start=low.astype(int))
            listed = list(islice(self._within_limit(), _MOST_LISTED + 1))
            if listed and len(listed) <= _MOST_LISTED:
                self._listed, self.flat = np.array(listed), spaces.Discrete(len(listed))
        else:
            margin = _SHORT_OF_A_HALF * whole
            self.flat = spaces.Box(low - margin, high + margin, dtype=np.float64)

    @classmethod
    def of(cls, env: gym.Env) -> "Flattening | None":
        """None if the environment's actions can be searched as they are."""
        space, base = env.action_space, env.unwrapped
        own = base.action_space == space  # A wrapper with other actions must keep the limit itself.
        most_on = getattr(base, "max_allowed_actions", math.inf) if own else math.inf
        most_on = most_on if isinstance(most_on, int | np.integer) else math.inf
        if isinstance(space, spaces.Dict | spaces.Tuple) or most_on < math.prod(space.shape or ()):
            domain = (rddl.defaults(base), rddl.uncounted(base)) if own else ()
            return cls(space, float(most_on), *domain)
        return None

    def action(self, flat: Any) -> Any:
        """The environment's action that a searched one stands for."""
        if self._listed is not None and self._names:  # Quick, for RDDL's usual form.
            return dict(zip(self._names, map(int, self._listed[flat].tolist()), strict=True))
        if self._listed is not None:
            values = self._listed[flat]
        else:
            values = np.where(self._whole, np.round(flat), flat)
        if self._listed is None and self._most_on < len(values):
            furthest = np.argsort(-np.abs(flat - self._off), kind="stable")
            spare = furthest[self._counted[furthest]][int(self._most_on) :]
            values[spare] = self._off[spare]
        action = self._assembled(self.space, iter(values.tolist()))
        for key, default in self._defaults.items():
            if np.shape(action[key]) != np.shape(default):
                action[key] = action[key].item()
        return action

    def without_defaults(self, action: Any) -> Any:
        usual = self._defaults
        return (
            {k: x for k, x in action.items() if type(x) is np.ndarray or x != usual[k]}
            if usual
            else action
        )

    def batch(self, actions: list[Any]) -> Any:
        """Of the environment's actions, as a vector environment takes them."""
        blank: Any = create_empty_array(self.space, len(actions))
        return concatenate(self.space, actions, blank)

    def searched(self, action: Any) -> Any:
        """The reverse of ``action``; None if it breaks the limit. An entry may be missing."""
        try:
            parts = _leaves(self.space, self._defaults | action if self._defaults else action)
            values = np.hstack(
                [
                    np.reshape(np.zeros(s.shape) if v is None else v, s.shape).ravel()
                    for s, v in parts
                ]
            ).astype(float)
        except (AttributeError, TypeError, ValueError):
            raise PlanningError(f"{action!r} is not an action in {self.space}.") from None
        if np.count_nonzero((values != self._off) & self._counted) > self._most_on:
            return None
        if self._listed is None:
            return values
        return next(iter(np.flatnonzero((self._listed == values).all(axis=1)).tolist()), None)

    def numbers(self, action: Any) -> Vector:
        """The components of one of the environment's actions."""
        return np.hstack([np.ravel(part) for _, part in _leaves(self.space, action)])

    def described(self) -> dict[str, Any]:
        """What ``action`` and ``mask`` depend on, for an exported policy."""
        sizes = (self._high - self._low + 1) * self._whole.all()
        scalars = {"scalars": [key for key, x in self._defaults.items() if not np.ndim(x)]}
        if self._listed is None:
            limit = {"most_on": int(min(self._most_on, len(sizes))), "counted": self._counted}
            return scalars | ({**limit, "off": self._off} if self._most_on < len(sizes) else {})
        places = (self._listed - self._low + sizes.cumsum() - sizes).astype(int)
        return scalars | {"listed": self._listed, "listed_flags": places, "flags": int(sizes.sum())}

    def mask(self, given: Any) -> Any:
        """The flat space's mask, from one that is nested as the space is, or is flat already."""
        if given is None:
            return None
        if isinstance(self.flat, spaces.Box):
            raise PlanningError(
                f"Masks do not apply to {self.space}, which has continuous parts. Have step itself "
                "put an infeasible action right."
            )
        flags = np.ravel(given) if isinstance(given, np.ndarray) else self._joined(given)
        sizes = (self._high - self._low + 1).astype(int)
        if len(flags) != sizes.sum():
            raise PlanningError(
                f"A mask for {self.space} has {sizes.sum()} entries, not {len(flags)}."
            )
        if self._listed is None:
            return flags.astype(bool)
        places = (self._listed - self._low).astype(int) + sizes.cumsum() - sizes
        return flags[places].all(axis=1)

    def around(self, env: gym.Env) -> gym.Env:
        """The same environment, unchanged, behind the flat space."""
        kind = _MaskedFlatActions if mask_method(list(layers(env))) else _FlatActions
        wrapped = kind(env, self)
        if settings := global_state.attached(env):
            global_state.attach(wrapped, settings)
        return wrapped

    def _joined(self, mask: Any) -> Any:
        if not isinstance(self.space, spaces.Dict | spaces.Tuple):
            return ActionSet(self.space).flags(mask)
        if not isinstance(mask, Mapping | tuple):
            return np.hstack(mask)
        sets = ((ActionSet(leaf), part) for leaf, part in _leaves(self.space, mask))
        return np.hstack(
            [np.ones(s.n_flags) if part is None else s.flags(part) for s, part in sets]
        )

    def _within_limit(self) -> Iterator[Vector]:
        """Those with fewer components on come first."""
        count = len(self._low)
        for on in range(
            int(self._most_on) + 1 if self._most_on < count and self._counted.all() else 0
        ):
            for chosen in map(list, combinations(range(count), on)):
                ranges = (range(int(self._low[i]), int(self._high[i]) + 1) for i in chosen)
                for values in product(*(each[: _MOST_LISTED + 1] for each in ranges)):
                    action = self._off.copy()
                    action[chosen] = values
                    if np.count_nonzero(action != self._off) == on:
                        yield action

    def _assembled(self, space: Any, values: Iterator[float]) -> Any:
        if isinstance(space, spaces.Dict):
            return {key: self._assembled(part, values) for key, part in space.items()}
        if isinstance(space, spaces.Tuple):
            return tuple([self._assembled(part, values) for part in space])
        if isinstance(space, spaces.Discrete):
            return int(next(values))
        numbers = list(islice(values, math.prod(space.shape)))
        return np.array(numbers).astype(space.dtype).reshape(space.shape)


class _FlatActions(gym.Wrapper):
    def __init__(self, env: gym.Env, flattening: Flattening) -> None:
        super().__init__(env)
        self.action_space, self.flattening = flattening.flat, flattening

    def reset(self, **options: Any) -> Any:
        observation, info = self.env.reset(**options)
        return observation, self._with_flat_mask(observation, info)

    def step(self, action: Any) -> Any:
        own = self.flattening.action(action)
        if self.env is self.unwrapped:  # Which spares a third of an RDDL step's time.
            own = self.flattening.without_defaults(own)
        observation, reward, terminated, truncated, info = self.env.step(own)
        info = self._with_flat_mask(observation, info)
        return observation, reward, terminated, truncated, info

    def _with_flat_mask(self, observation: Any, info: dict[str, Any]) -> dict[str, Any]:
        mask = self.flattening.mask(shown_mask(observation, info))
        return info if mask is None else {**info, MASK: mask}


class _MaskedFlatActions(_FlatActions):
    def action_masks(self) -> Any:
        inner = list(layers(self.env))
        return self.flattening.mask(mask_method(inner).read(inner))  # type: ignore[union-attr]
