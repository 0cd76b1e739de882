"""MuJoCo's state, which lives outside Python but has a copying function of its own."""

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gym_mctsvar.adapter.inspection.wrappers import origin


def is_data(value: Any) -> bool:
    """Whether the value is an ``MjData``."""
    return origin(type(value)) == ("mujoco", "MjData")


def as_bytes(data: Any) -> bytes:
    """What decides how the simulation goes on, by MuJoCo's own list; but for the solver's guess."""
    mujoco = sys.modules["mujoco"]
    parts = int(mujoco.mjtState.mjSTATE_INTEGRATION) & ~int(mujoco.mjtState.mjSTATE_WARMSTART)
    state = np.empty(mujoco.mj_stateSize(data.model, parts))
    mujoco.mj_getState(data.model, data, state, parts)
    return state.tobytes()


def restorer(data: Any) -> Callable[[], Any]:
    """A function that brings ``data`` back to its present state, solver's warm start and all."""
    return partial(sys.modules["mujoco"].mj_copyData, data, data.model, copy.copy(data))
