"""Where values flow in an environment's source: from its draws, and into its observations.

Names stand for whatever bears them, and the order of statements is mostly ignored. That is enough
to name suspects, which trial steps then test. Code without a source is passed over.
"""

import ast
import linecache
import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

_SAMPLERS = frozenset(
    {*dir(np.random.Generator), *dir(np.random.RandomState), *dir(random.Random)}
    | {"rvs", "randn", "randperm", "bernoulli", "categorical_sample"}
) - {"power", "bytes", "seed", "spawn", "f", "get_state", "set_state", "getstate", "setstate"}
_SAMPLERS -= {name for name in _SAMPLERS if name.startswith("_")}
_ADDERS = frozenset({"add", "append", "appendleft", "extend", "insert", "put", "update"})
_LEAVE_UNSEEN = frozenset({"len", "next", "pop", "popleft", "heappop"})
_LENGTHS = frozenset({"len", "size", "shape"})
_RESULTS = 5  # Of a step; no other tuple's later items are of interest.
_BRANCH = "<branch>"

Function = ast.FunctionDef | ast.Lambda
Items = tuple[int | None, int | None] | None
"""The bounds of a slice; None for an index that is worked out as the code runs."""


@dataclass
class _Term:
    """What one expression is made of."""

    whole: set[str] = field(default_factory=set)
    """Names that are used as they are."""
    parts: set[tuple[str, Items]] = field(default_factory=set)
    """Those of which some items are."""
    former: set[str] = field(default_factory=set)
    """Attributes that the function goes on to replace."""
    draws: bool = False
    """Whether it takes a random number."""
    cyclic: bool = False
    """Whether it takes a remainder."""

    @property
    def names(self) -> set[str]:
        return self.whole | self.former | {name for name, _ in self.parts}


@lru_cache(maxsize=256)
def _functions_in(source: str) -> dict[tuple[int, str], Function]:
    found: dict[tuple[int, str], Function] = {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            found[min([node.lineno, *(each.lineno for each in node.decorator_list)]), node.name] = (
                node
            )
        elif isinstance(node, ast.Lambda):
            found[node.lineno, repr(tuple(each.arg for each in node.args.args))] = node
    return found


@lru_cache(maxsize=256)
def _literals_in(file: str) -> frozenset[str]:
    found = set()
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(file)))):
            if isinstance(node, ast.List | ast.Tuple):
                with suppress(TypeError, ValueError):
                    found.add(_spelt(ast.literal_eval(node)))
    return frozenset(found)


def _spelt(numbers: Any) -> str:
    return str(np.asarray(numbers, np.float32).tolist())


@lru_cache(maxsize=4096)
def _tree(code: CodeType, file: str) -> Function | None:
    try:
        functions = _functions_in("".join(linecache.getlines(file)))
    except SyntaxError:  # The file has been edited since, or is a notebook's cell with magics.
        return None
    # Lambdas may share a line, and are told apart by their parameters.
    name = (
        repr(code.co_varnames[: code.co_argcount]) if code.co_name == "<lambda>" else code.co_name
    )
    return functions.get((code.co_firstlineno, name))


def _last_name(node: ast.AST) -> str:
    """Of ``a.b``, ``a["b"]`` or ``b``; else empty."""
    if isinstance(node, ast.Subscript):
        key = getattr(node.slice, "value", None)
        return key if isinstance(key, str) else ""
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _items(index: ast.expr) -> Items:
    try:
        if isinstance(index, ast.Slice):
            low, high = (
                ast.literal_eval(end) if end else None for end in (index.lower, index.upper)
            )
            return low, high
        position = int(ast.literal_eval(index))
    except (TypeError, ValueError):
        return None
    return position, position + 1 or None


def _is_draw(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and _last_name(node.func) in _SAMPLERS


@lru_cache(maxsize=64)
def flow_of(codes: tuple[CodeType, ...], of_steps: frozenset[CodeType]) -> "Flow":
    """``of_steps`` are those of the functions that steps may call."""
    return Flow(codes, of_steps)


class Flow:
    """The assignments of some functions, as a graph of names."""

    def __init__(self, codes: Iterable[CodeType], of_steps: Set[CodeType]) -> None:
        trees = {code: tree for code in codes if (tree := _tree(code, code.co_filename))}
        self._files = {code.co_filename for code in trees}
        self._defined = {code.co_name for code in trees}
        self._terms: dict[str, list[_Term]] = defaultdict(list)
        self._indexings: list[tuple[_Term, _Term]] = []
        self._drained: set[str] = set()
        self._refilled: set[str] = set()
        self._word_lists: list[list[str]] = []
        self._logged: set[str] = set()
        self._locals: set[str] = set()
        for number, (code, tree) in enumerate(trees.items()):
            own = {*code.co_varnames, *code.co_cellvars}
            self._scope = {name: f"{number}:{name}" for name in own}
            self._locals |= set(self._scope.values())
            self._read(code.co_name, tree, code in of_steps)
        self._entire, self._shown, self._glimpses = self._trace_observations()

    def secrets(self) -> dict[str, set[Items]]:
        """Names whose values are drawn and not shown, with those of their items that are shown."""

        def is_secret(name: str, found: Set[str]) -> bool:
            drawn = any(term.draws or term.names & found for term in self._terms[name])
            return drawn and name not in self._shown

        return {name: self._glimpses[name] for name in self._closure(set(), is_secret)}

    def series(self, counters: Set[str]) -> set[str]:
        """Names that are read further and further on, and are neither shown nor mere odds."""

        def counts(name: str, found: Set[str]) -> bool:
            terms = self._terms[name]
            passes_on = name in self._locals or name in self._defined or "(" in name
            return passes_on and any(term.whole & found and not term.cyclic for term in terms)

        moving = self._closure(set(counters), counts)
        found = self._drained - self._refilled
        for base, index in self._indexings:
            if (index.whole | index.former) & moving and not index.cyclic:
                found |= self._sources(base.names, lambda name: name in self._locals)
        return {name for name in found - self._entire if self._is_more_than_odds(name, set())}

    def is_typed_in(self, series: Any) -> bool:
        """Whether the source spells the numbers out, as it does a schedule and never data."""
        with suppress(TypeError, ValueError):
            return any(_spelt(series) in _literals_in(file) for file in self._files)
        return False

    def words_beside(self, word: str) -> list[str]:
        """The other strings that the source lists with this one, or else compares things with."""
        lists = [each for each in self._word_lists if word in each] or self._word_lists
        return sorted({other for each in lists for other in each} - {word})

    def is_logged(self, name: str) -> bool:
        """Whether steps write items of it, as they would into a history."""
        return name in self._logged

    def _closure(self, found: set[str], joins: Callable[[str, Set[str]], bool]) -> set[str]:
        while more := {name for name in self._terms.keys() - found if joins(name, found)}:
            found |= more
        return found

    def _sources(self, names: Set[str], through: Callable[[str], bool]) -> set[str]:
        found, waiting = set(names), list(names)
        while waiting:
            if through(name := waiting.pop()):
                more = {each for term in self._terms.get(name, ()) for each in term.names} - found
                found |= more
                waiting += more
        return found

    def _is_more_than_odds(self, name: str, met: set[str]) -> bool:
        met.add(name)
        users = {user for user, terms in self._terms.items() if any(name in t.names for t in terms)}
        return any(
            not (user in self._locals or "(" in user) or self._is_more_than_odds(user, met)
            for user in users - met
        )

    def _trace_observations(self) -> tuple[set[str], set[str], dict[str, set[Items]]]:
        """What is shown entire; that and what may be; and the fixed items that are shown."""
        waiting = [(name, True) for name in ("step#0", "reset#0", "action_masks", "action_mask")]
        met, glimpses = set(waiting), defaultdict[str, set[Items]](set)
        while waiting:
            name, entire = waiting.pop()
            for term in self._terms.get(name, ()):
                # A running total shows that something was added to it, but only afterwards.
                if term.draws or self._accumulates(name, term) or self._is_outcome(name, term):
                    continue
                more = {(each, entire) for each in term.whole}
                for each, items in term.parts:
                    if items is None or each in self._locals or each in self._defined:
                        more.add((each, False))
                    else:
                        glimpses[each].add(items)
                waiting += more - met
                met |= more
        return {name for name, entire in met if entire}, {name for name, _ in met}, glimpses

    def _is_outcome(self, name: str, term: _Term) -> bool:
        """What the action had a part in, as sales or a hint, need not show the other parts."""
        own = self._sources(term.whole, lambda each: each in self._locals)
        return name not in self._defined and "#" not in name and "step(0)" in own

    def _accumulates(self, name: str, term: _Term) -> bool:
        if name in self._defined or "#" in name or len(term.names) < 2:
            return False
        return name in self._sources(term.names, lambda each: each in self._locals)

    def _read(self, name: str, tree: Function, in_step: bool) -> None:
        self._replaced = {
            node.attr: node.lineno
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        }
        parameters = [each.arg for each in tree.args.args if each.arg not in ("self", "cls")]
        for place, parameter in enumerate(parameters):
            given = {f"{name}({place})", f"{name}({parameter})"}
            self._terms[self._scope.get(parameter, "")].append(_Term(given))
        for node in ast.walk(tree):
            for target, value in self._assignments(node):
                self._assign(target, value)
            if isinstance(node, ast.List | ast.Tuple | ast.IfExp | ast.Compare):
                values = (getattr(each, "value", None) for each in ast.iter_child_nodes(node))
                self._word_lists.append([each for each in values if isinstance(each, str)])
            if isinstance(node, ast.If | ast.While):
                self._branch(node)
            elif isinstance(node, ast.Subscript) and not _last_name(node):
                if isinstance(node.ctx, ast.Store) and in_step:
                    self._logged |= self._term(node.value).names
                if in_step:
                    self._indexings.append((self._term(node.value), self._term(node.slice)))
            elif isinstance(node, ast.Call):
                self._call(node, in_step)
            elif isinstance(node, ast.Return) and node.value:
                self._terms[name].append(self._term(node.value))
                for place in range(_RESULTS):
                    self._terms[f"{name}#{place}"].append(self._item(node.value, place))

    def _assignments(self, node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
        if isinstance(node, ast.Assign):
            yield from ((target, node.value) for target in node.targets)
        elif isinstance(node, ast.AnnAssign | ast.NamedExpr) and node.value:
            yield node.target, node.value
        elif isinstance(node, ast.AugAssign):
            yield node.target, ast.BinOp(node.target, node.op, node.value)
        elif isinstance(node, ast.For | ast.comprehension):
            yield node.target, ast.Starred(node.iter)

    def _assign(self, target: ast.expr, value: ast.expr, term: _Term | None = None) -> None:
        if isinstance(target, ast.Tuple | ast.List):
            for place, each in enumerate(target.elts):
                self._assign(each, value, self._item(value, place))
        elif isinstance(value, ast.Dict) and not term:
            self._assign(target, value, self._term(value))
            for key, each in zip(value.keys, value.values, strict=True):
                if isinstance(name := getattr(key, "value", None), str):
                    self._terms[name].append(self._term(each))
        else:
            term = term or self._term(value)
            while isinstance(target, ast.Subscript | ast.Starred) and not _last_name(target):
                if isinstance(target, ast.Subscript):
                    self._gather(target.slice, term)
                target = target.value
            self._terms[self._name(target)].append(term)

    def _branch(self, node: ast.If | ast.While) -> None:
        """What is assigned under a condition depends on it."""
        self._terms[_BRANCH].append(self._term(node.test))
        for inner in ast.walk(node):
            for target, _ in self._assignments(inner):
                test = self._term(node.test)
                self._assign(target, node.test, _Term(former=test.names, draws=test.draws))

    def _call(self, node: ast.Call, in_step: bool) -> None:
        name, owner = _last_name(node.func), getattr(node.func, "value", None)
        if name in self._defined:
            given = [*enumerate(node.args), *((each.arg, each.value) for each in node.keywords)]
            for place, value in given:
                self._terms[f"{name}({place})"].append(self._term(value))
        if name in ("shuffle", "heappush") and node.args:
            self._assign(node.args[0], node)
        elif name in _ADDERS and owner:
            self._assign(owner, ast.Starred(ast.Tuple(node.args)))
            self._refilled |= {self._name(owner)} if in_step else set()
        elif name == "next" and node.args:
            self._drained.add(self._name(node.args[0]))
        elif name in ("pop", "popleft") and owner and all(map(_items, node.args)):
            self._drained.add(self._name(owner))

    def _name(self, node: ast.AST) -> str:
        name = _last_name(node)
        return self._scope.get(name, name) if isinstance(node, ast.Name) else name

    def _item(self, value: ast.expr, place: int) -> _Term:
        if isinstance(value, ast.Tuple | ast.List):
            plain = not any(isinstance(each, ast.Starred) for each in value.elts[: place + 1])
            return self._term(ast.Tuple(value.elts[place : place + 1]) if plain else value)
        if isinstance(value, ast.Call) and (name := _last_name(value.func)) in self._defined:
            return _Term({f"{name}#{min(place, _RESULTS - 1)}"})
        return self._term(value)

    def _term(self, node: ast.AST) -> _Term:
        self._gather(node, term := _Term())
        return term

    def _gather(self, node: ast.AST, term: _Term) -> None:
        inner: Iterable[ast.AST] = ast.iter_child_nodes(node)
        if isinstance(node, ast.Call) and _last_name(node.func) in self._defined:
            inner = [node.func]
        elif _is_draw(node) or (
            isinstance(node, ast.Compare) and any(map(_is_draw, ast.walk(node)))
        ):
            term.draws = True  # What only sets a draw's odds is left out.
            return
        elif isinstance(node, ast.Call) and _last_name(node.func) in _LEAVE_UNSEEN:
            # A length, or an item that is taken out, shows nothing of what stays.
            holders = ast.Tuple([getattr(node.func, "value", node.func), *node.args[:1]])
            term.parts |= {(name, (0, 0)) for name in self._term(holders).names}
            return
        elif isinstance(node, ast.Subscript) and not _last_name(node):
            to_the_end = isinstance(node.slice, ast.Slice) and node.slice.upper is None
            if not to_the_end:
                base = self._term(node.value)
                term.parts |= {(name, _items(node.slice)) for name in base.whole} | base.parts
                term.former |= base.former
                term.draws |= base.draws
                inner = [node.slice]
        elif (name := self._name(node)) and name.rpartition(":")[2] != "self":
            replaced = isinstance(node, ast.Attribute) and self._replaced.get(name, 0) > node.lineno
            (term.former if replaced else term.whole).add(name)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod):
            # A remainder by the length only guards against running off the end.
            term.cyclic |= _LENGTHS.isdisjoint(map(_last_name, ast.walk(node.right)))
        for each in inner:
            self._gather(each, term)
