"""How the package compiles its functions."""

from collections.abc import Callable
from typing import Any

from numba import njit


def cached(function: Callable[..., Any], compiler: Any = njit, **options: Any) -> Any:
    """Compile with Numba, keeping the machine code on disk where any folder is writable."""
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # A read-only install with no writable home has nowhere to cache.
        return compiler(**options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Decorator for a function that calls no compiled code from another file."""
    return cached(function, nogil=True, error_model="numpy")


def can_cache() -> bool:
    """Whether machine code has a folder to be kept in."""
    return cached(can_cache).stats.cache_path is not None
