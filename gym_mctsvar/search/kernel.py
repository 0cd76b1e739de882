"""Decorators that compile the search's functions."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit

from gym_mctsvar.jit import cached

_PACKAGE = Path(__file__).parent.parent
# Kernels allocate nothing, and counting references to their arrays took a third of their time.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


@cache
def _stamp(folder: str) -> int:
    sources = {path for name in ("search", folder) for path in (_PACKAGE / name).rglob("*.py")}
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(sources)))


def stamped(function: Callable[..., Any]) -> Callable[..., Any]:
    """Name a function after all the code that it may inline: its own folder's, and the search's.

    Numba renews a cached function only when its own file changes, which would leave stale machine
    code wherever kernels call each other across files.
    """
    function.__qualname__ += f"_{_stamp(function.__module__.split('.')[1]):08x}"
    return function


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return cached(stamped(function), forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)


# Only other kernels call these, so they need no Python wrapper and no cache of their own.
kernel: Any = partial(
    njit, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
)


@cache
def direct(function: Any, *argument_types: Any) -> Callable[..., Any]:
    """An entry's machine code without Numba's type dispatch, which costs more than most calls."""
    function.compile(argument_types)
    return function.overloads[argument_types].entry_point
