"""Hashable values that are equal only if the objects that they were made from are."""

import pickle
from collections import deque
from collections.abc import Hashable, Mapping
from hashlib import blake2b
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from gym_mctsvar.adapter.engines import mujoco
from gym_mctsvar.adapter.inspection.wrappers import module_of
from gym_mctsvar.adapter.snapshots.copying import Copier, Reduction, outside

PLAIN = frozenset(
    {bool, int, float, complex, str, bytes, type(None), range}
    | {kind for kind in np.sctypeDict.values() if issubclass(kind, np.number | np.bool_ | np.str_)}
)
"""Types whose values are their own fingerprints."""

_MOST_ITEMS = 32  # A longer sequence is quicker to pickle than to walk.
_MOST_BYTES = 128  # A longer key is hashed, since one is kept for each state.
_DEEPEST = 4  # Levels of nesting, below which a value is pickled.


def _shortened(data: bytes) -> bytes:
    return data if len(data) <= _MOST_BYTES else blake2b(data, digest_size=16).digest()


def _constants(code: CodeType) -> list[Any]:
    return [_constants(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]


class _Describer(Copier):
    """Writes what an object holds, and nothing of where it is in memory."""

    def __init__(self, layers: Mapping[int, int]) -> None:
        super().__init__(layers, "", share_uncopyable=True)
        self.numbers: dict[int, int] = {}
        self._plain_kinds: dict[type, str] = {}
        self._met: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> bytes:
        """All that the value holds, as bytes."""
        try:
            # Pickle never counts its way out of a frozenset, and soon takes any value for a cycle.
            pickle.Pickler.__init__(self, self._file, pickle.HIGHEST_PROTOCOL)
            # Without its memo, pickle writes equal values alike whether or not they share parts.
            self.fast = True
            return self.dumps(value)
        except (KeyError, ValueError, RecursionError):  # A container holds itself.
            self._met.clear()
            self.fast = False
            return self.dumps(value)
        finally:
            self._met.clear()

    def forget(self) -> None:
        # Nothing is ever loaded, and looking this name up for each object would take half the time.
        self.memo = {id(outside): (0, outside)}

    def share(self, value: Any) -> Reduction:
        if isinstance(value, FunctionType):
            code = value.__code__
            body = code.co_qualname, code.co_code, code.co_names, _constants(code)
            return outside, (*body, value.__defaults__, value.__kwdefaults__)
        if type(value) is object:  # Nothing else tells two sentinels apart.
            return outside, (id(value),)
        if isinstance(value, type):
            return outside, (module_of(value), value.__qualname__)
        name = getattr(value, "_name_", None) or getattr(value, "__name__", None)
        return outside, (type(value).__name__, str(value) if isinstance(value, np.dtype) else name)

    def reducer_override(self, value: Any) -> Reduction:
        kind = type(value)
        if kind in PLAIN:
            return outside, (value.tobytes() if isinstance(value, np.generic) else repr(value),)
        if id(value) in self.numbers and id(value) not in self._met:
            self._met[id(value)] = len(self._met), value
            return outside, (self.numbers[id(value)],), vars(value)
        if kind is not np.ndarray:
            if id(value) in self._met:
                return outside, (self._met[id(value)][0],)
            self._met[id(value)] = len(self._met), value
        if kind in self._plain_kinds:
            return outside, (self._plain_kinds[kind],), vars(value)
        reduced = super().reducer_override(value)
        return reduced if reduced is NotImplemented else reduced[:5]

    def reduce_array(self, array: np.ndarray) -> Reduction:
        content = array.tolist() if array.dtype.hasobject else _shortened(array.tobytes())
        return outside, (array.shape, array.dtype.str, content)

    def reduce_object(self, value: Any) -> Reduction:
        if mujoco.is_data(value):
            return outside, (mujoco.as_bytes(value),)
        if hasattr(type(value), "__torch_function__") and hasattr(value, "detach"):
            return outside, (value.detach().cpu().numpy(),)
        reduced = super().reduce_object(value)
        if reduced is NotImplemented or getattr(reduced[0], "__module__", "") != "copyreg":
            return reduced
        kind = type(value)
        if _pickles_as_its_attributes(kind):
            self._plain_kinds[kind] = kind.__qualname__
            return outside, (kind.__qualname__,), vars(value)
        return outside, *reduced[1:]  # Pickle would insist on a real class as first argument.


def _pickles_as_its_attributes(kind: type) -> bool:
    custom = {"__getstate__", "__reduce__", "__reduce_ex__", "__getnewargs__", "__slots__"}
    return kind is not object and all(
        "__module__" in vars(each) and custom.isdisjoint(vars(each)) for each in kind.__mro__[:-1]
    )


class Fingerprinter:
    """Makes fingerprints of the values in one copy of an environment, whose layers it skips."""

    def __init__(self, layers: Mapping[int, int]) -> None:
        self._describer = _Describer(layers)
        self.describe = self._describer.describe

    def tell_apart(self, objects: list[Any]) -> None:
        """Have each of these differ from the others, even if they hold the same."""
        self._numbered = objects  # So that their ids stay theirs.
        self._describer.numbers = {id(each): number for number, each in enumerate(objects)}

    def __call__(self, value: Any, depth: int = _DEEPEST) -> Hashable:
        """A fingerprint that is quick to make for the small values that states consist of."""
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            data = value.tobytes()
            if value.ndim == 1 and len(data) <= _MOST_BYTES:
                return data
            return value.shape, _shortened(data)
        if kind in PLAIN:
            return value
        # The depth is bounded, since a container may hold itself.
        if kind in (tuple, list, deque) and depth and len(value) <= _MOST_ITEMS:
            return tuple([v if type(v) in PLAIN else self(v, depth - 1) for v in value])
        if kind is dict and depth and len(value) <= _MOST_ITEMS:
            return dict, *[(self(name), self(v, depth - 1)) for name, v in value.items()]
        if kind in (set, frozenset):
            return frozenset([self(item) for item in value])
        if mujoco.is_data(value):
            return _shortened(mujoco.as_bytes(value))
        return _shortened(self.describe(value))
