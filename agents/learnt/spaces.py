"""What a saved policy is for, and whether it can serve another environment."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.simulation.coding import SpaceCoding, leaves


def described(
    coding: SpaceCoding, action_space: Any, normalisation: Matrix | None
) -> dict[str, Any]:
    """As plain data. Bounds are left out, since they change no number's meaning."""
    return {
        "observation": list(_parts(coding.observation_space, actions=False)),
        "action": list(_parts(action_space, actions=True)),
        "searched": type(coding.action_space).__name__,
        "normalisation": None if normalisation is None else normalisation.tolist(),
    }


def mismatch(saved: dict[str, Any], present: dict[str, Any], then: Layout, now: Layout) -> str:
    """Why the policy would misread or misplay; empty if it would not.

    A range of actions may have shrunk to half, or grown to twice its size.
    """
    for role in ("observation", "action"):
        for theirs, ours in zip_longest(saved[role], present[role], fillvalue="nothing more"):
            if theirs != ours:
                return f"its {role} has {theirs} where env's has {ours}"
    if saved["searched"] != present["searched"] or then.discrete != now.discrete:
        return "its actions are limited in another way than env's"
    if np.array_equal(then.components, now.components):
        return ""
    ratios = np.divide(now.sizes, then.sizes) if now.discrete else now.spread / then.spread
    listed = saved["searched"] == "Discrete" and saved["action"][0][0] == "["
    if (
        listed
        or np.abs(np.log2(ratios)).max() > 1
        or (np.abs(now.centre - then.centre) > then.spread + 0.5).any()
    ):
        return f"its actions have {_range(then)}, and env's have {_range(now)}"
    return ""


def differences(
    saved: dict[str, Any], present: dict[str, Any], then: Layout, now: Layout
) -> Iterator[str]:
    """What a user should know of a policy that can serve."""
    if not np.array_equal(then.components, now.components):
        yield f"was learnt for {_range(then)}, and env has {_range(now)}. It keeps to both"
    if (saved["normalisation"] is None) != (present["normalisation"] is None):
        was, is_now = ("with", "none") if saved["normalisation"] else ("without", "one")
        yield (
            f"was learnt {was} NormalizeObservation, and env has {is_now}. It reads observations "
            "as they are before that wrapper, so they must be normalised in no other way"
        )


def _range(layout: Layout) -> str:
    if layout.discrete:
        return f"{' by '.join(map(str, layout.sizes))} options"
    return f"a range from {list(layout.low)} to {list(layout.high)}"


def _parts(space: Any, actions: bool) -> Iterator[str]:
    for keys, leaf in leaves(space):
        name = "".join(f"[{key!r}]" for key in keys) + " " * bool(keys)
        if actions:
            whole = isinstance(leaf, spaces.Box) and leaf.dtype.kind != "f"
            first = np.ravel(leaf.low if whole else getattr(leaf, "start", 0))
            yield (
                f"{name}{type(leaf).__name__} of shape {leaf.shape}"
                + f" from {first.tolist()}" * bool(first.any())
            )
        elif isinstance(leaf, spaces.Discrete):  # Its number may pack several things.
            yield f"{name}{leaf}"
        else:
            yield f"{name}numbers of shape {leaf.shape}"
