"""Find the best of several policies, and stop when sure."""

import argparse
from typing import Any

from gym_mctsvar.cli.contests import add_contest_arguments, as_record, hold
from gym_mctsvar.cli.options import add_env_arguments
from gym_mctsvar.cli.policies import (
    add_model_argument,
    add_policy_argument,
    own_policies,
    saved_model,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env_arguments(parser)
    add_policy_argument(parser, "to choose among")
    add_model_argument(parser)
    parser.add_argument("--confidence", type=float, default=0.95, help="to stop at (default 0.95)")
    parser.add_argument("--tolerance", type=float, default=0.0, help="the loss that you accept")
    add_contest_arguments(parser, 1_000_000)


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar import select

    if len(args.policy) + len(args.model) < 2:
        raise ValueError("Give two or more policies to choose among, with --policy or --model.")

    def contest(env: Any, **keywords: Any) -> Any:
        policies = own_policies(args, env) | dict(map(saved_model, args.model))
        return select(
            env, policies, confidence=args.confidence, tolerance=args.tolerance, **keywords
        )

    def record(result: Any) -> dict[str, Any]:
        gaps = {name: as_record(result.difference(name, result.best)) for name in result}
        scores = {name: as_record(result[name]) | {"less_the_best": gaps[name]} for name in result}
        return {"best": result.best, "certified": result.certified, "policies": scores}

    hold(args, contest, record)
