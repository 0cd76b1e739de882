"""A plan in words and columns."""

import math
import textwrap
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan

_MOST_ENTRIES = 3  # Of a Dict action. Of more, those that are zero are left out.
_MOST_IN_A_ROW, _MOST_WRITTEN, _MOST_CHANGES = 6, 64, 2  # Components of an array.
_MOST_ROWS = 25  # One screen.


def action_name(action: Any) -> str:
    if isinstance(action, dict):
        entries = {
            key: each
            for key, each in action.items()
            if len(action) <= _MOST_ENTRIES or _is_on(each)
        }
        return ", ".join(f"{key}={_part_name(each)}" for key, each in entries.items()) or "all 0"
    if isinstance(action, tuple):
        return f"({', '.join(map(_part_name, action))})"
    if np.ndim(action) == 0:
        return str(action)
    numbers = np.ravel(action)
    if _MOST_IN_A_ROW < len(numbers) <= _MOST_WRITTEN:
        return f"[{' '.join(f'{each:.4g}' for each in numbers.astype(float))}]"
    return np.array2string(numbers, precision=3, threshold=_MOST_IN_A_ROW, edgeitems=2)


def row_name(plan: "Plan", row: int) -> str:
    """A long action is told by where it differs from the chosen one, which the headline gives."""
    if plan.actions.dtype == object or np.size(plan.action) <= _MOST_IN_A_ROW:
        return action_name(plan.actions[row])
    numbers = np.ravel(plan.actions[row]).astype(float)
    places = np.flatnonzero(numbers != np.ravel(plan.action))
    changes = ", ".join(f"[{i}]={numbers[i]:.4g}" for i in places[:_MOST_CHANGES])
    more = f" and {len(places) - _MOST_CHANGES} more" * (len(places) > _MOST_CHANGES)
    return f"with {changes}{more}" if changes else "chosen"


def _part_name(part: Any) -> str:
    return f"{{{action_name(part)}}}" if isinstance(part, dict) else action_name(part)


def _is_on(part: Any) -> bool:
    return isinstance(part, dict | tuple) or bool(np.any(part))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def ranking(q: NDArray[np.float64], best: int) -> NDArray[np.intp]:
    """Indices from the best action to the worst; the chosen one first, whatever it ties with."""
    return np.lexsort((-q, np.arange(len(q)) != best))


def in_order(plan: "Plan", rows: Any) -> NDArray[np.intp]:
    """Indices sorted by their actions, which a Box or a huge set gives in no order."""
    rows = np.asarray(rows)
    if plan.actions.dtype == object:
        return np.sort(rows)
    return rows[np.lexsort(plan.actions[rows].reshape(len(rows), -1).T[::-1])]


def shown(plan: "Plan") -> NDArray[np.intp]:
    """The indices of the actions that fit in a table or a plot: all of them, or the best."""
    return in_order(plan, ranking(plan.q, plan._best)[:_MOST_ROWS])


def left_out(plan: "Plan") -> list[str]:
    """A line about the actions that are not shown, if there are any."""
    count = len(plan.actions) - _MOST_ROWS
    return [f"and {counted(count, 'more action')}, with no higher Q"] if count > 0 else []


def headline(plan: "Plan") -> str:
    size = counted(plan.nodes, "node") if plan.nodes else "by scenarios"
    return (
        f"Plan: action {action_name(plan.action)}{', certified' if plan.certified else ''} "
        f"({counted(plan.paths, 'path')}, {counted(plan.steps, 'simulator step')}, "
        f"{size})"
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
        "action  ": [row_name(plan, i) + m for i, m in zip(rows, marks, strict=True)],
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
    return "\n".join([*lines, *(textwrap.fill(line, 96) for line in footnotes(plan))])


def html_table(plan: "Plan") -> str:
    def row(cells: Iterable[str], tag: str, chosen: bool = False) -> str:
        start = '<tr style="font-weight:bold">' if chosen else "<tr>"
        return start + "".join(f"<{tag}>{escape(cell.strip())}</{tag}>" for cell in cells) + "</tr>"

    table = columns(plan)
    lines = zip(shown(plan), *table.values(), strict=True)
    body = "".join(row(cells, "td", index == plan._best) for index, *cells in lines)
    notes = "".join(f"<p><small>{escape(line)}</small></p>" for line in footnotes(plan))
    return (
        f"<div><p>{escape(headline(plan))}</p><table><thead>{row(table, 'th')}</thead>"
        f"<tbody>{body}</tbody></table>{notes}</div>"
    )


def footnotes(plan: "Plan") -> list[str]:
    lines = left_out(plan)
    sources = {name: part[plan._best] for name, part in plan.variance_sources.items()}
    if 0 < (total := sum(sources.values())) < math.inf:
        shares = ", ".join(f"{name} {part / total:.0%}" for name, part in sources.items())
        lines.append(f"Variance of the chosen action's Q: {shares}.")
    return [*lines, *(f"Note: {note}" for note in plan.notes)]
