"""A policy that was learnt for another range of actions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, States


@dataclass(frozen=True, eq=False)
class Resized(Policy):
    """Chooses among the options that both ranges have.

    Attributes:
        layout: The present problem's vectors.
        original: The policy, with the layout that it was learnt on.
    """

    layout: Layout
    original: Policy

    @classmethod
    def to(cls, layout: Layout, policy: Policy) -> Self | Policy:
        policy = policy.original if isinstance(policy, Resized) else policy
        return policy if policy.layout == layout else cls(layout, policy)

    def act(self, states: States) -> Matrix:
        old, new = self.original.layout, self.layout
        masks = np.zeros((len(states), old.offsets[-1]), bool)
        for then, now, size in zip(
            old.offsets, new.offsets, np.minimum(old.sizes, new.sizes), strict=False
        ):
            shared = states.masks[:, now : now + size] if states.masks.size else True
            masks[:, then : then + size] = shared
        wanted = self.original.act(replace(states, masks=masks))
        return nearest_feasible(new, wanted, states.masks)

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Any:
        return self.original.steps_left(observations, taken)
