"""``--env KEY=VALUE``: from text to the keywords that an environment takes."""

import argparse
import ast
import inspect
import json
import os
import re
from collections.abc import Iterator
from difflib import get_close_matches
from importlib import import_module
from inspect import Parameter
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOTHING = ("none", "null")
_LETTERS = {"t": True, "y": True, "f": False, "n": False}


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return name, value


def make(env_id: str, pairs: list[tuple[str, str]]) -> gym.Env:
    """``gym.make``, with each value read as its keyword calls for."""
    known = _parameters(env_id)
    keywords = {name: _value(name, text, known.get(name)) for name, text in pairs}
    try:
        return gym.make(env_id, **keywords)
    except TypeError as error:
        refused = [name for name in keywords if f"keyword argument {name!r}" in str(error)]
        if not (refused and known and "unexpected" in str(error)):
            raise
        guess = "".join(
            f" Did you mean {each}?" for each in get_close_matches(refused[0], known, 1)
        )
        raise TypeError(
            f"{env_id} has no keyword {refused[0]}.{guess} Its keywords are {', '.join(known)}."
        ) from error


def _parameters(env_id: str) -> dict[str, Parameter]:
    """Empty if they cannot be found, in which case ``gym.make`` has the last word."""
    module, _, name = env_id.rpartition(":")
    try:
        if module:
            import_module(module)
        versions = [each for each in gym.registry if name in (each, each.rpartition("-v")[0])]
        creator = gym.spec(versions[-1]).entry_point
        found = _named(load_env_creator(creator) if isinstance(creator, str) else creator)
        return {each.name: each for each in found}
    except (ImportError, AttributeError, LookupError, TypeError, ValueError):
        return {}


def _named(creator: Any) -> Iterator[Parameter]:
    """Its parameters, and those of the base classes that it may hand ``**kwargs`` to."""
    for each in creator.__mro__[:-1] if isinstance(creator, type) else [creator]:
        every = inspect.signature(each).parameters.values()
        yield from (p for p in every if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        if not any(p.kind is p.VAR_KEYWORD for p in every):
            return


def _value(name: str, text: str, parameter: Parameter | None) -> Any:
    default, hint = (parameter.default, str(parameter.annotation)) if parameter else (None, "")
    takes_text = isinstance(default, str) or "str" in hint
    takes_flag = isinstance(default, bool) or "bool" in hint
    word = text.strip().lower()
    if (
        takes_text
        and re.fullmatch(r"[\d._e+]+", word)
        and not re.fullmatch(r"0|[1-9]\d*", word)
        and "float" not in hint
    ):
        return text  # Such a code as 10.10 or 1e5 would be another as a number.
    for read in (json.loads, ast.literal_eval):
        try:
            return read(text.strip())
        except (ValueError, SyntaxError, TypeError):
            continue
    if word.startswith(("{", "[", "(")) and not os.path.exists(text):
        try:
            return ast.literal_eval(_BareWords().visit(ast.parse(text.strip(), mode="eval")))
        except (ValueError, SyntaxError, TypeError):
            if word.startswith("{") or not takes_text:
                raise ValueError(
                    f"--env {name}={text} is neither JSON nor a Python literal. Put the whole "
                    """argument in single quotes, as in 'demand={"3": 0.5, "6": 0.5}'."""
                ) from None
    if takes_text and not takes_flag:  # Norway's sales may well be in a column "NO".
        return text
    if takes_flag and not takes_text:
        if word not in (*_WORDS, *_LETTERS, *_NOTHING):
            raise ValueError(f"--env {name} must be true or false, not {text!r}.")
        return (_WORDS | _LETTERS).get(word)
    return _word(text)


def _word(text: str) -> Any:
    word = text.strip().lower()
    return None if word in _NOTHING else _WORDS.get(word, text)


class _BareWords(ast.NodeTransformer):
    """Reads what is left of JSON when a shell has taken its quotes: {store: Leeds, open: true}."""

    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(_word(node.id))

    def visit_Dict(self, node: ast.Dict) -> ast.AST:
        node.keys = [
            ast.Constant(key.id) if isinstance(key, ast.Name) else key for key in node.keys
        ]
        return self.generic_visit(node)
