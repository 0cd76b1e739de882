"""The kernels that run a policy's network.

They take it as a *program*: one array with a header, a row for each number that it reads of the
observation, a row for each component of the action, and then the weights.
"""

import math
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numba import float32, float64, int64, types

from gym_mctsvar.common.arrays import Flags, Integers, Matrix, Singles, Vector
from gym_mctsvar.common.jit import direct, entry, kernel
from gym_mctsvar.policies.feasible import SIZE, nearest

# The header: the encoder's part, then the sizes of the other layers and the head.
_N_COLUMNS, _N_INPUTS, _LENGTH, _SEASON = range(4)
_N_FIRST, _N_HIDDEN, _N_COMPONENTS, _N_OUTPUTS, _HEAD, HEADER = range(4, 10)
# A row of ``Inputs.columns``, and then its length.
SOURCE, PLACE, BASE, MEAN, SCALE, LOWEST, LEVELS, COLUMN = range(8)
# What follows ``Layout.components`` in a component's row, and then its length.
_CENTRE, _SPREAD, _COMPONENT = range(3, 6)

CLOCK_INPUTS = 5
"""The season's sine and cosine, the share of the episode that is left, and the nearness of its end
on two scales."""
_NO_CHOICE = -1
# The rest are part of the saved format, which must act the same in every release.
_FARTHEST = 20.0  # Standard deviations; it keeps infinite observations out of the sums.
# These two give the clock's inputs about the spread of the others, which is 1.
_WAVE_HEIGHT, _CLOCK_RANGE = 1.4, 3.0
_END_STEPS = 8.0  # Over which the end comes into view: a couple of lead times.
_END_UNSEEN = 100  # Steps from the end. Its nearness is nil by then, and costly to work out.


class Head(IntEnum):
    """What a network's outputs stand for."""

    ORDERED = 0
    """One for each component, which is rounded if need be."""
    BY_COMPONENT = 1
    """A score for each option of each component."""
    JOINT = 2
    """A score for each combination of options."""


@kernel
def _encode(program: Vector, observation: Vector, left: int, inputs: Singles | Vector) -> None:
    count, size = int(program[_N_COLUMNS]), int(program[_N_INPUTS])
    for i in range(count, size):
        inputs[i] = 0.0
    levels = count
    for i in range(count):
        row = HEADER + COLUMN * i
        value = observation[int(program[row + SOURCE])]
        if program[row + BASE]:
            value = np.floor(value / program[row + PLACE])
            value -= np.floor(value / program[row + BASE]) * program[row + BASE]
        scaled = (value - program[row + MEAN]) * program[row + SCALE]
        inputs[i] = min(max(scaled, -_FARTHEST), _FARTHEST) if scaled == scaled else 0.0
        if 0.0 <= value - program[row + LOWEST] < program[row + LEVELS]:
            inputs[levels + int(value - program[row + LOWEST])] = 1.0
        levels += int(program[row + LEVELS])
    if program[_LENGTH]:
        steps = min(left, program[_LENGTH])
        if program[_SEASON]:
            phase = math.tau * steps / program[_SEASON]
            inputs[size - 5] = _WAVE_HEIGHT * math.sin(phase)
            inputs[size - 4] = _WAVE_HEIGHT * math.cos(phase)
        inputs[size - 3] = _CLOCK_RANGE * steps / program[_LENGTH] - _CLOCK_RANGE / 2
        if steps < _END_UNSEEN:
            nearness = math.exp((1.0 - steps) / _END_STEPS)
            inputs[size - 2], inputs[size - 1] = _CLOCK_RANGE * nearness, _CLOCK_RANGE * nearness**4


@entry
def _encode_rows(program: Vector, observations: Matrix, left: Integers, inputs: Singles) -> None:
    for i in range(len(observations)):
        _encode(program, observations[i], left[i], inputs[i])


@cache
def load_encoder() -> Any:
    return direct(_encode_rows, float64[::1], float64[:, ::1], int64[::1], float32[:, ::1])


@kernel
def _add_layer(weights: Vector, values: Vector, sums: Vector) -> None:
    """``sums = values @ weights``. Half of the values are zero, and are passed over."""
    width = len(sums)
    for j in range(width):
        sums[j] = 0.0
    for i in range(len(values)):
        value, row = values[i], weights[i * width : (i + 1) * width]
        if value != 0.0:
            for j in range(width):
                sums[j] += value * row[j]


@kernel
def _component_row(program: Vector, i: int) -> int:
    """Where a component's row begins. The weights follow the last."""
    return HEADER + COLUMN * int(program[_N_COLUMNS]) + _COMPONENT * i


@kernel
def _rectified_layer(weights: Vector, values: Vector, units: Vector) -> None:
    _add_layer(weights, values, units)
    for j in range(len(units)):
        units[j] = max(units[j], 0.0)


@kernel
def _forward(program: Vector, observation: Vector, left: int, scratch: Vector) -> None:
    """Put the network's outputs at the start of ``scratch``."""
    n_in, n_hidden = int(program[_N_INPUTS]) + 1, int(program[_N_HIDDEN])
    at, n_out = _component_row(program, int(program[_N_COMPONENTS])), int(program[_N_OUTPUTS])
    values = scratch[n_out : n_out + n_in + n_hidden]
    _encode(program, observation, left, values)
    values[n_in - 1] = 1.0
    below = values[:n_in]
    n_first = int(program[_N_FIRST])
    if n_first > 0:
        below = scratch[n_out + len(values) : n_out + len(values) + n_first + 1]
        _rectified_layer(program[at:], values[:n_in], below[:n_first])
        below[n_first] = 1.0
        at += n_in * n_first
    _rectified_layer(program[at:], below, values[n_in:])
    _add_layer(program[at + len(below) * n_hidden :], values, scratch[:n_out])


@kernel
def _combination(program: Vector, number: int, mask: Flags, choice: Vector) -> bool:
    """Fill ``choice`` with the combination of this number; return whether the mask allows it."""
    allowed, offset = True, len(mask)
    for i in range(len(choice) - 1, -1, -1):
        size = int(program[_component_row(program, i) + SIZE])
        choice[i] = number % size
        offset -= size
        allowed &= len(mask) == 0 or mask[offset + number % size]
        number //= size
    return allowed


@kernel
def _decode(program: Vector, outputs: Vector, mask: Flags, choice: Vector) -> None:
    """The feasible choice that the outputs stand for."""
    if program[_HEAD] == Head.JOINT.value:
        best = _NO_CHOICE
        for j in range(int(program[_N_OUTPUTS])):
            ahead = best < 0 or outputs[j] > outputs[best]
            if ahead and (len(mask) == 0 or _combination(program, j, mask, choice)):
                best = j
        _combination(program, max(best, 0), mask, choice)
        if best < 0:
            choice[0] = np.nan
        return
    offset = 0
    for i in range(len(choice)):
        component = program[_component_row(program, i) :]
        size = int(component[SIZE])
        if program[_HEAD] == Head.ORDERED.value:
            wanted = component[_CENTRE] + component[_SPREAD] * outputs[i]
            choice[i] = nearest(component, wanted, mask, offset)
        else:
            best = _NO_CHOICE
            for j in range(offset, offset + size):
                if (len(mask) == 0 or mask[j]) and (best < 0 or outputs[j] > outputs[best]):
                    best = j
            choice[i] = best - offset if best >= 0 else np.nan
        offset += size


@entry
def _choose_rows(
    programs: Matrix,
    owners: Integers,
    observations: Matrix,
    left: Integers,
    masks: Flags,
    scratch: Vector,
    choices: Matrix,
) -> None:
    for i in range(len(observations)):
        program = programs[owners[i] if len(programs) > 1 else 0]
        _forward(program, observations[i], left[i], scratch)
        _decode(program, scratch, masks[i], choices[i])


@cache
def load_chooser() -> Any:
    table, whole = float64[:, ::1], int64[::1]
    masks = types.boolean[:, ::1]
    return direct(_choose_rows, table, whole, table, whole, masks, float64[::1], table)
