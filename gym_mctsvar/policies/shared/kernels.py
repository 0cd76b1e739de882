"""The kernels that run a shared network.

A state's inputs are its *context*, then each entity's weight in a mean, then each one's own inputs.
The context holds the inputs about the whole problem, the means of the own ones, the sum of the
weights, and a constant.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import float32, float64, int64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Singles, Vector
from gym_mctsvar.common.jit import arithmetic, direct, entry, kernel

# A row of ``SharedInputs.fields``, and then its length.
CENTRE, SCALE, KNEE, LOG_CENTRE, LOG_SCALE, FIELD = range(6)
# These two are part of the saved format, which must act the same in every release.
_FARTHEST = 20.0
SOFTNESS = 0.25
"""Of a unit, whose output is ``(x + sqrt(x ** 2 + SOFTNESS)) / 2`` (Barron, 2021)."""


@kernel
def _bounded(value: float) -> float:
    return min(max(value, -_FARTHEST), _FARTHEST) if value == value else 0.0


@entry
def _encode(
    tables: Vector, overall: Singles, fields: Matrix, counters: Integers, usual: float, x: Singles
) -> None:
    (_, count, width), first_mean = tables.shape, overall.shape[1]
    context = first_mean + 2 * width + 2
    for state in range(len(tables)):
        row = x[state]
        for j in range(context):
            row[j] = overall[state, j] if j < first_mean else 0.0
        row[context - 2], row[context - 1] = -1.0, 1.0
        for i in range(count):
            weight = 0.0 if len(counters) else 1.0
            for counter in counters:
                weight = max(weight, tables[state, i, counter])
            weight, own = weight / usual, context + count + 2 * width * i
            row[context + i] = weight
            row[context - 2] += weight
            for j in range(width):
                value, logged = tables[state, i, j], 0.0
                if fields[j, LOG_SCALE]:
                    logged = math.copysign(math.log(1.0 + abs(value) / fields[j, KNEE]), value)
                    logged = _bounded((logged - fields[j, LOG_CENTRE]) * fields[j, LOG_SCALE])
                value = _bounded((value - fields[j, CENTRE]) * fields[j, SCALE])
                row[own + j], row[own + width + j] = value, logged
                row[first_mean + j] += weight * value
                row[first_mean + width + j] += weight * logged


@cache
def load_encoder() -> Any:
    singles = float32[:, ::1]
    return direct(
        _encode, float64[:, :, ::1], singles, float64[:, ::1], int64[::1], float64, singles
    )


@kernel
def _add(values: Singles | Vector, weights: Matrix, first: int, sums: Vector) -> None:
    """``sums += values @ weights[first:]``."""
    for i in range(len(values)):
        value, row = values[i], weights[first + i]
        for j in range(len(sums)):
            sums[j] += value * row[j]


@kernel
def _set(target: Vector, source: Vector, factor: float) -> None:
    for j in range(len(target)):
        target[j] = factor * source[j]


@kernel
def _activate(sums: Vector, weight: float, units: Vector, pooled: Vector) -> None:
    for j in range(len(sums)):
        units[j] = (sums[j] + math.sqrt(sums[j] * sums[j] + SOFTNESS)) / 2
        pooled[j] += weight * units[j]


@arithmetic
def _forward(
    x: Singles,
    first: Matrix,
    second: Matrix,
    each: Matrix,
    extra: Matrix,
    biases: Matrix,
    scratch: Matrix,
    outputs: Matrix,
) -> None:
    """The layers are those of ``SharedNetwork``; ``scratch`` has 3 more rows than biases."""
    count, width, slots = len(biases), first.shape[1], each.shape[1]
    context = len(extra) - width
    own = len(first) - context
    common, sums, pooled = scratch[count], scratch[count + 1], scratch[count + 2]
    for state in range(len(x)):
        whole, weights, rows = x[state, :context], x[state, context:], x[state, context + count :]
        for j in range(width):
            common[j] = pooled[j] = 0.0
        _add(whole, first, own, common)
        for i in range(count):
            for j in range(width):
                sums[j] = common[j] + biases[i, j]
            _add(rows[i * own : (i + 1) * own], first, 0, sums)
            _activate(sums, weights[i], scratch[i], pooled)
        if len(second):
            _set(common, second[2 * width], 1.0)
            _add(pooled, second, width, common)
            _set(pooled, common, 0.0)
            for i in range(count):
                _set(sums, common, 1.0)
                _add(scratch[i], second, 0, sums)
                _activate(sums, weights[i], scratch[i], pooled)
        for k in range(slots):
            shared = 0.0
            for j in range(context):
                shared += whole[j] * each[own + j, k]
            for i in range(count):
                total = shared + biases[i, width + k]
                for j in range(own):
                    total += rows[i * own + j] * each[j, k]
                for j in range(width):
                    total += scratch[i, j] * each[own + context + j, k]
                outputs[state, i * slots + k] = total
        rest = outputs[state, count * slots :]
        for j in range(len(rest)):
            rest[j] = 0.0
        _add(whole, extra, 0, rest)
        _add(pooled, extra, context, rest)


@cache
def load_forward() -> Any:
    return direct(_forward, float32[:, ::1], *[float64[:, ::1]] * 7)


@entry
def _best_options(scores: Matrix, masks: Flags, offsets: Integers, choices: Matrix) -> None:
    for state in range(len(scores)):
        for i in range(len(offsets) - 1):
            best = -1
            for j in range(offsets[i], offsets[i + 1]):
                allowed = masks.shape[1] == 0 or masks[state, j]
                if allowed and (best < 0 or scores[state, j] > scores[state, best]):
                    best = j
            choices[state, i] = best - offsets[i] if best >= 0 else np.nan


@cache
def load_best_options() -> Any:
    table = float64[:, ::1]
    return direct(_best_options, table, types.boolean[:, ::1], int64[::1], table)
