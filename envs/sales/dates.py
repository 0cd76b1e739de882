"""Dates as people write them, and the period that they step by."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from statistics import median

from gym_mctsvar.envs.sales.files import Cell

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = re.compile(
    r"[t\s,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|[a-z]{2,5})?\s*([-+][\d:]+)?$"
)
_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_ORDERS = ("ymd", "dmy", "mdy")
_SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = range(20_000, 80_000)  # The years 1954 to 2119.
_FEWEST_GAPS = 2  # That show a step of a week or a month.
_IN_DAYS = {"day": 1, "week": 7, "fortnight": 14, "four weeks": 28}
_IN_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_ISO_WEEK = re.compile(r"(\d{4})[-/ ]?(?:w|wk|week|kw|cw) ?(\d\d?)(?:-1)?")
_WEEK_FIRST = re.compile(r"(?:w|wk|week|kw|cw) ?(\d\d?)[-/ ,]+(\d{4})")
_QUARTER = re.compile(r"(?:(\d{4})[-/ ]?)?q([1-4])(?:[-/ ]?(\d{4}))?")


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
    """The period that distinct days in order stand for, even if some periods have none."""
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if len(gaps) < _FEWEST_GAPS:
        return {7: "week", 14: "fortnight"}.get(sum(gaps), "day")
    if all(gap % 7 == 0 for gap in gaps):
        longer = (x for x in ("four weeks", "fortnight") if all(g % _IN_DAYS[x] == 0 for g in gaps))
        period = next((x for x in longer if median(gaps) == _IN_DAYS[x]), "week")
        if period != "week" or min(gaps) < 28:
            return period
    # A month may be dated on its last working day, and a week on the day after a holiday.
    months = [
        serial(later, "month") - serial(earlier, "month") for earlier, later in pairwise(days)
    ]
    if min(months) > 0 and all(abs(g - 30.44 * m) < 5 for g, m in zip(gaps, months, strict=True)):
        fitting = (
            x for x, size in reversed(_IN_MONTHS.items()) if not any(m % size for m in months)
        )
        return next(x for x in fitting if x == "month" or median(months) == _IN_MONTHS[x])
    nearly = median(gaps) == 7 and all(min(gap % 7, -gap % 7) <= 2 < gap for gap in gaps)
    distinct = len({serial(day, "week") for day in days}) == len(days)
    return "week" if distinct and (nearly or not any(gap % 7 for gap in gaps)) else "day"


def refuse_other_spacing(days: Sequence[date]) -> None:
    """Totals that come every ten days, say, must not pass for single days with gaps between."""
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    if len(gaps) > 4 and min(gaps) > 1 and max(gaps) < 1.5 * min(gaps) and period_of(days) == "day":
        raise ValueError(
            f"The spacing of its dates is about {median(gaps):g} days, which is no period that is "
            f"known ({', '.join([*_IN_DAYS, *_IN_MONTHS])}). If each row is a period, pass "
            "date_column=False."
        )


def periods_in_a_year(period: str) -> float:
    return 12 / _IN_MONTHS[period] if period in _IN_MONTHS else 365.25 / _IN_DAYS[period]


def serial(day: date, period: str) -> int:
    """A number that goes up by one in each period."""
    if period in _IN_MONTHS:
        return (12 * day.year + day.month - 1) // _IN_MONTHS[period]
    return day.toordinal() // _IN_DAYS.get(period, 1)


def shifted(day: date, periods: int, period: str) -> date:
    """A day so many periods later; of a month, its first."""
    if period in _IN_MONTHS:
        year, month = divmod(serial(day, "month") + periods * _IN_MONTHS[period], 12)
        return date(year, month + 1, 1)
    return day + timedelta(periods * _IN_DAYS.get(period, 1))


def _week_or_quarter(text: str) -> date | None:
    if (found := _QUARTER.fullmatch(text)) and bool(found[1]) != bool(found[3]):
        return date(max(int(found[1] or found[3]), 1), 3 * int(found[2]) - 2, 1)
    found = _ISO_WEEK.fullmatch(text) or _WEEK_FIRST.fullmatch(text)
    try:
        week, year = sorted(map(int, found.groups())) if found else (0, 0)
        return date.fromisocalendar(year, week, 1)
    except ValueError:
        return None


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
    if named_period := _week_or_quarter(str(cell).lower()):
        return named_period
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
