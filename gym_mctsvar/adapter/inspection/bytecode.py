"""What one function's bytecode does with attributes."""

import dis
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
_MUTATORS = frozenset(
    "add append appendleft clear discard extend fill insert pop popleft remove reverse rotate "  # noqa: SIM905
    "sort update".split()
)
_ITEM_WRITES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_READ_ANY_ATTRIBUTE = frozenset({"vars", "__dict__", "asdict", "astuple", "eval", "exec"})
_SUBTRACTION = ("BINARY_OP", 10)
_BOOKKEEPING = ("EXTENDED_ARG", "PRECALL", "PUSH_NULL", "NOP", "RESUME", "NOT_TAKEN")


class _Op(NamedTuple):
    name: str
    """The instruction's."""
    value: Any = None
    """Its argument."""
    start: Any = None
    """Where its expression starts in the source."""


@dataclass
class Usage:
    """Attribute names by what is done with them, whoever owns the attribute."""

    reads: set[str] = field(default_factory=set)
    """Those whose values are used."""
    writes: set[str] = field(default_factory=set)
    """Assigned or changed in place. ``self.n += 1`` and ``self.log.append(x)`` only write."""
    global_names: set[str] = field(default_factory=set)
    """Globals that the code names."""
    outer_reads: set[str] = field(default_factory=set)
    """Globals and closures' variables whose values are used, beyond being added to."""
    outer_writes: set[str] = field(default_factory=set)
    """Those that are assigned."""
    imports: set[str] = field(default_factory=set)
    """Modules that it imports as it runs."""
    comparisons: set[tuple[Any, Any]] = field(default_factory=set)
    """Pairs of an attribute and the attribute, global or number that it is compared with."""
    reads_anything: bool = False
    """Whether attributes are looked up by computed names."""

    def include(self, other: "Usage") -> None:
        """Add what ``other`` does."""
        self.reads |= other.reads
        self.writes |= other.writes
        self.global_names |= other.global_names
        self.outer_reads |= other.outer_reads
        self.outer_writes |= other.outer_writes
        self.imports |= other.imports
        self.comparisons |= other.comparisons
        self.reads_anything |= other.reads_anything


def _operations(code: CodeType) -> list[_Op]:
    """The instructions, with those that differ between Python versions made alike."""
    found = []
    for each in dis.get_instructions(code):
        name = each.opname.replace("_BORROW", "").replace("LOAD_SMALL_INT", "LOAD_CONST")
        start = each.positions and (each.positions.lineno, each.positions.col_offset)
        if name.count("_FAST") == 2:
            first, _, second = name.partition("_FAST_")
            found += [_Op(f"{first}_FAST", each.argval[0], start), _Op(second, each.argval[1])]
        elif name not in _BOOKKEEPING:
            found.append(_Op("LOAD_ATTR" if name in _LOADS else name, each.argval, start))
    return found


@lru_cache(maxsize=4096)
def usage_of(code: CodeType) -> Usage:
    """What the code and the functions defined in it do. The result is shared: do not change it."""
    usage = Usage()
    ops = _operations(code)
    padded = [*ops, *[_Op("")] * 4]
    loaded_at = {}
    stored_at = {(op.value, op.start) for op in ops if op.name in ("STORE_GLOBAL", "STORE_DEREF")}
    for i, op in enumerate(ops):
        if op.name in ("LOAD_GLOBAL", "LOAD_DEREF"):
            tallied = op[1:] in stored_at or padded[i + 2][:2] == ("COPY", 2)
            if not tallied and padded[i + 1][:2] != ("LOAD_ATTR", "append"):
                usage.outer_reads.add(op.value)
        if op.name == "LOAD_ATTR":
            loaded_at[op.start] = op.value
            method = padded[i + 1].value if padded[i + 1].name == "LOAD_ATTR" else None
            if method in _MUTATORS:
                usage.writes.add(op.value)
            if method != "append" and ops[i - 1][:2] != ("COPY", 1):
                usage.reads.add(op.value)
        elif op.name in ("STORE_ATTR", "DELETE_ATTR"):
            usage.writes.add(op.value)
        elif op.name in _ITEM_WRITES and op.start in loaded_at:
            usage.writes.add(loaded_at[op.start])
        elif op.name == "LOAD_GLOBAL":
            usage.global_names.add(op.value)
            if op.value == "getattr":
                usage.reads_anything |= not _names_a_constant(padded[i + 2 :])
        elif op.name in ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF"):
            if op.value not in code.co_cellvars:
                usage.outer_writes.add(op.value)
        elif op.name == "IMPORT_NAME":
            usage.imports.add(op.value)
        elif op.name == "IMPORT_FROM":
            usage.reads.add(op.value)
        elif op.name == "COMPARE_OP":
            usage.comparisons |= _compared(ops[max(i - 6, 0) : i])
        elif op[:2] == _SUBTRACTION:  # The difference may be what is compared.
            usage.comparisons |= _compared([x for x in ops[max(i - 4, 0) : i] if "ATTR" in x.name])
        elif op.name == "MATCH_CLASS":
            usage.reads_anything = True
    usage.writes |= _written_through_locals(padded)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            usage.include(usage_of(constant))
        for text in constant if isinstance(constant, tuple | frozenset) else (constant,):
            if isinstance(text, str) and text.isidentifier():
                usage.reads.add(text)
    if "render_mode" in usage.reads and "render" in code.co_names:
        usage.reads.discard("render")  # For a window, which no copy has.
    usage.reads_anything |= not _READ_ANY_ATTRIBUTE.isdisjoint(code.co_names)
    return usage


def _written_through_locals(ops: list[_Op]) -> set[str]:
    """Attributes changed in place under another name, as by ``row = self.grid; row[0] = 1``."""
    aliases: dict[str, str] = {}
    loaded_at, written = {}, set()
    for i, op in enumerate(ops):
        if op.name == "STORE_FAST":
            aliases.pop(op.value, None)
            if ops[i - 1].name == "LOAD_ATTR":
                aliases[op.value] = ops[i - 1].value
        elif op.name == "LOAD_FAST" and op.value in aliases:
            loaded_at[op.start] = aliases[op.value]
            if ops[i + 1].name == "LOAD_ATTR" and ops[i + 1].value in _MUTATORS:
                written.add(aliases[op.value])
        elif op.name in _ITEM_WRITES and op.start and op.start in loaded_at:
            written.add(loaded_at[op.start])
    return written


def _names_a_constant(after_first_argument: list[_Op]) -> bool:
    rest = (op for op in after_first_argument if op.name != "LOAD_ATTR")
    return next(rest).name == "LOAD_CONST" and next(rest).name.startswith(("CALL", "LOAD_CONST"))


def _compared(before: list[_Op]) -> set[tuple[Any, Any]]:
    names = [op.value for op in before if op.name in ("LOAD_ATTR", "LOAD_GLOBAL")]
    numbers = [op.value for op in before if op.name == "LOAD_CONST" and type(op.value) is int]
    return {(name, other) for name in names for other in (*names, *numbers) if other != name}


@lru_cache(maxsize=1024)
def relayed_results(code: CodeType) -> frozenset[int]:
    """Which of the five results of one inner ``step`` a wrapper's ``step`` returns, unlooked at."""
    ops = _operations(code)
    unpacked = [i for i, op in enumerate(ops) if op[:2] == ("UNPACK_SEQUENCE", 5)]
    calls = [i for i, op in enumerate(ops) if op[:2] == ("LOAD_ATTR", "step")]
    returns = [i for i, op in enumerate(ops) if op.name.startswith("RETURN")]
    if len(calls) != 1 or any("BACKWARD" in op.name for op in ops):
        return frozenset()
    if not unpacked:
        hands_on = len(returns) == 1 and ops[returns[0] - 1].start == ops[calls[0]].start
        return frozenset(range(5) if hands_on and ops[returns[0] - 1].name == "CALL" else ())
    relayed = set()
    for place in (2, 3, 4):
        store = ops[unpacked[0] + 1 + place]
        uses = [i for i, op in enumerate(ops) if "_FAST" in op.name and op.value == store.value]
        in_place = [i - 6 + place for i in returns if ops[i - 1][:2] == ("BUILD_TUPLE", 5)]
        if store.name == "STORE_FAST" and len(in_place) == len(returns) and uses[1:] == in_place:
            relayed.add(place)
    return frozenset(relayed)
