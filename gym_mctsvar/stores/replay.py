"""Playing a stretch of history under a way of ordering."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Singles, Vector
from gym_mctsvar.envs.store import ordering, shelves
from gym_mctsvar.envs.store.history import History


@dataclass(frozen=True)
class Moment:
    """The store as it orders.

    Attributes:
        history: Its products.
        period: Within that.
        stock: As ``shelves`` has it.
        pipeline: The same.
    """

    history: History
    period: int
    stock: Matrix
    pipeline: Matrix

    @property
    def sales(self) -> Singles:
        """All until now."""
        return self.history.sales[:, : self.history.first + self.period]

    @cached_property
    def signals(self) -> Singles:
        return np.ascontiguousarray(self.history.outlook.signals[:, self.period])

    @cached_property
    def prospect(self) -> Matrix:
        terms, means = self.history.terms, self.history.means(self.period)
        state = (self.stock, self.pipeline, terms.lateness)
        return shelves.prospects(terms.table, means, self.signals, *state)

    @cached_property
    def features(self) -> Singles:
        history = self.history
        return ordering.features(history.terms.table, self.prospect, self.signals, history.safety)

    def orders(self, need: Vector, batched: bool = True) -> Vector:
        """In whole packs and within the limit. ``batched`` ones wait to be worth their cost."""
        history = self.history
        terms = history.loaded if batched else history.without_fixed_costs
        return ordering.orders(terms, self.prospect, need, history.safety, history.terms.limit)


Orderer = Callable[[Moment, Vector], Vector]
"""The orders, given minus infinity for each product that may not order now and else 0."""


def replay(history: History, orderer: Orderer, seed: int = 0) -> Singles:
    """By period, product and column of an outcome; all 0 where demand is unknown.

    The first periods are left out, since the starting stock decides them.
    """
    terms, rng, skipped = history.terms, np.random.default_rng(seed), warm_up(history)
    stock, pipeline = history.usual_stock(0)
    outcomes = np.empty((history.periods - skipped, len(stock), shelves.WASTED + 1), np.float32)
    for period in range(history.periods):
        orders = orderer(Moment(history, period, stock, pipeline), -history.resting(period))
        demand, known = history.demand(period)
        state, luck = (stock, pipeline, terms.lateness), rng.random(len(stock))
        outcome = shelves.advance(terms.table, *state, orders, demand, luck)
        if period >= skipped:
            outcomes[period - skipped] = outcome * (known * history.weights)[:, None]
    return outcomes


def warm_up(history: History) -> int:
    return history.warm_up if history.warm_up < history.periods else 0
