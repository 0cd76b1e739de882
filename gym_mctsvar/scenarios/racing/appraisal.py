"""Q and its error bars: the winner's from fresh scenarios, and the others' by their gaps to it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.common.student import ErrorBars
from gym_mctsvar.scenarios.racing.first_action import FirstActions
from gym_mctsvar.scenarios.samplers.sampler import MOST_STEPS_AT_ONCE, Sampler

_BLOCKS = 12
"""Independent families of scenarios. Stratified ones, within one, say little of the error."""
_PLANNED_SHARE = 0.9  # Of the steps left: the blocks must all finish, and paths differ in length.
_UNSEEN_SHARE = 0.25  # Of the range of rewards: what one more path might differ by.


@dataclass(frozen=True)
class Appraisal:
    """Arrays over a race's candidates.

    Attributes:
        best: The winner.
        q: The return of the candidate and then the continuation; NaN where there is no estimate.
        bars: Its errors.
        visits: Paths that began with the candidate.
        local_variance: The variance of one path's return.
        first_share: The part of it that the first reward accounts for.
    """

    best: int
    q: Vector
    bars: ErrorBars
    visits: NDArray[np.int64]
    local_variance: Vector
    first_share: float


def appraise(sampler: Sampler, field: FirstActions, most_paths: int) -> Appraisal:
    """Spend the allowance on the winner, over the whole horizon."""
    best = field.race.winner(field.evidence, sampler.deterministic)
    field.race.admit(len(field.candidates))
    gaps, visits = field.race.against(best), field.race.counts
    returns, firsts, (low, high) = _blocks(sampler, field, best, most_paths)
    visits[best] += returns.size
    exact = sampler.deterministic and (not returns.size or np.ptp(returns) == 0)
    unseen = 0.0 if exact else _UNSEEN_SHARE * ((high - low) or abs(high) or 1.0)

    level, variance, spread = np.nan, np.inf, 0.0
    if returns.size:
        level, variance = returns.mean(), 0.0 if exact else np.inf
    if len(returns) > 1:
        variance = returns.mean(axis=1).var(ddof=1) / len(returns) + (unseen / returns.size) ** 2
        spread = returns.var(ddof=1)
    count = np.maximum(gaps.pairs, 1)
    of_gaps = np.zeros(len(count)) if exact else gaps.stderr**2 + (unseen / count) ** 2
    known = gaps.pairs > 0
    known[best], of_gaps[best] = True, 0.0
    total = np.where(known, variance + of_gaps, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):  # Welch and Satterthwaite's.
        weights = (variance / total) ** 2 / (len(returns) - 1)
        freedom = 1 / (weights + (of_gaps / total) ** 2 / np.maximum(count - 1, 1))
    zeros = np.zeros(len(total))
    return Appraisal(
        best=best,
        q=np.where(known, level + gaps.mean, np.nan),
        bars=ErrorBars(np.sqrt(total), np.where(freedom > 0, freedom, np.inf), zeros, zeros),
        visits=visits,
        local_variance=np.where(known, spread, 0.0),
        first_share=min(firsts.var(ddof=1) / spread, 1.0) if spread else 0.0,
    )


def _blocks(
    sampler: Sampler, field: FirstActions, best: int, most_paths: int
) -> tuple[Vector, Vector, tuple[float, float]]:
    """Returns and first rewards, by block and scenario, and the range of rewards.

    The blocks grow together, so that they are of one size whenever the allowance ends.
    """
    salts = [sampler.salt() for _ in range(min(_BLOCKS, most_paths))]
    kept, (low, high) = np.zeros((2, len(salts), 0)), field.reward_range
    choice, began, count = field.candidates[best : best + 1], sampler.steps, 1
    while count > 0 and salts:
        size, rows = kept.shape[2], []
        indices = range(size, size + count)
        heats = [field.continuation.heat(sampler, choice, s, indices, field.horizon) for s in salts]
        # The first paths show what one costs, and are played one by one.
        for (rewards,) in sampler.play_all(heats) if size else (sampler.play(*h) for h in heats):
            if np.isnan(rewards[:, 0]).any():
                break
            rows.append((sampler.worth(rewards), rewards[:, 0]))
            low, high = min(low, rewards.min()), max(high, rewards.max())
            cost = (sampler.steps - began) / len(rows)
            if not size and (sampler.spare() < cost or (sampler.deterministic and len(rows) == 2)):
                break
        if len(rows) < len(salts):
            if rows and not size:
                kept = np.swapaxes(rows, 0, 1)
            break
        kept = np.concatenate([kept, np.swapaxes(rows, 0, 1)], axis=2)
        size += count
        affordable = int(_PLANNED_SHARE * sampler.spare() * size / (sampler.steps - began))
        count = min(size, affordable, most_paths // len(salts) - size)
        count = min(count, max(MOST_STEPS_AT_ONCE // field.horizon, 1))
    returns, firsts = kept if kept.shape[2] else np.zeros((2, 0, 0))
    return returns, firsts, (low, high) if low <= high else (0.0, 0.0)
