"""Tables as Markdown, which also reads well in a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gym_mctsvar.experiments.reporting.intervals import Interval

Record = Mapping[str, Any]


def markdown(records: Sequence[Record]) -> str:
    """A table with one row for each record, and its columns aligned."""
    return markdown_rows(records[0], [record.values() for record in records])


def markdown_rows(headings: Iterable[str], cells: Iterable[Iterable[Any]]) -> str:
    """The same from rows of cells, for a table in which headings repeat."""
    rows = [[str(cell).replace("|", r"\|") for cell in row] for row in (headings, *cells)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def decimals_for(largest: float) -> str:
    """A number format that shows about four digits of the largest value in a column."""
    return f".{max(0, 3 - int(np.floor(np.log10(largest or 1))))}f"


def with_interval(estimate: Interval, style: str) -> str:
    """``value [low, high]``, or the value alone where there is no interval."""
    if np.isnan(estimate.value):
        return "n/a"
    if np.isnan(estimate.low) or estimate.low == estimate.high:
        return f"{estimate.value:{style}}"
    return f"{estimate.value:{style}} [{estimate.low:{style}}, {estimate.high:{style}}]"
