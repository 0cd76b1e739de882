"""pyRDDLGym's environments, whose state is their fluents and whose dynamics ignore the clock."""

from collections.abc import Hashable
from copy import copy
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
    """Each action's default, in the shape that ``step`` wants, which is not always its space's."""
    if not _is_plain(type(env)):
        return {}
    return dict(env.sampler.noop_actions if env.vectorized else env.sampler.grounded_noop_actions)


def uncounted(env: Any) -> set[str]:
    """The actions that the limit on how many differ from their defaults leaves out."""
    if not _is_plain(type(env)) or env.enforce_count_non_bool:
        return set()
    return {name for name, kind in env._action_ranges.items() if kind != "bool"}


def with_preconditions(test: Any, env: Any) -> Any:
    """The user's test of an action; and the domain's own, if a step would raise on breaking it."""
    enforced = _is_plain(type(env)) and env.enforce_action_constraints and env.model.preconditions
    return _Preconditions(env, test) if enforced else test


class _Preconditions:
    """Evaluates them on a table of its own, which it fills from the observation."""

    def __init__(self, env: Any, test: Any) -> None:
        self._sampler, self._test = copy(env.sampler), test
        self._sampler.subs = dict(env.sampler.init_values)
        model = env.model
        names = () if env.sampler.is_pomdp else model.state_fluents
        self._parts = {x: [x] if env.vectorized else model.variable_groundings[x] for x in names}
        self._indices = model.object_to_index

    def __call__(self, observation: Any, action: Any) -> bool:
        sampler = self._sampler
        for name, parts in self._parts.items():
            values, like = [observation[each] for each in parts], np.asarray(sampler.subs[name])
            values = [self._indices[x] if isinstance(x, str) else x for x in values]
            sampler.subs[name] = np.array(values, like.dtype).reshape(like.shape)[()]
        allowed = sampler.check_action_preconditions(sampler.prepare_actions_for_sim(action), True)
        return bool(allowed) and (self._test is None or self._test(observation, action))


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
