"""Stock and deliveries of many products, a period at a time.

``stock`` has a column for each number of periods that a unit may stay after this one. What never
expires is in the first, where backorders count as negative. ``pipeline`` has a column for each
number of periods until an order is due, beginning at the most overdue.
"""

import math

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Singles, Vector
from gym_mctsvar.common.jit import compiled, jitable
from gym_mctsvar.envs.store.smoothing import DISPERSION, SPREAD_OF_LEVEL
from gym_mctsvar.envs.store.terms import (
    FIXED,
    HOLDING,
    LEAD,
    LIFE,
    REVIEW,
    SHORTAGE,
    SPREAD,
    WAITS,
    WASTE,
    Terms,
)

DEMAND, DEVIATION, RISK, LEFT, POSITION, AFTERWARDS = range(6)
"""The columns of a prospect: the mean and the standard deviation of the demand that an order would
be the latest delivery for; that deviation with the doubt of the stock; the stock expected at its
arrival; the stock with all that is on order; and the mean demand of the next such periods."""
COST, DEMANDED, SOLD, HELD, WASTED = range(5)
"""The columns of an outcome."""


def stocked(terms: Terms, on_hand: Vector, due: Matrix) -> tuple[Matrix, Matrix]:
    """The stock and the pipeline. What is on hand counts as fresh; ``due`` begins next period."""
    life, late = terms.table[:, LIFE].astype(int), terms.lateness
    stock = np.zeros((len(life), max(life.max(), 1)))
    stock[np.arange(len(life)), np.maximum(life - 1, 0)] = on_hand
    pipeline = np.zeros((len(life), late + 1 + max(int(terms.table[:, LEAD].max()), due.shape[1])))
    pipeline[:, late + 1 :][:, : due.shape[1]] = due
    return stock, pipeline


@jitable
def _below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@jitable
def _positive_part(mean: float, variance: float) -> tuple[float, float]:
    """The mean and the variance of a normal variable that is cut off at 0."""
    z = mean / math.sqrt(variance + 1e-12)
    density, share = math.exp(-z * z / 2) / math.sqrt(2 * math.pi), _below(z)
    first = math.sqrt(variance) * density + mean * share
    return first, max(variance * share + mean * first - first * first, 0.0)


@compiled
def prospects(
    terms: Matrix, means: Singles, signals: Singles, stock: Matrix, pipeline: Matrix, late: int
) -> Matrix:
    """By carrying the stock's mean and variance forward to the arrival of an order placed now."""
    result = np.zeros((len(terms), AFTERWARDS + 1))
    for i in range(len(terms)):
        lead, review, life = int(terms[i, LEAD]), int(terms[i, REVIEW]), int(terms[i, LIFE])
        left, row = stock[i].sum(), result[i]
        row[POSITION] = left + pipeline[i].sum()
        doubt = expiring = gone = gone_doubt = 0.0
        for ahead in range(lead + review):
            mean = means[i, ahead]
            variance = signals[i, DISPERSION] * (mean + SPREAD_OF_LEVEL * mean * mean)
            if ahead == 1:
                left += pipeline[i, : late + 1].sum()
            if 0 < ahead < pipeline.shape[1] - late:
                left += pipeline[i, late + ahead]
            if ahead >= lead:
                row[DEMAND] += mean
                row[DEVIATION] += variance
                row[AFTERWARDS] += means[i, ahead + review]
            elif terms[i, WAITS]:
                left, doubt = left - mean, doubt + variance
            else:
                before = left
                left, doubt = _positive_part(left - mean, doubt + variance)
                left = min(left, before)
                doubt = min(doubt, left * (2 * before - left))
            if life and ahead < lead + review - 1:
                gone, gone_doubt = gone + mean, gone_doubt + variance
                if ahead < life:
                    expiring += stock[i, ahead]
                elif ahead - life + 1 < lead:
                    expiring += pipeline[i, late + ahead - life + 1]
                waste = min(_positive_part(expiring - gone, gone_doubt)[0], expiring, max(left, 0))
                left, gone = left - waste, gone + waste
        doubt += (terms[i, SPREAD] * row[DEMAND] / review) ** 2
        row[RISK], row[DEVIATION] = math.sqrt(row[DEVIATION] + doubt), math.sqrt(row[DEVIATION])
        row[LEFT] = left
    return result


@compiled
def advance(
    terms: Matrix,
    stock: Matrix,
    pipeline: Matrix,
    late: int,
    orders: Vector,
    demand: Singles,
    luck: Vector,
) -> Matrix:
    """Order, sell the oldest first, throw out what expires, and take the next deliveries.

    ``luck`` is a uniform draw for each product, on which an early or a late delivery hangs.
    """
    outcome = np.zeros((len(terms), WASTED + 1))
    for i in range(len(terms)):
        life, shelf, row = int(terms[i, LIFE]), stock[i], outcome[i]
        fresh, lead = max(life - 1, 0), int(terms[i, LEAD])
        if lead:
            pipeline[i, late + lead] += orders[i]
        else:
            shelf[fresh] += orders[i]
        waiting = max(-shelf[0], 0.0)
        shelf[0] += waiting
        row[DEMANDED], unmet = demand[i], demand[i] + waiting
        for age in range(fresh + 1):
            taken = min(shelf[age], unmet)
            shelf[age], unmet = shelf[age] - taken, unmet - taken
        row[SOLD] = max(demand[i] - unmet, 0.0)
        if life:
            row[WASTED] = shelf[0]
            for age in range(fresh):
                shelf[age] = shelf[age + 1]
            shelf[fresh] = 0.0
        row[HELD] = shelf.sum()
        row[COST] = terms[i, HOLDING] * row[HELD] + terms[i, SHORTAGE] * unmet
        row[COST] += terms[i, WASTE] * row[WASTED] + terms[i, FIXED] * (orders[i] > 0)
        shelf[0] -= unmet * terms[i, WAITS]
        for slot in range(pipeline.shape[1] - 1):
            amount, pipeline[i, slot + 1] = pipeline[i, slot + 1], 0.0
            arrives = slot <= late
            if terms[i, SPREAD] and amount and slot:
                # The chance that it comes now, given that it has not yet.
                pending = _below((slot - late + 0.5) / terms[i, SPREAD])
                arrives = luck[i] * pending >= _below((slot - late - 0.5) / terms[i, SPREAD])
            shelf[fresh] += amount * arrives
            pipeline[i, slot] = amount * (not arrives)
    return outcome
