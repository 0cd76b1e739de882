"""A private copy of a vector environment that keeps all its members in arrays.

A member is a lane: one place along every array that has a place for each. So a state can be moved
to any lane, and lanes can be given the same random numbers.
"""

from collections.abc import Iterator, Mapping, MutableMapping
from copy import deepcopy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from gym_mctsvar.adapter.normalising import settle_vector_wrappers
from gym_mctsvar.common.arrays import Flags, Integers, Vector
from gym_mctsvar.errors import PlanningError

_TRIAL_STEPS, _DEPTH = 6, 6
_NUMBERS = (bool, int, float, np.number, np.bool_)
_MASK = 2**128 - 1


def is_hand_written(env: Any) -> bool:
    core = env.unwrapped if isinstance(env, VectorEnv) else None
    return core is not None and not any(hasattr(core, x) for x in ("envs", "processes"))


class OneLane(gym.Env):
    """A member's spaces."""

    def __init__(self, env: Any) -> None:
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space


class Step(NamedTuple):
    """For every lane."""

    observations: Any
    """As a batch."""
    rewards: Vector
    """Of the step."""
    ended: Flags
    """Whether the episode has."""
    truncated: Flags
    """Whether by a time limit."""
    info: dict[str, Any]
    """Arrays by key."""


class _Dealer(np.random.Generator):
    """Deals each lane the draw of its column, wherever all lanes draw from one distribution."""

    columns: Integers
    mixed = False  # Whether some draws could not be dealt so.


def _dealing(name: str) -> Any:
    draw = getattr(np.random.Generator, name)

    def dealt(self: _Dealer, *arguments: Any, **keywords: Any) -> Any:
        values, count = draw(self, *arguments, **keywords), len(self.columns)
        given = (*arguments, *keywords.values())
        own = any(isinstance(x, np.ndarray | list) and count in np.shape(x) for x in given)
        if own or count not in np.shape(values):
            self.mixed |= np.size(values) > 0
            return values
        return values.take(self.columns, axis=values.shape.index(count))

    return dealt


for _name in dir(np.random.Generator):
    if _name[0] != "_" and _name not in (
        "bit_generator",
        "spawn",
        "shuffle",
        "permutation",
        "permuted",
    ):
        setattr(_Dealer, _name, _dealing(_name))


class Lanes:
    """A state is a record with a field for each array, and for each number that all lanes share.

    Attributes:
        count: Of lanes.
        shared: The fields of the shared numbers. States that differ in them take turns.
        dealer: The generator that steps draw from.
    """

    def __init__(self, env: Any) -> None:
        self._name, self.count = type(env.unwrapped).__name__, int(env.num_envs)
        try:
            self._env = deepcopy(env)
        except Exception as error:
            raise self._refusal(f"it cannot be copied ({error!r})") from error
        settle_vector_wrappers(self._env)
        self._env.action_space.seed(0)
        self.dealer, self._all = _Dealer(np.random.PCG64(0)), np.arange(self.count)
        self._global, self._used_global = True, False
        self._discover()
        self._global = self._used_global

    def reset(self, seed: int) -> tuple[Any, dict[str, Any]]:
        """Every lane gets a start of its own."""
        self.dealer.columns = self._all
        self._aim(seed)
        result = self._privately(seed, self._env.reset, seed=seed % 2**32)
        for holder, key, value in list(_places(self._env)):
            if isinstance(value, np.random.Generator):
                holder[key] = self.dealer
        return result

    def step(self, actions: Any, seed: int, columns: Integers) -> Step:
        """Lanes with the same seed and column meet the same random numbers, as far as they can."""
        self.dealer.columns = columns
        self._aim(seed)
        seen, rewards, terminated, truncated, info = self._privately(seed, self._env.step, actions)
        truncated = np.broadcast_to(truncated, self.count)
        return Step(
            seen, np.asarray(rewards, float), np.logical_or(terminated, truncated), truncated, info
        )

    def masks(self, info: Mapping[str, Any]) -> Any:
        own = getattr(self._env.unwrapped, "action_masks", None)
        return own() if own else info.get("action_mask")

    def states(self, lanes: Any = slice(None)) -> Any:
        states = np.empty(len(self._all[lanes]), self._kind)
        for name, (holder, key, axis) in self._fields.items():
            value = holder[key]
            states[name] = value if axis is None else value.swapaxes(0, axis)[lanes]
        return states

    def load(self, states: Any) -> None:
        """One for each lane, all alike in what is shared."""
        for name, (holder, key, axis) in self._fields.items():
            values = states[name]
            holder[key] = values[0].item() if axis is None else values.swapaxes(0, axis).copy()

    def _aim(self, seed: int) -> None:
        state = {
            "state": (seed * 0x9E3779B97F4A7C15F39CC0605CEDC835) & _MASK,
            "inc": 2 * seed + 1 & _MASK,
        }
        rest = {"bit_generator": "PCG64", "has_uint32": 0, "uinteger": 0}
        self.dealer.bit_generator.state = {"state": state, **rest}

    def _privately(self, seed: int, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """NumPy's global stream is lent and given back, if the environment draws from it."""
        if not self._global:
            return function(*arguments, **keywords)
        legacy: Any = np.random
        outside = legacy.get_state()
        legacy.seed(seed % 2**32)
        before = legacy.get_state()[2]
        try:
            return function(*arguments, **keywords)
        finally:
            self._used_global |= legacy.get_state()[2] != before
            legacy.set_state(outside)

    def _act(self) -> Any:
        actions, masks = self._env.action_space.sample(), self.masks(self._info)
        discrete = isinstance(self._env.single_action_space, gym.spaces.Discrete)
        if masks is not None and discrete:
            return np.argmax(masks, axis=1) + self._env.single_action_space.start
        return actions

    def _discover(self) -> None:
        """By trial steps. An array that never changes is a table, unless lanes behave otherwise."""
        self._info, looks = self.reset(0)[1], []
        for number in range(_TRIAL_STEPS):
            looks.append({(id(h), k): deepcopy(v) for h, k, v in _places(self._env) if _is_data(v)})
            step = self.step(self._act(), number, self._all)
            self._info = self.reset(number + 1)[1] if step.ended.any() else step.info
        moving, still = list[Any](), list[Any]()
        for holder, key, value in (each for each in _places(self._env) if _is_data(each[2])):
            seen = [look.get((id(holder), key), value) for look in looks]
            changes = any(not np.array_equal(each, value) for each in seen)
            kind = np.result_type(*(np.asarray(each) for each in (value, *seen)))
            if self.count in np.shape(value):
                plain = changes or len(np.unique(value)) == 1
                (moving if plain else still).append((holder, key, kind))
            elif changes and not np.ndim(value):
                moving.append((holder, key, kind))
        if not any(self._holds(each) for each in (moving, moving + still)):
            raise self._refusal("its state is not all in NumPy arrays with a place for each member")

    def _holds(self, places: list[Any]) -> bool:
        """Whether a state that is moved to another lane goes on as it would have."""
        self._info, self._fields, kinds = self.reset(0)[1], {}, []
        for number, (holder, key, kind) in enumerate(places):
            shape = np.shape(holder[key])
            axis = shape.index(self.count) if shape else None
            self._fields[str(number)] = (holder, key, axis)
            kinds.append(
                (
                    str(number),
                    kind,
                    np.swapaxes(holder[key], 0, axis or 0).shape[1:] if shape else (),
                )
            )
        self._kind = np.dtype(kinds)
        self.shared = [name for name, field in self._fields.items() if field[2] is None]
        first, course, self.dealer.mixed = self.states(), list[Any](), False
        while len(course) < _TRIAL_STEPS and not (course and course[-1][1].ended.any()):
            actions = self._act()
            course.append((actions, deepcopy(self.step(actions, len(course), self._all))))
            self._info = course[-1][1].info
        movable = not (self.dealer.mixed or self._used_global)
        order = np.roll(self._all, 1) if movable else self._all
        self.reset(1)
        self.load(first[order])
        for number, (actions, then) in enumerate(course):
            now = self.step(actions[order], number, order)
            goes_on = ~then.ended[order]
            pairs = zip(_arrays(now.observations), _arrays(then.observations), strict=True)
            same = all(np.allclose(a[goes_on], b[order][goes_on], equal_nan=True) for a, b in pairs)
            if not (same and np.allclose(now.rewards, then.rewards[order])):
                return False
        return True

    def _refusal(self, reason: str) -> PlanningError:
        return PlanningError(
            f"{self._name} cannot be simulated, since {reason}. Keep its state in such arrays and "
            "draw from self.np_random; or give the agent one copy, as a gymnasium.Env."
        )


def _is_data(value: Any) -> bool:
    return isinstance(value, _NUMBERS) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    )


def _arrays(batch: Any) -> list[Any]:
    parts = batch.values() if isinstance(batch, Mapping) else batch
    return (
        [x for each in parts for x in _arrays(each)]
        if isinstance(batch, Mapping | tuple)
        else [batch]
    )


def _places(thing: Any, depth: int = _DEPTH) -> Iterator[tuple[Any, Any, Any]]:
    """Every value that it holds, with the mapping or the list that it is in, and its key there."""
    holder: Any = (
        thing if isinstance(thing, MutableMapping | list) else getattr(thing, "__dict__", None)
    )
    if not isinstance(holder, dict | list) or callable(thing) or isinstance(thing, gym.Space):
        return
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder[:64]):
        if key not in ("_np_random_seed", "spec", "metadata"):
            yield holder, key, value
            if depth and not isinstance(value, np.random.Generator | type(np)):
                yield from _places(value, depth - 1)
