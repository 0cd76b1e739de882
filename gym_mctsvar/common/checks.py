"""Checks on the numbers that users give. Each returns its value as a plain Python number."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

Check = Callable[[str, Any], Any]
"""Takes an argument's name and its value."""


class _NotWhole(TypeError, ValueError):
    """A fraction where a count belongs is as much the wrong type as the wrong value."""


def is_number(value: Any) -> bool:
    """Whether it is a real number. ``True`` is not one."""
    return isinstance(value, Real) and not isinstance(value, bool)


def number(meaning: str, allows: Callable[[Any], bool], kind: type = float) -> Check:
    """A check that a value is a finite number of this kind and range, as ``meaning`` puts it."""

    def check(name: str, value: Any) -> Any:
        if not is_number(value):
            error: type[Exception] = TypeError
        elif not (isinstance(value, Integral) or (math.isfinite(value) and kind(value) == value)):
            error = _NotWhole if kind is int else ValueError
        elif not allows(value):
            error = ValueError
        else:
            return kind(value)
        raise error(f"{name} must be {meaning}, not {value if is_number(value) else repr(value)}.")

    return check


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """``value`` as an int, which must lie in ``[low, high]``."""
    return _within(name, number("a whole number", lambda _: True, int)(name, value), low, high)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float within ``[low, high]``. False and True are 0 and 1."""
    value = int(value) if isinstance(value, bool) else value
    number("finite" if is_number(value) else "a number", lambda _: True)(name, value)
    return float(_within(name, value, low, high))


def _within(name: str, value: Any, low: float, high: float) -> Any:
    bounds = f"at least {low}" if high == math.inf else f"between {low} and {high}"
    number(bounds, lambda each: low <= each <= high)(name, value)
    return value


share = number("a number between 0 and 1, such as 0.95", lambda p: 0 < p < 1)


def names(name: str, value: Any) -> tuple[str, ...]:
    """One name, or any number of them."""
    given = () if value is None else (value,) if isinstance(value, str) else value
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(each, str) for each in listed):
        raise TypeError(f'{name} must be names of attributes, such as ["prices"]; not {value!r}.')
    return listed


def size(name: str, value: Any, least: int, limit: int) -> int:
    """The size of a run, which is refused past a limit that no real one reaches."""
    return number(f"at most {limit:,}", lambda n: n <= limit, int)(name, whole(name, value, least))
