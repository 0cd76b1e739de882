"""Searches that are joined: shares of one search, and one decision's with the next's."""

import warnings

import pytest

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.search import parallel
from tests.agents.made import Bandit, begun, plan_for
from tests.search import twin
from tests.search.made import Recorder, Wage, Web, in_paths, in_turn


@pytest.fixture(autouse=True)
def workers_take_turns_in_this_process(monkeypatch):
    monkeypatch.setattr(parallel, "in_parallel", in_turn)


def assert_exact(plan, expected, method, rounding=1e-9):
    q, local, variance, _ = zip(*expected, strict=True)
    assert plan.q == pytest.approx(q, rel=0, abs=rounding)
    assert plan.local_variance == pytest.approx(local, rel=0, abs=rounding)
    if method != "auto":
        assert plan.stderr**2 == pytest.approx(variance, rel=0, abs=rounding)


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize(("n_jobs", "offset"), [(2, 0.0), (5, 0.0), (3, 1e9)])
def test_joined_shares_equal_one_search_on_all_their_samples(monkeypatch, method, n_jobs, offset):
    plan, samples = Recorder(monkeypatch, Web).plan(
        begun(Web(offset=offset), 3), method=method, gamma=0.5, budget=151, n_jobs=n_jobs
    )
    paths = in_paths(samples, 3)
    expected = twin.exact_updating(paths, 3, gamma=0.5, pooled=method == "auto")
    assert_exact(plan, expected, method, rounding=1e-9 + 2e-14 * offset)
    assert plan.visits.tolist() == [sum(path[0].action == a for path in paths) for a in range(3)]
    assert len(set(samples)) == len(samples)  # No worker repeats another.


def test_joined_summaries_equal_the_summary_of_all_outcomes(monkeypatch):
    plan, samples = Recorder(monkeypatch, Bandit).plan(
        begun(Bandit([0.0, 0.3, 1.0], noise=1.0), 1), method="baseline", budget=100, n_jobs=3
    )
    expected = [twin.estimate([s.reward for s in samples if s.action == a]) for a in range(3)]
    assert_exact(plan, expected, "baseline")


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_reused_search_equals_one_search_on_old_and_new_samples(monkeypatch, method, n_jobs):
    recorder, env = Recorder(monkeypatch, Web), begun(Web(), 4)
    agent = MCTSVarAgent(env, method=method, budget=120, n_jobs=n_jobs, seed=0)
    state, paths = 0, []
    for togo in (4, 3, 2, 1):
        recorder.samples.clear()
        action, _ = agent.predict(state)
        paths += in_paths(recorder.samples, togo)
        expected = twin.exact_updating(paths, togo, pooled=method == "auto", root=state)
        assert_exact(agent.last_plan, expected, method)
        state, *_ = env.step(action)
    samples = [sample for path in paths for sample in path]
    assert len(set(samples)) == len(samples)  # No decision draws an earlier one's again.


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
@pytest.mark.parametrize("horizon", [10, 40])
def test_shares_that_rest_on_rollouts_join_to_the_same_worth(method, horizon):
    plan = plan_for(begun(Wage(), horizon), method=method, budget=400, n_jobs=3)
    assert (plan.paths, plan.steps) == (400, 400 * horizon)
    assert plan.q == pytest.approx([horizon] * 2)


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
def test_shares_with_more_actions_than_each_other_join_action_by_action(method):
    class Dial(Bandit):
        def move(self, action):
            return 1, self.means[action], True

    means = [(37 * action % 1000) / 1000 for action in range(1000)]
    plan = plan_for(begun(Dial(means), 1), method=method, budget=3 * 99 + 2, n_jobs=3)
    assert plan.q == pytest.approx([means[action] for action in plan.actions])
    assert plan.visits.sum() == plan.paths


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_share_that_ran_out_of_memory_is_reported_and_not_reused(method):
    env = begun(Wage(n_actions=1, novelty=0.1))
    agent = MCTSVarAgent(
        env, method=method, horizon=3, budget=400, max_memory=2**16, n_jobs=2, seed=0
    )
    with warnings.catch_warnings(record=True, action="always", category=PlanningWarning) as caught:
        for _ in range(4):
            env.step(agent.predict(None)[0])
            assert agent.last_plan.q == pytest.approx([3])
    assert any("max_memory" in str(each.message) for each in caught)
