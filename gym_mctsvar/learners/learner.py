"""What a learner is."""

from abc import ABC, abstractmethod

from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.simulators.simulator import Simulator


class Learner(ABC):
    """Spends simulator calls and proposes policies. It knows no other learner.

    It is copied and pickled between calls, so it must keep no simulator and no snapshot.

    Attributes:
        share: Its weight when a round's calls are divided, unless it has fallen behind.
        layout: The problem's vectors.
        max_memory: The bytes that it may keep.
    """

    share = 1.0

    def __init__(self, layout: Layout, max_memory: int) -> None:
        self.layout, self.max_memory = layout, max_memory

    @abstractmethod
    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        """Spend the simulator's budget, or part of it. A round may call this several times."""

    @abstractmethod
    def propose(self, simulator: Simulator) -> list[Policy]:
        """Its best new policies at the end of a round, the likeliest first. No calls are left."""

    def note_result(self, best: Policy, behind: bool, losers: list[Policy]) -> None:  # noqa: B027
        """Hear how its proposals did in the race.

        Args:
            best: The one that did best.
            behind: Whether that was clearly behind another learner's policy.
            losers: Those that were clearly behind the winner, whoever's that was.
        """
