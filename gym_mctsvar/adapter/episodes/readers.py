"""Reading the present observation or mask off an environment, without stepping it.

Gymnasium has no call for either. Likely attributes and methods are tried, and kept if they agree
with what steps return.
"""

import re
from collections.abc import Iterator, Mapping, Set
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.snapshots.blueprint import takes
from gym_mctsvar.adapter.spaces.actions import MASK

_OBSERVER = re.compile(r"_*([a-z]+_)?(ob|obs|observation|observe|state)")
_MASKER = re.compile(r".*(mask|info|legal|valid|feasible).*")


def alike(first: Any, second: Any) -> bool:
    """Whether two observations are equal, but for their containers' and numbers' types."""
    if isinstance(first, Mapping) or isinstance(second, Mapping):
        both = isinstance(first, Mapping) and isinstance(second, Mapping)
        return both and set(first) == set(second) and all(alike(first[k], second[k]) for k in first)
    if isinstance(first, tuple | list) or isinstance(second, tuple | list):
        sized = all(isinstance(x, tuple | list) or np.ndim(x) > 0 for x in (first, second))
        return sized and len(first) == len(second) and all(map(alike, first, second))
    a, b = np.asarray(first), np.asarray(second)
    if a.shape != b.shape:
        return a.size == b.size == 1 and alike(a.item(), b.item())
    kinds = {a.dtype.kind, b.dtype.kind}
    if "f" in kinds and kinds <= set("biuf"):
        return bool(np.allclose(a, b, rtol=1e-6, atol=1e-30, equal_nan=True))
    return bool(np.all(a == b))


def in_the_form_of(example: Any, value: Any) -> Any:
    """A value that was read off an attribute, in the container that steps put observations in."""
    if isinstance(example, np.ndarray):
        return np.array(value, example.dtype).reshape(example.shape)
    return type(example)(value) if type(example) in (tuple, list) else value


class Reader(NamedTuple):
    """An attribute of one layer, or a method that takes nothing or else the observation."""

    position: int
    """Of the layer, from the outermost wrapper in."""
    name: str
    """Of the attribute or method."""
    arguments: int | None = None
    """How many the method takes; None for an attribute."""

    def read(self, layers: list[Any], observation: Any = None) -> Any:
        found = getattr(layers[self.position], self.name)
        return found if self.arguments is None else found(*[observation][: self.arguments])

    def observation(self, layers: list[Any]) -> Any:
        """The value, as the wrappers around the layer would show it."""
        value, space = self.read(layers), layers[self.position].observation_space
        if isinstance(space, gym.spaces.Box) and space.low.dtype.kind == "f":
            value = np.array(value, space.dtype)
        for wrapper in reversed(layers[: self.position]):
            if isinstance(wrapper, gym.ObservationWrapper):
                value = wrapper.observation(value)
        return value

    def mask(self, layers: list[Any], observation: Any) -> Any:
        """The value, or the mask in it if it is an info or an observation."""
        value = self.read(layers, observation)
        value = value[MASK] if isinstance(value, Mapping) and MASK in value else value
        flattening = vars(layers[0]).get("flattening") if self.position else None
        return flattening.mask(value) if flattening else value


def _methods(layers: list[Any], pattern: re.Pattern[str]) -> Iterator[Reader]:
    for position, layer in enumerate(layers):
        for name in filter(pattern.fullmatch, dir(type(layer))):
            member = getattr(type(layer), name, None)
            if isinstance(member, property):
                yield Reader(position, name)
            elif callable(member):
                count = next((n for n in (0, 1) if takes(getattr(layer, name), n)), None)
                yield from [] if count is None else [Reader(position, name, count)]


def observation_candidates(layers: list[Any], changing: list[Any]) -> list[Reader]:
    """Readers that may give the observation; ``changing`` lists the paths that steps change."""
    methods = [reader for reader in _methods(layers, _OBSERVER) if reader.arguments != 1]
    return methods + [Reader(*path) for path in changing if len(path) == 2]


def mask_candidates(layers: list[Any], changing: list[Any], helpers: Set[str]) -> list[Reader]:
    """Readers that may give a step's mask. ``helpers`` are methods that steps call."""
    named = re.compile("|".join([_MASKER.pattern, *sorted(helpers)]))
    attributes = [
        Reader(position, name)
        for position, layer in enumerate(layers)
        for name in vars(layer)
        if (position, name) in changing or _MASKER.fullmatch(name)
    ]
    return [*_methods(layers, named), *attributes]


def mask_method(layers: list[Any]) -> Reader | None:
    """The outermost ``action_masks``, unless a wrapper around it has other actions."""
    for position, layer in enumerate(layers):
        if position and layer.action_space != layers[0].action_space:
            break
        if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
            return Reader(position, "action_masks", 0 if callable(layer.action_masks) else None)
        if takes(getattr(layer, MASK, None), 0):
            return Reader(position, MASK, 0)
    return None
