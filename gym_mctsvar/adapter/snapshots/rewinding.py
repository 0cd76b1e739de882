"""Bringing objects back to an earlier state in place, so that every reference to them holds."""

import io
import threading
from array import array
from collections import deque
from collections.abc import Callable, Container, Iterable
from functools import lru_cache, partial
from operator import is_
from types import BuiltinMethodType, CellType, FunctionType, MemberDescriptorType, MethodType
from typing import Any

import numpy as np

from gym_mctsvar.adapter.engines import mujoco
from gym_mctsvar.adapter.inspection.generators import draws_randomly, held_at
from gym_mctsvar.adapter.inspection.reach import is_followed
from gym_mctsvar.adapter.inspection.wrappers import module_of, origin
from gym_mctsvar.adapter.snapshots import stand_ins
from gym_mctsvar.adapter.snapshots.fingerprints import PLAIN

_INERT = (np.generic, stand_ins.Uncopied, stand_ins.Sink, type(threading.Lock()))
CONTAINERS = (np.ndarray, list, bytearray, array, dict, set, deque, tuple, frozenset)
_HEAP_TYPE = 1 << 9  # CPython's flags.
_IMMUTABLE_TYPE = 1 << 8


class _OpaqueError(Exception):
    """An object keeps its state where Python cannot write it back."""


def _refill(container: Any, content: Any) -> None:
    container.clear()
    container.update(content)


def _regroup(members: set[Any], content: tuple[Any, ...]) -> None:
    """Filling a set again may change its order, so one that is as it was is left alone."""
    if len(members) != len(content) or not all(map(is_, members, content)):
        _refill(members, content)


def _requeue(queue: deque[Any], content: list[Any]) -> None:
    queue.clear()
    queue.extend(content)


def written_in_python(kind: type) -> bool:
    """Whether all that an instance holds is in its attributes."""
    return all(
        each.__flags__ & _HEAP_TYPE
        and not each.__flags__ & _IMMUTABLE_TYPE
        and "pybind11" not in origin(each)[0]
        for each in kind.__mro__[:-1]
        if origin(each)[0] not in ("typing", "types")
    )


@lru_cache(maxsize=1024)
def slots_of(kind: type) -> dict[str, MemberDescriptorType]:
    """The slots of a class and of its parents, by name."""
    return {
        name: slot
        for each in reversed(kind.__mro__)
        for name, slot in vars(each).items()
        if isinstance(slot, MemberDescriptorType) and name != "__dict__"
    }


class Walk:
    """All that some values hold, however deep, and how to bring it back to its present state.

    Args:
        skipped: The ids of objects to pass over.
        enters: Whether to look into a value; by default every one that can change.

    Attributes:
        rewinders: Functions that together undo any later change.
        met: The objects, by id.
        opaque: Whether one of them keeps its state where Python cannot write it back.
    """

    def __init__(
        self,
        values: Iterable[Any],
        skipped: Container[int],
        enters: Callable[[Any], bool] = lambda value: True,
    ) -> None:
        self.rewinders: list[Callable[[], Any]] = []
        self.met: dict[int, Any] = {}
        self.opaque = False
        pending = list(values)
        while pending:
            value = pending.pop()
            if type(value) in PLAIN or id(value) in self.met or id(value) in skipped:
                continue
            self.met[id(value)] = value
            if isinstance(value, _INERT) or draws_randomly(value) or not enters(value):
                continue
            if not (stand_ins.is_constant(value) or stand_ins.only_draws(value)):
                try:
                    pending += _note(value, self.rewinders.append)
                except _OpaqueError:
                    # What is hashed by its value, as dates and decimals are, cannot change.
                    self.opaque |= type(value).__hash__ in (None, object.__hash__) or (
                        type(value).__eq__ is object.__eq__ or hasattr(value, "__setitem__")
                    )


def is_part(value: Any) -> bool:
    """Whether the value is a plain object, to be taken attribute by attribute."""
    kind = type(value)
    return (
        kind not in PLAIN
        and is_followed(module_of(kind))
        and hasattr(value, "__dict__")
        and not isinstance(value, type)
        and written_in_python(kind)
        and not any(vars(each).get("__slots__") for each in kind.__mro__)
        and not stand_ins.is_constant(value)
    )


def _note(value: Any, add: Callable[[Callable[[], Any]], None]) -> list[Any]:
    """Add the rewinder for the value itself, and return the values that it holds."""
    held: list[Any] = []
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            add(partial(value.__setitem__, ..., value.copy()))
        held = list(value.flat) if value.dtype.hasobject else []
    elif isinstance(value, list | bytearray):
        held = list(value)
        add(partial(value.__setitem__, slice(None), tuple(held)))
    elif isinstance(value, array):
        add(partial(value.__setitem__, slice(None), value[:]))
    elif isinstance(value, dict):
        held = [*value, *value.values()]
        add(partial(_refill, value, dict(value)))
    elif isinstance(value, set):
        held = list(value)
        add(partial(_regroup, value, tuple(held)))
    elif isinstance(value, deque):
        held = list(value)
        add(partial(_requeue, value, list(held)))
    elif isinstance(value, tuple | frozenset):
        held = list(value)
    elif isinstance(value, CellType):
        held = [held_at((value, ""))]
        add(partial(setattr, value, "cell_contents", held[0]))
    elif isinstance(value, FunctionType):
        return list(value.__closure__ or ())
    elif isinstance(value, MethodType | BuiltinMethodType):
        return [value.__self__, getattr(value, "__func__", None)]
    elif mujoco.is_data(value):
        add(mujoco.restorer(value))
        return []
    elif (
        origin(type(value))[0] == "pandas"
        or isinstance(value, io.IOBase)
        or not written_in_python(type(value))
    ):  # Its frames share blocks, and count who does.
        raise _OpaqueError
    else:
        for name, slot in slots_of(value.__class__).items():
            if hasattr(value, name):
                held.append(getattr(value, name))
                add(partial(slot.__set__, value, held[-1]))
    return [*held, vars(value)] if hasattr(value, "__dict__") else held
