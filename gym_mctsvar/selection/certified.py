"""A race under constraints that stops when its winner is the best with a stated confidence.

Feasibility is checked alongside the comparisons, as by Andradóttir and Kim (2010).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Vector
from gym_mctsvar.common.student import student_quantile
from gym_mctsvar.objectives.aims import Aims
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator

_LOOKS = (
    3  # The chance of error is divided by this, since the evidence is looked at again and again.
)
_LONGEST = 10_000  # Steps, past which an episode with no known limit is cut.
_BLOCK = 2**20  # Steps in one batch.


@dataclass
class CertifiedSelector(Selector):
    """Every entrant plays the scenarios in order, so any two have all of the lesser's in common.

    Attributes:
        aims: The constraints.
        confidence: That the leader meets them, and is within the tolerance of the best that does.
        tolerance: In the objective's units.
        caution: Standard errors by which a leader should meet them, if any does.
        progress: Is told the calls.
        sums: By entrant, scenario and constraint.
        cut: Whether a path has been cut before its episode ended.
    """

    aims: Aims = field(default_factory=Aims)
    confidence: float = 0.95
    tolerance: float = 0.0
    caution: float = 0.0
    progress: Callable[[int], Any] = int
    sums: Vector = field(init=False)
    cut: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.sums = np.zeros((len(self.returns), 0, len(self.aims.constraints)))

    @property
    def certified(self) -> bool:
        return not len(self._due(0)) and not self.broken()[self.leader].any()

    def excess(self) -> tuple[Matrix, Matrix]:
        """By entrant and constraint: the mean over its bound, and the standard error of that."""
        counts, excess = np.maximum(self.counts, 1)[:, None], self.aims.excess(self.sums)
        mean = np.nansum(excess, axis=1) / counts
        squares = np.nansum((excess - mean[:, None]) ** 2, axis=1)
        # As if one more episode had been unlike the rest, since a rare event may not have come yet.
        known = np.nan_to_num(self.sums)
        unseen = np.abs(known).max(axis=(0, 1), initial=0.0) if known.any() else 1.0
        return mean, np.sqrt(squares + np.where(squares, 0, unseen**2 * (mean != 0))) / counts

    def broken(self) -> Flags:
        """By entrant and constraint: whether it surely is."""
        mean, stderr = self.excess()
        return (mean > self._quantile(self.counts)[:, None] * stderr) & self._seasoned[:, None]

    def extend(self, simulator: Simulator, wanted: Integers) -> bool:
        """Bring each entrant to so many scenarios; false if the budget ran out first."""
        more = max(int(wanted.max()) - self.returns.shape[1], 0)
        self.returns = np.pad(self.returns, ((0, 0), (0, more)), constant_values=np.nan)
        self.sums = np.pad(self.sums, ((0, 0), (0, more), (0, 0)), constant_values=np.nan)
        while len(short := np.flatnonzero((counts := self.counts) < wanted)):
            first, began = counts[short].min(), simulator.budget.spent
            rows = short[counts[short] == first]
            last = min(wanted[rows].min(), first + max(_BLOCK // (len(rows) * self.steps), 1))
            batch = Scenarios.of(self.family, columns := np.arange(first, last))
            paths = simulator.play([self.policies[row] for row in rows], batch, self.steps)
            self.progress(simulator.budget.spent - began)
            if (paths.finished & ~paths.ended).any() and self._lengthen(simulator):
                continue
            done = np.cumprod(paths.finished, axis=1).astype(bool)
            self.returns[np.ix_(rows, columns)] = np.where(
                done, self.objective.returns(paths), np.nan
            )
            self.sums[np.ix_(rows, columns)] = np.where(done[:, :, None], paths.totals, np.nan)
            self.cut |= bool((done & ~paths.ended).any())
            if not done.all():
                break
        self._choose_leader()
        return bool((self.counts >= wanted).all())

    def fill(self, simulator: Simulator, playing: Flags) -> None:
        """Spend the budget on these entrants alike."""
        budget, began, first, more = simulator.budget, simulator.budget.spent, self.counts.sum(), 1
        while more > 0 and self.extend(simulator, self.counts + more * playing):
            # No more than are likely to fit, since leaving out a long one at the end would bias.
            cost = max(budget.spent - began, 1) / (self.counts.sum() - first) * playing.sum()
            more = int(
                min(budget.spare() / cost / 1.1, max(8 * self.counts.max(), simulator.width))
            )

    def winner(self) -> int:
        return self.leader

    def _lengthen(self, simulator: Simulator) -> bool:
        """Where no limit is known, one policy's episodes may be far longer than another's."""
        unknown = simulator.evidence.ends and not simulator.length and self.steps < _LONGEST
        if longer := unknown and simulator.budget.spare() > 4 * self.steps:
            self.steps = min(4 * self.steps, _LONGEST)
        return longer

    @property
    def _seasoned(self) -> Flags:
        return self.counts >= self.aims.fewest

    def _quantile(self, counts: Integers) -> Vector:
        """One-sided, with Bonferroni's allowance for every claim that a certificate makes."""
        claims = max(len(counts) - 1 + len(self.aims.constraints), 1)
        freedom = np.maximum(counts * (self.aims.tail or 1) - 1, 1).astype(np.int64)
        return student_quantile(freedom, 1 - (1 - self.confidence) / (claims * _LOOKS))

    def _choose_leader(self) -> None:
        mean, stderr = self.excess()
        worst = np.max(mean / (stderr.max(axis=0) + 1e-12), axis=1, initial=0.0)
        safe = (mean + self.caution * stderr <= 0).all(axis=1)
        # Those that meet the constraints with caution; else at all; else that come nearest.
        ranks = np.where(self.counts > 0, np.where(safe, -1.0, np.maximum(worst, 0)), np.inf)
        eligible = ranks == ranks.min()
        if not eligible[self.leader]:
            self.leader = int(np.where(eligible, self.counts, -1).argmax())
        lead = self.against(self.leader)
        eligible &= 2 * lead.pairs >= lead.pairs[self.leader]
        if (ahead := np.where(eligible, lead.mean, -np.inf)).max() > 0:
            self.leader = int(ahead.argmax())

    def _due(self, entered: int) -> Integers:
        """As OCBA has it, those whose claim is furthest from proof, and the leader with them."""
        if not self._seasoned.all():
            return np.flatnonzero(~self._seasoned)
        gaps, (mean, stderr), leader = self.against(self.leader), self.excess(), self.leader
        own = self._quantile(self.counts)[:, None] * stderr + 1e-300
        error = np.maximum(gaps.stderr, np.abs(gaps.mean) / gaps.pairs) * self._quantile(gaps.pairs)
        # Scores that have always been equal make a tie, by the rule of three.
        tied = gaps.pairs * (1 - self.confidence) / 3
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            proof = np.where(error > 0, (self.tolerance - gaps.mean) / error, tied)
            over = np.where(stderr > 0, mean / own, -tied[:, None])
        hopeless = np.max(over, axis=1, initial=-np.inf)
        proof = hopeless if hopeless[leader] >= 1 else np.maximum(proof, hopeless)
        proof[leader] = abs(hopeless[leader])
        if not (owed := proof < min(max(proof.min(), 0) + 0.3, 1)).any():
            return np.zeros(0, np.int64)
        owed[leader] |= self.counts[leader] <= self.counts[owed].max() * 1.25
        return np.flatnonzero(owed)

    def _play(self, simulator: Simulator, due: Integers, count: int, steps: int) -> bool:
        """Each goes up to the next rung of one ladder, so that several play at once."""
        wanted, least = self.counts, max(self.aims.fewest, simulator.width // len(self.policies))
        rung = np.floor(np.log(np.maximum(wanted[due] + 0.5, least / 1.2) / least) / np.log(1.25))
        wanted[due] = np.maximum(np.ceil(least * 1.25 ** (rung + 1)), wanted[due] + 1)
        return self.extend(simulator, wanted)
