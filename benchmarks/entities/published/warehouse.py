"""One warehouse and ten stores (Van Roy, Bertsekas, Lee and Tsitsiklis, 1997)."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

STORES, MOST_ORDERED, WAREHOUSE_CAP, STORE_CAP = 10, 100, 1000, 100
WAITS, LOST_SALE, HOLDING = 0.8, 60, 3


class Warehouse(gym.Env):
    """Observe each place's stock and what is on its way there, the soonest first.

    The action is the warehouse's order, and then what each store asks for.
    """

    def __init__(self, leads, mean, deviation):
        self.leads, self.mean, self.deviation = leads, mean, deviation
        self.action_space = spaces.Box(0, 100, (1 + STORES,))
        self.observation_space = spaces.Dict(
            stores=spaces.Box(0, STORE_CAP, (STORES, leads[1])),
            warehouse=spaces.Box(0, WAREHOUSE_CAP, (leads[0],)),
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.warehouse = np.full(self.leads[0], 80.0)
        self.stores = np.full((STORES, self.leads[1]), 8.0)
        return self._observation(), {}

    def step(self, action):
        action, stock = np.rint(action), self.warehouse[0]
        order = min(action[0], MOST_ORDERED, WAREHOUSE_CAP - self.warehouse.sum())
        sent = _rationed(np.minimum(action[1:], STORE_CAP - self.stores.sum(axis=1)), stock)
        demand = np.rint(self.np_random.normal(self.mean, self.deviation, STORES)).clip(0)
        left = self.stores[:, 0] - demand
        unserved, left, stock = -left[left < 0].sum(), left.clip(0), stock - sent.sum()
        special = min(self.np_random.binomial(int(unserved), WAITS), stock)
        cost = LOST_SALE * (unserved - special) + HOLDING * (stock - special + left.sum())
        self.warehouse = np.append(self.warehouse[1:], order)
        self.warehouse[0] += stock - special
        self.stores = np.column_stack([self.stores[:, 1:], sent])
        self.stores[:, 0] += left
        return self._observation(), -float(cost), False, False, {}

    def _observation(self):
        return {"stores": np.float32(self.stores), "warehouse": np.float32(self.warehouse)}


def _rationed(asked, stock):
    """Unit by unit to the largest remaining request, so what is left unmet is levelled."""
    if asked.sum() <= stock:
        return asked
    levels = np.arange(asked.max() + 1)
    level = levels[(np.maximum(asked - levels[:, None], 0).sum(axis=1) <= stock).argmax()]
    sent = np.maximum(asked - level, 0)
    sent[np.flatnonzero(asked >= level)[: int(stock - sent.sum())]] += 1
    return sent


def order_up_to(warehouse, store, observation, mask):
    asked = np.maximum(store - observation["stores"].sum(axis=1), 0)
    return np.append(np.clip(warehouse - observation["warehouse"].sum(), 0, MOST_ORDERED), asked)
