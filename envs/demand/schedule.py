"""The demand of each period to come, from ``InventoryEnv``'s keywords."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.checks import is_number, real
from gym_mctsvar.envs.demand import weekdays
from gym_mctsvar.envs.demand.distributions import Distribution, demand_table, weighted_table
from gym_mctsvar.envs.demand.forecasts import forecast_tables, relative_error
from gym_mctsvar.envs.sales.dates import WEEKDAYS, serial, shifted
from gym_mctsvar.envs.sales.history import History, is_history, read_history
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.errors import PlanningWarning

_FEWEST_FOR_A_CHANGE = 16


@dataclass(frozen=True, eq=False)
class Schedule:
    """Demand goes through its phases in turn, one a period, and then begins again.

    Attributes:
        tables: The distribution in each phase.
        first: The phase of the first period.
        varies: Whether the state needs the phase.
        weekly: Whether the phase is the weekday, from 0 for Monday.
        ends: Whether nothing is known past the last phase.
        history: What was read for ``demand``, if anything.
        was_read: Whether any of it is from a file or a pandas object.
        notes: What was read and assumed, in words.
    """

    tables: list[Distribution]
    first: int = 0
    varies: bool = False
    weekly: bool = False
    ends: bool = False
    history: History | None = None
    was_read: bool = False
    notes: tuple[str, ...] = ()

    def __deepcopy__(self, memo: Any) -> "Schedule":
        return self

    @property
    def overall(self) -> Distribution:
        """That of a period taken at random."""
        if len(self.tables) == 1:
            return self.tables[0]
        return weighted_table(*map(np.concatenate, zip(*self.tables, strict=True)))

    def outlook(self, lead_time: int) -> NDArray[np.int64]:
        """By phase, the mean demand up to and in the period when an order arrives, and in it."""
        count, means = len(self.tables), np.array([each.mean for each in self.tables])
        ahead = np.arange(count + lead_time)
        later = means[np.minimum(ahead, count - 1) if self.ends else ahead % count]
        sums = np.cumsum([0, *later])
        cover = sums[lead_time + 1 :] - sums[:count]
        return np.column_stack([cover, later[lead_time:]]).round().astype(np.int64)


def schedule_of(
    demand: Any,
    reading: Options,
    *,
    by_weekday: bool | None,
    today: Any,
    forecast: Any,
    forecast_column: Any,
    forecast_error: float | None,
    repeat_forecast: bool,
) -> Schedule:
    for name, flag in {"by_weekday": by_weekday, "repeat_forecast": repeat_forecast}.items():
        if flag not in (None, True, False):
            raise TypeError(f"{name} must be True or False, not {flag!r}.")
    if not (was_read := is_history(demand) or is_history(forecast)):
        _refuse_unused(asdict(reading), "a file or a pandas object as demand=")
    if not is_history(forecast):
        _refuse_unused(
            {"forecast_column": forecast_column}, "a file or a pandas object as forecast="
        )
        if not by_weekday:
            _refuse_unused({"today": today}, "by_weekday=True, or a forecast with dates")
    day = None if today is None else weekdays.day_of(today)
    history = read_history(demand, reading) if is_history(demand) else None
    table = weighted_table(history.values, history.weights) if history else demand_table(demand)
    notes = (str(history),) if history else ()
    steady = Schedule([table], history=history, was_read=was_read, notes=notes)
    if forecast is not None:
        if by_weekday:
            raise ValueError("Pass forecast or by_weekday, not both: each sets every day's demand.")
        # A forecast's file has columns and sheets of its own.
        own = replace(reading, demand_column=forecast_column, count_column=False)
        own = replace(own, date_column=None, sheet=None) if history else own
        return _forecast(steady, forecast, own, forecast_error, day, bool(repeat_forecast))
    unused = {"forecast_error": forecast_error, "repeat_forecast": repeat_forecast or None}
    _refuse_unused(unused, "forecast=")
    _warn_if_unsteady(history)
    if by_weekday:
        tables = weekdays.weekday_tables(history)
        assert history
        first, said = weekdays.first_weekday(history, day)
        note = f"Demand follows the weekday, with means {weekdays.means_in_words(tables)}. {said}"
        return replace(
            steady,
            tables=tables,
            first=first,
            varies=True,
            weekly=True,
            notes=(*steady.notes, note),
        )
    if by_weekday is None and weekdays.follows_the_weekday(history):
        means = weekdays.means_in_words(weekdays.weekday_tables(history))
        warnings.warn(
            f"Demand differs by weekday ({means}), but every day is taken to be alike. Pass "
            "by_weekday=True to plan for that, or by_weekday=False to keep it so.",
            PlanningWarning,
            stacklevel=3,
        )
    return steady


def _warn_if_unsteady(history: History | None) -> None:
    """If the last quarter of it differs from the rest, by much and by more than chance."""
    if history is None or not history.dates or len(history.values) < _FEWEST_FOR_A_CHANGE:
        return
    cycle = 7 if history.period == "day" else 1
    count = max(len(history.values) // 4 // cycle, 1) * cycle
    recent, earlier = history.values[-count:], history.values[:-count]
    gap = abs(recent.mean() - earlier.mean())
    spread = np.sqrt(np.mean(np.diff(history.values) ** 2) / 2)  # Which no trend swells.
    if gap > max(0.2 * history.mean, 4 * spread * np.sqrt(1 / count + 1 / len(earlier))):
        warnings.warn(
            f"The history is not steady: its last {count} {history.period}s sold "
            f"{recent.mean():,.1f} on average, and those before {earlier.mean():,.1f}. All count "
            "alike here. Use gym-mctsvar order, which follows levels and seasons; or give a "
            "forecast, or the recent rows alone.",
            PlanningWarning,
            stacklevel=4,
        )


def _refuse_unused(keywords: dict[str, Any], needed: str) -> None:
    for name, value in keywords.items():
        if value is not None:
            raise ValueError(f"{name} has no effect without {needed}.")


def _forecast(
    past: Schedule, forecast: Any, reading: Options, error: Any, today: Any, repeats: bool
) -> Schedule:
    notes = list(past.notes)
    if is_history(forecast):
        read = read_history(forecast, reading, forecast=True)
        if (
            past.history
            and past.history.dates
            and read.dates
            and past.history.period != read.period
        ):
            raise ValueError(
                f"The history is by the {past.history.period}, and the forecast by the "
                f"{read.period}. Give both by the same period."
            )
        skipped = _periods_before(read, today)
        if past.history and past.history.dates and read.dates and today is None:
            _warn_if_stale(read, past.history.dates[-1])
        forecast = read.values[skipped:]
        notes.append(str(read) + (f" Today is {read.dates[skipped]}." if read.dates else ""))
    if error is None:
        patterned = weekdays.follows_the_weekday(past.history)
        error = relative_error(weekdays.weekday_tables(past.history) if patterned else past.tables)
    forecast = list(forecast) if isinstance(forecast, Iterator) else forecast
    tables = forecast_tables(forecast, real("forecast_error", error, 0, 10))
    if any(map(is_number, forecast)):
        notes.append(f"Demand is a count about the forecast, with forecast_error={error:.2g}.")
    return replace(past, tables=tables, varies=True, ends=not repeats, notes=tuple(notes))


def _warn_if_stale(forecast: History, last: date) -> None:
    if serial(first := forecast.dates[0], forecast.period) <= serial(last, forecast.period):
        warnings.warn(
            f"The forecast is stale: the plan starts with it on {first}, but the history goes on "
            f"to {last}. Pass today={shifted(last, 1, forecast.period)}, or a newer forecast.",
            PlanningWarning,
            stacklevel=5,
        )


def _periods_before(forecast: History, today: date | int | None) -> int:
    if today is None:
        return 0
    if isinstance(today, int) or not forecast.dates:
        shown = WEEKDAYS[today] if isinstance(today, int) else today
        raise ValueError(f"To begin a forecast at today={shown}, both it and today need dates.")
    first, period = forecast.dates[0], forecast.period
    skipped = (
        (today - first).days // 7
        if period == "week"
        else serial(today, period) - serial(first, period)
    )
    if not 0 <= skipped < len(forecast.dates):
        raise ValueError(
            f"today is {today}, but the forecast is for {first} to {forecast.dates[-1]}."
        )
    return skipped
