"""Plain Python problems with exact optima. Gaps are in percent of the optimum; one in brackets is
the worst run's."""

import argparse

from benchmarks.common import print_table

from . import runs
from .dependability import report
from .episodes import default_rows, guide_rows
from .intervals import interval_rows
from .ppo import ppo_rows
from .problems import PROBLEMS, SETS
from .published import published_rows


def seeds(args, usual):
    return args.seeds or max(1, round(args.share * usual))


def learn(args):
    report(runs.learn, args.names, seeds(args, 5), args.calls or 300_000, args.workers, args.blind)


def online(args):
    report(runs.online, args.names, seeds(args, 5), args.calls or 5000, args.workers, args.blind)


def defaults(args):
    print_table(
        ["Problem", "Tuned rule", "First episode", "Second", "Calls a decision"],
        default_rows(args.names, seeds(args, 1)),
    )


def ppo(args):
    print_table(
        ["Problem", "Our policy", "PPO", "CPU time, ours / PPO"],
        ppo_rows(args.names, seeds(args, 2), args.calls or 1_000_000),
    )


def guides(args):
    print_table(
        ["Problem", "Guide", "Calls", "Alone", "With the agent", "Change"],
        guide_rows(args.names, seeds(args, 4)),
    )


def intervals(args):
    print_table(
        ["Problem", "Coverage, 5,000 calls", "Width over need", "20,000 calls", "Width over need"],
        interval_rows(args.names, seeds(args, 100)),
    )


def zipkin(args):
    print_table(
        ["Lead time", "Instances", "Base-stock", "Policy alone"]
        + ["With planning", "Orders changed"] * args.planning,
        published_rows(args.lead_times, args.share, args.calls or 3_000_000, args.planning),
    )


PARTS = {part.__name__: part for part in (learn, online, defaults, ppo, guides, intervals, zipkin)}


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of: {', '.join(PARTS)} (default: all)")
    add("--only", nargs="+", metavar="NAME", help="these problems alone")
    add("--set", choices=SETS, help="this set alone (default: both)")
    add("--seeds", type=int, help="runs a problem (default: 5 for learn and online)")
    add("--share", type=float, default=1.0, help="of the full sample, without --seeds (default 1)")
    add("--calls", type=int, help="for learn (300000), ppo, zipkin or an online decision (5000)")
    leads = {"nargs": "+", "type": int, "choices": (1, 2, 3, 4, 6, 8, 10), "default": (2, 3, 4)}
    add("--lead-times", **leads, help="for zipkin (default 2 3 4); past 4, gaps are to DCL's cost")
    add("--planning", action="store_true", help="for zipkin: also plan an episode of each")
    add("--workers", type=int, default=-1, help="for learn and online (default: every core)")
    add("--blind", action="store_true", help="show held-out problems only in a summary")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    args.parts, problems = args.parts or list(PARTS), SETS.get(args.set, PROBLEMS)
    if unknown := set(args.only or ()) - set(problems):
        parser.error(f"unknown problem {unknown.pop()!r}")
    if args.blind and set(args.parts) - {"learn", "online"}:
        parser.error("only learn and online can be --blind; give the others --set tuning")
    args.names = list(dict.fromkeys(args.only or problems))
    return args


if __name__ == "__main__":
    arguments = parse()
    for part in arguments.parts:
        PARTS[part](arguments)
