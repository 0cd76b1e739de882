"""The score of what has been selected, from scenarios that had no part in selecting it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Vector
from gym_mctsvar.objectives.objective import Objective
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.evidence import Tails
from gym_mctsvar.simulators.simulator import MOST_STEPS_AT_ONCE, Simulator


@dataclass(frozen=True)
class Estimate:
    """One policy's score, by randomised quasi-Monte Carlo (L'Ecuyer and Lemieux, 2002).

    Attributes:
        scores: Of each path; path i is in block i modulo the number of blocks.
        firsts: Its first reward.
        ended: Whether its episode did.
        thirds: Its mean reward in each third of its steps.
        variance: Of their mean, with what rewards that no path drew may add.
        freedom: The degrees of freedom of that.
        unseen: What one more path might differ by.
    """

    scores: Vector
    firsts: Vector
    ended: Flags
    thirds: Matrix
    variance: float
    freedom: int
    unseen: float

    @property
    def mean(self) -> float:
        return float(self.scores.mean()) if len(self.scores) else np.nan


def new_blocks(simulator: Simulator) -> list[int]:
    return [simulator.new_family() for _ in range(SELECTION.blocks)]


def estimate(
    simulator: Simulator,
    policy: Policy,
    objective: Objective,
    steps: int,
    blocks: list[int],
    tails: Tails,
    opening: Vector | None = None,
    most_paths: float = np.inf,
) -> Estimate:
    """Spend the budget on new episodes; or, given an opening, on paths from the present state."""
    budget, began, count, size = simulator.budget, simulator.budget.spent, 0, 1
    starts, openings = (None, None) if opening is None else (simulator.present, opening[None])
    parts: list[Any] = [(np.zeros(0),) * 3 + (np.zeros((0, 3)),)]
    extremes, lived = [], 0.0
    while (size := int(min(size, most_paths - count))) > 0:
        indices, block = np.divmod(np.arange(count, count + size), len(blocks))
        batch = Scenarios(np.array(blocks)[block], indices, starts)
        paths = simulator.play([policy], batch, steps, openings)
        done = int(np.cumprod(paths.finished[0]).sum())
        if done:
            rewards, ended = paths.rewards[0, :done], paths.ended[0, :done]
            means = [
                part.sum(axis=1) / max(part.shape[1], 1)
                for part in np.array_split(rewards, 3, axis=1)
            ]
            parts.append(
                (objective.returns(paths)[0, :done], rewards[:, 0], ended, np.transpose(means))
            )
            extremes += [rewards.min(), rewards.max()]
            count, lived = count + done, budget.spent - began
        if done < size or (opening is not None and simulator.deterministic and count > 1):
            break
        # Whole paths that surely fit, and else one that may: leaving out long ones would bias.
        fitting = max(budget.spare() // steps, budget.spare() >= 4 * lived / count)
        size = min(
            max(count, (simulator.width - 1) * len(blocks)),
            fitting,
            max(MOST_STEPS_AT_ONCE // steps, 1),
        )
    returns, firsts, ended, thirds = map(np.concatenate, zip(*parts, strict=True))
    scores, samples = objective.scores(returns[None])[0], (firsts, ended.astype(bool), thirds)
    if count and opening is not None and simulator.deterministic and np.ptp(scores) == 0:
        return Estimate(scores, *samples, 0.0, 1, 0.0)
    if count < 2:
        return Estimate(scores, *samples, np.inf, 1, 0.0)
    groups = min(len(blocks), count)
    totals = np.bincount(np.arange(count) % groups, scores - scores.mean())
    weights = objective.weights(steps)[: round(lived / count)]
    rare = tails.unseen_variance(np.array(extremes)) * (weights @ weights) / count
    unseen = objective.weights(steps).max() * (np.ptp(extremes) or abs(extremes[0]) or 1.0) / 4
    variance = totals @ totals * groups / (groups - 1) / count**2 + rare + (unseen / count) ** 2
    return Estimate(scores, *samples, float(variance), groups - 1, float(unseen))
