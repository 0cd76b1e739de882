"""How gaps are spread over seeds and problems. The tail tells more than the median does."""

import sys
from itertools import islice

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import print_table

from .problems import HELD_OUT, PROBLEMS, SETS, label
from .scoring import rule_gap

_PROBLEM = ["Problem", "Tuned rule", "Median", "Worst", "CPU seconds", "Warned", "Failed"]
_SUMMARY = ["Set", "Runs", "Median", "90th percentile", "Worst", "CPU seconds", "Warned", "Failed"]


def report(run, names, seeds, budget, workers=-1, blind=False):
    """Print ``run(name, seed, budget)`` by problem, then by set.

    If ``blind``, the held-out problems show only in the second table.
    """
    # First, so that each optimum is solved once, and the workers find it on disk.
    rules = {name: rule_gap(PROBLEMS[name]) for name in names}
    results = Parallel(workers, batch_size=1, return_as="generator")(
        delayed(run)(name, seed, budget) for name in names for seed in range(seeds)
    )
    runs = {}

    def problem_rows():
        for name in names:
            runs[name] = list(islice(results, seeds))
            if not (blind and name in HELD_OUT):
                _show_failures(name, runs[name])
                median, _, worst = _spread(runs[name])
                yield label(name), _figure(rules[name]), median, worst, *_tally(runs[name])

    print_table(_PROBLEM, problem_rows())
    print_table(_SUMMARY, summary_rows(runs))
    if held := [run.covered for each in runs.values() for run in each if run.covered is not None]:
        print(
            f"\nThe report's 95% interval held the true return in {sum(held)} of {len(held)} runs."
        )


def summary_rows(runs):
    """Over all runs of each set, and of both; ``runs`` holds a list for each problem's name."""
    groups = {
        title: [run for name in runs if name in problems for run in runs[name]]
        for title, problems in SETS.items()
    }
    if all(groups.values()):
        groups["both"] = [run for each in runs.values() for run in each]
    return [(title, len(own), *_spread(own), *_tally(own)) for title, own in groups.items() if own]


def _show_failures(name, runs):
    for seed, run in enumerate(runs):
        if run.failure:
            print(f"{name}, seed {seed}: {run.failure}", file=sys.stderr)


def _spread(runs):
    gaps = [run.gap for run in runs]
    # An order statistic, since interpolating towards an infinite gap gives no number.
    tail = np.quantile(gaps, 0.9, method="inverted_cdf")
    return [_figure(gap) for gap in (np.median(gaps), tail, max(gaps))]


def _tally(runs):
    seconds = np.mean([run.seconds for run in runs])
    return f"{seconds:.1f}", sum(run.warned for run in runs), sum(bool(run.failure) for run in runs)


def _figure(gap):
    return f"{gap:.2f}" if gap < 1e4 else f"{gap:.1e}"
