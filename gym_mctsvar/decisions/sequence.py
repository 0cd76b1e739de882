"""An action sequence, improved at each decision and shifted on by one for the next.

It is the cross-entropy method with noise that is correlated in time (iCEM; Pinneri and others,
2020), beside edits of the best. Noise suits control, and edits suit schedules and unordered
options. It reads no observation.
"""

from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.decisions.settings import DECISION
from gym_mctsvar.decisions.variations import coloured, edited
from gym_mctsvar.objectives.objective import ExpectedReturn
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator


@dataclass
class ActionSequence:
    """The best sequence, and the centre of the search around it.

    Attributes:
        choices: The best found, by step and component; None until it has begun.
        mean: The centre of the noise.
        goal: In how many steps it reaches a goal that was found by novelty; else 0.
    """

    choices: Matrix | None = None
    mean: Matrix | None = None
    goal: int = 0

    def shift(self) -> None:
        self.goal = max(self.goal - 1, 0)
        if self.choices is not None and self.mean is not None:
            self.choices, self.mean = (
                np.vstack([x[1:], x[-1:]]) for x in (self.choices, self.mean)
            )

    def adopt(self, choices: Matrix, goal: int = 0) -> None:
        self.choices, self.mean, self.goal = choices, choices, goal

    def length(self, simulator: Simulator, horizon: int) -> int:
        usual = DECISION.exact_length if simulator.deterministic else DECISION.noisy_length
        return min(horizon, max(usual, self.goal))

    def sight(self, simulator: Simulator, horizon: int) -> int:
        """The steps on which it is judged. Where paths are dear, none go to what follows it."""
        return min(horizon, (1 if simulator.replays else 2) * self.length(simulator, horizon))

    def improve(self, simulator: Simulator, policy: Policy, horizon: int, scale: Vector) -> Matrix:
        """Spend the budget, and give the best. The policy takes over where that ends."""
        assert self.choices is not None and self.mean is not None
        layout, rng, budget = simulator.layout, simulator.rng, simulator.budget
        length, steps = self.length(simulator, horizon), self.sight(simulator, horizon)
        best, mean = (
            x[np.minimum(np.arange(length), len(x) - 1)] for x in (self.choices, self.mean)
        )
        merged, deviation, known = best, np.broadcast_to(scale / 2, best.shape), list[float]()
        # Noise needs large generations, and edits need many.
        controls, cost = not (layout.discrete or layout.wide), float(steps + simulator.replay_cost)
        paths = budget.spare() / (cost * DECISION.generations * (1 if controls else 2))
        shared = 1 if simulator.deterministic else SELECTION.fewest_scenarios
        shared = int(np.clip(2 * paths / DECISION.population, 1, shared))
        size, cost = int(np.clip(paths / shared, 8, DECISION.population)), cost * shared
        while (room := int(budget.spare() / cost)) > 4:
            kept = [best, mean, merged]
            count = (room if room < size + 8 else size) - len(kept) + len(known)
            draws = int(count * (7 / 8 if controls else 1 / 4) + rng.random())
            # iCEM's exponents. Smooth noise does better at once, and rough noise finds new gaits.
            smooth = rng.random(draws) < (1 / 8 if controls else 7 / 8)
            drawn = mean + deviation * coloured(np.where(smooth, 2.5, 0.25), best.shape, rng)
            edits = edited(layout, best, scale, count - draws, rng)
            field = layout.snapped(np.concatenate([kept, drawn, edits]))
            began, played = budget.spent, field[len(known) :]
            scenarios = Scenarios.of(simulator.new_family(), range(shared), simulator.present)
            scores = ExpectedReturn(simulator.gamma).returns(
                simulator.play([policy], scenarios, steps, played)
            )
            if np.isnan(returns := np.append(known, scores.mean(axis=1))).any():
                break
            first_edit = len(kept) + draws
            gains = (field[first_edit:] - field[0])[returns[first_edit:] > returns[0]]
            # A tie goes to a newcomer, so that the sequence drifts across a plateau.
            winner = rng.choice(np.flatnonzero(returns == returns.max()))
            # Where nothing is random, the best need not be played again.
            best, known = field[winner], [returns[winner]] * simulator.deterministic
            together = field[0] + gains.sum(axis=0) / np.maximum(np.count_nonzero(gains, axis=0), 1)
            merged = together if len(gains) > 1 else field[np.argsort(returns)[-2]]
            if np.ptp(returns) > 0:
                order = np.argsort(-returns, kind="stable")
                order = order[(order < first_edit) | (order == winner)] if controls else order
                elites = field[order[: max(len(field) // 4, 3)]]
                mean = mean + 0.9 * (elites.mean(axis=0) - mean)
                deviation = (elites.std(axis=0) + deviation) / 2
            cost = max((budget.spent - began) / len(played), 1.0)
        self.choices, self.mean = best, mean
        return best
