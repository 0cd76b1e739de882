"""The one rule for the length of paths: whole ones, unless shorter ones have proved themselves."""

import math
from dataclasses import dataclass, field

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.objectives.objective import FinalRate, Objective, objective_of
from gym_mctsvar.policies.policy import ENDLESS
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.simulator import MOST_STEPS_AT_ONCE, Simulator


def whole_length(simulator: Simulator, calls: float, paths: int) -> int:
    """A whole episode, or all that the discount leaves visible; or less, so that the paths fit.

    Where no limit is known, an episode is taken to be at most half as long again as any so far.
    """
    steps = simulator.length or math.ceil(1.5 * simulator.evidence.longest) or ENDLESS
    gamma = simulator.gamma
    if gamma < 1:
        steps = min(steps, 1 + int(math.log(SELECTION.negligible) / math.log(gamma or 1e-300)))
    return int(max(min(steps, calls / paths, MOST_STEPS_AT_ONCE), 1))


def judged_by(simulator: Simulator, steps: int) -> Objective:
    """The user's objective, if paths of so many steps show it; else where their rewards head."""
    seen = simulator.length or simulator.evidence.longest or ENDLESS
    whole = steps >= min(seen, whole_length(simulator, np.inf, 1))
    return objective_of(simulator) if whole else FinalRate()


@dataclass
class PathLength:
    """Learns from whole paths after how many steps the ranking of rivals stops changing.

    For each length, it regresses the differences between rivals over whole paths on their
    differences up to there. A length will do if the slope is surely not small, there and at every
    greater length: what is gained by then is not given back later.

    Attributes:
        most_slope: Finite where the size of a difference is wanted, and not only its sign.
        sums: By length, the sums of early squared, early times whole, and whole squared.
        pairs: The differences in those sums.
        calls: Spent on whole paths, and on cut ones.
    """

    most_slope: float = math.inf
    sums: Matrix = field(default_factory=lambda: np.zeros((3, 0)))
    pairs: int = 0
    calls: list[int] = field(default_factory=lambda: [0, 0])

    def proven(self, whole: int) -> int:
        """The shortest length that will do."""
        early, cross, late = self.sums[:, :whole]
        if self.pairs < SELECTION.fewest_scenarios or not late.any():
            return whole
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = cross / early
            stderr = np.sqrt(np.maximum(late / early - slope**2, 0.0) / (self.pairs - 1))
        # Small early differences say nothing of a large and unrelated late one.
        telling = 2 * early * self.sums.shape[1] ** 2 >= late * (1 + np.arange(len(early))) ** 2
        lasting = (slope - stderr > SELECTION.least_slope) & (slope < self.most_slope)
        fails = np.flatnonzero(~(telling & lasting))
        shortest = max(fails[-1] + 2 if len(fails) else 0, SELECTION.shortest_path)
        return whole if shortest > len(early) else min(int(shortest), whole)

    def next(self, whole: int) -> int:
        """Some paths are always whole, since a late effect may be rare."""
        watching = self.calls[0] <= SELECTION.whole_share * sum(self.calls)
        return whole if watching else self.proven(whole)

    def note(self, rewards: Vector, discount: float, whole: bool, calls: int) -> None:
        """Rewards are by entrant, scenario and step. Each entrant is set against the first."""
        self.calls[not whole] += calls
        steps = rewards.shape[2]
        gaps = (rewards[1:] - rewards[:1]).reshape(-1, steps)
        gaps = gaps[np.nan_to_num(gaps).any(axis=1)]
        if not (whole and len(gaps)):
            return
        early = np.cumsum(gaps * discount ** np.arange(steps), axis=1)
        early /= np.abs(early).max() or 1.0  # So that no one wild scenario settles it.
        if steps > self.sums.shape[1]:  # What was whole so far has not changed since its end.
            self.sums = np.pad(
                self.sums,
                ((0, 0), (0, steps - self.sums.shape[1])),
                "edge" if self.pairs else "constant",
            )
        early = np.pad(early, ((0, 0), (0, self.sums.shape[1] - steps)), "edge")
        late = np.broadcast_to(early[:, -1:], early.shape)
        self.sums += [(a * b).sum(axis=0) for a, b in ((early, early), (early, late), (late, late))]
        self.pairs += len(gaps)
