"""Keeping simulated steps out of the user's files, logs and environment variables.

While copies are stepped, a few functions give way to guards. A guard acts only if it is called
then, in that thread, by the environment's own code. In any other thread, or at any later time, it
is the function that it stands for, so it does no harm if someone keeps hold of it.
"""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from threading import get_ident
from types import MethodType
from typing import Any, ClassVar

from gym_mctsvar.adapter.inspection.generators import held_at, put
from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.snapshots.scratch import Scratch

# These act for the whole process, even on a step's behalf.
_TOOLS = frozenset({"importlib", "numba", "llvmlite", "torch", "jax", "matplotlib"})
UNGUARDED = frozenset(
    {"duckdb", "h5py", "netCDF4", "pyarrow", "sqlite3", "subprocess"}
    | {"httpx", "mlflow", "requests", "socket", "urllib", "wandb"}
)
"""Libraries that write or send by routes of their own."""
_FILE_FUNCTIONS = {
    "open": ["builtins.open", "io.open", "bz2._builtin_open", "tarfile.bltn_open"],
    "open_text": ["numpy.lib._datasource.open"],
    "open_descriptor": ["os.open"],
    "look": ["os.stat", "os.lstat"],
    "make_folder": ["os.mkdir"],
    "move": ["os.rename", "os.replace", "os.link", "os.symlink"],
    "change": [
        *(f"os.{name}" for name in ("remove", "unlink", "rmdir", "chmod", "utime", "truncate")),
        *("shutil.rmtree", "shutil.copystat"),
    ],
}
_LOGGER_METHODS = ("isEnabledFor", "handle", "addHandler", "removeHandler", "setLevel")
import_module("numpy.lib._datasource")


class _Guard:
    """Calls ``instead(scratch, usual, ...)`` for a simulated step, and else the usual function."""

    muted: ClassVar[dict[int, tuple[Reach, Scratch]]] = {}
    """By thread."""

    def __init__(self, usual: Any, instead: Callable[..., Any]) -> None:
        self.__wrapped__, self._instead = usual, instead

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not simulated():
            return self.__wrapped__(*arguments, **keywords)
        if keywords.get("opener"):  # It will ask for a descriptor.
            return self.__wrapped__(*arguments, **keywords)
        state = self.muted.pop(get_ident())  # What is done in its place is real.
        try:
            return self._instead(state[1], self.__wrapped__, *arguments, **keywords)
        finally:
            self.muted[get_ident()] = state

    def __get__(self, instance: Any, owner: type) -> Any:
        binds = instance is not None and hasattr(self.__wrapped__, "__get__")
        return MethodType(self, instance) if binds else self

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == _usual(other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __reduce__(self) -> Any:
        return _usual, (self.__wrapped__,)


def simulated() -> bool:
    """Whether a copy's code is on this thread's stack, with no tool in between."""
    if (state := _Guard.muted.get(get_ident())) is None:
        return False
    frame: Any = sys._getframe()
    while frame and frame.f_code not in state[0].codes:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _TOOLS:
            return False
        frame = frame.f_back
    return frame is not None


def _usual(function: Any) -> Any:
    return function.__wrapped__ if isinstance(function, _Guard) else function


def _nothing(*arguments: Any, **keywords: Any) -> bool:
    return False


def _set_variables(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


def _guarded(reach: Reach) -> list[tuple[Any, Any]]:
    """Each binding, with what is done in its function's place."""
    found: list[Any] = [
        ((vars(sys.modules[module]), name), getattr(Scratch, method))
        for method, places in _FILE_FUNCTIONS.items()
        for module, _, name in (each.rpartition(".") for each in places)
        if module in sys.modules
    ]
    if "logging" in reach.libraries:
        found += [((logging.Logger, name), _nothing) for name in _LOGGER_METHODS]
        found += [((vars(logging), name), _nothing) for name in ("basicConfig", "disable")]
    by_id = {id(_usual(held_at(binding))): instead for binding, instead in found}
    # The environment's modules may have imported them by name.
    named = ((each, by_id.get(id(held_at(each)))) for each in reach.bindings.values())
    return found + [each for each in named if each[1]]


@contextmanager
def muted(reach: Reach) -> Iterator[None]:
    """For a while, drop what the environment's code logs, and send what it writes elsewhere."""
    thread, outer = get_ident(), _Guard.muted.get(get_ident())
    scratch = outer[1] if outer else Scratch(simulated)
    with ExitStack() as stack:
        if outer:
            stack.callback(_Guard.muted.__setitem__, thread, outer)
        else:
            stack.callback(scratch.discard)
            stack.callback(_Guard.muted.pop, thread)
        for binding, instead in _guarded(reach):
            if not isinstance(usual := held_at(binding), _Guard):
                stack.callback(put, binding, usual)
                put(binding, _Guard(usual, instead))
        if "environ" in reach.usage.reads:
            stack.callback(_set_variables, dict(os.environ))
        _Guard.muted[thread] = reach, scratch
        yield
