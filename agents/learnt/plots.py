"""Pictures of what was learnt."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from gym_mctsvar.common.arrays import Vector

if TYPE_CHECKING:
    from gym_mctsvar.agents.learnt.report import Report
    from gym_mctsvar.agents.learnt.responses import Responses

_POLICY, _ROUNDS, _BASELINES = "#D55E00", "#0072B2", ("#555555", "#009E73")
_MOST_PANELS, _MOST_BARS = 5, 8
_SECOND_INPUT = 0.15  # Of the first one's importance; one that matters less is not drawn.
_OFF_THE_CHART = 20  # Times the size of the return: a worse figure would flatten all the rest.


def draw_curve(report: "Report", level: float) -> Figure:
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    if report._measure:  # Its rounds were for other thresholds and prices, so there is no curve.
        axes.hist(report.returns, 40, color=_ROUNDS)
        axes.axvline(report.mean, color=_POLICY, label=f"{report._measure}: {report.mean:.4g}")
        axes.set(xlabel="Return in an episode", ylabel="Episodes")
        axes.legend()
        return figure
    (calls, returns), (low, high) = report.curve.T, report.interval(level)
    floor = report.mean - _OFF_THE_CHART * abs(report.mean) if report.mean else -np.inf
    returns = np.where(returns < floor, np.nan, returns)
    axes.plot(
        calls, returns, "o-", color=_ROUNDS, markersize=4, label="best policy, in each round's race"
    )
    margin = (high - low) / 2 if np.isfinite(high - low) else None
    label = f"final policy, with its {level:.0%} interval"
    axes.errorbar(calls[-1], report.mean, margin, fmt="o", color=_POLICY, capsize=4, label=label)
    for (name, lead), colour in zip(report.baselines.items(), _BASELINES, strict=False):
        theirs = report.mean - lead.mean
        label = f"{name} ({theirs:.3g}, off the chart)" if theirs < floor else name
        axes.axhline(
            np.nan if theirs < floor else theirs, color=colour, linestyle="--", label=label
        )
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="Simulator calls", ylabel=f"Return in {report._unit}", xlim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _jittered(values: Vector, seed: int) -> Vector:
    """Whole numbers are spread a little, or states that share them would hide each other."""
    whole = (values == values.round()).all()
    return values + whole * np.random.default_rng(seed).uniform(-0.3, 0.3, len(values))


def draw_responses(responses: "Responses") -> Figure:
    """A panel for each component of the action, of those that vary most; then one of importance."""
    importance, actions = responses.importance, responses.actions
    first, *others = np.argsort(-importance, kind="stable") if len(importance) else [None]
    second = (
        others[0] if others and importance[others[0]] > _SECOND_INPUT * importance[first] else None
    )
    shown = np.sort(np.argsort(-actions.std(axis=0), kind="stable")[:_MOST_PANELS])
    panels = len(shown) + int(np.count_nonzero(importance) > 1)
    columns = min(panels, 3)
    rows = -(-panels // columns)
    size = (2.5 + 3.5 * columns, 0.8 + 3.4 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    x = np.arange(len(actions)) if first is None else _jittered(responses.values[:, first], 0)
    for axes, component in zip(grid.flat, shown, strict=False):
        name, chosen = responses.components[component], actions[:, component]
        axes.set_xlabel("state" if first is None else responses.inputs[first], parse_math=False)
        axes.set_ylabel(name if second is None else responses.inputs[second], parse_math=False)
        if second is None:
            axes.scatter(x, chosen, s=14, color=_ROUNDS, alpha=0.5, linewidths=0)
            scale = axes.yaxis
        else:
            dots = axes.scatter(
                x, _jittered(responses.values[:, second], 1), c=chosen, s=6, linewidths=0
            )
            bar = figure.colorbar(dots)
            bar.set_label(name, parse_math=False)
            scale = bar.ax.yaxis
        if responses.whole:
            scale.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if panels > len(shown):
        _draw_importance(grid.flat[len(shown)], responses)
    for axes in grid.flat[panels:]:
        axes.set_visible(False)
    title = f"The policy's action for {len(actions):,} {responses.rows} that it meets"
    hidden = actions.shape[1] - len(shown)
    title += f"; {hidden} components that vary less are left out" * bool(hidden)
    figure.suptitle(title + "\nIt depends on no input" * (not importance.any()))
    return figure


def _draw_importance(axes: Axes, responses: "Responses") -> None:
    importance = responses.importance
    order = np.argsort(-importance, kind="stable")[: min(np.count_nonzero(importance), _MOST_BARS)]
    axes.barh(-np.arange(len(order)), importance[order] / importance.sum(), color=_ROUNDS)
    axes.set_yticks(-np.arange(len(order)), [responses.inputs[i] for i in order], parse_math=False)
    axes.set_xlabel("Share of the changes in action\nwhen one input is shuffled")
