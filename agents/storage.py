"""An agent's settings and policy as a JSON file.

Version 1 has no policy. In 2 and 3 it is always a network, and nothing checks it. Version 4 has
any kind of policy, the spaces that it is for, and a checksum. Version 5 has an objective or
constraints too.
"""

import hashlib
import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.planning.rule import Rule
from gym_mctsvar.agents.planning.scenario_planner import Learnt
from gym_mctsvar.common.checks import is_number
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.objectives.aims import Aims, as_record
from gym_mctsvar.policies import kinds
from gym_mctsvar.simulators.evidence import Tails

_FORMAT, _VERSION = "gym-mctsvar agent", 5
_ONLY_IF_SET = (
    "known",
    "reward_range",
    "feasible",
    "entities",
    "objective",
    "constraints",
)  # So that older releases can read the rest.
_MAY_BE_CODE = ("rule", "rollout_policy", "leaf_value", "state_key", "redraw_hidden", "feasible")


class Saved(NamedTuple):
    """What a file holds."""

    settings: dict[str, Any]
    """The keyword arguments that make the agent again."""
    learnt: Learnt
    """Its policy is None if there was none, or it was the user's rule."""
    spaces: dict[str, Any] | None
    """What the policy is for, as ``learnt.spaces`` describes it; None before version 4."""


def write(path: str | os.PathLike[str], options: Options, learnt: Learnt, spaces: Any) -> None:
    settings = {field.name: getattr(options, field.name) for field in fields(options)}
    del settings["scheduler"]  # A file that is loaded must not make the agent connect anywhere.
    if is_number(options.leaf_value):
        settings["leaf_value"] = float(options.leaf_value)
    code = [name for name in _MAY_BE_CODE if not isinstance(settings[name], str | float | None)]
    unset = [name for name in _ONLY_IF_SET if settings[name] in (None, ())]
    kept = {name: value for name, value in settings.items() if name not in code + unset}
    kept |= {name: as_record(kept[name]) for name in ("objective", "constraints") if name in kept}
    aimed = bool(kept.keys() & {"objective", "constraints"})
    record: Any = {
        "format": _FORMAT,
        "version": 5 if aimed else 2,
        "settings": kept,
        "not_stored": code,
        "policy": None,
    }
    if learnt.policy and not isinstance(getattr(learnt.policy, "original", learnt.policy), Rule):
        tails = {"count": learnt.tails.count, "extremes": learnt.tails.extremes.tolist()}
        if np.isfinite(learnt.tails.worst):
            tails["worst"] = learnt.tails.worst
        policy = {
            "steps": learnt.calls,
            "spaces": spaces,
            "rewards": tails,
            **kinds.to_record(learnt.policy),
        }
        if learnt.shared:
            policy["shared"] = kinds.to_record(learnt.shared)
        # Only now, since the lowest version whose readers act rightly is the one to write.
        record |= {"version": 5 if aimed else 4, "checksum": checksum(policy), "policy": policy}
    write_atomically(path, json.dumps(record, indent=2) + "\n")


def read(path: str | os.PathLike[str], overrides: dict[str, Any]) -> Saved:
    try:
        record = json.loads(Path(path).read_bytes())
        ours = record["format"] == _FORMAT
        if ours and record["version"] > _VERSION:
            raise _TooNew(record["version"])
        settings, code = dict(record["settings"]), list(record["not_stored"])
        learnt, spaces = _policy_in(record)
    except _TooNew as version:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {_VERSION}. "
            "Upgrade gym-mctsvar."
        ) from None
    except kinds.UnknownKind as kind:
        raise ValueError(
            f"{path} has a policy of the kind '{kind}', which this release lacks. Upgrade "
            "gym-mctsvar; or, if the kind is your own, add it to policies.kinds.KINDS."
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
    aims = (
        Aims.of(*map(x.get, ("objective", "constraints"))) for x in (settings, settings | overrides)
    )
    if learnt.policy and len(set(aims)) > 1:
        raise ValueError(
            f"The policy in {path} was learnt for another objective or other constraints. Make a "
            "new agent for these."
        )
    return Saved(settings | overrides, learnt, spaces)


def _policy_in(record: dict[str, Any]) -> tuple[Learnt, Any]:
    policy, tails = record.get("policy"), Tails()
    checked = (
        record["version"] == 4
        or (record["version"] > 4 and policy is not None)
        or "checksum" in record
        or "kind" in (policy or ())
    )
    if checked and record["checksum"] != checksum(policy):
        raise ValueError("The policy has been changed.")
    if policy is None:
        return Learnt(), None
    if checked:
        rewards = policy["rewards"]
        extremes = np.array(rewards["extremes"], float)
        worst = rewards.get("worst", extremes.min(initial=np.inf))
        tails = Tails(int(rewards["count"]), extremes, float(worst))
    shared = kinds.from_record(policy["shared"]) if "shared" in policy else None
    learnt = Learnt(kinds.from_record(policy), max(int(policy["steps"]), 0), tails, shared=shared)
    return learnt, policy["spaces"] if checked else None


def checksum(policy: Any) -> str:
    """Of the values, so that other spacing, line ends or encodings change nothing."""
    values = json.loads(json.dumps(policy), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


class _TooNew(Exception):
    pass
