"""A sales history: one figure for each period, or a message that says what is in doubt."""

import os
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.sales import columns, dates, files, numbers
from gym_mctsvar.envs.sales.headings import flag_of, in_stock_sign, listed, text_of
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.sheets import no_effect, table_in
from gym_mctsvar.envs.sales.tables import Column, Table, is_pandas, long_form, table_of_pandas
from gym_mctsvar.errors import PlanningWarning

_OR_SKIP = ", or empty the cell and pass missing_days='skip'"
_MOST_YEARS = 100  # A longer history has a slip in one of its dates.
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
        period: The step between dates: such as ``"day"`` or ``"week"``; else ``"period"``.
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
        if is_pandas(source) or files.is_parquet(source):
            given = source if is_pandas(source) else files.parquet(source, 5 * files.MOST_BYTES)
            table = table_of_pandas(given)
            for keyword in (x for x in ("sheet", "encoding") if getattr(options, x) is not None):
                no_effect(keyword, f"{name} has none")
        else:
            table, sheet = table_in(source, options)
            name += f", sheet {sheet!r}" if sheet else ""
        return _history(name, long_form(table) if table.across else table, options, forecast)
    except ValueError as error:
        what = "the forecast" if forecast else "demand"
        raise ValueError(f"Cannot take {what} from {name}. {error}") from error.__cause__


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _history(source: str, table: Table, options: Options, forecast: bool) -> History:
    if not table.rows:
        raise ValueError("It is empty.")
    whole, table = table, columns.of_one_product(table, options.product, optional=forecast)
    dated = columns.date_column(table, options)
    keyword = "forecast_column" if forecast else "demand_column"
    if options.demand_column is False and dated:  # Each row is one unit.
        column, counts, values = (
            Column("a row for each unit", 0, []),
            None,
            np.ones(len(table.rows)),
        )
        options = replace(options, repeated_days="sum")
    else:
        column, counts = columns.figure_columns(table, dated, options, keyword)
        values = figures(table, column, options)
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
            days = days_in(table, dated, options)
            # The other products' rows show the period, and how far the record goes.
            every = _all_days(whole, dated, days, options) if not forecast else sorted(set(days))
            dates.refuse_other_spacing(every)
            period = dates.period_of(every)
        else:
            every = days = [dates.Numbered.of(numbers.number(x, ".") or 0) for x in timed.cells]
        shelf, sold_out = _sold_out(table)
        lacking = {day for day, empty in zip(days, sold_out, strict=True) if empty}
        days, values, rows = _by_day(table, days, (timed, column), values, options, notes)
        last = _last_day(days[-1], every[-1], period, options)
        days, values, rows = _with_every_period(days, values, rows, period, last)
        if lacking and len(lacking) < len(set(days)):
            notes.append(f"Left out {_counted(len(lacking), period)} out of stock, by {shelf}.")
            kept = np.array([day not in lacking for day in days])
            days, values, rows = [x for x in days if x not in lacking], values[kept], rows[kept]
        weights = np.ones(len(values))
    elif not forecast:  # It shares the history's keywords.
        _refuse_keywords_for_dates(table, options)
    if (gaps := np.isnan(values)).any():
        notes.append(_settle_gaps(gaps, days, rows, period, options, forecast))
        kept = ~gaps | (options.missing_days == "zero")
        values, weights, rows = np.nan_to_num(values[kept]), weights[kept], rows[kept]
        days = [day for day, keep in zip(days, kept, strict=False) if keep]
    values = _as_demands(values, rows, forecast, options, notes)
    if period not in ("day", "period"):
        notes.append(f"A period is a {period}, so lead_time and the costs are by the {period} too.")
    heading = "" if table.values and not column.heading else str(column)
    known = tuple(days) if dated else ()
    return History(source, heading, len(table.rows), values, weights, known, period, tuple(notes))


def figures(
    table: Table, column: Column, options: Options, by_day: bool = True
) -> NDArray[np.float64]:
    """NaN where there is none. Only figures that are ``by_day`` can be skipped."""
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
                f"Correct it{_OR_SKIP * by_day}."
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
    counts = figures(table, column, options)
    if not ((counts >= 0).all() and counts.any()):
        raise ValueError(f"Column {column} must have a count of 0 or more in each row, not all 0.")
    return counts


def _ends_in_a_total(values: NDArray[np.float64], dated: Column | None) -> bool:
    """Whether the last row is the sum of the others, though no word says so."""
    others = np.nan_to_num(values[:-1])
    if len(others) < 2 or not np.isclose(others.sum(), values[-1], rtol=1e-9):
        return False
    return dated.cells[-1] == "" if dated else values[-1] > _TOTAL_STANDS_OUT * others.max()


def days_in(table: Table, column: Column, options: Options) -> list[date]:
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
    merged = values[lasts]
    if options.repeated_days == "sum":
        merged, blank = np.add.reduceat(np.nan_to_num(values), firsts), np.isnan(values)
        some = np.logical_or.reduceat(~blank, firsts)
        merged[~some] = np.nan
        if (blank := blank & some.repeat(lasts - firsts + 1)).any():
            if options.missing_days is None:
                raise ValueError(
                    f"Row {listed(rows[blank])} has no figure, unlike others of its day. Fill it "
                    "in, or pass missing_days='zero' to add up the others."
                )
            notes.append(f"Row {listed(rows[blank])} has no figure, and adds nothing to its day.")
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


def _all_days(whole: Table, dated: Column, days: list[date], options: Options) -> list[date]:
    column = next((each for each in whole.columns if each.place == dated.place), dated)
    read = dates.readings(column.cells, options.date_format)[0]
    agrees = all(read.get(cell) == day for cell, day in zip(dated.cells, days, strict=True))
    return sorted({*days, *filter(None, read.values() if agrees else ())})


def _last_day(own: date, of_all: date, period: str, options: Options) -> date:
    """An export may leave out the periods in which a product sold nothing."""
    later = dates.serial(of_all, period) - dates.serial(own, period)
    if later > 0 and options.missing_days is None:
        warnings.warn(
            f"The product's last row is for {own}, but the table goes on for "
            f"{_counted(later, period)}. If it sold nothing then, pass missing_days='zero'.",
            PlanningWarning,
            stacklevel=2,
        )
    return of_all if later > 0 and options.missing_days == "zero" else own


def _sold_out(table: Table) -> tuple[str, list[bool]]:
    """Sales say nothing of demand while the shelf is empty."""
    if (column := columns.flag_columns(table)[0]) is None:
        return "", [False] * len(table.rows)
    empty = float(in_stock_sign(column.heading) < 0)
    return f"column {column}", [flag_of(cell) == empty for cell in column.cells]


def _refuse_keywords_for_dates(table: Table, options: Options) -> None:
    if options.repeated_days in ("sum", "last") or options.date_format:
        keyword = "date_format" if options.date_format else "repeated_days"
        raise ValueError(
            f"{keyword}= needs dates, and none were found among {listed(table.columns)}. Name "
            "their column with date_column=, and state their form with date_format=."
        )
    if (shelf := _sold_out(table))[0] and any(shelf[1]):
        warnings.warn(
            f"By {shelf[0]}, some rows are out of stock, where sales understate demand. Remove "
            "them, or add dates.",
            PlanningWarning,
            stacklevel=2,
        )


def _with_every_period(
    days: list[date], values: Any, rows: Any, period: str, last: date
) -> tuple[Any, ...]:
    """Add the periods that have no row, with NaN for their values."""
    offsets = np.array([dates.serial(day, period) for day in days]) - dates.serial(days[0], period)
    span = dates.serial(last, period) - dates.serial(days[0], period)
    absent = np.setdiff1d(np.arange(span + 1), offsets)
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
