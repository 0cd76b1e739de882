import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.large import runs
from benchmarks.large.dependability import report, summary_rows
from benchmarks.large.problem import play
from benchmarks.large.problems import HELD_OUT, PROBLEMS
from benchmarks.large.scoring import episode_gap, expected_return, policy_gap, rule_gap
from gym_mctsvar import PlanningWarning
from gym_mctsvar.training.evaluation import Mean


class Recorder:
    """Takes the first feasible action, and counts steps in its state."""

    def __init__(self):
        self.calls = []

    def predict(self, observation, state=None, episode_start=None, action_masks=None):
        self.calls.append((state, bool(episode_start[0])))
        return 0 if action_masks is None else action_masks.argmax(), (state or 0) + 1


class Agent:
    """Stands in for the planner: ``policy`` is what ``work()`` gives."""

    def __init__(self, work, env, seed):
        self.work = work

    def learn(self, calls):
        self.policy, self.report = self.work(), Mean(0.0, 1.0, 2, 1)
        return self


def test_a_policy_is_told_its_state_and_each_episodes_start():
    policy = Recorder()
    policy_gap(PROBLEMS["fixed order cost"], policy, episodes=2)
    assert policy.calls == 2 * [(None, True), *((step, False) for step in range(1, 100))]


def test_an_agent_plays_the_start_of_an_endless_problem_for_its_share_of_the_optimum():
    problem, policy = PROBLEMS["N-model"], Recorder()
    gap = episode_gap(problem, problem.make(), policy, seed=1)
    regret = play(replace(problem, horizon=200), problem.make(), lambda *_: 0, seed=1)[0]
    assert len(policy.calls) == 200
    assert gap == pytest.approx(100 * regret / (200 * 23.527), rel=1e-3)


def test_a_run_is_long_enough_to_show_an_unstable_queue():
    problem = PROBLEMS["N-model"]
    assert rule_gap(problem) < 5 < 100 < policy_gap(problem, lambda observation: 0)


def test_an_action_that_is_no_number_has_an_infinite_gap():
    assert policy_gap(PROBLEMS["unstable plant"], lambda _: [np.nan], episodes=1) == np.inf


@pytest.mark.parametrize("start", [None, 3])
def test_expected_return_is_the_simulated_one(start):
    problem = PROBLEMS["newsvendor"]
    value, error = expected_return(problem, problem.rule, episodes=2000, start=start)
    env, act = problem.make(), lambda seen, mask: problem.rule(seen)
    returns = [play(problem, env, act, seed, start=start)[2] for seed in range(2000)]
    noise = np.std(returns) / len(returns) ** 0.5
    assert error < noise / 2
    assert value == pytest.approx(np.mean(returns), abs=3.5 * noise)


def test_a_learnt_policy_is_scored_on_the_agents_own_wrapper(monkeypatch):
    given = []

    def agent(env, seed):
        given.append(env)
        return Agent(Recorder, env, seed)

    monkeypatch.setattr(runs, "MCTSVarAgent", agent)
    assert 0 < runs.learnt_gap("rare failure", 0, 1) < np.inf
    assert given[0].obs_rms.count > 6000


@pytest.mark.parametrize(
    ("work", "warned", "failure"),
    [
        (lambda: 1 / 0, False, "ZeroDivisionError"),
        (lambda: warnings.warn("Too few calls.", PlanningWarning, stacklevel=1), True, "no policy"),
    ],
)
def test_a_failed_run_has_an_infinite_gap(monkeypatch, work, warned, failure):
    monkeypatch.setattr(runs, "MCTSVarAgent", partial(Agent, work))
    run = runs.learn("newsvendor", 0, 1)
    assert (run.gap, run.warned) == (np.inf, warned)
    assert failure in run.failure


def test_the_summary_pools_runs_and_keeps_infinite_gaps():
    found = {
        "newsvendor": [runs.Run(gap, 1.0, False) for gap in range(1, 10)],
        next(iter(HELD_OUT)): [runs.Run(np.inf, 11.0, True, "no policy")],
    }
    assert summary_rows(found) == [
        ("tuning", 9, "5.00", "9.00", "9.00", "1.0", 0, 0),
        ("held-out", 1, "inf", "inf", "inf", "11.0", 1, 1),
        ("both", 10, "5.50", "9.00", "inf", "2.0", 1, 1),
    ]


def test_a_blind_report_names_no_held_out_problem(capsys):
    hidden = next(iter(HELD_OUT))
    failed = runs.Run(np.inf, 0.0, False, "no policy")
    report(lambda *_: failed, ["newsvendor", hidden], 2, 0, workers=1, blind=True)
    shown = "".join(capsys.readouterr())
    assert "newsvendor, seed 1: no policy" in shown
    assert "held-out" in shown
    assert hidden not in shown
