"""Demand that follows the day of the week."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from gym_mctsvar.envs.demand.distributions import Distribution, demand_table
from gym_mctsvar.envs.sales.dates import WEEKDAYS
from gym_mctsvar.envs.sales.history import History

_FEWEST_WEEKS = 2
_CLEAR = 22.46  # Chi-squared with 6 degrees of freedom passes this once in 1,000 times.


def weekday_tables(history: History | None) -> list[Distribution]:
    """Each weekday's own past demands, from Monday on."""
    if history is None or history.period != "day":
        raise ValueError(
            "by_weekday needs a daily history with dates as demand=. Without one, give the seven "
            "days as forecast=, today's first, with repeat_forecast=True."
        )
    groups = _groups(history)
    for name, group in zip(WEEKDAYS, groups, strict=True):
        if len(group) < _FEWEST_WEEKS:
            raise ValueError(
                f"by_weekday needs at least {_FEWEST_WEEKS} of each weekday, and {history.source} "
                f"has {len(group)} for {name}. If that day is closed, pass missing_days='zero'."
            )
    return list(map(demand_table, groups))


def follows_the_weekday(history: History | None) -> bool:
    """Whether the weekdays differ by more than chance, by Kruskal and Wallis's test."""
    if history is None or history.period != "day" or not np.ptp(history.values):
        return False
    if min(map(len, _groups(history))) < _FEWEST_WEEKS:
        return False
    _, value, ties = np.unique(history.values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[value]  # scipy.stats takes a second to import.
    days, centred = _weekdays(history), ranks - ranks.mean()
    between = (np.bincount(days, centred) ** 2 / np.bincount(days)).sum()
    return bool(between / centred.var(ddof=1) > _CLEAR)


def means_in_words(tables: list[Distribution]) -> str:
    return ", ".join(
        f"{day[:3]} {each.mean:,.1f}" for day, each in zip(WEEKDAYS, tables, strict=True)
    )


def day_of(today: Any) -> date | int:
    """A date, or a weekday from 0 for Monday."""
    if isinstance(today, date):
        return today.date() if isinstance(today, datetime) else today
    text = str(today).strip().capitalize()
    for number, name in enumerate(WEEKDAYS):
        if len(text) >= 3 and name.startswith(text):
            return number
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"today must be a date such as '2025-03-31', or a weekday's name; not {today!r}."
        ) from None


def first_weekday(history: History, today: date | int | None) -> tuple[int, str]:
    """That of the first period, and a sentence that says so."""
    day = history.dates[-1] + timedelta(1) if today is None else today
    if isinstance(day, int):
        return day, f"Today is {WEEKDAYS[day]}."
    why = ", the day after the last in the history; if not, pass today=" if today is None else ""
    return day.weekday(), f"Today is {WEEKDAYS[day.weekday()]} {day}{why}."


def _weekdays(history: History) -> Any:
    return np.array([day.weekday() for day in history.dates])


def _groups(history: History) -> list[Any]:
    days = _weekdays(history)
    return [history.values[days == day] for day in range(len(WEEKDAYS))]
