"""Write every product's order, from the sales and the stock."""

import argparse
import os
from collections import Counter
from textwrap import fill

from gym_mctsvar.cli.progress import ticking
from gym_mctsvar.cli.stores import add_store_arguments, opened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_arguments(parser, needs_stock=True)
    group = parser.add_argument_group("files")
    group.add_argument("--output", required=True, metavar="FILE", help="the orders: CSV or xlsx")
    group.add_argument("--save", metavar="FILE", help="keep the policy, for a later run")
    group.add_argument("--load", metavar="FILE", help="use a policy that was kept; learn nothing")


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar.agents.table import counted
    from gym_mctsvar.stores.order_file import check_suffix, write_orders

    check_suffix(args.output)
    inputs = (args.sales, args.stock, args.in_stock, args.promotions, args.forecast)
    taken = {os.path.realpath(x) for each in inputs if each for x in (each, each.split("#")[0])}
    for path in filter(None, (args.output, args.save)):
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path} is in use as another of the files. Choose another name.")
        taken.add(os.path.realpath(path))
    with opened(args, policy=args.load) as store, ticking("Ordering"):
        write_orders(table := store.order(), args.output)
    ordered = table["order"][table["order"] > 0]
    print(fill(store.reason, 100))
    print(
        f"Ordered {ordered.sum():,.10g} units of {len(ordered):,} of the {len(table):,} products. "
        f"The orders are in {args.output}"
    )
    for doubt, count in Counter(
        x for each in table["doubt"] for x in each.split("; ") if x
    ).items():
        print(f"In doubt, for {counted(count, 'product')}: {doubt}")
    if args.save:
        store.save(args.save)
