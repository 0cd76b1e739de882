"""What a saved policy is for, and whether it can serve another environment."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import ListPart, leaves
from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Network
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.policies.resized import Resized


def described(
    coding: SpaceCoding, action_space: Any, normalisation: Matrix | None
) -> dict[str, Any]:
    """As plain data. Bounds are left out, since they change no number's meaning."""
    return {
        "observation": [*_parts(coding.observation_space, actions=False), *_lists(coding)],
        "action": list(_parts(action_space, actions=True)),
        "searched": type(coding.action_space).__name__,
        "normalisation": None if normalisation is None else normalisation.tolist(),
    }


def fitted(
    policy: Policy, saved: dict[str, Any] | None, present: dict[str, Any], coding: SpaceCoding
) -> tuple[Policy | None, list[str]]:
    """The saved policy as it can serve these spaces, and what a user should know of that."""
    then, now = policy.layout, coding.layout
    if saved is None:
        assert isinstance(policy, Network)
        positions = coding.once_read()
        read = replace(now, labels=tuple(now.labels[i] for i in positions))
        if then == read:
            return replace(policy, layout=now, inputs=policy.inputs.moved(positions)), []
        reason = f"it is for {_sizes(then)}, and env has {_sizes(read)}"
    elif (other := policy.for_another_number(now)) and _only_more_or_fewer(
        saved, present, policy, other
    ):
        return other, [*_far_in_number(policy, other), *_differences(saved, present, now, now)]
    elif not (reason := _mismatch(saved, present, then, now)):
        return Resized.to(now, policy), list(_differences(saved, present, then, now))
    return None, [f"is for other spaces than env's ({reason}), and is left out"]


def _only_more_or_fewer(
    saved: dict[str, Any], present: dict[str, Any], old: Policy, new: Policy
) -> bool:
    """Whether the spaces are of one form, and each length has changed by whole rows of entities."""
    assert old.entities
    assert new.entities
    more = new.entities.count - old.entities.count
    theirs, ours = (
        re.split(r"(?<=[( ])(\d+)(?=[,)])", re.sub(r" from \[[^]]*]", "", ";".join(texts)))
        for texts in ([*x["observation"], *x["action"]] for x in (saved, present))
    )
    changes = (int(b) - int(a) for a, b in zip(theirs[1::2], ours[1::2], strict=False))
    return theirs[::2] == ours[::2] and all(x % more == 0 if more else not x for x in changes)


def _far_in_number(old: Policy, new: Policy) -> Iterator[str]:
    then, now = (each.entities.count if each.entities else 0 for each in (old, new))
    if max(then, now) > 2 * min(then, now):
        yield (
            f"was learnt with room for {then} like things, and env has room for {now}. It may be "
            "poor at this size until you call learn, which goes on from it"
        )


def _mismatch(saved: dict[str, Any], present: dict[str, Any], then: Layout, now: Layout) -> str:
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


def _differences(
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


def _sizes(layout: Layout) -> str:
    kinds = f", {sum(map(bool, layout.labels))} of them labels" * any(layout.labels)
    return f"observations of {len(layout.labels)} numbers{kinds} and {_range(layout)}"


def _lists(coding: SpaceCoding) -> Iterator[str]:
    for part, _ in coding.parts:
        if isinstance(part, ListPart):
            name = "".join(f"[{key!r}]" for key in part.keys) + " " * bool(part.keys)
            fields = ", ".join(part.fields[1:]).replace(", ", "/")
            yield f"{name}a {type(part.space).__name__} (of {fields}) in places ({part.shape[0]},)"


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
