"""Keywords of the two published inventory test beds, as plain data that needs no SciPy."""

from math import exp, factorial

from gym_mctsvar.envs.arguments import Default


def _poisson(count: int, mean: float) -> float:
    return exp(-mean) * mean**count / factorial(count)


def _gamma_tail(x: float) -> float:
    """P(X > x) at shape 4 and scale 1: a mean of 4 and a coefficient of variation of 0.5."""
    return sum(_poisson(count, max(x, 0)) for count in range(4))


# Each demand is listed until less than 1e-12 of the probability is left.

# Zipkin, "Old and New Methods for Lost-Sales Inventory Systems" (2008). An optimal order and
# position are at most the p / (p + 1) quantiles of 1 and L + 1 periods' demand. The bounds cover
# those for geometric demand, p = 39 and L = 10.
LOST_SALES = {
    "capacity": Default(100),
    "max_order": Default(20),
    "initial_inventory": 0,
    "horizon": Default(200),
    "demand": {units: _poisson(units, 5) for units in range(28)},
    "lead_time": 4,
    "holding_cost": 1.0,
    "lost_sale_cost": 9.0,
}

# De Moor, Gijsbrechts and Boute, "Reward Shaping to Improve the Performance of Deep Reinforcement
# Learning in Perishable Inventory Management" (2022).
PERISHABLE = {
    "capacity": Default(100),
    "max_order": Default(10),
    "initial_inventory": 0,
    "horizon": Default(200),
    "demand": {units: _gamma_tail(units - 0.5) - _gamma_tail(units + 0.5) for units in range(38)},
    "lead_time": 2,
    "shelf_life": 3,
    "order_cost": 3.0,
    "holding_cost": 1.0,
    "lost_sale_cost": 5.0,
    "waste_cost": 7.0,
}
