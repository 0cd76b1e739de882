"""Choosing what a network reads, from a sample of states."""

from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.learners.digits import digit_places
from gym_mctsvar.learners.settings import ADVANTAGES, INPUTS
from gym_mctsvar.policies.network import Inputs
from gym_mctsvar.policies.program import BASE, COLUMN, LEVELS, LOWEST, MEAN, PLACE, SCALE, SOURCE


def fit_inputs(
    observations: Matrix, left: Integers, length: int, labels: Any = 0, rewards: Any = ()
) -> Inputs:
    """Standardise the numbers that vary, and find the clock and any season among them.

    Args:
        labels: As in ``Layout``. Each of a few gets an input, and many are read as digits.
        rewards: By state, if known. A season may show in them alone.
    """
    values = np.nan_to_num(observations, posinf=0, neginf=0)
    varying = np.flatnonzero(np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0))
    clock = _clock(values[:, varying], left) if length else None
    if clock:
        clock = (int(varying[clock[0]]), *clock[1:])
        varying = varying[varying != clock[0]]
    labels, most = np.broadcast_to(labels, values.shape[1]), INPUTS.most_levels
    sources = [(i, 0, 0) for i in varying]
    for i in varying[labels[varying] > 1]:
        if np.ptp(values[:, i]) >= 8 * most:
            sources += [(i, *digit) for digit in digit_places(values[:, i], labels[i], most)]
    positions, places, bases = np.array(sources, int).reshape(-1, 3).T
    digits = values[:, positions] // np.maximum(places, 1) % np.maximum(bases, 1)
    values = np.where(bases > 0, digits, values[:, positions])
    kept = np.flatnonzero(np.ptp(values, axis=0))
    values, columns = values[:, kept], np.zeros((len(kept), COLUMN))
    columns[:, [SOURCE, PLACE, BASE]] = np.column_stack([positions, places, bases])[kept]
    columns[:, MEAN], spread = centre_and_spread(values)
    columns[:, SCALE] = 1.0 / spread
    lowest, levels = values.min(axis=0), np.ptp(values, axis=0) + 1
    # A number with many values is a quantity, unless it is all there is. Its least may still be
    # special, as an empty queue is.
    labelled = (labels[positions[kept]] > 0) & (
        levels <= (most if len(varying) == 1 else most // 4)
    )
    counted = (values == values.round()).all(axis=0) & (levels > 2)
    levels = np.where(labelled, levels, (values == lowest).mean(axis=0) > 1 / most)
    labelled = counted & (levels > 0)
    order = np.flatnonzero(labelled)[np.argsort(levels[labelled], kind="stable")]
    order = order[np.cumsum(levels[order]) <= 4 * most]
    columns[order, LOWEST], columns[order, LEVELS] = lowest[order], levels[order]
    season = _season(
        np.column_stack([np.reshape(rewards, (-1, len(left))).T, values]), left, length
    )
    # Where samples stop far short of the end, any weight on the clock would be a wild guess there.
    if not season and left.min() > max(length / 4, 2 * ADVANTAGES.segment):
        return Inputs(columns)
    return Inputs(columns, length, season, clock)


def centre_and_spread(values: Matrix) -> tuple[Vector, Vector]:
    """By column, passing over the tails, where a policy that runs away would set the scale."""
    low, high = np.quantile(values, [0.1, 0.9], axis=0)
    bulk = np.where(low < high, values.clip(2 * low - high, 2 * high - low), values)
    # A flag that is seldom raised must not seem far from the states in which it is not.
    whole = (values == values.round()).all(axis=0) & (np.ptp(values, axis=0) > 0)
    return bulk.mean(axis=0), np.maximum(bulk.std(axis=0), whole / 2)


def is_stale(old: Inputs, new: Inputs) -> bool:
    """Whether a network had better start again on the new inputs."""
    same = (old.length, bool(old.clock), len(old.columns)) == (
        new.length,
        bool(new.clock),
        len(new.columns),
    )
    if not same or (old.columns[:, :MEAN] != new.columns[:, :MEAN]).any():
        return True
    factors = np.log(old.columns[:, SCALE] / new.columns[:, SCALE])
    shifts = (old.columns[:, MEAN] - new.columns[:, MEAN]) * new.columns[:, SCALE] / 2
    drift = abs(old.season - new.season) * new.length / max(new.season, 1.0) ** 2
    levels = np.abs(old.columns[:, LEVELS] - new.columns[:, LEVELS]) / (1 + new.columns[:, LEVELS])
    return bool(np.abs([*factors, *shifts, drift, *2 * levels]).max() > np.log(INPUTS.stale))


def _clock(values: Matrix, left: Integers) -> tuple[int, float, float] | None:
    """The column that gives the steps left, as ``Inputs.clock`` has it."""
    if len(np.unique(left)) < 3 or not values.size:
        return None
    centred, later = values - values.mean(axis=0), left - left.mean()
    slopes = later @ centred / (centred**2).sum(axis=0)
    # The slack allows for single precision.
    exact = np.flatnonzero(np.abs(centred * slopes - later[:, None]).max(axis=0) < 0.01)
    if not len(exact):
        return None
    column, slope = int(exact[0]), float(slopes[exact[0]])
    return column, slope, float(left.mean() - slope * values[:, column].mean())


def _season(signals: Matrix, left: Integers, length: int) -> float:
    """The period of the clearest cycle in the signals' means over time; 0 if there is none."""
    if length < 6 or np.ptp(left) < 6:
        return 0.0
    signals = signals[:, np.ptp(signals, axis=0) > 0][:, : INPUTS.many]
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    trend = np.vander((left - left.mean()) / left.std(), 4)
    standard = signals - trend @ np.linalg.lstsq(trend, signals, rcond=None)[0]
    sums = np.zeros((min(length, left.max()) - min(length, left.min()) + 1, standard.shape[1]))
    np.add.at(sums, np.minimum(left, length) - min(length, left.min()), standard)
    padding = 16  # So that the frequency is fine enough to keep its phase through the episode.
    first, best, period = 3 * padding, 0.0, 0.0  # With fewer cycles, a trend would pass for one.
    for column in sums.T if len(sums) > 6 else ():
        power = np.abs(np.fft.rfft(column, padding * len(sums))) ** 2
        peak = first + int(power[first:].argmax())
        usual = max(np.median(power[peak // 2 : peak]), np.median(power[peak : 2 * peak]))
        explained = 2 * power[peak] / len(left) ** 2
        # Chance explains about one part in as many as there are episodes, however slow they are.
        repeats = explained > 2 * len(sums) / len(left)
        if (repeats or power[peak] > INPUTS.clear_season * usual) and explained > max(best, 0.03):
            best, period = explained, padding * len(sums) / peak
    return period
