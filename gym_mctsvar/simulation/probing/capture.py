"""An environment as it stood at one moment, with an analysis of its code."""

import warnings
from functools import cached_property
from typing import Any

import gymnasium as gym

from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.simulation.episodes.episode import Episode, Knowledge
from gym_mctsvar.simulation.episodes.timing import steps_under
from gym_mctsvar.simulation.inspection.generators import Draws
from gym_mctsvar.simulation.inspection.reach import Reach
from gym_mctsvar.simulation.inspection.wrappers import MASK_METHODS, layers, layers_to_simulate
from gym_mctsvar.simulation.snapshots import global_state
from gym_mctsvar.simulation.snapshots.blueprint import Blueprint
from gym_mctsvar.simulation.snapshots.replica import Replica

_COUNTER = "_elapsed_steps"


class Capture:
    """A blueprint of ``env``, from which simulated episodes can be started.

    Attributes:
        limits: The steps left and the whole length under each time limit that copies lack.
        settings: The globals and class attributes of the process that ``env`` is from, if another.
    """

    def __init__(self, env: gym.Env, known: Knowledge, earlier: "Capture | None") -> None:
        self._known = known
        self.settings = global_state.attached(env)
        limits = self._copy(env, earlier, keep_limits=False)
        if limits and _COUNTER in self.reach.usage.reads and _COUNTER not in vars(env.unwrapped):
            limits = self._copy(env, earlier, keep_limits=True)
        self.limits = [steps_under(limit) for limit in limits]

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
        return self.reach_of("step", *MASK_METHODS)

    def reach_of(self, *methods: str) -> Reach:
        """What the methods of those names may do."""
        return Reach(methods, [*self.blueprint.kinds, *self.blueprint.attributes.shared])

    def episode(self, draws: Draws) -> Episode:
        """A new copy that draws from ``draws``."""
        replica = Replica(self.blueprint, self.reach, self._known.layout, draws)
        legacy = "legacy" in self.blueprint.generator_kinds or bool(self.reach.generators)
        return Episode(replica, self._known, legacy_draws=legacy)

    def warn_of_lost_identity(self, env: gym.Env) -> None:
        """Warn if the copy holds twins of objects that steps also find among the globals."""
        if not (ids := global_state.mutable_tokens(self.reach)):
            return
        shared = Blueprint(env, list(layers(env)), ids).attributes.shared
        if names := {type(each).__name__ for each in shared if id(each) in ids}:
            warnings.warn(
                f"{self.blueprint.name} holds {min(names)} objects that its step also finds in a "
                "global or a class attribute. The planner's copies of them are not equal to those, "
                "so the plan is wrong if step compares them. Reach them only through self.",
                PlanningWarning,
                stacklevel=2,
            )

    def __getstate__(self) -> dict[str, Any]:
        # The analysis points into this process's modules.
        state = {name: value for name, value in vars(self).items() if name != "reach"}
        return state | {"settings": self.settings or global_state.settings(self.reach)}

    def _copy(self, env: gym.Env, earlier: "Capture | None", keep_limits: bool) -> list[Any]:
        kept, limits = layers_to_simulate(env, keep_limits=keep_limits)
        self.blueprint = Blueprint(env, kept)
        shared = self.blueprint.attributes.shared
        self._code = [
            *self.blueprint.kinds,
            {getattr(each, "__code__", each) for each in shared if _holds_code(each)},
        ]
        vars(self).pop("reach", None)
        if earlier is not None and earlier._code == self._code:
            self.reach = earlier.reach
        else:
            saves = self._uses_own_state(kept[-1])
            saved = self.reach_of("set_state").usage.writes if saves else None
            self._known.layout.saved = saved
        if constants := global_state.tokens(self.reach):
            self.blueprint = Blueprint(env, kept, constants)
        return limits

    def _uses_own_state(self, base: Any) -> bool:
        """Without a key of its own, an environment is keyed by what ``get_state`` gives."""
        state = self.blueprint.own_state
        if state is None or self._known.state_key is not None or hasattr(base, "state_key"):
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
