"""The options that ``order`` and ``backtest`` share."""

import argparse
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gym_mctsvar.cli.policies import load_function
from gym_mctsvar.envs.store.terms import TERMS

if TYPE_CHECKING:
    from gym_mctsvar.stores.replenishment import Replenishment

_FILE: dict[str, Any] = {"metavar": "FILE"}
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "further tables, like the sales": {
        "in_stock": {**_FILE, "help": "False where a product was not on the shelf"},
        "promotions": {**_FILE, "help": "True in a promotion; future ones too"},
        "forecast": {**_FILE, "help": "your own forecasts, which replace ours"},
    },
    "terms; a column of the stock file goes before each": {
        name: {"type": float, "metavar": "X", "help": term.meaning} for name, term in TERMS.items()
    },
    "a limit on one period's orders of all products": {
        "budget": {"type": float, "metavar": "X", "help": "of order times unit cost"},
        "truck": {
            "type": float,
            "metavar": "X",
            "help": "of order times volume (default 1 a unit)",
        },
    },
    "reading the sales": {
        "demand_column": {"metavar": "NAME", "help": "the units; False if each row is one unit"},
        "date_column": {"metavar": "NAME", "help": "the dates"},
        "date_format": {"metavar": "PATTERN", "help": "such as %%d/%%m/%%Y"},
        "decimal": {"choices": (".", ","), "help": "the decimal mark"},
        "missing_days": {"choices": ("zero", "skip"), "help": "for periods with no figure"},
        "repeated_days": {"choices": ("sum", "last"), "help": "for periods with several"},
        "missing_stock": {"choices": ("zero", "skip"), "help": "for products not in the stock"},
        "sheet": {"metavar": "NAME", "help": "of a workbook; any file may end in #NAME"},
        "encoding": {"help": "of text files, such as cp1252"},
    },
    "learning and testing": {
        "test_periods": {
            "type": int,
            "metavar": "N",
            "help": "the last ones, kept back to test on",
        },
        "learning_steps": {"type": int, "metavar": "N", "help": "simulator calls (default 100000)"},
        "seed": {"type": int, "metavar": "N", "help": "the same seed gives the same result"},
        "scheduler": {"metavar": "ADDRESS", "help": "forecast on this Dask scheduler's workers"},
    },
}
_NAMES = [name for group in _GROUPS.values() for name in group]


def add_store_arguments(parser: argparse.ArgumentParser, needs_stock: bool) -> None:
    parser.add_argument("sales", metavar="SALES", help="a CSV, TSV, xlsx or Parquet file")
    about = "the sales' key columns, on_hand (with this period's delivery), due_1, due_2, ..."
    parser.add_argument("--stock", required=needs_stock, help=about, **_FILE)
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, details in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **details)
    group.add_argument(
        "--rule",
        action="append",
        default=[],
        metavar="FILE.py:FUNCTION",
        help="your own, to test too: a function of sales, on_hand and due; repeatable",
    )


@contextmanager
def opened(args: argparse.Namespace, **more: Any) -> Iterator["Replenishment"]:
    """It says on standard error what it has read. An error names options, and not keywords."""
    from gym_mctsvar.stores.replenishment import Replenishment

    given = {name: getattr(args, name) for name in _NAMES if getattr(args, name) is not None}
    if str(given.get("demand_column")).lower() == "false":
        given["demand_column"] = False
    rules = {}
    for argument in args.rule:
        source, _, name = argument.rpartition(":")
        if not source or name in rules:
            raise ValueError(
                f"--rule takes FILE.py:FUNCTION, with distinct names; not {argument!r}."
            )
        rules[name] = load_function(source, name)
    try:
        watched = sys.stderr.isatty()
        store = Replenishment(
            args.sales, args.stock, rules=rules, progress_bar=watched, **given, **more
        )
        print(*store.notes, sep="\n", file=sys.stderr)
        yield store
    except ValueError as error:
        names = "|".join(_NAMES)
        text = re.sub(rf"\b({names})=", lambda x: f"--{x[1].replace('_', '-')} ", str(error))
        raise ValueError(text.replace(" .", ".")) from error
