"""Forecasts of every product's demand, as they would have been made before each period.

A forecast is a smoothed level times the period's factors. Gradient-boosted trees (Friedman, 2001)
that all products share correct the level, as far as that helps on periods that they have not seen.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from gym_mctsvar.common.arrays import Integers, Matrix, Singles
from gym_mctsvar.envs.store.records import Records, stretched
from gym_mctsvar.envs.store.seasons import Seasons
from gym_mctsvar.envs.store.smoothing import LEVEL, SPREAD_OF_LEVEL, smoothed

_FOLDS, _BINS = 3, 64
_ROWS = (3000, 120_000)  # The fewest that trees can learn from, and the most that they are given.
_MOST = 4.0  # Of a correction, up or down: a product that comes back to life must not teach more.
_FLOOR = 0.01  # On a level, so that ratios to it exist.


class Outlook(NamedTuple):
    """By product and period, from the one that was asked for on."""

    signals: Singles
    """``smoothing.SIGNALS`` before each period, and after the last."""
    factors: Singles
    """On the level. They run on into the future."""
    forecasts: Singles
    """The user's own, which stand in for level times factor; NaN where there is none."""


@dataclass(frozen=True)
class Forecaster:
    """What is fitted to all products at once.

    Attributes:
        seasons: The factors.
        span: The periods that a forecast is mostly for.
        trees: One model for each fold of the periods, which has not seen that fold.
        strength: The power to which their correction is raised.
        edges: For each of their inputs, where its bins meet.
    """

    seasons: Seasons
    span: int
    trees: tuple[Any, ...] = ()
    strength: float = 0.0
    edges: Any = None

    @classmethod
    def of(cls, records: Records, span: int, length: int) -> Self:
        """``length`` is the number of periods, past and future, that it will be asked about."""
        plain = cls(Seasons.of(records, length), span)
        signals, factors, _ = plain.outlook(records, 0)
        periods = np.arange(min(2 * span, records.periods // 4), records.periods - span + 1)
        sold, exposure = (
            _between(x, periods, 0, span) for x in _totals(records, factors[:, : records.periods])
        )
        due = (signals[:, periods, LEVEL] + _FLOOR) * exposure
        rows = np.flatnonzero(due > _FLOOR / 4)
        rows = np.random.default_rng(0).permutation(rows)[: _ROWS[1]]
        folds = np.broadcast_to(plain._fold(periods), due.shape).ravel()[rows]
        if np.bincount(folds, minlength=_FOLDS).min() < _ROWS[0] / _FOLDS:
            return plain
        x = plain._features(records, signals, periods)[rows]
        # Binned here, since the library's own weighted quantiles take longer than its trees.
        plain = replace(plain, edges=np.quantile(x, np.arange(1, _BINS) / _BINS, axis=0).T)
        x = plain._binned(x)
        due = due.ravel()[rows]
        y, weights = (
            np.minimum(sold.ravel()[rows] / due, _MOST**2),
            (due / np.sqrt(1 + SPREAD_OF_LEVEL * due)) ** 0.75,
        )
        if not all(y[folds != fold].any() for fold in range(_FOLDS)):
            return plain
        trees = tuple(_boosted(*(a[folds != k] for a in (x, y, weights))) for k in range(_FOLDS))
        ratios = _corrections(trees, x, folds)
        deviance = {s: weights @ (ratios**s - xlogy(y, ratios**s)) for s in (0.0, 0.5, 1.0)}
        strength = min(deviance, key=deviance.__getitem__)
        return replace(plain, trees=trees, strength=strength) if strength else plain

    def outlook(self, records: Records, first: int) -> Outlook:
        factors = self.seasons.factors(records)
        given = np.zeros((len(records), 0)) if records.forecasts is None else records.forecasts
        given = stretched(given, factors.shape[1], np.nan)
        signals = smoothed(records, factors, given)
        if self.strength:
            periods = np.arange(first, records.periods + 1)
            folds = np.where(periods < self.seasons.fitted, self._fold(periods), _FOLDS)
            x = self._binned(self._features(records, signals, periods))
            ratios = _corrections(self.trees, x, np.tile(folds, len(records)))
            levels = signals[:, first:, LEVEL]
            levels[:] = (levels + _FLOOR) * ratios.reshape(levels.shape) ** self.strength - _FLOOR
            np.maximum(levels, 0, out=levels)
        arrays = (signals, factors, given)
        return Outlook(*(np.ascontiguousarray(each[:, first:], np.float32) for each in arrays))

    def _fold(self, periods: Integers) -> Integers:
        """In blocks, since neighbouring periods forecast much the same sales."""
        return periods // (3 * self.span) % _FOLDS

    def _binned(self, x: Singles) -> Singles:
        bins = [edges.searchsorted(column) for edges, column in zip(self.edges, x.T, strict=True)]
        return np.column_stack(bins).astype(np.float32)

    def _features(self, records: Records, signals: Singles, periods: Integers) -> Singles:
        """A row for each product and period: its signals, and sales of late and a year before."""
        year, span, totals = round(records.year), self.span, _totals(records, 1.0)
        month, near = max(year // 13, 1), max(span, year // 52)
        windows = [(-1, 0), (-near, 0), (-2 * month, 0), (-year // 2, 0)]
        windows += [(a - year, b - year) for a, b in ((0, near), (-month, 0), (-month, 2 * month))]
        level, rates = signals[:, periods, LEVEL] + 0.05, []
        for window in windows:
            sold, exposure = (_between(each, periods, *window) for each in totals)
            known = (exposure > _FLOOR) & (window[1] <= 0)
            rates.append(np.where(known, sold / np.maximum(exposure, _FLOOR) / level, -1.0))
        rates.append(np.where(rates[-2] < 0, -1.0, rates[-3] / (np.abs(rates[-2]) + 0.2)))
        table = np.dstack([signals[:, periods], *map(np.float32, rates)])
        return table.reshape(-1, table.shape[2])


def _totals(records: Records, factors: Singles | float) -> list[Matrix]:
    """Of the sales and the factors of all periods so far whose demand is known."""
    known, both = ~np.isnan(records.sales), (records.sales, factors)
    return [np.pad(np.cumsum(np.where(known, x, 0), 1, float), ((0, 0), (1, 0))) for x in both]


def _between(totals: Matrix, periods: Integers, begin: int, end: int) -> Matrix:
    first, last = (np.clip(periods + each, 0, totals.shape[1] - 1) for each in (begin, end))
    return np.maximum(totals[:, last] - totals[:, first], 0.0)


def _boosted(x: Singles, y: Any, weights: Any) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    shape = {"max_leaf_nodes": 15, "min_samples_leaf": 200}
    pace = {"learning_rate": 0.15, "max_iter": 50, "early_stopping": False, "random_state": 0}
    return HistGradientBoostingRegressor("poisson", **shape, **pace).fit(x, y, weights)


def _corrections(trees: tuple[Any, ...], x: Singles, folds: Integers) -> Matrix:
    """Each row's by its fold's model; by all of them if it is in none."""
    ratios = np.ones(len(x))
    for fold, model in enumerate(trees):
        for rows, power in ((folds == fold, 1.0), (folds == _FOLDS, 1 / _FOLDS)):
            if rows.any():
                ratios[rows] *= model.predict(x[rows]) ** power
    return ratios.clip(1 / _MOST, _MOST)
