"""How an inventory moves in one period, in compiled code.

A state is the stock, then the outstanding orders, next to arrive first. Perishable stock has an
entry for each age, oldest first. Backorders make the freshest entry negative. Where demand varies
from period to period, the state ends with the phase and its outlook.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.jit import cached, compiled

# The layout of params: the terms, and at DEMAND a table. That is a number of cells; the cells, of
# which the j-th points to the demand at the quantile j / cells; and a row for each demand.
CAPACITY, PRICE, ORDER_COST, FIXED_ORDER_COST, HOLDING_COST, LOST_SALE_COST = range(6)
BACKORDER_COST, WASTE_COST, SHELF_LIFE, LEAD_TIME, MOST_BACKORDERS, DEMAND = range(6, 12)
VALUE, PROBABILITY, CUMULATIVE, ROW = range(4)
# Where demand varies, DEMAND holds an entry for each phase, and their tables follow.
TABLE, NEXT_PHASE, COVER, ON_ARRIVAL, ENTRY = range(5)
OUTLOOK = 3  # The numbers that then end the state: the phase, its COVER and its ON_ARRIVAL.
FEWEST_CELLS = 256  # Of the guide table to demand, so that a draw seldom searches.


class Terms(NamedTuple):
    """The start of params, in order."""

    capacity: int
    """The most stock."""
    price: float
    """For each unit sold."""
    order_cost: float
    """For each unit ordered."""
    fixed_order_cost: float
    """For ordering at all."""
    holding_cost: float
    """For each unit left after a period."""
    lost_sale_cost: float
    """For each unit of demand that is lost."""
    backorder_cost: float
    """For each unit owed after a period."""
    waste_cost: float
    """For each unit that expires."""
    shelf_life: int
    """Periods in which a unit can be sold; 0 for stock that keeps."""
    lead_time: int
    """Periods until an order arrives."""
    most_backorders: int
    """Demand beyond so many units owed is lost."""


def pack(terms: Terms, values: NDArray[Any], probabilities: NDArray[Any]) -> NDArray[np.float64]:
    """The params for these terms and this demand."""
    return np.hstack([np.array(terms, float), _table(values, probabilities, DEMAND)])


def pack_varying(terms: Terms, demands: Sequence[Any], outlook: NDArray[Any]) -> NDArray[Any]:
    """The params for a demand, and a row of the outlook, in each phase."""
    starts, tables = [DEMAND + ENTRY * len(demands)], []
    for values, probabilities in demands:
        tables.append(_table(values, probabilities, starts[-1]))
        starts.append(starts[-1] + len(tables[-1]))
    entries = np.column_stack([starts[:-1], np.roll(np.arange(len(demands)), -1), outlook])
    return np.hstack([np.array(terms, float), entries.ravel(), *tables])


def _table(values: NDArray[Any], probabilities: NDArray[Any], start: int) -> NDArray[np.float64]:
    cumulative = np.append(np.cumsum(probabilities[:-1]), np.inf)
    cells = max(FEWEST_CELLS, len(values))
    guide = start + 1 + cells + ROW * np.searchsorted(cumulative, np.arange(cells) / cells, "right")
    return np.hstack([cells, guide, np.column_stack([values, probabilities, cumulative]).ravel()])


def _inlined(function: Callable[..., Any]) -> Any:
    """Compile into the caller, where constants fold, and without counting references to arrays."""
    return cached(function, nogil=True, error_model="numpy", forceinline=True, _nrt=False)


@_inlined
def room(state: Any, size: int, params: Any) -> int:
    """The largest order that keeps the inventory position within capacity."""
    position = 0
    for i in range(size):
        position += state[i]
    return max(int(params[CAPACITY]) - position, 0)


@_inlined
def shift(state: Any, first: int, last: int, entering: int) -> int:
    """Move the entries ``first .. last`` one place forward, and return the one that leaves."""
    for i in range(last, first - 1, -1):
        state[i], entering = entering, state[i]
    return entering


@_inlined
def transition(state: Any, order: int, demand: int, params: Any, plain: bool) -> float:
    """Move the state on by one period with a given demand, and return the reward.

    ``plain`` promises no shelf life, lead time or backorders, so their code is compiled away.
    """
    life = 0 if plain else int(params[SHELF_LIFE])
    lead_time = 0 if plain else int(params[LEAD_TIME])
    most_backorders = 0 if plain else int(params[MOST_BACKORDERS])
    freshest = max(life - 1, 0)
    last = freshest + max(lead_time - 1, 0)

    order = min(order, room(state, last + 1, params))
    if most_backorders and state[freshest] < 0:
        demand -= state[freshest]
        state[freshest] = 0
    if not lead_time:
        state[freshest] += order

    unmet, left = demand, 0
    for age in range(freshest + 1):
        issued = min(state[age], unmet)
        state[age] -= issued
        unmet -= issued
        left += state[age]
    backorders = min(unmet, most_backorders) if most_backorders else 0
    wasted = shift(state, 0, freshest, 0) if life else 0

    arriving = shift(state, freshest + 1, last, order) if lead_time else 0
    state[freshest] += arriving - backorders
    reward = (
        params[PRICE] * (demand - unmet + min(arriving, backorders))
        - params[ORDER_COST] * order
        - params[FIXED_ORDER_COST] * (order > 0)
        - params[HOLDING_COST] * (left - wasted)
        - params[LOST_SALE_COST] * (unmet - backorders)
    )
    if not plain:
        reward -= params[BACKORDER_COST] * backorders + params[WASTE_COST] * wasted
    return reward


@_inlined
def demand_at(quantile: float, params: Any, table: Any) -> int:
    row = int(params[table + 1 + int(quantile * params[table])])
    while params[row + CUMULATIVE] <= quantile:  # Seldom true, so seldom mispredicted.
        row += ROW
    return int(params[row + VALUE])


@_inlined
def held(params: Any) -> int:
    """How many of the state's numbers are stock or outstanding orders."""
    return max(int(params[SHELF_LIFE]), 1) + max(int(params[LEAD_TIME]) - 1, 0)


@_inlined
def next_table(state: Any, params: Any) -> int:
    """Where this period's table of demand is. A state that has a phase moves on to the next."""
    at = held(params)
    if len(state) == at:
        return DEMAND
    entry = DEMAND + ENTRY * state[at]
    state[at] = params[entry + NEXT_PHASE]
    following = DEMAND + ENTRY * state[at]
    state[at + 1], state[at + 2] = params[following + COVER], params[following + ON_ARRIVAL]
    return int(params[entry + TABLE])


@_inlined
def step_at_quantile(state: Any, order: int, quantile: float, params: Any) -> tuple[float, Any]:
    demand = demand_at(quantile, params, next_table(state, params))
    reward = transition(state, order, demand, params, np.bool_(False))
    return reward, np.bool_(False)  # A bare False has a Numba type of its own.


@compiled
def sample(state: Any, order: int, rng: Any, params: Any) -> tuple[float, bool]:
    return step_at_quantile(state, order, rng.random(), params)


@compiled
def sample_plain(state: Any, order: int, rng: Any, params: Any) -> tuple[float, Any]:
    demand = demand_at(rng.random(), params, np.int64(DEMAND))
    return transition(state, order, demand, params, np.bool_(True)), np.bool_(False)


@compiled
def fits(state: Any, order: int, params: Any) -> bool:
    return order <= room(state, held(params), params)


@compiled
def fits_plain(state: Any, order: int, params: Any) -> bool:
    return state[0] + order <= params[CAPACITY]


@compiled
def mask(state: Any, n_actions: int, params: Any) -> Any:
    feasible, most = np.empty(n_actions, np.bool_), room(state, held(params), params)
    for order in range(n_actions):
        feasible[order] = order <= most
    return feasible


@compiled
def outcomes(state: Any, order: int, params: Any) -> tuple[Any, Any, Any, Any]:
    state = state.copy()
    start = next_table(state, params)
    table, count = params[start + 1 + int(params[start]) :], 1
    while table[ROW * (count - 1) + CUMULATIVE] < np.inf:
        count += 1
    states, rewards = np.empty((count, len(state)), np.int64), np.empty(count)
    for i in range(count):
        for j in range(len(state)):
            states[i, j] = state[j]
        demand = int(table[ROW * i + VALUE])
        rewards[i] = transition(states[i], order, demand, params, np.bool_(False))
    return table[PROBABILITY : ROW * count : ROW], states, rewards, np.zeros(count, np.bool_)
