"""Read numbers off a study's curves, and say whether they bear a statement out."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.experiments import estimates, tables
from gym_mctsvar.experiments.curves import Study
from gym_mctsvar.experiments.estimates import Estimate

_STYLES = {"pcs": ".3f", "mape": ".1f"}


class Verdict(IntEnum):
    """What the 95% intervals say of a statement, from worst to best."""

    FAILS = 0
    UNDECIDED = 1
    HOLDS = 2


class Reading(NamedTuple):
    """An estimate, and how to show it."""

    label: str
    estimate: Estimate
    style: str
    unit: str = ""
    interval: bool = False

    def __str__(self) -> str:
        value, low, _ = self.estimate
        if value == np.inf:
            return f"{self.label} over {low:{self.style}}{self.unit}"
        shown = self.estimate if self.interval else estimates.known(value)
        return f"{self.label} {tables.with_interval(shown, self.style)}{self.unit}".strip()


class Evidence(NamedTuple):
    """A verdict, the measurements behind it, and the verdicts on the comparisons it is made of."""

    verdict: Verdict
    text: str
    parts: tuple[Verdict, ...]

    def counted(self) -> "Evidence":
        """The same, with a tally in place of measurements that are too many to list."""
        holds, undecided, fails = (self.parts.count(each) for each in reversed(Verdict))
        text = f"of {len(self.parts)} comparisons, {holds} for, {fails} against, {undecided} open"
        return self._replace(text=text)


def level(value: float) -> Reading:
    """A stated figure to compare with."""
    return Reading("", estimates.known(value), "g")


def point(study: Study, measure: str, procedure: str, paths: int) -> Reading:
    """A curve's value at one checkpoint."""
    index = study.paths.tolist().index(paths)
    estimate = Estimate(*(part[index] for part in getattr(study, measure)(procedure)))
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
    estimate = estimates.mean(heights)
    if measure == "pcs" and np.ptp(heights) == 0:  # Runs that all agree are no proof of certainty.
        estimate = estimates.proportion(heights)
    return _reading(f"{procedure} mean", estimate, measure)


def paths_to(study: Study, procedure: str, pcs: float) -> Reading:
    """The paths after which PCS stays at a level or above; infinite if the budget ends below it."""
    value, low, high = (_crossing(study.paths, part, pcs) for part in study.pcs(procedure))
    # The top of the band gets there first. Beyond the budget, nothing is known.
    estimate = Estimate(value, min(high, study.paths[-1]), low)
    return Reading(procedure, estimate, ",.0f", " paths", interval=True)


def ratio(label: str, top: Reading, bottom: Reading) -> Reading:
    """``top / bottom`` for independent positive estimates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = (Estimate(*np.log(each.estimate)) for each in (top, bottom))
        value, low, high = np.exp(estimates.difference(*logs))
        # Where one is out of the budget's reach, the plain bounds are all that is known.
        if np.isnan(low):
            low = np.divide(top.estimate.low, bottom.estimate.high)
        if np.isnan(high):
            high = np.divide(top.estimate.high, bottom.estimate.low)
    return Reading(label, Estimate(value, low, high), ".2f")


def above(first: Reading, second: Reading, *, reverse: bool = False) -> Evidence:
    """Whether ``first`` is above ``second``; with ``reverse``, below it."""
    if second.estimate.low == second.estimate.high:  # A plain level: ``first`` may be infinite.
        gap = Estimate(*(part - second.estimate.value for part in first.estimate))
    else:
        gap = estimates.difference(first.estimate, second.estimate)
    return _evidence(_sign(gap, reverse), f"{first} against {second}")


def above_all(first: Reading, others: Sequence[Reading], *, reverse: bool = False) -> Evidence:
    """``above`` for each of several others."""
    together = every(*(above(first, other, reverse=reverse) for other in others))
    return together._replace(text=f"{first} against {', '.join(map(str, others))}")


def near(reading: Reading, stated: float, slack: float) -> Evidence:
    """Whether a measurement is within a fraction ``slack`` of a round figure."""
    _, low, high = reading.estimate
    least, most = stated * (1 - slack), stated * (1 + slack)
    if high < least or low > most:
        return _evidence(Verdict.FAILS, str(reading))
    inside = least <= low and high <= most
    return _evidence(Verdict.HOLDS if inside else Verdict.UNDECIDED, str(reading))


def exactly(holds: bool, text: str) -> Evidence:
    """A statement that needs no sampling."""
    return _evidence(Verdict.HOLDS if holds else Verdict.FAILS, text)


def every(*evidence: Evidence) -> Evidence:
    """Whether several statements all hold."""
    parts = tuple(part for each in evidence for part in each.parts)
    return Evidence(min(parts), "; ".join(each.text for each in evidence), parts)


def all_but_one(*evidence: Evidence) -> Evidence:
    """Whether the comparisons hold, with at most one exception."""
    together = every(*evidence).counted()
    return together._replace(verdict=sorted(together.parts)[1])


def _evidence(verdict: Verdict, text: str) -> Evidence:
    return Evidence(verdict, text, (verdict,))


def _reading(label: str, estimate: Estimate, measure: str) -> Reading:
    return Reading(label, estimate, _STYLES[measure], "%" if measure == "mape" else "")


def _sign(gap: Estimate, reverse: bool) -> Verdict:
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
