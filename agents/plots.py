"""Pictures of a plan."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gym_mctsvar.agents.table import action_name, headline, shown
from gym_mctsvar.search.outline import Successor
from gym_mctsvar.search.records import END

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan

_CHOSEN, _OTHER = "#D55E00", "#0072B2"
_SOURCE_COLOURS = ("#E69F00", "#009E73", "#999999")
_LONGEST_KEY = 18


def draw_estimates(plan: "Plan", level: float) -> Figure:
    rows = shown(plan)
    low, high = (ends[rows] for ends in plan.interval(level))
    places, colours = np.arange(len(rows)), np.where(rows == plan._best, _CHOSEN, _OTHER)
    size = (10, 1.8 + 0.28 * len(rows))
    figure, (values, paths, sources) = plt.subplots(
        1, 3, sharey=True, figsize=size, width_ratios=(2, 1, 1), layout="constrained"
    )
    figure.suptitle(headline(plan))
    known = np.isfinite(low)
    values.hlines(places[known], low[known], high[known], colors=colours[known], linewidth=2)
    values.scatter(plan.q[rows], places, c=colours, s=18, zorder=3)
    if known.any():
        values.axvline(plan.q[plan._best], color=_CHOSEN, linewidth=0.6, linestyle=":")
    values.set(xlabel=f"Q, with its {100 * level:g}% interval", ylabel="action")
    values.set_yticks(places, [action_name(action) for action in plan.actions[rows]])
    values.set_ylim(len(rows) - 0.5, -0.5)
    paths.barh(places, plan.visits[rows], color=colours)
    paths.set_xlabel("paths")
    total, left = sum(plan.variance_sources.values())[rows], np.zeros(len(rows))  # type: ignore[index]
    for (name, part), colour in zip(plan.variance_sources.items(), _SOURCE_COLOURS, strict=True):
        widths = np.divide(part[rows], total, out=np.zeros(len(rows)), where=total > 0)
        sources.barh(places, widths, left=left, color=colour, label=name)
        left = left + widths
    sources.set(xlabel="share of Q's variance", xlim=(0, 1))
    sources.xaxis.set_major_formatter(PercentFormatter(1))
    sources.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def draw_graph(plan: "Plan") -> Figure:
    assert plan._outline is not None
    branches = dict(sorted(plan._outline.branches.items()))
    action_at = dict(zip(branches, _spread(len(branches)), strict=True))
    parents: dict[Successor, list[float]] = {}
    for position, successors in branches.items():
        for _, state in successors:
            parents.setdefault(state, []).append(action_at[position])
    # Under the middle of their parents, which keeps the lines from crossing much.
    states = sorted(parents, key=lambda state: np.mean(parents[state]))
    state_at = dict(zip(states, _spread(len(states)), strict=True))
    width = max(7.0, 1.15 * len(states))
    figure, axes = plt.subplots(figsize=(width, 4.6), layout="constrained")
    axes.set(xlim=(0, 1), ylim=(-0.45, 2.3), title=headline(plan))
    axes.axis("off")

    def box(x: float, y: float, text: str, colour: str, shape: str) -> None:
        frame = {"boxstyle": f"{shape},pad=0.4", "facecolor": "white", "edgecolor": colour}
        axes.text(x, y, text, ha="center", va="center", fontsize=8, bbox=frame)

    box(0.5, 2, _state_name(plan._outline.root_key, "now"), "black", "round")
    for position, successors in branches.items():
        x, colour = action_at[position], _CHOSEN if position == plan._best else _OTHER
        visits = plan.visits[position]
        axes.plot([0.5, x], [2, 1], color=colour, lw=0.5 + 6 * visits / max(plan.visits.sum(), 1))
        name, q = action_name(plan.actions[position]), plan.q[position]
        box(x, 1, f"action {name}\nQ {q:.4g}\n{visits:,} paths", colour, "square")
        for chance, state in successors:
            axes.plot([x, state_at[state]], [1, 0], color=colour, lw=0.5 + 5 * chance, alpha=0.5)
    for state, x in state_at.items():
        about = f"{_state_name(state.key, f'state #{state.site}')}\nV {state.value:.4g}"
        text = "the end" if state.site == END else f"{about}\n{state.visits:,} paths"
        box(x, 0, text, "black", "round")
    caption = "Line widths: the share of paths, then the observed chance of each next state."
    axes.text(0.5, -0.42, caption, ha="center", fontsize=8, color="dimgray")
    return figure


def _spread(count: int) -> list[float]:
    return [(i + 0.5) / count for i in range(count)]


def _state_name(key: Any, otherwise: str) -> str:
    text = str(key[0] if isinstance(key, tuple) and len(key) == 1 else key)
    return f"state {text}" if len(text) <= _LONGEST_KEY and "\\" not in text else otherwise
