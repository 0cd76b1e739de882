"""The rules of thumb that each built-in problem's field has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit

from gym_mctsvar.common.jit import compiled, jitable
from gym_mctsvar.envs import stock
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.selection.parameters import Space, best_setting

BASE_STOCK, CAPPED, MIN_MAX = "base-stock", "capped base-stock", "(s, S)"
MATCHING = ("Match none", "Match urgent pairs", "Match any urgent", "Match all")
"""Kidney donation's fixed policies, by their action."""

TUNING_STEPS = 30_000
"""For each setting that is tried. All meet the same demands, so differences are precise."""

_NO_CAP = 2**60


@jitable
def _order(shortfall: Any, least: Any, cap: Any) -> Any:
    return (shortfall >= least) * np.minimum(shortfall, np.maximum(cap, 0))


@lru_cache(maxsize=8)
def _compiled_rule(
    held: int, level: int, cap: int, least: int, follows: bool, most: int, capacity: int
) -> Any:
    def rule(seen: Any) -> int:
        position = 0
        for i in range(held):
            position += seen[i]
        cover, on_arrival = (seen[held + 1], seen[held + 2]) if follows else (0, 0)
        return min(
            _order(level + cover - position, least, cap + on_arrival), most, capacity - position
        )

    return njit(rule)


@dataclass(frozen=True)
class OrderUpTo:
    """Raise the inventory position to a level, as far as the environment's limits allow.

    Attributes:
        env: The problem.
        level: The position after ordering.
        cap: The largest order.
        least: No order is placed while the position is short of the level by less.
        follows: Whether the level is on top of the mean demand until an order has arrived, and
            the cap on top of the mean demand in the period when it does.
    """

    env: InventoryEnv = field(repr=False)
    level: int
    cap: int = _NO_CAP
    least: int = 1
    follows: bool = False

    def predict(self, observation: Any, deterministic: bool = True) -> tuple[Any, None]:
        """The order for an observation, or for each of a batch; then None."""
        seen, held = np.asarray(observation, np.int64), self.env._held
        position = seen[..., :held].sum(axis=-1)
        cover, on_arrival = (seen[..., held + 1], seen[..., held + 2]) if self.follows else (0, 0)
        order = _order(self.level + cover - position, self.least, self.cap + on_arrival)
        return np.minimum(order, np.minimum(self.env.max_order, self.env.capacity - position)), None

    def compiled(self) -> Any:
        """As a Numba function, so that as a ``rollout_policy`` it stays in compiled code."""
        env = self.env
        return _compiled_rule(
            env._held, self.level, self.cap, self.least, self.follows, env.max_order, env.capacity
        )

    def __str__(self) -> str:
        def units(count: int, mean: str) -> str:
            if not self.follows:
                return f"{count:,}"
            return f"{mean} {'less' if count < 0 else 'plus'} {abs(count):,}" if count else mean

        cover = "the mean demand until delivery"
        text = f"orders up to {units(self.level, cover)}"
        if self.least > 1:
            text += (
                f", once stock and open orders are down to {units(self.level - self.least, cover)}"
            )
        if self.cap < _NO_CAP:
            text += f", and at most {units(self.cap, 'the mean demand on delivery')} at a time"
        return text


@dataclass(frozen=True)
class Always:
    """One action, whatever is observed."""

    action: int
    """That action."""

    def predict(self, observation: Any, deterministic: bool = True) -> tuple[Any, None]:
        return np.full(np.shape(observation)[:-1], self.action), None


def tuned_rules(
    env: InventoryEnv, steps: int, seed: int, kinds: Sequence[str] = (BASE_STOCK, CAPPED, MIN_MAX)
) -> dict[str, OrderUpTo]:
    """Each kind of rule at its best, on simulated episodes of so many steps from the start."""
    steps, rng = min(steps, TUNING_STEPS), np.random.default_rng(seed)
    episodes = TUNING_STEPS // steps
    strata = rng.permuted(np.tile(np.arange(episodes), (steps, 1)), axis=1).T
    quantiles = np.minimum((strata + rng.random(strata.shape)) / episodes, 1 - 2**-53)
    arguments = np.array(env.initial_state), np.ascontiguousarray(quantiles), env._params
    follows = env._schedule.varies
    cover, on_arrival = env._bounds[1][env._held + 1 : -1] if follows else (0, 0)

    def earned(level: int, cap: int = _NO_CAP, least: int = 1) -> float:
        return _earned(*arguments, level, cap, least, env.max_order)

    def best(worth: Callable[..., float], **ranges: range) -> dict[str, int]:
        return best_setting(Space.of(ranges), worth, seed)

    plain = best(earned, level=range(-cover, env.capacity + 1))
    highest = (
        min(3 * (plain["level"] + cover) + 10, env.capacity)
        if plain["level"] + cover
        else env.capacity
    )
    levels, settings = range(-cover, highest + 1), dict.fromkeys(kinds, plain)
    if CAPPED in kinds:
        capped = best(earned, level=levels, cap=range(-on_arrival, min(env.max_order, highest) + 1))
        settings[CAPPED] = max(plain, capped, key=lambda each: earned(**each))
    if MIN_MAX in kinds:
        # By the reorder point, which hardly moves with the size of a batch.
        found = best(
            lambda point, least: earned(min(point + least, env.capacity), least=least),
            point=range(-cover - 1, highest + 1),
            least=range(1, max(env.max_order, 1) + 1),
        )
        lumped = {"level": min(sum(found.values()), env.capacity), "least": found["least"]}
        settings[MIN_MAX] = max(plain, lumped, key=lambda each: earned(**each))
    return {name: OrderUpTo(env, **each, follows=follows) for name, each in settings.items()}


def usual_kind(env: InventoryEnv) -> str:
    """The kind of rule that is known to do best with such costs."""
    return MIN_MAX if env.fixed_order_cost > 0 else CAPPED


@compiled
def _earned(
    start: Any, quantiles: Any, params: Any, level: int, cap: int, least: int, max_order: int
) -> float:
    """The sum of the returns of an episode for each row of quantiles."""
    total, held, state = 0.0, stock.held(params), start.copy()
    for episode in range(len(quantiles)):
        for i in range(len(state)):
            state[i] = start[i]
        for period in range(quantiles.shape[1]):
            shortfall, most = level, cap
            if len(state) > held:
                shortfall, most = level + state[held + 1], cap + state[held + 2]
            for i in range(held):
                shortfall -= state[i]
            order = _order(shortfall, least, min(most, max_order))
            total += stock.step_at_quantile(state, order, quantiles[episode, period], params)[0]
    return total
