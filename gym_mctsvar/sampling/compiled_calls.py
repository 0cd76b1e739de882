"""Calling a compiled model from a kernel, and leaving the kernel now and then."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.experimental.function_type import FunctionModel
from numba.extending import NativeValue, intrinsic, register_model, unbox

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


class _ByAddress(types.FunctionType):
    """A compiled function that is passed as the address of its code.

    As pointers, one cached loop serves every model. Numba would look each up again at every call,
    which takes as long as hundreds of steps.
    """


register_model(_ByAddress)(FunctionModel)


@unbox(_ByAddress)
def _from_address(kind: Any, address: Any, unboxer: Any) -> Any:
    function = cgutils.create_struct_proxy(kind)(unboxer.context, unboxer.builder)
    function.jit_addr = unboxer.pyapi.long_as_voidptr(address)
    return NativeValue(function._getvalue())


@lru_cache(maxsize=256)
def _address(function: Any, role: str, dtype: np.dtype[Any]) -> int:
    code = function.get_compile_result(_signatures(dtype)[role])
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


@cache
def _signatures(dtype: np.dtype[Any]) -> dict[str, Any]:
    state, reals, whole = numba.from_dtype(dtype)[::1], types.float64[::1], types.int64
    return {
        "step": types.Tuple((types.float64, types.boolean))(state, whole, _GENERATOR, reals),
        "feasible": types.boolean(state, whole, reals),
        "guide": types.float64(state, whole),
    }


def guide_signature(dtype: np.dtype[Any]) -> Any:
    """Of a compiled rollout policy or leaf value."""
    return _signatures(dtype)["guide"]


def guide_types(dtype: np.dtype[Any], guided: bool) -> tuple[Any, Any]:
    """Numba's types for ``policy, leaf``. Without guides, their code is not even compiled."""
    return (_ByAddress(guide_signature(dtype)) if guided else types.none,) * 2


def guide_address(guide: Any, dtype: np.dtype[Any]) -> int:
    return _address(guide, "guide", dtype)


def guides_of(model: CompiledModel) -> list[int | None]:
    """``policy, leaf``, where one that is there stands in for the other, which is never called."""
    guides = (model.rollout_policy or model.leaf_value, model.leaf_value or model.rollout_policy)
    return [guide and guide_address(guide, model.state.dtype) for guide in guides]


def model_types(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Numba's types for ``step, feasible, bits, rng_id, params, state``."""
    functions = (_ByAddress(_signatures(dtype)[role]) for role in ("step", "feasible"))
    bits = types.NumPyRandomBitGeneratorType("NumPyRandomBitGeneratorType")
    return *functions, bits, types.int64, types.float64[::1], numba.from_dtype(dtype)[::1]


def model_arguments(model: CompiledModel, rng: np.random.Generator) -> tuple[Any, ...]:
    """``step, feasible, bits, rng_id, params``; valid while the model and the generator live."""
    dtype = model.state.dtype
    functions = _address(model.step, "step", dtype), _address(model.feasible, "feasible", dtype)
    return *functions, rng.bit_generator, id(rng), model.params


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
