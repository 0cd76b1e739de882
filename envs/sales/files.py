"""The cells of a text file or a workbook, before anything is known of their meaning."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gym_mctsvar.common.extras import require
from gym_mctsvar.envs.sales.workbooks import TooLarge, worksheets

MOST_ROWS = 2_000_000  # About twice what a worksheet holds.
MOST_BYTES = 100_000_000
PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"
_SAMPLE_LINES = 200
_MARKS = {  # UTF-32 first, since its mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"\x93NUMPY", b"SQLite")
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff"))

Cell = str | float | date
"""Text, or what a workbook or pandas knows to be a number or a day. An empty cell is ``""``."""


class Row(NamedTuple):
    """A row with something in it."""

    number: int
    """As an editor or a spreadsheet shows it."""
    cells: list[Cell]
    """From the left."""


class Sheet(NamedTuple):
    """A text file, or one sheet of a workbook."""

    name: str
    """Empty for a text file."""
    rows: list[Row]
    """Without the empty ones."""
    separator: str = ""
    """Between the fields of a text file."""
    hidden: bool = False
    """Whether a spreadsheet program would not show it."""


def sheets_of(path: str | os.PathLike[str], encoding: str | None) -> list[Sheet]:
    """The file's content decides how it is read, since exports are often misnamed."""
    content = _content(Path(path).expanduser())
    if content.startswith(_ZIP):
        try:
            found = worksheets(content, MOST_ROWS)
        except TooLarge as limit:
            raise too_large(str(limit)) from None
        return [Sheet(x.name, _rows(enumerate(x.rows, 1)), hidden=x.hidden) for x in found]
    if not is_text(content):
        raise ValueError(
            "It is not CSV, TSV or xlsx, or it has a password. Save it as one of them."
        )
    # Digits and separators are the same in every older encoding, so only names can suffer.
    return [delimited(content.decode(encoding_of(content, encoding), "replace"))]


def is_text(start: bytes) -> bool:
    return not start.startswith((_ZIP, PARQUET, *_OTHER_FORMATS))


def is_parquet(source: Any) -> bool:
    if not (path := Path(source).expanduser()).is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET


def parquet(path: Any, most_bytes: int) -> Any:
    """As a DataFrame."""
    require("parquet", "Reading Parquet")
    from pyarrow import parquet as library

    try:
        about = (file := library.ParquetFile(Path(path).expanduser())).metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if max(stored, 8 * about.num_rows * about.num_columns) <= most_bytes:
            return file.read().to_pandas(strings_to_categorical=True)
    except (OSError, ValueError) as error:
        raise ValueError(f"It cannot be read as Parquet ({error}). Export it again.") from error
    raise too_large(f"{most_bytes // 10**6:,} MB when unpacked")


def cell_of(value: Any) -> Cell:
    """A value with the differences removed that nobody sees, such as the kind of a space."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = " ".join(unicodedata.normalize("NFKC", value).translate(_INVISIBLE).split())
        return value.strip()
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else str(value)


def limit_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise too_large(f"{MOST_ROWS:,} rows")


def too_large(limit: str) -> ValueError:
    return ValueError(
        f"It is over the limit of {limit}. Keep fewer products, with a row for each day."
    )


def _content(path: Path) -> bytes:
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(
            f"There is no file {str(path)!r} (looked for {path.absolute()}). Give the path of a "
            "CSV, TSV or xlsx file."
        )
    if path.stat().st_size <= MOST_BYTES:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)  # A pipe states no size.
        if len(content) <= MOST_BYTES:
            return content
    raise too_large(f"{MOST_BYTES // 10**6} MB")


def encoding_of(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((_MARKS[mark] for mark in _MARKS if content.startswith(mark)), None)
    start = content[:1000]
    if not encoding and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")().decode(content)
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(
                f"It cannot be read as {encoding} ({error}). Pass its own, as in encoding='cp1252'."
            ) from None
        return "cp1252"
    return encoding or "utf-8"


def delimited(text: str) -> Sheet:
    limit_rows(max(text.count("\n"), text.count("\r")) - 1)
    text = text.replace("\0", "").lstrip("\ufeff")
    stated = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    text = text[stated.end() :] if stated else text
    separator = stated[1] if stated else _separator(text)
    if separator not in text:  # This is how pandas writes a gap in a lone column.
        text = re.sub(r'(?m)^""(?=\r?$)', "n/a", text)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        rows = _rows((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise ValueError(f"Row {reader.line_num} is not CSV ({error}). Is a quote open?") from None
    if text.count('"') % 2 and rows and str(rows[-1].cells[-1]).count(separator) > 1:
        after = rows[-2].number if len(rows) > 1 else 0
        raise ValueError(f"A quote opens after row {after} and never closes. Remove it.")
    return Sheet("", rows, separator)


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline=None)


def _separator(text: str) -> str:
    """``csv.Sniffer`` takes decimal commas for separators, and fails on titles and one column."""
    lines = [line for line in islice(_lines(text), _SAMPLE_LINES) if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in "\t;|,"}
    best = max("\t;|", key=counts.__getitem__)
    # A mark within names is missing from the headings, which have as many commas as the rest.
    fields = [line.count(",") for line in unquoted]
    in_names = counts[best] < len(lines) and len(set(fields)) == 1 and fields[0] > 0
    if counts[best] and counts[best] >= 0.7 * counts[","] and not in_names:
        return best
    # Under a heading with no comma, those in 12,0 and 1,234 are part of the number.
    figures = [bool(re.fullmatch(r"\s*[\d. ]+(,\d+)*(\.\d+)?\s*", line)) for line in lines]
    first = figures.index(True) if any(figures) else 0
    headed = first > 0 and "," not in lines[first - 1]
    ragged = any("," not in line for line in lines[first:])
    one_column = all(figures[first:]) and (headed or ragged)
    return "\t" if one_column and counts[","] else ","


def _rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    rows = []
    for number, values in numbered:
        limit_rows(number - 1)
        cells = list(map(cell_of, values))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows
