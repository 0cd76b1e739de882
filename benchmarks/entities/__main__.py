"""Problems about many like things. Costs are over those of each problem's tuned rule."""

import argparse

from benchmarks.common import print_table

from . import published, suite

PARTS = ("learn", "scaling", "baselines", "published")


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.entities", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of: {', '.join(PARTS)} (default: all)")
    add("--only", nargs="+", metavar="NAME", help="these problems alone")
    add("--set", choices=suite.SETS, help="for learn: this set alone (default: both)")
    add("--seeds", type=int, default=5, help="runs a problem (default 5)")
    add("--calls", type=int, help="to learn from (default 200000; published, 2000000)")
    add("--flat", action="store_true", help="for learn: with entities=False")
    add("--workers", type=int, default=-1, help="processes (default: every core)")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    if unknown := set(args.only or ()) - {*suite.PROBLEMS, *published.CASES}:
        parser.error(f"unknown problem {unknown.pop()!r}")
    return args


def main(args):
    def wanted(names):
        return [name for name in names if not args.only or name in args.only]

    parts = args.parts or PARTS
    if "learn" in parts:
        names = wanted(suite.SETS.get(args.set, suite.PROBLEMS))
        rest = (args.seeds, args.calls or 200_000, args.workers)
        options = {"entities": False} if args.flat else {}
        print_table(suite.COLUMNS, suite.learn_rows(names, *rest, **options))
    if "scaling" in parts:
        print_table(["Entities", "Time for an action", "Memory"], suite.scaling_rows())
    if "baselines" in parts:
        rows = published.baseline_rows(wanted(published.CASES), args.workers)
        print_table(["Problem", "Plain rule, published", "Here"], rows)
    if "published" in parts:
        rest = (args.seeds, args.calls or 2_000_000, args.workers)
        rows = published.learn_rows(wanted(published.CASES), *rest)
        print_table(["Problem", "Plain rule", "Best known", "Median", "Worst"], rows)


if __name__ == "__main__":
    main(parse())
