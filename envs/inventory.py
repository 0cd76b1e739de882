"""Inventory control with lost sales."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.arguments import Fixed, real, whole
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes
from gym_mctsvar.envs.demand import demand_table
from gym_mctsvar.envs.drawing import bar_picture
from gym_mctsvar.jit import compiled

# The layout of params. From GUIDE on, cell j points to the demand at the quantile j / CELLS.
# Then each demand has a row: value, probability, cumulative.
CAPACITY, PRICE, ORDER_COST, FIXED_ORDER_COST, HOLDING_COST, LOST_SALE_COST, CELLS, GUIDE = range(8)
VALUE, PROBABILITY, CUMULATIVE, ROW = range(4)
FEWEST_CELLS = 256


@compiled
def transition(stock: int, order: int, demand: int, params: Any) -> tuple[int, float]:
    """The next stock and the reward, for a given demand."""
    order = min(order, int(params[CAPACITY]) - stock)
    sold = min(stock + order, demand)
    left = stock + order - sold
    reward = (
        params[PRICE] * sold
        - params[ORDER_COST] * order
        - params[FIXED_ORDER_COST] * (order > 0)
        - params[HOLDING_COST] * left
        - params[LOST_SALE_COST] * (demand - sold)
    )
    return left, reward


@compiled
def fits(state: Any, order: int, params: Any) -> bool:
    return state[0] + order <= params[CAPACITY]


@compiled
def step_at_quantile(state: Any, order: int, quantile: float, params: Any) -> tuple[float, Any]:
    row = int(params[GUIDE + int(quantile * params[CELLS])])
    while params[row + CUMULATIVE] <= quantile:  # Seldom true, so seldom mispredicted.
        row += ROW
    state[0], reward = transition(state[0], order, int(params[row + VALUE]), params)
    return reward, np.bool_(False)  # A bare False has a Numba type of its own.


@compiled
def sample(state: Any, order: int, rng: Any, params: Any) -> tuple[float, bool]:
    return step_at_quantile(state, order, rng.random(), params)


@compiled
def outcomes(state: Any, order: int, params: Any) -> tuple[Any, Any, Any, Any]:
    table = params[GUIDE + int(params[CELLS]) :]
    count = len(table) // ROW
    stocks, rewards = np.empty((count, 1), np.int64), np.empty(count)
    for i in range(count):
        demand = int(table[ROW * i + VALUE])
        stocks[i, 0], rewards[i] = transition(state[0], order, demand, params)
    return table[PROBABILITY::ROW], stocks, rewards, np.zeros(count, np.bool_)


@compiled
def mask(state: Any, n_actions: int, params: Any) -> Any:
    feasible = np.empty(n_actions, np.bool_)
    for order in range(n_actions):
        feasible[order] = fits(state, order, params)
    return feasible


def _demand_params(values: NDArray[Any], probabilities: NDArray[Any]) -> NDArray[np.float64]:
    cumulative = np.append(np.cumsum(probabilities[:-1]), np.inf)
    cells = max(FEWEST_CELLS, len(values))
    guide = GUIDE + cells + ROW * np.searchsorted(cumulative, np.arange(cells) / cells, "right")
    return np.hstack([cells, guide, np.column_stack([values, probabilities, cumulative]).ravel()])


class InventoryEnv(CompiledEnv):
    """Each period: order, receive the order at once, meet a random demand, and lose the excess.

    The observation is ``[stock, period]`` and the action is the number of units to order. Orders
    past capacity are masked; ``step`` cuts one to capacity and charges for what was delivered.
    The defaults are the paper's Inventory-1.

    Args:
        capacity: The most stock after ordering.
        max_order: The largest order; None means ``capacity``.
        initial_inventory: The stock at the start.
        horizon: The number of periods.
        demand: A ``{value: probability}`` mapping, a list of observed demands, or a frozen
            discrete ``scipy.stats`` distribution, less tails of probability 1e-12.
        price: Earned for each unit sold.
        order_cost: Paid for each unit ordered.
        fixed_order_cost: Paid in each period with an order.
        holding_cost: Paid for each unit left at the end of a period.
        lost_sale_cost: Paid for each unit of unmet demand.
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
        render_mode: str | None = None,
    ) -> None:
        self.capacity = whole("capacity", capacity, 1)
        self.max_order = self.capacity if max_order is None else whole("max_order", max_order, 0)
        self.initial_inventory = whole("initial_inventory", initial_inventory, 0, self.capacity)
        values, probabilities = demand_table(demand)
        self.demand = tuple(zip(map(int, values), probabilities.tolist(), strict=True))
        self.price = real("price", price)
        self.order_cost = real("order_cost", order_cost)
        self.fixed_order_cost = real("fixed_order_cost", fixed_order_cost)
        self.holding_cost = real("holding_cost", holding_cost)
        self.lost_sale_cost = real("lost_sale_cost", lost_sale_cost)
        terms = [capacity, price, order_cost, fixed_order_cost, holding_cost, lost_sale_cost]
        super().__init__(
            sample,
            initial_state=[self.initial_inventory],
            n_actions=self.max_order + 1,
            horizon=horizon,
            feasible=fits,
            params=np.append(np.array(terms, float), _demand_params(values, probabilities)),
            low=0,
            high=self.capacity,
            allow_infeasible=True,
            render_mode=render_mode,
        )

    def _sample(self, action: int) -> tuple[float, bool]:
        # Handing Numba a number is many times quicker than handing it the generator.
        return step_at_quantile(self._state, action, self.np_random.random(), self._params)

    def _outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        return outcomes(state, action, self._params)

    def _mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        return mask(state, self.n_actions, self._params)

    def _describe(self) -> str:
        return f"stock {self._state[0]}/{self.capacity}"

    def _picture(self) -> NDArray[np.uint8]:
        title = f"Inventory, period {self._period} of {self.horizon}"
        return bar_picture(title, {"stock": self._state[0]}, self.capacity)
