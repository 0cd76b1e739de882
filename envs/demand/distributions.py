"""The three ways to state a demand distribution, reduced to one table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.arguments import PROBABILITY_TOLERANCE
from gym_mctsvar.envs.sales.numbers import number

TAIL_MASS = 1e-12
"""The probability that is cut from each end of a SciPy distribution."""

MOST_VALUES = 1_000_000  # Of a demand distribution, since each is kept in a table.

_FORMS = (
    "a {value: probability} mapping, a list of observed demands, a frozen discrete scipy.stats "
    "distribution such as poisson(4), a file's path or a pandas object"
)


class Distribution(NamedTuple):
    """One period's demand."""

    values: NDArray[np.float64]
    """The possible demands, in rising order."""
    probabilities: NDArray[np.float64]
    """Of each."""

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def variance(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.probabilities)

    def exceeded_by(self, chance: float) -> int:
        """The least demand that is exceeded with at most this probability."""
        place = int(np.searchsorted(np.cumsum(self.probabilities), 1 - chance))
        return int(self.values[min(place, len(self.values) - 1)])


def demand_table(demand: Any) -> Distribution:
    """The distribution that a mapping, a list or a SciPy distribution states."""
    if isinstance(demand, Mapping):
        # A spec that has been through JSON has strings for keys.
        keys = [number(key, ".") if isinstance(key, str) else key for key in demand]
        values, weights = _numbers(keys), _numbers(list(demand.values()))
        if (weights < 0).any() or not abs(weights.sum() - 1) <= PROBABILITY_TOLERANCE:
            raise ValueError(
                "demand probabilities must be non-negative and sum to one; "
                f"these sum to {weights.sum():.8g} and the least is {weights.min():.8g}."
            )
    elif hasattr(demand, "pmf"):
        values, weights = _from_scipy(demand)
    else:
        values = _numbers(demand)
        weights = np.ones(len(values))
    return weighted_table(values, weights)


def weighted_table(values: NDArray[np.float64], weights: NDArray[np.float64]) -> Distribution:
    """The distribution in which each value has a chance in proportion to its weights."""
    wrong = ~np.isfinite(values) | (values < 0) | (values != np.floor(values)) | (values > 2**53)
    if wrong.any():
        raise ValueError(f"Demands must be whole numbers from 0 up, not {values[wrong][0]:g}.")
    distinct, places = np.unique(values, return_inverse=True)
    sums = np.bincount(places, weights)
    return Distribution(distinct[sums > 0], sums[sums > 0] / weights.sum())


def _numbers(given: Any) -> NDArray[np.float64]:
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise TypeError(f"demand must be {_FORMS}; not {given!r}.")
    if not len(array):
        raise ValueError(f"demand is empty; it must be {_FORMS}.")
    return array.astype(np.float64)


def _from_scipy(distribution: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    try:
        lowest, highest = distribution.support()
    except TypeError:
        raise TypeError(f"demand lacks its parameters; it must be {_FORMS}.") from None
    if np.ndim(lowest) or np.isnan(lowest):
        raise ValueError("The demand distribution's parameters must be valid single numbers.")
    if lowest < 0:
        raise ValueError(f"Demands must be whole numbers from 0 up, but can be {lowest:g}.")
    # Doubling, since SciPy's own quantiles can exhaust the memory on a heavy tail.
    width = 64
    while lowest + width < highest and distribution.sf(lowest + width) > TAIL_MASS:
        if width >= MOST_VALUES:
            raise ValueError(
                f"The demand distribution reaches past {MOST_VALUES:,} values. Use larger units, "
                "or cut its tail yourself and pass a {value: probability} mapping."
            )
        width *= 2
    values = np.arange(lowest, min(lowest + width, highest) + 1, dtype=np.float64)
    weights = distribution.pmf(values)
    if not abs(weights.sum() - 1) <= PROBABILITY_TOLERANCE:
        raise ValueError("The demand distribution must put all its mass on whole numbers.")
    kept = (np.cumsum(weights) > TAIL_MASS) & (np.cumsum(weights[::-1])[::-1] > TAIL_MASS)
    return values[kept], weights[kept]
