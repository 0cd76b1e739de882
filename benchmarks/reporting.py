"""What the benchmarks share: their options, their workers and their tables."""

import argparse
import sys
from importlib import import_module

import numpy as np
from joblib import Parallel, delayed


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
    return np.array(Parallel(-1)(delayed(function)(*case) for case in cases))


def over_seeds(function, count, *arguments):
    """``function(seed, *arguments)`` for the first seeds."""
    return over(function, [(seed, *arguments) for seed in range(count)])


def with_margin(samples, digits=3):
    """A mean and the half-width of its 95% interval."""
    from scipy import stats

    margin = stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples)
    return f"{np.mean(samples):.{digits}f} ± {margin:.{digits}f}"


def verdict(met):
    return "met" if met else "**missed**"


def print_table(headings, rows):
    """Markdown, a row at a time as the results come."""
    print("\n| " + " | ".join(headings) + " |\n|" + " --- |" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
