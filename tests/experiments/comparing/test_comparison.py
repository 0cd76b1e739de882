import random
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from gym_mctsvar import MCTSVarAgent, compare
from gym_mctsvar.experiments.comparing.contestants import Arena
from gym_mctsvar.experiments.running.problem import Problem
from tests.agents.large import Matching, limited

SMALL = {"planner": {"budget": 200}, "episodes": 10, "workers": 1}
ONE_PERIOD = gym.make("InventoryMDP-v0", horizon=1)


def cost_of_stocking(level):
    return np.mean([max(level - demand, 10 * (demand - level)) for demand in range(10)])


class Orders:
    """Takes the given actions in turn, and cannot be pickled."""

    def __init__(self, *actions):
        self.actions, self.calls, self.lock = actions, 0, threading.Lock()

    def predict(self, observation):
        self.calls += 1
        return self.actions[self.calls % len(self.actions)]


class Lock(gym.Env):
    """Pays for naming the number shown, refuses the masked action 8, and states no time limit."""

    observation_space = spaces.Discrete(3)
    action_space = spaces.Discrete(4, start=5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = int(self.np_random.integers(3))
        return self.shown, {"action_mask": np.array([1, 1, 1, 0], np.int8)}

    def step(self, action):
        assert action in (5, 6, 7)
        info = {"action_mask": np.array([1, 1, 1, 0], np.int8)}
        return self.shown, float(action == 5 + self.shown), True, False, info


@pytest.fixture(scope="module")
def result():
    policies = {"steady": Orders(2), "fickle": Orders(0, 4), "best": Orders(4), "over": Orders(20)}
    return compare(ONE_PERIOD, policies, learners=[], **SMALL)


@pytest.mark.parametrize(
    ("name", "levels", "exact"),
    [
        ("Optimum", [9], True),
        ("steady", [7], True),
        ("over", [20], True),
        ("Random", range(5, 21), True),
        ("fickle", [5, 9], False),
    ],
)
def test_gaps_match_the_newsvendors_arithmetic(result, name, levels, exact):
    expected = np.mean([cost_of_stocking(level) for level in levels]) - cost_of_stocking(9)
    assert result[name].gap.value == pytest.approx(expected)
    assert result[name].gap_percent.value == pytest.approx(100 * expected / cost_of_stocking(9))
    assert result[name].exact == exact


def test_every_policy_meets_the_same_demands(result):
    assert np.ptp(result["best"].returns) > 0
    np.testing.assert_array_equal(result["best"].returns - 11, result["over"].returns)


def test_only_the_planner_spends_steps_on_planning(result):
    assert 0 < result["Planner"].planning_steps <= 200
    assert (
        sum(score.planning_steps for score in result.values()) == result["Planner"].planning_steps
    )


@pytest.mark.parametrize("action", [3, 20], ids=["feasible", "often infeasible"])
def test_summed_regrets_estimate_the_exact_gap(action):
    arrays = Arena.of(Problem.of("InventoryMDP-v0"), 400, seed=0).given(Orders(action))
    error = arrays["regret"].mean() - (-13.5 - arrays["exact_value"])
    assert abs(error) < 3.5 * arrays["regret"].std() / 20


def test_random_starts_are_each_measured_from_their_own_optimum():
    arrays = Arena.of(Problem.of("Taxi-v4"), 10, seed=0).optimum()
    assert np.ptp(arrays["return"]) > 0
    np.testing.assert_allclose(arrays["optimal_value"], arrays["return"])
    assert not arrays["regret"].any()


@pytest.mark.parametrize(
    "env_id", ["InventoryMDP-v0", "InventoryMDP2-v0", "InventoryMDP3-v0", "KidneyPairedDonation-v0"]
)
def test_the_planner_is_within_two_percent_of_the_optimum(env_id):
    scores = compare(env_id, learners=[], episodes=20, workers=1)
    assert scores["Planner"].gap_percent.high < 2


def test_a_masked_learner_trains_without_an_exact_model_and_the_rest_are_left_out():
    pytest.importorskip("sb3_contrib")
    before = random.getstate(), np.random.get_state()[1].tolist()
    scores = compare(Lock, training_steps=8000, training_seeds=1, **SMALL)
    assert list(scores) == ["Planner", "MaskablePPO", "Random"]
    assert scores["MaskablePPO"].mean_return.value == scores["Planner"].mean_return.value == 1
    assert np.isnan(scores["Planner"].gap.value)
    assert "DQN cannot train here: it ignores masks" in str(scores)
    assert "cut at 1,000 steps" in str(scores)
    assert len(scores.plot().axes) == 3
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


def test_learners_learn_and_a_finished_training_is_kept(tmp_path):
    pytest.importorskip("sb3_contrib")
    options = {"training_steps": 8000, "training_seeds": 1, "folder": tmp_path, **SMALL}
    first = compare(ONE_PERIOD, learners=["PPO", "A2C", "DQN"], **options)
    for path in tmp_path.glob("chunks/planner-*"):
        path.unlink()
    options["planner"] = {"budget": 100}
    second = compare(ONE_PERIOD, learners=["PPO", "A2C", "DQN"], **options)
    for name in ("PPO", "A2C", "DQN"):
        assert first[name].gap.value < first["Random"].gap.value / 2
        assert first[name].training_steps >= 8000
        assert second[name].seconds == first[name].seconds  # Read back, not measured again.


def test_a_training_is_fixed_by_its_seed():
    pytest.importorskip("sb3_contrib")
    arena = Arena.of(Problem.of("Pendulum-v1").cut_at(2), 2, seed=0)
    same, again, other = (arena.learner("A2C", 600, seed)["return"] for seed in (1, 1, 2))
    assert same.tolist() == again.tolist() != other.tolist()


def test_without_the_extra_the_error_says_how_to_install_it_or_do_without(monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(ImportError, match=r'--no-learners.*pip install "\.\[sb3\]"'):
        compare(ONE_PERIOD)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"learners": ["SAC"]}, ValueError, "Unknown learner"),
        ({"learners": "PPO"}, TypeError, "list of names"),
        ({"env": Lock, "learners": ["PPO"]}, ValueError, "ignores masks"),
        ({"episodes": 1}, ValueError, "episodes"),
        ({"planner": {"seed": 1}}, ValueError, "Leave seed out"),
        ({"policies": {"Random": Orders(0)}}, ValueError, "no built-in policy"),
        ({"policies": {"mine": 4}}, TypeError, "must have predict"),
        ({"policies": [Orders(0)]}, TypeError, "map names"),
        ({"env": 3}, TypeError, "env must be"),
    ],
)
def test_bad_arguments_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        compare(**{"env": ONE_PERIOD, **options})


def test_an_agent_bound_to_another_environment_is_refused():
    with pytest.raises(TypeError, match="Pass its options"):
        compare(ONE_PERIOD, {"mine": MCTSVarAgent(gym.make("InventoryMDP-v0"))})


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_on_a_large_problem_the_learnt_policy_plays_too():
    options = {"episodes": 4, "training_steps": 10_000, "training_seeds": 1, "workers": 1}
    result = compare(limited(Matching()), planner={"step_budget": 600}, learners=[], **options)
    assert result["Learnt policy"].returns.min() == 30
    assert 5000 < result["Learnt policy"].training_steps < 11_000
    assert result["Planner"].returns.mean() > 22
    assert "learns over each 2 episodes" in str(result)
