"""The lost-sales system: published average costs, and the optimum by relative value iteration.

The state is the stock, then L - 1 outstanding orders, the next to arrive first. Order; demand is
met from stock; pay 1 for each unit left and p for each unit lost; the oldest order joins the stock.

The test bed and the figures for L = 1 to 4 are from Zipkin, "Old and New Methods for Lost-Sales
Inventory Systems" (2008). DCL is Deep Controlled Learning, by Temizöz and others; its figures
are from their logs.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numba import njit
from scipy import stats

from .exact import MEMORY

MEAN = 5
ORDERS = 21
DEMANDS = {"poisson": stats.poisson(MEAN), "geometric": stats.geom(1 / (MEAN + 1), loc=-1)}


def _table(lead_times, rows):
    return {
        (*key, lead_time): cost
        for key, costs in rows.items()
        for lead_time, cost in zip(lead_times, costs, strict=True)
    }


# Average costs a period, by (demand, p, L).
OPTIMAL = _table(
    (1, 2, 3, 4),
    {
        ("poisson", 4): (4.04, 4.40, 4.60, 4.73),
        ("poisson", 9): (5.44, 6.09, 6.53, 6.84),
        ("poisson", 19): (6.68, 7.66, 8.36, 8.89),
        ("poisson", 39): (7.84, 9.11, 10.04, 10.79),
        ("geometric", 4): (9.82, 10.24, 10.47, 10.61),
        ("geometric", 9): (14.51, 15.50, 16.14, 16.58),
        ("geometric", 19): (19.22, 20.89, 22.06, 22.95),
        ("geometric", 39): (23.87, 26.21, 27.96, 29.36),
    },
)
BASE_STOCK = _table(
    (1, 2, 3, 4, 6, 8, 10),
    {
        ("poisson", 4): (4.16, 4.64, 4.98, 5.20, 5.51, 5.72, 5.87),
        ("poisson", 9): (5.55, 6.32, 6.86, 7.27, 7.89, 8.32, 8.64),
        ("poisson", 19): (6.73, 7.84, 8.60, 9.23, 10.18, 10.91, 11.48),
        ("poisson", 39): (7.86, 9.19, 10.22, 11.06, 12.36, 13.39, 14.24),
        ("geometric", 4): (10.04, 10.70, 11.13, 11.44, 11.84, 12.11, 12.30),
        ("geometric", 9): (14.73, 15.99, 16.87, 17.54, 18.49, 19.17, 19.68),
        ("geometric", 19): (19.40, 21.31, 22.73, 23.85, 25.52, 26.79, 27.80),
        ("geometric", 39): (24.00, 26.55, 28.51, 30.12, 32.58, 34.55, 36.16),
    },
)
DCL = _table(
    (6, 8, 10),
    {
        ("poisson", 4): (4.87, 4.95, 5.02),
        ("poisson", 9): (7.23, 7.49, 7.68),
        ("poisson", 19): (9.65, 10.18, 10.57),
        ("poisson", 39): (11.95, 12.81, 13.49),
        ("geometric", 4): (10.75, 10.84, 10.87),
        ("geometric", 9): (17.13, 17.48, 17.71),
        ("geometric", 19): (24.20, 25.07, 25.71),
        ("geometric", 39): (31.46, 33.05, 34.29),
    },
)


def period_model(demand_name, p, cap):
    """For each stock up to ``cap``: the chance of each stock left, and the period's mean cost."""
    demand, stock = DEMANDS[demand_name], np.arange(cap + 1)
    left = demand.pmf(stock[:, None] - stock)
    left[:, 0] = demand.sf(stock - 1)
    held = left @ stock
    return left, held + p * (MEAN - stock + held)


@njit(cache=True)
def order_costs(values, left, costs, stock, pipeline, out):
    """Fill ``out`` with the cost to go of each order, cut to fit under the cap on the position.

    ``values`` is indexed by the stock and the pipeline, whose digits in base ``ORDERS`` are the
    outstanding orders. Returns False, with nothing filled, for a state beyond the cap.
    """
    room, digits = len(values) - 1 - stock, pipeline
    while digits:
        room -= digits % ORDERS
        digits //= ORDERS
    if room < 0:
        return False
    fitting, lead = min(room + 1, ORDERS), values.shape[1] // ORDERS
    for order in range(fitting):
        out[order] = costs[stock]
    for kept in range(stock + 1):
        chance = left[stock, kept]
        if lead:
            row, first = kept + pipeline // lead, pipeline % lead * ORDERS
            for order in range(fitting):
                out[order] += chance * values[row, first + order]
        else:
            for order in range(fitting):
                out[order] += chance * values[kept + order, 0]
    for order in range(fitting, ORDERS):
        out[order] = out[fitting - 1]
    return True


@njit(cache=True)
def least_costs(values, left, costs):
    """One step of value iteration. States beyond the cap copy the empty state, to stay bounded."""
    least, out = np.empty(values.shape), np.empty(ORDERS)
    for stock in range(len(values)):
        for pipeline in range(values.shape[1]):
            inside = order_costs(values, left, costs, stock, pipeline, out)
            least[stock, pipeline] = out.min() if inside else least[0, 0]
    return least


@dataclass(frozen=True)
class Optimum:
    """The least average ``cost``, and the relative values of positions up to ``cap``."""

    cost: float
    cap: int
    values: np.ndarray
    left: np.ndarray
    costs: np.ndarray

    def action(self, states):
        """The optimal order in each row of ``states``."""
        return self._q(np.asarray(states)).argmin(axis=1)

    def regret(self, states, actions):
        """Q - min Q, whose long-run mean under a policy is its excess average cost.

        A unit ordered beyond the cap is charged for being held until the whole position is sold,
        which overstates its cost.
        """
        states, actions = np.asarray(states), np.asarray(actions)
        if ((actions < 0) | (actions >= ORDERS)).any():
            raise ValueError(f"Orders run from 0 to {ORDERS - 1}.")
        q, position = self._q(states), states.sum(axis=1) + actions
        beyond = np.clip(position - self.cap, 0, actions)
        return q[np.arange(len(q)), actions] - q.min(axis=1) + beyond * (position / MEAN + 2)

    def _q(self, states):
        if states.ndim != 2 or ORDERS ** (states.shape[1] - 1) != self.values.shape[1]:
            raise ValueError("Each state is the stock and L - 1 outstanding orders.")
        if (states < 0).any() or (states[:, 1:] >= ORDERS).any():
            raise ValueError(f"Stock is not negative, and orders run from 0 to {ORDERS - 1}.")
        pipelines = states[:, 1:] @ ORDERS ** np.arange(states.shape[1] - 1)[::-1]
        q = np.zeros((len(states), ORDERS))
        for stock, pipeline, out in zip(states[:, 0].tolist(), pipelines.tolist(), q, strict=True):
            order_costs(self.values, self.left, self.costs, stock, pipeline, out)
        return q


@cache
def optimum(demand_name, p, L):
    """The optimum for "poisson" or "geometric" demand, a penalty p and a lead time of 1 to 4."""
    if L not in (1, 2, 3, 4):
        raise ValueError("Only lead times of 1 to 4 are small enough to solve.")
    # The optimum never orders beyond the base-stock level of the system with backorders.
    totals = {
        "poisson": stats.poisson(MEAN * (L + 1)),
        "geometric": stats.nbinom(L + 1, 1 / (MEAN + 1)),
    }
    cap = int(totals[demand_name].ppf(p / (p + 1))) + 30
    source = Path(__file__).read_bytes()
    cost, values = _relative_values(demand_name, p, L, cap, source)
    return Optimum(cost, cap, np.array(values), *period_model(demand_name, p, cap))


@MEMORY.cache
def _relative_values(demand_name, p, L, cap, source):
    """``source`` only keys the cache."""
    model, values = period_model(demand_name, p, cap), np.zeros((cap + 1, ORDERS ** (L - 1)))
    while True:
        change = least_costs(values, *model) - values
        if np.ptp(change) < 1e-5:
            return float(change[0, 0]), values
        # Damped, because a nearly periodic chain would converge slowly.
        values += 0.9 * (change - change[0, 0])
