"""What a copy holds in place of things that must not, or cannot, be copied."""

import csv
import gc
import io
import logging
import threading
import types
import weakref
from enum import Enum
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np
from gymnasium.envs.registration import EnvSpec

from gym_mctsvar.adapter.engines import rddl
from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.adapter.inspection.wrappers import origin
from gym_mctsvar.errors import PlanningError

ADVICE = (
    "Wrap it in gym_mctsvar.Replayable before its first reset, or give it clone(), get_state() "
    "and set_state() (see CopyableEnv)."
)
_ENGINES = {
    "Box2D": "a Box2D world (as LunarLander, BipedalWalker and CarRacing do)",
    "ale_py": "an Atari emulator",
    "simpy": "a SimPy simulation",
}
_CONSTANTS = (
    type,
    types.ModuleType,
    types.CodeType,
    Enum,
    np.ufunc,
    np.dtype,
    EnvSpec,
    Shared,
    logging.Logger,
    logging.LoggerAdapter,
)
_FRESH = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_CSV_WRITER = type(csv.writer(io.StringIO()))


class Uncopied:
    """Marks the place of an object that could not be copied. Harmless unless a step uses it."""

    def __init__(self, owner: str, what: str) -> None:
        self._message = f"{owner} cannot be copied for planning: it uses {what}. {ADVICE}"

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise PlanningError(self._message)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_message":
            raise AttributeError(name)
        self._refuse()

    __call__ = __iter__ = __next__ = __getitem__ = __setitem__ = __enter__ = __exit__ = _refuse


class Sink(io.TextIOBase):
    """A file that forgets what is written, so that simulated steps stay out of real logs."""

    def write(self, data: Any) -> int:
        return len(data)

    def close(self) -> None:
        """Stays open: the next path writes again."""


def _silent_csv_writer() -> Any:
    return csv.writer(Sink())


def _fresh(kind: type) -> Any:
    return _FRESH[kind]()


def is_constant(value: Any) -> bool:
    """Whether a copy can share the value, because no step changes it."""
    if isinstance(value, _CONSTANTS) or type(value) is object:  # A sentinel is its identity.
        return True
    if rddl.is_definition(value.__class__):
        return True
    if isinstance(value, types.BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, types.ModuleType)
    package, name = origin(type(value))
    of_numpy = package == "numpy" and (name.startswith("_") or name == "ufunc")
    return callable(value) and (package == "numba" or of_numpy or name.startswith("_lru"))


def rebuilt(value: Any) -> tuple[Any, ...] | None:
    """How to make again a compiled wrapper of Python code, which may read the environment."""
    if isinstance(value, np.ufunc):
        held = [x for x in gc.get_referents(value) if callable(x) and not is_constant(x)]
        return (_ufunc, (held[0], value.nin, value.nout, value.identity)) if held else None
    if type(value).__name__.startswith("_lru"):
        inner = value.__wrapped__
        if not isinstance(inner, types.FunctionType) or inner.__closure__:
            return _cached, (inner, *value.cache_parameters().values())
    return None


def _ufunc(function: Any, inputs: int, outputs: int, identity: Any) -> Any:
    given = {} if identity is None else {"identity": identity}
    return np.frompyfunc(function, inputs, outputs, **given)


def _cached(function: Any, size: int | None, typed: bool) -> Any:
    return lru_cache(size, typed)(function)


def only_draws(value: Any) -> bool:
    """Whether the value is part of a window or a figure."""
    package, name = origin(type(value))
    if package == "pygame":
        return name in ("Surface", "Clock", "Font", "Window")
    return package in ("matplotlib", "tkinter", "pyglet", "tqdm")


def engine(value: Any) -> str | None:
    """The name of the engine outside Python that the value belongs to, if it is a known one."""
    package, name = origin(type(value))
    if package == "simpy":  # Its processes are generators. Without any, it copies as usual.
        running = name == "Environment" and any(
            e[-1].callbacks for e in vars(value).get("_queue", ())
        )
        return _ENGINES[package] if running else None
    return _ENGINES.get(package) if package != "ale_py" or name == "ALEInterface" else None


def replacement(value: Any) -> tuple[Any, ...] | None:
    """How to make a harmless twin of a lock, an output file or a viewer, as ``__reduce__`` says."""
    kind = type(value)
    if kind in _FRESH:
        return _fresh, (kind,)
    if kind is weakref.ref and value() is not None:
        return weakref.ref, (value(),)
    if origin(kind) == ("gymnasium", "MujocoRenderer"):
        return object.__new__, (kind,), {**vars(value), "viewer": None, "_viewers": {}}
    return silenced(value)


def silenced(value: Any) -> tuple[Any, ...] | None:
    """The same for what writes to a file."""
    if type(value) is _CSV_WRITER:
        return _silent_csv_writer, ()
    return (Sink, ()) if type(value) is Sink or _is_output_file(value) else None


def _is_output_file(value: Any) -> bool:
    if origin(type(value)) == ("tempfile", "_TemporaryFileWrapper"):
        value = value.file
    if not isinstance(value, io.IOBase) or isinstance(value, io.StringIO | io.BytesIO):
        return False
    return value.closed or value.writable()
