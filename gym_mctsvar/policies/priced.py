"""A policy that was learnt for many thresholds and prices, held to one of each."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.policies.policy import Policy, States

_DITHER = 0.15


@dataclass(frozen=True, eq=False)
class Priced(Policy):
    """The last numbers of its observations are the return so far, and one for each price.

    A bound is often met best by mixing two policies, so prices vary a little at random from step to
    step. It is the one kind of policy that draws.

    Attributes:
        original: It sees the return less the threshold, and the logarithm of each price.
        threshold: None if the return so far does not matter.
        log_prices: One for each constraint.
    """

    kind = "priced"
    original: Policy
    threshold: float | None
    log_prices: Vector
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "layout", self.original.layout)
        object.__setattr__(self, "name", self.original.name)

    def act(self, states: States) -> Matrix:
        seen, first = states.observations.copy(), -1 - len(self.log_prices)
        seen[:, first] = 0.0 if self.threshold is None else seen[:, first] - self.threshold
        if shape := seen[:, first:][:, 1:].size and (len(seen), len(self.log_prices)):
            seen[:, first + 1 :] = self.log_prices + self._rng.uniform(-_DITHER, _DITHER, shape)
        return self.original.act(replace(states, observations=seen))

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Integers:
        return self.original.steps_left(observations, taken)

    def to_record(self) -> dict[str, Any]:
        own = {"threshold": self.threshold, "log_prices": self.log_prices.tolist()}
        return {**own, "original": {"kind": self.original.kind, **self.original.to_record()}}
