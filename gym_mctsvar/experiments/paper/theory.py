"""Check Theorem 1 and the two variance estimators by simulating two-stage sampling.

First each successor's value is estimated from a fixed number of rollouts. Then, independently,
the state-action pair is sampled N times.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar import statistics
from gym_mctsvar.experiments.paper.findings import (
    Finding,
    Reading,
    above,
    every,
    level,
    near,
    ratio,
)
from gym_mctsvar.experiments.reporting import figures, intervals
from gym_mctsvar.experiments.reporting.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COUNTS = 2 ** np.arange(1, 11)

# Three successors, with numbers that give each of the theorem's terms some weight.
_PROBABILITIES = np.array([0.5, 0.3, 0.2])
_REWARD_MEANS = np.array([1.0, -1.0, 3.0])
_REWARD_DEVIATIONS = np.array([1.0, 2.0, 1.5])
_VALUES = np.array([2.0, 5.0, 4.0])
_ROLLOUT_DEVIATIONS = np.array([3.0, 4.0, 5.0])
_ROLLOUTS = 10  # Few, so that the values' own variance matters.

_SLACK = 0.1  # How near an estimate must be, to be read as agreeing.
_LARGE = 64  # Samples, from which a limit theorem is held to its word.


class Check(NamedTuple):
    """Variances of the estimate of Q, each aligned with ``COUNTS``."""

    empirical: Interval
    """Across replications."""
    theorem: Interval
    """By the paper's formula, from the true parameters."""
    iid: Interval
    """The mean estimate of the baseline, which takes samples to be independent."""
    consistent: Interval
    """The mean estimate of the consistent estimator."""


def simulate(replications: int, seed: int) -> Check:
    """Estimate Q many times over for each count."""
    rng = np.random.default_rng(seed)
    samples = [[_replicate(count, rng) for count in COUNTS.tolist()] for _ in range(replications)]
    q, iid, consistent = np.moveaxis(np.array(samples), -1, 0)
    squares = (q - q.mean(axis=0)) ** 2 * replications / (replications - 1)
    theorem = np.array([_terms(count).total for count in COUNTS.tolist()])
    return Check(
        intervals.mean(squares),
        intervals.known(theorem),
        intervals.mean(iid),
        intervals.mean(consistent),
    )


def claims(check: Check) -> Iterator[tuple[str, str, Finding]]:
    """Yield ("Theory", claim, finding) for the three statements."""
    yield (
        "Theory",
        "Theorem 1 gives the variance of the estimate of Q (read as: within 10% at every N)",
        _within_slack(_shares(check.theorem, check.empirical), "ratio to the empirical variance"),
    )
    shares = _shares(check.iid, check.empirical)
    scaled = Interval(*(COUNTS * part for part in check.iid))
    steady = _shares(scaled, intervals.known(np.full(len(COUNTS), scaled.value[-1])))
    falls = every(
        _within_slack(steady, ""), *(above(share, level(1), reverse=True) for share in shares)
    )
    first, last = shares[0].estimate.value, shares[-1].estimate.value
    yield (
        "Theory",
        "The i.i.d. estimator falls to zero below it (read as: always below, and as 1/N)",
        falls._replace(text=f"ratio {first:.2f} at N = 2 and {last:.3f} at N = {COUNTS[-1]:,}"),
    )
    large = _shares(check.consistent, check.empirical)[np.searchsorted(COUNTS, _LARGE) :]
    yield (
        "Theory",
        f"The consistent estimator tracks it (read as: within 10% from N = {_LARGE} on)",
        _within_slack(large, "ratio"),
    )


def tidy_records(check: Check) -> list[dict[str, Any]]:
    """One record for each kind of variance and count."""
    return [
        {"variance": name, "samples": count, **Interval(*point)._asdict()}
        for name, curve in check._asdict().items()
        for count, *point in zip(COUNTS, *curve, strict=True)
    ]


def plot(check: Check) -> Figure:
    """Draw the four variances against the count."""
    figure, (axes,) = figures.new_figure()
    styles: dict[str, dict[str, Any]] = {
        "Empirical, with 95% band": {"color": figures.BLACK, "marker": "o", "ls": "", "zorder": 3},
        "Theorem 1": {"color": figures.GREY, "linewidth": 4, "alpha": 0.4},
        "i.i.d. estimator, mean": {"color": figures.VERMILION, "linestyle": "--"},
        "Consistent estimator, mean": {"color": figures.BLUE},
    }
    for curve, (label, style) in zip(check, styles.items(), strict=True):
        figures.draw_band(axes, COUNTS, curve, label, style)
    axes.set(xscale="log", title="Two-stage sampling", ylabel=r"Variance of $\hat{Q}$")
    axes.set_xticks(COUNTS, [f"{count:,}" for count in COUNTS])
    axes.minorticks_off()
    axes.set_xlabel("Samples of the state-action pair, N")
    axes.set_ylim(bottom=0)
    figures.legend_below(figure, columns=2)
    return figure


def _replicate(count: int, rng: np.random.Generator) -> tuple[float, float, float]:
    """One estimate of Q, with its i.i.d. and consistent variances."""
    rollouts: NDArray[np.float64] = rng.normal(_VALUES, _ROLLOUT_DEVIATIONS, (_ROLLOUTS, 3))
    counts = rng.multinomial(count, _PROBABILITIES)
    successors = np.repeat(np.arange(3), counts)
    rewards = rng.normal(_REWARD_MEANS[successors], _REWARD_DEVIATIONS[successors])
    augmented = rewards + rollouts.mean(axis=0)[successors]
    iid = statistics.iid_variance(augmented)
    later = rollouts.var(axis=0, ddof=1) / _ROLLOUTS
    return (
        augmented.mean(),
        iid,
        statistics.consistent_variance(iid, dict(enumerate(counts)), later),
    )


def _terms(count: int) -> statistics.VarianceTerms:
    return statistics.variance_terms(
        count,
        probabilities=_PROBABILITIES,
        reward_means=_REWARD_MEANS,
        reward_variances=_REWARD_DEVIATIONS**2,
        value_means=_VALUES,
        value_variances=_ROLLOUT_DEVIATIONS**2 / _ROLLOUTS,
    )


def _shares(top: Interval, bottom: Interval) -> list[Reading]:
    """The ratio of two curves at each count."""
    tops, bottoms = (
        [Reading("", Interval(*point), "") for point in zip(*curve, strict=True)]
        for curve in (top, bottom)
    )
    return [ratio("", *pair) for pair in zip(tops, bottoms, strict=True)]


def _within_slack(shares: list[Reading], label: str) -> Finding:
    values = [share.estimate.value for share in shares]
    text = f"{label} {min(values):.2f} to {max(values):.2f}"
    return every(*(near(share, 1, _SLACK) for share in shares))._replace(text=text)
