"""Users' names and labels, written so that no reader takes them for a formula or for markup."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_MARKUP = re.compile(r"[\\`*$~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(|^[#+>\[-]")


def comma_separated(records: Sequence[Mapping[str, Any]]) -> str:
    """CSV with a header; a missing number is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, records[0]))
    writer.writerows([_cell(record[name]) for name in records[0]] for record in records)
    return text.getvalue()


def for_markdown(text: str) -> str:
    """On one line, with a backslash before whatever would be markup."""
    escaped = _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"&(?=#?\w+;)", "&amp;", escaped).replace("<", "&lt;")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return "" if value != value else value
    # To a spreadsheet, a leading apostrophe means text. Before 3.13, csv leaves a lone \r unquoted.
    return ("'" if _FORMULA.match(value) else "") + re.sub(r"\r\n?", "\n", value)
