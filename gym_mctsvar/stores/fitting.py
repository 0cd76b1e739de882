"""Tuning the usual rules and learning the policy, on a replay of the past."""

import warnings
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.envs.store import ordering
from gym_mctsvar.envs.store.environment import MOST_SAFETY, MultiProductInventoryEnv
from gym_mctsvar.envs.store.history import History
from gym_mctsvar.envs.store.shelves import COST, DEMANDED, SOLD
from gym_mctsvar.envs.store.terms import SHORTAGE, TARGET, Terms
from gym_mctsvar.errors import PlanningWarning
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.stores.orderers import Cover, Learnt, Method, NormalQuantile, SafetyStock
from gym_mctsvar.stores.replay import replay

Kind = TypeVar("Kind", bound=Method)
_WINDOWS = (4, 13, 52)  # Periods; in weeks where periods are days.
MOST_LIFT = 6.0


def cost_of(history: History, method: Method) -> float:
    return float(replay(history, method)[:, :, COST].sum(dtype=float))


def tuned_rules(history: History, daily: bool) -> list[Method]:
    """The best of each kind."""
    windows = [7 * each for each in (2, *_WINDOWS[:2])] if daily else _WINDOWS
    kinds: list[list[Method]] = [[SafetyStock()]]
    kinds += [[kind(window=each) for each in windows] for kind in (NormalQuantile, Cover)]
    return [min((_tuned(history, x) for x in kind), key=lambda x: x[0])[1] for kind in kinds]


def _tuned(history: History, rule: Method) -> tuple[float, Method]:
    best = minimize_scalar(
        lambda safety: cost_of(history, replace(rule, safety=safety)),
        bounds=(-MOST_SAFETY, MOST_SAFETY),
        options={"xatol": 0.04},
    )
    return best.fun, replace(rule, safety=float(best.x))


def learnt(history: History, calls: int, seed: int, progress_bar: bool) -> Learnt:
    env = MultiProductInventoryEnv(history)
    products, width = env.observation_space.shape or ()
    owners = np.arange(products)
    entities = {"observation": owners.repeat(width).reshape(-1, width), "action": owners}
    with warnings.catch_warnings():
        # The backtest says whether it beats a constant, and a policy sees no demand ahead.
        warnings.filterwarnings("ignore", "The policy is no better|Costs grow", PlanningWarning)
        agent = MCTSVarAgent(
            env, seed=seed, entities=entities, known=("demand", "stock", "pipeline")
        )
        agent.learn(calls, progress_bar)
    # A network that tells the places of an episode apart cannot serve a store.
    policies = [each._policy for _, each in agent._milestones()]
    return Learnt(policy=[x for x in policies if x.entities or isinstance(x, Constant)][-1])


def meeting_targets(history: History, method: Kind) -> Kind:
    """With the least safety stock that met each fill rate, over all products that have it."""
    targets, groups = np.unique(history.targets, return_inverse=True)
    if not targets.any():
        return method
    low, high = np.full((2, len(targets)), [[-MOST_LIFT], [MOST_LIFT]])

    def lifted(lifts: np.ndarray) -> Kind:
        return replace(
            method, lifts={x: y for x, y in zip(targets.tolist(), lifts.tolist(), strict=True) if x}
        )

    for _ in range(9):
        totals = replay(history, lifted(middle := (low + high) / 2)).sum(axis=0, dtype=float)
        sold, demanded = (np.bincount(groups, totals[:, each]) for each in (SOLD, DEMANDED))
        met = sold >= targets * demanded
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return lifted(high)


def implied_costs(history: History) -> dict[float, float]:
    """By fill-rate target: the lost-sale cost at which it is the best, over a spare unit's cost."""
    lifts = meeting_targets(history, SafetyStock()).lifts
    safety = {x: history.safety[history.targets == x].mean() + lift for x, lift in lifts.items()}
    return {x: float(ndtr(z) / ndtr(-z)) for x, z in ((x, min(z, 3.5)) for x, z in safety.items())}


def with_costs(terms: Terms, implied: dict[float, float]) -> Terms:
    table = terms.table.copy()
    for target, odds in implied.items():
        rows = table[:, TARGET] == target
        table[rows, SHORTAGE] = odds * ordering.overage(table)[rows]
    return replace(terms, table=table)
