"""The table within a sheet or a pandas object: its columns, without titles, notes and totals."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from gym_mctsvar.envs.sales.dates import is_date
from gym_mctsvar.envs.sales.files import Cell, Row, Sheet, cell_of, limit_rows
from gym_mctsvar.envs.sales.headings import is_total, key_of, meanings, text_of
from gym_mctsvar.envs.sales.numbers import is_missing, is_number

_SAMPLE_ROWS = 500
_MOST_TITLE_ROWS = 50
_MOST_FOOTER_ROWS = 5


class Column(NamedTuple):
    """One column of a table."""

    heading: str
    """Empty if it has none."""
    place: int
    """From 1, at the left."""
    cells: list[Cell]
    """One for each row."""

    def __str__(self) -> str:
        return repr(self.heading) if self.heading else str(self.place)

    def mostly(self, test: Any) -> bool:
        """Whether the test holds for half of the cells that are filled in, by a sample."""
        cells = self.cells[:: 1 + len(self.cells) // _SAMPLE_ROWS]
        filled = [cell for cell in cells if not is_missing(cell)]
        filled = filled or [cell for cell in self.cells if not is_missing(cell)]
        return 2 * sum(map(test, filled)) >= len(filled) > 0


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        columns: Those with a heading or any content.
        rows: Each row's number in the file, or its position in a pandas object.
        left_out: The numbers of the rows below the headings that are not data.
        separator: Between the fields, if it is from a text file.
        values: The place of the column that holds a pandas Series' values.
    """

    columns: list[Column]
    rows: list[int]
    left_out: tuple[int, ...] = ()
    separator: str = ""
    values: int | None = None

    @property
    def across(self) -> list[Column]:
        return dates_across(self.columns)

    def only(self, kept: Sequence[int]) -> "Table":
        """The rows at these positions."""
        columns = [each._replace(cells=[each.cells[i] for i in kept]) for each in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in kept])


def dates_across(columns: list[Column]) -> list[Column]:
    """In a wide table, those that are headed by a date."""
    found = [each for each in columns if is_date(each.heading)]
    return found if len(found) > 2 else []


def long_form(table: Table) -> Table:
    """A wide table with a row for each of its cells."""
    across, count = table.across, len(table.rows)
    labels = [x for x in table.columns if x not in across and not is_total(x.heading)]
    columns = [each._replace(cells=each.cells * len(across)) for each in labels]
    days: list[Cell] = [each.heading for each in across for _ in range(count)]
    place = table.columns[-1].place
    columns.append(Column("date", place + 1, days))
    columns.append(Column("", place + 2, [cell for each in across for cell in each.cells]))
    return replace(table, columns=columns, rows=table.rows * len(across), values=len(columns))


def is_pandas(value: Any) -> bool:
    """Whoever has such an object has imported pandas already."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def pandas_columns(given: Any) -> list[tuple[str, Any]]:
    """Each heading with its values, beginning with an index that says anything."""
    series = given.ndim == 1
    parts = [given] if series else [part for _, part in given.items()]
    counts = series and "count" in meanings(given.name)
    for level in reversed(range(given.index.nlevels)):
        index = given.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu" or counts:
            parts.insert(0, index)
    return [
        (
            text_of(cell_of(getattr(x.name, "start_time", x.name))),
            x.astype(int) if x.dtype == bool else x,
        )
        for x in parts
    ]


def table_of_pandas(given: Any) -> Table:
    limit_rows(len(given))
    columns = []
    for place, (heading, part) in enumerate(pandas_columns(given), 1):
        values = zip(part.tolist(), part.isna().tolist(), strict=True)
        cells = ["" if gap else cell_of(getattr(each, "start_time", each)) for each, gap in values]
        columns.append(Column(heading, place, cells))
    return Table(columns, list(range(len(given))), values=len(columns) if given.ndim == 1 else None)


def table_of_sheet(sheet: Sheet, wanted: Any) -> Table | None:
    """None if it holds no figures. ``wanted`` is a heading that the user has named."""
    if wide := _wide_table(sheet):
        return wide
    places = _places_of_figures(sheet.rows)
    first = _first_of_data(sheet.rows, places, wanted)
    if first is None:
        return None
    width = max(len(row.cells) for row in sheet.rows[first:])
    used = {
        i for row in sheet.rows[first:][:_SAMPLE_ROWS] for i in range(width) if _at(row, i) != ""
    }

    def likeness(position: int) -> tuple[Any, ...]:
        cells = [cell for i in used if not is_missing(cell := _at(sheet.rows[position], i))]
        named = wanted is not None and key_of(wanted) in map(key_of, cells)
        known = sum(bool(meanings(cell)) for cell in cells)
        return named, len(cells), known, not _has_digits(cells), position

    top = max(range(first), key=likeness, default=-1)
    headings = sheet.rows[top] if first else Row(0, [])
    below = sheet.rows[top + 1 :]
    kept = _data_among(below, first - top - 1, places, headings)
    if sheet.separator and len(headings.cells) > max(places):
        _refuse_split_numbers(kept, len(headings.cells), sheet.separator)
    columns = [
        Column(text_of(_at(headings, i)), i + 1, [_at(row, i) for row in kept])
        for i in range(max(width, len(headings.cells)))
    ]
    numbers = [row.number for row in kept]
    return Table(
        [each for each in columns if each.heading or any(cell != "" for cell in each.cells)],
        numbers,
        tuple(sorted({row.number for row in below}.difference(numbers))),
        sheet.separator,
    )


def _at(row: Row, place: int) -> Cell:
    return row.cells[place] if place < len(row.cells) else ""


def _is_figure(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _has_digits(cells: Sequence[Cell]) -> bool:
    return any(letter.isdigit() for cell in cells for letter in str(cell))


def _wide_table(sheet: Sheet) -> Table | None:
    """If dates run across one row, the table below that."""
    counts = [sum(map(is_date, row.cells)) for row in sheet.rows[:_MOST_TITLE_ROWS]]
    if not (counts and max(counts) > 2 and sum(2 * count > max(counts) for count in counts) == 1):
        return None
    headings, *below = sheet.rows[counts.index(max(counts)) :]
    first = next(i for i, cell in enumerate(headings.cells) if is_date(cell))

    def is_data(row: Row) -> bool:
        note = len(row.cells) <= first and sum(cell != "" for cell in row.cells) < max(first, 2)
        return not (note or row.cells == headings.cells or any(map(is_total, row.cells[:first])))

    kept, width = list(filter(is_data, below)), len(headings.cells)
    if sheet.separator:
        _refuse_split_numbers(kept, width, sheet.separator)
    columns = [
        Column(text_of(cell), i + 1, [_at(row, i) for row in kept])
        for i, cell in enumerate(headings.cells)
    ]
    columns = [each for each in columns if each.heading or any(cell != "" for cell in each.cells)]
    numbers = [row.number for row in kept]
    left_out = tuple(sorted({row.number for row in below}.difference(numbers)))
    return Table(columns, numbers, left_out, sheet.separator) if kept else None


def _places_of_figures(rows: list[Row]) -> list[int]:
    sample = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    counts = Counter(i for row in sample for i, cell in enumerate(row.cells) if _is_figure(cell))
    most = max(counts.values(), default=0)
    return sorted(i for i, count in counts.items() if 2 * count > most)


def _first_of_data(rows: list[Row], places: list[int], wanted: Any) -> int | None:
    def is_data(row: Row) -> bool:
        cells = [cell for i in places if not is_missing(cell := _at(row, i))]
        return bool(cells) and all(map(_is_figure, cells))

    def names_the_demand(row: Row) -> bool:
        cells = [cell for i in places if isinstance(cell := _at(row, i), str)]
        return not _has_digits(cells) and any(
            key_of(cell) == key_of(wanted) or "quantity" in meanings(cell) for cell in cells
        )

    # Details of the export, such as "Store, 12", can look like data above the headings.
    top = next((i for i, row in enumerate(rows[:_MOST_TITLE_ROWS]) if names_the_demand(row)), 0)
    if 2 * sum(map(is_data, rows[:top])) > len(rows) - top:
        top = 0
    first = next((i for i in range(top, len(rows)) if is_data(rows[i])), None)
    if first is None:
        return None
    # A dated row with a fault in it is data all the same, and is not to pass for a title.
    dated = [i for i in places if is_date(_at(rows[first], i))]
    while first and any(
        is_date(_at(rows[first - 1], i)) and len(rows[first - 1].cells) >= len(rows[first].cells)
        for i in dated
    ):
        first -= 1
    return first


def _data_among(rows: list[Row], first: int, places: list[int], headings: Row) -> list[Row]:
    """Leave out a row of units, headings that are repeated, totals, and notes at the foot."""
    dated = [i for i in places if is_date(_at(rows[first], i))]
    all_totals = all(any(map(is_total, row.cells)) for row in rows[first:][:_MOST_TITLE_ROWS])
    foot = max(len(rows) - _MOST_FOOTER_ROWS, first + 1)

    def is_data(position: int, row: Row) -> bool:
        if any(isinstance(cell := _at(row, i), date) or is_date(cell) for i in dated):
            return all_totals or not any(map(is_total, row.cells))
        figures = [_at(row, i) for i in places]
        if position < first:
            return _has_digits(figures) or (not dated and all(map(is_missing, figures)))
        if any(map(is_total, row.cells)) and not all_totals:
            return False
        if (dated or position >= foot) and any("total" in meanings(each) for each in row.cells):
            return False
        return row.cells != headings.cells

    kept = [row for position, row in enumerate(rows) if is_data(position, row)]
    while len(kept) > 1 and _is_note(kept[-1], places, len(headings.cells)):
        kept.pop()
    return kept


def _is_note(row: Row, places: list[int], width: int) -> bool:
    (text, *more) = [cell for cell in row.cells if cell != ""]
    if more or _is_figure(text) or is_missing(text):
        return False
    return max(width, len(places)) > 1 or not _has_digits([text])


def _refuse_split_numbers(rows: list[Row], width: int, separator: str) -> None:
    for row in rows:
        if is_number(_at(row, width)) and is_number(_at(row, width - 1)):
            raise ValueError(
                f"Row {row.number} has {len(row.cells)} fields under {width} headings. If "
                f"{separator!r} is part of a number there, put the number in quotes; otherwise "
                "add a heading."
            )
