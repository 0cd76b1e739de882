"""An inventory policy's orders over the stocks and pipelines that it meets."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.envs.players import FunctionPolicy, Player
from gym_mctsvar.envs.rules import tuned_rules, usual_kind
from gym_mctsvar.envs.sales.dates import WEEKDAYS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEARNT = "Learnt policy"
_PLAYED_STEPS = 1000
_MOST_LEVELS = 41  # Of stock, and of the pipeline.
_MOST_PERIODS = 7  # Where demand varies: a week.


@dataclass(frozen=True)
class OrderTable:
    """Orders on a grid. The pipeline is spread evenly over its periods, and stock over its ages.

    Attributes:
        stocks: The levels of stock; negative for backorders.
        pipelines: The levels of all outstanding orders together; just 0 if there can be none.
        periods: The present period, and where demand varies, some that follow.
        days: Their weekdays, if demand follows them.
        orders: By policy's name, an array by period, pipeline and stock; NaN past capacity.
        met: The stock and the pipeline of the states that the first policy met in play.
        now: The present stock and pipeline.
    """

    stocks: NDArray[np.int64]
    pipelines: NDArray[np.int64]
    periods: list[int]
    days: list[str]
    orders: dict[str, NDArray[np.float64]]
    met: NDArray[np.int64]
    now: NDArray[np.int64]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        records = [
            {
                "period": self.periods[t],
                **({"weekday": self.days[t]} if self.days else {}),
                "stock": self.stocks[j],
                "on_order": self.pipelines[i],
                **{name: int(orders[t, i, j]) for name, orders in self.orders.items()},
            }
            for t, i, j in np.argwhere(np.isfinite(self.orders[LEARNT]))
        ]
        write_atomically(path, comma_separated(records))

    def plot(self) -> "Figure":
        from gym_mctsvar.envs.orders.plot import draw_orders

        return draw_orders(self)


def order_table(policy: Any, env: gym.Env, rules: Mapping[str, Any] | None) -> OrderTable:
    """``rules`` are functions or policies, by name; None means the best-known kind, tuned."""
    shop = _private_copy(env, policy)
    policies = {LEARNT: policy, **_policies(shop, rules)}
    present = shop.get_state()
    now, met = _totals(shop, shop.observation()), np.array(list(_play(shop, policy)))
    low, high = np.quantile(met, [0.002, 0.998], axis=0)
    low = np.minimum(np.minimum(low, now), 0)
    high = np.maximum(np.maximum(high, now) * 1.2, (5, 5 * (shop.lead_time > 1)))
    stocks, pipelines = map(_levels, low, np.minimum(high, shop.capacity))
    shop.set_state(present)
    count = min(_MOST_PERIODS, shop.remaining_steps()) if shop._schedule.varies else 1
    orders = {name: np.full((count, len(pipelines), len(stocks)), np.nan) for name in policies}
    days = []
    for t in range(count):
        rest = shop.observation()[shop._held :]
        days += [WEEKDAYS[rest[0]]] if shop._schedule.weekly else []
        for i, j in np.argwhere(pipelines[:, None] + stocks <= shop.capacity):
            seen = np.array([*_spread(shop, stocks[j], pipelines[i]), *rest])
            mask = shop._mask(seen[:-1])
            for name, each in policies.items():
                orders[name][t, i, j] = min(_ask(each, seen, mask), mask.sum() - 1)
        shop.step(0)
    return OrderTable(
        stocks, pipelines, [present.period + t for t in range(count)], days, orders, met, now
    )


def inventory_of(env: gym.Env) -> InventoryEnv:
    base = getattr(env, "unwrapped", env)
    if not isinstance(base, InventoryEnv) or altering_wrappers(env):
        raise TypeError(
            "A policy's table beside rules is for an InventoryEnv with no wrapper that changes it, "
            f"not {env}. Elsewhere, call policy.plot(env) with no rules."
        )
    return base


def _private_copy(env: gym.Env, policy: Any) -> InventoryEnv:
    base = inventory_of(env)
    if (env.observation_space.shape, env.action_space) != (
        policy.observation_space.shape,
        policy.action_space,
    ):
        raise ValueError(
            "The policy is for other spaces; pass the environment that it was learnt on."
        )
    shop = deepcopy(base)
    shop.render_mode = None
    present = shop.get_state() if shop._has_reset and shop.remaining_steps() else None
    shop.reset(seed=0)
    shop.set_state(present or shop.get_state())
    return shop


def _policies(shop: InventoryEnv, rules: Mapping[str, Any] | None) -> dict[str, Any]:
    if rules is None:
        kind = usual_kind(shop)
        return {f"Tuned {kind}": tuned_rules(shop, shop.horizon, 0, [kind])[kind]}
    if not isinstance(rules, Mapping) or {LEARNT, "period", "weekday", "stock", "on_order"} & set(
        rules
    ):
        raise TypeError('rules must map names of their own to rules, as in {"Ours": our_rule}.')
    return {
        str(name): rule if hasattr(rule, "predict") else FunctionPolicy(name, rule, shop)
        for name, rule in rules.items()
    }


def _ask(policy: Any, observation: Any, mask: Any) -> int:
    return int(Player(policy).act(observation, mask))


def _play(shop: InventoryEnv, policy: Any) -> Iterator[NDArray[np.int64]]:
    observation, ended = shop.observation(), False
    for _ in range(_PLAYED_STEPS):
        observation = shop.reset()[0] if ended else observation
        yield _totals(shop, observation)
        observation, _, ended, *_ = shop.step(_ask(policy, observation, shop.action_masks()))


def _totals(shop: InventoryEnv, observation: Any) -> NDArray[np.int64]:
    return np.array([observation[: shop._ages].sum(), observation[shop._ages : shop._held].sum()])


def _levels(low: float, high: float) -> NDArray[np.int64]:
    """Round numbers that a person can look up."""
    steps = (digit * 10**power for power in range(18) for digit in (1, 2, 5))
    step = next(each for each in steps if (high - low) / each < _MOST_LEVELS)
    return np.arange(np.ceil(low / step), high // step + 1, dtype=np.int64) * step


def _spread(shop: InventoryEnv, stock: int, pipeline: int) -> list[int]:
    def evenly(units: int, parts: int) -> list[int]:
        return [(units + part) // parts for part in range(parts)]

    # With no lead time, an order has aged before it is seen.
    ages = max(shop._ages - (not shop.lead_time), 1) if stock > 0 else 0
    held = [*evenly(stock, ages), *[0] * (shop._ages - ages)]
    held[-1] += min(stock, 0)
    return [*held, *evenly(pipeline, shop._held - shop._ages)]
