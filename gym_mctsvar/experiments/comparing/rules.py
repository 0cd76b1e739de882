"""The rules of thumb that join a comparison."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers
from gym_mctsvar.agents.choosing.contest import select, tune
from gym_mctsvar.agents.choosing.entrants import TunedRule
from gym_mctsvar.envs import rules
from gym_mctsvar.envs.exchange import rules as exchange
from gym_mctsvar.envs.exchange.environment import KidneyExchangeEnv
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.envs.kidney import KidneyPairedDonationEnv
from gym_mctsvar.errors import PlanningWarning
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS

_TUNING_EPISODES = 800


def rule_to_beat(
    env: gym.Env, options: Mapping[str, Any], steps: int | None, seed: int
) -> rules.OrderUpTo | None:
    """A ``rollout_policy``: the usual kind of rule, tuned.

    One decision's calls learn less than it knows, above all where demand varies by the day. It is
    None unless this is a large inventory with a history or a forecast.

    Args:
        options: The agent's. The paper's methods and a user's guides get none.
        steps: In an episode; None for the environment's own horizon.
    """
    shop = env.unwrapped
    if not (isinstance(shop, InventoryEnv) and shop._summary()):
        return None
    guided = any(options.get(name) is not None for name in ("rollout_policy", "leaf_value"))
    small = len(shop.initial_state) == 1 and shop.n_actions <= MOST_LISTED_ACTIONS
    changed = altering_wrappers(env) or shop._overridden()
    if guided or small or changed or options.get("method", "auto") != "auto":
        return None
    kind = rules.usual_kind(shop)
    return rules.tuned_rules(shop, steps or shop.horizon, seed, [kind])[kind]


def _exchange_rules(env: Any, seed: int) -> tuple[dict[str, Any], list[str]]:
    calls = _TUNING_EPISODES * env.unwrapped.horizon
    with warnings.catch_warnings(action="ignore", category=PlanningWarning):
        tuned = tune(env, exchange.by_blood_type, exchange.WEIGHTS, step_budget=calls, seed=seed)
        batches = {str(each): TunedRule(exchange.in_batches, {"every": each}) for each in (2, 3, 6)}
        every = select(env, batches, step_budget=calls // 8, seed=seed).best
    weights = ", ".join(f"{name} {value:.2f}" for name, value in tuned.parameters.items())
    own = {"Myopic matching": TunedRule(exchange.myopic, {}), "Matching in batches": batches[every]}
    return own | {"Tuned weights": tuned.policy}, [
        f"Batches are of {every} rounds. The tuned weights are {weights}.",
        "Those were chosen on other episodes than these.",
    ]


def bound_with_hindsight(env: gym.Env, seeds: Sequence[int]) -> list[str]:
    """A note, for a kidney exchange."""
    if type(base := env.unwrapped) is not KidneyExchangeEnv or altering_wrappers(env):
        return []
    mean = np.mean([exchange.hindsight_bound(base, seed) for seed in seeds])
    return [f"The bound with hindsight, and with no failures, is {mean:.4g} on these episodes."]


def field_rules(env: gym.Env, steps: int, seed: int) -> tuple[dict[str, Any], list[str]]:
    """The rules for episodes of so many steps, by name; and notes on them."""
    base = env.unwrapped
    if type(base) is KidneyExchangeEnv and not altering_wrappers(env):
        return _exchange_rules(env, seed)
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
