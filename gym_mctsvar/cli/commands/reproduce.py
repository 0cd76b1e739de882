"""Run the paper's study, draw its figures, and check each of its claims."""

import argparse

from gym_mctsvar.cli.long_runs import add_run_arguments

_FULL, _QUICK = 1000, 20  # Replications: the paper's, and a first look.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--quick", action="store_true", help=f"{_QUICK} replications, for a first look"
    )
    size.add_argument(
        "--replications",
        type=int,
        metavar="N",
        help=f"searches for each curve; the paper's on KPD get 3 times as many (default {_FULL})",
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the whole study (default 0)")
    add_run_arguments(parser, "results/reproduce, or results/reproduce-quick")


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar.experiments.paper.reproduction import reproduce

    name, replications = ("reproduce-quick", _QUICK) if args.quick else ("reproduce", _FULL)
    if args.replications is not None:
        replications = args.replications
    folder = args.output or f"results/{name}"
    print(reproduce(folder, replications, args.seed, args.workers, args.scheduler))
    print(f"\nFigures, tables and CSV files are in {folder}")
