"""Valuing states beyond the graph."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from gym_mctsvar.search.rollouts import IN_TURN, INDEPENDENT, PERSISTENT, STYLES, next_pick
from tests.agents.made import begun, plan_for
from tests.search.made import Recorder, Roaming, in_paths


def rollout(style, count, length, rng):
    pick, actions = (rng.integers(count) + 0.5) / count, []
    for taken in range(length):
        pick = next_pick(style, pick, taken, count, rng)
        actions.append(int(pick * count))
    return actions


def share_repeated(actions):
    return np.mean([before == after for before, after in pairwise(actions)])


@pytest.mark.parametrize("style", range(STYLES))
@pytest.mark.parametrize("count", [2, 3, 7])
def test_no_style_favours_an_action(style, count):
    rng = np.random.default_rng(0)
    last = [rollout(style, count, 5, rng)[-1] for _ in range(1000)]
    assert max(last) < count
    assert stats.chisquare(np.bincount(last, minlength=count)).pvalue > 1e-4


@pytest.mark.parametrize("count", [1, 2, 3, 7, 256])
def test_taking_turns_uses_each_action_once_a_round(count):
    actions = rollout(IN_TURN, count, 20 * count, np.random.default_rng(0))
    assert (np.sort(np.reshape(actions, (20, count))) == np.arange(count)).all()


def test_persistent_picks_repeat_and_independent_ones_only_by_chance():
    rng = np.random.default_rng(0)
    assert share_repeated(rollout(INDEPENDENT, 4, 4000, rng)) == pytest.approx(1 / 4, abs=0.03)
    assert 0.6 < share_repeated(rollout(PERSISTENT, 4, 4000, rng)) < 0.99


@pytest.mark.parametrize("repeating_pays", [True, False])
def test_the_style_that_returns_most_comes_to_be_used_most(monkeypatch, repeating_pays):
    class Habit(Roaming):
        """The state's sign is the last action."""

        def move(self, action):
            repeated = (self.state > 0) == action
            size = abs(self.state) + self.np_random.random()
            return size if action else -size, float(repeated == repeating_pays), False

    _, samples = Recorder(monkeypatch, Habit).plan(begun(Habit(), 30), budget=150)
    tails = [[sample.action for sample in path[15:]] for path in in_paths(samples, 30)[75:]]
    repeated = np.mean([share_repeated(tail) for tail in tails])
    assert repeated > 0.7 if repeating_pays else repeated < 0.4


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
@pytest.mark.parametrize("ends_after", [7, 50])
def test_a_rollout_is_discounted_and_stops_at_the_end_or_the_horizon(method, ends_after):
    class Wage(Roaming):
        def move(self, action):
            steps = int(self.state) + 1
            return steps + self.np_random.random() / 2, float(steps), steps == ends_after

    plan = plan_for(begun(Wage()), method=method, gamma=0.9, horizon=12, budget=200)
    worth = sum((t + 1) * 0.9**t for t in range(min(ends_after, 12)))
    assert plan.q == pytest.approx([worth] * 2)


class Noise(Roaming):
    """Every policy is worth 0. A route is remembered, so no two meet."""

    def move(self, action):
        return self.state * 0.25 + action + 1, self.np_random.normal(), False


def test_the_max_over_young_nodes_does_not_pick_out_lucky_rollouts():
    def excess(method):
        plans = (
            plan_for(begun(Noise(n_actions=3), 20), method=method, budget=200, seed=seed)
            for seed in range(6)
        )
        return np.mean([plan.q for plan in plans])

    assert abs(excess("auto")) < excess("consistent") / 2


def test_a_node_that_has_matured_takes_the_plain_max():
    class Fork(Roaming):
        """Only the second step pays: 1 for action 1. Long tails use up the graph's credit."""

        def move(self, action):
            return self.state * 2 + action + 1, float(action and self.state in (1, 2)), False

    plan = plan_for(begun(Fork(), 20), budget=1500)
    assert plan.nodes < plan.steps / 5
    assert plan.q == pytest.approx([1, 1])
