"""What the kernels report, against the paper's formulas on the very samples that they drew."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent
from tests.agents.made import Plain, begun, plan_for
from tests.search import twin
from tests.search.made import METHODS, RULES, Recorder, Web, in_paths


def assert_reports(plan, expected):
    q, local, variance, _ = zip(*expected, strict=True)
    assert plan.q == pytest.approx(q, rel=1e-9)
    assert plan.local_variance == pytest.approx(local, rel=1e-9)
    assert plan.stderr**2 == pytest.approx(variance, rel=1e-9)


@pytest.mark.parametrize("gamma", [1.0, 0.5])
@pytest.mark.parametrize("rule", RULES)
def test_consistent_reports_exact_updating_with_the_recursive_variance(monkeypatch, rule, gamma):
    plan, samples = Recorder(monkeypatch, Web).plan(
        begun(Web(), 4), method="consistent", rule=rule, gamma=gamma, budget=200
    )
    expected = twin.exact_updating(in_paths(samples, 4), 4, gamma)
    assert_reports(plan, expected)
    assert plan.visits.tolist() == [each.count for each in expected]


@pytest.mark.parametrize("gamma", [1.0, 0.5])
def test_the_baseline_never_revises_an_outcome(monkeypatch, gamma):
    plan, samples = Recorder(monkeypatch, Web).plan(
        begun(Web(), 4), method="baseline", gamma=gamma, budget=150
    )
    summaries = twin.Algorithm1(baseline=True, gamma=gamma)
    for path in in_paths(samples, 4):
        summaries.back_up(path)
    assert_reports(plan, [summaries.nodes[4, 0][action] for action in range(3)])


@pytest.mark.parametrize("gamma", [1.0, 0.5])
def test_auto_reports_exact_updating_on_the_samples_of_all_periods(monkeypatch, gamma):
    plan, samples = Recorder(monkeypatch, Web).plan(begun(Web(), 4), gamma=gamma, budget=150)
    expected = twin.exact_updating(in_paths(samples, 4), 4, gamma, pooled=True)
    assert plan.q == pytest.approx([each.q for each in expected], rel=1e-9)
    assert plan.local_variance == pytest.approx([e.local_variance for e in expected], rel=1e-9)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    n_actions=st.integers(1, 3),
    n_states=st.integers(1, 4),
    horizon=st.integers(1, 4),
    budget=st.integers(3, 60),
    offset=st.sampled_from([0.0, 1e9, -1e9]),
)
def test_node_local_updating_equals_exact(seed, n_actions, n_states, horizon, budget, offset):
    env = begun(Web(seed, n_actions, n_states, offset), horizon)
    with pytest.MonkeyPatch.context() as monkeypatch:
        plan, samples = Recorder(monkeypatch, Web).plan(env, method="consistent", budget=budget)
    q, local, variance, _ = zip(
        *twin.exact_updating(in_paths(samples, horizon), horizon), strict=True
    )
    rounding = 1e-10 + 2e-14 * abs(offset)  # Plain sums of squares would be off by hundreds.
    assert plan.q == pytest.approx(q, rel=0, abs=rounding)
    assert plan.local_variance == pytest.approx(local, rel=0, abs=rounding)
    several = plan.visits > 1  # One sample has no variance.
    assert plan.stderr[several] ** 2 == pytest.approx(np.array(variance)[several], abs=rounding)


class Staged(Plain):
    """Two steps, whose outcomes a test dictates."""

    def move(self, action):
        return (0, 0.0, True) if self.state else (1 + int(action), 0.0, False)


def staged_plan(monkeypatch, n_actions, script, **options):
    """The search in which each (state, action) gives its listed (reward, successor) in turn."""
    agent = MCTSVarAgent(begun(Staged(n_actions), 2), seed=0, **options)
    outcomes = {pair: list(listed) for pair, listed in script.items()}

    def move(env, action):
        reward, successor = outcomes[env.state, action].pop(0)
        return successor, reward, env.state > 0

    monkeypatch.setattr(Staged, "move", move)
    plan = agent.plan()
    assert not any(outcomes.values())
    return plan


def to(successor, *rewards):
    return [(reward, successor) for reward in rewards]


def test_the_papers_ninth_path_moves_q_to_3_9(monkeypatch):
    script = {
        (0, 0): to(1, -1, 2, 2, 1, 3),
        (1, 0): to(0, -1, 3, 5.5),
        (1, 1): to(0, 4, 0),
        (0, 1): to(2, 1, 1, 1, 1),
        (2, 0): to(0, 0, 2),
        (2, 1): to(0, -2, 0),
    }
    plan = staged_plan(monkeypatch, 2, script, method="consistent", budget=9)
    assert plan.q == pytest.approx([3.9, 2.0])


@pytest.mark.parametrize(("method", "q"), [("consistent", 3.9), ("baseline", 3.5)])
def test_summary_statistics_lag_at_3_5(monkeypatch, method, q):
    # The paper starts the baseline from exact values; these samples keep V at them throughout.
    script = {
        (0, 0): to(1, -1, 2, 2, 1, 3),
        (1, 0): to(0, 2, 0, 5.5),
        (1, 1): to(0, 2, 2),
        (0, 1): to(2, 1, 1, 1, 1),
        (2, 0): to(0, 1, 1),
        (2, 1): to(0, 1, -3),
    }
    assert staged_plan(monkeypatch, 2, script, method=method, budget=9).q == pytest.approx([q, 2])


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_random_transitions_give_4_and_ten_thirds(monkeypatch, method):
    script = {(0, 0): to(1, 1, 2) + to(2, 3, 4), (1, 0): to(0, 1, 1), (2, 0): to(0, 2, 2)}
    plan = staged_plan(monkeypatch, 1, script, method=method, budget=4)
    assert (plan.q[0], plan.local_variance[0]) == pytest.approx((4, 10 / 3))


@pytest.mark.parametrize("method", METHODS)
def test_an_untried_action_never_wins_the_max_over_costs(method):
    class Tolls(Plain):
        def move(self, action):
            return 1 + int(action) if self.state == 0 else 0, -5.0, self.state > 0

    plan = plan_for(begun(Tolls(n_actions=6), 2), method=method, budget=6)
    assert np.array_equal(plan.q, [-10.0] * 6)
