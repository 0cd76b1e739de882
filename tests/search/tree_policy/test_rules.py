"""Which action each path takes."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.search.tree_policy.estimates import _PRIOR_SHARE
from tests.agents.made import Bandit, Plain, begun, plan_for
from tests.search import twin
from tests.search.made import METHODS, RULES, Recorder, Roaming, Web, in_paths, scaled


def by_the_rule(rule, node, seen_q, rewards):
    low, high = min(seen_q), max(seen_q)
    if rule == "ocba":
        return twin.ocba(node, (_PRIOR_SHARE * max(high - low, np.ptp(rewards))) ** 2)
    return {"uct": twin.uct, "ucb1-tuned": twin.ucb1_tuned}[rule](node, low, high)


@pytest.mark.parametrize("method", ["consistent", "baseline"])
@pytest.mark.parametrize("rule", RULES)
def test_every_choice_follows_the_rules_equation(monkeypatch, rule, method):
    horizon, n_actions = 2, 3
    _, samples = Recorder(monkeypatch, Web).plan(
        begun(Web(seed=3, n_states=2), horizon), method=method, rule=rule, budget=300
    )
    statistics, rewards, ruled = twin.Algorithm1(baseline=method == "baseline"), [], 0
    for path in in_paths(samples, horizon):
        for togo, sample in zip(range(horizon, 0, -1), path, strict=True):
            node = statistics.nodes[togo, sample.state]
            counts = [node[a].count if a in node else 0 for a in range(n_actions)]
            spare = min(counts) - (sum(counts) + 1) ** 0.75 / n_actions
            if min(counts) < (4 if togo == horizon else 2) or spare < -1e-9:
                assert counts[sample.action] == min(counts)
            elif spare > 1e-9:  # On the floor itself, rounding decides.
                assert sample.action == by_the_rule(rule, node, statistics.seen_q[togo], rewards)
                ruled += 1
            rewards.append(sample.reward)
        statistics.back_up(path)
    assert ruled > len(samples) / 2


@pytest.mark.parametrize("means", [[0.0, 0.02, 0.04], [0.0, 0.0, 0.0]])
def test_ucb1_tuned_uses_the_variance_once_its_bound_is_below_a_quarter(monkeypatch, means):
    class Steady(Bandit):
        def move(self, action):
            return 1, self.means[action] + self.np_random.normal(0, 0.01 + 0.05 * action), True

    _, samples = Recorder(monkeypatch, Steady).plan(
        begun(Steady(means)), method="consistent", rule="ucb1-tuned", budget=3000
    )
    rewards, node, seen_q, checked = {0: [], 1: [], 2: []}, {}, [], 0
    for paths, (_, action, reward, _) in enumerate(samples):
        if paths > 1000 and min(map(len, rewards.values())) > (paths + 1) ** 0.75 / 3:
            assert action == twin.ucb1_tuned(node, min(seen_q), max(seen_q))
            checked += 1
        drawn = rewards[action]
        drawn.append(reward)
        local = np.var(drawn, ddof=1) if len(drawn) > 1 else 0.0
        node[action] = twin.Estimate(np.mean(drawn), local, local / len(drawn), len(drawn))
        seen_q = [min([*seen_q, node[action].q]), max([*seen_q, node[action].q])]
    assert checked > 1000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("options", "root", "below"), [({}, 4, 2), ({"warmup": (9, 7)}, 9, 7)])
def test_each_action_has_its_warm_up_however_bad_it_looks(
    monkeypatch, method, options, root, below
):
    class Corridor(Plain):
        def move(self, action):
            return self.state + 1, -100.0 * action, self.state == 1

    _, samples = Recorder(monkeypatch, Corridor).plan(
        begun(Corridor(3), 2), method=method, rule="ucb1-tuned", budget=40, **options
    )
    for state, each in enumerate([root, below]):
        actions = [sample.action for sample in samples if sample.state == state]
        assert Counter(actions[: 3 * each]) == {0: each, 1: each, 2: each}
        assert actions[3 * each] == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["ocba", "uct"])
def test_ties_favour_no_action(method, rule):
    env = begun(Bandit([1.0] * 4), 1)
    agent = MCTSVarAgent(env, method=method, rule=rule, budget=17, reuse=False, seed=0)
    chosen, favoured = [], []
    for _ in range(100):  # Each decision has a seed of its own.
        chosen.append(agent.predict(0)[0])
        favoured.append(agent.last_plan.visits.argmax())
    for picks in (chosen, favoured):
        assert stats.chisquare(np.bincount(picks, minlength=4)).pvalue > 1e-4


def inventory():
    return gym.make("InventoryMDP2-v0")


def lake():
    return gym.make("FrozenLake-v1", max_episode_steps=20)


def open_ground():
    return gym.wrappers.TimeLimit(Roaming(), 12)


@pytest.mark.parametrize("make", [inventory, lake, open_ground])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["ocba", "ucb1-tuned"])
def test_the_unit_of_reward_changes_no_decision(make, method, rule):
    options = {"method": method, "rule": rule, "budget": 250}
    plain = plan_for(scaled(make(), 1.0), **options)
    assert plain.q.any()
    for factor in (2.0**-30, 2.0**30):
        plan = plan_for(scaled(make(), factor), **options)
        assert (plan.action, plan.steps) == (plain.action, plain.steps)
        assert np.array_equal(plan.visits, plain.visits)
        assert np.array_equal(plan.q / factor, plain.q)
        assert np.array(plan.interval()) / factor == pytest.approx(np.array(plain.interval()))


class Lottery(Plain):
    """Action 0 pays about 1. Action 1 pays nothing, but for 300 once in a hundred times."""

    def move(self, action):
        luck = self.np_random.random()
        return 1, 300.0 * (luck < 0.01) if action else 0.5 + luck, True


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", RULES)
def test_a_rare_large_reward_is_found_as_the_budget_grows(method, rule):
    def found(budget):
        options = {"method": method, "rule": rule, "budget": budget}
        return sum(plan_for(begun(Lottery(), 1), seed=seed, **options).action for seed in range(4))

    assert found(8) < 4
    assert found(12_000) == 4
