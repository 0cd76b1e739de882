"""The same action in every state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, Population, States


@dataclass(frozen=True, eq=False)
class Constant(Policy):
    """Always one choice, or the nearest that the mask allows.

    Attributes:
        layout: The problem's vectors.
        choice: A number for each component.
    """

    kind, name = "constant", "the best constant action"
    layout: Layout
    choice: Vector

    def act(self, states: States) -> Matrix:
        return nearest_feasible(self.layout, self.choice[None], states.masks)

    @classmethod
    def together(cls, policies: Sequence[Any]) -> Population:
        layout, choices = policies[0].layout, np.array([each.choice for each in policies])
        return lambda states, owners: nearest_feasible(layout, choices[owners], states.masks)

    def to_record(self) -> dict[str, Any]:
        return {"choice": self.choice.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any], layout: Layout) -> Self:
        return cls(layout, np.array(record["choice"], float).reshape(len(layout.sizes)))
