"""``agent.report``, and what ``learn`` warns of."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from tests.agents.large import Matching, Tracking, limited
from tests.agents.made import begun

quietly = pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")


class Fire(Matching):
    """Whatever is done, a step earns 1 on average, less a loss of 800 once in 400 steps."""

    def step(self, action):
        seen = super().step(action)[0]
        reward = self.np_random.normal(1) - 800 * (self.np_random.random() < 0.0025)
        return seen, reward, False, False, {}


def test_the_report_gives_the_return_the_lead_and_the_curve():
    agent = MCTSVarAgent(limited(Matching()), seed=0)
    assert agent.report is None
    report = agent.learn(20_000).report
    assert report.mean == 30 and report.interval(0.99)[0] > 29.5
    assert report.baselines["best constant action"].mean == pytest.approx(22.5, abs=1.5)
    assert (np.diff(report.curve[:, 0]) > 0).all() and report.curve[-1, 1] == 30
    assert "lead over best constant action" in str(report) and "<table>" in report._repr_html_()
    assert not report.notes
    assert report.plot().axes[0].get_ylabel() == "Return in an episode"
    plt.close("all")


@quietly
def test_intervals_allow_for_a_rare_loss_that_learning_has_met():
    env, reports, plans = begun(Fire(), 20), [], []
    for seed in range(4):
        agent = MCTSVarAgent(env, seed=seed, step_budget=600, reuse=False).learn(15_000)
        reports.append(agent.report.interval())
        for _ in range(5):
            agent.predict(None)
            plan = agent.last_plan
            plans.append([end[plan.actions == plan.action].item() for end in plan.interval()])
    assert sum(low < -20 < high for low, high in reports) >= 3
    assert sum(low < -20 < high for low, high in plans) >= 18


def test_a_policy_that_is_no_better_than_a_constant_is_warned_of():
    with pytest.warns(PlanningWarning, match="no better than the best constant"):
        MCTSVarAgent(limited(Fire(), 20), seed=0).learn(5000)


def test_costs_that_grow_without_bound_are_warned_of():
    class Overloaded(Tracking):
        def step(self, action):
            self.place += self.np_random.random()
            return np.array([self.place]), -self.place, False, False, {}

    with pytest.warns(PlanningWarning) as said:
        MCTSVarAgent(Overloaded(gym.spaces.Discrete(2)), seed=0).learn(20_000)
    assert any("without bound" in str(each.message) for each in said)


@quietly
def test_it_says_when_more_calls_would_help():
    report = MCTSVarAgent(limited(Matching()), seed=0).learn(3000).report
    assert any("More calls" in note for note in report.notes)


def test_calls_too_few_for_a_whole_episode_are_warned_of():
    with pytest.warns(PlanningWarning) as said:
        MCTSVarAgent(limited(Matching(), 5000), seed=0).learn(6000)
    assert any("Whole episodes did not fit" in str(each.message) for each in said)
