"""Checks on the arguments of an environment, and attributes that keep them read-only."""

import math
from numbers import Integral, Real
from typing import Any, Generic, TypeVar

T = TypeVar("T")

PROBABILITY_TOLERANCE = 1e-6
"""How far probabilities may sum from one: enough for single precision, not for a typo."""


class Fixed(Generic[T]):
    """An attribute that is set once. The compiled model would not notice a later change."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        try:
            return instance.__dict__[self._name]
        except KeyError:
            raise AttributeError(self._name) from None
        except AttributeError:  # Looked up on the class.
            return self  # type: ignore[return-value]

    def __set__(self, instance: Any, value: T) -> None:
        if self._name in instance.__dict__:
            raise AttributeError(
                f"{self._name} is fixed once the environment is made; "
                f"make a new environment with {self._name}=... instead."
            )
        instance.__dict__[self._name] = value


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """``value`` as an int, which must lie in ``[low, high]``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    return int(_within(name, value, low, high))


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float, which must lie in ``[low, high]``."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(_within(name, value, low, high))


def _within(name: str, value: Any, low: float, high: float) -> Any:
    if not low <= value <= high:
        bounds = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be {bounds}, not {value}.")
    return value
