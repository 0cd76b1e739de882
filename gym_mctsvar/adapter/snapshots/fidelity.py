"""Checking a copy against the environment that it was made from."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from gym_mctsvar.adapter.inspection.reach import Reach, is_followed
from gym_mctsvar.adapter.inspection.wrappers import module_of
from gym_mctsvar.adapter.snapshots.fingerprints import PLAIN, Fingerprinter
from gym_mctsvar.adapter.snapshots.stand_ins import ADVICE, Sink, Uncopied, is_constant
from gym_mctsvar.errors import PlanningError

_MOST_ITEMS = 64  # Compared in a container; a copy's faults show in its first few.
_CONTAINERS = (list, tuple, dict, set, frozenset, deque)


def require_same_attributes(real: Any, twin: Any, reach: Reach) -> None:
    """Raise if an object's own way of pickling has lost something that steps read."""
    pending = [
        (name, value, vars(twin).get(name))
        for name, value in vars(real).items()
        if type(value) not in PLAIN and reach.reads(name)
    ]
    seen = {id(real)}
    fingerprint = Fingerprinter({})
    while pending:
        name, original, copied = pending.pop()
        kind = type(original)
        if kind in PLAIN or kind is np.ndarray:
            same = fingerprint.describe(original) == fingerprint.describe(copied)
        elif isinstance(original, _CONTAINERS):
            same = isinstance(copied, _CONTAINERS) and len(original) == len(copied)
        else:
            same = copied is not None
        if not same:
            raise PlanningError(
                f"A copy of {type(real).__name__} differs from the original in {name}: "
                f"__getstate__ or __reduce__ leaves state out. {ADVICE}"
            )
        if id(original) not in seen and type(copied) is kind:
            seen.add(id(original))
            pending += _parts(name, original, copied, reach)


def _parts(name: str, original: Any, copied: Any, reach: Reach) -> list[tuple[str, Any, Any]]:
    if isinstance(original, list | tuple | dict | deque):
        if isinstance(original, dict):
            original, copied = original.values(), copied.values()
        pairs = islice(zip(original, copied, strict=True), _MOST_ITEMS)
        return [(f"an item of {name}", *pair) for pair in pairs]
    if is_constant(original) or isinstance(original, Sink | Uncopied):
        return []
    if not is_followed(module_of(type(original))) or not hasattr(original, "__dict__"):
        return []
    return [
        (f"{name}.{part}", value, vars(copied).get(part))
        for part, value in vars(original).items()
        if part in reach.usage.reads and part not in ("render_mode", "_update_running_mean")
    ]


@contextmanager
def untouched(real: Any) -> Iterator[None]:
    """Raise, and repair the damage, if stepping a clone changes the state of ``real``."""
    describe = Fingerprinter({}).describe
    state = real.get_state()
    before = describe(state)
    try:
        yield
    finally:
        if describe(real.get_state()) != before:
            real.set_state(state)
            raise PlanningError(
                f"Stepping a copy of {type(real).__name__} changed the original. Its clone() must "
                "give the copy a state of its own."
            )
