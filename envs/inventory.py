"""Inventory control, with lead times, backorders and perishable stock as options."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.checks import real, whole
from gym_mctsvar.envs import stock
from gym_mctsvar.envs.arguments import Fixed
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes
from gym_mctsvar.envs.demand import demand_table
from gym_mctsvar.envs.drawing import BLUE, ORANGE, RED, bar_picture

MOST_PERIODS = 10_000
"""The longest lead time or shelf life. Each of their periods is an entry of the state."""


class InventoryEnv(CompiledEnv):
    """Each period: order, meet a random demand from stock, pay, and receive the oldest order.

    The observation is ``[*stock, *pipeline, period]`` and the action is the number of units to
    order. The stock is one number, or with a shelf life one for each age, oldest first; backorders
    make its last number negative. Orders past capacity are masked; ``step`` cuts one to capacity
    and charges for what is left of it. The defaults are the paper's Inventory-1.

    Args:
        capacity: The highest inventory position after ordering: stock, plus outstanding orders,
            less backorders. It is also the most backorders.
        max_order: The largest order; None means ``capacity``.
        initial_inventory: The stock at the start, all fresh; negative for backorders.
        horizon: The number of periods.
        demand: A ``{value: probability}`` mapping, a list of observed demands, or a frozen
            discrete ``scipy.stats`` distribution, less tails of probability 1e-12.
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
        render_mode: ``"ansi"``, ``"human"`` (prints the text) or ``"rgb_array"``.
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

    def __init__(
        self,
        *,
        capacity: int = 20,
        max_order: int | None = None,
        initial_inventory: int = 5,
        horizon: int = 3,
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
        render_mode: str | None = None,
    ) -> None:
        self.capacity = whole("capacity", capacity, 1)
        self.max_order = self.capacity if max_order is None else whole("max_order", max_order, 0)
        most_backorders = 0 if backorder_cost is None else self.capacity
        self.initial_inventory = whole(
            "initial_inventory", initial_inventory, -most_backorders, self.capacity
        )
        values, probabilities = demand_table(demand)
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
        self._ages = self.shelf_life or 1
        older = [0] * (self._ages - 1)
        state = [*older, self.initial_inventory, *self.initial_pipeline]
        self._check_position("initial_inventory and initial_pipeline", state)
        terms = stock.Terms(
            self.capacity,
            self.price,
            self.order_cost,
            self.fixed_order_cost,
            self.holding_cost,
            self.lost_sale_cost,
            self.backorder_cost or 0.0,
            self.waste_cost,
            self.shelf_life or 0,
            self.lead_time,
            most_backorders,
        )
        plain = not (self.shelf_life or self.lead_time or most_backorders)
        super().__init__(
            stock.sample_plain if plain else stock.sample,
            initial_state=state,
            n_actions=self.max_order + 1,
            horizon=horizon,
            feasible=stock.fits_plain if plain else stock.fits,
            params=stock.pack(terms, values, probabilities),
            low=[*older, -most_backorders, *[0] * len(self.initial_pipeline)],
            high=self._highest_state(most_backorders),
            allow_infeasible=True,
            render_mode=render_mode,
        )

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
        self._check_position("The stock and outstanding orders", values[:-1])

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
        state = self._state.tolist()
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
        return bar_picture(title, bars, max(-min(low), *high[:-1]), colours)


def _pipeline(given: Any, lead_time: int) -> tuple[int, ...]:
    length = max(lead_time - 1, 0)
    if given is None:
        return (0,) * length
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
