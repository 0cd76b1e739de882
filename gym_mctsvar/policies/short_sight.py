"""A race of all first actions over a few steps, while no policy is as good."""

import math
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.scenarios.racing.continuation import Continuation
from gym_mctsvar.scenarios.racing.fading import Fading
from gym_mctsvar.scenarios.racing.first_action import FirstActions
from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_DEPTHS = (3, 12)
_SCENARIOS = 20  # For each candidate, which the depth is cut to afford.
_WHOLE_PATHS = 8  # With room for so many of each candidate, there is no need to cut any.
_CALLS_FOR_A_POLICY = 200_000  # In an episode with more, learning pays for a slow start.
_MEMORY = 0.97  # Of the record, from one decision to the next: the policy keeps improving.
_FIRST_CREDIT = 2.0  # Standard errors by which it may be behind a policy that has only begun.
_ALLOWANCES_A_DOUBLING = 8  # Of learning; with each doubling it must be one more ahead.


@dataclass
class ShortSight:
    """Where effects show soon, many short paths tell more than a few long ones or a young policy.

    Where they do not, it misleads. So each of its choices is checked against the policy's on long
    paths, and it is given up once that record does not speak for it.

    Attributes:
        gain: The sum of its choices' gains over the policy's, with older ones fading.
        variance: Of that sum.
        given_up: Whether the policy has taken over for good.
    """

    gain: float = 0.0
    variance: float = 0.0
    given_up: bool = False

    def is_due(self, sampler: Sampler, horizon: int, learnt: int) -> bool:
        """For a decision with the sampler's allowance, after so many steps of learning."""
        allowance, count = sampler.spare(), sampler.layout.count
        needed = (
            math.log2(1 + learnt / (_ALLOWANCES_A_DOUBLING * max(allowance, 1))) - _FIRST_CREDIT
        )
        lead = self.gain / math.sqrt(self.variance) if self.variance else 0.0
        self.given_up |= lead < needed
        brief = learnt + horizon * allowance <= _CALLS_FOR_A_POLICY
        tight = brief and 2 * _DEPTHS[0] * count <= allowance < _WHOLE_PATHS * count * horizon
        return tight and horizon > _DEPTHS[0] and not (self.given_up or sampler.replays)

    def best(
        self, sampler: Sampler, continuation: Continuation, firsts: Vector, horizon: int
    ) -> int:
        """Spend the allowance, and give the winner's position."""
        depth = min(horizon, int(np.clip(sampler.spare() / (_SCENARIOS * len(firsts)), *_DEPTHS)))
        field = FirstActions(continuation, firsts, depth, 0.0, sampler.salt())
        field.race.admit(len(firsts))
        field.run(sampler, Fading(), sampler.spare())
        return field.race.winner(0.0, sampler.deterministic)

    def note(self, race: Race) -> None:
        """From a race whose incumbent was its choice, and whose next entrant was the policy's."""
        gaps = race.against(0)
        if gaps.pairs[1] > 1:
            self.gain = _MEMORY * self.gain - gaps.mean[1]
            self.variance = _MEMORY**2 * self.variance + gaps.stderr[1] ** 2 + gaps.mean[1] ** 2 / 4
