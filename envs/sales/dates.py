"""Dates as people write them, and the period that they step by."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from gym_mctsvar.envs.sales.files import Cell

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(r"[t\s,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|[-+][\d:]+)?$")
_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_ORDERS = ("ymd", "dmy", "mdy")
_SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = range(20_000, 80_000)  # The years 1954 to 2119.
_FEWEST_GAPS = 2  # That show a step of a week or a month.


class Numbered(date):
    """A period that has a number in place of a date, so that the same checks serve."""

    @classmethod
    def of(cls, number: float) -> date:
        return cls.fromordinal(int(number) + 1)

    def __str__(self) -> str:
        return f"number {self.toordinal() - 1}"


def is_date(cell: Cell) -> bool:
    """Whether it is a date that no number could be taken for."""
    return any(_day(cell, order, False) for order in _ORDERS)


def readings(cells: Iterable[Cell], stated: str | None) -> list[dict[Cell, date | None]]:
    """Each cell's day, in every way of reading the column that is as likely as the best."""
    distinct = list(dict.fromkeys(cells))
    if stated:
        return [{cell: _as_stated(cell, stated) for cell in distinct}]
    every = [tuple(_day(cell, order, True) for cell in distinct) for order in _ORDERS]
    fewest = min(days.count(None) for days in every)
    best = [days for days in dict.fromkeys(every) if days.count(None) == fewest]
    regular = [days for days in best if _is_regular(sorted({day for day in days if day}))]
    best = best[-1:] if fewest else regular or best
    return [dict(zip(distinct, days, strict=True)) for days in best]


def period_of(days: Sequence[date]) -> str:
    """``"day"``, ``"week"`` or ``"month"``, for distinct days in order."""
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if len(gaps) >= _FEWEST_GAPS:
        if all(gap % 7 == 0 for gap in gaps) and 2 * gaps.count(7) > len(gaps):
            return "week"
        month_ends = all((day + timedelta(1)).day == 1 for day in days)
        if month_ends or len({day.day for day in days}) == 1:
            return "month"
    return "day"


def serial(day: date, period: str) -> int:
    """A number that goes up by one in each period."""
    if period == "month":
        return 12 * day.year + day.month - 1
    return day.toordinal() // (7 if period == "week" else 1)


def shifted(day: date, periods: int, period: str) -> date:
    """A day so many periods later; of a month, its first."""
    if period == "month":
        year, month = divmod(serial(day, period) + periods, 12)
        return date(year, month + 1, 1)
    return day + timedelta(periods * (7 if period == "week" else 1))


def _is_regular(days: Sequence[date]) -> bool:
    period = period_of(days)
    gaps = [serial(later, period) - serial(earlier, period) for earlier, later in pairwise(days)]
    return 2 * gaps.count(1) > len(gaps)


def _as_stated(cell: Cell, pattern: str) -> date | None:
    if isinstance(cell, date):
        return cell
    text = f"{cell:.0f}" if isinstance(cell, float) else cell
    for each in (text, _TIME.sub("", text.lower())):
        try:
            return datetime.strptime(each, pattern).date()
        except ValueError:
            continue
    return None


@lru_cache(maxsize=2**14)
def _day(cell: Cell, order: str, numbers_too: bool) -> date | None:
    if isinstance(cell, date):
        return cell
    text = _NOISE.sub("", _TIME.sub("", str(cell).lower())).strip(" ,")
    if re.fullmatch(r"\d+([.,]\d*)?", text):
        whole = re.split("[.,]", text)[0]
        if numbers_too and len(whole) == 5 and int(whole) in _SERIALS:
            return _SERIAL_ZERO + timedelta(int(whole))
        if not (numbers_too and len(whole) == 8):
            return None
        text = f"{whole[:4]}-{whole[4:6]}-{whole[6:]}"
    parts = re.findall(r"\d+|[^\W\d年月日]+", text)
    named = [part for part in parts if part[:3] in _MONTHS]
    if len(parts) not in (2, 3) or len(named) > 1 or sum(map(str.isdecimal, parts)) < 1:
        return None
    if len(parts) == 2:  # A month, which needs its year in full.
        parts.sort(key=lambda part: not (part.isdecimal() and len(part) == 4))
        if len(parts[0]) != 4 or not (named or re.search("[-/年]", text)):
            return None
        parts, order = [*parts, "1"], "ymd"
    elif len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif named:
        order = "mdy" if parts[0] in named else "dmy"
    elif "." in text:
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > (9 if named else 2):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        number = _MONTHS.index(month[:3]) + 1 if month in named else int(month)
        return date(century + int(year), number, int(day))
    except ValueError:
        return None
