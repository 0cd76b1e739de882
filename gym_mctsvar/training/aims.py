"""Learning for a tail's mean, or under constraints.

One policy is learnt for all thresholds and prices near the present ones, so that its samples stay
true as those move. Between stages they are set for the policy so far.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.objectives.aims import Aims, value_at_risk
from gym_mctsvar.objectives.objective import ExpectedReturn, LongRunAverage, objective_of
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.policies.priced import Priced
from gym_mctsvar.selection.certified import CertifiedSelector
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.simulators.ledger import Ledger
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.rounds import Training
from gym_mctsvar.training.settings import TRAINING

Opener = Callable[[Ledger, int], AbstractContextManager[Simulator]]
"""A simulator with this ledger, and a budget of so many calls."""

_STAGES = (0.04, 0.07, 0.12, 0.19, 0.26)
"""Shares of the calls. A sixth of each sets the threshold and the prices."""
_LAST_SETTING = 0.2  # The share for doing so at the end, since a bound is as sure as this makes it.
REPORT_SHARE = 0.1
_BATCHES = 16


def race_for(
    simulator: Simulator, policies: list[Policy], aims: Aims, paths: int, **more: Any
) -> CertifiedSelector:
    """On new episodes; whole ones, if so many paths of those fit in the budget."""
    steps = whole_length(simulator, simulator.budget.spare(), 1 if aims else paths)
    objective = aims.scoring(ExpectedReturn(1.0) if aims else objective_of(simulator))
    return CertifiedSelector(policies, objective, steps, simulator.new_family(), aims=aims, **more)


def path_cost(simulator: Simulator, policy: Policy, aims: Aims, **more: Any) -> float:
    """The calls of a path, by two of them. They also show whether episodes end."""
    began = simulator.budget.spent
    with simulator.budget.within(share=0.25 if simulator.length else 0.02):
        race = race_for(simulator, [policy], aims, 2, **more)
        race.extend(simulator, np.full(1, 2))
    if aims and (
        race.cut or not race.counts[0] or isinstance(objective_of(simulator), LongRunAverage)
    ):
        raise PlanningError(
            "An objective or a constraint is about whole episodes, and none ended within "
            f"{simulator.budget.spent - began:,} steps. Give more calls, or wrap the environment "
            "in gymnasium.wrappers.TimeLimit."
        )
    return max((simulator.budget.spent - began) / max(race.counts[0], 1), 1.0)


def last_race(simulator: Simulator, policies: list[Policy], aims: Aims) -> CertifiedSelector:
    """Of the learnt policy, which gets most of the episodes, and its baselines.

    One of those leads only if it is clearly better and no further from the bounds.
    """
    race, count = race_for(simulator, policies, aims, 1), len(policies)
    with simulator.budget.within(share=count / (count + 3)):
        race.fill(simulator, np.ones(count, bool))
    race.fill(simulator, np.arange(count) == 0)
    gains, excess = race.against(0), np.maximum(race.excess()[0], 0)
    safe = (excess <= excess[0]).all(axis=1)
    better = safe & (
        (gains.mean > TRAINING.against_given * gains.stderr)
        | (race.broken()[0].any() & ~excess.any(axis=1))
    )
    race.leader = int(np.where(better, gains.mean, -np.inf).argmax())
    return race


@dataclass
class Pricing:
    """Where the threshold and the prices stand.

    Attributes:
        aims: What they are for.
        threshold: The return below which the tail lies.
        spread: Of returns near it.
        log_prices: One for each constraint; empty before the first are set.
    """

    aims: Aims
    threshold: float = 0.0
    spread: float = 1.0
    log_prices: Vector = field(default_factory=lambda: np.zeros(0))
    _stages: int = 0

    def ledger(self, **changes: Any) -> Ledger:
        """Its rewards are those that the aims call for."""
        aims = self.aims
        shaping = {
            "tail": aims.tail,
            "threshold": self.threshold,
            "prices": aims.signs * np.exp(self.log_prices),
        }
        return aims.ledger(1 + len(aims.constraints), **shaping, **changes)

    def held(self, policy: Policy) -> Priced:
        return Priced(policy, self.threshold if self.aims.tail else None, self.log_prices)

    def train(
        self, opened: Opener, training: Training, calls: int, progress: Callable[[int], Any]
    ) -> None:
        """Spend most of the calls; the rest is for the report."""
        plain = self.aims.ledger(1 + len(self.aims.constraints))
        setting = _LAST_SETTING if self.aims.constraints else _STAGES[-1] / 6
        more = (1 - REPORT_SHARE - setting - 0.02) / (sum(_STAGES) - _STAGES[-1] / 6)
        for share in (*[0.0] * (not self._stages), *_STAGES):
            last = share == _STAGES[-1]
            if share:
                # Prices may be far out at first.
                spreads = (self.spread, 0.7 + 1.6 / self._stages)
                with opened(
                    self.ledger(spreads=spreads), int(more * share * calls * 5 / 6)
                ) as simulator:
                    training.run(simulator, last, progress)
            with opened(
                plain, int(calls * (setting if last else more * share / 6 or 0.02))
            ) as simulator:
                simulator.evidence = replace(training.evidence)
                self._set(simulator, training, last)
                progress(simulator.calls)
            self._stages += 1

    def _set(self, simulator: Simulator, training: Training, last: bool) -> None:
        if last and self.aims.constraints:  # No price moves a constant, which is in the last race.
            training.return_to_informed()
        policy, aims, budget = training.incumbent, self.aims, simulator.budget
        if not self._stages:
            self.log_prices = np.zeros(len(aims.constraints))
            path_cost(simulator, self.held(policy), aims)
            training.evidence.ends, training.evidence.longest = (
                simulator.evidence.ends,
                simulator.evidence.longest,
            )
        if aims.tail or self._stages < 2:
            with budget.within(share=0.4 if aims.constraints and self._stages > 1 else 1):
                self._set_threshold(simulator, policy)
        if aims.constraints and self._stages > 1:
            self._set_prices(simulator, policy, last)

    def _set_threshold(self, simulator: Simulator, policy: Policy) -> None:
        """The best of a few, and then the value at risk that it led to."""
        shifts = [0.0, *([-0.7, 0.7] if self.aims.tail and self._stages > 2 else [])]
        own = [
            replace(self, threshold=self.threshold + x * self.spread).held(policy) for x in shifts
        ]
        race = race_for(simulator, [*own], self.aims, 1)
        race.fill(simulator, np.ones(len(own), bool))
        if (played := ~np.isnan(returns := race.returns[race.leader])).sum() < 2:
            return
        returns, sums = returns[played], race.sums[race.leader, played]
        scale = returns.std() or abs(returns.mean()) or 1.0
        self.spread, self.threshold = scale / 3, value_at_risk(returns, self.aims.tail)
        if self._stages < 2:  # As if all of the return's spread came from each sum.
            sizes = sums.std(axis=0) + np.abs(self.aims.excess(sums).mean(axis=0)) / 2
            self.log_prices = np.log(scale / np.where(sizes > 0, sizes, 1.0))

    def _set_prices(self, simulator: Simulator, policy: Policy, last: bool) -> None:
        """By stochastic approximation, whose steps shrink at each turn (Kesten, 1958)."""
        first, batches = self.log_prices, _BATCHES if last else _BATCHES // 4
        step, signs, course = (
            np.full(len(first), 0.3 if last else 0.6),
            np.zeros(len(first)),
            [first],
        )
        for left in range(batches, 0, -1):
            race = race_for(simulator, [self.held(policy)], self.aims, 1)
            with simulator.budget.within(share=1 / left):
                race.fill(simulator, np.ones(1, bool))
            if race.counts[0] < 2:
                continue
            excess, stderr = (each[0] for each in race.excess())
            # Aimed a little within each bound, by the error of all batches together.
            move = np.clip(excess / (2 * stderr + 1e-300) + 1 / np.sqrt(2 * batches), -1, 1)
            step, signs = step / np.where(move * signs < 0, 2.0, 1.0), np.sign(move)
            # The policy knows little of prices far from those that it has met. At the end, though,
            # a broken bound is worse.
            highest = np.inf if last else first + 1.6
            self.log_prices = np.clip(self.log_prices + step * move, first - 1.6, highest)
            course.append(self.log_prices)
        if last:  # Polyak's average is far steadier than the last of them.
            self.log_prices = np.mean(course[len(course) // 2 :], axis=0)
