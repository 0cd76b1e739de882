"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from gym_mctsvar.envs.sales.files import Cell

_NO_FIGURE = {"", "-", "--", "?", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+"
        rf"|[1-9]\d?({re.escape(other)}\d\d)+{re.escape(other)}\d{{3}})"  # India's 1,23,456.
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _NO_FIGURE


def is_number(cell: Cell) -> bool:
    return any(number(cell, mark) is not None for mark in _FORMS)


@lru_cache(maxsize=2**14)
def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value with this decimal mark; None if it is no finite number."""
    if isinstance(cell, str) and _FORMS[decimal].fullmatch(text := cell.replace("\u2212", "-")):
        cell = float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return cell if isinstance(cell, float) and math.isfinite(cell) else None


def decimal_marks(cells: Sequence[Cell], separator: str) -> list[str]:
    """The decimal marks that a column may have been written with: one, unless it is ambiguous."""
    distinct = [cell for cell in dict.fromkeys(cells) if is_number(cell)]
    readings = {mark: [number(cell, mark) for cell in distinct] for mark in _FORMS}
    point, comma = readings.values()
    if None in point or None in comma or point == comma:
        return [min(readings, key=lambda mark: readings[mark].count(None))]
    # Beside 987, 1.234 is in the thousands; beside 2, it may be kilograms.
    if any(a == b and (a or 0) >= 100 for a, b in zip(point, comma, strict=True)):
        return [max(readings, key=lambda mark: sum(each or 0 for each in readings[mark]))]
    return ["."] if separator == "," else list(_FORMS)
