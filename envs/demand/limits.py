"""A capacity and a largest order that leave room for the best policy."""

import math
import warnings
from typing import NamedTuple

from gym_mctsvar.common.checks import whole
from gym_mctsvar.envs.arguments import Default
from gym_mctsvar.envs.demand.schedule import Schedule
from gym_mctsvar.envs.stock import Terms
from gym_mctsvar.errors import PlanningWarning

MOST_FITTED = 10_000_000  # Each possible order is an action, with an entry in every mask.
_TAIL = 0.01
_BATCHES = 1.5  # Economic order quantities, since random demand makes some orders larger.


class Limits(NamedTuple):
    """Bounds on ordering."""

    capacity: int
    """On the inventory position."""
    max_order: int
    """On one order."""


def settled_limits(
    capacity: int | None,
    max_order: int | None,
    schedule: Schedule,
    terms: Terms,
    horizon: int,
    held: int,
) -> Limits:
    """Those that the user gave; and defaults, raised if a history or a forecast needs more.

    Args:
        held: The inventory position at the start.
    """
    fitting = capacity is None or schedule.history is not None or schedule.varies
    defaults = isinstance(capacity, Default), isinstance(max_order, Default)
    if fitting and (capacity is None or any(defaults)):
        least, ample = _needed(schedule, terms, horizon, held)
        if isinstance(max_order, Default) and max_order < least.max_order:
            max_order = ample.max_order
        if capacity is None or (defaults[0] and capacity < least.capacity):
            capacity = ample.capacity
    most = whole("capacity", capacity, 1)
    limits = Limits(most, most if max_order is None else whole("max_order", max_order, 0))
    mean = schedule.overall.mean
    short = limits.capacity < mean * max(terms.lead_time, 1), limits.max_order < mean
    for name, limit, is_short, default in zip(Limits._fields, limits, short, defaults, strict=True):
        if is_short and (fitting or default):
            fix = "Raise it" if fitting else "Raise it, or pass capacity=None to fit the limits"
            warnings.warn(
                f"{name}={limit} is too small to meet a mean demand of {mean:,.1f} a period with "
                f"lead_time={terms.lead_time}. {fix}.",
                PlanningWarning,
                stacklevel=3,
            )
    return limits


def _needed(schedule: Schedule, terms: Terms, horizon: int, held: int) -> tuple[Limits, Limits]:
    """The limits below which the best policy may be hindered, and ample ones.

    With no fixed cost, the best position is at most the newsvendor's quantile of the demand until
    an order has arrived. Where sales are lost, so is the best order for one period's demand.
    """
    periods = terms.lead_time + 1
    holding = max(terms.holding_cost, 0.0)
    shortage = max(terms.lost_sale_cost + terms.price + terms.backorder_cost, 0.0)
    tail = min(_TAIL, holding / (2 * (holding + shortage) or 1))
    peak = max(each.exceeded_by(tail) for each in schedule.tables)
    # The sum passes this only if one of its periods passes its share.
    cover = periods * max(each.exceeded_by(tail / periods) for each in schedule.tables)
    mean, batch = schedule.overall.mean, 0.0
    if terms.fixed_order_cost > 0:
        economic = math.sqrt(2 * terms.fixed_order_cost * mean / holding) if holding else math.inf
        batch = min(economic, mean * min(horizon, terms.shelf_life or horizon))
    owed = max(-held, 0) + cover if terms.most_backorders else 0
    least = Limits(
        max(cover + math.ceil(batch), abs(held) + peak), max(peak, math.ceil(batch), owed)
    )
    spare = math.ceil(_BATCHES * batch)
    order = _rounded_up(max(peak, owed) + spare)
    if order > MOST_FITTED:
        raise ValueError(
            f"This demand calls for orders of up to {order:,} units, over the limit of "
            f"{MOST_FITTED:,}. Count in cases or thousands."
        )
    return least, Limits(_rounded_up(max(cover + spare, abs(held) + order)), order)


def _rounded_up(units: int) -> int:
    """To two digits, so that one more day of history seldom changes the environment's spaces."""
    step = 10 ** max(len(str(units)) - 2, 0)
    return max(-(-units // step) * step, 1)
