import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar import InventoryEnv, solve
from gym_mctsvar.envs.stock import step_at_quantile
from tests.envs.frequencies import assert_frequencies
from tests.envs.made import started


def inventory(**keywords):
    return started("InventoryMDP-v0", **keywords).unwrapped


@pytest.mark.parametrize(
    ("demand", "order", "stock", "reward"),
    [
        (4, 0, 0, 7 * 2 - 13 * 2),
        (4, 3, 1, 7 * 4 - 3 * 3 - 0.25 - 0.5 * 1),
        (1, 6, 5, 7 * 1 - 3 * 4 - 0.25 - 0.5 * 5),  # Cut from 6 to 4.
    ],
)
def test_every_keyword_counts(demand, order, stock, reward):
    costs = {"order_cost": 3, "fixed_order_cost": 0.25, "holding_cost": 0.5, "lost_sale_cost": 13}
    env = inventory(
        capacity=6, max_order=8, initial_inventory=2, horizon=1, demand=[demand], price=7, **costs
    )
    assert env.action_masks().tolist() == [True] * 5 + [False] * 4
    observation, earned, terminated, *_ = env.step(order)
    assert (observation.tolist(), earned, terminated) == ([stock, 1], reward, True)


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        ({7: 0.25, 0: 0.7, 3: 0.05, 9: 0}, {0: 0.7, 3: 0.05, 7: 0.25}),
        ([4, 1, 4, 4, 2], {1: 0.2, 2: 0.2, 4: 0.6}),
        (np.array([2.0, 5.0]), {2: 0.5, 5: 0.5}),
        (stats.binom(2, 0.5, loc=3), {3: 0.25, 4: 0.5, 5: 0.25}),
        (stats.rv_discrete(values=([1, 8], [0.9, 0.1])), {1: 0.9, 8: 0.1}),
        (stats.poisson(4), {k: math.exp(-4) * 4**k / math.factorial(k) for k in range(40)}),
    ],
)
def test_demand_is_a_mapping_observations_or_a_scipy_distribution(demand, expected):
    env = inventory(demand=demand, initial_inventory=0, lost_sale_cost=1, horizon=3000)
    assert_frequencies([-env.step(0)[1] for _ in range(2999)], expected)
    assert solve(env).q[0] == pytest.approx(-sum(d * p for d, p in expected.items()))


def test_a_one_period_optimum_is_the_newsvendors_quantile():
    demand = stats.nbinom(20, 0.25)
    env = inventory(demand=demand, capacity=150, initial_inventory=0, horizon=1)
    assert solve(env).action == demand.ppf(10 / 11)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.lists(st.integers(0, 400), min_size=1, max_size=600),
    st.floats(0, 1, exclude_max=True) | st.just(1 - 2**-53),
)
def test_demand_is_drawn_by_its_inverse_distribution_function(observed, quantile):
    params = inventory(demand=observed, capacity=20, lost_sale_cost=1).compiled_model().params
    drawn = -step_at_quantile(np.array([0]), 0, quantile, params)[0]
    below, within = np.mean(np.less(observed, drawn)), np.mean(np.less_equal(observed, drawn))
    assert drawn in observed
    assert below - 1e-12 <= quantile <= within + 1e-12


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"demand": {1: 0.5, 2: 0.4}}, ValueError, "sum to one; these sum to 0.9"),
        ({"demand": {1: 1.5, 2: -0.5}}, ValueError, "non-negative"),
        ({"demand": {1: math.nan}}, ValueError, "sum to one"),
        ({"demand": []}, ValueError, "empty"),
        ({"demand": [1, -2]}, ValueError, "whole numbers from 0 up, not -2"),
        ({"demand": [0.2, 0.8]}, ValueError, "whole numbers"),
        ({"demand": [1, math.nan]}, ValueError, "not nan"),
        ({"demand": 4}, TypeError, "mapping"),
        ({"demand": stats.norm(5)}, TypeError, "discrete"),
        ({"demand": stats.poisson}, TypeError, "lacks its parameters"),
        ({"demand": stats.poisson(-1)}, ValueError, "valid"),
        ({"demand": stats.skellam(2, 2)}, ValueError, "from 0 up"),
        ({"demand": stats.geom(1e-7)}, ValueError, "cut its tail"),
        ({"price": math.nan}, ValueError, "price must be finite"),
        ({"holding_cost": "1"}, TypeError, "holding_cost must be a number"),
        ({"capacity": 2.5}, TypeError, "capacity must be a whole number"),
        ({"initial_inventory": 21}, ValueError, "initial_inventory must be between 0 and 20"),
        ({"horizon": 0}, ValueError, "horizon must be at least 1"),
    ],
)
def test_bad_keywords_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        InventoryEnv(**keywords)


def test_a_parameter_cannot_change_behind_the_compiled_models_back():
    env = inventory()
    with pytest.raises(AttributeError, match="make a new environment with price="):
        env.price = 3
    with pytest.raises(ValueError, match="read-only"):
        env.params[0] = 3
