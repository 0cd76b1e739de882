"""``learn`` and decisions by scenarios on several workers, and Ctrl-C in ``learn``."""

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.large.tuning.lost_sales import LostSales
from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.simulators.workers import Workers

pytestmark = pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")


def plain(kind=LostSales):
    return gym.wrappers.TimeLimit(kind(), 30)


def compiled():
    return gym.make("LostSalesInventory-v0", horizon=30)


@pytest.fixture
def sent(monkeypatch):
    """However quick the simulator, jobs go to workers. Gives each job's calls, by sending."""
    counts, do = [], Workers.do

    def counted(workers, jobs, setting):
        done = do(workers, jobs, setting)
        counts.append([each[1] for each in done])
        return done

    monkeypatch.setattr(Workers, "least_seconds", 0.0)
    monkeypatch.setattr(Workers, "do", counted)
    return counts


def outcome(make, sent=None, **options):
    env = make()
    env.reset(seed=0)
    agent = MCTSVarAgent(env, step_budget=2500, seed=0, **options).learn(6000)
    assert agent.simulator_steps <= 6200
    learning = len(sent or ())
    agent._planners[0]._tries_the_graph = lambda *_: False
    plan = agent.plan()
    assert plan.steps <= 2500 and (sent is None or len(sent) > learning > 0)
    return np.concatenate([[agent.report.mean], agent.report.curve.ravel(), plan.q, plan.stderr])


def test_the_result_is_the_same_on_two_workers(sent):
    assert np.array_equal(outcome(plain), outcome(plain, sent, n_jobs=2), equal_nan=True)
    assert np.array_equal(outcome(compiled), outcome(compiled, n_jobs=2), equal_nan=True)


def test_even_a_short_run_keeps_two_workers_busy(sent):
    agent = MCTSVarAgent(plain(), seed=0, n_jobs=2).learn(12_000)
    saved = sum(min(sum(calls[::2]), sum(calls[1::2])) for calls in sent)
    assert saved > 0.3 * agent.simulator_steps


def test_and_on_a_dask_cluster(sent):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        remote = outcome(plain, sent, scheduler=cluster.scheduler_address)
    assert np.array_equal(outcome(plain), remote, equal_nan=True)


def test_a_scheduler_is_checked_and_never_stored(tmp_path):
    with pytest.raises(TypeError, match="tcp://"):
        MCTSVarAgent(plain(), scheduler=8786)
    MCTSVarAgent(plain(), scheduler="tcp://127.0.0.1:1").save(tmp_path / "agent.json")
    assert MCTSVarAgent.load(tmp_path / "agent.json", plain()).scheduler is None


@pytest.mark.parametrize("failure", [KeyboardInterrupt, RuntimeError])
def test_ctrl_c_or_an_error_keeps_what_was_learnt(failure):
    calls = []

    class Interrupted(LostSales):
        def step(self, action):
            calls.append(action)
            if len(calls) == 24_000:
                raise failure
            return super().step(action)

    agent = MCTSVarAgent(plain(Interrupted), seed=0)
    with pytest.raises(failure):
        agent.learn(10**7)
    assert agent.simulator_steps == len(calls) == 24_000
    assert agent.policy.predict(np.array([5] * 4))[0] in range(3, 8)  # Demand has mean 5.
    assert 24_000 < agent.learn(3000).simulator_steps <= 27_000
