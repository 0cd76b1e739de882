"""pyRDDLGym's environments, whose state is their fluents and whose dynamics ignore the clock."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from gym_mctsvar.adapter.inspection.wrappers import origin

_STEPPED = ("RDDLEnv", "RDDLSimulator")


@lru_cache(maxsize=1024)
def is_definition(kind: type) -> bool:
    """Whether it is a part of a parsed or compiled domain, which steps only read."""
    return origin(kind)[0] == "pyRDDLGym" and all(
        origin(k)[1] not in _STEPPED for k in kind.__mro__
    )


def hides_its_state(env: Any) -> bool:
    """Whether it is a partially observed domain."""
    return _is_plain(type(env)) and bool(env.sampler.is_pomdp)


def defaults(env: Any) -> dict[str, Any]:
    """The entries that an action may leave out, which spares a third of a step's time."""
    if not _is_plain(type(env)) or env.vectorized:
        return {}
    return {
        key: np.asarray(value).item() for key, value in env.sampler.grounded_noop_actions.items()
    }


@lru_cache(maxsize=256)
def with_a_key(kind: type) -> type:
    """The class of a copy: for an RDDL environment, one that declares its state and its clock."""
    if not _is_plain(kind) or hasattr(kind, "state_key"):
        return kind
    members = {"state_key": _fluents, "remaining_steps": _remaining_steps, "stationary": True}
    return type(kind.__name__, (kind,), {**members, "__module__": kind.__module__})


def _is_plain(kind: type) -> bool:
    stepper = next((each for each in kind.__mro__ if "step" in vars(each)), object)
    return origin(stepper) == ("pyRDDLGym", "RDDLEnv")


def _fluents(env: Any) -> Hashable:
    """The simulator's table holds the last action and intermediate values too."""
    values, model = env.sampler.subs, env.model
    names = (*model.state_fluents, *model.non_fluents)
    return b"".join([np.asarray(values[name]).tobytes() for name in names])


def _remaining_steps(env: Any) -> int:
    return 0 if env.done else int(env.horizon - env.timestep)
