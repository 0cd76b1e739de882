"""Stock, deliveries and orders, against a plain simulation and against their own conditions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar.envs.store import ordering, shelves
from tests.stores.made import terms

amounts = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=15)


@given(amounts, st.integers(0, 3), st.integers(0, 4), st.booleans())
def test_a_period_goes_as_it_would_unit_by_unit(periods, lead, life, waits):
    shortage = {"lost_sale_cost": None, "backorder_cost": 1.0} if waits else {}
    own = terms(lead_time=lead, shelf_life=life, waste_cost=3, fixed_order_cost=7, **shortage)
    state = shelves.stocked(own, np.array([4.0]), np.zeros((1, 0)))
    arrivals, owed = [0] * 4, 0
    for now, (order, demand) in enumerate(periods):
        arrivals += [now + lead] * order
        served = min(sum(each <= now for each in arrivals), demand + owed)
        short, arrivals = demand + owed - served, arrivals[served:]
        expired = sum(bool(life) and each + life - 1 <= now for each in arrivals)
        arrivals, owed = arrivals[expired:], short * waits
        held = sum(each <= now for each in arrivals)
        moves = (np.array([order], float), np.float32([demand]), np.zeros(1))
        outcome = shelves.advance(own.table, *state, 0, *moves)[0]
        assert outcome[shelves.COST] == pytest.approx(
            0.2 * held + short + 3 * expired + 7 * (order > 0)
        )
        assert outcome[shelves.SOLD] == max(demand - short, 0)


def test_a_random_lead_time_has_its_mean_and_spread():
    own, rng = terms(20_000, lead_time=6, lead_time_spread=1.5), np.random.default_rng(0)
    stock, pipeline = shelves.stocked(own, np.zeros(20_000), np.zeros((20_000, 0)))
    waited, nothing = np.zeros(20_000), np.zeros(20_000, np.float32)
    for period in range(14):
        orders, waited = np.full(20_000, float(period == 0)), waited + (stock[:, 0] == 0)
        shelves.advance(
            own.table, stock, pipeline, own.lateness, orders, nothing, rng.random(20_000)
        )
    assert (stock == 1).all()
    assert (waited.mean(), waited.std()) == pytest.approx((6, 1.5), abs=0.06)


def prospect_of(own, means, on_hand):
    signals = np.ones((len(means), 7), np.float32)
    signals[:, 1] = 1 / (1 + 0.1 * np.array(means))  # Poisson.
    state = shelves.stocked(own, np.array(on_hand, float), np.zeros((len(means), 0)))
    means = np.float32(np.outer(means, np.ones(own.reach)))
    return shelves.prospects(own.table, means, signals, *state, own.lateness)


def ordered(own, prospect):
    safety = ordering.textbook_safety(own.table)
    return ordering.orders(own.table, prospect, ordering.needs(prospect, safety), safety, own.limit)


def test_with_no_lead_time_the_order_is_the_newsvendors():
    means = [0.1, 0.6, 3.0, 20.0, 400.0]
    own = terms(5, lead_time=0)
    prospect = prospect_of(own, means, [0] * 5)
    orders = ordered(own, prospect)
    assert orders == pytest.approx(stats.poisson.ppf(1 / 1.2, means), abs=1) and orders[0] == 0
    met = [
        stats.poisson(m).expect(lambda d, q=q: np.minimum(d, q)) / m
        for m, q in zip(means[:4], orders, strict=False)
    ]
    assert ordering.fill_rates(prospect, orders)[:4] == pytest.approx(met, abs=0.1)


def test_a_fixed_cost_gives_about_the_economic_order_quantity():
    own = terms(2, lead_time=0, fixed_order_cost=100, lost_sale_cost=20)
    orders = ordered(own, prospect_of(own, [10, 10], [0, 40]))
    assert orders == pytest.approx([100, 0], rel=0.15)


@given(
    st.lists(
        st.tuples(
            st.floats(0, 50),
            st.integers(0, 60),
            st.integers(1, 12),
            st.integers(0, 20),
            st.floats(0, 5),
        ),
        min_size=1,
        max_size=8,
    ),
    st.floats(0, 300),
)
def test_orders_keep_to_packs_minimums_and_the_budget(products, budget):
    means, on_hand, packs, least, prices = map(np.array, zip(*products, strict=True))
    given = {"case_pack": packs, "min_order": least, "unit_cost": prices}
    own, free = terms(len(means), budget=budget, **given), terms(len(means), **given)
    orders, wanted = (ordered(each, prospect_of(each, means, on_hand)) for each in (own, free))
    assert not (orders % packs).any() and ((orders == 0) | (orders >= least)).all()
    assert orders @ prices <= budget + 1e-6 and (orders <= wanted).all()
    assert wanted @ prices > budget or (orders == wanted).all()


def test_a_tight_truck_goes_to_the_dearest_shortages_and_is_filled():
    own = terms(3, lead_time=0, truck=45, lost_sale_cost=np.array([1.0, 9.0, 1.0]))
    orders = ordered(own, prospect_of(own, [20, 20, 20], [0, 0, 0]))
    assert orders.sum() == 45 and orders[1] > 20 > orders[0]


@pytest.mark.filterwarnings("ignore:.*normalized space")
def test_the_environment_passes_the_checker_and_prices_safety_stock():
    env = gym.make("MultiProductInventory-v0", lead_time_spread=0.5, review_period=2).unwrapped
    check_env(env, skip_render_check=True)

    def totals(safety):
        env.reset(seed=0)
        steps = [env.step(np.full(64, safety, np.float32)) for _ in range(env.horizon)]
        assert steps[-1][3] and all(env.observation_space.contains(each[0]) for each in steps)
        return np.sum([(x[1], x[4]["lost"], x[4]["held"]) for x in steps], axis=0)

    low, usual, high = map(totals, (-2, 0, 2))
    assert usual[0] > max(low[0], high[0]) and low[1] > usual[1] > high[1]
    assert -usual[0] == pytest.approx(usual[1] + 0.2 * usual[2])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"lead_time": None}, "Every product needs a lead_time"),
        ({"lead_time": 1.5}, "whole number of periods"),
        ({"holding_cost": np.array([1, -1])}, "more than 0; 1 has -1"),
        ({"fill_rate": 0.9}, "only one of"),
        ({"fill_rate": 95, "lost_sale_cost": None}, "such as 0.95"),
        ({"shelf_life": 3}, "needs a waste_cost"),
        ({"budget": 3}, "needs a unit_cost"),
        ({"budget": 3, "truck": 4}, "not both"),
        ({"leadtime": 3}, "Unknown keyword 'leadtime'"),
    ],
)
def test_faulty_terms_are_named(given, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        terms(2, **given)
