"""One private copy of an environment, which can go back to where it started and name its state."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from itertools import islice
from operator import itemgetter
from types import FunctionType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.engines import rddl
from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.adapter.inspection.generators import Draws, draws_randomly, held_at
from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.snapshots.blueprint import Blueprint
from gym_mctsvar.adapter.snapshots.copying import Frozen, sharing
from gym_mctsvar.adapter.snapshots.fingerprints import PLAIN, Fingerprinter
from gym_mctsvar.adapter.snapshots.outside import OUTSIDE, Outside, is_data, rebind
from gym_mctsvar.adapter.snapshots.rewinding import Walk, is_part

Path = tuple[Any, ...]
"""A layer's position, then the names that lead to one of its attributes."""

_NO_STATE = frozenset(
    {"_np_random", "_np_random_seed", "spec", "_cached_spec", "_saved_kwargs", "metadata"}
    | {"_ezpickle_args", "_ezpickle_kwargs", "mujoco_renderer", "render_mode"}
)
_BOUNDS = ("n", "nvec", "start", "low", "high")
MOST_CAUTION = 2
STATISTICS = ("obs_rms", "return_rms", "discounted_reward")
"""What normalising wrappers keep of the past."""
_DEEPEST = 4  # Attributes within attributes; below that an object is saved whole.
_BYTES_A_STEP = 64  # What spot checks may compare besides, for each step since the last.
_SMALL = 2048  # Bytes that are cheap enough to compare at every audit.


@dataclass
class StateLayout:
    """What is known of an environment's attributes, beyond what its code shows.

    Attributes:
        changing: Seen to change, and not brought back by the environment's own ``set_state``.
        hidden: Redrawn before each path.
        saved: Names that the environment's own ``set_state`` writes; None if that is not used.
        caution: 0 if the code is trusted to show what is state; 1 if every small attribute is
            taken for state too; 2 if every attribute is.
    """

    changing: set[Path] = field(default_factory=set)
    hidden: set[Path] = field(default_factory=set)
    saved: set[str] | None = None
    caution: int = 0


class Replica:
    """A copy built from a blueprint. Only the attributes that steps change are restored.

    Those are the ones that the code writes, and the ones in ``layout``. The rest are taken to be
    quiet, and ``missed`` tells if they were not.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        reach: Reach,
        outside: Outside,
        layout: StateLayout,
        draws: Draws,
    ) -> None:
        self.draws = draws
        self.layers = blueprint.build(draws)
        self.env, self.base = self.layers[0], self.layers[-1]
        self._positions = {id(layer): i for i, layer in enumerate(self.layers)}
        self.fingerprint = Fingerprinter(self._positions)
        self._reach, self._outside, self._layout = reach, outside, layout

        self._set_own_state: Callable[[], None] | None = None
        self._blueprint = blueprint
        if layout.saved is not None and blueprint.own_state is not None:
            self._set_own_state = self._own_setter(blueprint.own_state)
            self._set_own_state()

        self._tables: dict[Path, int] = {}
        self._parts: dict[int, Any] = {}
        self._owners: dict[Path, dict[str, Any]] = {}
        self.slots: dict[Path, Any] = dict(outside.slots)
        """For each attribute, the dictionary that holds it."""
        met = set(self._positions)
        for position, layer in enumerate(self.layers):
            self._list_slots((position,), layer, met)

        if layout.caution:
            held = Walk(map(self.value, self.slots), self._positions).met.values()
            self.fingerprint.tell_apart([*filter(is_part, held), *self._parts.values()])
        sizes = {path: self._describe(path)[0] for path in self.slots} if layout.caution else {}
        self._small = {path for path, size in sizes.items() if size <= _SMALL}
        self._restored = [path for path in self.slots if self._is_restored(path)]
        self._tables = {
            path: len(value)
            for path in outside.slots
            if type(value := self.value(path)) is dict and not self._is_restored(path)
        }
        self.keyed = sorted(path for path in self._restored if self._is_keyed(path))
        self._quiet = {
            path: self._describe(path)
            for path in self.slots
            if not self._is_restored(path) and (path[0] != OUTSIDE or self.may_be_read(path))
        }
        self._watched = [
            (path, size, digest)
            for path, (size, digest) in self._quiet.items()
            if self.may_be_read(path) and not isinstance(self.value(path), gym.Space)
        ]
        self._rebound: set[Path] = set()
        self._bindings = [self._binding(path, owner) for path, owner in self._owners.items()]
        self._rewinders = self._rewinders_to_here()

    @property
    def normalises(self) -> bool:
        """Whether one of its layers keeps running statistics."""
        return any("_update_running_mean" in vars(layer) for layer in self.layers)

    def value(self, path: Path) -> Any:
        """An attribute's present value; None if it is absent."""
        return self.slots[path].get(path[-1]) if path in self.slots else None

    def may_be_read(self, path: Path) -> bool:
        """Whether steps seem to use an attribute's value."""
        name, reach = path[-1], self._reach
        return reach.reads(name) or (path[0] == OUTSIDE and name in reach.usage.outer_reads)

    def restore(self) -> None:
        """Go back to the state that the blueprint was made in."""
        for path, owner, saved, pick, quiet in self._bindings:
            try:
                unchanged = len(owner) == len(saved) and pick(owner) == quiet
            except (KeyError, ValueError, RuntimeError):  # Gone, or an array with no truth value.
                unchanged = False
            if not unchanged:
                self._note_rebinding(path, owner, saved)
            owner.update(saved)
        for rewind in self._rewinders:
            rewind()
        if self._set_own_state is not None:
            self._set_own_state()

    def bookmark(self) -> Callable[[], None]:
        """A function that comes back to the present state, from any other of this copy."""
        bindings = [(owner, dict(owner)) for owner in self._owners.values()]
        rewinds = self._rewinders_to_here()
        if self._set_own_state is not None:
            state = self._blueprint.freeze(self.base.get_state(), self._positions)
            rewinds.append(self._own_setter(state))

        def come_back() -> None:
            for owner, saved in bindings:
                owner.update(saved)
                if len(owner) != len(saved):
                    for name in owner.keys() - saved.keys():
                        del owner[name]
            for rewind in rewinds:
                rewind()

        return come_back

    def keyer(self, paths: list[Path]) -> Callable[[], Hashable]:
        """A function that gives the fingerprint of those attributes."""
        slots = [(self.slots[path].get, path[-1]) for path in paths]
        fingerprint = self.fingerprint.__call__  # Quicker to call than the instance.
        if len(slots) == 1:
            ((get, name),) = slots
            return lambda: v if type(v := get(name)) in PLAIN else fingerprint(v)

        def key() -> Hashable:
            parts = []
            for get, name in slots:
                value = get(name)
                parts.append(value if type(value) in PLAIN else fingerprint(value))
            return tuple(parts)

        return key

    def missed(self, small_only: bool = False) -> set[Path]:
        """The attributes that were taken to be quiet, and are not as they were."""
        return self._rebound | {
            path
            for path, (size, digest) in self._quiet.items()
            if (size <= _SMALL or not small_only) and self._describe(path)[1] != digest
        }

    def disturbed(self, steps: float) -> set[Path]:
        """Like ``missed``, but in mid-path: what steps read, as far as so many of them pay for."""
        if self._layout.saved is not None:  # They may differ until set_state brings them back.
            return set()
        most = _SMALL + _BYTES_A_STEP * steps
        watched = ((path, digest) for path, size, digest in self._watched if size <= most)
        return {path for path, digest in watched if self._describe(path)[1] != digest}

    def grown_tables(self) -> set[Path]:
        """Global dictionaries with new entries, which are taken for caches until that fails."""
        return {path for path, old in self._tables.items() if len(self.value(path)) > old}

    def parameters(self, statistics: bool = True) -> frozenset[tuple[Path, Any]]:
        """A fingerprint of what steps depend on, beyond the state that a key covers.

        Args:
            statistics: Whether that takes in the running statistics of normalising wrappers.
        """
        quiet = [
            (path, digest)
            for path, (_, digest) in self._quiet.items()
            if self.may_be_read(path) and not self._is_saved(path)
            if statistics or path[0] == OUTSIDE or path[1] not in STATISTICS
        ]
        bound = [((name,), held_at((home, name))) for home, name in self._reach.bindings.values()]
        code = [(name, self._describe_code(each)) for name, each in bound if not is_data(each)]
        closures = self._outside.closures.values()
        code += [(("a closure",), self._describe_code(slot.get(""))) for slot in closures]
        return frozenset([*quiet, *(((i, *name), x) for i, (name, x) in enumerate(code))])

    def describe_all(self, small_only: bool) -> dict[Path, Any]:
        """A fingerprint of each attribute."""
        large = {path for path, (size, _) in self._quiet.items() if small_only and size > _SMALL}
        return {path: self._describe(path) for path in self.slots if path not in large}

    def _list_slots(self, prefix: Path, holder: Any, met: set[int]) -> None:
        owner = self._owners[prefix] = vars(holder)
        expected = [path[-1] for path in self._layout.changing if path[:-1] == prefix]
        for name in [*owner, *expected]:
            path, value = (*prefix, name), owner.get(name)
            if name in _NO_STATE or id(value) in self._positions or draws_randomly(value):
                continue
            whole = self._is_restored(path) or self._is_saved(path) or len(path) > _DEEPEST
            if whole or id(value) in met or not is_part(value):
                self.slots[path] = owner
            else:
                met.add(id(value))
                self._parts[id(value)] = value
                self._list_slots(path, value, met)

    def _is_saved(self, path: Path) -> bool:
        saved = self._layout.saved
        return path[0] == len(self.layers) - 1 and path[-1] in (saved or ())

    def _is_restored(self, path: Path) -> bool:
        if path in self._layout.changing or path in self._layout.hidden:
            return True
        if self._is_saved(path):
            return False
        usage, caution = self._reach.usage, self._layout.caution
        if path[0] == OUTSIDE and not (self.may_be_read(path) or caution):
            return False  # It is put back when the search is over.
        if path[-1] in usage.writes or (path[0] == OUTSIDE and path[-1] in usage.outer_writes):
            return True
        if not caution or path not in self.slots or isinstance(self.value(path), gym.Space):
            return False
        return caution == MOST_CAUTION or path in self._small

    def _is_keyed(self, path: Path) -> bool:
        if path in self._layout.hidden or self._is_frozen(path):
            return False
        # An attribute that changes though no code that we found writes it has readers unknown too.
        only_written = path[-1] in self._reach.usage.writes and not self.may_be_read(path)
        return not only_written or is_part(self.value(path)) or self._layout.caution > 0

    def _is_frozen(self, path: Path) -> bool:
        """A frozen normaliser still adds up rewards, but no longer uses the sum."""
        return vars(self.layers[path[0]]).get("_update_running_mean") is False and (
            path[1] == "discounted_reward"
        )

    def _describe_code(self, value: Any) -> Any:
        if isinstance(value, type | ModuleType):  # What steps read of it has a binding of its own.
            return value.__name__
        if isinstance(value, FunctionType) and not (value.__defaults__ or value.__kwdefaults__):
            return value.__code__
        try:
            return self._measure(value)[1]
        except Exception:  # Globals need not be copyable; this one then counts as changed.
            return object()

    def _describe(self, path: Path) -> tuple[int, Any]:
        value = self.value(path)
        if path in self._tables and type(value) is dict:
            value = dict(islice(value.items(), self._tables[path]))
        try:
            return self._measure(value)
        except Exception:
            if path[0] != OUTSIDE:
                raise
            return 0, id(value)  # Globals need not be copyable.

    def _measure(self, value: Any) -> tuple[int, Any]:
        if type(value) in PLAIN:
            return 0, value if value == value else "nan"
        if isinstance(value, Shared) or rddl.is_definition(value.__class__):
            return 0, type(value).__name__
        if isinstance(value, gym.Space):  # Quick, since every environment has several.
            return 0, self.fingerprint([vars(value).get(name) for name in _BOUNDS])
        data = self.fingerprint.describe(value)
        size = value.nbytes if type(value) is np.ndarray else len(data)
        return size, blake2b(data, digest_size=16).digest()

    def _binding(self, prefix: Path, owner: dict[str, Any]) -> tuple[Any, ...]:
        names = [name for name in owner if self._stays_bound((*prefix, name))]
        pick = itemgetter(*names, names[0]) if names else _nothing
        return prefix, owner, dict(owner), pick, pick(owner)

    def _stays_bound(self, path: Path) -> bool:
        return not (path[-1] in _NO_STATE or self._is_restored(path) or self._is_saved(path))

    def _note_rebinding(self, prefix: Path, owner: dict[str, Any], saved: dict[str, Any]) -> None:
        for name in owner.keys() | saved.keys():
            path = (*prefix, name)
            is_new = path not in self.slots and name not in saved and name not in _NO_STATE
            if is_new or (self._stays_bound(path) and owner.get(name) is not saved.get(name)):
                self._rebound.add(path)
            if name not in saved:
                del owner[name]

    def _rewinders_to_here(self) -> list[Callable[[], Any]]:
        walk = Walk(map(self.value, self._restored), self._positions)
        if walk.opaque:
            return [self._reloader(self._restored)]
        outer = (path for path in self._restored if path[0] == OUTSIDE)
        rebinders = [partial(rebind, self.slots[path].binding, self.value(path)) for path in outer]
        return [*walk.rewinders, *rebinders]

    def _reloader(self, paths: list[Path]) -> Callable[[], None]:
        """Restoring by a new copy each time: slower, but it works for whatever pickles."""
        present = [path for path in paths if path[-1] in self.slots[path]]
        # What the other attributes hold stays, and so must references to it.
        others = [self.value(path) for path in self.slots.keys() - set(paths)]
        kept = Walk(others, self._positions).met | self._parts
        copier = sharing(kept, self._positions, "", share_uncopyable=True)
        frozen = Frozen([self.value(path) for path in present], copier)

        def reload() -> None:
            for path, value in zip(present, frozen.thaw(self.layers, self.draws), strict=True):
                self.slots[path][path[-1]] = value

        return reload

    def _own_setter(self, frozen: Frozen) -> Callable[[], None]:
        attributes = vars(self.base)
        generators = {name: value for name, value in attributes.items() if draws_randomly(value)}
        state = frozen.thaw(self.layers, self.draws)
        walk = Walk([state], self._positions)
        mutable = walk.opaque or bool(walk.rewinders)

        def set_own_state() -> None:
            # set_state may keep what it is given, and may bring back the real generator.
            self.base.set_state(frozen.thaw(self.layers, self.draws) if mutable else state)
            attributes.update(generators)

        return set_own_state


def _nothing(owner: dict[str, Any]) -> None:
    return None
