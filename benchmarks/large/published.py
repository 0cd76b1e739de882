"""Zipkin's lost-sales instances on the compiled environment, against the published costs."""

import gymnasium as gym
import numpy as np

from benchmarks.common import over, with_margin
from gym_mctsvar.envs.players import Player

from . import zipkin
from .scoring import agent_for

STEP_BUDGET = 100_000
HORIZON, SETTLED = 200, 50  # Periods from SETTLED to as long before the end stand for the long run.
_CHAINS, _PERIODS = 500, 600


def make(demand, p, lead_time):
    """The capacity is beyond any position that a good policy orders up to."""
    parameters = {"demand": zipkin.DEMANDS[demand], "lost_sale_cost": p, "lead_time": lead_time}
    return gym.make("LostSalesInventory-v0", capacity=200, horizon=HORIZON, **parameters)


def long_run_cost(policy, demand, p, lead_time):
    """Of the policy's mid-episode orders, simulated here; by exact regrets where there are any."""
    optimum = zipkin.optimum(demand, p, lead_time) if lead_time <= 4 else None
    mean_costs = zipkin.period_model(demand, p, 400)[1]
    rng, states, costs = np.random.default_rng(0), np.full((_CHAINS, lead_time), 4), []
    for _ in range(_PERIODS):
        observations = np.column_stack([states, np.full(_CHAINS, HORIZON // 2)])
        masks = np.arange(zipkin.ORDERS) <= 200 - states.sum(axis=1, keepdims=True)
        orders = policy.predict(observations, action_masks=masks)[0]
        costs.append(
            optimum.cost + optimum.regret(states, orders) if optimum else mean_costs[states[:, 0]]
        )
        left = np.maximum(states[:, 0] - zipkin.DEMANDS[demand].rvs(_CHAINS, random_state=rng), 0)
        states = np.column_stack([states[:, 1:], orders])
        states[:, 0] += left
    return np.mean(costs[100:])


def _settled_periods(env, policy, seed):
    """States, orders and costs."""
    observation, info = env.reset(seed=seed)
    player, rows = Player(policy), []
    for _ in range(HORIZON - SETTLED):
        order = player.act(observation, info["action_mask"])
        after, reward, _, _, info = env.step(order)
        rows.append((observation[:-1], order, -reward))
        observation = after
    return tuple(map(np.array, zip(*rows[SETTLED:], strict=True)))


def instance(demand, p, lead_time, calls, planning):
    """Percent over the yardstick; then that with ``planning``, and the share of orders it changed.

    What planning adds is measured on one episode: by exact regrets against the policy's own orders
    in the same states, or else by the costs on the same demands.
    """
    env = make(demand, p, lead_time)
    agent = agent_for(env, step_budget=STEP_BUDGET, seed=0).learn(calls)
    policy = agent.policy
    alone = long_run_cost(policy, demand, p, lead_time)
    optimum = zipkin.optimum(demand, p, lead_time) if lead_time <= 4 else None
    yardstick = optimum.cost if optimum else zipkin.DCL[demand, p, lead_time]
    if not planning:
        return [100 * (alone / yardstick - 1)]
    states, orders, costs = _settled_periods(env, agent, seed=0)
    periods = np.arange(SETTLED, HORIZON - SETTLED)
    own = policy.predict(np.column_stack([states, periods]))[0]
    if optimum:
        added = optimum.regret(states, orders) - optimum.regret(states, own)
    else:
        added = costs - _settled_periods(env, policy, 0)[2]
    gaps = 100 * (np.array([alone, alone + added.mean()]) / yardstick - 1)
    return *gaps, np.mean(orders != own)


def published_rows(lead_times, share, calls, planning):
    """With a share below 1, instances evenly spread through the list."""
    published = zipkin.OPTIMAL | zipkin.DCL
    every = [key for key in published if key[2] in lead_times]
    places = np.linspace(0, len(every) - 1, max(round(len(every) * share), 2))
    chosen = [every[i] for i in places.round().astype(int)]
    found = over(instance, [(*key, calls, planning) for key in chosen])
    base_stock = np.array([100 * (zipkin.BASE_STOCK[key] / published[key] - 1) for key in chosen])
    groups = {str(each): [key[2] == each for key in chosen] for each in lead_times}
    for name, rows in (groups | {"All": slice(None)}).items():
        if len(part := found[rows]) > 1:
            alone = f"{part[:, 0].mean():.2f} ({part[:, 0].max():.2f})"
            planned = [with_margin(part[:, 1], 2), f"{part[:, 2].mean():.1%}"] if planning else []
            yield name, len(part), f"{base_stock[rows].mean():.2f}", alone, *planned
