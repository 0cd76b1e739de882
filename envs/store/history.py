"""A stretch of a store's past that can be played again, with the forecasts of the time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.envs.store import ordering, shelves
from gym_mctsvar.envs.store.forecast import Forecaster, Outlook
from gym_mctsvar.envs.store.records import Records
from gym_mctsvar.envs.store.smoothing import LEVEL
from gym_mctsvar.envs.store.terms import FIXED, HOLDING, LEAD, LOAD, REVIEW, SHORTAGE, TARGET, Terms

_MOST_FIGURES = 400_000  # Of the products that stand for all in fitting and learning.
_FEWEST_PRODUCTS = 600
_MOST_PERIODS = 400  # That are learnt from: over a year, even of days.


@dataclass(frozen=True, eq=False)
class History(Shared):
    """Periods are counted from the stretch's first.

    Attributes:
        terms: The products'.
        outlook: Before each period.
        sales: By product and period, from the first of all; NaN where demand is unknown.
        first: The place among those of the stretch's first period.
        weights: How many products of the store each one stands for.
        costs: By fill-rate target, what a lost sale is taken to cost, over a spare unit.
    """

    terms: Terms
    outlook: Outlook
    sales: Singles
    first: int
    weights: Vector
    costs: dict[float, float] = field(default_factory=dict)
    _moving: dict[int, Singles] = field(default_factory=dict, init=False)

    @classmethod
    def fitted(cls, records: Records, terms: Terms, length: int) -> tuple[Self, Forecaster]:
        """Of products that stand for all, once forecasts have something to go by."""
        products, weights = _priority_sample(records, terms)
        sample, first = records[products], min(2 * terms.span, records.periods // 4)
        first = max(first, records.periods - max(_MOST_PERIODS, 20 * terms.span))
        forecaster = Forecaster.of(sample, terms.span, length + terms.reach)
        outlook = forecaster.outlook(sample, first)
        return cls(terms[products], outlook, sample.sales, first, weights), forecaster

    @property
    def periods(self) -> int:
        return self.sales.shape[1] - self.first

    @property
    def warm_up(self) -> int:
        """The periods that a starting stock decides."""
        return 2 * self.terms.span

    @property
    def targets(self) -> Vector:
        """Each product's fill rate; 0 if it has a cost instead."""
        return self.terms.table[:, TARGET]

    @cached_property
    def safety(self) -> Vector:
        return ordering.textbook_safety(self.terms.table)

    @cached_property
    def loaded(self) -> Matrix:
        """The terms, with loads on the limit for all that each product stands for."""
        table = self.terms.table.copy()
        table[:, LOAD] *= self.weights
        return table

    @cached_property
    def without_fixed_costs(self) -> Matrix:
        return self.loaded * (np.arange(self.loaded.shape[1]) != FIXED)

    def moving(self, window: int) -> Singles:
        """The mean and the deviation of the last known sales, by period and product."""
        if window not in self._moving:
            sales = self.sales[:, max(self.first - window, 0) :].T
            ends = np.arange(len(sales) - self.periods, len(sales) + 1)
            parts = (~np.isnan(sales), np.nan_to_num(sales), np.nan_to_num(sales) ** 2)
            totals = (np.pad(np.cumsum(x, axis=0, dtype=float), ((1, 0), (0, 0))) for x in parts)
            count, total, squares = (x[ends] - x[np.maximum(ends - window, 0)] for x in totals)
            mean = total / np.maximum(count, 1)
            variance = np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1)
            # A product that has been out of stock all that while must not be given up.
            mean = np.where(count, mean, self.outlook.signals[:, :, LEVEL].T)
            self._moving[window] = np.array([mean, np.sqrt(variance)], np.float32)
        return self._moving[window]

    def means(self, period: int) -> Singles:
        """By product: the forecasts for this period and the next ones, as made before it."""
        signals, factors, given = self.outlook
        ahead = slice(period, period + self.terms.reach)
        own = signals[:, period, LEVEL, None] * factors[:, ahead]
        return np.where(np.isnan(given[:, ahead]), own, given[:, ahead])

    def demand(self, period: int) -> tuple[Singles, Singles]:
        """Each product's, and 1 where it is known. Elsewhere the forecast stands in."""
        known = ~np.isnan(sales := self.sales[:, self.first + period])
        return np.where(known, sales, np.rint(self.means(period)[:, 0])), known.astype(np.float32)

    def usual_stock(self, period: int, plenty: float | Vector = 1.0) -> tuple[Matrix, Matrix]:
        """The stock and the pipeline of a store that has been ordering sensibly."""
        means, lead = self.means(period), self.terms.table[:, LEAD, None]
        ahead = np.arange(1, means.shape[1])
        due = np.rint(means[:, 1:] * (ahead < lead))[:, : int(lead.max())]
        on_hand = plenty * (means[:, 0] + np.maximum(self.safety, 0) * np.sqrt(means[:, 0]))
        return shelves.stocked(self.terms, np.rint(on_hand), due)

    def resting(self, period: int) -> Vector:
        """Infinite for the products that may not order, if all may in period 0; else 0."""
        return np.where(period % self.terms.table[:, REVIEW], np.inf, 0.0)

    def part(self, products: Integers, starts: Integers, periods: int, weights: Vector) -> Self:
        """So many periods of these products, each from its own start."""
        rows, columns = products[:, None], starts[:, None] + np.arange(periods + self.terms.reach)
        signals, *others = self.outlook
        outlook = Outlook(
            signals[rows, columns[:, : periods + 1]], *(x[rows, columns] for x in others)
        )
        sales = self.sales[rows, self.first + columns[:, :periods]]
        rest = {"outlook": outlook, "sales": sales, "first": 0, "weights": weights}
        return replace(self, terms=self.terms[products], **rest)  # type: ignore[arg-type]


def stakes(sales: Singles, terms: Terms) -> Vector:
    """About what each product's orders cost in a period."""
    means = np.nanmean(np.column_stack([sales, np.full(len(sales), 0.5, np.float32)]), axis=1)
    return np.sqrt(terms.table[:, HOLDING] * terms.table[:, SHORTAGE]) * means**0.7


def _priority_sample(records: Records, terms: Terms) -> tuple[Integers, Vector]:
    """Products in proportion to their stakes, and weights (Duffield, Lund and Thorup, 2007)."""
    most = max(_MOST_FIGURES // records.periods, _FEWEST_PRODUCTS)
    if len(records) <= most:
        return np.arange(len(records)), np.ones(len(records))
    sizes = stakes(records.sales[:, -round(records.year) :], terms)
    priorities = sizes / (1 - np.random.default_rng(0).random(len(sizes)))
    order = np.argsort(-priorities)
    return order[:most], np.maximum(priorities[order[most]] / sizes[order[:most]], 1)
