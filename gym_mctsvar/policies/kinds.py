"""The kinds of policy that a saved file may hold."""

import math
from typing import Any

import numpy as np

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Network
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.policies.priced import Priced
from gym_mctsvar.policies.resized import Resized
from gym_mctsvar.policies.shared.network import SharedNetwork

KINDS: list[type[Policy]] = [Constant, Network, SharedNetwork]
# A saved agent keeps these beside a policy's own keys.
_TAKEN = frozenset(
    {"kind", "labels", "sizes", "low", "high", "steps", "spaces", "rewards", "shared", "original"}
)


class UnknownKind(Exception):
    """A record is whole, but of a kind that is not in ``KINDS``."""


def to_record(policy: Policy) -> dict[str, Any]:
    """With the layout that it was learnt on."""
    policy = policy.original if isinstance(policy, Resized) else policy
    _require_loadable(policy.original if isinstance(policy, Priced) else policy)
    record = {"kind": policy.kind, "labels": policy.layout.labels, "sizes": policy.layout.sizes}
    for name in ("low", "high"):  # JSON has no infinity.
        record[name] = [x if math.isfinite(x) else None for x in getattr(policy.layout, name)]
    return record | policy.to_record()


def _require_loadable(policy: Policy) -> None:
    keys, name = policy.to_record().keys(), type(policy).__name__
    if [each for each in KINDS if each.kind == policy.kind] != [type(policy)]:
        raise PlanningError(
            f"A {name} would not load as itself. Give its class a kind that no other has, and add "
            "it to policies.kinds.KINDS."
        )
    if taken := sorted(keys & _TAKEN):
        raise PlanningError(
            f"{name}.to_record has the key {taken[0]!r}, which the file needs. Rename it."
        )


def from_record(record: dict[str, Any]) -> Policy:
    """Raises ``ValueError``, ``TypeError`` or ``LookupError`` if the record is damaged."""
    low, high = (
        tuple(missing if x is None else float(x) for x in record[name])
        for name, missing in (("low", -math.inf), ("high", math.inf))
    )
    layout = Layout(tuple(map(int, record["labels"])), tuple(map(int, record["sizes"])), low, high)
    if "kind" not in record:  # Versions 2 and 3 knew one kind.
        record = record | {
            "kind": Network.kind,
            "layers": [record["hidden"], record["output"]],
            "scale": record.get("focus", [layout.centre, layout.spread]),
            "single": True,
        }
    kinds = {each.kind: each for each in KINDS}
    if (kind := record.get("original", record)["kind"]) not in kinds:
        raise UnknownKind(kind)
    if record["kind"] == Priced.kind:
        inner, threshold = record["original"], record["threshold"]
        original, prices = kinds[inner["kind"]].from_record(inner, layout), record["log_prices"]
        return Priced(original, threshold and float(threshold), np.array(prices, float))
    return kinds[record["kind"]].from_record(record, layout)
