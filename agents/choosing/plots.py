"""Pictures of a selection and of a tuning."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gym_mctsvar.agents.choosing.results import Selection, Tuning, shown
from gym_mctsvar.common.checks import is_number
from gym_mctsvar.training.evaluation import Mean

_CHOSEN, _OTHER = "#D55E00", "#0072B2"
_MOST_ROWS = 30


def _margins(estimates: Sequence[Mean], level: float) -> Any:
    margins = np.array([np.ptp(each.interval(level)) / 2 for each in estimates])
    return np.where(np.isfinite(margins), margins, np.nan)


def draw_selection(result: Selection, level: float) -> Figure:
    names = result._ranked()[:_MOST_ROWS]
    panels: dict[str, Any] = {"score": [result[name] for name in names]}
    panels["less the best, on the same episodes"] = [
        result.difference(x, result.best) for x in names
    ]
    bounded = {
        key: [result[x].constraints[key] for x in names] for key in result[result.best].constraints
    }
    count, places = len(panels) + len(bounded) + 1, np.arange(len(names))
    size = (1.5 + 2.8 * count, 1.6 + 0.3 * len(names))
    figure, axes = plt.subplots(1, count, sharey=True, figsize=size, layout="constrained")
    colours = [_CHOSEN] + [_OTHER] * (len(names) - 1)
    for own, (label, estimates) in zip(axes, [*panels.items(), *bounded.items()], strict=False):
        means, margins = np.array([each.mean for each in estimates]), _margins(estimates, level)
        own.hlines(places, means - margins, means + margins, colors=colours, linewidth=2)
        own.scatter(means, places, c=colours, s=20, zorder=3)
        own.axvline(
            getattr(estimates[0], "bound", means[0]), color="0.4", linewidth=0.8, linestyle=":"
        )
        own.set_xlabel(label, parse_math=False)
        own.xaxis.set_major_locator(MaxNLocator(4))
    axes[-1].barh(places, [result[name].episodes for name in names], height=0.65, color=colours)
    axes[-1].set(xlabel="episodes", ylim=(len(names) - 0.5, -0.5))
    axes[0].set_yticks(places, names, parse_math=False)
    title = f"{result._headline()}. Intervals are at {level:.0%}."
    figure.suptitle(textwrap.fill(title, 90), parse_math=False)
    return figure


def draw_tuning(result: Tuning, level: float) -> Figure:
    count = len(result.sensitivity) + 1
    rows, columns = -(-count // 3), min(count, 3)
    size = (1 + 3.2 * columns, 0.8 + 2.8 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for axes, (name, changes) in zip(grid.flat, result.sensitivity.items(), strict=False):
        values: list[Any] = [result.parameters[name], *(value for value, _ in changes)]
        if not all(map(is_number, values)):
            axes.set_xticks(range(len(values)), list(map(shown, values)), parse_math=False)
            values = list(range(len(values)))
        estimates = [each for _, each in changes]
        axes.errorbar(
            values[1:],
            [x.mean for x in estimates],
            _margins(estimates, level),
            fmt="o",
            color=_OTHER,
        )
        axes.plot(values[0], 0, "o", color=_CHOSEN)
        if past := [
            (x, y.mean)
            for x, y, standing in zip(values[1:], estimates, result._standings[name], strict=True)
            if standing.past_a_bound
        ]:
            axes.plot(*zip(*past, strict=True), "x", color="black", ms=10, label="past a bound")
            axes.legend(frameon=False)
        axes.axhline(0, color="0.4", linewidth=0.8, linestyle=":")
        axes.set_xlabel(name, parse_math=False)
        axes.set_ylabel("change in the score")
    grid.flat[count - 1].hist(
        result.returns, "auto" if len(result.returns) < 500 else 30, color=_CHOSEN
    )
    grid.flat[count - 1].set(xlabel="return of the tuned rule", ylabel="episodes")
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    figure.suptitle(textwrap.fill(result._headline(), 30 * columns), parse_math=False)
    return figure
