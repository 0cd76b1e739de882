"""Private copies of an environment at the start of a new episode."""

from collections import namedtuple
from types import MemberDescriptorType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.inspection.generators import Draws, draws_randomly, held_at
from gym_mctsvar.adapter.inspection.reach import Reach, is_followed
from gym_mctsvar.adapter.inspection.wrappers import layers, layers_to_simulate
from gym_mctsvar.adapter.snapshots import global_state
from gym_mctsvar.adapter.snapshots.blueprint import Blueprint
from gym_mctsvar.adapter.snapshots.outside import Outside
from gym_mctsvar.adapter.snapshots.side_effects import muted

_CALCULATORS = frozenset(
    "builtins collections copy dataclasses enum functools gymnasium heapq itertools math numba "  # noqa: SIM905
    "numpy operator random scipy statistics typing warnings".split()
)
_FILE_WORDS = frozenset(
    "close dump flush load loadtxt mkdir next open read readline rename save savetxt savez seek "  # noqa: SIM905
    "send tofile touch truncate unlink write write_bytes write_text".split()
)
_CHANGING_WORDS = frozenset({"add", "append", "clear", "pop", "popleft", "remove", "shuffle"})
# A class holds these for its slots and a named tuple's fields, but the values are each instance's.
_FIELDS = (MemberDescriptorType, type(vars(namedtuple("Record", "field"))["field"]))


class FreshEpisodes:
    """Resets copies of an environment, which need not have been reset itself."""

    def __init__(self, env: gym.Env) -> None:
        self._settings = global_state.attached(env)
        kept, _ = layers_to_simulate(env, keep_limits=True)
        try:
            blueprint, has_state = Blueprint(env, kept, {}), True
        except Exception:  # Its own means of copying may need a reset first.
            blueprint, has_state = Blueprint(env, kept, {}, has_state=False), False
        code = [*blueprint.kinds, *blueprint.attributes.shared]
        self._reach = Reach(["reset"], code)
        self._outside = Outside(
            Reach(["reset", "step"], code), {id(layer) for layer in layers(env)}
        )
        shared = self._outside.objects
        self._blueprint = Blueprint(env, kept, shared, has_state) if shared else blueprint

    def keep_to_themselves(self) -> bool:
        """Whether ``reset`` plainly changes nothing but its own copy. In doubt, no."""
        return resets_alone(self._reach, self._blueprint, borrows=True)

    def start(self, rng: np.random.Generator, resets: int = 1) -> tuple[gym.Env, Any]:
        """A new copy after so many resets, and its first observation."""
        draws = Draws(np.random.default_rng(rng.integers(2**62)))
        with (
            draws.everywhere(),
            global_state.in_force(self._settings, draws),
            self._outside.borrowed(),
            draws.at([*self._reach.generators, *self._outside.generators]),
            muted(self._reach),
        ):
            copy = self._blueprint.build(draws)[0]
            for _ in range(resets):
                observation, _ = copy.reset(seed=int(rng.integers(2**31)))
        if self._settings:
            global_state.attach(copy, self._settings)
        return copy, observation


def resets_alone(reach: Reach, blueprint: Blueprint, borrows: bool = False) -> bool:
    """Whether a ``reset`` of this reach plainly changes nothing but its own copy. In doubt, no.

    Args:
        borrows: Whether the containers that it finds outside the copy are put back afterwards.
    """
    usage = reach.usage
    if usage.outer_writes or usage.reads_anything or blueprint.attributes.shares_uncopyable:
        return False
    if _FILE_WORDS & (usage.reads | usage.global_names) or usage.imports - _CALCULATORS:
        return False
    changes = not borrows and bool(_CHANGING_WORDS & (usage.reads | usage.writes))
    return all(
        isinstance(value := held_at((home, name)), _FIELDS)
        or (name not in usage.writes and _is_inert(value, changes))
        for home, name in reach.bindings.values()
        if name != "_np_random" and name != "_np_random_seed"
    )


def _is_inert(value: Any, changes: bool) -> bool:
    """Whether using a global or a class attribute cannot change anything outside the copy."""
    if isinstance(value, list | dict | set):
        return not changes
    if draws_randomly(value) or isinstance(value, gym.Space | property):
        return True
    named = isinstance(value, ModuleType)
    home = value.__name__ if named else getattr(value, "__module__", type(value).__module__)
    is_code = named or callable(value)
    return str(home).partition(".")[0] in _CALCULATORS or (is_code and is_followed(home))
