"""A user's function as the selection rule."""

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, solve, study
from gym_mctsvar.search.settings import RULES
from tests.agents.made import Bandit, begun
from tests.search.made import Web


def ocba(counts, means, variances):
    best = means.argmax()
    rivals = np.arange(len(means)) != best
    if counts[best] / variances[best] < (counts / variances)[rivals].sum():
        return best
    return np.where(rivals, variances / np.maximum((means[best] - means) ** 2, 1e-300), 0).argmax()


def thompson(counts, means, variances, rng):
    return rng.normal(means, np.sqrt(variances)).argmax()


def inventory():
    env = gym.make("InventoryMDP-v0")
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("method", ["consistent", "baseline"])
def test_ocba_written_by_a_user_makes_the_built_in_search(method):
    ours, theirs = (
        MCTSVarAgent(begun(Web(seed=3), 3), rule=rule, method=method, budget=400, seed=0).plan()
        for rule in ("ocba", ocba)
    )
    assert theirs.visits.tolist() == ours.visits.tolist()
    assert theirs.q.tolist() == ours.q.tolist()


def test_a_rule_is_shown_the_counts_means_and_variances_of_its_node():
    shown = []

    def worst(counts, means, variances):
        shown.append((counts, means, variances))
        return means.argmin()

    env = begun(Bandit([0.0, 5.0, 10.0], noise=2.0), 1)
    plan = MCTSVarAgent(env, rule=worst, method="consistent", budget=3000, seed=0).plan()
    counts, means, variances = shown[-1]
    order = means.argsort()
    assert plan.visits.argmax() == 0
    assert counts[order] == pytest.approx(plan.visits, abs=3)
    assert means[order] == pytest.approx(plan.q, abs=0.1)
    assert variances[order] == pytest.approx(plan.stderr**2, rel=0.1)


def test_a_rule_that_scribbles_on_its_arguments_harms_nothing():
    def scribbling(counts, means, variances):
        choice = ocba(counts, means, variances)
        counts[:] = means[:] = variances[:] = np.nan
        return choice

    plans = [
        MCTSVarAgent(inventory(), rule=r, budget=300, seed=0).plan() for r in (ocba, scribbling)
    ]
    assert plans[0].q.tolist() == plans[1].q.tolist()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_random_rule_is_repeatable_and_finds_the_optimum(n_jobs):
    first, second = (
        MCTSVarAgent(inventory(), rule=thompson, budget=1500, seed=0, n_jobs=n_jobs).plan()
        for _ in range(2)
    )
    assert first.q.tolist() == second.q.tolist()
    assert first.action == solve(inventory()).action


def test_a_rule_is_used_however_large_the_problem():
    env, calls = gym.make("LostSalesInventory-v0"), []
    env.reset(seed=0)
    plan = MCTSVarAgent(env, rule=lambda *seen: calls.append(1) or 0, budget=400, seed=0).plan()
    assert calls and plan.nodes


@pytest.mark.parametrize("answer", [-1, 99, None, 0.5, True, "0", np.zeros(2, int)])
def test_an_answer_that_is_no_index_is_refused(answer):
    with pytest.raises(PlanningError, match="must give one index"):
        MCTSVarAgent(inventory(), rule=lambda counts, means, variances: answer).plan()


def test_a_function_of_other_arguments_is_refused_at_once():
    with pytest.raises(TypeError, match=r"rule\(counts, means, variances\)"):
        MCTSVarAgent(inventory(), rule=lambda node: 0)


def test_a_saved_agent_needs_its_rule_again(tmp_path):
    agent = MCTSVarAgent(inventory(), rule=ocba, budget=200, seed=0)
    agent.save(tmp_path / "agent.json")
    with pytest.raises(ValueError, match="rule"):
        MCTSVarAgent.load(tmp_path / "agent.json", inventory())
    again = MCTSVarAgent.load(tmp_path / "agent.json", inventory(), rule=ocba)
    assert again.plan().q.tolist() == agent.plan().q.tolist()


def test_a_study_is_not_resumed_with_another_rule(tmp_path):
    def run(rule):
        options = {"paths": 100, "replications": 2, "workers": 1, "folder": tmp_path}
        return study("InventoryMDP-v0", {"Mine": {"rule": rule}}, **options)

    run(lambda counts, means, variances: counts.argmin())
    with pytest.raises(ValueError, match="folder"):
        run(lambda counts, means, variances: counts.argmax())


def test_each_built_in_rule_has_a_case_of_its_own():
    plans = [MCTSVarAgent(inventory(), rule=rule, budget=5000, seed=0).plan() for rule in RULES]
    assert len({plan.visits.tobytes() for plan in plans}) == len(RULES)
