"""Carrying the globals and class attributes that steps read to another process.

That process imports their modules afresh, and so lacks whatever was assigned since the import.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from gym_mctsvar.simulation.copying import Copier, Frozen
from gym_mctsvar.simulation.fingerprints import Fingerprinter
from gym_mctsvar.simulation.generators import Draws, Site, draws_randomly, held_at, put


class Setting(NamedTuple):
    """The value of a name in a class, or in the module that ``home`` names."""

    home: type | str
    name: str
    value: Frozen


def settings_at(sites: Iterable[Site]) -> list[Setting]:
    """The data at those sites, as far as it can be sent."""
    found = []
    for site in sites:
        home, value = _address(site[0]), held_at(site)
        if home is None or value is None or not _is_data(value):
            continue
        with suppress(Exception):  # Globals need not be copyable.
            frozen = Frozen(value, Copier({}, "", share_uncopyable=True))
            if not frozen.shares_uncopyable:
                cloudpickle.dumps(frozen)
                found.append(Setting(home, site[1], frozen))
    return found


@contextmanager
def in_force(settings: Iterable[Setting], draws: Draws) -> Iterator[None]:
    """Put the settings in place of this process's own values, for a while."""
    with ExitStack() as stack:
        for home, name, frozen in settings:
            site = (vars(import_module(home)) if isinstance(home, str) else home, name)
            own, value = held_at(site), frozen.thaw((), draws)
            if _differ(own, value):
                stack.callback(put, site, own)
                put(site, value)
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


def _differ(own: Any, value: Any) -> bool:
    describe = Fingerprinter({}).describe
    return describe(own) != describe(value)
