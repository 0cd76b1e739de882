"""Keeping simulated steps out of the user's files and logs."""

import builtins
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.simulation.inspection.reach import Reach

# These keep caches of their own, on a step's behalf.
_TOOLS = frozenset({"importlib", "numba", "llvmlite", "torch", "jax", "tempfile"})
_OPEN = builtins.open


def _within(reach: Reach) -> bool:
    """Whether the environment's code is on this thread's stack, with no tool in between."""
    frame: Any = sys._getframe()
    while frame and frame.f_code not in reach.codes:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _TOOLS:
            return False
        frame = frame.f_back
    return frame is not None


@contextmanager
def muted(reach: Reach) -> Iterator[None]:
    """For a while, drop what the environment's code logs, or writes to files that it opens."""
    written: set[str] = set()
    read: set[str] = set()

    def open_file(file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
        if isinstance(file, str | bytes | os.PathLike) and _within(reach):
            name, writes = os.path.abspath(os.fsdecode(file)), not set("wax+").isdisjoint(mode)
            (written if writes else read).add(name)
            if "r+" in mode.replace("b", "") or name in written & read:
                raise PlanningError(
                    f"A step both writes and reads {name}, and a simulated one must not write it. "
                    "Keep that state in an attribute."
                )
            if writes:
                file, mode = os.devnull, mode.replace("x", "w")
        return _OPEN(file, mode, *arguments, **keywords)

    with ExitStack() as stack:
        for home in (builtins, io):
            if home.open is _OPEN:  # Else it is muted already, or is the user's own stand-in.
                stack.callback(setattr, home, "open", _OPEN)
                vars(home)["open"] = open_file
        if reach.logs:
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
        yield
