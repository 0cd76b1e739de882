"""The pool on a circle, with its arcs and the matching."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Flags
from gym_mctsvar.envs.drawing import BLUE, ORANGE, RED
from gym_mctsvar.envs.exchange.matching import Matching
from gym_mctsvar.envs.exchange.population import BLOOD_TYPES, HIGHLY_SENSITISED

_MOST_LABELS = 70


def draw_pool(title: str, pool: Any, arcs: Flags, matching: Matching) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    figure = Figure((6.4, 6.8), dpi=100)
    axes, there = figure.add_axes((0.02, 0.06, 0.96, 0.88)), pool["number"] > 0
    angles = 2 * np.pi * there.cumsum() / max(there.sum(), 1)
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    axes.add_collection(
        LineCollection(list(points[np.argwhere(arcs)]), colors="0.88", linewidths=0.5)
    )
    routes = {BLUE: [[*each, each[0]] for each in matching.cycles], ORANGE: matching.chains}
    for (colour, exchanges), label in zip(routes.items(), ("cycle", "chain"), strict=True):
        axes.plot([], [], color=colour, label=label)
        for giver, taker in (arc for each in exchanges for arc in pairwise(each)):
            arrow = {"arrowstyle": "-|>", "color": colour, "connectionstyle": "arc3,rad=0.08"}
            axes.annotate("", points[taker], points[giver], arrowprops=arrow | {"shrinkB": 5})
    hard = pool["sensitisation"] >= HIGHLY_SENSITISED
    kinds = {"pair": (~pool["altruist"] & ~hard, "0.3", "o"), "highly sensitised": (hard, RED, "o")}
    for label, (shown, colour, marker) in (
        kinds | {"altruist": (pool["altruist"], ORANGE, "s")}
    ).items():
        x, y = points[there & shown].T
        axes.scatter(x, y, c=colour, marker=marker, zorder=3, label=label)
    for point, each in (
        zip(points[there], pool[there], strict=True) if there.sum() <= _MOST_LABELS else ()
    ):
        x, y = 1.12 * point
        patient = "" if each["altruist"] else f"{BLOOD_TYPES[each['patient']]}/"
        label = f"#{each['number']}\n{patient}{BLOOD_TYPES[each['donor']]}"
        axes.text(x, y, label, ha="center", va="center", size=8)
    axes.set(xlim=(-1.25, 1.25), ylim=(-1.22, 1.22), aspect=1)
    axes.axis("off")
    figure.suptitle(
        f"{title}\nLabels give the number, then the patient's and the donor's blood types", size=10
    )
    figure.legend(loc="lower center", ncols=5, frameon=False)
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.array(canvas.buffer_rgba())[:, :, :3]
