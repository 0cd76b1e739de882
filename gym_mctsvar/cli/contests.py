"""What ``select`` and ``tune`` share: their options, and their result as text or JSON."""

import argparse
import json
import math
import re
import sys
from collections.abc import Callable
from contextlib import closing, redirect_stdout
from typing import Any

import gymnasium as gym

from gym_mctsvar.cli.options import make_env


def add_contest_arguments(parser: argparse.ArgumentParser, calls: int) -> None:
    add = parser.add_argument
    add(
        "--step-budget",
        type=int,
        default=calls,
        metavar="CALLS",
        help=f"the most (default {calls})",
    )
    add("--cvar", type=float, metavar="LEVEL", help="judge by the worst episodes: 0.9 for a tenth")
    about = "on the expected sum of an entry of info, as in 'lost<=4'; repeatable"
    add("--constraint", action="append", default=[], metavar="BOUND", help=about)
    add("--seed", type=int, help="the same seed gives the same result")
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--workers", type=int, default=1, metavar="N", help="processes (default 1)")
    place.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers"
    )
    add("--plot", metavar="FILE", help="also save a picture")
    add("--json", action="store_true", help="print one JSON object instead of the table")


def hold(
    args: argparse.Namespace, contest: Callable[..., Any], record: Callable[[Any], Any]
) -> None:
    """``contest(env, **keywords)`` gives the result, and ``record`` its own part of the JSON."""
    from gym_mctsvar import Constraint, CVaR
    from gym_mctsvar.experiments.reporting.figures import save_figure

    constraints = []
    for text in args.constraint:
        if not (found := re.fullmatch(r"\s*(.+?)\s*([<>])=\s*([-+]?[\d.]+(e[-+]?\d+)?)\s*", text)):
            raise ValueError(
                f"--constraint takes KEY<=BOUND or KEY>=BOUND, in quotes; not {text!r}."
            )
        side = "at_most" if found[2] == "<" else "at_least"
        constraints.append(Constraint(found[1], **{side: float(found[3])}))
    keywords = {name: getattr(args, name) for name in ("step_budget", "seed", "scheduler")}
    keywords |= {
        "objective": None if args.cvar is None else CVaR(args.cvar),
        "n_jobs": args.workers,
    }
    env: gym.Env
    with redirect_stdout(sys.stderr), closing(make_env(args)) as env:
        result = contest(env, constraints=constraints, progress_bar=True, **keywords)
    common = {"version": 1, "env": args.env_id, "steps": result.steps, "notes": result.notes}
    print(json.dumps(common | record(result), default=repr) if args.json else result)
    if args.plot:
        save_figure(result.plot(), args.plot)


def as_record(estimate: Any) -> dict[str, Any]:
    names = ("mean", "stderr", "low", "high")
    figures = zip(names, (estimate.mean, estimate.stderr, *estimate.interval()), strict=True)
    record: dict[str, Any] = {name: x if math.isfinite(x) else None for name, x in figures}
    if hasattr(estimate, "constraints"):
        bounded = estimate.constraints.items()
        record["constraints"] = {words: as_record(x) | {"met": x.met} for words, x in bounded}
    return record | {"episodes": estimate.episodes}
