"""Choosing, tuning, risk, constraints and vectorised simulators. Gaps are in percent."""

import argparse
import warnings
from functools import partial
from itertools import product
from time import process_time

import numpy as np
from scipy.special import ndtr

from benchmarks.common import print_table
from gym_mctsvar import Constraint, CVaR, MCTSVarAgent, PlanningWarning, select, tune

from . import finite, rules, vectorised

TEST_EPISODES = range(300)


def _spread(values, form=".2f"):
    return f"{np.median(values):{form}} ({max(values):{form}})"


def _returns(level, cap, copies=100_000):
    env, total = vectorised.Shops(copies), 0.0
    seen, _ = env.reset(seed=0)
    for _ in range(env.horizon):
        seen, rewards, *_ = env.step(vectorised.capped(seen, level, cap))
        total += rewards
    return total.mean(), total.std()


def selecting(args):
    """Ten capped base-stock rules about the best; the truth is from 100,000 episodes of each."""
    settings = list(product(range(15, 20), (5, 6)))
    means, deviations = np.transpose([_returns(*each) for each in settings])
    best, draws = means.argmax(), np.random.default_rng(0).normal(size=(4000, 1))

    def chance(count):
        errors = deviations / np.sqrt(count)
        return (
            np.delete(ndtr((means[best] + errors[best] * draws - means) / errors), best, 1)
            .prod(1)
            .mean()
        )

    equal = 10 * next(
        n for n in np.unique(np.geomspace(2, 1e7, 400).astype(int)) if chance(n) >= 0.95
    )
    policies = {
        str(i): partial(vectorised.capped, level=a, cap=b) for i, (a, b) in enumerate(settings)
    }
    for name, budget in (("a fifth of those", 100 * equal // 5), ("no limit", 10**9)):
        runs = [
            select(vectorised.Shops(200), policies, step_budget=int(budget), seed=seed)
            for seed in range(20 * args.seeds)
        ]
        right = np.array([each.best == str(best) for each in runs])
        sure = np.array([each.certified for each in runs])
        used = np.median([each.steps for each in runs]) / 100
        yield (
            name,
            f"{equal:,}",
            f"{used:,.0f}",
            f"{right.sum()} of {len(runs)}",
            f"{(right & sure).sum()} of {sure.sum()}",
        )


def tuning(args):
    calls = args.calls or 200_000
    for name, (make, rule, parameters) in rules.RULES.items():
        env, seeds = make(), range(args.seeds)
        found = [[tune(env, rule, parameters, step_budget=calls, seed=x).parameters for x in seeds]]
        for rival in (rules.by_optuna, rules.by_cma):
            found.append([rival(env, rule, parameters, 5 * calls // env.horizon, x) for x in seeds])
        score = partial(rules.cost, env, rule, seeds=TEST_EPISODES)
        costs = np.array([list(map(score, each)) for each in found])
        least = costs.min()
        if len(parameters) == 2:  # All settings near the best that any has found.
            first = [x for each in found for x in each][costs.argmin()]
            near = product(*(range(value - 1, value + 2) for value in first.values()))
            least = min(score(dict(zip(first, each, strict=True))) for each in near)
        yield name, len(parameters), *map(_spread, 100 * (costs / least - 1))


def risk(args):
    for name, (make, _) in finite.PROBLEMS.items():
        best, gaps = finite.best_cvar(env := make(), 0.9), []
        for seed in range(args.seeds):
            policy = (
                MCTSVarAgent(env, objective=CVaR(0.9), seed=seed)
                .learn(args.calls or 300_000)
                .policy
            )
            value = finite.cvar_of(
                env, lambda x, y, p=policy: p.predict(x, (x[1:],), accrued=y)[0], 0.9
            )
            gaps.append(100 * (1 - value / best))
        yield name, f"{best:.2f}", _spread(gaps)


def constraints(args):
    for name, (make, bound) in finite.PROBLEMS.items():
        best, rows = finite.best_within(env := make(), bound), []
        for seed in range(args.seeds):
            agent = MCTSVarAgent(env, constraints=[Constraint("cost", at_most=bound)], seed=seed)
            (reported,) = agent.learn(args.calls or 300_000).report.constraints.values()
            gain, cost = finite.return_and_cost(env, agent.policy)
            kept = cost - bound <= np.ptp(reported.interval()) / 2
            rows.append((100 * (1 - gain / best), 100 * (cost / bound - 1), kept))
        gaps, excesses, kept = np.transpose(rows)
        yield (
            name,
            f"{best:.2f}",
            _spread(gaps),
            _spread(excesses),
            f"{kept.sum():.0f} of {len(kept)}",
        )


def lanes(args):
    env, calls = vectorised.Shops(1000), args.calls or 100_000_000
    env.reset(seed=0)
    actions, began = np.full(1000, 5), process_time()
    for _ in range(10_000):
        env.step(actions)
    bare = 1e7 / (process_time() - began)
    MCTSVarAgent(env, seed=0).learn(20_000)  # So that compiling is not timed.
    began = process_time()
    policy = MCTSVarAgent(env, seed=0).learn(calls).policy
    rate = calls / (process_time() - began)
    cost = vectorised.mean_cost(lambda seen: policy.predict(seen)[0], copies=1000)
    rule = min(
        vectorised.mean_cost(partial(vectorised.capped, level=x, cap=5), copies=1000)
        for x in (16, 17, 18)
    )
    yield f"{bare:,.0f}", f"{rate:,.0f}", f"{rate / bare:.3f}", f"{cost / rule:.3f}"


PARTS = {
    selecting: ["Budget", "Episodes for equal sampling", "Ours", "Right", "Right, of certified"],
    tuning: ["Rule", "Parameters", "tune", "TPE, five times the calls", "cma, the same"],
    risk: ["Problem", "Best CVaR", "Gap"],
    constraints: ["Problem", "Best return", "Gap", "Over the bound", "Within its interval"],
    lanes: ["Bare steps a second", "In learn", "Ratio", "Cost over capped base-stock"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.choosing", description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[each.__name__ for each in PARTS])
    parser.add_argument("--seeds", type=int, default=5, help="runs of each (default 5)")
    parser.add_argument("--calls", type=int, help="in place of a part's own budget")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", PlanningWarning)
    for part in map(globals().get, arguments.parts):
        print_table(PARTS[part], part(arguments))
