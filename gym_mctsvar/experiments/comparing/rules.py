"""The rules of thumb that join a comparison."""

from typing import Any

import gymnasium as gym

from gym_mctsvar.envs import rules
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.envs.kidney import KidneyPairedDonationEnv
from gym_mctsvar.simulation.inspection.wrappers import altering_wrappers


def field_rules(env: gym.Env, steps: int, seed: int) -> tuple[dict[str, Any], list[str]]:
    """The rules for episodes of so many steps, by name; and notes on them."""
    base = env.unwrapped
    if not isinstance(base, InventoryEnv | KidneyPairedDonationEnv):
        return {}, []
    if altering_wrappers(env) or base._overridden():
        return {}, [
            "The usual rules are left out, since a wrapper or subclass changes the problem."
        ]
    if isinstance(base, KidneyPairedDonationEnv):
        return {name: rules.Always(action) for action, name in enumerate(rules.MATCHING)}, []
    tuned = {f"Tuned {name}": rule for name, rule in rules.tuned_rules(base, steps, seed).items()}
    return tuned, [
        *(f"{name} {rule}." for name, rule in tuned.items()),
        "Those rules were tuned by simulation, on other demands than these episodes'.",
    ]
