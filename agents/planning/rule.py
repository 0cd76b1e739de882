"""The user's ``rollout_policy`` as a Policy, so that it can race the learnt ones."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.agents.compiled_guides import compiled_guide
from gym_mctsvar.agents.guides import RolloutPolicy
from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.sampling.faults import bad_guide
from gym_mctsvar.simulators.compiled import ask


@dataclass(eq=False)
class Rule(Policy):
    """Where its action is infeasible, one that is feasible is picked by a hash of the state.

    Attributes:
        function: The user's.
        coding: Between the spaces and plain vectors.
    """

    name = "rollout_policy"
    function: RolloutPolicy
    coding: SpaceCoding

    def __post_init__(self) -> None:
        self.layout = self.coding.layout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule)  # An agent has one, which a worker may send back as a copy.

    def __hash__(self) -> int:
        return 0

    def act(self, states: States) -> Matrix:
        if states.shown.dtype == object:
            return np.array([self._choice(states, row) for row in range(len(states))])
        guide: Any = compiled_guide(self.function.source, states.shown.dtype)
        wanted = ask(guide, states.shown)
        if (bad := ~((wanted >= 0) & (wanted < self.layout.count) & (wanted % 1 == 0))).any():
            raise bad_guide("rollout_policy", wanted[bad][0])
        for row in np.flatnonzero(
            ~self.layout.allows(states.masks, wanted[:, None, None])
        ).tolist():
            allowed = np.flatnonzero(states.masks[row])
            wanted[row] = allowed[_hash(states, row) % len(allowed)] if len(allowed) else np.nan
        return wanted[:, None]

    def _choice(self, states: States, row: int) -> Any:
        actions, seen, mask = self.coding.actions, states.shown[row], states.masks[row]
        feasible = actions.allowed(mask) if mask.size else actions.every
        action = None if seen is None else self.function(seen, feasible)
        choice = None if action is None else self.coding.choice(action)
        if choice is None or (
            mask.size and not mask[choice.astype(int) + self.layout.offsets[:-1]].all()
        ):
            return self.coding.choice(feasible[_hash(states, row) % len(feasible)])
        return choice


def _hash(states: States, row: int) -> int:
    return zlib.crc32(states.observations[row].tobytes() + states.left[row].tobytes())
