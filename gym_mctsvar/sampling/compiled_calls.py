"""Calling a compiled model from a kernel, and leaving the kernel now and then."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gym_mctsvar.common.workers import stop_if_abandoned
from gym_mctsvar.sampling.simulator import CompiledModel

_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_SECONDS_BETWEEN_PAUSES = 0.05  # Python sees Ctrl-C and the clock only in a pause.
_FASTEST_GROWTH = 8.0  # Of a stretch: a short one says little of the pace.
_SHARE_OF_TIME_LEFT = 0.25  # For one stretch, so that a slow spell does not pass the deadline.

Bits: TypeAlias = np.random.BitGenerator


def _generator_of(typing_context: Any, bits: Any, identity: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rng = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        rng.bit_generator = arguments[0]
        rng.parent = builder.inttoptr(arguments[1], rng.parent.type)
        return rng._getvalue()

    return _GENERATOR(bits, identity), build


borrow_generator: Callable[[Bits, int], np.random.Generator] = intrinsic(_generator_of)
"""From its bits and its ``id``. Passed as such, it would gain a reference for good."""


def guide_signature(dtype: np.dtype[Any]) -> Any:
    """Of a compiled rollout policy or leaf value."""
    return types.float64(numba.from_dtype(dtype)[::1], types.int64)


def guide_types(dtype: np.dtype[Any], guided: bool) -> tuple[Any, Any]:
    """Numba's types for ``policy, leaf``. Without guides, their code is not even compiled."""
    return (types.FunctionType(guide_signature(dtype)) if guided else types.none,) * 2


def guides_of(model: CompiledModel) -> tuple[Any, Any]:
    """``policy, leaf``, where one that is there stands in for the other, which is never called."""
    either = model.rollout_policy or model.leaf_value
    return model.rollout_policy or either, model.leaf_value or either


def model_types(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Numba's types for ``step, feasible, bits, rng_id, params, state``."""
    state, reals = numba.from_dtype(dtype)[::1], types.float64[::1]
    bits, whole = types.NumPyRandomBitGeneratorType("NumPyRandomBitGeneratorType"), types.int64
    step = types.Tuple((types.float64, types.boolean))(state, whole, _GENERATOR, reals)
    # As function pointers, so that one cached loop serves every model.
    functions = map(types.FunctionType, (step, types.boolean(state, whole, reals)))
    return *functions, bits, whole, reals, state


@dataclass
class Pacer:
    """Sizes a compiled loop's stretches between pauses.

    Attributes:
        stretch: The steps to take before the next pause.
    """

    stretch: int

    def pause(self, steps: int, seconds: float, seconds_left: float) -> None:
        """Note that so many steps took so long."""
        stop_if_abandoned()
        wanted = min(_SECONDS_BETWEEN_PAUSES, _SHARE_OF_TIME_LEFT * seconds_left)
        fitting = wanted * max(steps, 1) / max(seconds, 1e-9)
        self.stretch = max(1, int(min(_FASTEST_GROWTH * self.stretch, fitting)))
