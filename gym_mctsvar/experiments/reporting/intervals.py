"""Measured quantities with 95% confidence intervals."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_mctsvar.common.student import student_quantile

_UPPER_TAIL = 0.975


class Interval(NamedTuple):
    """A value and its 95% confidence interval: three numbers, or three aligned arrays."""

    value: Any
    """The estimate."""
    low: Any
    """The lower end; NaN where there is no interval."""
    high: Any
    """The upper end."""


def known(value: Any) -> Interval:
    """A value with no sampling error."""
    return Interval(value, value, value)


def proportion(successes: ArrayLike) -> Interval:
    """The share of true values along the first axis, with Wilson's interval."""
    from scipy.special import ndtri

    trials = np.asarray(successes)
    share = trials.mean(axis=0)
    weight = ndtri(_UPPER_TAIL) ** 2 / len(trials)
    centre = (share + weight / 2) / (1 + weight)
    margin = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Interval(share, np.clip(centre - margin, 0, share), np.clip(centre + margin, share, 1))


def mean(samples: ArrayLike) -> Interval:
    """The mean along the first axis, with Student's interval; one sample gives no interval."""
    values = np.asarray(samples, dtype=float)
    centre = values.mean(axis=0)
    if len(values) < 2:
        return Interval(centre, centre * np.nan, centre * np.nan)
    return _student(centre, values.var(axis=0, ddof=1) / len(values), len(values) - 1)


def crossed_mean(table: NDArray[np.float64]) -> Interval:
    """The mean of a table whose rows (training seeds) and columns (episodes) are both random.

    The two variances are added, which errs on the wide side, with Satterthwaite's degrees of
    freedom.
    """
    if len(table) == 1:
        return mean(table[0])
    margins = table.mean(axis=1), table.mean(axis=0)
    variances = np.array([means.var(ddof=1) / len(means) for means in margins])
    if not variances.any():
        return known(table.mean())
    freedom = variances.sum() ** 2 / (variances**2 / (np.array(table.shape) - 1)).sum()
    return _student(table.mean(), variances.sum(), freedom)


def difference(first: Interval, second: Interval) -> Interval:
    """``first - second`` for independent estimates, by Newcombe's square-and-add interval."""
    centre = first.value - second.value
    return Interval(
        centre,
        centre - np.hypot(first.value - first.low, second.high - second.value),
        centre + np.hypot(first.high - first.value, second.value - second.low),
    )


def not_negative(estimate: Interval) -> Interval:
    """Cut the interval of a quantity that cannot be below zero."""
    return Interval(*(np.maximum(part, 0.0) for part in estimate))


def _student(centre: Any, variance: Any, freedom: float) -> Interval:
    margin = student_quantile(freedom, _UPPER_TAIL) * np.sqrt(variance)
    return Interval(centre, centre - margin, centre + margin)
