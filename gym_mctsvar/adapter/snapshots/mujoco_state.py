"""MuJoCo's state, which lives outside Python but has a copying function of its own."""

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from gym_mctsvar.adapter.inspection.wrappers import origin

_STATE = ("qpos", "qvel", "act", "mocap_pos", "mocap_quat", "userdata", "ctrl", "qfrc_applied")


def is_data(value: Any) -> bool:
    """Whether the value is an ``MjData``."""
    return origin(type(value)) == ("mujoco", "MjData")


def as_bytes(data: Any) -> bytes:
    """What decides how the simulation goes on."""
    return b"".join([getattr(data, name).tobytes() for name in _STATE])


def restorer(data: Any) -> Callable[[], Any]:
    """A function that brings ``data`` back to its present state, solver's warm start and all."""
    return partial(sys.modules["mujoco"].mj_copyData, data, data.model, copy.copy(data))
