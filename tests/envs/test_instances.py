"""The two test beds against their published figures.

Lost sales: Zipkin, "Old and New Methods for Lost-Sales Inventory Systems". Perishable stock:
Farrington and others' solutions of De Moor and others' problem.
"""

import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy import sparse, stats

from gym_mctsvar import InventoryEnv, PlanningError, solve
from tests.envs.made import started

LOST_SALES, PERISHABLE = "LostSalesInventory-v0", "PerishableInventory-v0"
POISSON, GEOMETRIC = {}, {"demand": stats.geom(1 / 6, loc=-1)}
each_env = pytest.mark.parametrize("env_id", [LOST_SALES, PERISHABLE])


def average_cost(env, rule):
    """The long-run cost a period of ordering ``rule(state)``."""
    states = [env.unwrapped.initial_state]
    numbers, moves, costs = {states[0]: 0}, [], []
    for number, state in enumerate(states):
        chances, afters, rewards, _ = env.unwrapped._outcomes(np.array(state), rule(state))
        costs.append(-chances @ rewards)
        for chance, after in zip(chances, map(tuple, afters.tolist()), strict=True):
            if numbers.setdefault(after, len(states)) == len(states):
                states.append(after)
            moves.append((chance, numbers[after], number))
    chances, *ends = zip(*moves, strict=True)
    matrix, share = sparse.csr_array((chances, ends), (len(states),) * 2), np.eye(1, len(states))[0]
    for _ in range(400):
        share = (share + matrix @ share) / 2
    return share @ costs


def best_base_stock(env, levels):
    most = env.unwrapped.max_order
    costs = [
        average_cost(env, lambda state, level=level: min(level - sum(state), most))
        for level in levels
    ]
    assert 0 < np.argmin(costs) < len(costs) - 1
    return min(costs)


@pytest.mark.parametrize(
    ("demand", "penalty", "lead_time", "published"),
    [
        (POISSON, 4, 1, 4.04),
        (POISSON, 4, 2, 4.40),
        (POISSON, 9, 1, 5.44),
        (POISSON, 9, 2, 6.09),
        (POISSON, 39, 2, 9.11),
        (GEOMETRIC, 4, 1, 9.82),
        (GEOMETRIC, 39, 1, 23.87),
        (GEOMETRIC, 19, 2, 20.89),
    ],
)
def test_lost_sales_optima(demand, penalty, lead_time, published):
    env = started(LOST_SALES, lead_time=lead_time, lost_sale_cost=penalty, **demand)
    cost = (solve(env, horizon=100).value - solve(env).value) / 100
    assert cost == pytest.approx(published, abs=0.006)


@pytest.mark.parametrize(
    ("keywords", "levels", "published"),
    [
        ({"lead_time": 1}, range(11, 17), 5.55),
        ({"lead_time": 2, "lost_sale_cost": 4}, range(14, 19), 4.64),
        ({"lead_time": 2, "max_order": None, **GEOMETRIC}, range(19, 26), 15.99),
        ({"lead_time": 3}, range(22, 27), 6.86),
    ],
)
def test_lost_sales_base_stock_costs(keywords, levels, published):
    cost = best_base_stock(started(LOST_SALES, **keywords), levels)
    assert cost == pytest.approx(published, abs=0.006)


@pytest.mark.parametrize(
    ("keywords", "levels", "optimal", "base_stock"),
    [({"shelf_life": 2, "lead_time": 1}, range(5, 10), 1457, 1474), ({}, range(9, 15), 1435, 1456)],
)
def test_perishable_returns(keywords, levels, optimal, base_stock):
    env = started(PERISHABLE, **keywords)
    exact = solve(env, gamma=0.99)
    # The figures are simulated means over 365 days after a warm-up, in which cost is stationary.
    days = (0.99 ** np.arange(365)).sum()
    cost = average_cost(env, lambda state: exact.predict([*state, 20])[0])
    assert days * cost == pytest.approx(optimal, abs=2)
    assert days * best_base_stock(env, levels) == pytest.approx(base_stock, abs=2)


def test_the_demands_are_poisson_and_rounded_gamma():
    units = np.arange(60)
    gamma = stats.gamma(1 / 0.5**2, scale=4 * 0.5**2)
    for env_id, expected in [
        (LOST_SALES, stats.poisson(5).pmf(units)),
        (PERISHABLE, gamma.cdf(units + 0.5) - gamma.cdf(units - 0.5)),
    ]:
        listed = dict(gym.make(env_id).unwrapped.demand)
        assert [listed.get(each, 0) for each in units] == pytest.approx(expected, abs=1e-12)


def test_the_bounds_leave_room_for_the_hardest_instances_optimum():
    env = gym.make(LOST_SALES).unwrapped
    assert env.max_order >= GEOMETRIC["demand"].ppf(39 / 40)
    assert env.capacity >= stats.nbinom(10 + 1, 1 / 6).ppf(39 / 40)


def test_the_default_lost_sales_model_is_refused_after_little_work(monkeypatch):
    calls, outcomes = [], InventoryEnv._outcomes
    monkeypatch.setattr(InventoryEnv, "_outcomes", lambda *a: calls.append(0) or outcomes(*a))
    with pytest.raises(PlanningError, match="too large to solve exactly"):
        solve(started(LOST_SALES))
    assert len(calls) < 100_000


@each_env
def test_specs_and_pickles_give_the_same_episode(env_id):
    def episode(env):
        env.reset(seed=3)
        return [env.step(4)[1:3] for _ in range(200)]

    env = gym.make(env_id)
    expected = episode(env)
    assert [ended for _, ended in expected] == [False] * 199 + [True]
    for spec in (env.spec, EnvSpec.from_json(env.spec.to_json())):
        assert episode(gym.make(spec)) == expected
    assert episode(pickle.loads(pickle.dumps(env))) == expected


@each_env
def test_gymnasiums_checker_passes_without_a_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, render_mode="rgb_array").unwrapped)


def test_registering_imports_neither_scipy_nor_numba():
    script = "import sys, gym_mctsvar; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
