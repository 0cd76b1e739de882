"""Ranking and selection by OCBA on paired differences.

Chen, Lin, Yücesan and Chick (2000) give the allocation; Fu, Hu, Chen and Xiong (2007) extend it to
common random numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.common.student import student_quantile
from gym_mctsvar.objectives.objective import Objective
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.allowance import Allowance
from gym_mctsvar.selection.path_length import PathLength
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import MOST_STEPS_AT_ONCE, Simulator


class Differences(NamedTuple):
    """Each entrant's score less one entrant's, over the scenarios that both have played."""

    mean: Vector
    """Of the differences."""
    stderr: Vector
    """Of that; infinite with fewer than two scenarios."""
    pairs: Integers
    """How many scenarios that is."""

    @property
    def doubt(self) -> Vector:
        """A factor on each standard error, since few scenarios say little of their own variance."""
        return np.sqrt(1.0 + 2 * SELECTION.fewest_scenarios / np.maximum(self.pairs, 1))


def differences(scores: Matrix, entrant: int) -> Differences:
    """Small samples borrow from the others' variance, since equal scores prove no constant."""
    gaps = scores - scores[entrant]
    played = ~np.isnan(gaps)
    count = played.sum(axis=1)
    mean = np.where(played, gaps, 0.0).sum(axis=1) / np.maximum(count, 1)
    squares = (np.where(played, gaps - mean[:, None], 0.0) ** 2).sum(axis=1)
    others = (count > 1) & (np.arange(len(count)) != entrant)
    own = squares / np.maximum(count - 1, 1)
    # No more than its own size, or one wild rival would blur all the rest.
    usual = np.minimum(own[others].mean() if others.any() else 0.0, own + mean**2)
    stderr = np.sqrt(squares + usual) / np.maximum(count, 1)
    return Differences(mean, np.where(count > 1, stderr, np.inf), count)


@dataclass
class Selector:
    """A race between entrants on common random numbers. It can stop and go on at any point.

    The first entrant is the incumbent, and plays every scenario.

    Attributes:
        policies: The entrants; or, with openings, the one policy that follows each.
        objective: What they are judged by.
        steps: In a whole path.
        family: Of the scenarios.
        evidence: The standard errors by which each entrant must lead, to displace the incumbent.
            One with a negative figure may trail by so many.
        openings: As in ``Simulator.play``, from the most promising on. Their paths start in the
            present state, and as many enter as the budget can tell apart.
        lengths: Lets paths be cut, where it has proved that to be safe.
        allowance: A further margin that a lead must exceed.
        returns: By entrant and scenario; NaN where one has not played.
        leader: The entrant that looks best.
        exact: Whether nothing is random, so that one path tells all.
        shortened: Whether ``lengths`` has cut any path.
    """

    policies: Sequence[Policy]
    objective: Objective
    steps: int
    family: int
    evidence: float | Vector = 0.0
    openings: Vector | None = None
    lengths: PathLength | None = None
    allowance: Allowance | None = None
    returns: Matrix = field(init=False)
    leader: int = 0
    exact: bool = False
    shortened: bool = False
    _unfinished: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.returns = np.zeros((len(self.policies if self.openings is None else self.openings), 0))

    @property
    def counts(self) -> Integers:
        return np.count_nonzero(~np.isnan(self.returns), axis=1)

    def against(self, entrant: int) -> Differences:
        return differences(self.objective.scores(self.returns), entrant)

    def run(self, simulator: Simulator, most_paths: float = np.inf) -> bool:
        """Spend the budget; return whether the race was settled before that ran out."""
        budget, ahead = simulator.budget, self.openings is not None
        entered = min(3, len(self.returns)) if ahead else len(self.returns)
        cost, paths = float(self.steps + simulator.replay_cost * ahead), 0
        while len(
            due := np.array(self._unfinished, int) if self._unfinished else self._due(entered)
        ):
            steps = self.lengths.next(self.steps) if self.lengths and not self.exact else self.steps
            if ahead:
                room = min(most_paths - paths, max(budget.spare() / cost, 2))
                if len(due := np.union1d(due[:1], due[due > 0][: int(room) - 1])) < 2 or room < 2:
                    return False
            # A quarter more at a time, so that few scenarios are played in vain.
            room = min(budget.spare() / cost / 2, most_paths - paths, MOST_STEPS_AT_ONCE / steps)
            wanted = max(self.counts[0] / 4, simulator.width / len(due))
            count = 1 if self._unfinished else int(max(min(wanted, room / len(due)), 1))
            began = budget.spent
            if not self._play(simulator, due, count, steps):
                return False
            paths += len(due) * count
            usual = self.lengths.proven(self.steps) if self.lengths and not self.exact else steps
            cost = max((budget.spent - began) / (len(due) * count) * min(usual / steps, 1.0), 1.0)
            each = 1 if self.exact else SELECTION.fewest_scenarios if np.any(self.evidence) else 2
            affordable = min(most_paths, paths + budget.spare() / cost) / each
            entered = int(np.clip(affordable, entered, len(self.returns)))
        return True

    def winner(self) -> int:
        """The incumbent, unless another is ahead of it by the evidence that is asked."""
        gains, evidence = self.against(0), np.broadcast_to(self.evidence, len(self.returns))
        # Student's quantile for the chance that a normal leaves beyond the evidence.
        quantile = student_quantile(np.maximum(gains.pairs - 1, 1), ndtr(evidence))
        # A few gains that are alike may hide a rare loss, so the error is at least what it would
        # be if they were equal but for one that was nil.
        stderr = np.maximum(gains.stderr, np.abs(gains.mean) / np.maximum(gains.pairs, 1))
        with np.errstate(invalid="ignore"):
            margin = np.where(
                evidence > 0, stderr * quantile, np.nan_to_num(gains.stderr, posinf=0) * evidence
            )
        if self.allowance:
            margin += self.allowance.margins(gains.pairs)
        margin = np.zeros(len(margin)) if self.exact else margin
        proven = (gains.pairs > 0) & (gains.mean > margin)
        if not proven[1:].any():
            return 0
        lead = self.against(self.leader)
        return int(np.where(proven, lead.mean, -np.inf)[1:].argmax()) + 1

    def _due(self, entered: int) -> Integers:
        """Who plays the next scenarios: the incumbent, the leader, and those whom OCBA owes some.

        OCBA gives a rival scenarios in proportion to the variance of its difference from the leader
        over the square of their mean. So the rival that is fewest standard errors behind is owed
        most, and all end up about equally far. Nobody is due once every rival is settled, and the
        leader has the evidence that ``winner`` will ask for.
        """
        gaps = self.against(self.leader)
        with np.errstate(divide="ignore", invalid="ignore"):
            behind = np.nan_to_num(-gaps.mean / gaps.stderr, nan=0.0, posinf=np.inf)
        # A rival that has always scored the same may yet differ, ever less likely.
        behind = np.where(gaps.stderr == 0, np.maximum(behind, np.log2(1 + gaps.pairs)), behind)
        behind /= gaps.doubt
        behind[self.leader] = behind[entered:] = np.inf
        owed = (gaps.pairs < 2) | (behind < min(max(behind.min(), 0.0) + 1.0, SELECTION.settled))
        owed = gaps.pairs == 0 if self.exact else owed
        owed[entered:] = False
        sure = self.exact or not self.leader or self.winner()
        if len(owed) < 2 or (not owed.any() and sure):
            return np.zeros(0, np.int64)
        owed[0] = True
        owed[self.leader] |= not self.exact
        return np.flatnonzero(owed)

    def _play(self, simulator: Simulator, due: Integers, count: int, steps: int) -> bool:
        """False if the budget ran out first. The rest of that scenario is then played next."""
        first, began = self.returns.shape[1] - bool(self._unfinished), simulator.budget.spent
        columns = np.arange(first, first + count)
        if self.openings is None:
            policies, starts, openings = [self.policies[i] for i in due], None, None
        else:
            policies, starts, openings = [*self.policies], simulator.present, self.openings[due]
        paths = simulator.play(
            policies, Scenarios.of(self.family, columns, starts), steps, openings
        )
        if self.lengths:
            calls = simulator.budget.spent - began
            self.lengths.note(paths.rewards, self.objective.discount, steps == self.steps, calls)
            self.shortened |= steps < self.steps
        if self.allowance:
            self.allowance.note(due, paths, self.objective.weights(steps))
        more = np.full((len(self.returns), first + count - self.returns.shape[1]), np.nan)
        self.returns = np.hstack([self.returns, more])
        self.returns[np.ix_(due, columns)] = self.objective.returns(paths)
        self._unfinished = due[~paths.finished[:, -1]].tolist() if starts is None else []
        self.exact = starts is not None and simulator.deterministic and steps == self.steps
        if self.exact:  # All scenarios are one, so everybody has played the same.
            self.returns = np.fmax.reduce(self.returns, axis=1, keepdims=True)
        lead = self.against(self.leader)
        # One that has sat out most scenarios must catch up before it can lead.
        seasoned = (lead.pairs > 0) & (2 * lead.pairs >= lead.pairs[self.leader])
        if (ahead := np.where(seasoned, lead.mean, -np.inf)).max() > 0:
            self.leader = int(ahead.argmax())
        return bool(paths.finished.all())
