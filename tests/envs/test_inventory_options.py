"""Lead times, backorders and shelf lives, alone and together."""

import itertools
import warnings
from collections import Counter, deque

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar import InventoryEnv, solve
from gym_mctsvar.envs.drawing import BLUE, ORANGE, RED
from tests.envs.frequencies import assert_frequencies
from tests.envs.made import started

COSTS = {"price": 7, "order_cost": 3, "fixed_order_cost": 0.25, "holding_cost": 0.5}
each_combination = pytest.mark.parametrize(
    "options",
    [
        {"lead_time": lead_time, "shelf_life": life, "backorder_cost": cost}
        for lead_time, life, cost in itertools.product((0, 1, 3), (None, 1, 3), (None, 2))
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)


def inventory(**keywords):
    return started("InventoryMDP-v0", **keywords).unwrapped


class Shop:
    """The same problem told unit by unit, each with its date of arrival."""

    def __init__(self, env):
        self.env, self.day = env, 0
        self.shelf = deque([0] * env.initial_inventory)
        self.waiting = max(-env.initial_inventory, 0)
        self.due = Counter(dict(enumerate(env.initial_pipeline, 1)))

    def receive(self):
        self.shelf.extend([self.day] * self.due.pop(self.day, 0))
        return self.serve()

    def serve(self):
        sold = 0
        while self.shelf and self.waiting:
            self.shelf.popleft()
            self.waiting, sold = self.waiting - 1, sold + 1
        return sold

    def room(self):
        return self.env.capacity - len(self.shelf) - self.due.total() + self.waiting

    def step(self, order, demand):
        env, order = self.env, min(order, self.room())
        self.due[self.day + env.lead_time] += order
        self.waiting += demand
        sold = self.receive()
        lost = max(self.waiting - (0 if env.backorder_cost is None else env.capacity), 0)
        self.waiting -= lost
        self.day += 1
        wasted = self.shelf.count(self.day - env.shelf_life) if env.shelf_life else 0
        self.shelf = deque(list(self.shelf)[wasted:])
        cost = env.order_cost * order + env.fixed_order_cost * (order > 0)
        cost += env.holding_cost * len(self.shelf) + env.waste_cost * wasted
        cost += env.lost_sale_cost * lost + (env.backorder_cost or 0) * self.waiting
        return env.price * (sold + self.receive()) - cost

    def state(self):
        stock = [len(self.shelf)]
        if life := self.env.shelf_life:
            stock = [self.shelf.count(self.day - age) for age in reversed(range(life))]
        stock[-1] -= self.waiting
        return stock + [self.due[self.day + wait] for wait in range(1, self.env.lead_time)]


@each_combination
def test_an_episode_is_that_of_a_shop_that_tracks_every_unit(options):
    waste_cost = 11 if options["shelf_life"] else 0
    demand = [0, 0, 0, 1, 1, 2, 5, 14]
    env = inventory(
        **options, **COSTS, waste_cost=waste_cost, capacity=9, demand=demand, horizon=400
    )
    shop, draws = Shop(env), np.random.default_rng(0).random(400)
    for order, draw in zip(np.random.default_rng(1).integers(10, size=400), draws, strict=True):
        assert env.action_masks().tolist() == [units <= shop.room() for units in range(10)]
        observation, reward, *_ = env.step(order)
        assert reward == shop.step(order, demand[int(draw * len(demand))])
        assert observation[:-1].tolist() == shop.state()


@each_combination
def test_step_and_the_sampler_draw_the_exact_outcomes(options):
    env = inventory(**options, **COSTS, demand=stats.poisson(4), horizon=9)
    for order in (6, 2, 5):
        env.step(order)
    saved, model, rng = env.get_state(), env.compiled_model(), np.random.default_rng(1)
    expected, stepped, sampled = Counter(), [], []
    for probability, after, reward, _ in zip(*env._outcomes(model.state, 3), strict=True):
        expected[(*after, reward)] += probability
    for _ in range(1000):
        env.set_state(saved)
        observation, reward, *_ = env.step(3)
        stepped.append((*observation[:-1], reward))
        after = model.state.copy()
        reward, _ = model.step(after, 3, rng, model.params)
        sampled.append((*after, reward))
    assert_frequencies(stepped, expected)
    assert_frequencies(sampled, expected)


@each_combination
def test_gymnasiums_checker_passes_without_a_warning(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(inventory(**options, initial_inventory=0, render_mode="rgb_array"))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.data())
def test_units_are_conserved_and_observations_keep_their_bounds(data):
    lead_time, life = data.draw(st.integers(0, 4)), data.draw(st.none() | st.integers(1, 4))
    backorders, demand = data.draw(st.booleans()), data.draw(st.integers(0, 9))
    pipeline = [data.draw(st.integers(0, 8)) for _ in range(lead_time - 1)]
    initial = data.draw(st.integers(-1 if backorders else 0, 8))
    # Each flow has two digits of the cost to itself.
    env = InventoryEnv(
        capacity=max(initial, 0) + sum(pipeline) + data.draw(st.integers(1, 12)),
        max_order=data.draw(st.integers(0, 15)),
        initial_inventory=initial,
        initial_pipeline=pipeline,
        horizon=12,
        demand=[demand],
        lead_time=lead_time,
        shelf_life=life,
        backorder_cost=0 if backorders else None,
        holding_cost=0,
        order_cost=1,
        lost_sale_cost=100,
        waste_cost=100**2 if life else 0,
        price=-(100**3),
    )
    before = env.reset(seed=0)[0][:-1]
    for _ in range(12):
        observation, reward, *_ = env.step(data.draw(st.integers(0, env.max_order)))
        after = observation[:-1]
        ordered, lost, wasted, sold = (int(-reward) // 100**place % 100 for place in range(4))
        assert after.clip(0).sum() == before.clip(0).sum() + ordered - sold - wasted
        assert -after.clip(max=0).sum() == -before.clip(max=0).sum() + demand - sold - lost
        assert observation in env.observation_space
        assert after.sum() <= env.capacity
        before = after


@pytest.mark.parametrize(
    "options",
    [
        {"lead_time": 3, "backorder_cost": 1},
        {"lead_time": 2, "shelf_life": 2, "backorder_cost": 1},
        {"lead_time": 3, "shelf_life": 1, "initial_pipeline": (4, 0)},
        {"shelf_life": 3},
    ],
)
def test_every_bound_of_the_observation_space_is_reached(options):
    env = inventory(**options, capacity=6, max_order=2, initial_inventory=1, demand=[0, 9])
    model = started("InventoryMDP-v0", **{**env.spec.kwargs, "horizon": 12})
    states = solve(model).policy._table.states
    assert states.min(axis=0).tolist() == env.observation_space.low[:-1].tolist()
    assert states.max(axis=0).tolist() == env.observation_space.high[:-1].tolist()


def test_the_initial_pipeline_arrives_in_order_and_an_order_after_it():
    env = InventoryEnv(
        capacity=40, lead_time=3, initial_inventory=12, initial_pipeline=(5, 8), demand=[13]
    )
    assert env.reset()[0].tolist() == [12, 5, 8, 0]
    steps = [env.step(order)[:2] for order in (2, 0, 0)]
    assert [(seen.tolist(), reward) for seen, reward in steps] == [
        ([5, 8, 2, 1], -10),
        ([8, 2, 0, 2], -80),
        ([2, 0, 0, 3], -50),
    ]


@pytest.mark.parametrize("lead_time", [0, 1, 2])
def test_with_backorders_the_optimum_is_a_newsvendors_over_the_lead_time(lead_time):
    demand, total = stats.binom(4, 0.4), stats.binom(4 * (lead_time + 1), 0.4)
    level, units = total.ppf(9 / 10), np.arange(13)
    cost = total.pmf(units) @ np.maximum(level - units, 9 * (units - level))
    env = inventory(
        lead_time=lead_time, backorder_cost=9, demand=demand, initial_inventory=-1, horizon=30
    )
    exact = solve(env)
    assert exact.action == level + 1
    assert solve(env, horizon=29).value - exact.value == pytest.approx(cost)


def test_the_text_and_the_picture_show_ages_backorders_and_the_pipeline():
    from PIL.ImageColor import getrgb

    options = {"lead_time": 3, "shelf_life": 2, "backorder_cost": 1}
    text, drawn = (inventory(**options, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.set_state(([2, 4, 8, 1], 1))
    assert text.render() == (
        "period 1/3  stock 6/20 (oldest first: 2, 4)  backorders 0  on order (next first): 8, 1"
    )
    for state, units in [([2, 4, 8, 4], [6, 0, 12]), ([0, -9, 3, 6], [0, 9, 9])]:
        drawn.set_state((state, 1))
        picture = drawn.render()
        areas = np.array([(picture == getrgb(c)).all(axis=2).sum() for c in (BLUE, RED, ORANGE)])
        assert 18 * areas / areas.sum() == pytest.approx(units, abs=0.2)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"lead_time": -1}, ValueError, "lead_time must be between 0 and"),
        ({"lead_time": 1.5}, TypeError, "lead_time must be a whole number"),
        ({"lead_time": 2, "initial_pipeline": (1, 2)}, ValueError, "must have length 1, not 2"),
        ({"initial_pipeline": [1]}, ValueError, "With lead_time=0"),
        ({"lead_time": 3, "initial_pipeline": 3}, TypeError, "must list the outstanding orders"),
        ({"lead_time": 2, "initial_pipeline": [-1]}, ValueError, "initial_pipeline must be at"),
        ({"lead_time": 2, "initial_pipeline": [16]}, ValueError, "21 units.*raise capacity"),
        ({"initial_inventory": -1}, ValueError, "between 0 and 20"),
        ({"initial_inventory": -21, "backorder_cost": 1}, ValueError, "between -20 and 20"),
        ({"backorder_cost": np.inf}, ValueError, "backorder_cost must be finite"),
        ({"shelf_life": 0}, ValueError, "shelf_life must be between 1 and"),
        ({"waste_cost": 7}, ValueError, "pass shelf_life="),
    ],
)
def test_bad_keywords_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        InventoryEnv(**keywords)


def test_a_state_past_capacity_is_refused():
    with pytest.raises(ValueError, match="21 units, but capacity=20"):
        inventory(lead_time=2).set_state(([15, 6], 0))
