"""The code that a method can reach, found by following names through classes and modules.

Following names rather than calls errs on the safe side: it finds too much, not too little.
"""

import gc
import inspect
import logging
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property, partial, partialmethod
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.inspection.bytecode import Usage, usage_of
from gym_mctsvar.adapter.inspection.generators import Binding, draws_randomly, held_at
from gym_mctsvar.adapter.inspection.wrappers import module_of, origin

# These know no environment's attributes by name.
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "numba", "pandas", "networkx", "torch", "jax", "mujoco"),
    *("pygame", "matplotlib", "PIL", "cv2", "Box2D", "pytest", "_pytest"),
}
_GYMNASIUM_TOOLS = tuple(
    f"gymnasium.{part}" for part in ("spaces", "logger", "utils", "error", "envs.registration")
)
# The wrappers' look-ups are given their names as constants.
_NOT_FOLLOWED = frozenset({"__init__", "get_wrapper_attr", "has_wrapper_attr", "set_wrapper_attr"})
_IMPLICIT = frozenset(
    f"__{name}__"
    for name in "call getitem setitem iter next len contains bool eq lt gt le ge hash add iadd sub "  # noqa: SIM905
    "isub mul float int index array enter exit getattr setattr get set".split()
)


def is_followed(module: str | None) -> bool:
    """Whether a module's code may belong to an environment."""
    module = module or "__main__"
    return module.partition(".")[0] not in _LIBRARIES and not module.startswith(_GYMNASIUM_TOOLS)


def _is_layer(home: Any) -> bool:
    return isinstance(home, type) and issubclass(home, gym.Env)


def _functions_in(value: Any) -> Iterator[FunctionType]:
    if isinstance(value, FunctionType):
        yield value
    elif isinstance(value, MethodType | staticmethod | classmethod):
        yield from _functions_in(value.__func__)
    elif isinstance(value, property):
        yield from _functions_in(value.fget)
    elif isinstance(value, partial | partialmethod | cached_property):
        yield from _functions_in(value.func)
    elif isinstance(value, tuple | list | dict) and len(value) <= 64:
        for item in value.values() if isinstance(value, dict) else value:
            if callable(item):
                yield from _functions_in(item)
    elif isinstance(value, np.ufunc):
        yield from _functions_in(gc.get_referents(value))
    elif callable(value) and not isinstance(value, type):
        yield from _functions_in(inspect.getattr_static(value, "__wrapped__", None))


class Reach:
    """What the methods called ``roots`` may do, among the given classes and functions.

    Attributes:
        usage: The attributes that they read and write.
        bindings: Where they find anything outside any instance.
        generators: Where they find generators outside any instance.
        environments: Environments that they find outside any instance, by name.
        numbers: Whole numbers that they find outside any instance, by name.
        codes: Their code, in the order in which it was found.
        libraries: The top-level packages of the modules and the callables that they name.
    """

    def __init__(self, roots: Iterable[str], among: Iterable[Any]) -> None:
        self.usage = Usage(reads=set(roots))
        self.bindings: dict[tuple[int, str], Binding] = {}
        self.generators: list[Binding] = []
        self.environments: dict[str, gym.Env] = {}
        self.numbers: dict[str, int] = {}
        self.codes: dict[CodeType, None] = {}
        self.libraries: set[str] = set()
        self._homes: dict[Any, set[str]] = {}
        self._seen: dict[int, Any] = {}
        self._unimported: set[str] = set()
        for each in among:
            self._meet(each)
        while self._look_up_new_names():
            pass

    @property
    def homes(self) -> list[Any]:
        """The classes and modules in which they look names up."""
        return list(self._homes)

    @property
    def outdated(self) -> bool:
        """Whether a module that they import has been loaded since, so that its code was missed."""
        return any(name in sys.modules for name in self._unimported)

    def owns(self, home: Any) -> bool:
        """Whether a binding's home is the user's, or in a package that the environment is from."""
        names = home if isinstance(home, dict) else {"__name__": getattr(home, "__name__", "")}
        name = module_of(home) if isinstance(home, type) else names.get("__name__", "")
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        packages = {origin(each)[0] for each in self._homes if _is_layer(each)}
        return "-packages" not in file or name.partition(".")[0] in packages

    def reads(self, name: str) -> bool:
        """Whether an attribute of that name may be read."""
        return self.usage.reads_anything or name in self.usage.reads

    def _look_up_new_names(self) -> bool:
        names = (self.usage.reads | self.usage.writes | _IMPLICIT) - _NOT_FOLLOWED
        found = False
        for home, done in list(self._homes.items()):
            # Gymnasium's own ``__exit__`` closes the environment, which no step has it do.
            unused = {"__exit__"} if home is gym.Env else set()
            for name in sorted(names.intersection(vars(home)) - done - unused):
                done.add(name)
                found = True
                self._visit((home, name))
                if name == "step" and _is_layer(home):
                    self.usage.reads_anything |= not any(_functions_in(vars(home)[name]))
            for name in self.usage.writes.intersection(vars(home)):
                met = len(self._seen)
                self._meet(getattr(vars(home)[name], "fset", None))
                found |= len(self._seen) > met
        return found

    def _visit(self, binding: Binding) -> None:
        value = held_at(binding)
        self.bindings[id(binding[0]), binding[1]] = binding
        if draws_randomly(value):
            self.generators.append(binding)
        elif isinstance(value, gym.Env):
            self.environments[binding[1]] = value
        elif type(value) is int:
            self.numbers[binding[1]] = value
        else:
            self._meet(value)
            if isinstance(value, type):
                self._meet_constructor(value)
            elif hasattr(value, "__dict__") and not isinstance(value, ModuleType | FunctionType):
                self._meet(type(value))
                # A frozen SciPy distribution keeps its generator one level further down.
                for holder in (value, vars(value).get("dist")):
                    attributes = getattr(holder, "__dict__", {})
                    self.generators += [
                        (attributes, name) for name, v in attributes.items() if draws_randomly(v)
                    ]

    def _meet_constructor(self, kind: type) -> None:
        """It writes to a new object, so only its reading counts."""
        if is_followed(module_of(kind)):
            writes = set(self.usage.writes)
            for parent in kind.__mro__:
                self._meet([vars(parent).get(name) for name in ("__init__", "__post_init__")])
            self.usage.writes = writes

    def _meet(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            self.libraries.add(value.__name__.partition(".")[0])
        elif isinstance(value, logging.Logger | logging.LoggerAdapter):
            self.libraries.add("logging")
        elif isinstance(value, type | FunctionType | BuiltinFunctionType):
            self.libraries.add(str(value.__module__).lstrip("_").partition(".")[0])
        if isinstance(value, type):
            for kind in value.__mro__:
                if is_followed(module_of(kind)):
                    self._homes.setdefault(kind, set())
        elif isinstance(value, ModuleType):
            if is_followed(value.__name__):
                self._homes.setdefault(value, set())
        else:
            for function in _functions_in(value):
                if id(function) not in self._seen:
                    self._seen[id(function)] = function
                    self._follow(function)

    def _follow(self, function: FunctionType) -> None:
        self._meet(vars(function).get("__wrapped__"))
        if not is_followed(function.__globals__.get("__name__")):
            return
        code = function.__code__
        usage = usage_of(code)
        self.usage.include(usage)
        self.codes[code] = None
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        if mutable := [each for each in defaults if isinstance(each, list | dict | set)]:
            self.usage.outer_reads.add(name := f"{function.__name__}'s defaults")
            self._visit(({name: mutable}, name))
        for name in [name for name in vars(function) if not name.startswith("__")]:
            self._visit((vars(function), name))
        for name in sorted(usage.global_names | usage.outer_writes.difference(code.co_freevars)):
            self._visit((function.__globals__, name))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__":
                self._visit((cell, name))
        for name in usage.imports:
            self._meet(sys.modules.get(name))
            if name not in sys.modules and is_followed(name):
                self._unimported.add(name)
