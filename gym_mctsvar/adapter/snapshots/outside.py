"""State outside any instance: the globals, class attributes and closures that steps reach.

No copy of an environment includes it, so simulated steps change the real thing, which is then put
back in place.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from functools import partial
from types import CellType, ModuleType, SimpleNamespace
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.inspection.generators import Binding, draws_randomly, held_at, put
from gym_mctsvar.adapter.inspection.reach import Reach, is_followed
from gym_mctsvar.adapter.inspection.wrappers import module_of, origin
from gym_mctsvar.adapter.snapshots import stand_ins
from gym_mctsvar.adapter.snapshots.rewinding import CONTAINERS, Walk, is_part

OUTSIDE = -1
"""In a path, this stands where a layer's position would."""
_OF_EVERY_ENVIRONMENT = frozenset({"metadata", "spec", "_np_random", "_np_random_seed"})


class Slot:
    """A binding that answers as the dictionary of an object's attributes would."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding

    def get(self, name: str) -> Any:
        return held_at(self.binding)

    def update(self, values: dict[str, Any]) -> None:
        put(self.binding, values[self.binding[1]])

    def __setitem__(self, name: str, value: Any) -> None:
        put(self.binding, value)

    def __contains__(self, name: str) -> bool:
        return True


class Outside:
    """The state that ``reach`` finds outside any instance, as it stands now.

    A closure's variables are more often there to count or watch the steps. They are left to run on,
    until ``claim_closures``.

    Attributes:
        slots: By path.
        closures: Those that are left out of ``slots``.
        of_closures: The ids of what only those hold.
        objects: All that they hold, by id. A copy shares these, so that identities hold.
        generators: Where random generators are among them.
    """

    def __init__(self, reach: Reach, real_layers: Container[int] = ()) -> None:
        self._reach, self._skipped = reach, real_layers
        self.slots: dict[tuple[Any, ...], Slot] = {}
        labels: Counter[tuple[str, str]] = Counter()
        for home, name in reach.bindings.values():
            is_builtin = not _exists((home, name)) and name not in reach.usage.outer_writes
            is_state = name not in _OF_EVERY_ENVIRONMENT and is_data(held_at((home, name)))
            only_watches = isinstance(home, CellType) and name not in reach.usage.outer_reads
            if is_state and reach.owns(home) and not (is_builtin or only_watches):
                labels[place := (_label(home), name)] += 1
                self.slots[OUTSIDE, place[0] + "'" * (labels[place] - 1), name] = Slot((home, name))
        walk, self._rewinders = self._snapshot()
        self._every = self.slots, self._rewinders
        self.closures = {p: s for p, s in self.slots.items() if isinstance(s.binding[0], CellType)}
        self.objects = {key: each for key, each in walk.met.items() if _is_entered(each)}
        places = [slot.binding for slot in self.slots.values()]
        for holder in self.objects.values():
            if isinstance(holder, dict | list):
                keys = holder if isinstance(holder, dict) else range(len(holder))
                places += [(holder, key) for key in keys if id(holder[key]) in walk.met]
        self.generators = [each for each in places if draws_randomly(held_at(each))]
        self._stand_ins = [(each, make) for each in places if (make := _stand_in(each))]
        self._every_stand_in = self._stand_ins
        self.of_closures: set[int] = set()
        if self.closures:
            self.slots = {p: slot for p, slot in self.slots.items() if p not in self.closures}
            others, self._rewinders = self._snapshot()
            self.of_closures = self.objects.keys() - others.met.keys()
            self._stand_ins = [
                ((home, name), make)
                for (home, name), make in self._stand_ins
                if not isinstance(home, CellType) and id(home) not in self.of_closures
            ]

    def claim_closures(self) -> None:
        """Treat them as state like the rest, and put them back as they were."""
        if self.closures:
            (self.slots, self._rewinders), self._stand_ins = self._every, self._every_stand_in
            self.closures = {}
            for rewind in self._rewinders:
                rewind()

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Bring it all to the moment at which this was made, and afterwards back to the present."""
        with ExitStack() as stack:
            for rewind in self._snapshot()[1]:
                stack.callback(rewind)
            for rewind in self._rewinders:
                rewind()
            for place, make in self._stand_ins:
                put(place, make())
            yield

    def _snapshot(self) -> tuple[Walk, list[Callable[[], Any]]]:
        bindings = [slot.binding for slot in self.slots.values()]
        walk = Walk(map(held_at, bindings), self._skipped, _is_entered)
        rebinders = [partial(rebind, each, held_at(each)) for each in bindings if _exists(each)]
        written = self._reach.usage.writes
        absent = [each for each in bindings if not _exists(each)]
        homes = filter(self._reach.owns, self._reach.homes)
        absent += [(home, name) for home in homes for name in written - vars(home).keys()]
        return walk, [*walk.rewinders, *rebinders, partial(_remove, absent)]


def is_data(value: Any) -> bool:
    """Whether it is neither code, a generator nor a space."""
    if hasattr(type(value), "__get__") or isinstance(value, ModuleType | gym.Space):
        return False
    return is_part(value) or not (callable(value) or draws_randomly(value))


def _is_entered(value: Any) -> bool:
    """Libraries' objects, and the planner's own, are left alone."""
    if isinstance(value, (*CONTAINERS, SimpleNamespace)):
        return True
    module = module_of(type(value))
    ours = module.startswith("gym_mctsvar.") and not isinstance(value, gym.Env)
    return is_followed(module) and not ours and not stand_ins.is_constant(value)


def _label(home: Any) -> str:
    if isinstance(home, CellType):
        return "closure"
    name = home.get("__name__", "default") if isinstance(home, dict) else home.__name__
    return "global" if name in ("__main__", "__mp_main__") else name.rpartition(".")[2]


def _exists(binding: Binding) -> bool:
    home, name = binding
    return isinstance(home, CellType) or name in (home if isinstance(home, dict) else vars(home))


def rebind(binding: Binding, value: Any) -> None:
    if held_at(binding) is not value:  # Setting a class's attribute slows its instances.
        put(binding, value)


def _remove(bindings: list[Binding]) -> None:
    for home, name in filter(_exists, bindings):
        home.pop(name) if isinstance(home, dict) else delattr(home, name)


def _stand_in(place: Binding) -> Callable[[], Any] | None:
    """Makes what is to take the place of a value that could not be put back."""
    value = held_at(place)
    if (reduction := stand_ins.silenced(value)) is not None:
        return partial(reduction[0], *reduction[1])
    if origin(type(value)) in (("pandas", "DataFrame"), ("pandas", "Series")):
        return value.copy().copy
    # A counter that has run on gives other serial numbers, and does no other harm.
    if (
        isinstance(value, Iterator)
        and not _is_entered(value)
        and type(value) is not itertools.count
    ):
        with suppress(TypeError):
            return partial(copy, copy(value))
        return partial(stand_ins.Uncopied, "The environment", f"the iterator or file {place[1]}")
    return None
