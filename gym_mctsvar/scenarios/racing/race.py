"""Entrants on shared scenarios, compared by their paired differences."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.common.student import student_quantile

_WARM_UP = 2  # The fewest scenarios that give a variance.
_DOUBT = 8.0  # Scenarios; so few say little of their own variance, and a gap is discounted.
_PRIOR_SCENARIOS = 1.0  # What the others' variance counts for: equal returns prove no constant.
_SETTLED = 3.5  # Standard errors behind the leader, past which a rival is left alone.


class Differences(NamedTuple):
    """Each entrant's return less one entrant's, over the scenarios that both have played."""

    mean: Vector
    """Of the differences."""
    variance: Vector
    """Of one difference."""
    pairs: NDArray[np.int64]
    """How many scenarios that is."""

    @property
    def stderr(self) -> Vector:
        """Infinite with fewer than two scenarios."""
        return np.where(self.pairs > 1, np.sqrt(self.variance / np.maximum(self.pairs, 1)), np.inf)


class Race:
    """Returns by entrant and scenario. Entrant 0, the incumbent, plays every scenario.

    Attributes:
        salt: The scenarios' family.
        returns: NaN where an entrant has not played.
        leader: The entrant that looks best.
    """

    def __init__(self, entrants: int, salt: int) -> None:
        self.salt, self.leader = salt, 0
        self.returns: Vector = np.zeros((entrants, 0))

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.count_nonzero(~np.isnan(self.returns), axis=1)

    def admit(self, entrants: int) -> None:
        """Grow the field to so many."""
        late = np.full((max(entrants - len(self.returns), 0), self.returns.shape[1]), np.nan)
        self.returns = np.vstack([self.returns, late])

    def next_scenarios(self, count: int) -> range:
        return range(self.returns.shape[1], self.returns.shape[1] + count)

    def record(self, entrants: NDArray[np.int64], returns: Vector) -> None:
        """Add the next scenarios, which these entrants played."""
        block = np.full((len(self.returns), returns.shape[1]), np.nan)
        block[entrants] = returns
        self.returns = np.hstack([self.returns, block])
        lead = self.against(self.leader)
        # One that has sat out most scenarios must catch up before it can lead.
        seasoned = (lead.pairs > 0) & (2 * lead.pairs >= lead.pairs[self.leader])
        if (ahead := np.where(seasoned, lead.mean, -np.inf)).max() > 0:
            self.leader = int(ahead.argmax())

    def collapse(self) -> None:
        """Where nothing is random, all scenarios are one, and everybody has played the same."""
        self.returns = np.fmax.reduce(self.returns, axis=1, keepdims=True)
        self.leader = int(np.nan_to_num(self.returns[:, 0], nan=-np.inf).argmax())

    def against(self, entrant: int) -> Differences:
        """Paired differences from one entrant. Small samples borrow from the others' variance."""
        differences = self.returns - self.returns[entrant]
        played = ~np.isnan(differences)
        count = played.sum(axis=1)
        mean = np.where(played, differences, 0.0).sum(axis=1) / np.maximum(count, 1)
        squares = (np.where(played, differences - mean[:, None], 0.0) ** 2).sum(axis=1)
        freedom = np.maximum(count - 1, 0)
        freedom[entrant] = 0
        pooled = squares.sum() / max(freedom.sum(), 1)
        variance = (squares + _PRIOR_SCENARIOS * pooled) / (freedom + _PRIOR_SCENARIOS)
        variance[entrant] = 0.0
        return Differences(mean, variance, count)

    def due(self, evidence: float = 0.0) -> NDArray[np.int64]:
        """Who plays the next scenarios: the incumbent, the leader, and those whom OCBA owes some.

        OCBA gives a rival scenarios in proportion to the variance of its difference from the leader
        over the square of their mean. So the rival that is fewest standard errors behind is owed
        most, and all end up about equally far. Nobody is due once every rival is settled, and the
        leader has the ``evidence`` that ``winner`` will ask for.
        """
        gaps = self.against(self.leader)
        with np.errstate(divide="ignore", invalid="ignore"):
            behind = np.nan_to_num(-gaps.mean / gaps.stderr, nan=np.inf, posinf=np.inf)
        behind /= np.sqrt(1.0 + _DOUBT / np.maximum(gaps.pairs, 1))
        behind[self.leader] = np.inf
        new = gaps.pairs < _WARM_UP
        owed = new | (behind < min(max(behind.min(), 0.0) + 1.0, _SETTLED))
        if not owed.any() and (not self.leader or self.winner(evidence, exact=False)):
            return np.zeros(0, np.int64)
        owed[[0, self.leader]] = True
        return np.flatnonzero(owed)

    def winner(self, evidence: float | Vector, exact: bool) -> int:
        """The incumbent, unless another is ahead of it by so many standard errors.

        Returns that are ``exact`` have no errors.
        """
        gains = self.against(0)
        # Student's quantile for the chance that a normal leaves beyond ``evidence``.
        quantile = student_quantile(np.maximum(gains.pairs - 1, 1), ndtr(evidence))
        # A few gains that are alike may hide a rare loss, so the error is at least what it would
        # be if they were equal but for one that was nil.
        stderr = np.maximum(gains.stderr, np.abs(gains.mean) / np.maximum(gains.pairs, 1))
        margin = np.where((np.asarray(evidence) > 0) & (not exact), stderr, 0.0) * quantile
        proven = (gains.pairs > 0) & (gains.mean > margin)
        if not proven.any():
            return 0
        if proven[self.leader]:
            return self.leader
        return int(np.where(proven, gains.mean - margin, -np.inf).argmax())
