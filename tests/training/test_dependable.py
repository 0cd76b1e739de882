"""Kinds of problem on which ``learn`` must not fail in silence, each against a known optimum."""

import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from benchmarks.large.problems import TUNING
from benchmarks.large.scoring import policy_gap
from gym_mctsvar import MCTSVarAgent, PlanningWarning
from tests.agents.large import Matching, Tracking, limited
from tests.agents.made import begun, play

MEANS = [2.0, 5.0, 8.0, 11.0, 14.0]


class Shop(gym.Env):
    """Ordering the shortfall from the mean demand, which ``reset`` draws, costs about 0.4 a day."""

    action_space, observation_space = spaces.Discrete(21), spaces.Box(0, 1000, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.mean, self.stock, self.day = self.draw_mean(options), 0.0, 0
        return np.float32([0, self.mean]), {}

    def draw_mean(self, options):
        self.log = []
        self.log.append(MEANS[self.np_random.integers(5)])
        return self.log[-1]

    def step(self, order):
        left = self.stock + order - self.mean - self.np_random.uniform(-0.5, 0.5)
        self.stock, self.day = max(left, 0), self.day + 1
        return np.float32([self.stock, self.mean]), -abs(left), self.day == 5, False, {}


class TakingTurns(Shop):
    def __init__(self):
        self.episodes = 0

    def draw_mean(self, options):
        self.episodes += 1
        return MEANS[self.episodes % 5]


class OwnGenerator(Shop):
    def draw_mean(self, options):
        return MEANS[np.random.default_rng().integers(5)]


class Site(NamedTuple):
    mean: float


class FromRecords(Shop):
    def __init__(self):
        self.sites = list(map(Site, MEANS))

    def draw_mean(self, options):
        return self.sites[self.np_random.integers(5)].mean


class Told(Shop):
    def draw_mean(self, options):
        return (options or {}).get("mean", 2.0)


def daily_cost(policy, env):
    return -np.mean([play(policy, env, seed)[1] for seed in range(30)]) / 5


def learnt(env, calls, **options):
    """The agent, and what it warned of."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        agent = MCTSVarAgent(env, seed=0, **options).learn(calls)
    return agent, " ".join(str(each.message) for each in said)


@pytest.mark.parametrize("kind", [Shop, TakingTurns, OwnGenerator, FromRecords])
def test_every_instance_that_reset_can_give_is_learnt(kind):
    agent, said = learnt(begun(kind()), 20_000)
    assert daily_cost(agent.policy, Shop()) < 0.8 and not said


def test_an_instance_that_only_options_give_is_learnt_with_a_warning():
    env = Told()
    seen, _ = env.reset(seed=0, options={"mean": 14.0})
    agent, said = learnt(env, 8000)
    assert agent.policy.predict(seen)[0] in (13, 14, 15) and "one start only" in said


def test_a_reset_that_writes_a_file_is_not_repeated_in_an_episode(tmp_path):
    class Logging(Shop):
        def draw_mean(self, options):
            with open(tmp_path / "log", "a") as file:
                file.write("reset\n")
            return 5.0

    assert "one start only" in learnt(begun(Logging()), 3000)[1]
    assert (tmp_path / "log").read_text() == "reset\n"


def test_predict_leaves_the_policy_for_all_instances_alone():
    env = Shop()
    agent, _ = learnt(env, 20_000, step_budget=10_000)
    before, (seen, _) = daily_cost(agent.policy, Shop()), env.reset(seed=0)
    for _ in range(3):
        seen = env.step(agent.predict(seen)[0])[0]
    assert daily_cost(agent.policy, Shop()) == before


def test_learn_can_be_called_twice_on_an_environment_that_was_never_reset():
    agent, _ = learnt(Tracking(), 3000)
    with warnings.catch_warnings(action="ignore"):
        assert agent.learn(3000).report.curve[-1, 0] > 4000


@pytest.mark.parametrize(
    ("name", "calls", "most"),
    [
        ("fixed order cost", 100_000, 10),
        ("unstable plant", 150_000, 12),
        ("newsvendor", 50_000, 15),
    ],
)
def test_a_jump_a_runaway_and_a_single_step_are_learnt(name, calls, most):
    problem = TUNING[name]
    policy = learnt(env := problem.make(), calls)[0].policy
    assert policy_gap(problem, policy, env, problem.episodes // 4) < most


class Investing(gym.Env):
    """It never ends. Action 1 costs 1 now, and brings 0.09 a step, less 3% each step: 3 in all."""

    action_space, observation_space = spaces.Discrete(2), spaces.Box(0, 200, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.capital = self.np_random.uniform(0, 33)
        return np.float32([self.capital]), {}

    def step(self, action):
        self.capital = 0.97 * self.capital + action
        return np.float32([self.capital]), 0.09 * self.capital - action, False, False, {}


@pytest.mark.parametrize(("gamma", "action"), [(1.0, 1), (0.998, 1), (0.8, 0)])
def test_an_endless_problem_is_learnt_for_its_own_discount(gamma, action):
    agent, _ = learnt(Investing(), 30_000, gamma=gamma)
    assert agent.policy.predict(np.float32([25 * action + 5]))[0] == action
    if gamma == 1:
        assert agent.report.mean == pytest.approx(2, abs=0.3) and "a step" in str(agent.report)


def test_a_number_with_a_large_offset_is_read():
    offset = gym.spaces.Box(0, 2e9, (1,), np.float64)
    env = limited(gym.wrappers.TransformObservation(Tracking(), lambda x: 1.75e9 + 50 * x, offset))
    assert play(learnt(env, 20_000)[0].policy, env)[1] > -3


def test_a_policy_holds_as_a_normalisers_statistics_move():
    env = gym.wrappers.NormalizeObservation(Shop())
    env.reset(seed=0)
    agent, said = learnt(env, 20_000)
    assert daily_cost(agent.policy, env) < 0.8 and not said


def test_a_normaliser_that_cannot_be_undone_is_warned_of():
    env = gym.wrappers.NormalizeObservation(Shop())
    env = gym.wrappers.TransformObservation(env, lambda x: x.clip(-10, 10), env.observation_space)
    assert "NormalizeObservation is inside" in learnt(env, 3000)[1]


def test_a_counter_that_starts_below_zero_is_followed_to_the_end():
    class LastDay(Matching):
        def reset(self, *, seed=None, options=None):
            self.day = -3
            return super().reset(seed=seed)

        def step(self, action):
            self.day += 1
            seen, reward, *_ = super().step(action)
            return seen, reward * (self.day == 2), self.day == 2, False, {}

    assert learnt(begun(LastDay()), 10_000)[0].report.mean == 1


def test_the_policy_is_the_users_rule_until_another_is_clearly_better():
    def right(seen):
        return Matching.ANSWERS[seen - 7]

    env = limited(Matching())
    kept, bettered = (learnt(env, 15_000, rollout_policy=x)[0] for x in (right, lambda seen: 0))
    assert play(kept.policy, env)[1] == play(bettered.policy, env)[1] == 30
    assert "so that is the policy" in " ".join(kept.report.notes)
    assert kept.report.baselines["rollout_policy"].mean == 0
    low, high = bettered.report.baselines["rollout_policy"].interval(0.999)
    assert low < 22.5 < high


def test_learning_outlives_a_parameter_that_changes_at_every_step():
    env = begun(Matching(), 30)
    agent = MCTSVarAgent(env, step_budget=1000, seed=0)
    with pytest.warns(PlanningWarning, match=r"from one decision to the next \(prize\)"):
        for step in range(30):
            env.unwrapped.prize = 1.029 - step / 1000
            env.step(agent.predict(None)[0])
    env.unwrapped.prize = 1.0
    assert play(agent.policy, env, seed=1)[1] == 30


def test_a_poor_rule_is_bettered_where_episodes_never_end():
    agent, _ = learnt(Tracking(), 15_000, rollout_policy=lambda seen: np.ones(1))
    assert agent.report.mean > -0.1 and agent.report.baselines["rollout_policy"].mean > 2
