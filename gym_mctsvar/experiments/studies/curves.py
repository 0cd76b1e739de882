"""A study's result: how each procedure does as its paths grow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated, for_markdown
from gym_mctsvar.experiments.reporting import figures, intervals, tables
from gym_mctsvar.experiments.reporting.intervals import Interval
from gym_mctsvar.experiments.running.store import Folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OURS = "auto (ours)"
PROCEDURES: Mapping[str, Mapping[str, Any]] = {
    "OCBA-C": {"rule": "ocba", "method": "consistent"},
    "OCBA": {"rule": "ocba", "method": "baseline"},
    "UCB1-Tuned-C": {"rule": "ucb1-tuned", "method": "consistent"},
    "UCB1-Tuned": {"rule": "ucb1-tuned", "method": "baseline"},
    OURS: {"rule": "ocba", "method": "auto"},
}

# A rule has one colour and marker; its baseline is dashed and hollow.
_HOLLOW = {"linestyle": "--", "markerfacecolor": "white"}
_STYLES: Mapping[str, Mapping[str, Any]] = {
    "OCBA-C": {"color": figures.BLUE, "marker": "o"},
    "OCBA": {"color": figures.BLUE, "marker": "o", **_HOLLOW},
    "UCB1-Tuned-C": {"color": figures.VERMILION, "marker": "s"},
    "UCB1-Tuned": {"color": figures.VERMILION, "marker": "s", **_HOLLOW},
    OURS: {"color": figures.BLACK, "marker": "^"},
}
_MEASURES = {"pcs": "Probability of correct selection", "mape": "MAPE of the local variance (%)"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``study`` measured. Printing it gives a table.

    Attributes:
        paths: The checkpoints.
        correct: For each procedure, whether it chose an optimal action, by replication (rows)
            and checkpoint (columns).
        variance_error: Likewise, the absolute error of the optimal action's local variance, in
            percent of the exact one. NaN where that is zero or unknown.
    """

    paths: NDArray[np.int64]
    correct: Mapping[str, NDArray[np.bool_]]
    variance_error: Mapping[str, NDArray[np.float64]]

    def pcs(self, procedure: str) -> Interval:
        """The probability of correct selection: ``(value, low, high)`` arrays, at 95%."""
        return intervals.proportion(self.correct[procedure])

    def mape(self, procedure: str) -> Interval:
        """The mean of ``variance_error``: ``(value, low, high)`` arrays, at 95%."""
        return intervals.not_negative(intervals.mean(self.variance_error[procedure]))

    def plot(self, measure: str = "pcs") -> Figure:
        """Draw ``"pcs"`` or ``"mape"`` against paths, with 95% bands."""
        if measure not in _MEASURES:
            raise ValueError(f"measure must be 'pcs' or 'mape', not {measure!r}.")
        figure, (axes,) = figures.new_figure()
        draw_curves(axes, self, measure)
        figures.legend_below(figure, columns=3)
        return figure

    def to_csv(self, path: Folder) -> None:
        """Write one row for each procedure, checkpoint and measure."""
        write_atomically(path, comma_separated(tidy_records(self)))

    def __repr__(self) -> str:
        rows = [[f"{paths:,}"] for paths in self.paths]
        for procedure in self.correct:
            for row, *point in zip(rows, *self.pcs(procedure), strict=True):
                row.append(tables.with_interval(Interval(*point), ".2f"))
        headings = [f"PCS of {for_markdown(str(procedure))}" for procedure in self.correct]
        return tables.markdown_rows(["Paths", *headings], rows)


def tidy_records(study: Study) -> list[dict[str, Any]]:
    """One record for each procedure, checkpoint and measure."""
    return [
        {
            "procedure": procedure,
            "paths": paths,
            "measure": measure,
            **Interval(*point)._asdict(),
            "replications": len(correct),
        }
        for procedure, correct in study.correct.items()
        for measure in _MEASURES
        for paths, *point in zip(study.paths, *getattr(study, measure)(procedure), strict=True)
    ]


def draw_curves(axes: Axes, study: Study, measure: str) -> None:
    """Draw every procedure's curve of one measure."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    the_papers = study.correct.keys() <= _STYLES.keys()
    for index, procedure in enumerate(study.correct):
        style = _STYLES[procedure] if the_papers else _nth_style(index)
        curve = getattr(study, measure)(procedure)
        figures.draw_band(axes, study.paths, curve, procedure, style)
    axes.set(xlabel="Simulated paths", ylabel=_MEASURES[measure])
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if measure == "pcs":
        axes.set_ylim(-0.02, 1.02)
        return
    errors = np.array([study.mape(procedure).value for procedure in study.correct])
    errors = errors[errors > 0]
    if errors.size:  # The procedures differ by orders of magnitude.
        axes.set(yscale="log", ylim=(errors.min() / 1.5, errors.max() * 1.5))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _nth_style(index: int) -> dict[str, Any]:
    return {"color": figures.PALETTE[index % len(figures.PALETTE)], "marker": "os^Dv"[index % 5]}
