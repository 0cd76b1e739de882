"""A table of any size, with each column as its distinct cells and a code for each row."""

import csv
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Integers
from gym_mctsvar.envs.sales import files
from gym_mctsvar.envs.sales.files import Cell, cell_of
from gym_mctsvar.envs.sales.headings import is_total
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.sheets import table_in
from gym_mctsvar.envs.sales.tables import Column, Table, is_pandas, pandas_columns, table_of_sheet

MOST_BYTES = 2_000_000_000
"""Of a text file, or of a Parquet file when unpacked."""
_QUICKLY_FROM = 8_000_000  # Bytes, past which a text file is read by pandas.
_HEAD_BYTES = 1_000_000
_SAMPLE_ROWS = 2000


class Coded(NamedTuple):
    """One column."""

    distinct: Column
    """Its heading and place, with each of its cells once."""
    codes: Integers
    """For each row, the position of its cell among those."""


@dataclass(frozen=True)
class Frame:
    """Columns of equal length.

    Attributes:
        name: Of its source, for messages.
        columns: In order.
        rows: Each one's number in its file, or its position in a pandas object.
        left_out: The numbers of rows that are not data.
        separator: Between the fields, if it is from a text file.
    """

    name: str
    columns: list[Coded]
    rows: Integers
    left_out: tuple[int, ...] = ()
    separator: str = ""

    def sample(self) -> Table:
        """Some of its rows, from which the meaning of its columns can be told."""
        rows = np.unique(np.random.default_rng(0).integers(len(self.rows), size=_SAMPLE_ROWS))
        rows = rows if len(self.rows) > _SAMPLE_ROWS else np.arange(len(self.rows))
        columns = [x._replace(cells=[x.cells[i] for i in codes[rows]]) for x, codes in self.columns]
        return Table(columns, self.rows[rows].tolist(), self.left_out, self.separator)

    def at(self, place: int) -> Coded:
        return next(each for each in self.columns if each.distinct.place == place)

    def once(self, column: Coded) -> Table:
        """The column's distinct cells, each with the number of a row that has it."""
        rows = np.zeros(len(column.distinct.cells), np.int64)
        rows[column.codes[::-1]] = self.rows[::-1]
        return Table([column.distinct], rows.tolist(), separator=self.separator)

    def only(self, kept: Any) -> "Frame":
        columns = [coded(x.heading, x.place, x.cells, codes[kept]) for x, codes in self.columns]
        return replace(self, columns=columns, rows=self.rows[kept])


def coded(heading: str, place: int, cells: list[Cell], codes: Any) -> Coded:
    """Cells that no code stands for are dropped."""
    used = np.flatnonzero(np.bincount(codes, minlength=len(cells)))
    renumbered = np.zeros(len(cells), np.int32 if len(cells) > 2**15 else np.int16)
    renumbered[used] = np.arange(len(used))
    return Coded(Column(heading, place, [cells[i] for i in used]), renumbered[codes])


def frame_of(source: Any, options: Options) -> Frame:
    """From a pandas object, or a CSV, TSV, xlsx or Parquet file."""
    if is_pandas(source):
        return _of_pandas(f"the pandas {type(source).__name__}", source, 0)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"Pass the path of a file, or a pandas DataFrame; not {source!r:.80}.")
    name, path = os.fspath(source), Path(source).expanduser()
    if path.is_file():
        if path.stat().st_size > MOST_BYTES:
            raise files.too_large(f"{MOST_BYTES // 10**6:,} MB")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(files.PARQUET):
            return _of_pandas(name, files.parquet(path, MOST_BYTES), 0)
        if path.stat().st_size > _QUICKLY_FROM and files.is_text(head):
            return _of_large_text(name, path, head, options)
    table, sheet = table_in(source, options)
    columns = []
    for column in table.columns:
        numbers: dict[Cell, int] = {}
        codes = [numbers.setdefault(cell, len(numbers)) for cell in column.cells]
        columns.append(coded(column.heading, column.place, list(numbers), np.array(codes, int)))
    name += f", sheet {sheet!r}" if sheet else ""
    return Frame(name, columns, np.array(table.rows), table.left_out, table.separator)


def _of_pandas(name: str, given: Any, first_row: int) -> Frame:
    import pandas as pd

    columns = []
    for place, (heading, part) in enumerate(pandas_columns(given), 1):
        if isinstance(part.dtype, pd.CategoricalDtype):
            codes, values = part.array.codes, part.array.categories
        else:
            codes, values = pd.factorize(part)
        cells = [cell_of(getattr(each, "start_time", each)) for each in values.tolist()]
        columns.append(coded(heading, place, ["", *cells], codes.astype(np.int32) + 1))
    return Frame(name, columns, np.arange(first_row, first_row + len(given), dtype=np.int32))


def _of_large_text(name: str, path: Path, head: bytes, options: Options) -> Frame:
    """Its start shows the separator, the headings and the first row of figures."""
    import pandas as pd

    head = head[: len(head) // 4 * 4]
    encoding = files.encoding_of(head[: head.rfind(b"\n")], options.encoding)
    sheet = files.delimited(head.decode(encoding, "ignore").rpartition("\n")[0])
    if (start := table_of_sheet(sheet, options.demand_column)) is None:
        raise ValueError("It has no rows of figures near its start.")
    form = {"sep": sheet.separator, "encoding": encoding, "encoding_errors": "replace"}
    try:
        read = pd.read_csv(
            path,
            **form,
            header=None,
            names=range(1, start.columns[-1].place + 1),
            index_col=False,
            skiprows=start.rows[0] - 1,
            skip_blank_lines=False,
            skipinitialspace=True,
            dtype="category",
            na_filter=False,
            engine="c",
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"Its rows are not all alike ({str(error).strip()}).") from None
    frame, headings = (
        _of_pandas(name, read, start.rows[0]),
        {x.place: x.heading for x in start.columns},
    )
    columns = [
        each._replace(distinct=each.distinct._replace(heading=headings[each.distinct.place]))
        for each in frame.columns
        if each.distinct.place in headings
    ]
    blank, totals = np.ones(len(read), bool), np.zeros(len(read), bool)
    for column, codes in columns:
        blank &= np.array([cell == "" for cell in column.cells])[codes]
        if any(named := list(map(is_total, column.cells))):
            totals |= np.array(named)[codes]
    frame = Frame(name, columns, frame.rows, tuple(frame.rows[totals].tolist()), sheet.separator)
    return frame.only(~(blank | totals)) if (blank | totals).any() else frame
