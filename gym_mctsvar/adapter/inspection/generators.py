"""Making every kind of random generator draw from the search's."""

import random
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from hashlib import blake2b
from importlib import import_module
from types import BuiltinMethodType, CellType, MethodType
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from gym_mctsvar.adapter.inspection.wrappers import origin
from gym_mctsvar.sampling.generator import DrawnSeeds, SearchBits

Binding = tuple[Any, Any]
"""A name in a dictionary, in a class or in a closure's cell; or a position in a list."""

_SEED_BITS = 128
_OF_RANDOM = ("random", "getrandbits", "gauss")
_SHARED: Any = random.shuffle.__self__  # type: ignore[attr-defined]
GLOBALS = threading.RLock()
"""Held while the global streams, or an environment's globals, are not the real ones."""


class _LegacyDraws(np.random.RandomState):
    def seed(self, seed: Any = None) -> None:
        """Ignored: a simulator that seeded itself would repeat one future."""

    def get_state(self, legacy: Any = True) -> Any:
        return None

    def set_state(self, state: Any) -> None:
        """Ignored, like ``seed``."""


class _PythonDraws(random.Random):
    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator
        self.gauss_next = None

    def random(self) -> float:
        return self._generator.random()

    def getrandbits(self, k: int) -> int:
        words, bits = -(-k // 64), 0
        for _ in range(words):
            bits = bits << 64 | int(self._generator.bit_generator.random_raw())
        return bits >> (64 * words - k)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        # The inherited method keeps every second variate for the next call.
        return mu + sigma * self._generator.standard_normal()

    def seed(self, *args: Any, **kwargs: Any) -> None:
        """Ignored: a simulator that seeded itself would repeat one future."""

    def setstate(self, state: Any) -> None:
        """Ignored, like ``seed``."""


class _LentDraws(_PythonDraws):
    """For the ``random`` module: ours in one thread until it is given back, and else the usual."""

    def __init__(self, generator: np.random.Generator) -> None:
        super().__init__(generator)
        self.thread: int | None = threading.get_ident()

    def random(self) -> float:
        ours = threading.get_ident() == self.thread
        return self._generator.random() if ours else random.Random.random(_SHARED)

    def getrandbits(self, k: int) -> int:
        ours = threading.get_ident() == self.thread
        return super().getrandbits(k) if ours else random.Random.getrandbits(_SHARED, k)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        ours = threading.get_ident() == self.thread
        return super().gauss(mu, sigma) if ours else random.Random.gauss(_SHARED, mu, sigma)


class _IdleBits(np.random.PCG64):
    """Its children follow from its state alone, so that a reseeded trial repeats."""

    def __init__(self, seed: Any = None) -> None:
        super().__init__(DrawnSeeds.of(self, seed))


_KINDS = {
    "generator": np.random.Generator,
    "bits": np.random.BitGenerator,
    "legacy": np.random.RandomState,
    "python": random.Random,
}


@lru_cache(maxsize=1024)
def generator_kind(kind: type) -> str | None:
    """The attribute of ``Draws`` that stands in for a generator of that class; else None."""
    if origin(kind) == ("torch", "Generator"):
        return "torch"
    return next((name for name, base in _KINDS.items() if issubclass(kind, base)), None)


def draws_randomly(value: Any) -> bool:
    """Whether the value is a generator, or a method of one."""
    if isinstance(value, MethodType | BuiltinMethodType):
        value = value.__self__
    return generator_kind(value.__class__) is not None


def held_at(binding: Binding) -> Any:
    """What a binding holds; None if nothing."""
    home, name = binding
    if isinstance(home, CellType):
        try:
            return home.cell_contents
        except ValueError:
            return None
    if isinstance(home, list):
        return home[name]
    return (home if isinstance(home, dict) else vars(home)).get(name)


def put(binding: Binding, value: Any) -> None:
    """Make a binding hold the value."""
    home, name = binding
    if isinstance(home, dict | list):
        home[name] = value
    else:
        setattr(home, "cell_contents" if isinstance(home, CellType) else name, value)


def tell(bits: np.random.BitGenerator) -> Any:
    """Where a bit generator stands, for ``seek``."""
    return bits.position() if isinstance(bits, SearchBits) else bits.state


def seek(bits: np.random.BitGenerator, position: Any) -> None:
    if isinstance(bits, SearchBits):
        bits.seek(position)
    else:
        bits.state = position


@contextmanager
def pythons_own_stream() -> Iterator[None]:
    """For a while, undo what ``Draws.everywhere`` has done to the ``random`` module."""
    shared = _SHARED
    with ExitStack() as stack:
        for name in _OF_RANDOM:
            if name in vars(shared):
                stack.callback(setattr, shared, name, vars(shared).pop(name))
            stack.callback(setattr, random, name, getattr(random, name))
            setattr(random, name, getattr(shared, name))
        yield


class Draws:
    """One generator, in each of the forms that environments use."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.bits = generator.bit_generator
        self.generator = type(generator)(self.bits)  # Our own, since ``follow`` changes it.
        self.legacy = _LegacyDraws(self.bits)
        self.python = _PythonDraws(self.generator)
        self.uses_torch = "torch" in sys.modules

    @property
    def torch(self) -> Any:
        """PyTorch takes no foreign bits, so its global generator is seeded from ours instead."""
        return (sys.modules.get("torch") or import_module("torch")).default_generator

    @classmethod
    def idle(cls) -> "Draws":
        """For a copy that is looked at, or tried out, rather than searched."""
        return cls(np.random.Generator(_IdleBits(0)))

    def follow(self, generator: np.random.Generator) -> bool:
        """Turn every form but ``bits`` to another generator in place, if its class is the same."""
        if type(generator) is not type(self.generator):
            return False
        self.bits = generator.bit_generator
        np.random.Generator.__init__(self.generator, self.bits)
        np.random.RandomState.__init__(self.legacy, self.bits)
        return True

    def seed_torch(self) -> None:
        """Without a draw, so that no plan depends on whether PyTorch has been imported."""
        if "torch" in sys.modules:
            digest = blake2b(repr(self.bits.state).encode(), digest_size=7).digest()
            self.torch.manual_seed(int.from_bytes(digest))

    def position(self) -> Any:
        """Where the random numbers stand, for ``seek``."""
        return tell(self.bits), self.torch.get_state() if self.uses_torch else None

    def seek(self, position: Any) -> None:
        own, of_torch = position
        seek(self.bits, own)
        if of_torch is not None:
            self.torch.set_state(of_torch)

    def forget_spare_normals(self) -> None:
        """``RandomState`` makes normals in pairs; the spare must not reach the next step."""
        np.random.RandomState.__init__(self.legacy, self.bits)
        set_bit_generator(self.bits)

    @contextmanager
    def everywhere(self) -> Iterator[None]:
        """For a while, replace the global streams. Threads take turns at this."""
        with GLOBALS, ExitStack() as stack:
            undo: Callable[..., Any] = stack.callback
            if not isinstance(get_bit_generator(), SearchBits):  # Else this is within another.
                undo(np.random.set_state, np.random.get_state(legacy=False))
            undo(set_bit_generator, get_bit_generator())
            set_bit_generator(self.bits)
            self.uses_torch = "torch" in sys.modules
            self._seed_new_generators(undo)
            if self.uses_torch:
                undo(self.torch.set_state, self.torch.get_state())
                self.seed_torch()

            # The module's functions are methods of one instance, most of them built on these two.
            undo(random.setstate, random.getstate())
            undo(setattr, lent := _LentDraws(self.generator), "thread", None)
            _SHARED.gauss_next = None
            for name in _OF_RANDOM:
                for home in (vars(_SHARED), vars(random)):
                    undo(
                        *(home.__setitem__, name, home[name]) if name in home else (home.pop, name)
                    )
                    home[name] = getattr(lent, name)
            yield

    @contextmanager
    def at(self, bindings: Iterable[Binding]) -> Iterator[None]:
        """For a while, replace the generators at ``bindings``."""
        with ExitStack() as stack:
            for binding in bindings:
                if draws_randomly(found := held_at(binding)):
                    stack.callback(put, binding, found)
                    put(binding, self._in_place_of(found))
            yield

    def _seed_new_generators(self, undo: Callable[..., Any]) -> None:
        """One that this thread makes without a seed takes it from ours, not from the system."""
        thread, seeding = threading.get_ident(), vars(np.random.bit_generator)
        system_bits, python_seed = seeding["randbits"], random.Random.seed

        def bits(count: int) -> int:
            ours = threading.get_ident() == thread
            return self.python.getrandbits(count) if ours else system_bits(count)

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            python_seed(generator, bits(_SEED_BITS) if a is None else a, version)

        for binding, ours in (((seeding, "randbits"), bits), ((random.Random, "seed"), seed)):
            undo(put, binding, held_at(binding))
            put(binding, ours)

    def _in_place_of(self, value: Any) -> Any:
        if kind := generator_kind(value.__class__):
            return getattr(self, kind)
        return getattr(self._in_place_of(value.__self__), value.__name__)
