"""An agent's settings and policy as a JSON file. Version 1 has no policy, and 2 no focus."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.planning.pretraining import Pretraining
from gym_mctsvar.common.checks import is_number
from gym_mctsvar.scenarios import network_records
from gym_mctsvar.scenarios.network import Network

_FORMAT, _VERSION = "gym-mctsvar agent", 3
_ONLY_IF_SET = (
    "known",
    "reward_range",
    "feasible",
)  # So that releases without them can read the rest.
_MAY_BE_CODE = ("rule", "rollout_policy", "leaf_value", "state_key", "redraw_hidden", "feasible")


def write(
    path: str | os.PathLike[str], options: Options, policy: Network | None, steps: int
) -> None:
    settings = {field.name: getattr(options, field.name) for field in fields(options)}
    del settings["scheduler"]  # A file that is loaded must not make the agent connect anywhere.
    if is_number(options.leaf_value):
        settings["leaf_value"] = float(options.leaf_value)
    code = [name for name in _MAY_BE_CODE if not isinstance(settings[name], str | float | None)]
    unset = [name for name in _ONLY_IF_SET if not settings[name]]
    kept = {name: value for name, value in settings.items() if name not in code + unset}
    version = 3 if policy and policy.layout.focus else 2  # The lowest whose readers act rightly.
    record: Any = {"format": _FORMAT, "version": version, "settings": kept, "not_stored": code}
    record["policy"] = policy and {"steps": steps, **network_records.to_record(policy)}
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:  # An interrupted save leaves the old file whole.
        draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], overrides: dict[str, Any]) -> tuple[Any, Pretraining]:
    """The keyword arguments that make the saved agent again, and what it had learnt."""
    try:
        record = json.loads(Path(path).read_bytes())
        ours = record["format"] == _FORMAT
        if ours and record["version"] > _VERSION:
            raise _TooNew(record["version"])
        settings, code = dict(record["settings"]), list(record["not_stored"])
        pretraining = Pretraining(None, 0)
        if (policy := record.get("policy")) is not None:
            pretraining = Pretraining(
                network_records.from_record(policy), max(int(policy["steps"]), 0)
            )
    except _TooNew as version:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {_VERSION}. "
            "Upgrade gym-mctsvar."
        ) from None
    except (ValueError, LookupError, TypeError, OverflowError):
        ours = False
    if not ours or any(name not in _MAY_BE_CODE for name in code):
        raise ValueError(f"{path} is damaged, or was not written by MCTSVarAgent.save.")
    if unknown := settings.keys() - {
        field.name for field in fields(Options) if field.name != "scheduler"
    }:
        raise ValueError(f"{path} has the unknown setting {min(unknown)!r}; correct or remove it.")
    if missing := [name for name in code if name not in overrides]:
        again = ", ".join(f"{name}=..." for name in missing)
        without = 'a name such as "ocba"' if missing == ["rule"] else "None"
        raise ValueError(
            f"The agent in {path} used {' and '.join(missing)}, and a file holds no code. Call "
            f"MCTSVarAgent.load(path, env, {again}), with {without} to do without."
        )
    return settings | overrides, pretraining


class _TooNew(Exception):
    pass
