"""A store's orders: on real sales, on steady demand with a known optimum, and at a large size."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from gym_mctsvar import Replenishment

TERMS = {"lead_time": 2, "holding_cost": 0.2, "lost_sale_cost": 1.0}
CONTESTS = (149, 141, 133, 125, 117, 109)
KEYS = ["Store", "Product"]
# Zipkin (2008): demand of mean 5, the lost-sale cost, the lead time and the optimal cost.
ZIPKIN = (("Poisson", 4, 2, 4.40), ("Poisson", 19, 4, 8.89), ("geometric", 9, 3, 16.14))


def contest(sales, weeks, order):
    """The cost of weeks 3 to 8, after six orders."""
    due = np.round(sales[:, weeks - 8 : weeks].mean(axis=1))
    on_hand, cost = 2 * due, 0.0
    for week in range(8):
        ordered = order(weeks + week, on_hand, due) if week < 6 else 0 * due
        excess = on_hand - sales[:, weeks + week]
        cost += (week >= 2) * np.maximum(0.2 * excess, -excess).sum()
        on_hand, due = np.maximum(excess, 0) + due, ordered
    return cost


def organisers_rule(known):
    """Four weeks of a seasonal moving average."""
    numbers = pd.date_range(known.columns[0], periods=200, freq="7D").isocalendar().week.to_numpy()

    def order(weeks, on_hand, due):
        past = known.iloc[:, :weeks]
        factors = past.mean().groupby(numbers[:weeks]).mean().reindex(numbers).to_numpy()
        level = (past / factors[:weeks]).iloc[:, -13:].mean(axis=1).fillna(0).to_numpy()
        return np.round(np.maximum(level * factors[weeks : weeks + 4].sum() - on_hand - due, 0))

    return order


def ours(sales, in_stock, seed, file, reasons):
    """It is fitted before the first order, and the later ones use the saved policy."""

    def order(weeks, on_hand, due):
        stock = sales[KEYS].assign(on_hand=on_hand, due_1=due)
        given = {
            "in_stock": in_stock.iloc[:, : 2 + weeks],
            "policy": file if file.exists() else None,
        }
        store = Replenishment(sales.iloc[:, : 2 + weeks], stock, seed=seed, **given, **TERMS)
        store.save(file)
        reasons.append(store.reason)
        return store.order()["order"].to_numpy()

    return order


def vn2(args):
    sales, in_stock = (pd.read_csv(args.vn2 / f"{name}.csv") for name in ("sales", "in_stock"))
    units = sales.iloc[:, 2:]
    rule, ratios = organisers_rule(units.where(in_stock[units.columns])), []
    for weeks in CONTESTS:
        theirs, costs, reasons = contest(units.to_numpy(), weeks, rule), [], []
        for seed in range(args.seeds):
            with tempfile.TemporaryDirectory() as folder:
                order = ours(sales, in_stock, seed, Path(folder, "policy.json"), reasons)
                costs.append(contest(units.to_numpy(), weeks, order))
        ratios.append(np.divide(costs, theirs))
        learnt = sum(each.endswith("from the policy.") for each in reasons)
        yield weeks, f"{theirs:,.1f}", *_median_and_worst(ratios[-1]), f"{learnt} of {args.seeds}"
    yield "Geometric mean", "", *_median_and_worst(np.exp(np.log(ratios).mean(axis=0))), ""


def _median_and_worst(values, form=".3f"):
    return format(np.median(values), form), format(max(values), form)


def _wide(units, frequency):
    days = pd.date_range("2020-01-06", periods=units.shape[1], freq=frequency).strftime("%Y-%m-%d")
    return pd.DataFrame(units, columns=days).rename_axis("Product").reset_index()


def steady(args):
    for kind, penalty, lead_time, optimum in ZIPKIN:
        gaps = []
        for seed in range(args.seeds):
            rng, shape = np.random.default_rng(seed), (300, 500)
            units = rng.poisson(5, shape) if kind == "Poisson" else rng.geometric(1 / 6, shape) - 1
            terms = {"lead_time": lead_time, "holding_cost": 1, "lost_sale_cost": penalty}
            result = Replenishment(
                _wide(units, "7D"), test_periods=240, seed=seed, **terms
            ).backtest()
            gaps.append(result.table["cost"][result.chosen] / len(units) / optimum - 1)
        yield f"{kind}, {penalty}, {lead_time}", optimum, *_median_and_worst(gaps, ".1%")


def _measured(*arguments):
    began = time.perf_counter()
    terms = [f"--{name.replace('_', '-')}={value}" for name, value in TERMS.items()]
    command = [Path(sys.executable).with_name("gym-mctsvar"), "order", *arguments, *terms]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, used = os.wait4(subprocess.Popen(command, **quiet).pid, 0)
    if status:
        raise RuntimeError(f"{command} failed.")
    seconds = (used.ru_utime + used.ru_stime, time.perf_counter() - began)
    return *(f"{each:.0f}" for each in seconds), f"{used.ru_maxrss / 2**20:.2f}"


def size(args):
    with tempfile.TemporaryDirectory() as name:
        sales, stock, output = (Path(name, f"{each}.csv") for each in ("sales", "stock", "orders"))
        if args.vn2:
            sales_, stock_, flags = (args.vn2 / f"{x}.csv" for x in ("sales", "stock", "in_stock"))
            files = (sales_, "--stock", stock_, "--in-stock", flags, "--output", output)
            yield "VN2: 599 by 157 weeks", *_measured(*files)
        for count in (3000, 30_000):
            rng = np.random.default_rng(0)
            weekdays = np.resize([0.8, 0.8, 0.9, 1.0, 1.2, 1.5, 0.8], 1000)
            table = _wide(rng.poisson(rng.lognormal(0, 1.2, (count, 1)) * weekdays), "D")
            table.to_csv(sales, index=False)
            table[["Product"]].assign(on_hand=5, due_1=1).to_csv(stock, index=False)
            del table
            yield (
                f"{count:,} by 1,000 days",
                *_measured(sales, "--stock", stock, "--output", output),
            )


PARTS = {
    vn2: ["Weeks of history", "The organiser's cost", "Ours over it", "Worst", "Policy chosen"],
    steady: ["Demand, lost-sale cost, lead time", "Optimum", "Ours over it", "Worst"],
    size: ["Products and periods", "CPU seconds", "Seconds", "GB"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[each.__name__ for each in PARTS])
    parser.add_argument("--vn2", type=Path, help="a folder with sales.csv, in_stock.csv, stock.csv")
    parser.add_argument("--seeds", type=int, default=5, help="runs of each (default 5)")
    arguments = parser.parse_args()
    if arguments.part == "vn2" and not arguments.vn2:
        parser.error("vn2 needs --vn2 FOLDER")
    part = globals()[arguments.part]
    print_table(PARTS[part], part(arguments))
