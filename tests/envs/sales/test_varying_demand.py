"""Demand by weekday or forecast, and limits that fit the demand."""

import pickle
import warnings
from datetime import date, timedelta
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar import InventoryEnv, MCTSVarAgent, PlanningWarning, solve
from gym_mctsvar.envs.demand.weekdays import follows_the_weekday

MONDAY = date(2024, 1, 1)
WEEK = [1, 2, 3, 4, 5, 9, 0]


def written(folder, units, name="sales.csv"):
    rows = (f"{MONDAY + timedelta(day)},{sold}" for day, sold in enumerate(units))
    (folder / name).write_text("\n".join(["date,units", *rows]))
    return folder / name


def started(**keywords):
    env = InventoryEnv(**keywords)
    env.reset(seed=0)
    return env


def lost_sales(env, periods):
    return [-env.step(0)[1] for _ in range(periods)]


EMPTY = {"initial_inventory": 0, "lost_sale_cost": 1}


@pytest.mark.parametrize(
    ("today", "first"), [(None, 2), ("sat", 5), ("2024-03-05", 1), (date(2024, 3, 10), 6)]
)
def test_each_day_has_its_weekdays_demand(tmp_path, today, first):
    path = written(tmp_path, (WEEK * 3)[:16])
    env = started(demand=path, by_weekday=True, today=today, horizon=9, lead_time=2, **EMPTY)
    ahead = (WEEK * 3)[first:]
    assert env.observation().tolist() == [0, 0, first, sum(ahead[:3]), ahead[2], 0]
    assert lost_sales(env, 9) == ahead[:9]
    assert lost_sales(pickle.loads(pickle.dumps(started(forecast=[[3], [8]], **EMPTY))), 2) == [
        3,
        8,
    ]


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=3), min_size=2, max_size=4),
    st.integers(0, 1),
    st.integers(0, 3),
)
def test_solve_agrees_with_a_plain_recursion(forecast, lead_time, extra):
    horizon = len(forecast) + extra

    @cache
    def value(period, stock):
        if period == horizon:
            return 0.0

        def worth(order, demand):
            there = stock + order * (not lead_time)
            left = max(there - demand, 0)
            cost = 2 * (order > 0) + left + 10 * max(demand - there, 0)
            return value(period + 1, left + order * lead_time) - cost

        demands = forecast[period % len(forecast)]
        return max(np.mean([worth(order, d) for d in demands]) for order in range(8 - stock + 1))

    settings = {"capacity": 8, "initial_inventory": 1, "fixed_order_cost": 2, "horizon": horizon}
    env = started(forecast=forecast, repeat_forecast=extra > 0, lead_time=lead_time, **settings)
    assert solve(env).value == pytest.approx(value(0, 1))


@pytest.mark.parametrize("repeats", [False, True])
def test_the_compiled_search_finds_the_optimum_ahead_of_a_peak(repeats):
    forecast = [[0, 1], [6, 8], [1, 2]]
    env = started(forecast=forecast, repeat_forecast=repeats, horizon=3 + repeats, lead_time=1)
    agent = MCTSVarAgent(env, budget=4000, seed=0)
    plan, exact = agent.plan(), solve(env)
    assert agent._planners[0].compiled
    assert plan.action == exact.action and plan.q.max() == pytest.approx(exact.value, abs=0.3)


@settings(max_examples=30)
@given(st.floats(0.01, 1e5), st.sampled_from([0, 0.05, 0.3, 1.0]))
def test_a_forecast_mean_has_the_stated_variance(mean, error):
    env = InventoryEnv(forecast=[mean], forecast_error=error)
    values, chances = np.transpose(env.demand)
    assert values @ chances == pytest.approx(mean, rel=0.005)
    assert (values - mean) ** 2 @ chances == pytest.approx(mean + (error * mean) ** 2, rel=0.01)
    assert len(values) < 600


def test_a_forecast_is_as_uncertain_as_demand_is():
    past = stats.nbinom(25, 25 / (25 + 200))
    values, chances = np.transpose(InventoryEnv(demand=past, forecast=[400]).demand)
    assert (values - 400) ** 2 @ chances == pytest.approx(400 + 400**2 / 25, rel=0.01)


def test_a_forecast_file_begins_today(tmp_path):
    path = written(tmp_path, [10.4, 20, 30.6, 40])
    env = started(forecast=path, today="2024-01-02", lead_time=1, forecast_error=0)
    assert (env.horizon, env.observation().tolist()) == (3, [5, 0, 51, 31, 0])
    with pytest.raises(ValueError, match="the forecast is for 2024-01-01 to 2024-01-04"):
        InventoryEnv(forecast=path, today="2024-01-05")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"forecast": [1, 2], "horizon": 3}, "horizon=3 needs 3.*repeat_forecast"),
        ({"forecast": [1, 2], "lead_time": 2}, "lead_time=2 needs 3"),
        ({"forecast": [1], "repeat_forecast": True, "lead_time": 3}, "no order arrives"),
        ({"forecast": [1, -2]}, "Each mean"),
        ({"forecast": []}, "1 to 10,000 periods"),
        ({"forecast": 5}, "must list"),
        ({"forecast": [1], "by_weekday": True}, "not both"),
        ({"by_weekday": True}, "daily history"),
        ({"by_weekday": "no"}, "True or False"),
        ({"today": "Monday"}, "no effect"),
        ({"forecast_error": 0.1}, "no effect"),
    ],
)
def test_bad_keywords_are_named(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        InventoryEnv(**keywords)


def test_a_weekday_pattern_is_not_ignored_in_silence(tmp_path):
    path = written(tmp_path, WEEK * 8)
    with pytest.warns(PlanningWarning, match="Sat 9.0.*by_weekday=True"):
        InventoryEnv(demand=path)
    with warnings.catch_warnings(action="error"):
        InventoryEnv(demand=path, by_weekday=False)
        check_env(InventoryEnv(demand=path, by_weekday=True, shelf_life=2), skip_render_check=True)


def test_the_pattern_is_found_where_scipys_test_finds_it(tmp_path):
    rng, verdicts = np.random.default_rng(0), []
    for lift in np.linspace(0, 5, 30):
        units = rng.poisson([5] * 6 + [5 + lift], (20, 7))
        history = InventoryEnv(demand=written(tmp_path, units.ravel()), by_weekday=False).history
        verdicts.append(follows_the_weekday(history))
        assert verdicts[-1] == (stats.kruskal(*units.T).pvalue < 0.001)
    assert 5 < sum(verdicts) < 25


@pytest.mark.parametrize(
    "costs",
    [{}, {"lead_time": 1}, {"fixed_order_cost": 60}, {"backorder_cost": 30, "lead_time": 1}],
)
def test_fitted_limits_cost_nothing(costs):
    problem = {"forecast": [[1, 4, 9], [0, 30]], "repeat_forecast": True, "horizon": 4} | costs
    fitted = gym.make("LostSalesInventory-v0", **{"lead_time": 0} | problem).unwrapped
    fitted.reset(seed=0)
    roomy = started(**problem, capacity=130, initial_inventory=0, lost_sale_cost=9)
    assert fitted.max_order > 20
    assert solve(fitted).value == pytest.approx(solve(roomy).value)


def test_defaults_grow_for_a_history_and_given_limits_stay(tmp_path):
    path = written(tmp_path, [2900, 3000, 3100])
    shop = gym.make("LostSalesInventory-v0", demand=path, initial_inventory=20_000).unwrapped
    assert (shop.max_order, shop.capacity) == (3100, 24_000)
    with pytest.warns(PlanningWarning, match="max_order=20 is too small"):
        assert gym.make("LostSalesInventory-v0", demand=path, max_order=20).action_space.n == 21


def test_defaults_stay_for_a_list_and_warn_if_it_outgrows_them():
    with pytest.warns(PlanningWarning, match="capacity=20 is too small.*capacity=None"):
        assert InventoryEnv(demand=[300]).capacity == 20
    assert gym.make("LostSalesInventory-v0", demand=[300], capacity=None).action_space.n == 301
