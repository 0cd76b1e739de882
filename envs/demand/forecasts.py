"""A distribution of demand for each period, from a forecast."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gym_mctsvar.common.checks import is_number, real
from gym_mctsvar.envs.demand.distributions import Distribution, demand_table

MOST_FORECASTS = 10_000
_MOST_VALUES = 256  # For one period. Each has a table, so a wide one is coarsened.
_TAIL = 1e-7


def forecast_tables(forecast: Any, error: float) -> list[Distribution]:
    """Each entry is a distribution, or a mean that is out by about the share ``error``."""
    if isinstance(forecast, Mapping) or not np.iterable(forecast):
        raise TypeError(
            "forecast must list each period's mean demand or its distribution, as in "
            f"[120, 135, 180], or be a file or a pandas object; not {forecast!r}."
        )
    entries = list(forecast)
    if not 1 <= len(entries) <= MOST_FORECASTS:
        raise ValueError(
            f"forecast must have 1 to {MOST_FORECASTS:,} periods, not {len(entries):,}."
        )
    about = cache(lambda mean: _about(mean, error))
    return [
        about(real("Each mean in forecast", each, 0, 2**40))
        if is_number(each)
        else demand_table(each)
        for each in entries
    ]


def relative_error(tables: list[Distribution]) -> float:
    """The coefficient of variation that these demands have beyond a Poisson count's."""
    excess = sum(each.variance - each.mean for each in tables)
    return float(np.sqrt(max(excess, 0) / (sum(each.mean**2 for each in tables) or 1)))


def _about(mean: float, error: float) -> Distribution:
    """The negative binomial, with variance ``mean + (error * mean)**2``."""
    from scipy import stats

    if not mean:
        return demand_table([0])
    law, *shape = stats.poisson, mean
    if error > 1e-4:
        law, *shape = stats.nbinom, error**-2, 1 / (1 + mean * error**2)
    low, high = law.ppf([_TAIL, 1 - _TAIL], *shape)
    width = (high - low) // _MOST_VALUES + 1
    width += 1 - width % 2  # Odd, so that each group of values has a middle one.
    # Where most of the mass is at the low end, wide groups would shift the mean.
    fine = np.arange(low, min(low + _MOST_VALUES, high + 1)) if low < width else np.arange(0)
    middles = np.arange(low + len(fine) + width // 2, high + width / 2 + 0.5, width)
    tops = np.concatenate([[low - 1], fine, middles + width // 2])
    weights = np.diff(law.cdf(tops, *shape))
    values = np.append(fine, middles)
    return Distribution(values[weights > 0], weights[weights > 0] / weights[weights > 0].sum())
