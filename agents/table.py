"""A plan in words and columns."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan

_MOST_ROWS = 25


def action_name(action: Any) -> str:
    if np.ndim(action) == 0:
        return str(action)
    return np.array2string(np.ravel(action), precision=3, threshold=6, edgeitems=2)


def shown(plan: "Plan") -> NDArray[np.intp]:
    """The indices of the actions that fit in a table or a plot: all of them, or the best."""
    return np.sort(np.argsort(-plan.q, kind="stable")[:_MOST_ROWS])


def headline(plan: "Plan") -> str:
    return (
        f"Plan: action {action_name(plan.action)}{', certified' if plan.certified else ''} "
        f"({plan.paths:,} paths, {plan.steps:,} simulator steps, {plan.nodes:,} nodes)"
    )


def columns(plan: "Plan", **more: NDArray[np.float64]) -> dict[str, list[str]]:
    """The table's cells, by heading. ``more`` adds columns of values in Q's unit."""
    rows, (low, high) = shown(plan), plan.interval()
    stderr = plan.stderr[plan._best]
    scale = stderr if 0 < stderr < math.inf else abs(np.nan_to_num(plan.q[plan._best])) / 100 or 1
    decimals = max(1 - math.floor(math.log10(scale)), 0)

    def figures(values: NDArray[np.float64]) -> list[str]:
        style = f".{decimals}f" if decimals <= 8 and scale < 1e9 else ".6g"
        return [format(value, style) if math.isfinite(value) else "-" for value in values[rows]]

    marks = np.where(rows == plan._best, " *", "  ")
    return {
        "action  ": [action_name(a) + m for a, m in zip(plan.actions[rows], marks, strict=True)],
        "Q": figures(plan.q),
        "stderr": figures(plan.stderr),
        "95% low": figures(low),
        "95% high": figures(high),
        "visits": [f"{count:,}" for count in plan.visits[rows]],
        **{name: figures(values) for name, values in more.items()},
    }


def text_table(plan: "Plan", **more: NDArray[np.float64]) -> str:
    cells = [[heading, *column] for heading, column in columns(plan, **more).items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    lines = [headline(plan), *("  ".join(row) for row in zip(*aligned, strict=True))]
    if len(plan.actions) > _MOST_ROWS:
        lines.append(f"and {len(plan.actions) - _MOST_ROWS} more actions, with lower Q")
    sources = {name: part[plan._best] for name, part in plan.variance_sources.items()}
    if 0 < (total := sum(sources.values())) < math.inf:
        shares = ", ".join(f"{name} {part / total:.0%}" for name, part in sources.items())
        lines.append(f"Variance of the chosen action's Q: {shares}.")
    return "\n".join([*lines, *(textwrap.fill(f"Note: {note}", 96) for note in plan.notes)])
