"""Writing a policy as a module: ``standalone.py``, with the policy's numbers in it."""

import inspect
import json
import os
import re
from importlib.resources import files
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mctsvar.adapter.spaces import items
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import ListPart
from gym_mctsvar.adapter.structured import Flattening
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies import kinds
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.network import Network
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.policies.resized import Resized
from gym_mctsvar.policies.shared.links import with_links
from gym_mctsvar.policies.shared.network import SharedNetwork

_BLANK = 'json.loads("{}")'
_CARRIED: Any = (items.item_rows, items.node_rows, items.in_places, with_links)


def write_module(
    path: str | os.PathLike[str], policy: Policy, coding: SpaceCoding, flattening: Flattening | None
) -> None:
    if not os.fspath(path).endswith(".py"):
        raise ValueError(
            f"Python imports a module only from a name that ends in .py, unlike {path}."
        )
    record, layout = kinds.to_record(policy), coding.layout
    if record["kind"] not in (Constant.kind, Network.kind, SharedNetwork.kind):
        raise PlanningError(f"A policy of the kind {record['kind']!r} cannot be exported; save it.")
    if isinstance(own := policy.original if isinstance(policy, Resized) else policy, SharedNetwork):
        record |= {name: getattr(own.entities, name) for name in ("rows", "overall", "links")}
        record |= {"places": own.placement.places, "head": "by component", "scale": []}
        if own.scale is not None:
            record |= {"head": "ordered", "scale": own.choice_scale}
    parts = [part for part, _ in coding.parts]
    record |= {
        "observation": [
            (x.keys, x.space.shape, x.picked) for x in parts if not isinstance(x, ListPart)
        ],
        "lists": [
            (x.keys, isinstance(x.space, spaces.Graph), x.form, x.shape[0])
            for x in parts
            if isinstance(x, ListPart)
        ],
        "action": _described(flattening.space if flattening else coding.action_space),
        "present_sizes": layout.sizes,
        "low": np.maximum(layout.low, policy.layout.low),
        "high": np.minimum(layout.high, policy.layout.high),
        "first": coding.first,
        "flags": layout.offsets[-1] * coding.maskable,
        **dict.fromkeys(("listed", "listed_flags", "most_on", "off")),
        **(flattening.described() if flattening else {}),
    }
    text = json.dumps(record, default=lambda value: value.tolist())
    source = files(__package__).joinpath("standalone.py").read_text("utf-8")
    source = re.sub(r"\n(from gym_mctsvar.*\n)+", "", source)
    source = "\n\n".join([source, *map(inspect.getsource, _CARRIED)])
    write_atomically(path, source.replace(_BLANK, f"json.loads({text!r})"))


def _described(space: Any) -> dict[str, Any]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        named = isinstance(space, spaces.Dict)
        parts = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        return {"named": named, "parts": [(key, _described(part)) for key, part in parts]}
    forms = {
        "discrete": isinstance(space, spaces.Discrete),
        "binary": isinstance(space, spaces.MultiBinary),
    }
    return {"shape": space.shape, "dtype": str(space.dtype), **forms}
