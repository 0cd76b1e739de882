"""The look that every figure of the experiments shares."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.experiments.reporting.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, BLACK = "#0072B2", "#D55E00", "#000000"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", BLACK)
GREY = "#666666"
_KEPT = " "  # Before a label, since a legend drops one that begins with an underscore.


def new_figure(panels: int = 1, width: float = 6.4, height: float = 4.2) -> tuple[Figure, Any]:
    """A figure and its row of axes. It is not pyplot's, so it needs no screen and leaks nothing."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    row = figure.subplots(1, panels, squeeze=False)[0]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E6E6E6", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, row


def draw_band(axes: Axes, x: Any, curve: Interval, label: str, style: Mapping[str, Any]) -> None:
    """Draw a line inside its confidence band."""
    axes.plot(
        x, curve.value, label=f"{_KEPT}{label}", **{"markersize": 4, "linewidth": 1.6, **style}
    )
    axes.fill_between(x, curve.low, curve.high, color=style["color"], alpha=0.15, linewidth=0)


def legend_below(figure: Figure, columns: int) -> None:
    """Put the last panel's legend where it cannot hide a curve."""
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
    )
    for text in legend.get_texts():
        text.set(text=text.get_text().removeprefix(_KEPT), parse_math=False)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    write_atomically(path, picture.getvalue())
