"""Records that Python and kernels both reach by address, each declared once as a class.

A field is an annotated attribute, and its default, zero unless stated, is what ``reset`` gives it.
Of a dataclass, the numeric fields and properties count, and the rest stay in Python.
"""

import ctypes
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cache
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numba import config, from_dtype, int64, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable
from numpy.typing import NDArray

R = TypeVar("R")

# Every field is one word, Booleans and enumerations too.
_WORDS = {float: ctypes.c_double, int: ctypes.c_int64, np.uint64: ctypes.c_uint64}
_BLANKS: dict[Any, list[int]] = {}


class Record:
    """Base of the classes that declare a record. They are never instantiated."""


class Table(Record):
    """Where an array of records is."""

    address: int
    """Of its first row."""
    used: int
    """Rows that hold something."""
    room: int
    """Rows allocated."""


def _once(function: Callable[[type], R]) -> Callable[[type], R]:
    """``cache``, under a type that takes classes."""
    return cache(function)


def _c_type(hint: Any) -> Any:
    if not isinstance(hint, type):
        return None
    if issubclass(hint, Record) or is_dataclass(hint):
        return structure(hint)
    return next((word for kind, word in _WORDS.items() if issubclass(hint, kind)), None)


@_once
def structure(kind: type) -> Any:
    """The ctypes structure that a class declares."""
    hints = get_type_hints(kind)
    for name, member in vars(kind).items():
        if isinstance(member, property):
            hints[name] = get_type_hints(member.fget)["return"]
    fields = [(name, _c_type(hint)) for name, hint in hints.items()]
    if issubclass(kind, Record) and (other := [name for name, word in fields if word is None]):
        raise TypeError(f"{kind.__name__}.{other[0]} must be an int, a float, a bool or a record.")
    numeric = [(name, word) for name, word in fields if word is not None]
    return type(kind.__name__, (ctypes.Structure,), {"_fields_": numeric, "__slots__": ()})


@_once
def dtype(kind: type) -> np.dtype[Any]:
    """The same for NumPy."""
    return np.dtype(structure(kind))


def fill(record: Any, source: Any) -> None:
    """Set a record's fields to the attributes of an object; those of a class are its defaults."""
    for name, word in record._fields_:
        if issubclass(word, ctypes.Structure):
            fill(getattr(record, name), getattr(source, name))
        else:
            setattr(record, name, getattr(source, name, 0))


@_once
def blank(kind: type) -> NDArray[Any]:
    """An array of one row, which holds the defaults."""
    row = structure(kind)()
    fill(row, kind)
    return np.frombuffer(row, dtype(kind))


def offset(kind: type, field: str) -> int:
    """Of a field within its record, in bytes."""
    return getattr(structure(kind), field).offset


def view(kind: type[R], start: int = 0) -> Callable[[int], R]:
    """A function from an address to the record that lies ``start`` bytes after it."""
    record, at = from_dtype(dtype(kind)), structure(kind).from_address

    def record_at(address: int) -> R:
        return at(address + start)

    type_callable(record_at)(lambda context: lambda address: record)

    @lower_builtin(record_at, types.Integer)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.add(arguments[0], arguments[0].type(start))
        return builder.inttoptr(address, context.get_value_type(record))

    return record_at


def rows(kind: type[R], start: int) -> Callable[[int, int], R]:
    """A function from an address and an index to a row of the ``Table`` that lies ``start`` after.

    Python always checks the index, and kernels do under ``NUMBA_BOUNDSCHECK=1``.
    """
    record, at = from_dtype(dtype(kind)), structure(kind).from_address
    table_at, size = view(Table, start), dtype(kind).itemsize
    message = f"The index of a {kind.__name__} is outside the rows in use."
    _BLANKS[record] = blank(kind).view(np.int64).tolist()

    def row_at(address: int, index: int) -> R:
        table = table_at(address)
        if not 0 <= index < table.used:
            raise IndexError(message)
        return at(table.address + int(index) * size)

    type_callable(row_at)(lambda context: lambda address, index: record)

    @lower_builtin(row_at, types.Integer, types.Integer)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(int64)
        index = context.cast(builder, arguments[1], signature.args[1], int64)

        def read(field: str) -> Any:
            address = builder.add(arguments[0], word(start + offset(Table, field)))
            return builder.load(builder.inttoptr(address, word.as_pointer()))

        if config.BOUNDSCHECK:
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, read("used"))):
                context.call_conv.return_user_exc(builder, IndexError, (message,))
        first = builder.inttoptr(read("address"), context.get_value_type(record))
        return builder.gep(first, [index])

    return row_at


def _words_of(context: Any, builder: Any, row: Any, record: Any) -> list[Any]:
    word = context.get_value_type(int64)
    first = builder.bitcast(row, word.as_pointer())
    return [builder.gep(first, [word(i)]) for i in range(record.size // 8)]


def _reset(typing_context: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = _words_of(context, builder, arguments[0], row)
        for word, value in zip(words, _BLANKS[row], strict=True):
            builder.store(context.get_constant(int64, value), word)
        return context.get_dummy_value()

    return types.none(row), lower


def _copy(typing_context: Any, source: Any, target: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (_words_of(context, builder, each, source) for each in arguments)
        for given, word in zip(old, new, strict=True):
            builder.store(builder.load(given), word)
        return context.get_dummy_value()

    return (types.none(source, target), lower) if source == target else None


reset: Callable[[Record], None] = intrinsic(_reset)
"""In a kernel, give every field of a row its default."""
copy_row: Callable[[Record, Record], None] = intrinsic(_copy)
"""In a kernel, ``copy_row(source, target)``."""
