"""A sales history: one figure for each period, or a message that says what is in doubt."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.sales import columns, dates, numbers
from gym_mctsvar.envs.sales.columns import listed
from gym_mctsvar.envs.sales.files import sheets_of
from gym_mctsvar.envs.sales.headings import key_of, text_of
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.tables import Column, Table, is_pandas, table_of_pandas, table_of_sheet

_MOST_YEARS = 100  # A longer history has a slip in one of its dates.
_FEWEST_ROWS = 3  # Of a sheet that is a rival to another, and not notes.
_TOTAL_STANDS_OUT = 5  # Times the largest other value, so that no real demand passes for a total.


@dataclass(frozen=True, eq=False)
class History:
    """What was read. Printing it says so in words.

    Attributes:
        source: The file's path and sheet, or the kind of pandas object.
        column: The heading of the demands, or its place.
        rows: How many were read, of this product.
        values: The demands, in order of time if there are dates.
        weights: How often each occurred; ones, but for a table of counts.
        dates: One for each value; empty if there are none.
        period: The step between dates: ``"day"``, ``"week"`` or ``"month"``; else ``"period"``.
        notes: What was left out, filled in or added up.
    """

    source: str
    column: str
    rows: int
    values: NDArray[np.float64]
    weights: NDArray[np.float64]
    dates: tuple[date, ...]
    period: str
    notes: tuple[str, ...]

    @property
    def mean(self) -> float:
        """The mean demand in a period."""
        return float(np.average(self.values, weights=self.weights))

    def __deepcopy__(self, memo: Any) -> "History":
        return self

    def __repr__(self) -> str:
        span = f"{self.dates[0]} to {self.dates[-1]}" if self.dates else "no dates"
        where = f"{self.source}, column {self.column}" if self.column else self.source
        read = (
            f"Read {where}: {_counted(self.rows, 'row')}, {span}, mean "
            f"{self.mean:,.2f} a {self.period}, from {self.values.min():,.10g} to "
            f"{self.values.max():,.10g}."
        )
        return " ".join([read, *self.notes])


def is_history(value: Any) -> bool:
    """Whether it is a path or a pandas object."""
    return isinstance(value, str | os.PathLike) or is_pandas(value)


def read_history(source: Any, options: Options, forecast: bool = False) -> History:
    """A ``forecast`` may hold fractions, and need not name the product."""
    name = f"the pandas {type(source).__name__}" if is_pandas(source) else os.fspath(source)
    try:
        if is_pandas(source):
            table = table_of_pandas(source)
        else:
            table, sheet = _table_in(source, options)
            name += f", sheet {sheet!r}" if sheet else ""
        return _history(name, table, options, forecast)
    except ValueError as error:
        what = "the forecast" if forecast else "demand"
        raise ValueError(f"Cannot take {what} from {name}. {error}") from error.__cause__


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table_in(path: Any, options: Options) -> tuple[Table, str]:
    sheets = sheets_of(path, options.encoding)
    if options.sheet is not None and any(each.name for each in sheets):
        names = listed(repr(each.name) for each in sheets)
        sheets = [each for each in sheets if key_of(each.name) == key_of(options.sheet)]
        if not sheets:
            raise ValueError(f"There is no sheet {options.sheet!r}; the sheets are {names}.")
    tables = {
        each.name: table
        for each in sheets
        if (table := table_of_sheet(each, options.demand_column))
    }
    rivals = [name for name in tables if len(tables[name].rows) >= _FEWEST_ROWS] or list(tables)
    if not rivals:
        content = "has no rows of figures" if any(each.rows for each in sheets) else "is empty"
        raise ValueError(f"It {content}. It needs a column with the units of each day.")
    if len(rivals) > 1:
        raise ValueError(
            f"Several sheets hold figures: {listed(map(repr, rivals))}. Choose one, as in "
            f"sheet={rivals[0]!r}."
        )
    return tables[rivals[0]], rivals[0]


def _history(source: str, table: Table, options: Options, forecast: bool) -> History:
    if not table.rows:
        raise ValueError("It is empty.")
    table = columns.of_one_product(table, options.product, optional=forecast)
    dated = columns.date_column(table, options)
    keyword = "forecast_column" if forecast else "demand_column"
    column, counts = columns.figure_columns(table, dated, options, keyword)
    values = _figures(table, column, options)
    if not dated and options.product is None and options.repeated_days is None:
        columns.refuse_mixed_rows(table)
    if not (counts or table.values) and _ends_in_a_total(values, dated):
        shorter = replace(table, left_out=(*table.left_out, table.rows[-1]))
        return _history(source, shorter.only(range(len(values) - 1)), options, forecast)
    notes = []
    if table.left_out:
        notes.append(
            f"Left out as headings, totals or notes: row {listed(sorted(table.left_out))}."
        )
    days: list[date] = []
    rows, period = np.array(table.rows), "period"
    weights = _counts(table, counts, options) if counts else np.ones(len(values))
    if not counts and (timed := dated or columns.numbering(table, options)):
        if dated:
            days = _days(table, dated, options)
            period = dates.period_of(sorted(set(days)))
        else:
            days = [dates.Numbered.of(numbers.number(cell, ".") or 0) for cell in timed.cells]
        days, values, rows = _by_day(table, days, (timed, column), values, options, notes)
        days, values, rows = _with_every_period(days, values, rows, period)
        weights = np.ones(len(values))
    if (gaps := np.isnan(values)).any():
        notes.append(_settle_gaps(gaps, days, rows, period, options, forecast))
        kept = ~gaps | (options.missing_days == "zero")
        values, weights, rows = np.nan_to_num(values[kept]), weights[kept], rows[kept]
        days = [day for day, keep in zip(days, kept, strict=False) if keep]
    values = _as_demands(values, rows, forecast, options, notes)
    if period in ("week", "month"):
        notes.append(f"A period is a {period}, so lead_time and the costs are by the {period} too.")
    heading = "" if table.values and not column.heading else str(column)
    known = tuple(days) if dated else ()
    return History(source, heading, len(table.rows), values, weights, known, period, tuple(notes))


def _figures(table: Table, column: Column, options: Options) -> NDArray[np.float64]:
    """NaN where there is none."""
    marks = [options.decimal] if options.decimal else _decimal_marks(table, column)
    read: dict[Any, float] = {}
    for row, cell in zip(table.rows, column.cells, strict=True):
        if cell in read:
            continue
        value, *other = (numbers.number(cell, mark) for mark in marks)
        if other and other != [value]:
            raise ValueError(
                f"Row {row} has {cell!r}, which is {value:g} with decimal='.' and {other[0]:g} "
                "with decimal=','. Pass the one that is meant."
            )
        if value is None and not numbers.is_missing(cell):
            mark = f" with decimal={marks[0]!r}" if numbers.is_number(cell) else ""
            raise ValueError(
                f"Row {row} has {text_of(cell)!r} in column {column}, which is not a number{mark}. "
                "Correct it, or empty the cell and pass missing_days='skip'."
            )
        read[cell] = np.nan if value is None else value
    values = np.array([read[cell] for cell in column.cells])
    if np.isnan(values).all():
        raise ValueError(
            f"Column {column} is empty. If it holds formulas, save it from a spreadsheet program, "
            "which stores their results."
        )
    return values


def _decimal_marks(table: Table, column: Column) -> list[str]:
    """Where the column alone leaves a doubt, the prices beside it may not."""
    marks = numbers.decimal_marks(column.cells, table.separator)
    if len(marks) > 1:
        figures = (each for each in table.columns if each.mostly(numbers.is_number))
        cells = {cell for each in figures for cell in each.cells if numbers.is_number(cell)}
        fitting = [m for m in marks if all(numbers.number(cell, m) is not None for cell in cells)]
        marks = fitting or marks
    return marks


def _counts(table: Table, column: Column, options: Options) -> NDArray[np.float64]:
    counts = _figures(table, column, options)
    if not ((counts >= 0).all() and counts.any()):
        raise ValueError(f"Column {column} must have a count of 0 or more in each row, not all 0.")
    return counts


def _ends_in_a_total(values: NDArray[np.float64], dated: Column | None) -> bool:
    """Whether the last row is the sum of the others, though no word says so."""
    others = np.nan_to_num(values[:-1])
    if len(others) < 2 or not np.isclose(others.sum(), values[-1], rtol=1e-9):
        return False
    return dated.cells[-1] == "" if dated else values[-1] > _TOTAL_STANDS_OUT * others.max()


def _days(table: Table, column: Column, options: Options) -> list[date]:
    reading, *others = dates.readings(column.cells, options.date_format)
    days = []
    for row, cell in zip(table.rows, column.cells, strict=True):
        if (day := reading[cell]) is None:
            raise ValueError(
                f"Row {row} has {text_of(cell)!r} in column {column}, which is not a date like the "
                "others. Correct it, or state the form, as in date_format='%d/%m/%Y', or pass "
                "date_column=False to do without dates."
            )
        if rivals := [other[cell] for other in others if other[cell] != day]:
            raise ValueError(
                f"Row {row} has the date {cell!r}, which may be {day} or {rivals[0]}. State the "
                "form, as in date_format='%d/%m/%Y' or date_format='%m/%d/%Y'."
            )
        days.append(day)
    if max(days).year - min(days).year > _MOST_YEARS:
        ends = (f"{day} (row {table.rows[days.index(day)]})" for day in (min(days), max(days)))
        raise ValueError(f"The dates run from {' to '.join(ends)}. Correct the one that is wrong.")
    return days


def _by_day(
    table: Table, days: list[date], read: Any, values: Any, options: Options, notes: list[str]
) -> tuple[list[date], Any, Any]:
    """The days in order, with their values and rows, once any repeats are settled."""
    order = np.argsort([day.toordinal() for day in days], kind="stable")
    values, rows, in_order = values[order], np.array(table.rows)[order], [days[i] for i in order]
    firsts = np.flatnonzero([i == 0 or day != in_order[i - 1] for i, day in enumerate(in_order)])
    if len(firsts) == len(days):
        return in_order, values, rows
    repeats = {day: count for day, count in Counter(in_order).items() if count > 1}
    several = f"{_counted(len(repeats), 'day')} with several rows"
    if options.repeated_days is None:
        day = next(iter(repeats))
        raise ValueError(
            f"It has {several}, such as {day} (rows {listed(rows[np.equal(in_order, day)])})."
            f"{_told_apart(table, days, read)} Pass repeated_days='sum' if they are "
            "parts of the day's demand, 'last' if the last corrects the others, or 'keep' if each "
            "is a day's demand of its own."
        )
    done = {"sum": "Added up", "last": "Took the last of", "keep": "Kept every row of"}
    notes.append(f"{done[options.repeated_days]} {several}.")
    if options.repeated_days == "keep":
        return in_order, values, rows
    lasts = np.append(firsts[1:], len(days)) - 1
    merged = np.add.reduceat(values, firsts) if options.repeated_days == "sum" else values[lasts]
    return [in_order[i] for i in firsts], merged, rows[lasts]


def _told_apart(table: Table, days: list[date], read: tuple[Column, ...]) -> str:
    for column in table.columns:
        labels = [] if column in read else columns.labels_of(column)
        distinct = len(set(zip(days, column.cells, strict=True))) == len(days)
        if 1 < len(labels) <= len(days) / 2 and distinct:
            return (
                f" They differ in column {column} ({listed(labels)}): if those are products or "
                f"places, choose one, as in product={{{column}: {labels[0]}}}."
            )
    return ""


def _with_every_period(days: list[date], values: Any, rows: Any, period: str) -> tuple[Any, ...]:
    """Add the periods that have no row, with NaN for their values."""
    offsets = np.array([dates.serial(day, period) for day in days]) - dates.serial(days[0], period)
    absent = np.setdiff1d(np.arange(offsets[-1]), offsets)
    every = days + [dates.shifted(days[0], int(offset), period) for offset in absent]
    order = np.argsort(np.append(offsets, absent), kind="stable")
    values, rows = np.append(values, np.full(len(absent), np.nan)), np.append(rows, absent * 0 - 1)
    return [every[i] for i in order], values[order], rows[order]


def _settle_gaps(
    gaps: Any, days: list[date], rows: Any, period: str, options: Options, forecast: bool
) -> str:
    """The note for the periods that have no figure."""
    count = _counted(gaps.sum(), period if days else "row")
    if options.missing_days == "zero":
        return f"Took {count} with no figure as 0."
    if options.missing_days == "skip" and not forecast:
        return f"Skipped {count} with no figure."
    places = np.flatnonzero(gaps)
    if days:
        which = listed(f"{days[i]}{f' (row {rows[i]})' if rows[i] >= 0 else ''}" for i in places)
        weekdays = sorted({days[i].weekday() for i in places})
        if period == "day" and len(weekdays) <= 2 < len(places):
            which += f", all on a {' or '.join(dates.WEEKDAYS[day] for day in weekdays)}"
    else:
        which = f"row {listed(rows[places])}"
    fix = "fill them in" if forecast else "missing_days='skip' if the figures are unknown"
    raise ValueError(
        f"There is no figure for {count}: {which}. Pass missing_days='zero' if there is no demand "
        f"then, or {fix}."
    )


def _as_demands(values: Any, rows: Any, forecast: bool, options: Options, notes: list[str]) -> Any:
    if (negative := np.flatnonzero(values < 0)).size:
        raise ValueError(
            f"Row {rows[negative[0]]} comes to {values[negative[0]]:g}, but demands are whole "
            "numbers from 0 up. If that is a return, set it to 0."
        )
    rounded = np.floor(values + 0.5)
    fractions = np.flatnonzero(abs(values - rounded) > 1e-9 * np.maximum(values, 1))
    if forecast or not fractions.size:
        return values if forecast else rounded
    if not options.round_demand:
        raise ValueError(
            f"Row {rows[fractions[0]]} has {values[fractions[0]]:g}, but demands are whole "
            "numbers. Use a smaller unit, or pass round_demand=True; if that mark separates "
            "thousands, pass the other as decimal=."
        )
    notes.append(f"Rounded {_counted(len(fractions), 'figure')}.")
    return rounded
