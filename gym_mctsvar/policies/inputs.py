"""Choosing what a network reads, from a sample of states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.policies.digits import digit_places
from gym_mctsvar.scenarios.network import Inputs
from gym_mctsvar.scenarios.program import BASE, COLUMN, LEVELS, LOWEST, MEAN, PLACE, SCALE, SOURCE

_MOST_COLUMNS = 128  # Every simulated step pays for them; an image is thinned to so many.
_MOST_LEVELS = 256  # Over all columns.
_MOST_ROWS = 20_000  # More would change no scale.
_SHORTEST_SEASON, _FEWEST_CYCLES = 2.0, 3.0  # With fewer cycles, a trend would pass for one.
_PADDING = 16  # So that the frequency is fine enough to keep its phase through the episode.
_CLOCK_SLACK = 0.01  # Steps; it allows for single precision.
_CLEAR_PEAK = 12.0  # A season's power, over the most that is usual at nearby frequencies.
_LEAST_EXPLAINED = 0.03  # Of a column's variance.


def fit_inputs(
    observations: NDArray[np.float32],
    left: NDArray[np.int64],
    length: int,
    labels: Any = 0,
    rewards: Vector | None = None,
) -> Inputs:
    """Standardise the numbers that vary, and find the clock and any season among them.

    Args:
        labels: As in ``Layout``. Each of a few gets an input, and many are read as digits.
        rewards: Of each state, since a season may show in them alone.
    """
    rows = slice(None, None, 1 + len(left) // _MOST_ROWS)
    values, left = np.nan_to_num(observations[rows].astype(float), posinf=0, neginf=0), left[rows]
    varying = np.flatnonzero(_varies(values))
    clock = _clock(values[:, varying], left) if length else None
    if clock:
        clock = (int(varying[clock[0]]), *clock[1:])
        varying = varying[varying != clock[0]]
    labels = np.broadcast_to(labels, values.shape[1])
    sources = [(i, 0, 0) for i in varying]
    for i in varying[labels[varying] > 1]:
        if np.ptp(values[:, i]) >= _MOST_LEVELS:
            sources += [(i, *digit) for digit in digit_places(values[:, i], labels[i])]
    positions, places, bases = np.array(sources, int).reshape(-1, 3).T
    digits = values[:, positions] // np.maximum(places, 1) % np.maximum(bases, 1)
    values = np.where(bases > 0, digits, values[:, positions])
    kept = np.flatnonzero(_varies(values))
    kept = kept[:: 1 + (len(kept) - 1) // _MOST_COLUMNS or 1]
    values, columns = values[:, kept], np.zeros((len(kept), COLUMN))
    columns[:, [SOURCE, PLACE, BASE]] = np.column_stack([positions, places, bases])[kept]
    columns[:, MEAN], columns[:, SCALE] = values.mean(axis=0), 1.0 / values.std(axis=0)
    lowest, levels = values.min(axis=0), np.ptp(values, axis=0) + 1
    labelled = (labels[positions[kept]] > 0) & (levels > 2)
    labelled &= (values == values.round()).all(axis=0)
    order = np.flatnonzero(labelled)[np.argsort(levels[labelled], kind="stable")]
    order = order[np.cumsum(levels[order]) <= _MOST_LEVELS]
    columns[order, LOWEST], columns[order, LEVELS] = lowest[order], levels[order]
    signals = values if rewards is None else np.column_stack([values, rewards[rows]])
    return Inputs(columns, length, _season(signals, left, length), clock)


def _varies(values: Vector) -> Flags:
    return values.std(axis=0) > 1e-6 * np.abs(values.mean(axis=0))


def _clock(values: Vector, left: NDArray[np.int64]) -> tuple[int, float, float] | None:
    """The column that gives the steps left, as ``Inputs.clock`` has it."""
    if len(np.unique(left)) < 2 or not values.size:
        return None
    centred, later = values - values.mean(axis=0), left - left.mean()
    slopes = later @ centred / (centred**2).sum(axis=0)
    exact = np.flatnonzero(np.abs(centred * slopes - later[:, None]).max(axis=0) < _CLOCK_SLACK)
    if not len(exact):
        return None
    column, slope = int(exact[0]), float(slopes[exact[0]])
    return column, slope, float(left.mean() - slope * values[:, column].mean())


def _season(signals: Vector, left: NDArray[np.int64], length: int) -> float:
    """The period of the clearest cycle in the signals' means over time; 0 if there is none."""
    if length < _SHORTEST_SEASON * _FEWEST_CYCLES or not signals.size:
        return 0.0
    signals = signals[:, _varies(signals)]
    standard = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    sums = np.zeros((length + 1, standard.shape[1]))
    np.add.at(sums, np.minimum(left, length), standard)
    power = np.abs(np.fft.rfft(sums, _PADDING * len(sums), axis=0)) ** 2
    first, best, period = int(_PADDING * _FEWEST_CYCLES), 0.0, 0.0
    for column in power.T:
        peak = first + int(column[first:].argmax())
        usual = max(np.median(column[peak // 2 : peak]), np.median(column[peak : 2 * peak]))
        explained = 2 * column[peak] / len(left) ** 2
        if column[peak] > _CLEAR_PEAK * usual and explained > max(best, _LEAST_EXPLAINED):
            best, period = explained, _PADDING * len(sums) / peak
    return period
