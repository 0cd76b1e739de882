"""Copying Python objects by pickling them in memory, which is many times faster than deepcopy."""

import copyreg
import io
import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import EzPickle

from gym_mctsvar.adapter.inspection.generators import (
    Draws,
    draws_randomly,
    generator_kind,
    held_at,
)
from gym_mctsvar.adapter.inspection.wrappers import module_of
from gym_mctsvar.adapter.snapshots import stand_ins

_UNREDUCED = (list, dict, set, bytearray)
Reduction = Any
"""What ``__reduce__`` returns, or ``NotImplemented`` for pickle's own way."""


def outside(kind: str, name: Any) -> Any:
    """Stands in a pickle for an object that whoever loads it supplies."""
    raise pickle.UnpicklingError(f"Only Frozen.thaw can supply the {kind} {name}.")


class _Loader(pickle.Unpickler):
    supply: Callable[[str, Any], Any]

    def persistent_load(self, index: int) -> Any:
        return self.supply("shared", index)

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, outside.__name__):
            return self.supply
        return super().find_class(module, name)


class Frozen:
    """A value as a ``Copier`` wrote it, from which any number of copies can be made."""

    def __init__(self, value: Any, copier: "Copier") -> None:
        self._data = copier.dumps(value)
        self.size = len(self._data)
        self.shared = copier.shared
        self.shares_uncopyable = copier.shared_uncopyable

    def thaw(self, layers: Sequence[Any], draws: Draws) -> Any:
        """A copy that belongs to ``layers`` and draws from ``draws``."""

        def supply(kind: str, name: Any) -> Any:
            if kind == "draws":
                return getattr(draws, name)
            return (layers if kind == "layer" else self.shared)[name]

        loader = _Loader(io.BytesIO(self._data))
        loader.supply = supply
        return loader.load()

    def __getstate__(self) -> dict[str, Any]:
        portable = [None if stand_ins.only_draws(each) else each for each in self.shared]
        return {**vars(self), "shared": portable}


class Copier(pickle.Pickler):
    """Pickles values without their generators, their classes and the environment's own layers.

    Args:
        layers: The position of each wrapper and of the environment, by ``id``.
        owner: The environment's name, for messages.
        share_uncopyable: Whether objects that cannot be pickled are private to the copy already.
    """

    def __init__(self, layers: Mapping[int, int], owner: str, share_uncopyable: bool) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)
        self._layers, self._owner, self._share_uncopyable = layers, owner, share_uncopyable
        self.shared: list[Any] = []
        self.shared_uncopyable = False
        self._kept: Mapping[int, Any] = {}
        self.generator_kinds: set[str] = set()
        self.attribute_ids: set[int] = set()
        """Mutable values that a function may reach through a global name, and must not share."""

    def dumps(self, value: Any) -> bytes:
        """The value as bytes."""
        self._file.seek(0)
        self._file.truncate()
        self.forget()
        self.dump(value)
        return self._file.getvalue()

    def forget(self) -> None:
        """Let the next value refer to nothing in the last."""
        self.clear_memo()

    def reducer_override(self, value: Any) -> Reduction:
        if value is outside or isinstance(value, np.generic):
            return NotImplemented
        if id(value) in self._kept:
            return self.share(value)
        if type(value) is np.ndarray:
            return self.reduce_array(value)
        if id(value) in self._layers:
            return outside, ("layer", self._layers[id(value)])
        if kind := generator_kind(value.__class__):
            self.generator_kinds.add(kind)
            return outside, ("draws", kind)
        if isinstance(value, FunctionType):
            return self._reduce_function(value)
        if isinstance(value, CellType):
            return _new_cell, ()
        if isinstance(value, MethodType):
            if draws_randomly(value):
                return getattr, (value.__self__, value.__name__)
            return MethodType, (value.__func__, value.__self__)
        if stand_ins.is_constant(value) or stand_ins.only_draws(value):
            return stand_ins.rebuilt(value) or self.share(value)
        if isinstance(value, EzPickle | gym.Env | gym.Space):
            return object.__new__, (type(value),), attributes_to_copy(value), None, None, fill
        return stand_ins.replacement(value) or self.reduce_object(value)

    def share(self, value: Any) -> Reduction:
        """Let the copy refer to the very same object."""
        self.shared.append(value)
        return outside, ("shared", len(self.shared) - 1)

    def reduce_array(self, array: np.ndarray) -> Reduction:
        """Keep a view a view, so that writing to it still changes the array beneath."""
        base = array.base
        if type(base) is not np.ndarray or not base.flags.c_contiguous or base.dtype.hasobject:
            return NotImplemented
        offset = array.ctypes.data - base.ctypes.data if array.size else 0
        return np.ndarray, (array.shape, array.dtype, base, offset, array.strides)

    def reduce_object(self, value: Any) -> Reduction:
        """Pickle's own way, with a stand-in for what that refuses."""
        if type(value) in copyreg.dispatch_table:
            return NotImplemented
        what = stand_ins.engine(value)
        if what is None:
            try:
                reduced = value.__reduce_ex__(4)
                return self.share(value) if isinstance(reduced, str) else reduced
            except Exception:
                what = f"a {module_of(type(value))}.{type(value).__name__} object"
        if self._share_uncopyable:
            self.shared_uncopyable = True
            return self.share(value)
        return stand_ins.Uncopied, (self._owner, what)

    def _reduce_function(self, function: FunctionType) -> Reduction:
        if function.__module__ == __name__ or function.__module__ == "copyreg":
            return NotImplemented
        names = function.__globals__
        own = {
            name: names[name]
            for name in _names_in(function.__code__)
            if name in names
            and (id(names[name]) in self._layers or id(names[name]) in self.attribute_ids)
        }
        cells = function.__closure__ or ()
        defaults = (function.__defaults__, function.__kwdefaults__)
        given = (*(defaults[0] or ()), *(defaults[1] or {}).values())
        if not (own or cells) and all(isinstance(v, int | float | str | None) for v in given):
            return self.share(function)
        others = {name: v for name, v in names.items() if name not in own} if own else names
        blank = tuple(CellType() for _ in cells)
        template = FunctionType(function.__code__, others, function.__name__, None, blank)
        contents = [held_at((cell, "")) for cell in cells]
        state = (contents, own, defaults, vars(function))
        arguments = (_Shared(self.share(template)), cells, bool(own))
        return _new_function, arguments, state, None, None, _fill_function


class _ContainerSharer(Copier):
    """Pickle asks no reducer about lists, dictionaries and sets. This hook sees them, at a cost."""

    def persistent_id(self, value: Any) -> int | None:
        if id(value) not in self._kept or type(value) not in _UNREDUCED:
            return None
        self.shared.append(value)
        return len(self.shared) - 1


def sharing(
    objects: Mapping[int, Any], layers: Mapping[int, int], owner: str, share_uncopyable: bool
) -> Copier:
    """A copier whose copies refer to these very objects, which are given by id."""
    has_containers = any(type(each) in _UNREDUCED for each in objects.values())
    copier = (_ContainerSharer if has_containers else Copier)(layers, owner, share_uncopyable)
    copier._kept = objects
    return copier


class _Shared:
    """Pickles as the reduction that it is given."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction

    def __reduce_ex__(self, protocol: Any) -> Reduction:
        return self.reduction


_UNSEEDED = np.random.default_rng(0)


def attributes_to_copy(value: Any) -> dict[str, Any]:
    """An environment's or space's attributes, with a generator even if it has made none yet."""
    attributes = dict(vars(value))
    if isinstance(value, gym.Env | gym.Space) and not isinstance(value, gym.Wrapper):
        attributes["_np_random"] = attributes.get("_np_random") or _UNSEEDED
    return attributes


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def fill(value: Any, attributes: dict[str, Any]) -> None:
    """Give a new object its attributes, in the form in which Python finds them fastest."""
    # Filling the dictionary that the object was born with makes CartPole's step a tenth slower.
    own = {sys.intern(name): attribute for name, attribute in attributes.items()}
    object.__setattr__(value, "__dict__", own)


def _new_cell() -> CellType:
    return CellType()


def _new_function(template: FunctionType, cells: tuple[CellType, ...], own: bool) -> FunctionType:
    names = dict(template.__globals__) if own else template.__globals__
    return FunctionType(template.__code__, names, template.__name__, None, cells)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    contents, own, (function.__defaults__, function.__kwdefaults__), attributes = state
    for cell, content in zip(function.__closure__ or (), contents, strict=True):
        cell.cell_contents = content
    function.__globals__.update(own)
    vars(function).update(attributes)
