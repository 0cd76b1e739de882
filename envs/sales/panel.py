"""A figure for each product and period, from a wide table or a long one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Integers, Singles
from gym_mctsvar.envs.sales import columns, dates, history
from gym_mctsvar.envs.sales.frames import Coded, Frame
from gym_mctsvar.envs.sales.headings import flag_of, key_of, listed, text_of
from gym_mctsvar.envs.sales.numbers import is_missing
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.tables import Column, dates_across

MOST_FIGURES = 100_000_000
Labels = tuple[str, ...]


@dataclass(frozen=True)
class Panel:
    """What was read of several series.

    Attributes:
        name: Of its source, for messages.
        keys: The headings of the columns that tell the series apart.
        labels: Each series' cells in those, as text.
        first: The day of the first period.
        period: Its length, as ``dates.period_of`` has it.
        values: By series and period; NaN where there is no figure.
        notes: What was left out or added up.
    """

    name: str
    keys: Labels
    labels: list[Labels]
    first: date
    period: str
    values: Singles
    notes: tuple[str, ...] = ()

    def day(self, offset: int) -> date:
        return dates.shifted(self.first, offset, self.period) if offset else self.first


def labels_in(frame: Frame, keys: Sequence[Column]) -> tuple[list[Labels], Integers]:
    """The distinct combinations of these columns' cells, and each row's."""
    import pandas as pd

    series, texts = np.zeros(len(frame.rows), np.int64), []
    for column in (frame.at(each.place) for each in keys):
        if "" in column.distinct.cells:
            row = frame.once(column).rows[column.distinct.cells.index("")]
            raise ValueError(f"Row {row} has nothing in column {column.distinct}. Fill it in.")
        same = pd.factorize(np.array(list(map(key_of, column.distinct.cells)), object))[0]
        series = pd.factorize(series * len(same) + same[column.codes])[0]
        texts.append((list(map(text_of, column.distinct.cells)), column.codes))
    firsts = np.zeros(series.max() + 1, np.int64)
    firsts[series[::-1]] = np.arange(len(series))[::-1]
    return [tuple(text[codes[row]] for text, codes in texts) for row in firsts], series


def figures(
    frame: Frame, column: Coded, options: Options, kind: Any = np.float32, by_day: bool = True
) -> Any:
    """By row; NaN where there is none."""
    if all(map(is_missing, column.distinct.cells)):
        return np.full(len(frame.rows), np.nan, kind)
    values = history.figures(frame.once(column), column.distinct, options, by_day)
    return values.astype(kind)[column.codes]


def flags(frame: Frame, column: Coded, options: Options) -> Singles:
    """By row: 1 for yes, 0 for no, and NaN where it does not say."""
    read = []
    for row, cell in zip(frame.once(column).rows, column.distinct.cells, strict=True):
        if (flag := flag_of(cell)) is None and not is_missing(cell):
            raise ValueError(
                f"Row {row} has {text_of(cell)!r} in column {column.distinct}, which is neither "
                "yes nor no. Write True or False, or 1 or 0."
            )
        read.append(np.nan if flag is None else flag)
    return np.array(read, np.float32)[column.codes]


class Arrangement:
    """Where a frame has its series and its periods.

    Args:
        keys: The headings that tell series apart; by default those that name products or places.

    Attributes:
        across: In a wide table, the columns that are periods.
        others: A sample of the columns that are neither keys nor dates.
    """

    def __init__(self, frame: Frame, keys: Sequence[str] | None, options: Options) -> None:
        self.frame, self._options, table = frame, options, frame.sample()
        self.across = dates_across(table.columns)
        rest = replace(table, columns=[x for x in table.columns if x not in self.across])
        dated = None if self.across else columns.date_column(rest, options)
        if not (dated or self.across):
            raise ValueError(
                "It shows no dates. Give it a column of them, or one column for each period with "
                "its date as the heading (2025-03-31, say, and not a spreadsheet's 45747); name a "
                "column that is not found with date_column=."
            )
        rest = replace(rest, columns=[x for x in rest.columns if x is not dated])
        if keys is None:
            self.keys = columns.key_columns(rest, wide=bool(self.across))
        else:
            self.keys = [
                columns.named(rest, "A key column of the other files", key) for key in keys
            ]
        self.others = replace(rest, columns=[x for x in rest.columns if x not in self.keys])
        self._dated = dated
        self.labels, self._series = labels_in(frame, self.keys)
        days, codes = self._days()
        self.first, self.period = min(days), dates.period_of(sorted(set(days)))
        serials = np.array([dates.serial(day, self.period) for day in days], np.int32)
        self._offsets = (serials - serials.min())[codes]
        self._shape = len(self.labels), int(np.ptp(serials)) + 1
        if self._shape[0] * self._shape[1] > MOST_FIGURES:
            raise ValueError(
                f"Its {self._shape[0]:,} series of {self._shape[1]:,} periods are over the limit "
                f"of {MOST_FIGURES:,} figures. Split it by store, or drop the oldest periods."
            )

    def figure_column(self, keyword: str, skipped: Sequence[Column] = ()) -> Column | None:
        """Of a long table; None in a wide one, or where each row is one unit."""
        if self.across or self._options.demand_column is False:
            return None
        table = replace(self.others, columns=[x for x in self.others.columns if x not in skipped])
        return columns.figure_columns(table, self._dated, self._options, keyword)[0]

    def panel(
        self, column: Column | None, read: Callable[..., Singles], repeats: str | None
    ) -> Panel:
        """``repeats`` says how several figures for one period combine: "sum", "last" or "any"."""
        frame, values, notes = self.frame, np.full(self._shape, np.nan, np.float32), []
        if self.across:
            parts = [read(frame, frame.at(each.place), self._options) for each in self.across]
            found, places = np.ravel(parts, "F"), self._series[:, None] * self._shape[1]
        else:
            places, found = self._series * self._shape[1], np.ones(len(frame.rows), np.float32)
            found = read(frame, frame.at(column.place), self._options) if column else found
            repeats = repeats if column else "sum"
        places, given = (places + self._offsets).ravel(), ~np.isnan(found)
        places, found = (places, found) if given.all() else (places[given], found[given])
        values.flat[places] = found
        if (merged := len(found) - np.count_nonzero(~np.isnan(values))) and repeats != "last":
            if repeats not in ("sum", "any"):
                raise self._repeated(places, given)
            sums = np.bincount(places, found, values.size)[places]
            values.flat[places] = sums if repeats == "sum" else sums > 0
        if merged and repeats != "any":
            done = "Added up" if repeats == "sum" else "Took the last of"
            notes.append(f"{done} the rows of one product and period; {merged:,} were repeats.")
        if frame.left_out:
            notes.append(f"Left out as headings, totals or notes: row {listed(frame.left_out)}.")
        keys = tuple(each.heading or f"column {each.place}" for each in self.keys)
        return Panel(frame.name, keys, self.labels, self.first, self.period, values, tuple(notes))

    def _days(self) -> tuple[list[date], Any]:
        frame, dated = self.frame, self._dated
        if dated is None:
            headings = Column("", 0, [each.heading for each in self.across])
            table = replace(self.others, rows=[1] * len(self.across))
            return history.days_in(table, headings, self._options), np.arange(len(self.across))
        if dated.place:
            column = frame.at(dated.place)
            return history.days_in(frame.once(column), column.distinct, self._options), column.codes
        parts = [columns.named(self.others, "date_column", x) for x in dated.heading.split("-")]
        self.others = replace(
            self.others, columns=[x for x in self.others.columns if x not in parts]
        )
        labels, codes = labels_in(frame, parts)
        rows = frame.rows[np.unique(codes, return_index=True)[1]].tolist()
        joined = dated._replace(cells=[columns.joined_date(dated.heading, x) for x in labels])
        return history.days_in(replace(self.others, rows=rows), joined, self._options), codes

    def _repeated(self, places: Integers, given: Flags) -> ValueError:
        place = int(np.bincount(places).argmax())
        rows = self.frame.rows.repeat(len(self.across) or 1)[given][places == place]
        series, offset = divmod(place, self._shape[1])
        day = dates.shifted(self.first, offset, self.period)
        return ValueError(
            f"It has several figures for {' '.join(self.labels[series]) or 'the product'} on {day} "
            f"(rows {listed(rows)}). If another column tells them apart, put it in the stock file "
            "too. Else pass repeated_days='sum' if they are parts of that period's sales, or "
            "'last' if the last corrects the others."
        )
