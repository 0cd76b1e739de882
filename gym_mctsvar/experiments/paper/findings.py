"""Read numbers off a study's curves, and say whether they bear a statement out."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.experiments.reporting import intervals, tables
from gym_mctsvar.experiments.reporting.intervals import Interval
from gym_mctsvar.experiments.studies.curves import Study

_STYLES = {"pcs": ".3f", "mape": ".1f"}


class Verdict(IntEnum):
    """What the 95% intervals say of a statement, from worst to best."""

    FAILS = 0
    UNDECIDED = 1
    HOLDS = 2


class Reading(NamedTuple):
    """An estimate, and how to show it."""

    label: str
    """What was measured."""
    estimate: Interval
    """Its value and interval."""
    style: str
    """A number format."""
    unit: str = ""
    """Follows the number."""
    interval: bool = False
    """Whether the interval is shown too."""

    def __str__(self) -> str:
        value, low, _ = self.estimate
        if value == np.inf:
            return f"{self.label} over {low:{self.style}}{self.unit}"
        shown = self.estimate if self.interval else intervals.known(value)
        return f"{self.label} {tables.with_interval(shown, self.style)}{self.unit}".strip()


class Finding(NamedTuple):
    """A verdict, the measurements behind it, and the verdicts on the comparisons it is made of."""

    verdict: Verdict
    """On the whole claim."""
    text: str
    """The measurements, for the reader."""
    parts: tuple[Verdict, ...]
    """One for each comparison."""

    def counted(self) -> "Finding":
        """The same, with a tally in place of measurements that are too many to list."""
        holds, undecided, fails = (self.parts.count(each) for each in reversed(Verdict))
        text = f"of {len(self.parts)} comparisons, {holds} for, {fails} against, {undecided} open"
        return self._replace(text=text)


def level(value: float) -> Reading:
    """A stated figure to compare with."""
    return Reading("", intervals.known(value), "g")


def point(study: Study, measure: str, procedure: str, paths: int) -> Reading:
    """A curve's value at one checkpoint."""
    index = study.paths.tolist().index(paths)
    estimate = Interval(*(part[index] for part in getattr(study, measure)(procedure)))
    return _reading(procedure, estimate, measure)


def overall(
    study: Study, measure: str, procedure: str, since: float = 0, until: float = np.inf
) -> Reading:
    """A curve's mean height over a range of paths."""
    inside = (since <= study.paths) & (study.paths <= until)
    paths = study.paths[inside]
    runs = (study.correct if measure == "pcs" else study.variance_error)[procedure][:, inside]
    # Checkpoints along one run are correlated, so each run is reduced to one number first.
    heights = np.trapezoid(runs.astype(float), paths) / (paths[-1] - paths[0])
    estimate = intervals.mean(heights)
    if measure == "pcs" and np.ptp(heights) == 0:  # Runs that all agree are no proof of certainty.
        estimate = intervals.proportion(heights)
    return _reading(f"{procedure} mean", estimate, measure)


def paths_to(study: Study, procedure: str, pcs: float) -> Reading:
    """The paths after which PCS stays at a level or above; infinite if the budget ends below it."""
    value, low, high = (_crossing(study.paths, part, pcs) for part in study.pcs(procedure))
    # The top of the band gets there first. Beyond the budget, nothing is known.
    estimate = Interval(value, min(high, study.paths[-1]), low)
    return Reading(procedure, estimate, ",.0f", " paths", interval=True)


def ratio(label: str, top: Reading, bottom: Reading) -> Reading:
    """``top / bottom`` for independent positive estimates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = (Interval(*np.log(each.estimate)) for each in (top, bottom))
        value, low, high = np.exp(intervals.difference(*logs))
        # Where one is out of the budget's reach, the plain bounds are all that is known.
        if np.isnan(low):
            low = np.divide(top.estimate.low, bottom.estimate.high)
        if np.isnan(high):
            high = np.divide(top.estimate.high, bottom.estimate.low)
    return Reading(label, Interval(value, low, high), ".2f")


def above(first: Reading, second: Reading, *, reverse: bool = False) -> Finding:
    """Whether ``first`` is above ``second``; with ``reverse``, below it."""
    if second.estimate.low == second.estimate.high:  # A plain level: ``first`` may be infinite.
        gap = Interval(*(part - second.estimate.value for part in first.estimate))
    else:
        gap = intervals.difference(first.estimate, second.estimate)
    return _finding(_sign(gap, reverse), f"{first} against {second}")


def above_all(first: Reading, others: Sequence[Reading], *, reverse: bool = False) -> Finding:
    """``above`` for each of several others."""
    together = every(*(above(first, other, reverse=reverse) for other in others))
    return together._replace(text=f"{first} against {', '.join(map(str, others))}")


def near(reading: Reading, stated: float, slack: float) -> Finding:
    """Whether a measurement is within a fraction ``slack`` of a round figure."""
    _, low, high = reading.estimate
    least, most = stated * (1 - slack), stated * (1 + slack)
    if high < least or low > most:
        return _finding(Verdict.FAILS, str(reading))
    inside = least <= low and high <= most
    return _finding(Verdict.HOLDS if inside else Verdict.UNDECIDED, str(reading))


def exactly(holds: bool, text: str) -> Finding:
    """A statement that needs no sampling."""
    return _finding(Verdict.HOLDS if holds else Verdict.FAILS, text)


def every(*findings: Finding) -> Finding:
    """Whether several statements all hold."""
    parts = tuple(part for each in findings for part in each.parts)
    return Finding(min(parts), "; ".join(each.text for each in findings), parts)


def all_but_one(*findings: Finding) -> Finding:
    """Whether the comparisons hold, with at most one exception."""
    together = every(*findings).counted()
    return together._replace(verdict=sorted(together.parts)[1])


def _finding(verdict: Verdict, text: str) -> Finding:
    return Finding(verdict, text, (verdict,))


def _reading(label: str, estimate: Interval, measure: str) -> Reading:
    return Reading(label, estimate, _STYLES[measure], "%" if measure == "mape" else "")


def _sign(gap: Interval, reverse: bool) -> Verdict:
    if not (gap.low > 0 or gap.high < 0):
        return Verdict.UNDECIDED
    return Verdict.HOLDS if (gap.low > 0) != reverse else Verdict.FAILS


def _crossing(paths: NDArray[np.int64], curve: NDArray[np.float64], height: float) -> float:
    below = np.flatnonzero(curve < height)
    if below.size == 0:
        return float(paths[0])
    if below[-1] == len(paths) - 1:
        return np.inf
    around = slice(below[-1], below[-1] + 2)
    return float(np.interp(height, curve[around], paths[around]))
