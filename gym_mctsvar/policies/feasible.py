"""The feasible choice that is nearest to a wanted one."""

from functools import cache
from typing import Any

import numpy as np
from numba import float64, types

from gym_mctsvar.common.arrays import Flags, Matrix, Vector
from gym_mctsvar.common.jit import direct, entry, kernel
from gym_mctsvar.policies.layout import Layout

SIZE, LOW, HIGH = range(3)
"""A row of ``Layout.components``."""


@kernel
def nearest(component: Vector, wanted: float, mask: Flags, offset: int) -> float:
    """For one component; NaN if it has no feasible option. An empty mask allows all."""
    wanted = min(max(wanted, component[LOW]), component[HIGH]) if wanted == wanted else 0.0
    size = int(component[SIZE])
    if size == 0:
        return wanted
    option = int(wanted + 0.5)
    if len(mask) == 0:
        return float(option)
    side = 1 if wanted > option else -1
    for distance in range(2 * size):
        if 0 <= option < size and mask[offset + option]:
            return float(option)
        option += side * (distance + 1)
        side = -side
    return np.nan


@entry
def _nearest_rows(components: Matrix, wanted: Matrix, masks: Flags, choices: Matrix) -> None:
    for row in range(len(choices)):
        offset = 0
        for i in range(len(components)):
            choices[row, i] = nearest(
                components[i], wanted[row % len(wanted), i], masks[row], offset
            )
            offset += int(components[i, SIZE])


@cache
def load_nearest() -> Any:
    table = float64[:, ::1]
    return direct(_nearest_rows, table, table, types.boolean[:, ::1], table)


def nearest_feasible(layout: Layout, wanted: Matrix, masks: Flags) -> Matrix:
    """A choice for each mask. ``wanted`` has a row for each too, or one for all."""
    choices = np.empty((len(masks), wanted.shape[1]))
    load_nearest()(layout.components, np.ascontiguousarray(wanted, float), masks, choices)
    return choices
