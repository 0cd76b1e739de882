"""Q is called optimal, and a choice certified, only when nothing untried could change it."""

import numpy as np
import pytest

from benchmarks.quality import claims
from gym_mctsvar import MCTSVarAgent, PlanningError
from tests.agents.made import Plain, begun, plan_for


class Cask(Plain):
    """Sell now for 1, or hold for twenty steps for 100."""

    def move(self, action):
        ready = bool(action) and self.state == 19
        return self.state + 1, 100.0 * ready if action else 1.0, ready or not action


class Cover(Plain):
    """Risk 300 once in 100, or insure for 1."""

    def move(self, action):
        fire = self.np_random.random() < 0.01
        return 0, -1.0 if action else -300.0 * fire, True


class Rarer(Plain):
    def move(self, action):
        return 0, -1.0 if action else -3000.0 * (self.np_random.random() < 0.001), True


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("seed", range(3))
def test_a_prize_at_the_end_of_a_chain_is_found_before_a_certificate(method, seed):
    plan = plan_for(begun(Cask(n_states=21)), tolerance=0.5, method=method, seed=seed)
    assert (plan.certified, plan.action, plan.basis) == (True, 1, "optimal")


def test_until_it_is_found_q_is_not_called_optimal():
    for budget in (10, 20, 40, 80, 300):
        plan = plan_for(begun(Cask(n_states=21)), budget=budget)
        assert plan.q[1] == 100 or (plan.basis == "policy" and plan.notes)
    assert (plan.q[1], plan.basis) == (100, "optimal")


def test_a_certificate_says_how_rare_an_outcome_it_may_have_missed():
    plan = plan_for(begun(Cover()), tolerance=0.1)
    assert plan.certified
    assert f"rarer than about 1 in {plan.visits.min() / 3:,.0f}" in plan.notes[0]


def test_with_a_range_it_misses_none():
    def choices(**options):
        plans = [plan_for(begun(Rarer()), tolerance=0.5, seed=s, **options) for s in range(3)]
        assert all(plan.certified for plan in plans)
        return {plan.action for plan in plans}, plans[0].notes

    assert 0 in choices()[0]
    assert choices(reward_range=(-3000, 0)) == ({1}, ())


def test_a_reward_outside_the_range_is_refused():
    with pytest.raises(PlanningError, match=r"-300, outside reward_range"):
        plan_for(begun(Cover()), tolerance=0.1, reward_range=(-10, 0))


@pytest.mark.parametrize("given", [3, (1,), (2, 1), (0, np.inf), "ab"])
def test_a_range_that_is_none_is_refused(given):
    with pytest.raises((ValueError, TypeError), match="reward_range"):
        MCTSVarAgent(begun(Cover()), reward_range=given)


def test_a_range_and_known_names_are_saved(tmp_path):
    MCTSVarAgent(begun(Cover()), reward_range=[-300, 0], known="state").save(tmp_path / "a.json")
    again = MCTSVarAgent.load(tmp_path / "a.json", begun(Cover()))
    assert (again.reward_range, again.known) == ((-300, 0), ("state",))


def test_certificates_on_random_chains_and_locks_are_right():
    certified, wrong, _ = np.transpose([claims.certificate(seed) for seed in range(10_000, 10_024)])
    assert certified.sum() >= 22
    assert wrong.sum() <= 1
