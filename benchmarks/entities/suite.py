"""Learning on each problem, and carrying the policy over to ten times the entities."""

import tracemalloc
import warnings
from itertools import islice
from time import perf_counter, process_time

import numpy as np
from joblib import Parallel, delayed

from gym_mctsvar import MCTSVarAgent, PlanningWarning

from .held_out import HELD_OUT
from .problem import loaded
from .tuning import TUNING

PROBLEMS = TUNING | HELD_OUT
SETS = {"tuning": TUNING, "held-out": HELD_OUT}
LARGER = 10
COLUMNS = ["Problem", "Median", "Worst", "Ten times as many: median", "Worst", "CPU seconds"]


def run(name, seed, calls, **options):
    """The policy's cost at the problem's own size and at the larger; and the CPU time to learn."""
    problem, began = PROBLEMS[name], process_time()
    with warnings.catch_warnings(action="ignore", category=PlanningWarning):
        agent = MCTSVarAgent(problem.make(problem.count), seed=seed, **options).learn(calls)
        seconds, larger = process_time() - began, LARGER * problem.count
        policy = loaded(agent, problem.make(larger)).policy
    there = problem.cost(policy, larger) if policy else np.inf
    return problem.cost(agent.policy, problem.count), there, seconds


def rule_costs(name):
    problem = PROBLEMS[name]
    return problem.rule_cost(problem.count), problem.rule_cost(LARGER * problem.count), 1.0


def learn_rows(names, seeds, calls, workers, **options):
    """Costs over the tuned rule's, by problem and then by set."""
    rules = dict(zip(names, Parallel(workers)(map(delayed(rule_costs), names)), strict=True))
    results = Parallel(workers, batch_size=1, return_as="generator")(
        delayed(run)(name, seed, calls, **options) for name in names for seed in range(seeds)
    )
    ratios = {}
    for name in names:
        ratios[name] = np.divide(list(islice(results, seeds)), rules[name])
        yield _row(name + " (held out)" * (name in HELD_OUT), ratios[name])
    for title, problems in SETS.items():
        if own := [each for name, each in ratios.items() if name in problems]:
            yield _row(f"All {title}", np.vstack(own))


def _row(title, ratios):
    figures = (f"{f(column):.3f}" for column in ratios.T[:2] for f in (np.median, np.max))
    return title, *figures, f"{ratios[:, 2].mean():.0f}"


def scaling_rows():
    """One policy's time for an action and its memory with its weights, as the entities grow."""
    problem, first = TUNING["jobs"], None
    agent = MCTSVarAgent(problem.make(10), seed=0).learn(20_000)
    for count in (100, 1000, 10_000):
        policy = loaded(agent, env := problem.make(count)).policy
        observation, times = env.reset(seed=0)[0], []
        for _ in range(30):
            began = perf_counter()
            policy.predict(observation)
            times.append(perf_counter() - began)
        tracemalloc.start()
        policy.predict(observation)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        now = np.array([np.median(times), peak + policy._policy.weights.nbytes])
        first = now if first is None else first
        yield f"{count:,}", *(f"{each:.1f}" for each in now / first)
