"""Pictures of a plan."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gym_mctsvar.agents.table import (
    counted,
    headline,
    in_order,
    left_out,
    ranking,
    row_name,
    shown,
)
from gym_mctsvar.search.graph.records import END
from gym_mctsvar.search.outline import Successor

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan

_CHOSEN, _OTHER = "#D55E00", "#0072B2"
_SOURCE_COLOURS = ("#E69F00", "#009E73", "#BBBBBB")
_CLOSE_UP_BELOW = 0.15  # Of the range of Q.
_LONGEST_KEY = 22
_INCHES_PER_LETTER = 0.075
_NOW = object()
_POLICY = Successor(END, "the policy that the notes name", 0.0, 0)
_TITLE_WIDTH = 80  # Characters.


def draw_estimates(plan: "Plan", level: float) -> Figure:
    rows = shown(plan)
    low, high = plan.interval(level)
    close_up = _close_up(plan.q[rows], low[plan._best], high[plan._best])
    ratios = (2, 1.3, 1.1, 1) if close_up else (2.6, 1.1, 1)
    size = (11 if close_up else 9.5, 1.7 + 0.26 * len(rows))
    figure, panels = plt.subplots(
        1, len(ratios), sharey=True, figsize=size, width_ratios=ratios, layout="constrained"
    )
    figure.suptitle(textwrap.fill(headline(plan), _TITLE_WIDTH), parse_math=False)
    *values, paths, sources = panels
    places, colours = np.arange(len(rows)), np.where(rows == plan._best, _CHOSEN, _OTHER)
    bounded = np.isfinite(high - low)[rows]
    for axes in values:
        ends = (low[rows][bounded], high[rows][bounded])
        axes.hlines(places[bounded], *ends, colors=colours[bounded], linewidth=2)
        axes.scatter(plan.q[rows], places, c=colours, s=20, zorder=3)
        axes.axvline(plan.q[plan._best], color=_CHOSEN, linewidth=0.8, linestyle=":")
        axes.grid(color="0.92", zorder=0)
    values[0].set(xlabel=f"Q, with its {100 * level:g}% interval", ylim=(len(rows) - 0.5, -0.5))
    values[0].set_ylabel("\n".join(["action", *left_out(plan)]))
    values[0].set_yticks(places, [row_name(plan, row) for row in rows], parse_math=False)
    if close_up:
        values[1].set(xlabel="close up", xlim=close_up)
        values[1].xaxis.set_major_locator(MaxNLocator(4))

    visits = plan.visits[rows]
    bars = paths.barh(places, visits, height=0.65, color=colours)
    paths.bar_label(bars, [f"{count:,}" for count in visits], padding=3, fontsize=8)
    paths.set(xlabel="paths", xlim=(0, 1.4 * max(visits.max(), 1)))
    paths.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    _draw_sources(sources, {name: part[rows] for name, part in plan.variance_sources.items()})
    for axes in panels:
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _close_up(q: Any, low: float, high: float) -> tuple[float, float] | None:
    """Limits about the chosen action's interval and the runner-up, if the rest would dwarf them."""
    known = np.sort(q[np.isfinite(q)])
    if len(known) < 3:
        return None
    start = min(low, known[-2])
    width = high - start
    small = 0 < width < _CLOSE_UP_BELOW * np.ptp(known)
    return (start - width, high + width / 4) if small else None


def _draw_sources(axes: Axes, parts: dict[str, Any]) -> None:
    total = np.sum(list(parts.values()), axis=0)
    left, measured = np.zeros(len(total)), (total > 0) & np.isfinite(total)
    for (name, part), colour in zip(parts.items(), _SOURCE_COLOURS, strict=True):
        widths = np.divide(part, total, out=np.zeros(len(total)), where=measured)
        axes.barh(range(len(total)), widths, height=0.65, left=left, color=colour, label=name)
        left = left + widths
    axes.set(xlabel="share of Q's variance", xlim=(0, 1), xticks=(0, 0.5, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_graph(plan: "Plan") -> Figure:
    if plan._outline is None:
        return _draw_first_actions(plan)
    root_key, branches = plan._outline
    return _draw_tree(plan, root_key, branches, "the likeliest next states of each")


def _draw_first_actions(plan: "Plan") -> Figure:
    """Scenarios store no states: every action leads on to the policy that is followed."""
    tried = [
        i for i in ranking(plan.q, plan._best)[:5].tolist() if plan.visits[i] or i == plan._best
    ]
    branches = {i: [(1.0, _POLICY)] for i in tried}
    return _draw_tree(plan, _NOW, branches, "what follows them")


def _draw_tree(
    plan: "Plan", root_key: Any, branches: dict[int, list[tuple[float, Successor]]], below: str
) -> Figure:
    tried = [position for position, seen in branches.items() if seen or position == plan._best]
    action_at = _spread(in_order(plan, tried).tolist())
    state_at = _spread(_left_to_right(branches, action_at))
    actions = {
        position: _label(
            f"action {row_name(plan, position)}",
            ("Q", plan.q[position]),
            plan.visits[position],
        )
        for position in action_at
    }
    states = {
        state: state.key or "the end"
        if state.row == END
        else _label(_state_name(state.key, f"state #{state.row}"), ("V", state.value), state.visits)
        for state in state_at
    }
    width = max(7.0, _inches(actions.values()), _inches(states.values()))
    figure, axes = plt.subplots(figsize=(width, 4.6), layout="constrained")
    axes.set(xlim=(0, 1), ylim=(-0.6, 2.25))
    axes.set_title(textwrap.fill(headline(plan), _TITLE_WIDTH), parse_math=False)
    axes.axis("off")

    def box(x: float, y: float, text: str, colour: str, shape: str) -> None:
        frame = {"boxstyle": f"{shape},pad=0.4", "facecolor": "white", "edgecolor": colour}
        axes.text(x, y, text, ha="center", va="center", fontsize=8, bbox=frame, parse_math=False)

    box(0.5, 2.1, "now" if root_key is _NOW else _state_name(root_key, "now"), "black", "round")
    for position, x in action_at.items():
        chosen = position == plan._best
        colour, share = (
            _CHOSEN if chosen else _OTHER,
            plan.visits[position] / plan.visits.sum().clip(1),
        )
        line = {"color": colour, "alpha": 0.9 if chosen else 0.45, "zorder": 2 + chosen / 2}
        axes.plot([0.5, x], [2.1, 1.3], lw=0.7 + 6 * share, **line)
        box(x, 1.2, actions[position], colour, "square")
        for chance, state in branches[position]:
            axes.plot([x, state_at[state]], [1.08, 0.1], lw=0.7 + 5 * chance, **line)
    for state, x in state_at.items():
        box(x, 0.1 if state.row == END else 0, states[state], "black", "round")
    count = len(plan.actions)
    which = "The actions" if len(tried) == count else f"The best {len(tried)} of {count} actions"
    caption = f"{which}, and {below}.\nLine widths: the share of paths, then the observed chance."
    axes.text(0.5, -0.55, caption, ha="center", fontsize=8, color="dimgray")
    return figure


def _left_to_right(
    branches: dict[int, list[tuple[float, Successor]]], action_at: dict[int, float]
) -> list[Successor]:
    """Each state under the middle of its parents, which keeps the lines from crossing much."""
    parents: dict[Successor, list[float]] = {}
    for position, x in action_at.items():
        for _, state in branches[position]:
            parents.setdefault(state, []).append(x)
    return sorted(parents, key=lambda state: float(np.mean(parents[state])))


def _spread(items: list[Any]) -> dict[Any, float]:
    return {item: (i + 0.5) / len(items) for i, item in enumerate(items)}


def _label(name: str, estimate: tuple[str, float], visits: int) -> str:
    symbol, value = estimate
    figure = f"{value:.4g}" if np.isfinite(value) else "unknown"
    return f"{name}\n{symbol} {figure}\n{counted(visits, 'path')}"


def _inches(labels: Iterable[str]) -> float:
    """The width that a row of boxes needs."""
    widths = [max(map(len, label.splitlines())) for label in labels]
    return len(widths) * (0.25 + _INCHES_PER_LETTER * max(widths, default=0))


def _state_name(key: Any, otherwise: str) -> str:
    text = _key_text(key)
    readable = len(text) <= _LONGEST_KEY and not {"\\", "$"} & set(text)  # $ would start a formula.
    return f"state {text}" if readable else otherwise


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return _key_text(key[0]) if len(key) == 1 else f"({', '.join(map(_key_text, key))})"
    return f"{key:.4g}" if isinstance(key, float) else str(key)
