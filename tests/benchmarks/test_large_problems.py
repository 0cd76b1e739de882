from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from benchmarks.large import zipkin
from benchmarks.large.held_out import held_out
from benchmarks.large.long_run import LongRunModel
from benchmarks.large.problem import play
from benchmarks.large.problems import HELD_OUT, PROBLEMS, TUNING
from benchmarks.large.tuning import fixed_cost, tuning

PERIODS = 12
SHORT = {**tuning(PERIODS), **held_out(PERIODS)}
# A short episode reaches no bound from the usual start.
NEAR_BOUNDS = {
    "lost sales": {"stock": 2, "pipeline": [5, 20, 20]},
    "queueing network": {"queues": [14, 15, 15, 1]},
    "energy storage": {"charge": 7.5, "shock": -1.1},
    "maintenance": {"wear": [9, 8, 9, 7, 8]},
    "hotel pricing": {"rooms": [1, 2, 1]},
    "staffing": {"staff": 35, "workload": 26, "trainees": [4, 4, 4]},
    "lot sizing": {"stocks": [28, 1, 29]},
    "dual sourcing": {"stock": -19, "pipeline": [0, 7, 7]},
    "appointments": {"booked": [10, 9, 8, 9]},
    "reservoirs": {"upper": 59.3, "lower": 0.8, "weather": 2},
    "N-model": {"first": 149, "second": 149},
    "routing": {"queues": [9, 9, 8, 9]},
    "rare failure": {"wear": 39, "regime": 2},
    "spot market": {"tasks": 3, "tick": 23},
    "unit commitment": {"level": 20},
}


class StartFrom(gym.Wrapper):
    def __init__(self, env, state):
        super().__init__(env)
        self.start = state

    def reset(self, **options):
        result = self.env.reset(**options)
        vars(self.unwrapped).update(deepcopy(self.start))
        return result


def test_the_sets_share_no_problem():
    assert (len(TUNING), len(HELD_OUT), len(PROBLEMS)) == (26, 11, 37)


@pytest.mark.filterwarnings("ignore:.*Box (action|observation) space")
@pytest.mark.parametrize("name", SHORT)
def test_environments_pass_the_checker_and_end_on_time(name):
    problem = PROBLEMS[name]
    check_env(problem.make().unwrapped, skip_render_check=True)
    env = problem.plain()
    observation, _ = env.reset(seed=0)
    for _ in range(min(problem.horizon, 3000)):
        action = problem.rule(observation)
        assert action in env.action_space
        observation, _, terminated, truncated, _ = env.step(action)
        assert observation in env.observation_space
        if terminated or truncated:
            break
    assert (terminated or truncated) != problem.endless


@pytest.mark.parametrize("wandering", [0.0, 0.7])
@pytest.mark.parametrize("name", SHORT)
def test_return_and_regret_add_up_to_the_optimal_value(name, wandering):
    problem = SHORT[name]
    env, rng = problem.plain(), np.random.default_rng(0)
    env.action_space.seed(0)
    if wandering:
        env = StartFrom(env, NEAR_BOUNDS.get(name, {}))

    def act(observation, mask):
        if rng.random() >= wandering:
            return problem.rule(observation)
        return env.action_space.sample() if mask is None else rng.choice(np.flatnonzero(mask))

    def episode(seed):
        regret, optimal, total = play(problem, env, act, seed)
        if problem.endless:  # A run also moves between states of unequal relative value.
            total += problem.model.value(env.unwrapped, 0)
            env.reset(seed=seed)
            total -= problem.model.value(env.unwrapped, 0)
        return regret, optimal, total

    count = 10_000 if name == "spinning reserve" else 150  # Enough to meet its rare losses.
    regret, optimal, total = np.transpose([episode(150 + i) for i in range(count)])
    residual = total + regret - optimal
    assert regret.min() >= 0
    assert abs(residual.mean()) < 3.5 * residual.std() / len(residual) ** 0.5


@pytest.mark.parametrize("name", SHORT)
def test_the_optimal_action_is_feasible_and_has_no_regret(name):
    problem = SHORT[name]
    env, periods = problem.make(), iter(range(PERIODS))

    def act(observation, mask):
        action = problem.optimal_action(env, next(periods))
        assert action in env.action_space
        assert mask is None or mask[action]
        return action

    regret, optimal, _ = play(problem, env, act, seed=0)
    assert regret / optimal == pytest.approx(0, abs=1e-11)


def test_extrapolated_values_match_full_backward_induction():
    problem = tuning(40)["perishable"]
    env, model = problem.make(), problem.model
    env.reset(seed=0)
    values = np.zeros(model.shape)
    for period in reversed(range(40)):
        values = model.backup(model.average(values), period)
    assert len(model._solution[0]) < 40
    assert problem.optimal_value(env) == pytest.approx(values[model.state(env)], abs=1e-3)


@pytest.mark.parametrize("instance", [key for key in zipkin.OPTIMAL if key[2] <= 2], ids=str)
def test_lost_sales_optimum_is_the_published_one(instance):
    assert zipkin.optimum(*instance).cost == pytest.approx(zipkin.OPTIMAL[instance], abs=0.006)


def test_mean_regret_of_base_stock_is_its_published_excess_cost():
    instance, rng = ("poisson", 9, 2), np.random.default_rng(0)
    best, states, regrets = zipkin.optimum(*instance), np.full((200, 2), 5), []
    for _ in range(100):
        orders = np.maximum(19 - states.sum(axis=1), 0)
        regrets.append(best.regret(states, orders))
        left = np.maximum(states[:, 0] - rng.poisson(5, len(states)), 0)
        states = np.column_stack([left + states[:, 1], orders])
    assert best.cost + np.mean(regrets[20:]) == pytest.approx(zipkin.BASE_STOCK[instance], abs=0.02)
    assert not best.regret(states, best.action(states)).any()


def test_lost_sales_regret_keeps_growing_beyond_the_cap():
    best = zipkin.optimum("poisson", 9, 2)
    for stock in (best.cap - 10, best.cap + 100):
        regrets = best.regret([[stock, 3]] * 21, np.arange(21))
        assert regrets[0] == 0
        assert np.diff(regrets).min() > 0
        assert np.diff(regrets, 2).min() > -1e-9


def test_fixed_cost_optimum_is_veinott_and_wagners():
    env, shorter, longer = fixed_cost.Stock(1), fixed_cost.Exact(100), fixed_cost.Exact(120)
    env.reset(seed=0)
    assert (shorter.value(env, 0) - longer.value(env, 0)) / 20 == pytest.approx(35.022, abs=0.002)
    for env.level in range(-10, 30):
        assert longer.best(env, 0) == (40 - env.level if env.level <= 6 else 0)


class SingleServer(LongRunModel):
    """An M/M/1 queue at a load of 0.8, whose server may idle (0) or work (1)."""

    shape, actions = (200,), np.arange(2)

    def outcomes(self, action, queue):
        yield 4 / 9, -queue, (np.minimum(queue + 1, 199),)
        yield 5 / 9, -queue, (np.maximum(queue - action, 0),)


def test_policy_iteration_finds_the_mean_length_of_a_single_queue():
    assert SingleServer().gain == pytest.approx(-0.8 / (1 - 0.8))
