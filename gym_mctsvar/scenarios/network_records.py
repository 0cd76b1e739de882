"""A network as plain data for JSON. Reading checks it, since kernels trust its shapes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Inputs, Network
from gym_mctsvar.scenarios.program import BASE, COLUMN, LEVELS, PLACE, SOURCE, Head

_HEADS = {Head.ORDERED: "ordered", Head.BY_COMPONENT: "by component", Head.JOINT: "joint"}


def to_record(network: Network) -> dict[str, Any]:
    layout, inputs = network.layout, network.inputs
    bounds = {name: getattr(layout, name) for name in ("low", "high")}
    return {
        "labels": layout.labels,
        "sizes": layout.sizes,
        **{name: [x if math.isfinite(x) else None for x in row] for name, row in bounds.items()},
        **({"focus": layout.focus} if layout.focus else {}),
        "columns": inputs.columns.tolist(),
        "length": inputs.length,
        "season": inputs.season,
        "clock": inputs.clock,
        "head": _HEADS[network.head],
        "hidden": network.hidden.tolist(),
        "output": network.output.tolist(),
    }


def from_record(record: dict[str, Any]) -> Network:
    """Raises ``ValueError``, ``TypeError`` or ``LookupError`` if the record is damaged."""
    low, high = (
        tuple(missing if x is None else float(x) for x in record[name])
        for name, missing in (("low", -math.inf), ("high", math.inf))
    )
    layout = Layout(tuple(map(int, record["labels"])), tuple(map(int, record["sizes"])), low, high)
    if "focus" in record:
        centre, spread = np.array(record["focus"], float).reshape(2, len(low)).tolist()
        layout = replace(layout, focus=(tuple(centre), tuple(spread)))
    columns, clock = np.array(record["columns"], float).reshape(-1, COLUMN), record["clock"]
    clock = clock and (int(clock[0]), float(clock[1]), float(clock[2]))
    inputs = Inputs(columns, int(record["length"]), float(record["season"]), clock)
    head = {name: head for head, name in _HEADS.items()}[record["head"]]
    hidden, output = np.array(record["hidden"], float), np.array(record["output"], float)
    outputs = {
        Head.ORDERED: len(layout.sizes),
        Head.BY_COMPONENT: sum(layout.sizes),
        Head.JOINT: layout.count,
    }
    read = [*columns[:, SOURCE], *(clock[:1] if clock else ())]
    sound = (
        all(
            np.isfinite(part).all() for part in (columns, hidden, output, inputs.season, clock or 0)
        )
        and np.isfinite(layout.focus or 0).all()
        and all(0 <= position < len(layout.labels) for position in read)
        and all(levels >= 0 and levels.is_integer() for levels in columns[:, LEVELS])
        and (columns[:, [PLACE, BASE]] >= 0).all()
        and inputs.length >= 0
        and hidden.ndim == 2
        and len(hidden) == inputs.size + 1
        and output.shape == (sum(hidden.shape), outputs[head])
    )
    if not sound:
        raise ValueError("The policy's parts do not fit together.")
    return Network(layout, inputs, head, hidden, output)
