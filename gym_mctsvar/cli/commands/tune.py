"""Find a rule's best parameters."""

import argparse
import ast
import re
from typing import Any

from gym_mctsvar.cli.contests import add_contest_arguments, as_record, hold
from gym_mctsvar.cli.options import add_env_arguments
from gym_mctsvar.cli.policies import load_function

_FORMS = "NAME=0:40 (whole numbers, with both ends), NAME=0.0:1.5 (real) or NAME=a,b,c"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env_arguments(parser)
    parser.add_argument(
        "rule", metavar="FILE.py:FUNCTION", help="of the observation and parameters"
    )
    parser.add_argument("--parameter", action="append", required=True, help=f"{_FORMS}; repeatable")
    add_contest_arguments(parser, 200_000)


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar import tune

    source, _, name = args.rule.rpartition(":")
    if not source:
        raise ValueError(f"The rule is FILE.py:FUNCTION or MODULE:FUNCTION, not {args.rule!r}.")
    if len(parameters := dict(map(_parameter, args.parameter))) < len(args.parameter):
        raise ValueError("Two of --parameter have one name. Give each once.")

    def contest(env: Any, **keywords: Any) -> Any:
        return tune(env, load_function(source, name), parameters, **keywords)

    def record(result: Any) -> dict[str, Any]:
        rows = result.sensitivity.items()
        changes = {
            key: [as_record(x) | {"value": value} for value, x in each] for key, each in rows
        }
        return {"parameters": result.parameters, **as_record(result), "sensitivity": changes}

    hold(args, contest, record)


def _parameter(argument: str) -> tuple[str, Any]:
    name, _, text = argument.partition("=")
    if whole := re.fullmatch(r"(-?\d+):(-?\d+)", text):
        return name, range(int(whole[1]), int(whole[2]) + 1)
    if not text:
        raise ValueError(f"--parameter takes {_FORMS}; not {argument!r}.")
    return name, tuple(map(_value, text.split(":"))) if ":" in text else list(
        map(_value, text.split(","))
    )


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError):
        return text
