"""A policy that gym-mctsvar has exported. It needs only NumPy.

    action, state = predict(observation, state, episode_start, action_masks=mask)

All but the observation may be left out.
"""

import json
import math
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from gym_mctsvar.adapter.spaces.items import in_places, item_rows, node_rows
from gym_mctsvar.policies.shared.links import with_links

POLICY: dict[str, Any] = json.loads("{}")
_ARRAYS = {
    name: np.array(POLICY.get(name, ()), float)
    for name in ("columns", "scale", "choice", "low", "high", "fields")
} | {name: np.array(POLICY.get(name, ()), int) for name in ("rows", "overall", "links", "places")}
_LAYERS = [np.array(layer) for layer in POLICY.get("layers", ())]


def predict(
    observation: Any,
    state: Any = None,
    episode_start: Any = None,
    deterministic: bool = True,
    action_masks: Any = None,
) -> tuple[Any, Any]:
    """The action for an observation, or for each of a batch, in Stable-Baselines3's manner.

    Args:
        observation: As the environment gives it.
        state: What the last call returned. It counts the steps, where observations do not.
        episode_start: Whether the observation is an episode's first; it starts the count.
        deterministic: Ignored.
        action_masks: A flag for each option of each component of the action. By default an
            observation's ``"action_mask"``.

    Returns:
        The action, or a batch of them; and the state, if the steps are being counted.
    """
    numbers, batched = _numbers(observation)
    taken = None
    if state is not None or episode_start is not None:
        taken = np.zeros(len(numbers), np.int64) if state is None else np.ravel(state[0])
        taken = np.where(np.ravel(0 if episode_start is None else episode_start), 0, taken)
    if action_masks is None and isinstance(observation, dict) and POLICY["flags"]:
        action_masks = observation.get("action_mask")
    masks = (
        [None] * len(numbers)
        if action_masks is None
        else _masks(action_masks, len(numbers), batched)
    )
    outputs = _outputs(numbers, taken)
    actions = [_action(_choice(*each)) for each in zip(outputs, masks, strict=True)]
    return _stacked(actions) if batched else actions[0], None if taken is None else (taken + 1,)


def _numbers(observation: Any) -> tuple[Any, bool]:
    columns, batched = [], False
    for keys, shape, picked in POLICY["observation"]:
        try:
            part = np.asarray(reduce(getitem, keys, observation), float)
            batched = part.ndim == len(shape) + 1
            part = part.reshape(len(part) if batched else 1, math.prod(shape))
        except (TypeError, ValueError, LookupError):
            raise ValueError(f"The observation needs numbers of shape {shape} at {keys}.") from None
        columns.append(part if picked is None else part[:, picked])
    for keys, graph, form, places in POLICY["lists"]:  # These come one observation at a time.
        rows = (node_rows if graph else item_rows)(reduce(getitem, keys, observation), *form)
        columns.append(in_places(rows, places).reshape(1, -1))
    numbers = np.hstack(columns) if columns else np.zeros((1, 0))
    return numbers.astype(np.float32 if POLICY.get("single") else float), batched


def _masks(given: Any, count: int, batched: bool) -> Any:
    def flat(mask: Any) -> Any:
        if isinstance(mask, dict):
            return np.concatenate([flat(mask[key]) for key, _ in POLICY["action"]["parts"]])
        return (
            np.concatenate(list(map(flat, mask)))
            if isinstance(mask, tuple | list)
            else np.ravel(mask)
        )

    masks = np.array([flat(each) for each in given] if batched else flat(given)).reshape(count, -1)
    if POLICY["action"].get("binary") and 2 * masks.shape[1] == POLICY["flags"]:
        # Gymnasium's form, where 2 leaves a bit free; or a Boolean that says if it may be set.
        masks = 2 * masks if masks.dtype == bool else masks
        masks = np.stack([masks != 1, masks != 0], axis=2).reshape(count, -1)
    if masks.shape[1] != POLICY["flags"]:
        raise ValueError(f"An action mask has {POLICY['flags']} entries, not {masks.shape[1]}.")
    places = POLICY["listed_flags"]
    return masks.astype(bool) if places is None else masks[:, places].all(axis=2)


def _outputs(numbers: Any, taken: Any) -> Any:
    if POLICY["kind"] == "constant":
        return np.tile(_ARRAYS["choice"], (len(numbers), 1))
    outputs = (_shared_network if "entities" in POLICY else _network)(numbers, taken)
    ordered = POLICY["head"] == "ordered"
    return _ARRAYS["scale"][0] + _ARRAYS["scale"][1] * outputs if ordered else outputs


def _network(numbers: Any, taken: Any) -> Any:
    ones = np.ones((len(numbers), 1))
    inputs = below = np.hstack([_inputs(numbers, taken), ones])
    for weights in _LAYERS[:-1]:
        below = np.hstack([np.maximum(below @ weights, 0.0), ones])
    return np.hstack([inputs, below[:, :-1]]) @ _LAYERS[-1]


def _shared_network(numbers: Any, taken: Any) -> Any:
    """Arrays are by state and entity."""
    (first, second, each, extra, biases), table = _LAYERS, numbers[:, _ARRAYS["rows"]]
    if len(_ARRAYS["links"]):
        table = with_links(table, numbers[:, _ARRAYS["links"]])
    counters, (centre, scale, knee, *log) = POLICY["entities"]["counters"], _ARRAYS["fields"].T
    weights = (
        table[:, :, counters].max(axis=2, initial=not counters, keepdims=True) / POLICY["usual"]
    )
    logged = np.copysign(np.log1p(np.abs(table) / knee), table)
    with np.errstate(invalid="ignore"):
        own = np.dstack([(table - centre) * scale, (logged - log[0]) * log[1]])
    own, ones, width = np.nan_to_num(own.clip(-20, 20)), np.ones_like(weights), first.shape[1]

    def mean(rows: Any) -> Any:
        return ones * (weights * rows).sum(axis=1, keepdims=True)

    def units(sums: Any) -> Any:
        return (sums + np.sqrt(sums**2 + 0.25)) / 2

    overall = ones * _inputs(numbers[:, _ARRAYS["overall"]], taken)[:, None]
    context = np.dstack([overall, mean(own), mean(ones) - 1, ones])
    hidden = units(np.dstack([own, context]) @ first + biases[:, :width])
    if len(second):
        hidden = units(np.dstack([hidden, mean(hidden), ones]) @ second)
    owned = np.dstack([own, context, hidden]) @ each + biases[:, width:]
    rest = np.dstack([context, mean(hidden)])[:, 0] @ extra
    return np.hstack([owned.reshape(len(numbers), -1), rest])[:, _ARRAYS["places"]]


def _inputs(numbers: Any, taken: Any) -> Any:
    source, place, base, centre, scale, lowest, levels = _ARRAYS["columns"].reshape(-1, 7).T
    values = numbers[:, source.astype(int)].astype(float)
    with np.errstate(invalid="ignore"):
        values = np.where(base > 0, values // np.maximum(place, 1) % np.maximum(base, 1), values)
    parts = [np.nan_to_num(((values - centre) * scale).clip(-20, 20))]
    parts += [np.floor(values[:, [i]] - lowest[i]) == np.arange(n) for i, n in enumerate(levels)]
    return np.hstack([*parts, _clock(numbers, taken)])


def _clock(numbers: Any, taken: Any) -> Any:
    """A season, the share of the episode that is left, and the nearness of its end."""
    length, season, inputs = POLICY["length"], POLICY["season"], np.zeros((len(numbers), 5))
    if not length:
        return inputs
    middle = (length + 1) // 2
    left = np.full(len(numbers), middle) if taken is None else length - taken
    if POLICY["clock"]:
        column, slope, offset = POLICY["clock"]
        left = np.round(slope * numbers[:, column] + offset)
    left = np.minimum(np.where(left >= 1, left, middle), length).astype(float)
    if season:
        inputs[:, 0], inputs[:, 1] = (1.4 * f(math.tau * left / season) for f in (np.sin, np.cos))
    nearness = np.exp((1 - left) / 8) * (left < 100)
    inputs[:, 2:] = np.column_stack([3 * left / length - 1.5, 3 * nearness, 3 * nearness**4])
    return inputs


def _choice(outputs: Any, mask: Any) -> Any:
    """The best that the mask allows; where it allows none, the first."""
    sizes, head = POLICY["sizes"], POLICY.get("head", "ordered")
    if not all(sizes):
        return outputs.clip(_ARRAYS["low"], _ARRAYS["high"])
    now = POLICY["present_sizes"]
    flags = np.split(np.ones(sum(now), bool) if mask is None else mask, np.cumsum(now)[:-1])
    allowed = [
        np.flatnonzero(f[:n]) if f[:n].any() else np.array([f.argmax()])
        for f, n in zip(flags, sizes, strict=True)
    ]
    if head == "ordered":
        return np.array(
            [each[np.abs(each - x).argmin()] for each, x in zip(allowed, outputs, strict=True)]
        )
    if head == "joint":
        scores = outputs.reshape(sizes)[
            np.ix_(*(np.minimum(x, n - 1) for x, n in zip(allowed, sizes, strict=True)))
        ]
        best = np.unravel_index(scores.argmax(), scores.shape)
        return np.array([each[i] for each, i in zip(allowed, best, strict=True)])
    by_component = np.split(outputs, np.cumsum(sizes)[:-1])
    return np.array(
        [
            each[s.take(each, mode="clip").argmax()]
            for each, s in zip(allowed, by_component, strict=True)
        ]
    )


def _action(choice: Any) -> Any:
    values = choice + np.array(POLICY["first"])
    if POLICY["listed"] is not None:
        values = np.array(POLICY["listed"][int(values[0])])
    elif POLICY["most_on"] is not None:  # Only so many components may differ from zero.
        off = np.array(POLICY["off"])
        furthest = np.argsort(-np.abs(values - off), kind="stable")
        spare = furthest[np.array(POLICY["counted"])[furthest]][POLICY["most_on"] :]
        values[spare] = off[spare]
    action = _assembled(POLICY["action"], iter(values.tolist()))
    for key in POLICY.get("scalars", ()):
        action[key] = np.asarray(action[key]).item()
    return action


def _assembled(space: Any, values: Any) -> Any:
    if "parts" in space:
        parts = {key: _assembled(part, values) for key, part in space["parts"]}
        return parts if space["named"] else tuple(parts.values())
    numbers = np.array([next(values) for _ in range(math.prod(space["shape"]))])
    numbers = numbers if np.dtype(space["dtype"]).kind == "f" else numbers.round()
    return (
        int(numbers[0])
        if space["discrete"]
        else numbers.astype(space["dtype"]).reshape(space["shape"])
    )


def _stacked(actions: list[Any]) -> Any:
    if isinstance(actions[0], dict):
        return {key: _stacked([each[key] for each in actions]) for key in actions[0]}
    if isinstance(actions[0], tuple):
        return tuple(_stacked(list(part)) for part in zip(*actions, strict=True))
    return np.array(actions)
