"""A pool of the user's own, in either version of ``kep_solver``'s JSON format."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Flags
from gym_mctsvar.envs.exchange.population import BLOOD_TYPES, ENTRANT


class Pool(NamedTuple):
    """Pairs, and then altruists."""

    entrants: Any
    """Without their keys."""
    arcs: Flags
    """By donor and patient. A patient's several donors count as one, who has all their arcs."""
    names: list[str]
    """Each patient's or altruist's id."""


def read_pool(source: Any) -> Pool:
    """From a path, or from what the file holds."""
    is_path = isinstance(source, str | os.PathLike)
    try:
        return _pool(json.loads(Path(source).expanduser().read_bytes()) if is_path else source)
    except json.JSONDecodeError as error:
        fault = f"It is not JSON ({error})."
    except ValueError as error:
        fault = str(error)
    except (LookupError, TypeError, AttributeError) as error:
        fault = (
            f"It is not in kep_solver's JSON format ({error!r}). That has "
            '"data" with each donor\'s '
            '"sources", "matches" and "bloodtype", and "recipients" with "bloodtype" and "pra".'
        )
    raise ValueError(f"Cannot take a pool from {source if is_path else 'what was given'}. {fault}")


def _by_id(records: Any) -> dict[str, Any]:
    if isinstance(records, Mapping):
        return {str(each.get("id", name)): each for name, each in records.items()}
    if len(named := {str(each["id"]): each for each in records}) < len(records):
        raise ValueError("Two records have one id.")
    return named


def _blood_type(who: str, record: Mapping[str, Any]) -> int:
    given = record.get("bloodtype", record.get("bloodgroup"))
    if (name := str(given).strip().upper()) not in BLOOD_TYPES:
        raise ValueError(f'{who} needs a "bloodtype" of O, A, B or AB; it has {given!r}.')
    return BLOOD_TYPES.index(name)


def _pool(content: Any) -> Pool:
    newer = content.get("schema", 1) >= 2
    own, gives = ("paired_recipients", "outgoing_transplants") if newer else ("sources", "matches")
    donors, patients = _by_id(content["donors" if newer else "data"]), _by_id(content["recipients"])
    altruists = [name for name, each in donors.items() if not each.get(own)]
    places = {name: place for place, name in enumerate(patients)}
    entrants = np.zeros(len(patients) + len(altruists), ENTRANT)
    entrants["altruist"][len(patients) :], entrants["donor"] = True, -1
    for row, (name, patient) in zip(entrants, patients.items(), strict=False):
        given, full = patient.get("cPRA", patient.get("pra")), 100 if newer else 1
        if given is None or not 0 <= float(given) <= full:
            raise ValueError(f'Recipient {name} needs a "cPRA" from 0 to {full}; it has {given!r}.')
        row["patient"], row["sensitisation"] = (
            _blood_type(f"Recipient {name}", patient),
            float(given) / full,
        )
    arcs = np.zeros((len(entrants),) * 2, bool)
    for name, donor in donors.items():
        sources, takers = (
            list(map(str, donor.get(own, []))),
            [str(x["recipient"]) for x in donor.get(gives, [])],
        )
        if len(sources) > 1:
            raise ValueError(
                f"Donor {name} is paired with {len(sources)} recipients; one is the most."
            )
        if unknown := set(sources + takers) - places.keys():
            raise ValueError(
                f'Donor {name} names recipient {min(unknown)}, who is not in "recipients".'
            )
        place = places[sources[0]] if sources else len(patients) + altruists.index(name)
        blood = _blood_type(f"Donor {name}", donor)
        entrants["donor"][place] = (
            blood if entrants["donor"][place] < 0 else entrants["donor"][place]
        )
        arcs[place, [places[each] for each in takers]] = True
    names = [*patients, *altruists]
    if (alone := entrants["donor"] < 0).any():
        raise ValueError(
            f"Recipient {names[int(alone.argmax())]} has no donor. Add one, or leave them out."
        )
    if arcs.diagonal().any():
        raise ValueError(
            f"Recipient {names[int(arcs.diagonal().argmax())]} matches their own donor."
        )
    return Pool(entrants, arcs, names)
