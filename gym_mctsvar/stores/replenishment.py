"""Every product's order, and the evidence for it."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.common import checks
from gym_mctsvar.common.arrays import Singles, Vector
from gym_mctsvar.common.workers import process_pool
from gym_mctsvar.envs.store import shelves
from gym_mctsvar.envs.store.forecast import Forecaster, Outlook
from gym_mctsvar.envs.store.history import History
from gym_mctsvar.envs.store.reading import read_store
from gym_mctsvar.errors import PlanningWarning
from gym_mctsvar.stores import fitting, policy_file
from gym_mctsvar.stores.backtest import POLICY, Backtest
from gym_mctsvar.stores.order_file import order_table
from gym_mctsvar.stores.orderers import METHODS, Method, OwnRule, SafetyStock, min_max
from gym_mctsvar.stores.policy_file import Choice, typical
from gym_mctsvar.stores.replay import Moment, replay

if TYPE_CHECKING:
    import pandas as pd

_FIGURES_AT_ONCE = 1_000_000
_CLEAR_MISS = 1.3  # Times the lost sales that a fill rate allows.
_MIN_MAX = "your min and max"


class Replenishment:
    """Orders for all of a store's products, from their sales.

    It forecasts demand, and learns one policy for all products on ``MultiProductInventory-v0``. The
    last periods are kept back to test that against the usual rules. Each table is a pandas
    DataFrame, or the path of a CSV, TSV, xlsx or Parquet file.

    Args:
        sales: Units sold: a row for each product and a column for each period, or a row for each
            product and period.
        stock: The sales' key columns, ``on_hand`` (with this period's delivery), and ``due_1``,
            ``due_2`` and so on. Any term may be a column. A backtest can do without.
        in_stock: Like the sales, with False where a product was not on the shelf.
        promotions: Like the sales, with True in a promotion; future ones too.
        forecast: Like the sales, with your own forecasts. They replace ours.
        policy: A file from ``save``. Then ``order`` learns and tests nothing.
        rules: Your own by name, each ``rule(sales, on_hand, due)``: arrays with a row for each
            product, from which it gives their orders.
        test_periods: How many are kept back. By default a quarter of a year, or five times the
            lead time and review period; and at most a quarter of the history.
        learning_steps: The agent's simulator calls.
        seed: The same seed and data give the same orders.
        scheduler: The address of a Dask scheduler, whose workers make the forecasts.
        progress_bar: Whether to show one while it learns.
        **keywords: The terms for all products, such as ``lead_time``, ``holding_cost`` and
            ``lost_sale_cost``; and those that say how to read the sales.

    Attributes:
        notes: What was read, left out and filled in.
    """

    def __init__(
        self,
        sales: Any,
        stock: Any = None,
        *,
        in_stock: Any = None,
        promotions: Any = None,
        forecast: Any = None,
        policy: str | os.PathLike[str] | None = None,
        rules: Mapping[str, Callable[..., Any]] | None = None,
        test_periods: int | None = None,
        learning_steps: int = 100_000,
        seed: int = 0,
        scheduler: str | None = None,
        progress_bar: bool = False,
        **keywords: Any,
    ) -> None:
        self._calls = checks.whole("learning_steps", learning_steps, 5000)
        self._seed, self._scheduler, self._bar = (
            checks.whole("seed", seed, 0),
            scheduler,
            progress_bar,
        )
        self._kept_back = test_periods and checks.whole("test_periods", test_periods, 2)
        self._saved = None if policy is None else policy_file.read(policy)
        if not (isinstance(rules or {}, Mapping) and all(map(callable, (rules or {}).values()))):
            raise TypeError('rules must map names to functions, as in {"mine": my_rule}.')
        if taken := {*METHODS, _MIN_MAX} & set(rules or ()):
            raise ValueError(f"Give your rule {taken.pop()!r} a name that none of ours has.")
        self._store = store = read_store(sales, stock, in_stock, promotions, forecast, **keywords)
        own = {_MIN_MAX: min_max(store.own_rule)} if store.own_rule is not None else {}
        self._rules = {name: OwnRule(name, each) for name, each in {**own, **(rules or {})}.items()}
        self.notes: list[str] = store.notes
        if self._saved:
            self._check_saved(self._saved)

    def order(self) -> "pd.DataFrame":
        """The key columns, ``order``, ``forecast``, ``expected_fill_rate`` and ``doubt``.

        The forecast is for a period, and like the fill rate it is for when the order has come.
        """
        store, periods = self._store, self._store.records.periods
        if store.on_hand is None or store.due is None:
            raise ValueError("An order needs the stock: pass a table with the column on_hand.")
        method, (past, forecaster) = self._method, self._fitted(periods)
        history = self._whole(past, forecaster, periods)
        if isinstance(method, Method):
            method = fitting.meeting_targets(past, replace(method, lifts={}))
            for target in (x for x, lift in method.lifts.items() if lift == fitting.MOST_LIFT):
                message = f"No orders met a fill rate of {target:g} on past sales."
                hint = " The budget or truck may be too small." * (store.terms.limit < np.inf)
                warnings.warn(message + hint, PlanningWarning, stacklevel=2)
        moment = Moment(history, 0, *shelves.stocked(history.terms, store.on_hand, store.due))
        return order_table(store, moment, method(moment, np.zeros(len(store.labels))))

    def backtest(self) -> Backtest:
        """The learnt policy beside tuned rules and your own, on the periods that were kept back."""
        if self._saved:
            raise ValueError("A saved policy may have seen the test's periods. Leave policy= out.")
        return self._trial[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the way of ordering that was chosen, for ``policy=`` in a later run."""
        records, method = self._store.records, self._method
        if not isinstance(method, Method):
            raise ValueError(
                f"Orders come from your own rule {method.name!r}; a file holds no code."
            )
        rest = (records.day(records.periods - 1), records.period, typical(self._store.terms))
        policy_file.write(path, self._saved or Choice(method, *rest))

    @property
    def reason(self) -> str:
        """Why ``order`` orders as it does, in words."""
        if self._saved:
            method, until = self._saved[:2]
            return f'Orders come from the saved "{method.name}", chosen on sales until {until}.'
        return self._trial[0].verdict if self._testable else _TOO_SHORT.format(self._fewest)

    @cached_property
    def _method(self) -> Method | OwnRule:
        if self._saved:
            return self._saved.method
        if self._testable or self._kept_back:
            return self._trial[1]
        warnings.warn(self.reason, PlanningWarning, stacklevel=4)
        return SafetyStock()

    @property
    def _fewest(self) -> int:
        return 8 * max(self._store.terms.span, 2)

    @property
    def _testable(self) -> bool:
        return self._store.records.periods >= self._fewest

    @cached_property
    def _trial(self) -> tuple[Backtest, Method | OwnRule]:
        records, span = self._store.records, self._store.terms.span
        tested = self._kept_back or min(
            max(round(records.year / 4), 5 * span), records.periods // 4
        )
        cut, least = records.periods - tested, self._fewest * 3 // 4
        if cut < least or not self._testable:
            raise ValueError(
                f"A backtest needs {least} periods to fit to, and more to test on. The sales have "
                f"{records.periods}. Give a longer history."
                + " Or keep fewer test_periods."
                * bool(self._kept_back)
            )
        past, forecaster = self._fitted(cut)
        rules = fitting.tuned_rules(past, records.period == "day")
        methods = [fitting.learnt(past, self._calls, self._seed, self._bar), *rules]
        methods = [fitting.meeting_targets(past, each) for each in methods]
        history = self._whole(past, forecaster, cut - 2 * span)
        entrants: dict[str, Any] = {each.name: each for each in methods} | self._rules
        outcomes = {name: replay(history, each, self._seed) for name, each in entrants.items()}
        notes = [f'"{each.name}" was tuned to {each}.' for each in rules]
        notes += _remarks(history, cut)
        days = tuple(map(records.day, range(cut, records.periods)))
        result = Backtest(days, POLICY, tuple(notes), outcomes, span)
        # The rule that has done best so far stays, unless the test clearly shows a better one.
        rule = min(methods[1:], key=lambda each: fitting.cost_of(past, each)).name
        table, wanted = result.table, history.targets[history.targets > 0]
        short = [x for x in self._rules if len(wanted) and table["fill_rate"][x] < wanted.min()]
        best = str(table["cost"].drop([POLICY, *short]).idxmin())
        rule = best if result.saving(best, rule)[1] > 0 else rule
        close = [name for name in (rule, best) if not result.saving(POLICY, name)[1] > 0]
        chosen = close[0] if close else POLICY
        rival, missed = close[0] if close else best, _missed(history.targets, outcomes[chosen])
        return replace(result, chosen=chosen, _rival=rival, _missed=missed), entrants[chosen]

    def _fitted(self, periods: int) -> tuple[History, Forecaster]:
        """To so many periods, with the lost-sale costs that any fill rates stand for."""
        records, terms = self._store.records, self._store.terms
        past, forecaster = History.fitted(records.until(periods), terms, records.periods)
        costs = fitting.implied_costs(past)
        return replace(past, terms=fitting.with_costs(past.terms, costs), costs=costs), forecaster

    def _whole(self, past: History, forecaster: Forecaster, first: int) -> History:
        """Of every product, from that period on."""
        records = self._store.records
        size = max(_FIGURES_AT_ONCE // records.periods, 1)
        tasks = [(records[i : i + size], first) for i in range(0, len(records), size)]
        with process_pool(-1 if self._scheduler else 1, self._scheduler) as run:
            outlook = Outlook(
                *map(np.concatenate, zip(*run(forecaster.outlook, tasks), strict=True))
            )
        terms = fitting.with_costs(self._store.terms, past.costs)
        return History(terms, outlook, records.sales, first, np.ones(len(records)))

    def _check_saved(self, saved: Choice) -> None:
        records, now = self._store.records, typical(self._store.terms)
        if saved.period != records.period:
            raise ValueError(
                f"The saved policy is for sales by the {saved.period}, and these go by the "
                f"{records.period}. Learn a new one."
            )
        faults = [
            f"a {name} of {then:g}, which is now {now[name]:g}"
            for name, then in saved.terms.items()
            if not np.isclose(then, now[name], rtol=0.01 if name == "fill rate" else 0.2)
        ]
        if (records.day(records.periods - 1) - saved.until).days > 183:
            faults.append(f"sales until {saved.until}, over half a year before these end")
        for fault in faults:
            message = f"The saved policy was chosen for {fault}. A new one may do better."
            warnings.warn(message, PlanningWarning, stacklevel=3)


_TOO_SHORT = (
    "A history of under {} periods is too short to learn from or to test on. Orders come from the "
    "forecast and the textbook's safety stock."
)


def _missed(targets: Vector, outcomes: Singles) -> tuple[tuple[float, float], ...]:
    """Each fill rate that was asked for and clearly not met, with the one that was."""
    totals, missed = outcomes.sum(axis=0, dtype=float), []
    for target in np.unique(targets[targets > 0]).tolist():
        sold, demanded = totals[targets == target][:, [shelves.SOLD, shelves.DEMANDED]].sum(axis=0)
        if demanded - sold > _CLEAR_MISS * (1 - target) * demanded:
            missed.append((target, float(sold / demanded)))
    return tuple(missed)


def _remarks(history: History, cut: int) -> list[str]:
    unknown = np.isnan(history.sales[:, cut:]).mean()
    notes = [
        f"In the test, {unknown:.1%} of the figures were out of stock or unknown, and left out."
    ]
    notes *= bool(unknown)
    if history.targets.any():
        notes.append("Costs include the lost-sale cost at which each fill rate would be the best.")
    return notes
