"""Decorators that compile the search's functions."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit

from gym_mctsvar.jit import cached

# Numba renews a cached function only when its own file changes, but kernels inline each other
# across files. Naming them after the whole folder's contents keeps stale machine code out.
_STAMP = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))
# Kernels allocate nothing, and counting references to their arrays took a third of their time.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def stamped(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__qualname__ += f"_{_STAMP:08x}"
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
