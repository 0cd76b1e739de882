"""Guides that are Numba functions or numbers, in the form that the compiled loops call."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from gym_mctsvar.sampling.compiled_calls import guide_signature


def compiled_guide(source: Any, dtype: np.dtype[Any]) -> Callable[..., float] | None:
    """``guide(state, period)``; None unless the source compiles to give one number."""
    if isinstance(source, int | float):
        return _constant(float(source), dtype)
    return _of_function(source, dtype) if is_jitted(source) else None


@lru_cache(maxsize=64)
def _constant(value: float, dtype: np.dtype[Any]) -> Any:
    return numba.njit(guide_signature(dtype), nogil=True)(lambda state, period: value)


@lru_cache(maxsize=64)
def _of_function(function: Any, dtype: np.dtype[Any]) -> Any:
    def guide(state: Any, period: int) -> float:
        observation = np.empty(len(state) + 1, state.dtype)
        for i in range(len(state)):
            observation[i] = state[i]
        observation[-1] = period
        return float(function(observation))

    try:
        return numba.njit(guide_signature(dtype), nogil=True)(guide)
    except NumbaError:  # From Python it either works, or fails with the user's own traceback.
        return None
