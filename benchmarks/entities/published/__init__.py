"""Published problems as plain environments, each scored as its source does."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from gymnasium.wrappers import TimeLimit
from joblib import Parallel, delayed

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.policies.policy import ENDLESS, States

from ..problem import loaded, mean_cost
from . import job_shop, packing, queues, warehouse


class Case(NamedTuple):
    """A problem, with the published figures of its plain rule and of the best known policy."""

    make: Callable
    """Gives the environment to learn on."""
    score: Callable
    """Of an agent, or of a function of the observation and the mask."""
    rule: Callable
    """Such a function."""
    plain: float
    """Its published score."""
    best: float
    """The best that is published."""


def _policy(player):
    return getattr(player, "policy", player)


def _long_run(make, steps, player):
    return mean_cost(TimeLimit(make(), steps), _policy(player), [0]) / steps


def _warehouse(arguments, levels, plain, best):
    make = partial(warehouse.Warehouse, *arguments)
    rule = partial(warehouse.order_up_to, *levels)
    return Case(make, partial(_long_run, make, 50_000), rule, plain, best)


def _in_batches(player):
    """A function of a batch of observations and their masks, with no Python for each row."""
    if not isinstance(player, MCTSVarAgent):
        return player
    policy = player.policy._policy

    def act(observations, masks):
        rows, left = observations.reshape(len(observations), -1), len(observations)
        masks = np.zeros((left, 0), bool) if masks is None else masks
        return np.int64(policy.act(States.seen(rows, masks, np.full(left, ENDLESS))))

    return act


def _mean_jobs(stations, player):
    return queues.six_classes_average(stations, _in_batches(player))


def _six_classes(stations, plain, best):
    make, score = partial(queues.SixClasses, stations), partial(_mean_jobs, stations)
    return Case(make, score, queues.highest_class_first, plain, best)


_criss_cross_optimum = cache(queues.criss_cross_average)


def _criss_cross(player):
    """In percent over the optimum."""
    actions = _in_batches(player)(np.float32(queues.STATES), None)
    return 100 * (queues.criss_cross_average(actions) / _criss_cross_optimum() - 1)


def _packing(items=5000):
    return TimeLimit(packing.Packing(), items)


def _excess_bins(player):
    """In percent over the total size, which is 5,000 items of mean 39.7."""
    return 100 * mean_cost(_packing(), _policy(player), range(10)) / (5000 * 39.7)


def _makespan_gap(planning, player):
    """In percent. With planning, each instance's agent starts from the saved policy."""
    gaps = []
    for number, (*_, optimum) in enumerate(job_shop.TAILLARD):
        env = TimeLimit(job_shop.JobShop(job_shop.taillard(number)), job_shop.SIZE**2)
        act = _policy(player)
        if planning and isinstance(player, MCTSVarAgent):
            act = loaded(player, env, step_budget=planning)
        gaps.append(mean_cost(env, act, [0]) / optimum - 1)
    return 100 * np.mean(gaps)


def _job_shop(planning, best):
    score = partial(_makespan_gap, planning)
    return Case(job_shop.JobShop, score, job_shop.most_work_remaining, 19.1, best)


CASES = {
    "warehouse 1": _warehouse(((2, 2), 5, 14), (300, 25), 910, 707),
    "warehouse 2": _warehouse(((5, 3), 0, 20), (525, 25), 1138, 871),
    "six classes 2": _six_classes(2, 14.3, 13.9),
    "six classes 4": _six_classes(4, 31.9, 29.4),
    "six classes 6": _six_classes(6, 50.7, 42.9),
    "criss-cross": Case(queues.CrissCross, _criss_cross, queues.threshold, 2.0, 0.8),
    "bin packing": Case(_packing, _excess_bins, packing.best_fit, 3.98, 0.5),
    "job shop": _job_shop(0, 13.8),
    "job shop, planning": _job_shop(2000, 6.5),
}


def baseline_rows(names, workers):
    cases = [CASES[name] for name in names]
    scores = Parallel(workers)(delayed(each.score)(each.rule) for each in cases)
    return [(n, f"{x.plain:g}", f"{s:.4g}") for n, x, s in zip(names, cases, scores, strict=True)]


def _learnt(name, seed, calls):
    with warnings.catch_warnings(action="ignore", category=PlanningWarning):
        return CASES[name].score(MCTSVarAgent(CASES[name].make(), seed=seed).learn(calls))


def learn_rows(names, seeds, calls, workers):
    results = Parallel(workers, batch_size=1, return_as="generator")(
        delayed(_learnt)(name, seed, calls) for name in names for seed in range(seeds)
    )
    for name in names:
        scores, case = list(islice(results, seeds)), CASES[name]
        yield (
            name,
            f"{case.plain:g}",
            f"{case.best:g}",
            f"{np.median(scores):.4g}",
            f"{max(scores):.4g}",
        )
