"""The globals and class attributes that steps read, which no copy of an instance includes.

Another process imports their modules afresh, and so lacks whatever was assigned since the import.
"""

import sys
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Set
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from gym_mctsvar.simulation.inspection.generators import Draws, draws_randomly, held_at, put
from gym_mctsvar.simulation.inspection.reach import Reach
from gym_mctsvar.simulation.snapshots.copying import Copier, Frozen
from gym_mctsvar.simulation.snapshots.fingerprints import PLAIN, Fingerprinter
from gym_mctsvar.simulation.snapshots.replica import is_part

_MOST_ITEMS = 1024  # A larger container is taken for a table of data.
_FETCHED: dict[int, list["GlobalValue"]] = {}


class GlobalValue(NamedTuple):
    """The value of a name in a class, or in the module that ``home`` names."""

    home: type | str
    """A class, or a module's name."""
    name: str
    """The attribute or the global."""
    value: Frozen
    """As it was when the snapshot was taken."""


def tokens(reach: Reach) -> set[int]:
    """The ids of constants such as ``IDLE = Mode("idle")``, which no copy of them would equal."""
    return {id(each) for each in _objects(reach) if _is_constant(each, reach.usage.writes)}


def mutable_tokens(reach: Reach) -> set[int]:
    """Those that seem to serve so too, being several of a class, but are not safe to share."""
    objects = _objects(reach)
    counts = Counter(map(type, objects))
    several = (each for each in objects if counts[type(each)] > 1)
    return {id(each) for each in several if type(each).__eq__ is object.__eq__} - tokens(reach)


def attach(env: gym.Env, sent: list[GlobalValue]) -> None:
    """Note the settings of the process that an environment was fetched from."""
    _FETCHED[id(env)] = sent
    weakref.finalize(env, _FETCHED.pop, id(env))


def attached(env: gym.Env) -> list[GlobalValue]:
    """What ``attach`` noted; nothing for an environment of this process."""
    return _FETCHED.get(id(env), [])


def settings(reach: Reach) -> list[GlobalValue]:
    """The data that steps find outside any instance, as far as it can be sent."""
    found, constants = [], tokens(reach)
    for binding in reach.bindings.values():
        home, value = _address(binding[0]), held_at(binding)
        if home is None or value is None or not _is_data(value):
            continue
        with suppress(Exception):  # Globals need not be copyable.
            copier = Copier({}, "", share_uncopyable=True)
            copier.constant_ids = constants
            frozen = Frozen(value, copier)
            if not frozen.shares_uncopyable:
                cloudpickle.dumps(frozen)
                found.append(GlobalValue(home, binding[1], frozen))
    return found


@contextmanager
def in_force(sent: Iterable[GlobalValue], draws: Draws) -> Iterator[None]:
    """Put the settings in place of this process's own values, for a while."""
    with ExitStack() as stack:
        for home, name, frozen in sent:
            binding = (vars(import_module(home)) if isinstance(home, str) else home, name)
            own, value = held_at(binding), frozen.thaw((), draws)
            # The copy of the environment knows a token only as the one that came with it.
            if any(map(is_part, frozen.shared)) or _differ(own, value):
                stack.callback(put, binding, own)
                put(binding, value)
        yield


def _address(home: Any) -> type | str | None:
    """None for what travels by value anyway: closures, and the globals of a script."""
    if isinstance(home, type):
        return home
    names = vars(home) if isinstance(home, ModuleType) else home
    name = names.get("__name__") if isinstance(names, dict) else None
    imported = name != "__main__" and getattr(sys.modules.get(name or ""), "__spec__", None)
    return name if imported else None


def _is_data(value: Any) -> bool:
    is_code = callable(value) or hasattr(type(value), "__get__") or isinstance(value, ModuleType)
    return not (is_code or draws_randomly(value))


def _objects(reach: Reach) -> list[Any]:
    """The plain objects that steps find outside any instance, alone or in a container."""
    held = []
    for value in map(held_at, reach.bindings.values()):
        held.append(value)
        if isinstance(value, list | tuple | set | frozenset | dict) and len(value) <= _MOST_ITEMS:
            held += [*value, *(value.values() if isinstance(value, dict) else ())]
    parts = {id(each): each for each in held if _is_data(each) and is_part(each)}
    return [each for each in parts.values() if not isinstance(each, gym.Env)]


def _is_constant(value: Any, written: Set[str]) -> bool:
    return written.isdisjoint(vars(value)) and all(map(_is_immutable, vars(value).values()))


def _is_immutable(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_immutable, value))
    return type(value) in PLAIN or isinstance(value, Enum)


def _differ(own: Any, value: Any) -> bool:
    describe = Fingerprinter({}).describe
    return describe(own) != describe(value)
