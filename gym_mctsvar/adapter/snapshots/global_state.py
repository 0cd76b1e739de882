"""Sending the globals and class attributes that steps read to another process.

It imports their modules afresh, and so lacks whatever was assigned since the import.
"""

import sys
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from gym_mctsvar.adapter.inspection.generators import Draws, held_at, put
from gym_mctsvar.adapter.snapshots.blueprint import Blueprint
from gym_mctsvar.adapter.snapshots.copying import Frozen, sharing
from gym_mctsvar.adapter.snapshots.fingerprints import Fingerprinter
from gym_mctsvar.adapter.snapshots.outside import Outside, is_data

_FETCHED: dict[int, list["GlobalValue"]] = {}


class GlobalValue(NamedTuple):
    """The value of a name in a class, or in the module that ``home`` names."""

    home: type | str
    """A class, or a module's name."""
    name: str
    """The attribute or the global."""
    value: Frozen
    """As it was when the snapshot was taken."""


def attach(env: gym.Env, sent: list[GlobalValue]) -> None:
    """Note the settings of the process that an environment was fetched from."""
    _FETCHED[id(env)] = sent
    weakref.finalize(env, _FETCHED.pop, id(env))


def attached(env: gym.Env) -> list[GlobalValue]:
    """What ``attach`` noted; nothing for an environment of this process."""
    return _FETCHED.get(id(env), [])


def settings(outside: Outside, blueprint: Blueprint) -> list[GlobalValue]:
    """The data that steps find outside any instance, as far as it can be sent."""
    found, held = [], set(map(id, blueprint.attributes.shared))
    shared = {key: each for key, each in outside.objects.items() if key in held}
    for binding in (slot.binding for slot in outside.slots.values()):
        home, value = _address(binding[0]), held_at(binding)
        if home is None or value is None:
            continue
        with suppress(Exception):  # Globals need not be copyable.
            frozen = Frozen(value, sharing(shared, {}, "", share_uncopyable=True))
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
            # The copy of the environment knows a shared object only as the one that came with it.
            if any(map(is_data, frozen.shared)) or _differ(own, value):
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


def _differ(own: Any, value: Any) -> bool:
    describe = Fingerprinter({}).describe
    return describe(own) != describe(value)
