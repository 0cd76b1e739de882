"""The race between first actions, in which the policy's own is left only on evidence."""

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.scenarios.racing.continuation import Continuation
from gym_mctsvar.scenarios.racing.fading import Fading
from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.sampler import MOST_STEPS_AT_ONCE, Sampler

_FIRST_FIELD = 3  # The incumbent and two neighbours, until the cost of a path is known.
_HEAT_DIVISOR = 4  # Scenarios are added a quarter at a time, so that few are played in vain.
_SCENARIOS_EACH = 5  # A wider field than this allows would prove nothing against the incumbent.


class FirstActions:
    """Races candidates for the first choice, each followed by the same continuation.

    Args:
        candidates: The incumbent, and then the others from the most promising on. As many enter as
            the allowance can tell apart.
        evidence: The standard errors by which the incumbent must be beaten.

    Attributes:
        paths: Those begun so far.
        reward_range: The least and the greatest reward of a step.
    """

    def __init__(
        self,
        continuation: Continuation,
        candidates: Vector,
        horizon: int,
        evidence: float,
        salt: int,
    ) -> None:
        self.continuation, self.candidates, self.horizon = continuation, candidates, horizon
        self.evidence = evidence
        self.race = Race(min(_FIRST_FIELD, len(candidates)), salt)
        self.paths, self.reward_range = 0, (np.inf, -np.inf)

    def run(self, sampler: Sampler, fading: Fading, most_paths: int) -> None:
        """Go on until the race is settled, or the steps or the paths are spent."""
        race, cost, depth = self.race, 1.0, self.horizon
        while len(self.candidates) > 1:
            exact = sampler.deterministic
            due = np.flatnonzero(race.counts == 0) if exact else race.due(self.evidence)
            affordable = min(most_paths - self.paths, int(sampler.spare() / cost))
            due = np.union1d(0, due[due > 0][: max(affordable - 1, 0)])
            if len(due) < 2:
                return
            if (wanted := self.horizon if exact else fading.depth(self.horizon)) > 2 * depth:
                # A late effect has shown itself, which the returns so far leave out.
                race = self.race = Race(len(race.returns), sampler.salt())
                depth = wanted
                continue
            depth = wanted
            roomy = sampler.spare() >= 2 * self.horizon * len(due)
            whole = roomy and (fading.wants_whole_paths or not race.counts[due].all())
            steps = self.horizon if whole else depth
            count = min(race.counts[0] // _HEAT_DIVISOR, affordable // (2 * len(due)))
            count = min(count, MOST_STEPS_AT_ONCE // (steps * len(due)))
            count = max(count, 1) if steps == depth else 1
            began = sampler.steps
            if not self._play(sampler, fading, due, count, steps):
                return
            cost = (sampler.steps - began) / (len(due) * count)
            cost = max(cost * min(1.0, fading.depth(self.horizon) / steps if not exact else 1), 1.0)
            each = 1 if sampler.deterministic else _SCENARIOS_EACH if self.evidence else 2
            total = min(most_paths, self.paths + sampler.spare() / cost)
            race.admit(min(len(self.candidates), int(total / each)))

    def _play(
        self, sampler: Sampler, fading: Fading, due: NDArray[np.int64], count: int, steps: int
    ) -> bool:
        """One heat; false if the allowance ended it."""
        race, began = self.race, sampler.steps
        indices = race.next_scenarios(count)
        rewards = self.continuation.play(sampler, self.candidates[due], race.salt, indices, steps)
        returns = sampler.worth(rewards)
        race.record(due, returns)
        if sampler.deterministic:
            race.collapse()
        finished = ~np.isnan(returns)
        self.paths += int(finished.sum())
        if finished.any():
            low, high = self.reward_range
            self.reward_range = (
                min(low, rewards[finished].min()),
                max(high, rewards[finished].max()),
            )
        if steps == self.horizon:
            fading.note(rewards, sampler.gamma)
            fading.whole_steps += sampler.steps - began
        else:
            fading.cut_steps += sampler.steps - began
        return bool(finished.all())
