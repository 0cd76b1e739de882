"""``MultiProductInventory-v0``."""

from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.common import checks
from gym_mctsvar.common.arrays import Matrix, Singles
from gym_mctsvar.envs.store import ordering, shelves
from gym_mctsvar.envs.store.history import History, stakes
from gym_mctsvar.envs.store.made_up import made_up_store
from gym_mctsvar.envs.store.reading import read_store
from gym_mctsvar.envs.store.terms import Terms

MOST_SAFETY = 2.0
_DEFAULT_TERMS = {"lead_time": 2, "holding_cost": 0.2, "lost_sale_cost": 1.0}


class MultiProductInventoryEnv(gym.Env):
    """Orders for many products, on a replay of their sales.

    An episode draws products in proportion to their stakes, each with a start of its own. The
    observation has a row of ``ordering.FEATURES`` for each. The action says by how many standard
    deviations each one's safety stock departs from the textbook's. The reward estimates minus the
    whole store's cost; a period that was out of stock counts for nothing.

    Args:
        sales: As for ``Replenishment``, like all further keywords. By default a made-up store, with
            a lead time of 2, a holding cost of 0.2 and a lost-sale cost of 1.
        products: How many an episode has.
        horizon: Its periods. By default ten times the lead time and the review period.
    """

    def __init__(
        self, sales: Any = None, products: int = 64, horizon: int | None = None, **keywords: Any
    ) -> None:
        self.history = history = sales if isinstance(sales, History) else _history(sales, keywords)
        self.products = checks.whole("products", products, 2, 2000)
        wanted = horizon or max(min(10 * history.terms.span, history.periods // 2), 1)
        self.horizon = checks.whole("horizon", wanted, 1, history.periods)
        sizes = history.weights * stakes(history.sales, history.terms)
        self._chances = sizes / sizes.sum()
        shape = (self.products, len(ordering.FEATURES))
        self.observation_space = gym.spaces.Box(-1, 1, shape, np.float32)
        self.action_space = gym.spaces.Box(-MOST_SAFETY, MOST_SAFETY, shape[:1], np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        history, rng, count = self.history, self.np_random, self.products
        products = rng.choice(len(self._chances), count, p=self._chances)
        # Products that share a limit must share their peaks too.
        together = history.terms.limit < np.inf
        starts = rng.integers(history.periods - self.horizon + 1, size=1 if together else count)
        weights = history.weights[products] / (count * self._chances[products])
        part = history.part(products, np.resize(starts, count), self.horizon, weights)
        self.episode, self.period = _Episode(part), 0
        self.demand = self.episode.demand
        self.stock, self.pipeline = part.usual_stock(0, rng.uniform(0.5, 1.5, count))
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        episode, now = self.episode, self.period
        if now >= self.horizon:
            raise gym.error.ResetNeeded("The episode has ended; call reset.")
        if np.shape(action) != self.action_space.shape or np.isnan(np.sum(action)):
            raise ValueError(f"An action is {self.products} numbers, not {action!r:.80}.")
        safety, terms = episode.safety + np.clip(action, -MOST_SAFETY, MOST_SAFETY), episode.terms
        need = ordering.needs(self.prospect, safety) - episode.resting[now]
        orders = ordering.orders(terms, self.prospect, need, episode.safety, episode.limit)
        luck = self.np_random.random(self.products) if episode.late else safety
        state = (terms, self.stock, self.pipeline, episode.late)
        outcome = shelves.advance(*state, orders, self.demand[now], luck)
        cost, demanded, sold, held, wasted = (episode.weights[now] @ outcome).tolist()
        self.period = now + 1
        info = {"demand": demanded, "lost": demanded - sold, "held": held, "wasted": wasted}
        return self._observation(), -cost, False, self.period == self.horizon, info

    def _observation(self) -> Singles:
        episode, now = self.episode, self.period
        terms, signals = episode.terms, episode.signals[now]
        state = (self.stock, self.pipeline, episode.late)
        prospect = shelves.prospects(terms, episode.means[now], signals, *state)
        self.prospect: Matrix = prospect
        return ordering.features(terms, prospect, signals, episode.safety)


class _Episode(Shared):
    """A history laid out by period, so that a step need work nothing out."""

    def __init__(self, part: History) -> None:
        periods = range(part.periods + 1)
        self.terms, self.limit, self.late = part.loaded, part.terms.limit, part.terms.lateness
        self.safety = part.safety
        self.signals = np.ascontiguousarray(part.outlook.signals.swapaxes(0, 1))
        self.means = [part.means(each) for each in periods]
        self.resting = [part.resting(each) for each in periods]
        self.demand, known = map(np.array, zip(*map(part.demand, periods[:-1]), strict=True))
        self.weights = known * part.weights


def _history(sales: Any, keywords: dict[str, Any]) -> History:
    if sales is None:
        records = made_up_store()
        shortage = {"backorder_cost", "fill_rate"} & keywords.keys()
        given = _DEFAULT_TERMS | {"lost_sale_cost": None} if shortage else _DEFAULT_TERMS
        terms = Terms.of([str(i) for i in range(len(records))], given | keywords)
    else:
        store = read_store(sales, **keywords)
        records, terms = store.records, store.terms
    return History.fitted(records, terms, records.periods)[0]
