"""An environment frozen at one moment, from which private copies are built."""

import inspect
import pickle
from collections.abc import Sequence, Set
from functools import lru_cache
from typing import Any

import cloudpickle
import gymnasium as gym

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.simulation.inspection.generators import Draws
from gym_mctsvar.simulation.inspection.wrappers import layers
from gym_mctsvar.simulation.snapshots import stand_ins
from gym_mctsvar.simulation.snapshots.copying import Copier, Frozen, attributes_to_copy, fill
from gym_mctsvar.simulation.snapshots.rewinding import slots_of

_IMMUTABLE = (int, float, str, bytes, tuple, frozenset, type(None))


def takes(method: Any, count: int) -> bool:
    """Whether ``method`` can be called with that many arguments."""
    try:
        inspect.signature(method).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Compiled methods may have no signature.
        return True
    return True


def _saves_its_state(env: Any) -> bool:
    """Whether the environment has our ``get_state`` and ``set_state``, not others' namesakes."""
    return takes(getattr(env, "get_state", None), 0) and takes(getattr(env, "set_state", None), 1)


class Blueprint:
    """What is needed to build copies of ``env`` that have only the layers in ``kept``.

    A copy opens no window, writes to no file, and its running normalisers are frozen. It shares
    the objects whose ids are in ``constants``. Unless the environment ``has_state``, its own
    ``clone`` and ``get_state`` are left alone.

    Attributes:
        attributes: Those of each layer.
        generator_kinds: The forms of ``Draws`` that a copy holds.
        own_state: What the environment's ``get_state`` gave; None if it has none.
    """

    def __init__(
        self,
        env: gym.Env,
        kept: Sequence[Any],
        constants: Set[int] = frozenset(),
        has_state: bool = True,
    ) -> None:
        self.name = type(kept[-1]).__name__
        self.kinds: list[type] = [type(layer) for layer in kept]
        positions, position = {}, 0
        for layer in layers(env):  # A layer that is left out gives way to the next one in.
            positions[id(layer)] = position
            position += layer is kept[position]

        # The clone is kept alive, since it may own the resources that its attributes point to.
        self._clone = _own_clone(kept[-1]) if has_state else None
        sources = list(kept)
        if self._clone is not None:
            sources[-1] = self._clone
            positions[id(self._clone)] = len(kept) - 1
        contents = [_attributes_for_planning(layer) for layer in sources]

        copier = Copier(positions, self.name, share_uncopyable=self._clone is not None)
        copier.constant_ids = constants
        copier.attribute_ids = {
            id(value)
            for attributes in contents
            for value in attributes.values()
            if not isinstance(value, _IMMUTABLE) and not callable(value)
        }
        try:
            self.attributes = Frozen(contents, copier)
        except (pickle.PicklingError, RecursionError, TypeError, ValueError) as error:
            raise self._refusal(error) from error
        self.generator_kinds = copier.generator_kinds
        self.own_state = None
        if has_state and _saves_its_state(kept[-1]):
            copier = Copier(positions, self.name, share_uncopyable=True)
            copier.constant_ids = constants
            self.own_state = Frozen(kept[-1].get_state(), copier)

    def build(self, draws: Draws) -> list[Any]:
        """The layers of a new copy, from the outside in, whose every generator is ``draws``."""
        try:
            built: list[Any] = [object.__new__(_without_slots(kind)) for kind in self.kinds]
            contents = self.attributes.thaw(built, draws)
        except Exception as error:
            raise self._refusal(error) from error
        for layer, attributes in zip(built, contents, strict=True):
            fill(layer, attributes)
        return built

    def freeze(self, state: Any, positions: dict[int, int]) -> Frozen:
        """What a copy's ``get_state`` gave, sharing whatever the copy shares with the original."""
        copier = Copier(positions, self.name, share_uncopyable=True)
        shared = [*self.attributes.shared, *(self.own_state.shared if self.own_state else ())]
        copier.constant_ids = set(map(id, shared))
        return Frozen(state, copier)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_clone": None}

    def require_portable(self) -> None:
        """Raise unless another process can build from this blueprint."""
        try:
            cloudpickle.dumps(self)
        except Exception as error:
            raise PlanningError(
                f"{self.name} cannot be sent to another process ({error}). Use n_jobs=1, and a "
                "vector environment that runs in this process."
            ) from error

    def _refusal(self, error: Exception) -> PlanningError:
        return PlanningError(
            f"{self.name} cannot be copied for planning ({error!r}). {stand_ins.ADVICE}"
        )


def _own_clone(env: Any) -> Any:
    if not (hasattr(env, "clone") and _saves_its_state(env) and takes(env.clone, 0)):
        return None
    clone = env.clone()
    if clone is env or not isinstance(clone, gym.Env):
        raise PlanningError(f"{type(env).__name__}.clone() must return a new environment.")
    # A clone() that a subclass has inherited may build the parent class.
    return clone if type(clone) is type(env) else None


class _Unset:
    """Hides a slot, and gives way to the instance's dictionary."""

    def __get__(self, instance: Any, owner: type) -> Any:
        raise AttributeError(f"An attribute of {owner.__name__} has not been set.")


@lru_cache(maxsize=256)
def _without_slots(kind: type) -> type:
    """The class; or, if it has slots, a subclass that keeps them with the other attributes."""
    hidden = dict.fromkeys(slots_of(kind), _Unset())
    return (
        type(kind.__name__, (kind,), {**hidden, "__module__": kind.__module__}) if hidden else kind
    )


def _attributes_for_planning(layer: Any) -> dict[str, Any]:
    attributes = attributes_to_copy(layer)
    attributes |= {
        name: getattr(layer, name) for name in slots_of(layer.__class__) if hasattr(layer, name)
    }
    if attributes.get("render_mode") == "human":
        attributes["render_mode"] = None
    if "_update_running_mean" in attributes:
        attributes["_update_running_mean"] = False
    return attributes
