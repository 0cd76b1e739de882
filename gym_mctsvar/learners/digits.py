"""Unpacking an observation that holds several things in one number, as Taxi's does."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Vector


def digit_places(values: Vector, count: int, largest_base: int) -> list[tuple[int, int]]:
    """Each digit's place value and base, for numbers below ``count``.

    The bases are the prime factors of the count. Digits that cut across the packed things look
    like noise, so of all orders of the bases it takes the one whose digits have least entropy.
    """
    numbers, count = values.astype(np.int64), int(count)
    primes = [p for p in range(2, largest_base) if all(p % q for q in range(2, p))]

    @cache
    def best_from(place: int) -> tuple[float, list[tuple[int, int]]]:
        options = []
        for base in (p for p in primes if count // place % p == 0):
            entropy, higher = best_from(place * base)
            options.append((entropy + _entropy(numbers // place % base), [(place, base), *higher]))
        rest = count // place
        return min(
            options, default=(_entropy(numbers // place), [(place, rest)] * (1 < rest < count))
        )

    digits = best_from(1)[1]
    # Neighbours with one base may be a single thing, such as a cell's row and column.
    return digits + [
        (place, base * other)
        for (place, base), (_, other) in pairwise(digits)
        if 2 < base == other and base * other <= largest_base
    ]


def _entropy(digits: NDArray[np.int64]) -> float:
    shares = np.unique(digits, return_counts=True)[1] / len(digits)
    return float(-shares @ np.log(shares))
