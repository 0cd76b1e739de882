"""Made-up stores for the tests."""

from datetime import date

import numpy as np
import pandas as pd

from gym_mctsvar import Replenishment
from gym_mctsvar.envs.store.terms import Terms
from gym_mctsvar.stores import policy_file
from gym_mctsvar.stores.orderers import SafetyStock

TERMS = {"lead_time": 2, "holding_cost": 0.2, "lost_sale_cost": 1.0}


def wide(units, frequency="7D"):
    days = pd.date_range("2022-01-03", periods=np.shape(units)[1], freq=frequency)
    names = [f"P{i}" for i in range(len(units))]
    return (
        pd.DataFrame(units, names, days.strftime("%Y-%m-%d")).rename_axis("Product").reset_index()
    )


def poisson(means, periods=None, seed=0):
    means = np.outer(means, np.ones(periods)) if periods else means
    return np.random.default_rng(seed).poisson(means)


def by_the_textbook(sales, stock=None, **keywords):
    """A store that has its rule already, so that nothing need be learnt."""
    stock = sales[["Product"]].assign(on_hand=0, due_1=0) if stock is None else stock
    store = Replenishment(sales, stock, **TERMS | keywords)
    period = store._store.records.period
    store._saved = policy_file.Choice(SafetyStock(), date(2030, 1, 1), period, {})
    return store


def terms(count=1, **given):
    return Terms.of(list(map(str, range(count))), TERMS | given)
