"""Describe environments and options as JSON, so that a resumed run can tell that they changed."""

import hashlib
import json
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_DEEPEST = 8  # Levels of nesting, which ends any cycle.
_LONGEST_SHOWN = 200  # Characters, so that a message stays readable.


def digest(value: Any) -> str:
    """A short hash of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def describe(value: Any, depth: int = _DEEPEST) -> Any:
    """A JSON value that is the same in every process for the same content.

    Pickles will not do: they hold memory addresses and the state of random generators.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth == 0:
        return type(value).__name__
    inner = partial(describe, depth=depth - 1)
    if isinstance(value, Mapping):
        return {str(inner(key)): inner(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(map(inner, value), key=str)
    if isinstance(value, list | tuple | range):
        items = [inner(item) for item in value]
        return items if len(items) <= _LONGEST_SHOWN else digest(items)
    name = getattr(value, "__name__", type(value).__name__)
    return f"{name} {digest(inner(_content(value)))}"


def _content(value: Any) -> Any:
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, type | ModuleType):
        return None
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype == object else [value.shape, value.tobytes()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, captured, named]
    if hasattr(value, "py_func"):  # Compiled with Numba.
        return value.py_func
    network = getattr(value, "policy", value)
    if hasattr(network, "state_dict"):  # Stable-Baselines3, or torch.
        return digest(
            describe([weights.cpu().numpy() for weights in network.state_dict().values()])
        )
    return {name: item for name, item in getattr(value, "__dict__", {}).items() if name[0] != "_"}
