"""Keeping simulated steps out of the user's files, logs and environment variables."""

import builtins
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.errors import PlanningError

# These keep caches of their own, on a step's behalf.
_TOOLS = frozenset({"importlib", "numba", "llvmlite", "torch", "jax", "tempfile"})
# NumPy opens text files by a route of its own.
_OPENERS = {home: home.open for home in (builtins, io, import_module("numpy.lib._datasource"))}


def _within(reach: Reach) -> bool:
    """Whether the environment's code is on this thread's stack, with no tool in between."""
    frame: Any = sys._getframe()
    while frame and frame.f_code not in reach.codes:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _TOOLS:
            return False
        frame = frame.f_back
    return frame is not None


def _set_variables(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


@contextmanager
def muted(reach: Reach) -> Iterator[None]:
    """For a while, drop what the environment's code logs, or writes to files that it opens."""
    written: set[str] = set()
    read: set[str] = set()

    def open_file(usual: Any, file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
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
        return usual(file, mode, *arguments, **keywords)

    with ExitStack() as stack:
        for home, usual in _OPENERS.items():
            if home.open is usual:  # Else it is muted already, or is the user's own stand-in.
                stack.callback(setattr, home, "open", usual)
                vars(home)["open"] = partial(open_file, usual)
        if "environ" in reach.usage.reads:
            stack.callback(_set_variables, dict(os.environ))
        if reach.logs:
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
        yield
