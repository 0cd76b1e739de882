"""An environment frozen at one moment, from which private copies are built."""

import inspect
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress
from typing import Any

import cloudpickle
import gymnasium as gym

from gym_mctsvar.adapter.engines import atari, rddl
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.wrappers import layers, plain_layers
from gym_mctsvar.adapter.snapshots import stand_ins
from gym_mctsvar.adapter.snapshots.copying import Frozen, attributes_to_copy, fill, sharing
from gym_mctsvar.adapter.snapshots.fingerprints import Fingerprinter
from gym_mctsvar.adapter.snapshots.rewinding import slots_of
from gym_mctsvar.errors import PlanningError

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
    """What is needed to build copies of ``env``: plain ones, or with only the layers in ``kept``.

    A copy opens no window, writes to no file, and its running normalisers are frozen. It shares
    the objects in ``shared``. Unless the environment ``has_state``, its own
    ``clone`` and ``get_state`` are left alone.

    Attributes:
        attributes: Those of each layer.
        generator_kinds: The forms of ``Draws`` that a copy holds.
        size: Their bytes.
        cloned: Whether they are those of the environment's own ``clone``.
        own_state: What the environment's ``get_state`` gave; None if it has none.
    """

    def __init__(
        self,
        env: gym.Env,
        kept: Sequence[Any],
        shared: Mapping[int, Any],
        has_state: bool = True,
    ) -> None:
        self.name = type(kept[-1]).__name__
        self.kinds: list[type] = [type(layer) for layer in kept]
        sources = plain_layers(env)
        self._all_kinds = [type(layer) for layer in sources]
        self._is_kept = [any(layer is each for each in kept) for layer in sources]
        positions, position = {}, 0
        for layer in layers(env):  # A layer that is left out gives way to the next one in.
            positions[id(layer)] = position
            position += layer is sources[position]

        # The clone is kept alive, since it may own the resources that its attributes point to.
        self._clone = _own_clone(kept[-1]) if has_state else None
        if self._clone is not None:
            sources[-1] = self._clone
            positions[id(self._clone)] = len(sources) - 1
        contents = [_attributes_for_planning(layer) for layer in sources]

        copier = sharing(shared, positions, self.name, share_uncopyable=self._clone is not None)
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
        self.generator_kinds, self.size = copier.generator_kinds, self.attributes.size
        self.cloned = self._clone is not None
        self.own_state = None
        if has_state and _saves_its_state(kept[-1]):
            among_kept = {key: sum(self._is_kept[:place]) for key, place in positions.items()}
            copier = sharing(shared, among_kept, self.name, share_uncopyable=True)
            self.own_state = Frozen(kept[-1].get_state(), copier)

    def build(self, draws: Draws, plain: bool = False) -> list[Any]:
        """The layers of a new copy, from the outside in, whose every generator is ``draws``."""
        wanted = [plain or each for each in self._is_kept]
        try:
            kinds: Any = compress(self._all_kinds, wanted)
            built: list[Any] = [
                object.__new__(_without_slots(rddl.with_a_key(kind))) for kind in kinds
            ]
            # A layer that is left out gives way to the next one in.
            in_place = [built[sum(wanted[:place])] for place in range(len(wanted))]
            contents = self.attributes.thaw(in_place, draws)
        except Exception as error:
            raise self._refusal(error) from error
        for layer, attributes in zip(built, compress(contents, wanted), strict=True):
            fill(layer, attributes)
        return built

    def catch_up(self, layers: Sequence[Any], draws: Draws) -> None:
        """Bring back what a plain copy of a clone keeps outside Python, if that has moved on."""
        if self.cloned and self.own_state is not None:
            state = self.own_state.thaw(list(compress(layers, self._is_kept)), draws)
            describe = Fingerprinter({id(each): 0 for each in layers}).describe
            with suppress(LookupError):  # In another process there is nothing yet.
                in_place = describe(layers[-1].get_state()) == describe(state)
                if in_place and not self.attributes.shares_uncopyable:
                    return
            layers[-1].set_state(state)

    def freeze(self, state: Any, positions: dict[int, int]) -> Frozen:
        """What a copy's ``get_state`` gave, sharing whatever the copy shares with the original."""
        shared = [*self.attributes.shared, *(self.own_state.shared if self.own_state else ())]
        by_id = {id(each): each for each in shared}
        return Frozen(state, sharing(by_id, positions, self.name, share_uncopyable=True))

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
    attributes = attributes_to_copy(layer) | atari.stand_in(layer)
    attributes |= {
        name: getattr(layer, name) for name in slots_of(layer.__class__) if hasattr(layer, name)
    }
    if attributes.get("render_mode") == "human":
        attributes["render_mode"] = None
    if "_update_running_mean" in attributes:
        attributes["_update_running_mean"] = False
    return attributes
