"""The kernel that trains a network by Adam. It passes over zeros, which most inputs are."""

from functools import cache
from typing import Any

import numpy as np
from numba import float32, int64

from gym_mctsvar.common.arrays import Integers, Singles, Vector
from gym_mctsvar.common.jit import arithmetic, direct, jitable

TARGET, WEIGHT, FLOOR, CEILING, FIRMNESS, CAP, TERMS = range(7)
"""The rows of a state's loss, which has a column for each output.

The slope is ``WEIGHT`` times the output's error from ``TARGET``, held between ``FLOOR`` and
``CEILING``; plus ``FIRMNESS`` times its excess over ``CAP``, held under ``CEILING``.
"""
# One less the betas; the second is short, as the fit is.
_MEAN_RATE, _SQUARE_RATE = np.array([0.1, 0.01], np.float32)
# What decays would become subnormal, and slow every sum tenfold.
_LEAST_WEIGHT, _LEAST_MEAN, _LEAST_SQUARE = np.array([1e-8, 1e-14, 1e-30], np.float32)
_NIL, _TINY = np.float32(0), np.float32(1e-12)
WEIGHTS, DECAY, _GRADIENT, _MEAN, _SQUARE, COPIES = range(6)
"""The rows of the table of parameters."""


def unbiased(rates: Vector) -> Singles:
    """A fit's rates, made up for the squares' having started at zero."""
    settled = 1 - (1 - _SQUARE_RATE) ** np.arange(1, len(rates) + 1)
    return (rates * np.sqrt(settled)).astype(np.float32)


@jitable
def _add(sums: Singles, factor: float, row: Singles, size: int) -> None:
    for j in range(size):
        sums[j] += factor * row[j]


@jitable
def _update(parameters: Singles, rate: float) -> None:
    for j in range(parameters.shape[1]):
        weight, mean, square = parameters[WEIGHTS, j], parameters[_MEAN, j], parameters[_SQUARE, j]
        slope = parameters[_GRADIENT, j] + parameters[DECAY, j] * weight
        mean += _MEAN_RATE * (slope - mean)
        square += _SQUARE_RATE * (slope * slope - square)
        weight -= rate * mean / (np.sqrt(square) + _TINY)
        parameters[WEIGHTS, j] = _NIL if abs(weight) < _LEAST_WEIGHT else weight
        parameters[_MEAN, j] = _NIL if abs(mean) < _LEAST_MEAN else mean
        parameters[_SQUARE, j] = _NIL if square < _LEAST_SQUARE else square
        parameters[_GRADIENT, j] = _NIL


@arithmetic
def _train(
    starts: Integers,
    columns: Integers,
    values: Singles,
    losses: Singles,
    groups: Integers,
    batches: Integers,
    rates: Singles,
    units: int,
    parameters: Singles,
    scratch: Singles,
) -> None:
    """Take a step for each row of ``batches``.

    The inputs are in compressed sparse rows. The weights are a row for each input, to the units
    and then the outputs; and then a row for each output, from the units. The outputs between two
    ``groups`` count only but for a constant.
    """
    weights, gradient, sums, slopes = (
        parameters[WEIGHTS],
        parameters[_GRADIENT],
        scratch[0],
        scratch[1],
    )
    width, span = losses.shape[2], len(sums)
    second = len(weights) - width * units
    outputs, errors, share = sums[units:], slopes[units:], np.float32(1 / batches.shape[1])
    for step in range(len(batches)):
        for state in batches[step]:
            loss = losses[state]
            for j in range(span):
                sums[j] = slopes[j] = _NIL
            for i in range(starts[state], starts[state + 1]):
                _add(sums, values[i], weights[columns[i] * span :], span)
            for j in range(units):
                sums[j] = max(sums[j], _NIL)
            for k in range(width):
                total, row = outputs[k], weights[second + k * units :]
                for j in range(units):
                    total += sums[j] * row[j]
                outputs[k] = total
            for group in range(len(groups) - 1):
                total = mass = _NIL
                for k in range(groups[group], groups[group + 1]):
                    total += loss[WEIGHT, k] * (outputs[k] - loss[TARGET, k])
                    mass += loss[WEIGHT, k]
                for k in range(groups[group], groups[group + 1]):
                    outputs[k] -= total / mass
            for k in range(width):
                miss = min(max(outputs[k] - loss[TARGET, k], loss[FLOOR, k]), loss[CEILING, k])
                excess = min(max(outputs[k] - loss[CAP, k], _NIL), loss[CEILING, k])
                error = share * (loss[WEIGHT, k] * miss + loss[FIRMNESS, k] * excess)
                if error != _NIL:
                    errors[k], first = error, second + k * units
                    _add(gradient[first:], error, sums, units)
                    _add(slopes, error, weights[first:], units)
            for j in range(units):
                slopes[j] *= np.float32(sums[j] > _NIL)
            for i in range(starts[state], starts[state + 1]):
                _add(gradient[columns[i] * span :], values[i], slopes, span)
        _update(parameters, rates[step])


@cache
def load_trainer() -> Any:
    table, inputs = float32[:, ::1], (int64[::1], int64[::1], float32[::1])
    losses, steps = (float32[:, :, ::1], int64[::1]), (int64[:, ::1], float32[::1])
    return direct(_train, *inputs, *losses, *steps, int64, table, table)
