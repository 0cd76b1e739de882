"""An environment as it stood at one moment, with an analysis of its code."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.episodes.episode import Copy, Episode, Knowledge
from gym_mctsvar.adapter.episodes.timing import steps_under
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.inspection.wrappers import (
    MASK_METHODS,
    layers,
    layers_to_simulate,
    plain_layers,
)
from gym_mctsvar.adapter.snapshots import global_state
from gym_mctsvar.adapter.snapshots.blueprint import Blueprint
from gym_mctsvar.adapter.snapshots.outside import Outside
from gym_mctsvar.adapter.snapshots.replica import Replica
from gym_mctsvar.adapter.snapshots.side_effects import muted
from gym_mctsvar.errors import PlanningError

_COUNTER = "_elapsed_steps"


class Capture:
    """A blueprint of ``env``, from which simulated episodes can be started.

    Args:
        resets: Whether copies will be reset too, so that all that ``reset`` writes is state.

    Attributes:
        limits: The steps left and the whole length under each time limit that copies lack.
        settings: The globals and class attributes of the process that ``env`` is from, if another.
    """

    def __init__(
        self, env: gym.Env, known: Knowledge, earlier: "Capture | None", resets: bool = False
    ) -> None:
        self._known, self._resets = known, resets
        self.settings = global_state.attached(env)
        limits = self._copy(env, earlier, keep_limits=False)
        if limits and _COUNTER in self.reach.usage.reads and _COUNTER not in vars(env.unwrapped):
            limits = self._copy(env, earlier, keep_limits=True)
        self.limits = [steps_under(limit) for limit in limits]

        self._settle_closures(self.outside)
        real = {id(layer) for layer in layers(env)}
        for name, found in self.reach.environments.items():
            if id(found) in real:
                raise PlanningError(
                    f"A step of {self.blueprint.name} reaches the real environment through the "
                    f"outer variable {name!r}, so a copy would too. Reach it through self instead."
                )

    @cached_property
    def reach(self) -> Reach:
        """What a step, or a call for the mask, may do."""
        return self.reach_of("step", *MASK_METHODS, *["reset"] * self._resets)

    @cached_property
    def outside(self) -> Outside:
        """What steps find outside any instance."""
        self._settle_closures(outside := Outside(self.reach))
        return outside

    def reach_of(self, *methods: str) -> Reach:
        """What the methods of those names may do."""
        return Reach(methods, [*self.blueprint.kinds, *self.blueprint.attributes.shared])

    @contextmanager
    def private(self, draws: Draws) -> Iterator[None]:
        """The context for making and stepping copies: nothing that they do outlasts it."""
        with (
            draws.everywhere(),
            global_state.in_force(self.settings, draws),
            self._as_captured(draws),
            muted(self.reach),
        ):
            yield

    def episode(self, draws: Draws) -> Episode:
        """A new replica that draws from ``draws``."""
        replica = Replica(self.blueprint, self.reach, self.outside, self._known.layout, draws)
        return Episode(replica, self._known, legacy_draws=self._legacy_draws)

    @contextmanager
    def plain_copy(self, draws: Draws) -> Iterator[Copy]:
        """A new copy with all its wrappers, which has been neither stepped nor restored."""
        saves = self._known.layout.saved is not None  # Its set_state may have changed a global.
        with self._as_captured(draws) if saves else nullcontext():
            layers = self.blueprint.build(draws, plain=True)
            if saves:
                self.blueprint.catch_up(layers, draws)
            yield Copy(layers, self._known, draws, legacy_draws=self._legacy_draws)

    @contextmanager
    def _as_captured(self, draws: Draws) -> Iterator[None]:
        with self.outside.borrowed(), draws.at([*self.reach.generators, *self.outside.generators]):
            yield

    def __getstate__(self) -> dict[str, Any]:
        # The analysis points into this process's modules.
        state = {k: value for k, value in vars(self).items() if k not in ("reach", "outside")}
        settings = self.settings or global_state.settings(self.outside, self.blueprint)
        return state | {"settings": settings}

    @property
    def _legacy_draws(self) -> bool:
        outer = self.reach.generators or self.outside.generators
        return "legacy" in self.blueprint.generator_kinds or bool(outer)

    def _settle_closures(self, outside: Outside) -> None:
        held = map(id, self.blueprint.attributes.shared)
        if "closures" in self._known.distrusted or not outside.of_closures.isdisjoint(held):
            outside.claim_closures()

    def _copy(self, env: gym.Env, earlier: "Capture | None", keep_limits: bool) -> list[Any]:
        known, real = self._known, {id(layer) for layer in layers(env)}
        kept, limits = layers_to_simulate(env, keep_limits=keep_limits)
        if known.layout.caution:
            kept = plain_layers(env)
        outside = earlier and Outside(earlier.reach, real)
        self.blueprint = Blueprint(env, kept, outside.objects if outside else {})
        shared = self.blueprint.attributes.shared
        self._code = [
            known.lessons,
            *self.blueprint.kinds,
            {getattr(each, "__code__", each) for each in shared if _holds_code(each)},
        ]
        vars(self).pop("reach", None)
        if earlier and outside and earlier._code == self._code and not earlier.reach.outdated:
            self.reach, self.outside = earlier.reach, outside
            if self.blueprint.cloned:  # The clone may have entered itself in some global.
                self.outside = Outside(self.reach, real)
            return limits
        saves = self._uses_own_state(kept[-1])
        known.layout.saved = self.reach_of("set_state").usage.writes if saves else None
        self.outside = Outside(self.reach, real)
        if self.outside.objects:
            self.blueprint = Blueprint(env, kept, self.outside.objects)
            self.outside = Outside(self.reach, real) if self.blueprint.cloned else self.outside
        return limits

    def _uses_own_state(self, base: Any) -> bool:
        """Without a key of its own, an environment is keyed by what ``get_state`` gives."""
        state = None if "get_state" in self._known.distrusted else self.blueprint.own_state
        if state is None or self._known.own_key(base) is not None:
            return state is not None
        if not (state.shares_uncopyable or self._known.has_hook(base)):
            return True
        if self.blueprint.attributes.shares_uncopyable:
            raise PlanningError(
                f"What {self.blueprint.name}.get_state() gives cannot tell states apart: it cannot "
                "be pickled, or holds hidden state. Define state_key(), or pass state_key=."
            )
        return False


def _holds_code(value: Any) -> bool:
    return isinstance(value, type) or hasattr(type(value), "__code__")
