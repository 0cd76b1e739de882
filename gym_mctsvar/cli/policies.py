"""``--policy``: a rule of the user's own, as a function in a file or as a few numbers."""

import argparse
import os
import re
import runpy
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym

_FORMS = (
    "FILE.py:FUNCTION, MODULE:FUNCTION, base-stock:LEVEL, capped-base-stock:LEVEL,CAP "
    "or s-S:MIN,MAX"
)
_NUMBERS = {"base-stock": 1, "capped-base-stock": 2, "s-s": 2}


def add_policy_argument(group: Any, purpose: str) -> None:
    group.add_argument(
        "--policy",
        action="append",
        default=[],
        metavar="[NAME=]RULE",
        help=f"a rule of your own, {purpose}; repeatable. RULE is {_FORMS}",
    )


def add_model_argument(group: Any) -> None:
    group.add_argument(
        "--model",
        action="append",
        default=[],
        metavar="ALGORITHM=FILE",
        help="also play a saved Stable-Baselines3 model that you trust, as in PPO=model.zip",
    )


def saved_model(argument: str) -> tuple[str, Any]:
    from gym_mctsvar.common.extras import require

    algorithm, _, path = argument.partition("=")
    if not path:
        raise ValueError(f"--model takes ALGORITHM=FILE, such as PPO=model.zip; not {argument!r}.")
    require("sb3", "Loading a model")
    from gym_mctsvar.experiments.comparing.learners import load

    return f"{algorithm} ({path})", load(algorithm, path)


def own_policies(args: argparse.Namespace, env: gym.Env) -> dict[str, Any]:
    """Functions, or objects with ``predict``, by name."""
    policies = {}
    for argument in args.policy:
        name, _, rule = argument.rpartition("=")
        source, _, last = rule.rpartition(":")
        if not (source and last):
            raise ValueError(f"--policy takes {_FORMS}; not {argument!r}.")
        numeric = source.lower() in _NUMBERS
        name = name or (rule if numeric else last)
        if name in policies:
            raise ValueError(
                f"Two policies are named {name!r}. Name each, as in --policy Old={rule}."
            )
        policies[name] = (
            _order_up_to(source.lower(), last, env) if numeric else load_function(source, last)
        )
    return policies


def _order_up_to(kind: str, text: str, env: gym.Env) -> Any:
    from gym_mctsvar import InventoryEnv

    if not isinstance(shop := env.unwrapped, InventoryEnv):
        raise ValueError(f"{kind} is a rule for inventories. Here, pass --policy FILE.py:FUNCTION.")
    if not re.fullmatch(r"-?\d+(,\d+)*", text) or text.count(",") + 1 != _NUMBERS[kind]:
        raise ValueError(f"--policy takes {_FORMS}, in whole numbers; not {kind}:{text}.")
    first, second = (int(text.split(",")[place]) for place in (0, -1))
    if kind == "s-s" and first >= second:
        raise ValueError(f"In s-S:MIN,MAX the reorder point comes first, and is lower; not {text}.")

    def order(observation: Any) -> int:
        position = observation[: shop._held].sum()
        if kind == "s-s":
            return second - position if position <= first else 0
        return first - position if kind == "base-stock" else min(first - position, second)

    return order


def load_function(source: str, name: str) -> Any:
    if source.endswith(".py"):
        if not (path := Path(source).expanduser()).is_file():
            raise FileNotFoundError(
                f"A rule is to be in {source}, but there is no {path.absolute()}."
            )
        sys.path.append(str(path.absolute().parent))
        names = runpy.run_path(str(path))
    else:
        sys.path.append(os.getcwd())
        names = vars(import_module(source))
    usable = [key for key, each in names.items() if callable(each) or hasattr(each, "predict")]
    if name not in usable:
        raise ValueError(f"{source} has no function {name}; it has {', '.join(usable) or 'none'}.")
    return names[name]
