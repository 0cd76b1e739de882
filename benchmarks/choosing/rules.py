"""Rules to tune, and the two libraries that a user might tune them with instead."""

import gymnasium as gym
import numpy as np

import gym_mctsvar  # noqa: F401
from gym_mctsvar import InventoryEnv


def _shop(**keywords):
    return lambda: gym.make("LostSalesInventory-v0", horizon=100, **keywords).unwrapped


def s_S(seen, s, S):
    return S - seen[0] if seen[0] <= s else 0


def capped(seen, level, cap):
    return min(level - seen[:-1].sum(), cap)


def weighted(seen, level, cap, **weights):
    return round(min(level - np.dot(list(weights.values()), seen[:-1]), cap))


def _weights(count):
    return {"level": (0.0, 12.0 * count), "cap": range(1, 16)} | {
        f"w{i}": (0.0, 1.5) for i in range(count)
    }


RULES = {
    "(s, S)": (
        _shop(lead_time=1, fixed_order_cost=30, max_order=40),
        s_S,
        {"s": range(30), "S": range(1, 60)},
    ),
    "capped base-stock": (_shop(), capped, {"level": range(60), "cap": range(1, 20)}),
    **{
        f"weighted pipeline of {n}": (_shop(lead_time=n), weighted, _weights(n))
        for n in (2, 4, 6, 8)
    },
}


def cost(env: InventoryEnv, rule, setting, seeds):
    total = 0.0
    for seed in seeds:
        seen, _ = env.reset(seed=int(seed))
        for _ in range(env.horizon):
            order = min(
                max(rule(seen, **setting), 0), env.max_order, env.capacity - seen[:-1].sum()
            )
            seen, reward, *_ = env.step(int(order))
            total -= reward
    return total / len(seeds)


def by_optuna(env, rule, parameters, episodes, seed):
    """TPE, with 200 trials on the same episodes."""
    import optuna

    def trial(asked):
        setting = {
            name: asked.suggest_int(name, x[0], x[-1])
            if isinstance(x, range)
            else asked.suggest_float(name, *x)
            for name, x in parameters.items()
        }
        return cost(env, rule, setting, 10**6 * (seed + 1) + np.arange(episodes // 200))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(trial, 200)
    return study.best_params


def by_cma(env, rule, parameters, episodes, seed):
    """With 500 evaluations on the same episodes."""
    import cma

    def setting(shares):
        pairs = zip(parameters.items(), shares, strict=True)
        return {
            k: x[round(u * (len(x) - 1))] if isinstance(x, range) else x[0] + u * (x[1] - x[0])
            for (k, x), u in pairs
        }

    seeds = 10**6 * (seed + 1) + np.arange(episodes // 500)
    options = {"bounds": [0, 1], "seed": seed + 1, "maxfevals": 500, "verbose": -9, "verb_log": 0}
    search = cma.CMAEvolutionStrategy([0.5] * len(parameters), 0.25, options)
    return setting(search.optimize(lambda x: cost(env, rule, setting(x), seeds)).result.xbest)
