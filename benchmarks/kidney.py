"""Kidney exchange: what looking ahead gains over myopic matching, on the same episodes."""

import argparse
from functools import partial
from time import process_time

import gymnasium as gym
import numpy as np

from benchmarks.common import print_table, with_margin
from gym_mctsvar import MCTSVarAgent, tune
from gym_mctsvar.envs.exchange import rules

SETTINGS = {
    "default": {},
    "no altruists": {"altruist_rate": 0, "initial_altruists": 0},
    "half leave each round": {"departure": 0.5},
}


def returns(env, policy, episodes):
    totals = np.zeros(episodes)
    for episode in range(episodes):
        (seen, _), ended = env.reset(seed=10**6 + episode), False
        while not ended:
            seen, reward, ended, _, _ = env.step(
                policy(seen) if callable(policy) else policy.predict(seen)[0]
            )
            totals[episode] += reward
    return totals


def gains(args):
    for name in args.settings:
        env, began = gym.make("KidneyExchange-v0", **SETTINGS[name]), process_time()
        base, horizon = returns(env, rules.myopic, args.episodes), env.unwrapped.horizon
        each = 1000 * (process_time() - began) / (args.episodes * horizon)
        some = range(min(args.episodes, 40))
        gap = np.mean([rules.hindsight_bound(env.unwrapped, 10**6 + i) - base[i] for i in some])
        yield name, f"myopic, {each:.1f} ms a step", f"{base.mean():.1f}", "", ""
        yield name, "bound with hindsight", f"{base.mean() + gap:.1f}", "", "100%"
        policies = {"batches of 2": lambda seed: partial(rules.in_batches, every=2)}
        policies["tuned weights"] = lambda seed, env=env: (
            tune(env, rules.by_blood_type, rules.WEIGHTS, step_budget=args.calls, seed=seed).policy
        )
        policies["learnt"] = lambda seed, env=env: (
            MCTSVarAgent(env, seed=seed).learn(args.calls).policy
        )
        for kind, make in policies.items():
            for seed in range(args.seeds if kind == "learnt" else 1):
                gain = returns(env, make(seed), args.episodes) - base
                figures = (f"{(base + gain).mean():.1f}", with_margin(100 * gain / base.mean(), 1))
                yield name, f"{kind}, seed {seed}", *figures, f"{gain.mean() / gap:.0%}"


def large():
    env = gym.make("KidneyExchange-v0", initial_pairs=285, initial_altruists=15)
    seen, _ = env.reset(seed=0)
    for number in (1, 2, 3):
        began = process_time()
        seen, reward, *_ = env.step(rules.myopic(seen))
        yield number, f"{reward:.0f}", f"{process_time() - began:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", nargs="*", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--seeds", type=int, default=5, help="of learning (default 5)")
    parser.add_argument("--episodes", type=int, default=200, help="for each policy (default 200)")
    parser.add_argument("--calls", type=int, default=50_000, help="to tune or learn from")
    parser.add_argument("--large", action="store_true", help="time a pool of 300 instead")
    arguments = parser.parse_args()
    if arguments.large:
        print_table(["Round", "Transplants", "CPU seconds"], large())
    else:
        print_table(["Setting", "Policy", "Transplants", "Gain, %", "Of the gap"], gains(arguments))
