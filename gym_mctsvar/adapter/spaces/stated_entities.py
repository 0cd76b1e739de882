"""The user's ``entities=``: checking it, and putting entities into words."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.policies.entities import NOBODY, Entities

if TYPE_CHECKING:
    from gym_mctsvar.adapter.spaces.coding import SpaceCoding

_FORMS = (
    'False, their number, or {"observation": ..., "action": ...} with the entity that each number '
    "belongs to, counted from 0, and -1 for none"
)
_MOST_NAMED = 6


def checked(name: str, value: Any) -> Any:
    """As plain data."""
    if isinstance(value, Mapping) and set(value) in ({"observation"}, {"observation", "action"}):
        return _plain(value)
    if value is False or (isinstance(value, Integral) and int(value) >= 2):
        return value and int(value)
    raise ValueError(f"{name} must be {_FORMS}; not {value!r}.")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return np.asarray(value).tolist()


def stated(owners: Mapping[str, Any], coding: "SpaceCoding") -> Entities:
    layout = coding.layout
    if any(part.listed for part in layout.parts):
        raise ValueError(
            "The items of a Sequence or a Graph are the entities. Pass entities= the most that "
            "there are, or leave it out."
        )
    try:
        observation = coding.numbers(owners["observation"])
    except (TypeError, ValueError, LookupError):
        raise ValueError(
            f'entities["observation"] must be shaped like an observation of '
            f"{coding.observation_space}."
        ) from None
    components, options = len(layout.sizes), int(layout.offsets[-1])
    action = np.array(_flat(owners.get("action", [NOBODY] * components)))
    if len(action) not in (components, options) or action.dtype.kind not in "iuf":
        raise ValueError(
            f'entities["action"] needs a number for each of the action\'s {components} components'
            + f", or for each of its {options} options" * layout.discrete
            + f"; it has {len(action)}."
        )
    both = np.append(observation, action)
    if (both % 1).any() or both.min() < NOBODY or observation.max() < max(action.max(), 1):
        raise ValueError(f"entities must be {_FORMS}. Each needs a number of the observation.")
    observation, action = observation.astype(int), action.astype(int)
    sizes = np.bincount(observation[observation >= 0])
    if np.ptp(sizes):
        raise ValueError(
            f"In entities, number {sizes.argmax()} has {sizes.max()} numbers of the observation "
            f"and number {sizes.argmin()} has {sizes.min()}. Give each as many, in the same order."
        )
    picks = len(action) != components
    return Entities(len(sizes), tuple(observation.tolist()), tuple(action.tolist()), picks)


def _flat(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value)]
    return [x for each in value for x in _flat(each)] if isinstance(value, list) else [value]


def in_words(entities: Entities, coding: "SpaceCoding") -> str:
    names, action = coding.names(), np.array(entities.action)
    first = _some([names[i] for i in entities.rows[0]])
    text = (
        f"{'up to ' * bool(entities.counters)}{entities.count} like things; the first has {first}"
    )
    if owned := np.flatnonzero(action == 0).tolist():
        if entities.picks and len(coding.layout.sizes) == 1:
            kind, owned = "action", [each + int(coding.first[0]) for each in owned]
        else:
            kind = "the action's " + ("option" if entities.picks else "component")
        text += f", and {kind}{'s' * (len(owned) > 1)} {_some(list(map(str, owned)))}"
    return text + ". A matrix links them" * bool(len(entities.links))


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
