"""From a safety factor to orders that a supplier takes, and what a policy sees of a product.

The order tops the stock at its arrival up to a quantile of the demand, as in Morton's (1971) myopic
rule. The quantile is a gamma distribution's, by Wilson and Hilferty's (1931) formula.
"""

import math

import numpy as np
from scipy.special import gammaincc, ndtri

from gym_mctsvar.common.arrays import Matrix, Singles, Vector
from gym_mctsvar.common.jit import compiled, jitable
from gym_mctsvar.envs.store.shelves import AFTERWARDS, DEMAND, DEVIATION, LEFT, RISK
from gym_mctsvar.envs.store.smoothing import SIGNALS
from gym_mctsvar.envs.store.terms import (
    FIXED,
    HOLDING,
    LEAD,
    LEAST,
    LIFE,
    LOAD,
    PACK,
    REVIEW,
    SHORTAGE,
    WAITS,
    WASTE,
)

FEATURES = (*SIGNALS[1:], "size", "cover", "risk", "fading", "service", "wait", "batch", "life")
"""Besides the signals: the demand's size; the stock against it; the stock's share in the doubt; the
later demand; the textbook's safety factor; the lead time; the least batch; the shelf life."""
_SHOWN = len(SIGNALS) - 1
_WIDTH = len(FEATURES)


def overage(terms: Matrix) -> Vector:
    """The cost of one unit too many, in the units of a shortage's."""
    holding = terms[:, HOLDING] * np.where(terms[:, WAITS], 1, terms[:, REVIEW])
    life = np.where(terms[:, LIFE], np.maximum(terms[:, LIFE] / terms[:, REVIEW], 1), np.inf)
    return holding + terms[:, WASTE] / life**2


def textbook_safety(terms: Matrix) -> Vector:
    """The newsvendor's safety factor."""
    return ndtri(
        np.clip(terms[:, SHORTAGE] / (terms[:, SHORTAGE] + overage(terms)), 1e-6, 1 - 1e-6)
    )


@compiled
def needs(prospect: Matrix, safety: Vector) -> Vector:
    """What each stock lacks of its target; negative where it has more."""
    result = np.empty(len(prospect))
    for i, z in enumerate(safety):
        mean, deviation = prospect[i, DEMAND], prospect[i, DEVIATION]
        skew = deviation / (3 * mean + 1e-12)
        target = mean * max(1 - skew * skew + z * skew, 0.0) ** 3
        result[i] = target + z * (prospect[i, RISK] - deviation) - prospect[i, LEFT]
    return result


@jitable
def _batch(terms: Vector, prospect: Vector) -> float:
    """The economic order quantity, less what stock has fallen below its reorder point by then."""
    rate = prospect[DEMAND] / terms[REVIEW]
    economic = math.sqrt(2 * terms[FIXED] * rate / terms[HOLDING])
    if terms[LIFE]:
        economic = min(economic, rate * terms[LIFE])
    return max(economic - prospect[DEMAND] / 2 - 0.5, terms[PACK])


@jitable
def _order(terms: Vector, prospect: Vector, need: float, safety: float) -> float:
    """A large batch is worth waiting for: the reorder point of an (s, S) rule lies below S."""
    batch, pack = _batch(terms, prospect), terms[PACK]
    least, share = max(batch, terms[LEAST]), 0.5 * math.erfc(safety / math.sqrt(2))
    margin = max(safety, 0.0) * prospect[RISK]
    if need <= min(least / 2, margin + share * least):
        return 0.0
    amount = need - min(batch / 2, margin + share * batch) + batch - pack
    if batch > pack and batch < prospect[DEMAND] / 2:  # It will order next time anyway.
        amount = need - pack / 2
    return pack * max(math.ceil(max(amount, terms[LEAST]) / pack - 1e-9), 1)


@compiled
def orders(terms: Matrix, prospect: Matrix, need: Vector, safety: Vector, limit: float) -> Vector:
    """Within the limit, by a shadow price on it that lowers every safety factor (Everett, 1963)."""
    count = len(terms)
    ample, scant = np.empty(count), np.zeros(count)
    for i in range(count):
        ample[i] = _order(terms[i], prospect[i], need[i], safety[i])
    if np.sum(ample * terms[:, LOAD]) <= limit:
        return ample
    loads = terms[:, LOAD] / terms[:, SHORTAGE]
    low, high, trial = 0.0, 1 / loads[loads > 0].min(), np.empty(count)
    scant[:] = ample * (loads == 0)
    for _ in range(24):
        price = (low + high) / 2
        for i in range(count):
            worth = 1 - price * loads[i]
            # A normal quantile is near the log of the odds, over 1.7.
            cut = math.log(max(worth, 1e-300)) / 1.7 * prospect[i, RISK]
            trial[i] = _order(terms[i], prospect[i], need[i] + cut, safety[i]) * (worth > 0)
        if np.sum(trial * terms[:, LOAD]) <= limit:
            high, scant[:] = price, trial
        else:
            low, ample[:] = price, trial
    room = limit - np.sum(scant * terms[:, LOAD])
    for i in range(count):  # Those at the margin share what is left.
        more = terms[i, PACK] * np.floor(room / (terms[i, LOAD] * terms[i, PACK] + 1e-100))
        more = min(more, ample[i] - scant[i])
        if more > 0 and scant[i] + more >= terms[i, LEAST]:
            scant[i], room = scant[i] + more, room - more * terms[i, LOAD]
    return scant


@compiled
def features(terms: Matrix, prospect: Matrix, signals: Singles, safety: Vector) -> Singles:
    """``FEATURES`` by product. Each is from -1 to 1, whatever the units."""
    table = np.empty((len(terms), _WIDTH), np.float32)
    for i, row in enumerate(table):
        mean, risk = prospect[i, DEMAND], prospect[i, RISK] + 0.1
        row[:_SHOWN] = signals[i, 1:]
        row[0], row[3] = row[0] / (1 + row[0]), row[3] / 8
        cover = (prospect[i, LEFT] - mean) / (risk + mean / 2)
        batch = max(_batch(terms[i], prospect[i]), terms[i, LEAST]) - 1
        row[_SHOWN] = mean / (mean + 3)
        row[_SHOWN + 1] = cover / (2 + abs(cover))
        row[_SHOWN + 2] = prospect[i, DEVIATION] / risk
        row[_SHOWN + 3] = (prospect[i, AFTERWARDS] + 0.01) / (prospect[i, AFTERWARDS] + mean + 0.02)
        row[_SHOWN + 4] = safety[i] / 5
        row[_SHOWN + 5] = terms[i, LEAD] / (terms[i, LEAD] + terms[i, REVIEW])
        row[_SHOWN + 6] = batch / (abs(batch) + mean + risk)
        row[_SHOWN + 7] = 1 / terms[i, LIFE] if terms[i, LIFE] else 0.0
    return table


def fill_rates(prospect: Matrix, ordered: Vector) -> Vector:
    """Expected, in the periods that the order is for; NaN where no demand is."""
    mean = np.where(prospect[:, DEMAND] > 0.005, prospect[:, DEMAND], np.nan)
    scale = np.maximum(prospect[:, RISK] ** 2 / mean, 1e-6)
    there = np.maximum(prospect[:, LEFT] + ordered, 0)
    shape, at = mean / scale, there / scale
    return np.clip(1 - gammaincc(shape + 1, at) + there / mean * gammaincc(shape, at), 0, 1)
