"""Pickles name each class by its module, so results that users pickled need the former names."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "search.evidence": {"ErrorBars": "common.student:ErrorBars"},
    "simulation.checker": {"SimulatorReport": "adapter.checker:SimulatorReport"},
    "experiments.curves": {"Study": "experiments.studies.curves:Study"},
    "experiments.estimates": {"Estimate": "experiments.reporting.intervals:Interval"},
    "experiments.standings": {
        "Comparison": "experiments.comparing.standings:Comparison",
        "Score": "experiments.comparing.standings:Score",
    },
}


def _present(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    module, _, attribute = homes[name].partition(":")
    return getattr(import_module(f"gym_mctsvar.{module}"), attribute)


def register_former_names() -> None:
    """Nothing is imported until a pickle asks for it."""
    for former, homes in _MOVED.items():
        module = ModuleType(f"gym_mctsvar.{former}")
        vars(module).update(__getattr__=partial(_present, homes), __file__=__file__)
        sys.modules[module.__name__] = module
