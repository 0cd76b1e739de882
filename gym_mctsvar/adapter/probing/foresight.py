"""Attributes by which a planner would know more than an agent can."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from datetime import date
from difflib import get_close_matches
from enum import Enum
from numbers import Integral, Real
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from gym_mctsvar.adapter.episodes.episode import Knowledge
from gym_mctsvar.adapter.inspection.flow import Flow, Items
from gym_mctsvar.adapter.snapshots.replica import STATISTICS, Path, Replica
from gym_mctsvar.adapter.snapshots.rewinding import is_part
from gym_mctsvar.common.arrays import Matrix, Vector

_DEEPEST = 3  # Objects and dictionaries within an attribute.
_MOST_ENTRIES = 64  # A larger dictionary is a table, not a record with named parts.


class UnknownName(ValueError):
    """``known=`` names nothing that the environment has."""


class Suspect(NamedTuple):
    """A value that the source shows to be drawn or to lie ahead, and not to be observed."""

    path: Path
    """Of the attribute that holds it, and then the names that lead to it."""
    is_series: bool
    """Whether it is read further and further on."""
    shown: Set[Items]
    """Those of its items that the observation does show."""
    words: Sequence[str] = ()
    """If it is a string, others that it might have been."""

    @property
    def name(self) -> str:
        return ".".join(self.path[1:])

    def held_in(self, replica: Replica) -> Path:
        """The attribute that holds it."""
        starts = (self.path[:length] for length in range(len(self.path), 0, -1))
        return next(each for each in starts if each in replica.slots)

    def value_in(self, replica: Replica) -> Any:
        holder, name = self._place(replica)
        return holder.get(name)

    def _place(self, replica: Replica) -> tuple[Any, str]:
        held = self.held_in(replica)
        holder: Any = replica.slots[held]
        name, *further = self.path[len(held) - 1 :]
        for part in further:
            value = holder.get(name)
            holder, name = value if isinstance(value, dict) else vars(value), part
        return holder, name

    def alter(self, replica: Replica, way: int) -> None:
        """Give it another value that it might have had, which spoils the replica."""
        holder, name = self._place(replica)
        value = holder.get(name)
        other: Any = self.words[way % len(self.words)] if self.words else _altered(value, way)
        for items in self.shown:
            for i in range(len(value))[slice(*items or ())]:
                other[i] = value[i]
        if isinstance(value, deque):
            other = deque(other, value.maxlen)
        holder[name] = tuple(other) if type(value) is tuple else other


def suspects(replica: Replica, flow: Flow, known: Knowledge) -> list[Suspect]:
    """Those that are neither redrawn nor declared known, in the order of their names."""
    dates = (
        path for path in replica.keyed if isinstance(replica.value(path), date | np.datetime64)
    )
    secrets, series = flow.secrets(), flow.series({path[-1] for path in (*known.counters, *dates)})
    found, names = [], set()
    for top in replica.slots:
        for path, value in _parts(top, replica.value(top), _DEEPEST):
            names |= (own := {*path[1:], *(".".join(path[1:n]) for n in range(2, len(path) + 1))})
            excused = top in known.layout.hidden or own & {*known.known, *STATISTICS}
            if excused or not replica.may_be_read(top):
                continue
            ahead = path[-1] in series and _varies(value) and not flow.is_logged(path[-1])
            if ahead and not flow.is_typed_in(value):
                found.append(Suspect(path, True, frozenset()))
            elif path[-1] in secrets and not isinstance(value, dict) and not is_part(value):
                words = flow.words_beside(value) if isinstance(value, str) else ()
                found.append(Suspect(path, False, secrets[path[-1]], words))
    for name in set(known.known) - names:
        if not any(hasattr(layer, name) for layer in replica.layers):
            close = get_close_matches(name, sorted(names), 1)
            raise UnknownName(
                f"known= names {name!r}, which {type(replica.base).__name__} does not have. "
                + (f"Did you mean {close[0]!r}?" if close else "Name an attribute.")
            )
    return sorted(found, key=lambda each: each.name)


def _parts(path: Path, value: Any, depth: int) -> Iterator[tuple[Path, Any]]:
    yield path, value
    inner = vars(value) if is_part(value) else value
    if depth and type(inner) is dict and len(inner) <= _MOST_ENTRIES:
        for name, each in inner.items():
            if isinstance(name, str):
                yield from _parts((*path, name), each, depth - 1)


def _is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _varies(series: Any) -> bool:
    if isinstance(series, Iterator) or _is_table(series):
        return True
    items = list(series.values()) if isinstance(series, dict) else series
    if not isinstance(items, np.ndarray | list | tuple | deque) or not np.iterable(items):
        return False
    with suppress(ValueError):  # Ragged items differ.
        array = np.asarray(items)
        return len(array) > 1 and bool((array != array[0]).any())
    return True


def _altered(value: Any, way: int) -> Any:
    """Of a number, one nearby or far off. Of a sequence, the same items in another order too."""
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, Enum):
        members = list(type(value))
        return members[(members.index(value) + 1 + way) % len(members)]
    if isinstance(value, set | frozenset):
        return type(value)(_altered(each, way) for each in value)
    if isinstance(value, Real):
        whole: Any = value
        half = whole // 2 if isinstance(value, Integral) else whole / 2
        return (whole - 1 if whole > 0 else whole + 1, half, whole + 1, whole * 0)[way]
    if _is_table(value):
        other = value.iloc[::-1] if way % 2 else value.iloc[np.roll(np.arange(len(value)), 1)]
        return other.set_axis(value.index)
    if isinstance(value, Iterator):
        return (_altered(each, way) for each in value)
    if isinstance(value, dict):
        return dict(zip(value, _altered(list(value.values()), way), strict=True))
    if isinstance(value, np.ndarray):
        if way % 2 and value.ndim:
            return np.roll(value, 1 + way // 2, axis=0)
        return ~value if value.dtype == bool else np.where(value > 0, value // 2, value + 1)
    if isinstance(value, list | tuple | deque):
        items, turn = list(value), 1 + way // 2
        return items[turn:] + items[:turn] if way % 2 else [_altered(each, way) for each in items]
    return value


def follows(observations: Sequence[Any], values: Sequence[Any]) -> bool:
    """Whether each number of the values that varies can be read off the observations."""
    try:
        shown, held = (
            np.array([list(_numbers(x)) for x in each]) for each in (observations, values)
        )
    except ValueError:  # Their sizes vary.
        return False
    varying = [column for column in held.T if len(set(column)) > 1]
    return bool(varying) and all(_can_be_read(column, shown) for column in varying)


def _can_be_read(column: Vector, shown: Matrix) -> bool:
    _, firsts, groups = np.unique(column, return_index=True, return_inverse=True)
    # The numbers of an observation that depend on nothing else.
    alone = shown[firsts][:, (shown == shown[firsts][groups]).all(axis=0)]
    if 2 * len(firsts) <= len(column):
        return alone.size > 0 and len(np.unique(alone, axis=0)) == len(firsts)
    # Where values seldom repeat, any noise would pass that test. Order does not come by chance.
    rises = np.diff(alone, axis=0)
    return bool(((rises > 0).all(axis=0) | (rises < 0).all(axis=0)).any())


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, dict | list | tuple | deque | np.ndarray):
        parts = value.values() if isinstance(value, dict) else value
        for each in parts.flat if isinstance(parts, np.ndarray) else parts:
            yield from _numbers(each)
    else:
        yield float(value) if isinstance(value, Real | np.bool_) else crc32(repr(value).encode())


def warning(owner: str, found: Sequence[Suspect]) -> str:
    """One message for all of them."""
    names = ", ".join(each.name for each in found)
    why = "lies ahead in a series" if found[0].is_series else "is drawn at random"
    why = why if len({each.is_series for each in found}) == 1 else "is drawn or lies ahead"
    return (
        f"The planner can see {owner}'s {names}, which {why}, decides later rewards, and does not "
        "show in the observation. If an agent should not know it, pass redraw_hidden=. If it may, "
        f"pass known={[each.path[-1] for each in found]}."
    )
