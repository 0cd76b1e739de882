"""The way of ordering that a backtest chose, as a JSON file."""

import json
import os
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.agents.storage import checksum
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.envs.store.ordering import FEATURES
from gym_mctsvar.envs.store.terms import HOLDING, LEAD, REVIEW, SHORTAGE, TARGET, Terms
from gym_mctsvar.policies import kinds
from gym_mctsvar.stores.orderers import METHODS, Method

_FORMAT, _VERSION = "gym-mctsvar store policy", 1


class Choice(NamedTuple):
    """What a file holds."""

    method: Method
    """Without its lifts, which are worked out anew for each run's targets."""
    until: date
    """The last period of the sales that chose it."""
    period: str
    """Their length."""
    terms: dict[str, float]
    """The typical ones that it was chosen for."""


def typical(terms: Terms) -> dict[str, float]:
    table = terms.table
    ratios = np.where(table[:, TARGET], 0, table[:, SHORTAGE] / table[:, HOLDING])
    columns = {"lead time": table[:, LEAD], "review period": table[:, REVIEW]}
    columns |= {"shortage cost over holding cost": ratios, "fill rate": table[:, TARGET]}
    return {name: float(np.median(each)) for name, each in columns.items()}


def write(path: str | os.PathLike[str], choice: Choice) -> None:
    method = choice.method
    settings = {x.name: getattr(method, x.name) for x in fields(method) if x.name != "lifts"}
    if "policy" in settings:
        settings["policy"] = kinds.to_record(settings["policy"])
    content = {"method": method.name, "settings": settings, "until": choice.until.isoformat()}
    content |= {"period": choice.period, "terms": choice.terms}
    record = {"format": _FORMAT, "version": _VERSION, "checksum": checksum(content)}
    write_atomically(path, json.dumps(record | {"content": content}, indent=1) + "\n")


def read(path: str | os.PathLike[str]) -> Choice:
    damaged = ValueError(f"{path} is damaged, or was not written by order or Replenishment.save.")
    try:
        record = json.loads(Path(path).read_bytes())
        version = record["version"] if record["format"] == _FORMAT else None
        newer = version > _VERSION  # type: ignore[operator]
        choice = None if newer else _choice(record)
    except (ValueError, LookupError, TypeError, OverflowError):
        raise damaged from None
    if choice is None:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {_VERSION}. "
            "Upgrade gym-mctsvar."
        )
    return choice


def _choice(record: dict[str, Any]) -> Choice:
    content = record["content"]
    if checksum(content) != record["checksum"]:
        raise ValueError("It has been changed.")
    settings = dict(content["settings"])
    if "policy" in settings:
        settings["policy"] = policy = kinds.from_record(settings["policy"])
        if len(policy.layout.labels) != len(FEATURES) * len(policy.layout.sizes):
            raise ValueError("It is for other inputs.")
    method = METHODS[content["method"]](**settings)
    return Choice(method, date.fromisoformat(content["until"]), content["period"], content["terms"])
