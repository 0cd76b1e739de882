"""The picture of a backtest."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import matplotlib.dates as dates
import numpy as np
from matplotlib.figure import Figure

from gym_mctsvar.common.arrays import Vector


def _literal(name: str) -> str:
    return name.replace("$", r"\$")


def draw(days: Sequence[date], costs: Mapping[str, Vector], rules: Any) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    for number, (name, each) in enumerate(costs.items()):
        style = "--" if number else "-"
        left.plot(np.array(days), each.cumsum(), style, color=f"C{number}", label=_literal(name))
    left.xaxis.set_major_formatter(dates.ConciseDateFormatter(left.xaxis.get_major_locator()))
    left.set(ylabel="Cost so far", title="Periods that nothing was fitted to", ylim=(0, None))
    left.legend()
    for number, row in enumerate(rules.itertuples()):
        right.plot([row.low_95, row.high_95], [number] * 2, color=f"C{number + 1}")
        right.plot(row.policy_saves, number, "o", color=f"C{number + 1}")
    right.axvline(0, color="grey", linewidth=0.8)
    right.set_yticks(range(len(rules)), list(map(_literal, rules.index)))
    right.set(xlabel="In a period, with its 95% interval", ylim=(len(rules) - 0.5, -0.5))
    right.set_title("The policy's saving over each rule")
    return figure
