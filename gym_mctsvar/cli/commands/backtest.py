"""Test the learnt policy against the usual rules, on periods that nothing was fitted to."""

import argparse
from pathlib import Path

from gym_mctsvar.cli.progress import ticking
from gym_mctsvar.cli.stores import add_store_arguments, opened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_arguments(parser, needs_stock=False)
    parser.add_argument(
        "--output",
        default="results/backtest",
        metavar="FOLDER",
        help="for the table and the figure (default results/backtest)",
    )


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar.common.files import write_atomically
    from gym_mctsvar.common.text import comma_separated
    from gym_mctsvar.experiments.reporting.figures import save_figure

    if (folder := Path(args.output)).is_file():
        raise ValueError(f"--output is a folder for the results, and {folder} is a file.")
    with opened(args) as store, ticking("Testing"):
        result = store.backtest()
    rows = result.table.reset_index().to_dict("records")
    write_atomically(folder / "backtest.txt", f"{result}\n")
    write_atomically(folder / "backtest.csv", comma_separated(rows))
    save_figure(result.plot(), folder / "backtest.png")
    print(f"{result}\n\nThe table and the figure are in {folder}")
