"""An agent's settings as a JSON file."""

import json
import os
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import Any

from gym_mctsvar.agents.options import Options

_FORMAT, _VERSION = "gym-mctsvar agent", 1
_MAY_BE_CODE = ("rollout_policy", "leaf_value", "state_key", "redraw_hidden")


def write(path: str | os.PathLike[str], options: Options) -> None:
    settings = {field.name: getattr(options, field.name) for field in fields(options)}
    if isinstance(options.leaf_value, Real):
        settings["leaf_value"] = float(options.leaf_value)
    code = [name for name in _MAY_BE_CODE if not isinstance(settings[name], float | None)]
    kept = {name: value for name, value in settings.items() if name not in code}
    record = {"format": _FORMAT, "version": _VERSION, "settings": kept, "not_stored": code}
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:  # An interrupted save leaves the old file whole.
        draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], overrides: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments that make the saved agent again."""
    try:
        record = json.loads(Path(path).read_bytes())
        ours = record["format"] == _FORMAT
        if ours and record["version"] > _VERSION:
            raise _TooNew(record["version"])
        settings, code = dict(record["settings"]), list(record["not_stored"])
    except _TooNew as version:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {_VERSION}. "
            "Upgrade gym-mctsvar."
        ) from None
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours or any(name not in _MAY_BE_CODE for name in code):
        raise ValueError(f"{path} is damaged, or was not written by MCTSVarAgent.save.")
    if unknown := settings.keys() - {field.name for field in fields(Options)}:
        raise ValueError(f"{path} has the unknown setting {min(unknown)!r}; correct or remove it.")
    if missing := [name for name in code if name not in overrides]:
        again = ", ".join(f"{name}=..." for name in missing)
        raise ValueError(
            f"The agent in {path} used {' and '.join(missing)}, and a file holds no code. Call "
            f"MCTSVarAgent.load(path, env, {again}), with None to do without."
        )
    return settings | overrides


class _TooNew(Exception):
    pass
