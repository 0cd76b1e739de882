"""A picture of an inventory policy, beside rules of thumb."""

from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gym_mctsvar.envs.orders.table import OrderTable

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_STYLES = ("-", "--", ":", "-.")
_DOTS = 300  # Of the states met: enough to show where they lie, without hiding the colours.


def draw_orders(table: OrderTable) -> Figure:
    """A map of each policy's orders, if there is a pipeline; then one cut through all of them."""
    maps = len(table.orders) if len(table.pipelines) > 1 else 0
    size = (max(3.9 * (maps + 1), 6.4), 4.4)
    figure, (panels,) = plt.subplots(1, maps + 1, figsize=size, squeeze=False, layout="constrained")
    day = f" ({table.days[0]})" if table.days else ""
    figure.suptitle(f"Units to order in period {table.periods[0]}{day}")
    most = max(np.nanmax([orders[0] for orders in table.orders.values()]), 1)
    for axes, (name, orders) in zip(panels[:maps], table.orders.items(), strict=False):
        mesh = axes.pcolormesh(table.stocks, table.pipelines, orders[0], vmin=0, vmax=most)
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="Stock", ylabel="On order", xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*table.now, "*", color="white", mec="black", ms=13, clip_on=False, zorder=4)
    if maps:
        panels[0].plot(*table.met[-_DOTS:].T, ".", color="white", mec="black", mew=0.3, ms=4)
        figure.colorbar(mesh, ax=panels[maps - 1], label="Order", ticks=MaxNLocator(integer=True))
        caption = (
            "Star: now. Dots: states that the learnt policy meets. Open orders are spread evenly."
        )
        figure.supxlabel(caption, fontsize=9, color="dimgray")
    _draw_cut(panels[-1], table)
    for axes in panels:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    return figure


def _draw_cut(axes: Axes, table: OrderTable) -> None:
    row = np.abs(table.pipelines - np.median(table.met[:, 1])).argmin()
    lines = [
        axes.plot(table.stocks, orders[0, row], color=colour, linestyle=style)[0]
        for orders, colour, style in zip(table.orders.values(), cycle(_COLOURS), cycle(_STYLES))
    ]
    # Set afterwards, since a legend drops a label that begins with an underscore.
    legend = axes.legend(lines, ["name"] * len(lines), frameon=False)
    for text, name in zip(legend.get_texts(), table.orders, strict=True):
        text.set(text=name, parse_math=False)
    axes.set(xlabel="Stock", ylabel="Order", ylim=(0, 1.25 * max(axes.get_ylim()[1], 1)))
    if len(table.pipelines) > 1:
        axes.set_title(f"With a typical {table.pipelines[row]:,} on order")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
