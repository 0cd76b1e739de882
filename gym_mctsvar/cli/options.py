"""The options that name an environment and set up the agent."""

import argparse
import os
import sys
from typing import Any

import gymnasium as gym

from gym_mctsvar.cli import keywords
from gym_mctsvar.search.settings import METHODS, RULES

_AGENT_OPTIONS: dict[str, dict[str, Any]] = {
    "rule": {"choices": tuple(RULES), "help": "how samples are shared out (default ocba)"},
    "method": {"choices": METHODS, "help": "ours, or one of the paper's (default auto)"},
    "budget": {"type": int, "metavar": "PATHS", "help": "paths per decision (default 1000)"},
    "step_budget": {"type": int, "metavar": "CALLS", "help": "simulator calls per decision"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "time per decision"},
    "horizon": {"type": int, "metavar": "STEPS", "help": "look-ahead (default: the episode)"},
    "gamma": {"type": float, "help": "discount (default 1)"},
    "confidence": {"type": float, "help": "stop when this sure, such as 0.95"},
    "tolerance": {"type": float, "help": "that the action is within this much of the best"},
    "reward_range": {
        "type": float,
        "nargs": 2,
        "metavar": ("LOW", "HIGH"),
        "help": "bounds on one step's reward, so that a certificate allows for rare outcomes",
    },
    "known": {"nargs": "+", "metavar": "NAME", "help": "attributes that the agent may know"},
    "seed": {"type": int, "help": "the same seed gives the same result"},
    "warmup": {
        "type": int,
        "nargs": 2,
        "metavar": ("ROOT", "BELOW"),
        "help": "first samples of each action (default 4 2)",
    },
    "max_memory": {"type": int, "metavar": "BYTES", "help": "cap on the graph (default 1 GiB)"},
    "n_jobs": {"type": int, "metavar": "N", "help": "workers for one search (default 1)"},
}


def add_env_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "env_id", metavar="ENV", help="a Gymnasium id, or MODULE:ID to import a module first"
    )
    parser.add_argument(
        "--env",
        action="append",
        default=[],
        type=keywords.pair,
        metavar="KEY=VALUE",
        help="a keyword for the environment, such as capacity=30 or demand=sales.csv; repeatable",
    )


def make_env(args: argparse.Namespace) -> gym.Env:
    """Make it, and say on standard error what it has read."""
    from gym_mctsvar import InventoryEnv

    if ":" in args.env_id:  # As with python -m, a module may be in the present folder.
        sys.path.append(os.getcwd())
    env = keywords.make(args.env_id, args.env)
    for line in env.unwrapped._summary() if isinstance(env.unwrapped, InventoryEnv) else ():
        print(line, file=sys.stderr)
    return env


def add_agent_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the planner")
    for name, details in _AGENT_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **details)


def agent_options(args: argparse.Namespace) -> dict[str, Any]:
    """The agent's keywords that were given."""
    given = {name: getattr(args, name) for name in _AGENT_OPTIONS}
    return {name: value for name, value in given.items() if value is not None}
