"""A tuned rule of thumb as the policy that an agent has to beat.

One decision's calls learn less than the rule knows, above all where demand varies by the day.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.planning.pretraining import Pretraining
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.envs.rules import OrderUpTo, tuned_rules, usual_kind
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Inputs, Network
from gym_mctsvar.scenarios.program import COLUMN, SCALE, SOURCE, Head
from gym_mctsvar.simulation.inspection.wrappers import altering_wrappers

if TYPE_CHECKING:
    from gym_mctsvar.agents.mcts import MCTSVarAgent

_WORTH = 10**9  # Calls that the rule counts as, so that a lone decision spends none on learning.


def rule_to_beat(
    env: gym.Env, options: Mapping[str, Any], steps: int | None, seed: int
) -> OrderUpTo | None:
    """The usual kind, tuned; None unless this is a large inventory with a history or a forecast.

    Args:
        options: The agent's. The paper's methods and a user's guides get no head start.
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
    kind = usual_kind(shop)
    return tuned_rules(shop, steps or shop.horizon, seed, [kind])[kind]


def start_from(agent: "MCTSVarAgent", rule: OrderUpTo) -> None:
    """Give the agent the rule as its policy, as a saved one would be."""
    scenarios = agent._planners[0].scenarios
    network = _as_network(rule, scenarios.coding.layout)
    scenarios.take(Pretraining(network, _WORTH))


def _as_network(rule: OrderUpTo, layout: Layout) -> Network:
    """Three rectified units give its orders exactly, so it runs in the compiled loop."""
    shop = rule.env
    held, size = shop._held, len(shop.initial_state)
    span = float(np.abs(np.array(shop._bounds)[:, :size]).max())
    columns = np.zeros((size, COLUMN))
    columns[:, SOURCE], columns[:, SCALE] = np.arange(size), 1 / span
    inputs = Inputs(columns)
    shortfall, cap, one = np.zeros((3, inputs.size + 1))
    one[-1], shortfall[:held] = 1, -span
    if rule.follows:
        shortfall[held + 1] = cap[held + 2] = span
    shortfall[-1], cap[-1] = rule.level, min(rule.cap, 2 * shop.max_order)
    due = shortfall - rule.least * one
    hidden = np.column_stack([due + one, due, shortfall - cap])
    # Trials of other policies and orders are about the size of a period's demand.
    demand = shop._schedule.overall
    centre = min(max(demand.mean, rule.least), shop.max_order)
    if not layout.listed:
        layout = replace(layout, focus=((centre,), (max(centre, demand.variance**0.5, 1.0),)))
    output = np.append(-layout.centre * one, [rule.least, 1 - rule.least, -1]) / layout.spread
    return Network(layout, inputs, Head.ORDERED, hidden, output[:, None])
