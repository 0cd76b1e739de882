"""Making every kind of random generator draw from the search's."""

import random
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import BuiltinMethodType, CellType, MethodType
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

Site = tuple[Any, str]
"""A name in a module's dictionary, in a class, or in a closure's cell."""

_GLOBAL_STREAMS = threading.RLock()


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


_KINDS = {
    "generator": np.random.Generator,
    "bits": np.random.BitGenerator,
    "legacy": np.random.RandomState,
    "python": random.Random,
}
GENERATOR_TYPES = tuple(_KINDS.values())


def generator_kind(value: Any) -> str:
    """The attribute of ``Draws`` that stands in for one of ``GENERATOR_TYPES``."""
    return next(name for name, kind in _KINDS.items() if isinstance(value, kind))


def draws_randomly(value: Any) -> bool:
    """Whether the value is a generator, or a method of one."""
    if isinstance(value, MethodType | BuiltinMethodType):
        value = value.__self__
    return isinstance(value, GENERATOR_TYPES)


def held_at(site: Site) -> Any:
    """What a site holds; None if nothing."""
    home, name = site
    if isinstance(home, CellType):
        try:
            return home.cell_contents
        except ValueError:
            return None
    return (home if isinstance(home, dict) else vars(home)).get(name)


def _put(site: Site, value: Any) -> None:
    home, name = site
    if isinstance(home, dict):
        home[name] = value
    else:
        setattr(home, "cell_contents" if isinstance(home, CellType) else name, value)


class Draws:
    """One generator, in each of the forms that environments use."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator
        self.bits = generator.bit_generator
        self.legacy = _LegacyDraws(self.bits)
        self.python = _PythonDraws(generator)

    @classmethod
    def idle(cls) -> "Draws":
        """For a copy that is looked at, or tried out, rather than searched."""
        return cls(np.random.default_rng(0))

    def forget_spare_normals(self) -> None:
        """``RandomState`` makes normals in pairs; the spare must not reach the next step."""
        np.random.RandomState.__init__(self.legacy, self.bits)
        set_bit_generator(self.bits)

    @contextmanager
    def everywhere(self, sites: Iterable[Site]) -> Iterator[None]:
        """Take the place of the global streams and of the generators at ``sites``, for a while."""
        with _GLOBAL_STREAMS, ExitStack() as stack:
            undo: Callable[..., Any] = stack.callback
            undo(np.random.set_state, np.random.get_state(legacy=False))
            undo(set_bit_generator, get_bit_generator())
            set_bit_generator(self.bits)

            # The module's functions are methods of one instance, most of them built on these two.
            shared: Any = vars(random.shuffle.__self__)  # type: ignore[attr-defined]
            undo(random.setstate, random.getstate())
            for name in ("random", "getrandbits"):
                undo(shared.pop, name, None)
                shared[name] = getattr(self.python, name)
            direct = [(vars(random), name) for name in ("random", "getrandbits", "gauss")]

            for site in (*direct, *sites):
                found = held_at(site)
                if draws_randomly(found):
                    undo(partial(_put, site, found))
                    _put(site, self._in_place_of(found))
            yield

    def _in_place_of(self, value: Any) -> Any:
        if isinstance(value, GENERATOR_TYPES):
            return getattr(self, generator_kind(value))
        return getattr(self._in_place_of(value.__self__), value.__name__)
