"""Intervals, and where their variance is said to come from."""

import numpy as np
import pytest

from benchmarks.quality.problems import TUNING
from tests.agents.made import Bandit, Plain, begun, plan_for
from tests.search.made import METHODS, Web, repeated_plans


@pytest.mark.parametrize("name", ["queue", "Gaussian walk", "jackpot", "reservoir"])
def test_intervals_cover_the_exact_q_and_still_say_something(name):
    exact = TUNING[name].exact_q()
    low, high = np.swapaxes(
        [plan.interval(0.95) for plan in repeated_plans(TUNING[name].make(), 30, budget=500)], 0, 1
    )
    covered, best = (low <= exact) & (exact <= high), exact.argmax()
    assert covered.mean() >= 0.9
    assert covered[:, best].mean() >= 0.85
    assert np.median((high - low)[:, best]) < abs(exact[best])


def test_intervals_allow_for_the_max_over_many_equal_actions():
    class Mirage(Plain):
        """Every action is worth 0. Each has noise of its own, too deep to be stratified."""

        def move(self, action):
            return self.state + 1, self.np_random.normal(size=20)[10 + action], self.state == 2

    plans = list(repeated_plans(begun(Mirage(n_actions=8), 3), 30, budget=300))
    assert np.mean([plan.q.max() / plan.stderr[plan.action] for plan in plans]) > 1.5
    assert np.mean([plan.interval(0.95)[0][plan.action] <= 0 for plan in plans]) >= 0.9


def test_a_barely_sampled_action_has_a_wide_interval():
    env = begun(Bandit([0.0, 0.5, 1.0], noise=1.0), 1)
    few, many = (plan_for(env, budget=budget) for budget in (6, 600))
    assert few.visits.tolist() == [2, 2, 2]
    assert np.diff(few.interval(), axis=0).min() > 4 * np.diff(many.interval(), axis=0).max()


@pytest.mark.parametrize("budget", [3, 6, 12])
def test_intervals_hold_from_the_first_samples(budget):
    means = np.array([0.0, 0.5, 1.0])
    plans = repeated_plans(begun(Bandit(means, noise=1.0), 1), 60, budget=budget)
    low, high = np.swapaxes([plan.interval(0.95) for plan in plans], 0, 1)
    assert np.mean((low <= means) & (means <= high)) >= 0.85


@pytest.mark.filterwarnings("ignore:The budget is too small")
def test_an_untried_action_may_be_worth_anything():
    plan = plan_for(begun(Bandit([0.0, 0.5, 1.0]), 1), budget=2)
    (untried,) = np.flatnonzero(np.isnan(plan.q))
    assert [end[untried] for end in plan.interval()] == [-np.inf, np.inf]


@pytest.mark.parametrize("means", [[0.0, 0.0], [5.0, 5.0], [-1.0, 2.0], [1e9, 1e9]])
@pytest.mark.parametrize("budget", [2, 8, 500])
def test_equal_samples_never_give_an_interval_of_no_width(means, budget):
    low, high = plan_for(begun(Bandit(means), 1), budget=budget).interval()
    assert (low < means).all()
    assert (high > means).all()


def independent_noise(rng):
    return rng.normal(size=12)[-1]  # Past the stratified draws.


class Funnel(Plain):
    """Six equally likely routes meet again, before the only noisy reward."""

    def move(self, action):
        if self.state == 0:
            return 1 + int(self.np_random.integers(6)), 0.0, False
        if self.state < 7:
            return 7, 0.0, False
        return 8, independent_noise(self.np_random), True


def test_a_successor_that_routes_share_is_counted_once():
    def variance(method):
        plans = repeated_plans(begun(Funnel(n_actions=1), 3), 20, method=method, budget=240)
        return np.mean([plan.stderr**2 for plan in plans])

    assert variance("auto") == pytest.approx(1 / 240, rel=0.4)
    assert variance("consistent") == pytest.approx(1 / 240 / 6, rel=0.4)  # The paper's recursion.


def test_an_action_that_a_path_takes_again_and_again_is_counted_once():
    class Loop(Plain):
        def move(self, action):
            return 0, independent_noise(self.np_random), False

    plans = repeated_plans(begun(Loop(n_actions=1), 8), 20, budget=50)
    assert np.mean([plan.stderr**2 for plan in plans]) == pytest.approx(8**2 / (8 * 50), rel=0.4)


@pytest.mark.parametrize("method", METHODS)
def test_the_sources_add_up_to_the_variance(method):
    plan = plan_for(begun(Web(), 4), method=method, budget=200)
    assert sum(plan.variance_sources.values()) == pytest.approx(plan.stderr**2)
    assert all((part >= 0).all() for part in plan.variance_sources.values())


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("source", ["rewards", "transitions", "later"])
def test_the_sources_point_to_where_the_noise_is(method, source):
    class TwoSteps(Plain):
        def move(self, action):
            noise = independent_noise(self.np_random)
            if not self.state:
                fork = source == "transitions" and noise > 0
                return 1 + int(fork), noise * (source == "rewards"), False
            return 3, self.state + noise * (source == "later"), True

    plan = plan_for(begun(TwoSteps(), 2), method=method, budget=1000)
    assert (plan.variance_sources[source] > 0.8 * plan.stderr**2).all()
