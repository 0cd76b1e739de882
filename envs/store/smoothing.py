"""Each product's level before each period, by exponential smoothing of unlike memories.

They are combined by how well each has done (Bates and Granger, 1969).
"""

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Singles
from gym_mctsvar.envs.store.records import Records

SIGNALS = ("level", "dispersion", "rise", "drift", "silence", "novelty", "selling")
"""What is known of a product before a period: its level; its errors' variance over the usual for
that level; its latest sales and its long past, against the level; how unlikely its present run of
zeros is; how short its record is; and the share of its periods with a sale."""
LEVEL, DISPERSION, SILENCE = map(SIGNALS.index, ("level", "dispersion", "silence"))
SPREAD_OF_LEVEL = 0.1
"""The usual variance is the mean plus this times its square, as in a negative binomial."""

_MEMORIES = 0.5 ** (1 / np.array([1.5, 4.0, 12.0, 36.0, 108.0, np.inf]))[:, None]
_MEMORY_OF_ERRORS = 0.5 ** (1 / 36)
_DEATHS_A_YEAR = 0.1
_TINY = 1e-9


def smoothed(records: Records, factors: Matrix, given: Matrix) -> Singles:
    """By product, period and signal, with one period more than the sales.

    A period that says nothing of demand changes next to nothing. ``given`` is the user's forecast.
    """
    count, hazard = len(records), _DEATHS_A_YEAR / records.year
    signals = np.empty((records.periods + 1, len(SIGNALS), count), np.float32)
    sold, exposure = np.zeros((2, len(_MEMORIES), count))
    losses = np.zeros((len(_MEMORIES) + 2, count))
    seen, selling, weight, silence, dead, pace, squares, usual = np.zeros((8, count))
    for now, row in enumerate(signals):
        levels = sold / (exposure + _TINY)
        # Brown's (1963) remedy for a trend: a level lags by its memory, so two show the slope.
        rising = np.maximum(levels[1:3] + 0.7 * (levels[1:3] - levels[2:4]), 0.0)
        candidates, least = np.vstack([levels, rising]), losses.min(axis=0)
        # Small differences are mostly luck, and large ones mean that the level has moved.
        excess = (losses - least) / (least + _TINY)
        trust = np.exp(-excess * (1 + 3 * excess) * weight / 16)
        alive = np.sum(trust * candidates, axis=0) / trust.sum(axis=0)
        level = alive * (1 - dead)
        prior = 8 * (level + SPREAD_OF_LEVEL * level**2) + _TINY
        shares = (levels[[0, 4]] + 0.1) / (levels[[0, 4]] + level + 0.2)
        others = (np.minimum(silence, 8.0), (1 + seen) ** -0.5, selling / (weight + 1))
        row[:] = [level, (squares + prior) / (usual + prior), *shares, *others]
        if now == records.periods:
            break
        known = ~np.isnan(records.sales[:, now])
        sales, factor = np.where(known, records.sales[:, now], 0.0), factors[:, now] * known
        keep, kept = np.where(known, _MEMORY_OF_ERRORS, 1.0), _MEMORIES ** np.where(known, 1, 0.25)
        mean = np.where(np.isnan(given[:, now]), level * factor, given[:, now] * known)
        variance = mean + SPREAD_OF_LEVEL * mean**2
        # One freak sale must not swell the safety stock for a year.
        most = (16 * variance * row[DISPERSION] + 4) * (mean > 0)
        squares = keep * squares + np.minimum((sales - mean) ** 2, most)
        usual = keep * usual + variance
        losses = keep * losses + (sales - candidates * factor) ** 2 / np.sqrt(1 + variance)
        sold, exposure = kept * sold + sales, kept * exposure + factor
        seen, weight, selling = seen + known, keep * weight + known, keep * selling + (sales > 0)
        # The chance that it has died, by Bayes' rule from its pace until the last sale. Zeros come
        # in runs, so each counts half.
        pace = np.where(sales > 0, -np.log1p(-selling / (weight + 1)), pace)
        surprise = pace * np.minimum(factor, 1.0) ** 2
        silence = np.where(sales > 0, 0.0, silence + surprise)
        dead = dead + (1 - dead) * hazard * known
        dead = np.where(sales > 0, 0.0, dead / (dead + (1 - dead) * np.exp(-surprise / 2) + _TINY))
    return np.ascontiguousarray(signals.transpose(2, 0, 1))
