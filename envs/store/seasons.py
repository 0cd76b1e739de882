"""Factors on a product's level: for the weekday, a promotion and the time of year."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.envs.store.records import Records, stretched

_BANDS = (4, 13, 52, 365)  # Windows in a year: quarters, four weeks, weeks and days.
_TINY = 1e-9


@dataclass(frozen=True)
class Seasons:
    """What all products have in common. Each departs from that as far as its own sales prove.

    Attributes:
        fitted: The periods that any factor may rest on.
        weekdays: A factor for each, from the first period's on; one alone unless periods are days.
        promotion: The factors without one and with one.
        yearly: A factor for each period, the future's too.
    """

    fitted: int
    weekdays: Vector
    promotion: Vector
    yearly: Vector

    @classmethod
    def of(cls, records: Records, length: int) -> Self:
        """``length`` is the number of periods that factors will be asked for."""
        sales, periods = records.sales, records.periods
        # So that neither the best sellers nor the slowest decide alone.
        weights = (
            np.nanmean(np.column_stack([sales, np.ones(len(sales))]), 1, keepdims=True) ** -0.5
        )
        factors, pooled = np.ones(sales.shape), []
        for kinds, count in _kinds(records, periods):
            actual, expected = _beside_level(sales, factors, records.year / 4)
            totals = [_by_kind(weights * x, kinds, count).sum(axis=0) for x in (actual, expected)]
            pooled.append(_relative((totals[0] + _TINY) / (totals[1] + _TINY)))
            factors *= pooled[-1][kinds]
        actual, expected = (
            np.sum(weights * x, axis=0, keepdims=True)
            for x in _beside_level(sales, factors, records.year)
        )
        yearly = _yearly(actual, expected, records.year, length, doubt=1.0)[0]
        return cls(periods, pooled[0], pooled[1], yearly)

    def factors(self, records: Records) -> Matrix:
        """By product and period."""
        sales, fitted, length = records.sales[:, : self.fitted], self.fitted, len(self.yearly)
        factors = np.tile(self.yearly, (len(sales), 1))
        pairs = list(zip(_kinds(records, length), (self.weekdays, self.promotion), strict=True))
        for (kinds, _), pooled in pairs:
            factors *= pooled[kinds]
        for kinds, count in (each for each, _ in pairs if each[0].any()):
            actual, expected = _beside_level(sales, factors[:, :fitted], records.year / 4)
            factors *= np.take_along_axis(
                _own(actual, expected, kinds[:, :fitted], count), kinds, 1
            )
        actual, expected = _beside_level(sales, factors[:, :fitted], records.year)
        return factors * _yearly(actual, expected, records.year, length, doubt=6.0)


def _kinds(records: Records, length: int) -> list[tuple[Integers, int]]:
    """Each period's weekday and whether it has a promotion, with the number of such kinds."""
    shape, cycle = (len(records), length), 7 if records.period == "day" else 1
    promoted = 0 if records.promotions is None else stretched(records.promotions, length, False)
    return [
        (np.broadcast_to(np.arange(length) % cycle, shape), cycle),
        (np.broadcast_to(promoted, shape).astype(np.int8), 2),
    ]


def _by_kind(values: Matrix, kinds: Integers, count: int) -> Matrix:
    return np.column_stack([np.sum(values * (kinds == each), axis=1) for each in range(count)])


def _relative(factors: Vector) -> Vector:
    """Weekdays to their mean, and a promotion to its absence."""
    return factors / (max(factors[0], 0.01) if len(factors) == 2 else factors.mean())


def _own(actual: Matrix, expected: Matrix, kinds: Integers, count: int) -> Matrix:
    """Each kind's ratio, shrunk toward 1 by its noise as James and Stein (1961) would."""
    sold, due = (_by_kind(each, kinds, count) + _TINY for each in (actual, expected))
    ratios = sold / due
    errors = actual - expected * np.take_along_axis(ratios, kinds, 1)
    noise = np.maximum(np.sum(errors**2, axis=1) / due.sum(axis=1), 1.0)[:, None]
    evidence = np.sum(due * (ratios - 1) ** 2, axis=1, keepdims=True) / noise
    return 1 + (ratios - 1) * np.maximum(1 - (count + 1) / (evidence + _TINY), 0)


def _beside_level(sales: Singles, factors: Matrix, window: float) -> tuple[Matrix, Matrix]:
    """Sales, and what the level of the window around them would give. Both are 0 if unknown."""
    known, periods = ~np.isnan(sales), sales.shape[1]
    actual, exposure, width = np.where(known, sales, 0.0), factors * known, round(window)
    begin = np.clip(np.arange(periods) - width // 2, 0, max(periods - width, 0))
    end = np.minimum(begin + max(width, 1), periods)
    sums = (np.pad(np.cumsum(x, axis=1, dtype=float), ((0, 0), (1, 0))) for x in (actual, exposure))
    sold, exposed = (np.maximum(each[:, end] - each[:, begin], 0) for each in sums)
    return actual, exposure * sold / (exposed + _TINY)


def _yearly(actual: Matrix, expected: Matrix, year: float, length: int, doubt: float) -> Matrix:
    """A period's factor comes from other years alone, so the past is no easier than the future.

    Slow swings and ever quicker ones each count as far as one year's agree with the others'.
    """
    periods, factors = actual.shape[1], np.ones((len(actual), length))
    if periods < 1.2 * year:
        return factors
    years = int(length / year) + 1
    lags = [round(each * year) for each in range(-years, years + 1) if each]
    broad_own = broad_other = 1.0
    for width in dict.fromkeys(round(year / each) // 2 * 2 + 1 for each in _BANDS):
        sold, due = (
            np.maximum(uniform_filter1d(each, width, mode="constant"), 0.0)
            for each in (actual, expected)
        )
        sold_then, due_then = (_shifted_sum(each, lags, length) for each in (sold, due))
        prior = 0.1 * due.mean(axis=1, keepdims=True) + _TINY
        own, other = (sold + prior) / (due + prior), (sold_then + prior) / (due_then + prior)
        x, y = other / broad_other - 1, own / broad_own - 1
        seen = (expected > 0) & (due_then[:, :periods] > _TINY)
        past = x[:, :periods] * seen
        xx, xy, yy = (np.sum(a * b, axis=1) for a, b in ((past, past), (past, y), (y * seen, y)))
        fit = np.minimum(xy**2 / (xx * yy + _TINY), 1.0)
        # Every pair of years is met twice.
        evidence = fit / (1 - fit + _TINY) * np.maximum(seen.sum(axis=1) / (2 * width) - 1, 0)
        factors *= 1 + x * ((xy > 0) * np.maximum(1 - doubt / (evidence + _TINY), 0))[:, None]
        broad_own, broad_other = own, other
    return factors


def _shifted_sum(values: Matrix, lags: list[int], length: int) -> Matrix:
    total = np.zeros((len(values), length))
    for lag in lags:
        begin, end = max(lag, 0), min(values.shape[1] + lag, length)
        if begin < end:
            total[:, begin:end] += values[:, begin - lag : end - lag]
    return total
