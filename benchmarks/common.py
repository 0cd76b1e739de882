"""What the benchmarks share: their options, their workers and their tables."""

import argparse
import sys
from importlib import import_module

import numpy as np

from gym_mctsvar.common.workers import cores, process_pool
from gym_mctsvar.experiments.reporting import intervals, tables


def parse(description, parts):
    """The parts to run, all by default, and the share of the full sample to take."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="of the full sample (default 1)")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    return args.parts or list(parts), args.share


def over(function, cases):
    """``function(*case)`` for each case, on every core."""
    if function.__module__ == "__main__":  # Workers can import it only under its true name.
        function = getattr(import_module(sys.modules["__main__"].__spec__.name), function.__name__)
    with process_pool(cores()) as run:
        return np.array(run(function, cases))


def over_seeds(function, count, *arguments):
    """``function(seed, *arguments)`` for the first seeds."""
    return over(function, [(seed, *arguments) for seed in range(count)])


def with_margin(samples, digits=3):
    """A mean and the half-width of its 95% interval."""
    mean, _, high = intervals.mean(samples)
    return f"{mean:.{digits}f} ± {high - mean:.{digits}f}"


def print_table(headings, rows):
    """As Markdown. Rows can take minutes each, so they are also shown on stderr as they come."""
    done = []
    for row in rows:
        done.append(row)
        print(*row, sep="; ", file=sys.stderr, flush=True)
    print("\n" + tables.markdown_rows(headings, done), flush=True)


def print_parts(description, parts, full, least=1):
    """Each chosen part's table. ``parts`` has its headings, and its rows for a sample's size."""
    chosen, share = parse(description, parts)
    for headings, rows in map(parts.get, chosen):
        print_table(headings, rows(max(least, round(full * share))))
