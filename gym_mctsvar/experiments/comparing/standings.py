"""A comparison's result: each policy's score, as a table, CSV and plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated, for_markdown
from gym_mctsvar.experiments.reporting import figures, intervals, tables
from gym_mctsvar.experiments.reporting.intervals import Interval
from gym_mctsvar.experiments.running.store import Arrays, Folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OPTIMUM, PLANNER, RANDOM = "Optimum", "Planner", "Random"

_UNKNOWN = intervals.known(np.nan)
_FINEST_GAP = 1e-3  # Of the optimum: below this, the axis of gaps is linear.


@dataclass(frozen=True, eq=False)
class Score:
    """How one policy did. An estimate is ``(value, low, high)`` at 95%; NaN stands for unknown.

    Attributes:
        returns: By training seed (rows) and episode (columns).
        mean_return: Their mean. Its interval covers the episodes and the training seeds.
        gap: The optimal expected return less this policy's.
        gap_percent: The same, in percent of the size of the optimal expected return.
        optimal_value: The optimal expected return, averaged over the episodes' starts.
        exact: Whether the gap comes from exact policy evaluation, and not from regrets.
        training_steps: Simulator steps of one training.
        planning_steps: Simulator steps for each decision.
        seconds: Time for each decision.
        curve_steps: Points along the training; empty if there was none.
        curve: The expected or mean return at those points (columns), by training seed (rows).
    """

    returns: NDArray[np.float64]
    mean_return: Interval
    gap: Interval
    gap_percent: Interval
    optimal_value: float
    exact: bool
    training_steps: float
    planning_steps: float
    seconds: float
    curve_steps: NDArray[np.float64]
    curve: NDArray[np.float64]


def score(runs: Sequence[Arrays]) -> Score:
    """Sum up what ``Arena`` measured of one policy, with one run for each training seed."""

    def stacked(name: str) -> NDArray[Any]:
        return np.array([run[name] for run in runs])

    optimum, exact = runs[0]["optimal_value"].mean(), "exact_value" in runs[0]
    if exact:
        gaps = optimum - stacked("exact_value")
        gaps[abs(gaps) <= 1e-12 * abs(optimum)] = 0  # Rounding: the two are summed in other orders.
        gap = intervals.mean(gaps) if len(runs) > 1 else intervals.known(gaps[0])
    else:
        gap = _UNKNOWN if np.isnan(optimum) else intervals.crossed_mean(stacked("regret"))
    if gap.value >= 0:
        gap = intervals.not_negative(gap)
    curves = stacked("curve") if "curve" in runs[0] else np.empty((1, 0, 2))
    decisions = stacked("decisions").sum()
    return Score(
        returns=stacked("return"),
        mean_return=intervals.crossed_mean(stacked("return")),
        gap=gap,
        gap_percent=Interval(*(100 * part / (abs(optimum) or np.nan) for part in gap)),
        optimal_value=optimum,
        exact=exact,
        training_steps=float(runs[0].get("training_steps", 0)),
        planning_steps=stacked("planning_steps").sum() / decisions,
        seconds=stacked("seconds").sum() / decisions,
        curve_steps=curves[0, :, 0],
        curve=curves[:, :, 1],
    )


class Comparison(Mapping[str, Score]):
    """What ``compare`` measured: each policy's ``Score`` by name. Printing it gives a table."""

    def __init__(self, title: str, scores: Mapping[str, Score], notes: Sequence[str]) -> None:
        self._title, self._scores, self._notes = title, scores, notes

    def __getitem__(self, name: str) -> Score:
        return self._scores[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)

    def __repr__(self) -> str:
        episodes = self[RANDOM].returns.shape[1]
        heading = f"{for_markdown(self._title)}: {episodes:,} episodes, 95% intervals."
        if OPTIMUM in self:
            heading += f" The optimal expected return is {self._optimum():.6g}."
        table = tables.markdown([self._row(name) for name in self])
        return "\n\n".join([heading, table, "\n".join(map(for_markdown, self._notes))])

    def difference(self, name: str) -> Interval:
        """A policy's mean return less the planner's, paired by episode: ``(value, low, high)``.

        Without the planner, it is less that of the policy that did best.
        """
        return intervals.crossed_mean(self[name].returns - self[self._reference].returns)

    @property
    def _reference(self) -> str:
        others = [name for name in self if name != OPTIMUM]
        return PLANNER if PLANNER in self else max(others, key=lambda x: self[x].mean_return.value)

    def to_csv(self, path: Folder) -> None:
        """Write one row for each policy."""
        records = [
            {
                "policy": name,
                "episodes": each.returns.shape[1],
                "training_seeds": len(each.curve) if each.curve.size else 0,
                **_columns("mean_return", each.mean_return),
                **_columns("gap", each.gap),
                **_columns("gap_percent", each.gap_percent),
                "gap_from": _source(each),
                "training_steps": each.training_steps,
                "planning_steps_per_decision": each.planning_steps,
                "seconds_per_decision": each.seconds,
                **_columns("difference", self.difference(name)),
            }
            for name, each in self.items()
        ]
        write_atomically(path, comma_separated(records))

    def plot(self) -> Figure:
        """Draw the returns, the gaps or else the differences, and any learning curves."""
        panels = [
            self._draw_returns,
            self._draw_gaps if OPTIMUM in self else self._draw_differences,
        ]
        if any(each.curve.size for each in self.values()):
            panels.append(self._draw_training)
        names = 0.075 * min(max(map(len, self)), 60)  # Inches, beside each of two panels.
        size = 2 * names + 3.7 * len(panels), max(3.8, 1 + 0.28 * len(self))
        figure, row = figures.new_figure(len(panels), *size)
        for draw, axes in zip(panels, row, strict=True):
            draw(axes)
        figure.suptitle(self._title, parse_math=False)
        if self._draw_training in panels:
            figures.legend_below(figure, columns=len(self))
        return figure

    @property
    def _whose(self) -> str:
        return "the planner's" if PLANNER in self else "the best's"

    def _optimum(self) -> float:
        return self[OPTIMUM].optimal_value

    def _row(self, name: str) -> dict[str, str]:
        each = self[name]
        style = tables.decimals_for(max(abs(other.mean_return.value) for other in self.values()))
        row = {
            "Policy": for_markdown(name),
            "Mean return": tables.with_interval(each.mean_return, style),
        }
        if OPTIMUM in self:
            row["Gap"] = tables.with_interval(intervals.known(each.gap.value), ".3g")
            row["Gap (%)"] = tables.with_interval(each.gap_percent, ".3f")
            row["Gap from"] = _source(each)
        else:
            row[f"Less {self._whose}"] = tables.with_interval(self.difference(name), style)
        return row | {
            "Training steps": tables.with_interval(intervals.known(each.training_steps), ",.0f"),
            "Planning steps a decision": f"{each.planning_steps:,.0f}",
            "ms a decision": f"{1000 * each.seconds:,.3f}",
        }

    def _colour(self, name: str) -> str:
        contestants = [each for each in self if each not in (OPTIMUM, RANDOM)]
        if name not in contestants:
            return figures.GREY
        return figures.PALETTE[contestants.index(name) % len(figures.PALETTE)]

    def _draw_intervals(self, axes: Axes, values: Mapping[str, Interval]) -> None:
        for place, (name, (value, low, high)) in enumerate(values.items()):
            axes.plot([low, high], [place, place], color=self._colour(name))
            axes.plot(value, place, "o", color=self._colour(name), clip_on=False)
        axes.set_yticks(range(len(values)), list(values), parse_math=False)
        axes.set_ylim(len(values) - 0.5, -0.5)

    def _draw_returns(self, axes: Axes) -> None:
        self._draw_intervals(axes, {name: each.mean_return for name, each in self.items()})
        axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel("Mean return, with 95% interval")

    def _draw_differences(self, axes: Axes) -> None:
        # Random play is so far behind that it would hide the rest.
        names = [name for name in self if name != RANDOM or len(self) == 2]
        self._draw_intervals(axes, {name: self.difference(name) for name in names})
        axes.axvline(0, color=self._colour(self._reference), linewidth=0.8, linestyle=":")
        axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(f"Less {self._whose}, with 95% interval")

    def _draw_gaps(self, axes: Axes) -> None:
        self._draw_intervals(axes, {name: each.gap for name, each in self.items()})
        axes.set_xscale("symlog", linthresh=self._finest_gap(), linscale=0.7)
        axes.set_xlim(left=min(0, *(each.gap.value for each in self.values())))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlabel("Gap to the optimum, with 95% interval")

    def _draw_training(self, axes: Axes) -> None:
        from matplotlib.ticker import EngFormatter

        # A curve from a few episodes is too rough to be drawn as a gap.
        as_gap = all(each.exact for each in self.values() if each.curve.size)
        for name, each in self.items():
            if each.curve.size:
                curve = self._optimum() - each.curve if as_gap else each.curve
                spread = Interval(curve.mean(axis=0), curve.min(axis=0), curve.max(axis=0))
                style = {"color": self._colour(name)}
                figures.draw_band(axes, each.curve_steps, spread, name, style)
        if PLANNER in self:
            level = self[PLANNER].gap if as_gap else self[PLANNER].mean_return
            colour = self._colour(PLANNER)
            axes.axhline(level.value, label=PLANNER, color=colour, linestyle="--", clip_on=False)
        if as_gap:
            axes.set_yscale("symlog", linthresh=self._finest_gap(), linscale=0.7)
            axes.set_ylim(bottom=min(0, *(each.gap.value for each in self.values())))
            axes.yaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_xlim(left=0)
        axes.set_xlabel("Training steps")
        axes.set_ylabel(f"{'Gap' if as_gap else 'Return'}: mean and range of seeds")

    def _finest_gap(self) -> float:
        return 10 ** np.floor(np.log10(_FINEST_GAP * (abs(self._optimum()) or 1)))


def _source(score: Score) -> str:
    return "exact" if score.exact else "" if np.isnan(score.gap.value) else "regrets"


def _columns(name: str, estimate: Interval) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
