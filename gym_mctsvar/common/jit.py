"""How the package compiles its functions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.sigutils import normalize_signature
from numba.extending import register_jitable

from gym_mctsvar.common.compile_cache import SourceCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, and counting references to their arrays took a third of their time.
_KERNEL = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}

as_int64 = cast(Callable[[Any], int], np.int64)
"""For a constant or a narrow integer, for which Numba would compile a kernel a second time."""


@contextmanager
def _compiler_on() -> Iterator[None]:
    """``NUMBA_DISABLE_JIT`` is for debugging a model. Kernels use pointers, and must compile."""
    with global_compiler_lock:
        off, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = off


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    with _compiler_on():
        dispatcher = njit(**options)(function)
    if config.DISABLE_JIT:
        dispatcher.compile = _compiler_on()(dispatcher.compile)
    return dispatcher


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Compile with Numba on first use, and keep the machine code on disk."""
    dispatcher = _dispatcher(function, **options)
    dispatcher._cache = SourceCache(function)
    return dispatcher


def compiled(function: Callable[..., Any]) -> Any:
    """Decorator for a model's function, which may allocate."""
    return function if config.DISABLE_JIT else cached(function, nogil=True, error_model="numpy")


def callback(function: Callable[..., Any], signature: str) -> Any:
    """Compile a function for C to call, at ``address``."""
    result = CFunc(function, normalize_signature(signature), locals={}, options={})
    result._cache = SourceCache(function)
    with _compiler_on():
        result.compile()
    return result


def entry(function: Function) -> Function:
    """Decorator for a kernel that Python calls."""
    return cached(function, no_cfunc_wrapper=True, **_KERNEL)


def arithmetic(function: Function) -> Function:
    """``entry``, but free to reorder its sums, so that they use the processor's vectors."""
    return cached(
        function, no_cfunc_wrapper=True, fastmath={"reassoc", "contract", "nsz"}, **_KERNEL
    )


def kernel(function: Function) -> Function:
    """Decorator for a kernel that only kernels call, so that it needs no wrapper and no cache."""
    return _dispatcher(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_KERNEL)


def jitable(function: Function) -> Function:
    """Decorator for a function that is compiled into kernels, and stays Python for Python."""
    return cast(Function, register_jitable(**_KERNEL)(function))


@cache
def direct(function: Any, *argument_types: Any) -> Callable[..., Any]:
    """An entry's machine code without Numba's type dispatch, which costs more than most calls."""
    function.compile(argument_types)
    return function.overloads[argument_types].entry_point
