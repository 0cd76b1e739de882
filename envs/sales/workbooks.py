"""The sheets of an xlsx workbook, after a quick look at what reading them would cost."""

import io
import re
import zipfile
from typing import Any, NamedTuple

MOST_UNPACKED = 500_000_000  # Bytes. A workbook is compressed XML.
_MOST_CELLS = 200_000_000  # Of the rectangle that a sheet's cells span, which is read whole.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >].{0,400}?(?:<(?:\w+:)?v>([^<]*)|</(?:\w+:)?c>)", re.S)
_FAR_CELL = re.compile(rb'<c r="([A-Z])([A-Z])[A-Z]\d+"[^>/]*>')


class Worksheet(NamedTuple):
    """One sheet, as it is stored."""

    name: str
    """On its tab."""
    rows: list[list[Any]]
    """From its first, and from its first column. Each merged cell has the value of its block."""
    hidden: bool
    """Whether its tab is."""


class TooLarge(ValueError):
    """Its text is the limit that is passed."""


def worksheets(content: bytes, most_rows: int) -> list[Worksheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        uncalculated = _inspect(content, most_rows)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = [
            Worksheet(x.name, _rows(book, x.name), x.visible != SheetVisibleEnum.Visible)
            for x in book.sheets_metadata
            if x.typ == SheetTypeEnum.WorkSheet
        ]
    except TooLarge:
        raise
    except Exception as error:  # A damaged part raises whatever its parser does.
        raise ValueError(
            f"It cannot be read as an xlsx workbook ({error}). Save it again, as xlsx or CSV."
        ) from error
    if uncalculated:
        raise ValueError(
            "Its formulas have never been calculated, and are all stored as 0. Open it in a "
            "spreadsheet program and save it again, which stores their results."
        )
    return found


def _inspect(content: bytes, most_rows: int) -> bool:
    """Whether a program has written formulas with a 0 in place of each result."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED:
            raise TooLarge(f"{MOST_UNPACKED // 10**6} MB when unpacked")
        stale, results = False, set()
        for name in archive.namelist():
            if name.endswith("workbook.xml"):
                stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)))
            elif "worksheets/" in name and name.endswith(".xml"):
                text = archive.read(name)
                _limit_size(text, most_rows)
                if b"f>" in text:
                    results |= set(_FORMULA.findall(text))
    return stale and results == {b"0"}


def _limit_size(text: bytes, most_rows: int) -> None:
    last = re.match(rb'<row r="(\d+)', text[text.rfind(b"<row", 0, text.rfind(b"</v>")) :][:20])
    rows = max(text.count(b"<row"), int(last[1]) if last else 0)
    if rows > most_rows:
        raise TooLarge(f"{most_rows:,} rows")
    far = max(_FAR_CELL.findall(text), default=None) if rows > _MOST_CELLS // 2**14 else None
    if far and rows * 26 * (26 * (far[0][0] - 64) + far[1][0] - 63) > _MOST_CELLS:
        raise TooLarge(f"{_MOST_CELLS:,} cells between a sheet's corners")


def _rows(book: Any, name: str) -> list[list[Any]]:
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):  # One across is a title.
            for row in rows[top : bottom + 1]:
                row[left] = rows[top][left]
    return rows
