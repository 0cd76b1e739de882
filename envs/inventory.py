"""Inventory control, with lead times, backorders and perishable stock as options."""

import hashlib
from collections.abc import Iterable, Mapping, Set
from dataclasses import fields
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.checks import is_number, real, whole
from gym_mctsvar.envs import stock
from gym_mctsvar.envs.arguments import Default, Fixed
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes
from gym_mctsvar.envs.demand.limits import settled_limits
from gym_mctsvar.envs.demand.schedule import Schedule, schedule_of
from gym_mctsvar.envs.drawing import BLUE, ORANGE, RED, bar_picture
from gym_mctsvar.envs.sales.history import History
from gym_mctsvar.envs.sales.options import Options

MOST_PERIODS = 10_000
"""The longest lead time or shelf life. Each of their periods is an entry of the state."""

_CAPACITY, _HORIZON = Default(20), Default(3)


class InventoryEnv(CompiledEnv):
    """Each period: order, meet a random demand from stock, pay, and receive the oldest order.

    The observation is ``[*stock, *pipeline, period]`` and the action is the number of units to
    order. The stock is one number, or with a shelf life one for each age, oldest first; backorders
    make its last number negative. Orders past capacity are masked; ``step`` cuts one to capacity
    and charges for what is left of it. The defaults are the paper's Inventory-1.

    With ``by_weekday`` or ``forecast``, three numbers come before the period: the weekday (0 for
    Monday) or the place in the forecast; the mean demand from now to the end of the period in which
    an order would arrive; and the mean demand in that period.

    Args:
        capacity: The highest inventory position after ordering: stock, plus outstanding orders,
            less backorders. It is also the most backorders. None fits it to the demand. With a
            history or a forecast, a default that is too small is raised, as is ``max_order``'s.
        max_order: The largest order; None means ``capacity``.
        initial_inventory: The stock at the start, all fresh; negative for backorders.
        horizon: The number of periods; by default, all of a forecast's.
        demand: A ``{value: probability}`` mapping, a list of observed demands, or a frozen
            discrete ``scipy.stats`` distribution, less tails of probability 1e-12. Or a sales
            history: the path of a CSV, TSV or xlsx file, or a pandas Series or DataFrame.
        price: Earned for each unit sold, when it is handed over.
        order_cost: Paid for each unit ordered.
        fixed_order_cost: Paid in each period with an order.
        holding_cost: Paid for each unit carried into the next period.
        lost_sale_cost: Paid for each unit of demand that is neither met nor backordered.
        lead_time: An order first meets demand this many periods later; with 0, at once.
        initial_pipeline: The ``lead_time - 1`` orders outstanding at the start, next to arrive
            first; None means zeros.
        backorder_cost: Paid for each unit of demand still waiting after a period's sales. None
            means that unmet demand is lost; otherwise only that beyond ``capacity`` backorders is.
        shelf_life: The number of periods in which a unit can meet demand, oldest units first;
            None means that stock keeps.
        waste_cost: Paid for each unit that expires, in place of its holding cost.
        by_weekday: Whether each day's demand is drawn from the history's days of that weekday.
            None means no, with a warning if the weekdays clearly differ.
        today: The first period's date or weekday. By default the day after the history's last, or
            a forecast's first.
        forecast: Each period's mean demand or its distribution, today's first: a list, a file or
            a pandas object.
        forecast_column: Which column of such a file holds the means.
        forecast_error: How far a forecast mean ``m`` is out, as a share ``e`` of it. Demand is
            negative binomial, with variance ``m + (e * m)**2``. By default it is ``demand``'s.
        repeat_forecast: Whether the forecast begins again after its last period.
        demand_column: The heading of the history's demands, or its place from 1.
        date_column: That of its dates; False to do without.
        count_column: In a table of counts, that of the counts; False if it is no such table.
        product: Whose rows to take: a name, a ``{heading: value}`` mapping, or ``"*"`` for all.
        missing_days: ``"zero"`` or ``"skip"``, for days with no row or an empty cell.
        repeated_days: ``"sum"``, ``"last"`` or ``"keep"``, for days with several rows.
        round_demand: Whether fractions in the history are rounded, and not refused.
        date_format: As ``datetime.strptime`` takes it, such as ``"%d/%m/%Y"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        sheet: The name of a workbook's sheet.
        encoding: That of a text file, such as ``"cp1251"``.
        render_mode: ``"ansi"``, ``"human"`` (prints the text) or ``"rgb_array"``.

    Attributes:
        history: What was read for ``demand``, or None. Printing it gives the rows, dates and mean.
    """

    metadata = {**CompiledEnv.metadata, "render_modes": ["ansi", "human", "rgb_array"]}  # noqa: RUF012

    capacity = Fixed[int]()
    max_order = Fixed[int]()
    initial_inventory = Fixed[int]()
    demand = Fixed[tuple[tuple[int, float], ...]]()
    price = Fixed[float]()
    order_cost = Fixed[float]()
    fixed_order_cost = Fixed[float]()
    holding_cost = Fixed[float]()
    lost_sale_cost = Fixed[float]()
    lead_time = Fixed[int]()
    initial_pipeline = Fixed[tuple[int, ...]]()
    backorder_cost = Fixed[float | None]()
    shelf_life = Fixed[int | None]()
    waste_cost = Fixed[float]()
    history = Fixed[History | None]()

    def __init__(
        self,
        *,
        capacity: int | None = _CAPACITY,
        max_order: int | None = None,
        initial_inventory: int = 5,
        horizon: int = _HORIZON,
        demand: Any = range(10),
        price: float = 0.0,
        order_cost: float = 0.0,
        fixed_order_cost: float = 0.0,
        holding_cost: float = 1.0,
        lost_sale_cost: float = 10.0,
        lead_time: int = 0,
        initial_pipeline: Iterable[int] | None = None,
        backorder_cost: float | None = None,
        shelf_life: int | None = None,
        waste_cost: float = 0.0,
        by_weekday: bool | None = None,
        today: date | str | None = None,
        forecast: Any = None,
        forecast_column: str | int | None = None,
        forecast_error: float | None = None,
        repeat_forecast: bool = False,
        demand_column: str | int | None = None,
        date_column: str | int | bool | None = None,
        count_column: str | int | bool | None = None,
        product: str | int | Mapping[str, Any] | None = None,
        missing_days: str | None = None,
        repeated_days: str | None = None,
        round_demand: bool | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        given = locals()
        reading = Options(**{field.name: given[field.name] for field in fields(Options)})
        self._schedule = schedule = schedule_of(
            demand,
            reading,
            by_weekday=by_weekday,
            today=today,
            forecast=forecast,
            forecast_column=forecast_column,
            forecast_error=forecast_error,
            repeat_forecast=repeat_forecast,
        )
        self.history = schedule.history
        values, probabilities = schedule.overall
        self.demand = tuple(zip(map(int, values), probabilities.tolist(), strict=True))
        self.price = real("price", price)
        self.order_cost = real("order_cost", order_cost)
        self.fixed_order_cost = real("fixed_order_cost", fixed_order_cost)
        self.holding_cost = real("holding_cost", holding_cost)
        self.lost_sale_cost = real("lost_sale_cost", lost_sale_cost)
        self.lead_time = whole("lead_time", lead_time, 0, MOST_PERIODS)
        self.initial_pipeline = _pipeline(initial_pipeline, self.lead_time)
        self.backorder_cost = (
            None if backorder_cost is None else real("backorder_cost", backorder_cost)
        )
        self.shelf_life = (
            None if shelf_life is None else whole("shelf_life", shelf_life, 1, MOST_PERIODS)
        )
        self.waste_cost = real("waste_cost", waste_cost)
        if self.waste_cost and not self.shelf_life:
            raise ValueError(
                f"waste_cost is {waste_cost}, but nothing expires without a shelf life; "
                "pass shelf_life= too, or waste_cost=0."
            )
        horizon = _horizon(horizon, schedule, self.lead_time)
        terms = stock.Terms(
            0,
            self.price,
            self.order_cost,
            self.fixed_order_cost,
            self.holding_cost,
            self.lost_sale_cost,
            self.backorder_cost or 0.0,
            self.waste_cost,
            self.shelf_life or 0,
            self.lead_time,
            int(backorder_cost is not None),
        )
        position = whole("initial_inventory", initial_inventory, -(2**62)) + sum(
            self.initial_pipeline
        )
        self.capacity, self.max_order = settled_limits(
            capacity, max_order, schedule, terms, horizon, position
        )
        most_backorders = 0 if backorder_cost is None else self.capacity
        terms = terms._replace(capacity=self.capacity, most_backorders=most_backorders)
        self.initial_inventory = whole(
            "initial_inventory", initial_inventory, -most_backorders, self.capacity
        )
        self._ages = self.shelf_life or 1
        older = [0] * (self._ages - 1)
        state = [*older, self.initial_inventory, *self.initial_pipeline]
        self._held = len(state)
        self._check_position("initial_inventory and initial_pipeline", state)
        low = [*older, -most_backorders, *[0] * len(self.initial_pipeline)]
        high = self._highest_state(most_backorders)
        if schedule.varies:
            outlook = schedule.outlook(self.lead_time)
            params = stock.pack_varying(terms, schedule.tables, outlook)
            state += [schedule.first, *outlook[schedule.first]]
            low += [0] * stock.OUTLOOK
            high += np.maximum([len(outlook) - 1, *outlook.max(axis=0)], 1).tolist()
        else:
            params = stock.pack(terms, values, probabilities)
        plain = not (self.shelf_life or self.lead_time or most_backorders or schedule.varies)
        super().__init__(
            stock.sample_plain if plain else stock.sample,
            initial_state=state,
            n_actions=self.max_order + 1,
            horizon=horizon,
            feasible=stock.fits_plain if plain else stock.fits,
            params=params,
            low=low,
            high=high,
            stationary=not schedule.ends,
            allow_infeasible=True,
            render_mode=render_mode,
        )

    @property
    def _digest_of_data(self) -> str | None:
        """It changes with a file's content, which the keywords do not."""
        return (
            hashlib.sha256(self._params.data).hexdigest()[:16] if self._schedule.was_read else None
        )

    def _policy_table(self, policy: Any, env: Any, rules: Any) -> Any:
        """What ``policy.plot`` and ``policy.to_csv`` show here: orders by stock and pipeline."""
        from gym_mctsvar.envs.orders.table import order_table

        return order_table(policy, env, rules)

    def _summary(self) -> list[str]:
        """What was read and assumed, if demand came from a history or a forecast."""
        if not (self.history or self._schedule.varies):
            return []
        costs = "price order_cost fixed_order_cost holding_cost lost_sale_cost backorder_cost"
        names = [
            name for name in (*costs.split(), "waste_cost", "shelf_life") if getattr(self, name)
        ]
        names += ["lead_time", "initial_inventory", "capacity", "max_order", "horizon"]
        settings = ", ".join(f"{name}={getattr(self, name):.10g}" for name in names)
        return [*self._schedule.notes, f"Planning with {settings}."]

    def _highest_state(self, most_backorders: int) -> list[int]:
        # At least 1 throughout, since Gymnasium warns of a Box whose bounds meet.
        largest = max(min(self.max_order, self.capacity + most_backorders), 1)
        # An entry holds a new order, or an initial one that started at or behind it.
        batches = [largest]
        for units in reversed((self.initial_inventory, *self.initial_pipeline)):
            batches.append(max(batches[-1], units))
        batch, *pipeline = batches[:0:-1]
        if not self.shelf_life:
            return [self.capacity, *pipeline]
        if self.lead_time:
            return [min(batch, self.capacity)] * self._ages + pipeline
        # An order that arrives at once has aged before it is observed.
        fresh = max(self.initial_inventory, 1)
        return [min(fresh + self.max_order, self.capacity)] * (self._ages - 1) + [fresh]

    def _check_bounds(self, name: str, values: tuple[Any, ...]) -> None:
        super()._check_bounds(name, values)
        self._check_position("The stock and outstanding orders", values[: self._held])

    def _check_position(self, name: str, state: Iterable[int]) -> None:
        if (position := sum(state)) > self.capacity:
            raise ValueError(
                f"{name} come to {position} units, but capacity={self.capacity} counts both; "
                "lower them or raise capacity."
            )

    def _sample(self, action: int) -> tuple[float, bool]:
        # Handing Numba a number is many times quicker than handing it the generator.
        return stock.step_at_quantile(self._state, action, self.np_random.random(), self._params)

    def _outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        return stock.outcomes(state, action, self._params)

    def _mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        return stock.mask(state, self.n_actions, self._params)

    def _parts(self) -> tuple[list[int], int, list[int]]:
        """The stock on hand by age, the backorders, and the outstanding orders."""
        state = self._state[: self._held].tolist()
        on_hand = [max(units, 0) for units in state[: self._ages]]
        return on_hand, max(-state[self._ages - 1], 0), state[self._ages :]

    def _describe(self) -> str:
        on_hand, backorders, pipeline = self._parts()
        text = f"stock {sum(on_hand)}/{self.capacity}"
        if self.shelf_life:
            text += f" (oldest first: {', '.join(map(str, on_hand))})"
        if self.backorder_cost is not None:
            text += f"  backorders {backorders}"
        if pipeline:
            text += f"  on order (next first): {', '.join(map(str, pipeline))}"
        return text

    def _picture(self) -> NDArray[np.uint8]:
        on_hand, backorders, pipeline = self._parts()
        bars = {"stock": on_hand[0]}
        if self.shelf_life:
            bars = {f"life left {life}": units for life, units in enumerate(on_hand, 1)}
        colours = [BLUE] * len(bars)
        if self.backorder_cost is not None:
            bars["backorders"] = backorders
            colours.append(RED)
        bars |= {f"due in {wait}": units for wait, units in enumerate(pipeline, 1)}
        colours += [ORANGE] * len(pipeline)
        title = f"Inventory, period {self._period} of {self.horizon}"
        low, high = self._bounds
        return bar_picture(title, bars, max(-min(low), *high[: self._held]), colours)


def _horizon(given: int, schedule: Schedule, lead_time: int) -> int:
    horizon, known = whole("horizon", given, 1), len(schedule.tables)
    if not schedule.ends:
        if horizon <= lead_time and (schedule.history or schedule.varies):
            raise ValueError(
                f"With lead_time={lead_time}, no order arrives within horizon={horizon}. Pass a "
                "horizon of several lead times."
            )
        return horizon
    horizon = known if isinstance(given, Default) else horizon
    if known < (needed := max(horizon, lead_time + 1)):
        why = f"horizon={horizon}" if needed == horizon else f"an order with lead_time={lead_time}"
        raise ValueError(
            f"The forecast has {known} periods, and {why} needs {needed}. Give more of them, or "
            "pass repeat_forecast=True."
        )
    return horizon


def _pipeline(given: Any, lead_time: int) -> tuple[int, ...]:
    length = max(lead_time - 1, 0)
    if given is None:
        return (0,) * length
    if length == 1 and is_number(given):  # As a command line gives one order.
        given = [given]
    if isinstance(given, str | Mapping | Set) or not np.iterable(given):
        raise TypeError(
            f"initial_pipeline must list the outstanding orders, next to arrive first, "
            f"such as (5, 8) for lead_time=3; not {given!r}."
        )
    pipeline = tuple(whole("Each order in initial_pipeline", units, 0) for units in given)
    if len(pipeline) != length:
        raise ValueError(
            f"With lead_time={lead_time}, initial_pipeline must have length {length}, not "
            f"{len(pipeline)}: it lists lead_time - 1 orders. Count an order that arrives for "
            "the first period in initial_inventory, or pass None for nothing on order."
        )
    return pipeline
