"""Stopping once the choice is sure."""

from itertools import islice

import numpy as np
import pytest

from benchmarks.quality.problems import TUNING
from gym_mctsvar import solve
from gym_mctsvar.search.error_bars.stopping import looks
from tests.agents.made import Bandit, Plain, begun, plan_for
from tests.envs.made import started
from tests.search.made import Roaming, repeated_plans


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_the_risks_of_the_looks_sum_to_the_whole(confidence):
    paths, risks = zip(*islice(looks(3, confidence), 1000), strict=True)
    assert list(paths) == sorted(set(paths))
    assert min(risks) > 0
    assert 0.99 * (1 - confidence) < sum(risks) <= 1 - confidence


@pytest.mark.parametrize(("name", "tolerance"), [("Gaussian walk", 0.2), ("queue", 0.5)])
def test_certified_choices_are_within_the_tolerance(name, tolerance):
    exact = TUNING[name].exact_q()
    assert np.ptp(exact) > tolerance
    plans = list(repeated_plans(TUNING[name].make(), 10, tolerance=tolerance, budget=20_000))
    assert all(plan.certified and plan.paths < 20_000 for plan in plans)
    assert sum(exact.max() - exact[plan.action] > tolerance for plan in plans) <= 1


@pytest.mark.parametrize(
    "env_id", ["InventoryMDP-v0", "InventoryMDP2-v0", "InventoryMDP3-v0", "KidneyPairedDonation-v0"]
)
def test_the_papers_problems_are_certified_though_some_states_stay_unsearched(env_id):
    env = started(env_id)
    plan, exact = plan_for(env, tolerance=1.0, budget=50_000), solve(env)
    assert plan.certified
    assert exact.q[plan.actions == plan.action] >= exact.value - 1.0


class Rivals(Bandit):
    """Noise that is neither stratified nor shared between the actions."""

    def move(self, action):
        return 1, self.means[action] + self.np_random.normal(size=16)[12 + action], True


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_rival_just_outside_the_tolerance_is_seldom_certified(method):
    env = begun(Rivals([0.0, 0.11]), 1)
    plans = list(repeated_plans(env, 30, method=method, confidence=0.9, tolerance=0.1))
    assert all(plan.certified for plan in plans)
    assert sum(plan.action == 0 for plan in plans) <= 3


def test_more_confidence_or_less_tolerance_costs_more_paths():
    def paths(confidence, tolerance):
        env = begun(Rivals([0.0, 0.0]), 1)
        plans = repeated_plans(env, 5, confidence=confidence, tolerance=tolerance)
        return np.mean([plan.paths for plan in plans])

    assert paths(0.8, 0.3) < min(paths(0.9999, 0.3), paths(0.8, 0.1))


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("reward", [0.0, 1.0, None], ids=["nothing", "constant", "noisy"])
def test_exact_ties_end(method, reward):
    class Alike(Plain):
        def move(self, action):
            luck = self.np_random.random()
            return int(luck < 0.5), luck if reward is None else reward, False

    plan = plan_for(begun(Alike(n_actions=3), 3), method=method, tolerance=0.1, budget=50_000)
    assert plan.certified
    assert plan.paths < 50_000


def test_no_certificate_comes_before_a_rare_reward_has_had_its_chance():
    class Lottery(Plain):
        def move(self, action):
            return 1, 100.0 * (self.np_random.random() < 0.03) if action else 1.0, True

    plans = repeated_plans(begun(Lottery(), 1), 20, tolerance=0.5)
    assert [(plan.certified, plan.action) for plan in plans] == [(True, 1)] * 20


def test_no_certificate_is_given_on_rollouts():
    class Obvious(Roaming):
        def move(self, action):
            return (
                self.state + action + self.np_random.random(),
                9.0 * action * (not self.state),
                False,
            )

    plan = plan_for(begun(Obvious(), 10), tolerance=1.0, budget=1500)
    assert (plan.action, plan.certified, plan.paths) == (1, False, 1500)
    assert any("rollouts" in note for note in plan.notes)


class Tightrope(Roaming):
    """Action 0 takes 1 and stops. Action 1 leads to a rope, which one may decline, for 0.

    On the rope one action pays 1 and the others cost 3, so it is worth 18, but a rollout loses.
    """

    def move(self, action):
        if self.state == 0:
            return (1.0, 0.0, False) if action == 1 else (-1.0, float(action == 0), True)
        if self.state == 1:
            return (2.0, 0.0, False) if action == 1 else (-1.0, 0.0, True)
        right = action == int(self.state * 1000) % 4
        return self.state + 1 + action + self.np_random.random(), 1.0 if right else -3.0, False


def test_no_certificate_is_given_where_only_rollouts_speak_against_a_later_action():
    plan = plan_for(begun(Tightrope(n_actions=4), 20), tolerance=0.5, budget=2000)
    assert plan.action == 1 or not plan.certified
