"""An episode as a chain of moments, each with what it takes to reach it from the one before."""

import pickle
import random
from collections.abc import Callable
from copy import copy, deepcopy
from hashlib import blake2b
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.adapter.inspection.generators import generator_kind
from gym_mctsvar.adapter.inspection.wrappers import layers
from gym_mctsvar.adapter.snapshots.fingerprints import PLAIN

Settings = dict[tuple[int, str], Any]
"""Attributes, by their layer's position and their name."""
_DEEPEST = 3  # Containers within containers.


class Moment(Shared):
    """One event of an episode.

    Attributes:
        before: The last; None for a reset.
        event: Makes it happen, given the environment.
        steps: How many of the events so far are steps.
        streams: Of a real event: the states of the global generators, if they were not as left.
        position: Of a simulated event: where the planner's numbers stood, if it drew any.
        result: What the last step gave, or a reset in that form.
        mask: What ``action_masks`` gave afterwards.
        key: Equal only for equal pasts.
    """

    __slots__ = (
        "before",
        "event",
        "is_real",
        "key",
        "mask",
        "position",
        "result",
        "steps",
        "streams",
    )

    def __init__(self, before: "Moment | None", event: Callable[[Any], Any], is_real: bool) -> None:
        self.before, self.event, self.is_real = before, event, is_real
        self.steps: int = before.steps + isinstance(event, Step) if before else 0
        self.result: Any = before and before.result
        self.streams: Any = None
        self.position: Any = None
        self.mask: Any = None
        self.key = b""

    def note(self, env: gym.Env, result: Any, name: Any) -> None:
        """Keep what the event gave. ``name`` tells it from others that might have happened."""
        if isinstance(self.event, Reset | Step):
            self.result = (deepcopy(result[0]), *result[1:-1], dict(result[-1]))
        if env.has_wrapper_attr("action_masks"):
            self.mask = deepcopy(env.get_wrapper_attr("action_masks")())
        earlier = self.before.key if self.before else b""
        self.key = blake2b(earlier + pickle.dumps(name), digest_size=16).digest()

    def chain(self) -> list["Moment"]:
        """From the reset to this one."""
        moments = [self]
        while moments[-1].before is not None:
            moments.append(moments[-1].before)
        return moments[::-1]

    def __reduce__(self) -> Any:  # Link by link would pass Python's limit on recursion.
        names = [name for name in self.__slots__ if name != "before"]
        return _linked, ([{name: getattr(each, name) for name in names} for each in self.chain()],)


def _linked(records: list[dict[str, Any]]) -> Moment | None:
    last = None
    for record in records:
        last, before = object.__new__(Moment), last
        for name, value in {**record, "before": before}.items():
            setattr(last, name, value)
    return last


class Assignment:
    """Attributes that were given a value from outside, as an event."""

    def __init__(self, settings: Settings) -> None:
        self._pickled = pickle.dumps(settings)

    def __call__(self, env: gym.Env) -> Any:
        stack = list(layers(env))
        for (position, name), value in pickle.loads(self._pickled).items():
            if name != "render_mode":
                vars(stack[position])[name] = value


class Reset(Assignment):
    """A reset, with the attributes and generators that it found."""

    def __init__(self, env: gym.Env, seed: int | None, options: Any) -> None:
        super().__init__(settings_of(env, generators=True))
        self._seed, self._options = seed, deepcopy(options)

    def again(self, seed: int | None, options: Any) -> "Reset":
        """Another episode of the same problem."""
        twin = copy(self)
        twin._seed, twin._options = seed, self._options if options is None else options
        return twin

    def __call__(self, env: gym.Env) -> Any:
        super().__call__(env)
        return env.reset(seed=self._seed, options=deepcopy(self._options))


class Step:
    """An action, as an event."""

    def __init__(self, action: Any) -> None:
        self.action = action if type(action) in PLAIN else deepcopy(action)

    def __call__(self, env: gym.Env) -> Any:
        return env.step(self.action if type(self.action) in PLAIN else deepcopy(self.action))


def settings_of(env: gym.Env, generators: bool = False) -> Settings:
    """The attributes that are plain data."""
    return {
        (position, name): value
        for position, layer in enumerate(layers(env))
        for name, value in vars(layer).items()
        if _is_data(value, _DEEPEST) or (generators and generator_kind(value.__class__))
    }


def _is_data(value: Any, depth: int) -> bool:
    kind = type(value)
    if kind in (list, tuple, dict):
        parts = [*value, *value.values()] if kind is dict else value
        return depth > 0 and all(_is_data(part, depth - 1) for part in parts)
    return kind in PLAIN or (kind is np.ndarray and not value.dtype.hasobject)


def global_streams() -> tuple[Any, bytes]:
    """The states of ``random`` and of ``numpy.random``, in a form that can be compared."""
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))
