"""The parts of an observation, and how each becomes numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mctsvar.adapter.spaces.items import in_places, item_rows, node_rows
from gym_mctsvar.common.arrays import Integers

MOST_NUMBERS = 2**15
"""That are read of one array. Of more, such as a picture's, an even spread is."""
NUMERIC = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)
_ONCE_READ = 256  # Of one array, by policies in files of versions 2 and 3.

Keys = tuple[Any, ...]


def _ends(space: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from _ends(part, (*keys, key))
    else:
        yield keys, space


def leaves(space: Any) -> list[tuple[Keys, Any]]:
    """The arrays and single numbers in a space, with the keys that lead to them."""
    return [each for each in _ends(space) if isinstance(each[1], NUMERIC)]


def name_of(role: str, keys: Keys) -> str:
    if keys and isinstance(keys[0], str):
        return ".".join(map(str, keys))
    return role + "".join(f"[{key}]" for key in keys)


@dataclass(frozen=True, eq=False)
class ArrayPart:
    """An array, or one number.

    Attributes:
        keys: Those that lead to it.
        space: Its own.
        shape: Of its numbers, as they are read.
        picked: The places of those that are read, if not all.
    """

    keys: Keys
    space: Any
    shape: tuple[int, ...]
    picked: Integers | None = None

    def numbers(self, value: Any) -> Any:
        if self.picked is not None:
            return np.ravel(value)[self.picked]
        return np.ravel(value) if len(self.shape) > 1 else value

    def labels(self, whole_boxes: bool) -> Integers:
        """As ``Layout`` has them."""
        space = self.space
        count = getattr(
            space, "nvec", space.n if isinstance(space, spaces.Discrete) else whole_boxes
        )
        return np.ravel(self.numbers(np.broadcast_to(count, space.shape))).astype(int)

    def names(self, role: str) -> list[str]:
        stem, shape = name_of(role, self.keys), self.space.shape
        places = range(math.prod(shape)) if self.picked is None else self.picked
        indices = (", ".join(map(str, np.unravel_index(i, shape))) for i in places)
        return [f"{stem}[{each}]" for each in indices] if len(places) > 1 else [stem]

    def once_read(self) -> Integers:
        """Which of its numbers older policies read."""
        size = math.prod(self.space.shape)
        places = _spread(size, min(size, _ONCE_READ))
        return places if self.picked is None else self.picked.searchsorted(places)


@dataclass(frozen=True, eq=False)
class ListPart(ArrayPart):
    """A ``Sequence`` or a ``Graph``, as a table with a place for each item.

    Attributes:
        form: What ``item_rows`` or ``node_rows`` is told.
        fields: The names of an item's numbers.
    """

    form: tuple[Any, ...] = ()
    fields: tuple[str, ...] = ()

    def numbers(self, value: Any) -> Any:
        rows = node_rows if isinstance(self.space, spaces.Graph) else item_rows
        return in_places(rows(value, *self.form), self.shape[0]).ravel()

    def labels(self, whole_boxes: bool) -> Integers:
        return np.zeros(math.prod(self.shape), int)

    def names(self, role: str) -> list[str]:
        stem = name_of(role, self.keys)
        return [f"{stem}[{i}] {field}" for i in range(self.shape[0]) for field in self.fields]

    def once_read(self) -> Integers:
        return np.zeros(0, int)


def parts_of(space: Any, places: int = 0) -> list[ArrayPart]:
    """Arrays first, and then lists with so many places each."""
    parts = []
    for keys, leaf in leaves(space):
        if (size := math.prod(leaf.shape)) <= MOST_NUMBERS:
            parts.append(ArrayPart(keys, leaf, leaf.shape))
        else:
            picked = np.union1d(_spread(size, MOST_NUMBERS - _ONCE_READ), _spread(size, _ONCE_READ))
            parts.append(ArrayPart(keys, leaf, picked.shape, picked))
    for keys, end in _ends(space):
        form, fields = _items_of(end)
        if fields:
            parts.append(
                ListPart(keys, end, (places, 1 + len(fields)), None, form, ("present", *fields))
            )
    return parts


def blind_spots(space: Any) -> list[str]:
    """A warning of what policies cannot read of an observation, if there is any such part."""
    unread = " or ".join(_unread(space))
    return [
        f"The policy cannot read {unread}. If the right action depends on that, show it as numbers "
        "or as fewer of them, with a gymnasium.ObservationWrapper."
    ] * bool(unread)


def _unread(space: Any, keys: Keys = ()) -> Iterator[str]:
    for path, end in _ends(space, keys):
        name = name_of("observation", path)
        if isinstance(end, spaces.Sequence) and not keys:
            yield from _unread(end.feature_space, (*path, "items"))
        elif isinstance(end, NUMERIC):
            if (size := math.prod(end.shape or ())) > MOST_NUMBERS:
                yield f"all but {MOST_NUMBERS:,} of the {size:,} numbers of {name}"
        elif keys or not _items_of(end)[1]:
            yield f"{name} ({type(end).__name__})"


def _items_of(space: Any) -> tuple[tuple[Any, ...], list[str]]:
    if isinstance(space, spaces.Sequence):
        inner = [ArrayPart(keys, leaf, leaf.shape) for keys, leaf in leaves(space.feature_space)]
        sizes = [(each.keys, math.prod(each.shape)) for each in inner]
        return (sizes, space.stack), [name for each in inner for name in each.names("item")]
    if isinstance(space, spaces.Graph) and isinstance(space.node_space, NUMERIC):
        nodes, edges = (
            ArrayPart((), each, ()).names(role) if isinstance(each, NUMERIC) else []
            for role, each in (("node", space.node_space), ("edge", space.edge_space))
        )
        linked = [
            name
            for way in ("out", "in")
            for name in (f"edges {way}", *(f"mean {each}, edges {way}" for each in edges + nodes))
        ]
        return (len(nodes), len(edges)), nodes + linked
    return (), []


def _spread(size: int, count: int) -> Integers:
    return np.linspace(0, size - 1, count).astype(int)
