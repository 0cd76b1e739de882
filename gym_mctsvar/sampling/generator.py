"""A NumPy ``Generator`` that hands a simulator the search's draws.

It fills in ``bitgen_t``, the struct by which NumPy takes third-party bit generators, so every
method of ``Generator`` and ``RandomState`` works, from Python and from Numba.
"""

import ctypes
import math
import weakref
from collections import deque
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from gym_mctsvar.common.jit import callback
from gym_mctsvar.common.records import dtype
from gym_mctsvar.sampling.draws import Stream, next_word, uniform

_normal_quantile = NormalDist().inv_cdf
_POSITION = [name for name in dtype(Stream).names or () if name != "drawn"]
_LARGEST_POISSON_MEAN = 30  # Inversion takes about as many turns of a Python loop as the mean.
_LEAST_MASS = 1e-18  # Less cannot move a uniform number: only rounding is left.
_MOST_TWINS = 8  # Copies that are watched; a simulator that peeks does so all the time.
_SCALARS = (int, float, np.integer, np.floating)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _next_uint64(stream: int) -> np.uint64:
    return next_word(stream)


def _next_uint32(stream: int) -> np.uint64:
    return next_word(stream) >> np.uint64(32)


def _next_double(stream: int) -> float:
    return uniform(next_word(stream))


@cache
def _callbacks() -> tuple[Any, ...]:
    functions = {"uint64": _next_uint64, "uint32": _next_uint32, "float64": _next_double}
    return tuple(callback(f, f"{kind}(int64)") for kind, f in functions.items())


class DrawnSeeds(np.random.SeedSequence):
    """Its children follow from the draws of ``bits``: SciPy spawns where others would draw."""

    bits: Any = None

    def spawn(self, n_children: int) -> Any:
        return [np.random.SeedSequence(self.bits().random_raw(2)) for _ in range(n_children)]

    def __reduce__(self) -> Any:
        return _plain_seeds, (self.entropy, self.spawn_key)

    @classmethod
    def of(cls, bits: np.random.BitGenerator, seed: Any) -> "DrawnSeeds":
        given = isinstance(seed, np.random.SeedSequence)
        seeds = cls(seed.entropy, spawn_key=seed.spawn_key) if given else cls(seed)
        seeds.bits = weakref.ref(bits)
        return seeds


def _plain_seeds(entropy: Any, spawn_key: Any) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy, spawn_key=spawn_key)


class SearchBits(np.random.BitGenerator):
    """Random bits from a stream that the kernels aim before each step."""

    def __init__(self, seed: Any = None) -> None:
        super().__init__(DrawnSeeds.of(self, seed))
        self._stream = np.zeros((), dtype(Stream))
        self._stream["counter"] = self.seed_seq.generate_state(1, np.uint64)[0]
        self._rewound = False
        self._twins: deque[tuple[SearchBits, bytes]] = deque(maxlen=_MOST_TWINS)
        self.address = self._stream.ctypes.data
        next_uint64, next_uint32, next_double = (each.address for each in _callbacks())
        bitgen = (ctypes.c_void_p * 5).from_address(_capsule_pointer(self.capsule, b"BitGenerator"))
        bitgen[:] = [self.address, next_uint64, next_uint32, next_double, next_uint64]

    @property
    def drawn(self) -> bool:
        """Whether any step that was aimed at a sample has asked for a number."""
        return bool(self._stream["drawn"])

    @drawn.setter
    def drawn(self, value: bool) -> None:
        self._stream["drawn"] = value

    @property
    def state(self) -> Any:
        return {"bit_generator": type(self).__name__, "state": self._stream[_POSITION].item()}

    @state.setter
    def state(self, value: Any) -> None:
        """Ignored: a simulator that restored its generator would repeat one future."""
        self._rewound |= value != self.state

    def spawn(self, n_children: int) -> Any:
        return [np.random.PCG64(self.random_raw(2)) for _ in range(n_children)]

    def position(self) -> bytes:
        """Where the stream stands, for ``seek``."""
        return self._stream.tobytes()

    def seek(self, position: bytes) -> None:
        drawn = self.drawn
        ctypes.memmove(self.address, position, len(position))
        self._stream["drawn"] |= drawn

    @property
    def peeked(self) -> bool:
        """Whether a simulator has looked at numbers to come, by a copy or by setting the state."""
        return self._rewound or any(twin.position() != made for twin, made in self._twins)

    def jumped(self, jumps: int = 1) -> np.random.BitGenerator:
        return self.spawn(1)[0]

    def __deepcopy__(self, memo: Any = None) -> "SearchBits":
        twin = SearchBits(self.seed_seq)
        twin.seek(self.position())
        self._twins.append((twin, twin.position()))
        return twin

    __copy__ = __deepcopy__

    def __reduce__(self) -> Any:
        return type(self), (self.seed_seq,)


class SearchGenerator(np.random.Generator):
    """Draws single normal, exponential and small Poisson variates by inversion.

    NumPy's faster methods are not monotone in their uniforms, which undoes stratification.
    """

    def __reduce__(self) -> Any:
        return type(self), (self.bit_generator,)

    def standard_normal(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        if size is None and not args and not kwargs:
            return _normal_quantile(self.random() or 2.0**-54)
        return super().standard_normal(size, *args, **kwargs)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and isinstance(loc, _SCALARS) and _between(scale, 0, math.inf):
            return float(loc) + float(scale) * self.standard_normal()
        return super().normal(loc, scale, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and _between(scale, 0, math.inf):
            return float(scale) * -math.log1p(-self.random())
        return super().exponential(scale, size)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        if size is not None or not _between(lam, 0, _LARGEST_POISSON_MEAN):
            return super().poisson(lam, size)
        rate, count = float(lam), 0
        mass = math.exp(-rate)
        left = self.random() - mass
        while left > 0 and mass > _LEAST_MASS:
            count += 1
            mass *= rate / count
            left -= mass
        return count


def _between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, _SCALARS) and bool(low <= value < high)
