"""What a policy is judged by."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.simulators.batches import Paths
from gym_mctsvar.simulators.simulator import Simulator


class Objective(ABC):
    """Turns paths into scores, whose mean is to be as high as can be.

    A score for each path is all that selectors need: their mean estimates the objective, and
    their variance its error.

    Attributes:
        discount: For each step that a reward lies ahead.
        unit: What a mean score is, in words.
    """

    discount: float
    unit: str

    @abstractmethod
    def weights(self, steps: int) -> Vector:
        """What each step's reward counts for, in a path of so many."""

    def returns(self, paths: Paths) -> Matrix:
        """One number for each path; NaN if it is unfinished."""
        return paths.rewards @ self.weights(paths.rewards.shape[2])

    def scores(self, returns: Matrix) -> Matrix:
        """From all returns of each entrant so far, since a measure of risk depends on them all."""
        return returns


@dataclass(frozen=True)
class ExpectedReturn(Objective):
    """The mean of an episode's discounted sum of rewards.

    Attributes:
        discount: From 0 to 1.
    """

    discount: float
    unit = "an episode"

    def weights(self, steps: int) -> Vector:
        return self.discount ** np.arange(steps, dtype=float)


class LongRunAverage(Objective):
    """The mean reward of a step, by replication and deletion (Law, 2015, section 9.5.2).

    The first fifth of each path is left out, since it still remembers the start.
    """

    discount, unit = 1.0, "a step"

    def weights(self, steps: int) -> Vector:
        counted = np.arange(steps) >= steps // 5
        return counted / counted.sum()


class FinalRate(Objective):
    """The reward of a path's last step, by a straight line through all of them.

    It stands in where paths must be cut. Once rewards have settled it has the mean of the long-run
    average, and until then it does not flatter a policy that gains now and pays later.
    """

    discount, unit = 1.0, "a step"

    def weights(self, steps: int) -> Vector:
        return (6 * (np.arange(steps) + 0.5) / steps - 2) / steps


def objective_of(simulator: Simulator) -> Objective:
    """An undiscounted sum has no limit where episodes never end."""
    ends = simulator.length or simulator.evidence.ends or simulator.gamma < 1
    return ExpectedReturn(simulator.gamma) if ends else LongRunAverage()
