"""One reading of the samples: values and advantages, of one architecture and for one discount."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix
from gym_mctsvar.learners.advantages.architectures import Architecture, Survey
from gym_mctsvar.learners.advantages.fitting import Advantages, Dataset, Values, iterate
from gym_mctsvar.learners.advantages.samples import Samples
from gym_mctsvar.learners.settings import ADVANTAGES, INPUTS
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Layered
from gym_mctsvar.simulators.simulator import Simulator

_SURVEYED = 2**13  # States.


class Critic:
    """Its networks start again whenever their inputs no longer suit the states.

    Args:
        discount: One that is stronger than the user's gives up the far future, for values that
            are quicker to learn (Jiang, Kulesza, Singh and Lewis, 2015).

    Attributes:
        scale: The usual choice, and the size of a notable change.
        winners: The choices that did best in recent states.
    """

    def __init__(
        self, make: Callable[[Layout, Survey], Architecture], discount: float, scale: Matrix
    ) -> None:
        self._make, self.discount, self.scale = make, discount, scale
        self.winners: Matrix | None = None
        self._checked_at = 0
        self.forget()

    def forget(self) -> None:
        self._values: Values | None = None
        self._advantages: list[Advantages] = []

    def policies(self, most: int | None = None) -> list[Layered]:
        """The greedy one of each head."""
        return [
            each.architecture.policy(each.network, each.head, self.scale)
            for each in self._advantages[:most]
        ]

    def fit(
        self, batches: Sequence[Samples], simulator: Simulator, calls: int, last: bool, heads: int
    ) -> None:
        """``calls`` have gone into samples so far. The ``last`` fit of a round is longer."""
        rng, old, count = simulator.rng, self._values, sum(map(len, batches))
        recent = rng.integers(count // 4, count, min(count, _SURVEYED))
        if old is None or calls > 1.5 * self._checked_at:
            self._checked_at = calls
            self._renew(batches, recent, simulator)
        values = self._values
        assert values is not None
        gamma, traced = min(simulator.gamma, self.discount), self.discount == 1
        data = Dataset(batches, values.architecture, gamma, simulator.evidence.ends, traced)
        sweeps = ADVANTAGES.sweeps * (3 if last or not old else 1)
        rest = (self._advantages[:heads], sweeps, rng, simulator.budget.is_late, old)
        self.winners = iterate(data, values, *rest)[recent]
        if not all(np.isfinite(each.weights).all() for each in self.policies()):
            self.forget()

    def _renew(self, batches: Sequence[Samples], rows: Integers, simulator: Simulator) -> None:
        layout, rng, old = simulator.layout, simulator.rng, self._values
        observations, left, choices, rewards = (
            np.concatenate([getattr(batch, name) for batch in batches])[rows]
            for name in ("observations", "left", "choices", "rewards")
        )
        moves, gains = (np.nan_to_num(x - x[:, :1]) for x in (choices, rewards))
        outcomes = np.column_stack([rewards[:, 0], np.einsum("sc,sck->sk", gains, moves)])
        new = self._make(layout, Survey(observations, left, outcomes, simulator.length))
        own = choices[:, 0] if self.winners is None else self.winners
        scale = np.array([own.mean(axis=0), layout.scale_of(own)])
        moved = np.abs(np.log(scale[1] / self.scale[1])).max() > math.log(INPUTS.stale)
        if old is None or moved or old.architecture.is_stale(new):
            self._values, self.scale = Values(new, rng), scale
            self._advantages = [Advantages(new, head, rng) for head in new.heads(scale)]
