"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Flags, Integers, Matrix
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.policies.layout import Layout

ENDLESS = 2**40
"""The steps left in an episode whose end is not known."""


@dataclass(frozen=True)
class States:
    """A batch of states. Each array has a row for each.

    Attributes:
        observations: The numbers that it shows.
        masks: A flag for each option of each component; none where all are always feasible.
        left: The steps left in its episode.
        shown: The observation as the environment gave it, if a user's rule needs that.
        snapshots: What a simulator needs to go back there, for as long as it runs.
    """

    observations: Matrix
    masks: Flags
    left: Integers
    shown: NDArray[Any]
    snapshots: NDArray[Any]

    @classmethod
    def seen(cls, observations: Matrix, masks: Flags, left: Integers) -> "States":
        """States that a policy can act in, though no simulator can go there."""
        nothing = np.empty(len(left), object)
        rows = np.ascontiguousarray(observations, float)  # Kernels trust the layout.
        return cls(rows, np.ascontiguousarray(masks), left, nothing, nothing)

    @classmethod
    def joined(cls, parts: Sequence["States"]) -> "States":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, rows: Any) -> "States":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return States(*[np.ascontiguousarray(array[rows]) for array in vars(self).values()])


Population = Callable[[States, Integers], Matrix]
"""``act`` for several policies at once, given which of them acts in each state."""


class Policy(ABC):
    """A deterministic map from states to feasible choices. It never changes once made.

    Only ``act`` is required. A kind that is to be saved also has ``kind``, ``to_record`` and
    ``from_record``, and a line in ``policies.kinds.KINDS``.
    """

    kind: ClassVar[str] = ""
    """Its name in a saved file."""
    name: ClassVar[str] = "the learnt policy"
    """For the reader of a plan or a report."""
    layout: Layout

    @property
    def entities(self) -> Entities | None:
        """The like things that it treats alike."""
        return None

    @property
    def picks(self) -> bool:
        """Whether it chooses an entity, so that options have no order."""
        return bool(self.entities and self.entities.picks)

    @abstractmethod
    def act(self, states: States) -> Matrix:
        """A choice for each state. NaN where its mask allows none."""

    @classmethod
    def together(cls, policies: Sequence["Policy"]) -> Population:
        """For policies of this kind, which may have a quicker way than taking turns."""

        def act(states: States, owners: Integers) -> Matrix:
            if len(policies) == 1:
                return policies[0].act(states)
            choices = np.empty((len(states), len(policies[0].layout.sizes)))
            for number, policy in enumerate(policies):
                if len(rows := np.flatnonzero(owners == number)):
                    choices[rows] = policy.act(states[rows])
            return choices

        return act

    def preferences(self, states: States) -> Matrix | None:
        """By state, an estimate of the advantage of each of ``layout.every``; None without one."""
        return None

    def steps_left(self, observations: Matrix, taken: Integers | None) -> Integers:
        """Where no simulator says: from the observations, or the steps taken if those are known."""
        return np.full(len(observations), ENDLESS)

    def for_another_number(self, layout: Layout) -> Self | None:
        """The same policy for a problem with more entities or fewer; None if it cannot serve."""
        return None

    def to_record(self) -> dict[str, Any]:
        """Plain data for JSON, without the layout."""
        raise PlanningError(f"A {type(self).__name__} cannot be saved; give it to_record.")

    @classmethod
    def from_record(cls, record: dict[str, Any], layout: Layout) -> Self:
        """Raises ``ValueError``, ``TypeError`` or ``LookupError`` if the record is damaged."""
        raise NotImplementedError

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def population(policies: Sequence[Policy]) -> Population:
    kinds = {type(policy) for policy in policies}
    return (kinds.pop() if len(kinds) == 1 else Policy).together(policies)
