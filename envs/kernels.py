"""A model's Numba functions, brought to the exact signatures that the compiled search calls."""

from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from gym_mctsvar.common.jit import compiled

_PARAMS = types.float64[::1]
_STEP_RESULT = types.Tuple((types.float64, types.boolean))


@compiled
def always_feasible(state: Any, action: int, params: Any) -> bool:
    return True


class Kernels:
    """A step function and a feasibility test, shared by all copies of an environment."""

    def __init__(self, step: Any, feasible: Any, dtype: np.dtype[Any]) -> None:
        self._given = (step, feasible)
        self._dtype = dtype
        if numba.config.DISABLE_JIT:
            self.step, self.feasible = step, feasible
        else:
            state = numba.from_dtype(dtype)[::1]
            self.step = _exact_step(_jitted("step", step), state)
            self.feasible = _exact_feasible(_jitted("feasible", feasible), state)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Kernels":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Numba pickles a function by value and loses its disk cache, so ours travel by name.
        step, feasible = (
            (f.__module__, f.__name__) if f.__module__.startswith("gym_mctsvar.") else f
            for f in self._given
        )
        return _unpickle, (step, feasible, self._dtype)


def _unpickle(step: Any, feasible: Any, dtype: np.dtype[Any]) -> Kernels:
    step, feasible = (
        getattr(import_module(f[0]), f[1]) if isinstance(f, tuple) else f for f in (step, feasible)
    )
    return Kernels(step, feasible, dtype)


def _jitted(name: str, function: Any) -> Any:
    if not is_jitted(function):
        raise TypeError(
            f"{name} must be a function decorated with @numba.njit, not {function!r}. A simulator "
            "that Numba cannot compile can be planned on as an ordinary gymnasium.Env."
        )
    return function


@lru_cache(maxsize=64)
def _exact_step(step: Any, state: Any) -> Any:
    def converted(state: Any, action: int, rng: Any, params: Any) -> tuple[float, bool]:
        reward, terminated = step(state, action, rng, params)
        return np.float64(reward), bool(terminated)

    arguments = (state, types.int64, numba.typeof(np.random.default_rng(0)), _PARAMS)
    usage = "step(state, action, rng, params) -> (reward, terminated)"
    return _with_signature(step, converted, _STEP_RESULT(*arguments), usage)


@lru_cache(maxsize=64)
def _exact_feasible(feasible: Any, state: Any) -> Any:
    def converted(state: Any, action: int, params: Any) -> bool:
        return feasible(state, action, params) != 0

    usage = "feasible(state, action, params) -> bool"
    return _with_signature(feasible, converted, types.boolean(state, types.int64, _PARAMS), usage)


def _with_signature(function: Any, converted: Any, signature: Any, usage: str) -> Any:
    """``function`` if it has this very signature, or else ``converted``, which calls it."""
    try:
        with suppress(RuntimeError):  # One declared with its own signatures takes no more.
            function.compile(signature)
        if signature in function.nopython_signatures:
            return function
        adapter = numba.njit(nogil=True)(converted)
        adapter.compile(signature)
    except (NumbaError, TypeError) as error:
        raise TypeError(
            f"Numba could not compile {function.__name__} as {usage}, with state an array of "
            f"{signature.args[0].dtype} and params an array of float64. It says:\n{error}"
        ) from None
    return adapter
