"""The sales of a store that does not exist."""

from datetime import date

import numpy as np

from gym_mctsvar.envs.store.records import Records


def made_up_store(products: int = 40, weeks: int = 156, seed: int = 0) -> Records:
    """Fast and slow sellers whose levels wander, with a summer season and a few stock-outs."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(1.3, 1.1, (products, 1)) + rng.normal(0, 0.05, (products, weeks)).cumsum(1)
    means = np.exp(levels - 0.35 * np.cos(2 * np.pi * np.arange(weeks) / 52.18))
    sales = rng.poisson(means * rng.gamma(8, 1 / 8, means.shape)).astype(np.float32)
    sales[rng.random(sales.shape) < 0.02] = np.nan
    return Records(sales, date(2023, 1, 2), "week")
