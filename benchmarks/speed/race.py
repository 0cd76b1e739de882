"""The CPU time in which a policy within 1% of the optimum is learnt, beside other learners.

Each seed of each method gets ever larger runs, from nothing, until one is within 1%. That run's
time counts, and ">" marks the last of a seed that never got there. Gaps are exact regrets; DCL's is
its long-run cost over the published optimum. It needs the sb3 extra, and ``dynaplex`` for DCL.
"""

import io
import tempfile
from contextlib import chdir, redirect_stdout
from functools import partial
from importlib.util import find_spec
from itertools import count, product
from typing import NamedTuple

import numpy as np

from benchmarks.common import over, print_parts
from benchmarks.large import ppo
from benchmarks.large.problems import HELD_OUT, PROBLEMS
from benchmarks.large.scoring import agent_for, episode_gap

from .common import compiled_lost_sales, timed

GOOD, OPTIMAL_COST = 1.0, 6.84  # The cost is Zipkin's, for lead time 4 and penalty 9.
CALLS = [12_500 * 2**rung for rung in range(8)]


def compiled(name, seed, calls):
    problem = PROBLEMS[name]
    policy, seconds = timed(lambda: agent_for(compiled_lost_sales(), seed=seed).learn(calls).policy)

    def gap(seed, periods):
        def act(seen):
            return policy.predict(np.append(seen, next(periods)))[0]

        return episode_gap(problem, problem.make(), act, seed)

    return np.mean([gap(seed, count()) for seed in range(1000, 1030)]), seconds


def dcl(_, seed, size):
    """From base-stock, with its own bounds on orders: more than the others are told."""
    import dynaplex as dp
    import torch
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models import lost_sales as model

    torch.set_num_threads(1)
    mdp = model.LostSalesMDP(p=9.0, h=1.0, leadtime=4, demand_dist=DiscreteDist.poisson(5.0))
    states, rollouts, generations = size
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
        trainer = dp.DCL(
            mdp,
            model.BaseStockPolicy(mdp=mdp),
            features=model.LostSalesFeaturizer,
            n=states,
            m=rollouts,
            h=20,
            network=dp.MLP(hidden=[64, 64]),
            train={"loss": "ce", "epochs": 50, "batch_size": 64, "lr": 3e-3, "patience": 10},
            machine="laptop",
            seed=seed,
        )
        agents, seconds = timed(lambda: trainer.run(generations=generations))
        judge = dp.PolicyComparer(mdp, number_of_trajectories=400, warmup_time=50, horizon=2000)
        return 100 * (judge.assess(agents[-1]).mean / OPTIMAL_COST - 1), seconds


METHODS = {
    "Ours": (ppo.ours, CALLS),
    "PPO": (partial(ppo.train_ppo, settings=None), CALLS[2:]),
    "Ours, compiled": (compiled, CALLS),
    "DCL": (dcl, [(1000, 100, 2), (1500, 150, 2), (2000, 200, 2)]),
}


class Climb(NamedTuple):
    """Whether a run got within 1%, and the seconds of the last."""

    reached: bool
    seconds: float

    def __str__(self):
        return f"{'' if self.reached else '> '}{self.seconds:.1f}"


def climb(method, name, seed):
    learn, sizes = METHODS[method]
    if method.startswith("Ours"):
        learn(name, seed, sizes[0])  # Loads the machine code.
    for size in sizes:
        gap, seconds = learn(name, seed, size)
        if gap <= GOOD:
            break
    return Climb(gap <= GOOD, seconds)


def race(methods, name, seeds):
    """Each method's median run, and its worst."""
    runs = over(climb, list(product(methods, [name], range(seeds))))
    for own in runs.reshape(len(methods), seeds, 2):
        ranked = sorted((Climb(*run) for run in own), key=lambda x: (not x.reached, x.seconds))
        yield ranked[seeds // 2], ranked[-1]


def held_out_rows(seeds):
    """Where ours falls short, the problem counts as lost; where PPO does, its last run counts."""
    ratios = []
    for name in HELD_OUT:
        (own, _), (theirs, _) = both = list(race(["Ours", "PPO"], name, seeds))
        ratios.append(theirs.seconds / own.seconds if own.reached else 0.0)
        yield name, *(f"{median} ({worst})" for median, worst in both), f"{ratios[-1]:.1f}"
    yield "Median", "", "", f"{np.median(ratios):.1f}"


def lost_sales_rows(seeds):
    methods = [each for each in METHODS if each != "DCL" or find_spec("dynaplex")]
    for method, (median, worst) in zip(methods, race(methods, "lost sales", seeds), strict=True):
        yield method, f"{median} ({worst})"


PARTS = {
    "held-out": (["Problem", "Our seconds (worst)", "PPO's", "PPO over ours"], held_out_rows),
    "lost-sales": (["Method", "CPU seconds (worst)"], lost_sales_rows),
}

if __name__ == "__main__":
    print_parts(__doc__, PARTS, full=5)
