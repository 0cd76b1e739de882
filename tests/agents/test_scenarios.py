"""Decisions on problems that no graph covers."""

import warnings

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from tests.agents.large import Barred, Ledge, Matching, Tracking, limited
from tests.agents.made import Steps, begun, figures, plan_for, play
from tests.envs.made import started
from tests.search.made import Roaming, scaled


def answer(env):
    return env.unwrapped.answers[env.unwrapped.card]


def right_guide(seen):
    return Matching.ANSWERS[seen - 7]


@pytest.mark.parametrize(
    ("make", "options", "basis"),
    [
        (lambda: started("InventoryMDP3-v0"), {}, "optimal"),
        (lambda: started("FrozenLake-v1"), {}, "optimal"),
        (lambda: started("LostSalesInventory-v0"), {"step_budget": 5000}, "policy"),
        (lambda: begun(Matching(), 30), {"step_budget": 5000}, "policy"),
        (lambda: begun(Tracking(), 5), {"step_budget": 5000}, "policy"),
    ],
)
def test_the_graph_is_kept_where_it_covers_the_problem(make, options, basis):
    assert plan_for(make(), **options).basis == basis


def test_states_that_early_endings_hide_from_the_graph_are_counted():
    class Slippery(Ledge):
        """So many wrong answers that a graph of a few states would look complete."""

        def __init__(self):
            super().__init__()
            self.action_space = gym.spaces.Discrete(9)

        def _deal(self):
            self.card = int(self.np_random.integers(4))
            self.odometer = 4 * self.odometer % 1_000_003 + self.card
            return self.card + 7

    plan = plan_for(begun(Slippery(), 60))
    assert plan.basis == "policy"
    assert np.nanmax(plan.q) == pytest.approx(-6, abs=0.5)


def test_an_observation_that_says_nothing_still_gets_the_right_first_action():
    for seed in range(3):
        env = limited(Matching("nothing"))
        env.reset(seed=seed)
        assert plan_for(env, step_budget=6000, seed=seed).action == answer(env)


def test_a_plan_keeps_to_the_environments_mask_and_the_callers():
    env = begun(Barred(), 30)
    agent = MCTSVarAgent(env, step_budget=3000, seed=0).learn(10_000)
    assert agent.plan().actions.tolist() == np.flatnonzero(env.unwrapped.action_masks()).tolist()
    assert agent.predict(None)[0] == answer(env)
    assert agent.predict(None, action_masks=np.arange(4) != answer(env))[0] != answer(env)


@settings(max_examples=25)
@given(st.integers(1, 4000), st.integers(1, 40), st.booleans(), st.booleans())
def test_no_decision_goes_past_its_step_budget(calls, length, guided, continuous):
    with pytest.MonkeyPatch.context() as monkeypatch, warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanningWarning)
        kind = Tracking if continuous else Matching
        counter, env = Steps(monkeypatch, kind), begun(kind(), length)
        guide = (lambda seen: 0) if guided else None
        agent = MCTSVarAgent(env, step_budget=calls, rollout_policy=guide, seed=0)
        for _ in range(3):
            before = counter.count
            assert env.action_space.contains(agent.predict(None)[0])
            assert agent.last_plan.steps <= counter.count - before <= calls


@pytest.mark.parametrize("paths", [10, 100])
def test_a_budget_of_paths_bounds_learning_too(paths):
    plan = plan_for(begun(Matching(), 30), budget=paths, rollout_policy=right_guide)
    assert plan.paths <= paths
    assert plan.steps <= paths * 30


def test_a_time_limit_bounds_learning_too(monkeypatch):
    counter = Steps(monkeypatch, Matching)
    counter.be_the_clock()
    agent = MCTSVarAgent(begun(Matching(), 30), time_limit=3000, seed=0)
    before = counter.count
    assert agent.plan().basis == "policy"
    assert 1500 < counter.count - before <= 3001


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_predict_learns_across_episodes_and_starts_again_when_the_problem_changes():
    env = limited(Matching())
    agent = MCTSVarAgent(env, step_budget=600, seed=0)
    play(agent, env)
    assert play(agent, env, seed=1)[1] == play(agent.policy, env, seed=2)[1] == 30
    env.unwrapped.answers = (0, 1, 2, 3)
    agent.predict(env.reset(seed=3)[0])
    assert "changed (answers), so learning starts again" in " ".join(agent.last_plan.notes)
    play(agent, env, seed=4)
    assert play(agent.policy, env, seed=5)[1] == 30


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_plan_builds_on_learn_and_never_on_predict():
    env = begun(Matching(), 30)
    agent = MCTSVarAgent(env, step_budget=1500, seed=0)
    for _ in range(2):
        first = figures(agent.plan())
        for _ in range(8):
            agent.predict(None)
        assert repr(figures(agent.plan())) == repr(first)
        agent.learn(10_000)
    assert np.nanmax(agent.plan().q) == 30


def test_the_best_guide_is_never_left_and_a_poor_one_is_bettered():
    class Noisy(Matching):
        def step(self, action):
            seen, reward, *rest = super().step(action)
            noise = self.np_random.normal(size=4)[action]  # Which scenarios cannot cancel.
            return seen, reward + noise / 2, *rest

    def mistakes(guide):
        env, count = limited(Noisy(), 20), 0
        agent = MCTSVarAgent(env, step_budget=3000, rollout_policy=guide, seed=0)
        seen, _ = env.reset(seed=0)
        for _ in range(20):
            action = agent.predict(seen)[0]
            count += action != answer(env)
            seen = env.step(action)[0]
        return count

    assert mistakes(right_guide) == 0
    assert mistakes(lambda seen: (right_guide(seen) + 1) % 4) <= 5


def test_intervals_hold_the_q_of_the_policy_that_is_named():
    class Toll(Roaming):
        """Nothing later depends on an action, and action 1 is better by a skewed amount."""

        def move(self, action):
            luck = self.np_random.exponential(size=2)
            return self.state + luck[0], float(luck[0] + action * luck[1]), False

    env, held, widths, errors = begun(Toll(), 25), [], [], []
    for seed in range(30):
        plan = plan_for(env, step_budget=2500, rollout_policy=lambda seen: 1, seed=seed)
        assert "following rollout_policy" in " ".join(plan.notes)
        low, high = plan.interval(0.95)
        held.append((low <= [49, 50]) & (high >= [49, 50]))
        widths.append(high[1] - low[1])
        errors.append(abs(plan.q[1] - 50))
    assert (np.mean(held, axis=0) >= 0.86).all()
    assert np.mean(widths) / 2 < 3 * np.quantile(errors, 0.95)


def test_q_is_exact_for_every_action_where_nothing_is_random():
    class Slide(Roaming):
        def move(self, action):
            return 3 * self.state + action + 1, float(action == 1) - 0.5 * (action == 2), False

    plan = plan_for(begun(Slide(n_actions=3), 25), step_budget=20_000, gamma=0.9)
    later = sum(0.9**t for t in range(1, 25))
    assert plan.basis == "policy"
    assert plan.q == pytest.approx(later + np.array([0, 1, -0.5]))
    assert not plan.stderr.any()


def test_compiled_and_python_scenarios_give_one_policy_the_same_q(tmp_path):
    env, path = started("LostSalesInventory-v0", horizon=40), tmp_path / "agent.json"
    MCTSVarAgent(env, step_budget=20_000, seed=0).learn(100_000).save(path)
    plans = [MCTSVarAgent.load(path, each).plan() for each in (env, scaled(env, 1.0))]
    compiled, python = (plan.q[plan.actions == plan.action] for plan in plans)
    errors = [plan.stderr[plan.actions == plan.action].item() for plan in plans]
    assert abs(compiled - python) < 3 * np.hypot(*errors) < 0.15 * abs(compiled)


def test_a_sequence_of_actions_opens_a_lock_that_shows_nothing():
    class Dial(gym.Env):
        observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Box(-1, 1, (1,))
        CODE = (0.8, 0.6, -0.7, -0.9, 0.1, 0.7)

        def reset(self, *, seed=None, options=None):
            self.turn = 0
            return 0, {}

        def step(self, action):
            self.turn += 1
            return 0, -abs(float(action[0]) - self.CODE[self.turn - 1]), self.turn == 6, False, {}

    env = Dial()
    assert play(MCTSVarAgent(env, step_budget=3000, seed=0), env)[1] > -0.2


def test_a_budget_too_small_to_compare_actions_is_warned_of():
    with pytest.warns(PlanningWarning, match="Raise step_budget"):
        plan_for(begun(Tracking(), 30), step_budget=20)


def test_a_plan_by_scenarios_is_not_certified_and_says_so():
    plan = plan_for(begun(Matching(), 30), tolerance=0.5, step_budget=5000)
    assert not plan.certified
    assert any("no certificate" in note for note in plan.notes)


def test_a_plan_by_scenarios_prints_and_plots():
    plan = plan_for(begun(Matching(), 30), step_budget=5000)
    assert "by scenarios" in repr(plan)
    assert "the optimum is at least that" in plan._repr_html_()
    assert "95% interval" in plan.plot().axes[0].get_xlabel()
    assert plan.plot_graph().axes
    plt.close("all")


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize("compiled", [True, False])
def test_workers_learn_for_a_vector_environment_as_one_process_does(compiled):
    def actions(n_jobs):
        make = lambda: gym.make("LostSalesInventory-v0") if compiled else limited(Matching())  # noqa: E731
        envs = gym.vector.SyncVectorEnv([make] * 2)
        seen, taken = envs.reset(seed=0)[0], []
        agent = MCTSVarAgent(envs, step_budget=2500, seed=0, n_jobs=n_jobs)
        for _ in range(4):
            taken.append(agent.predict(seen)[0])
            seen = envs.step(taken[-1])[0]
        return np.array(taken).tolist(), agent.simulator_steps

    assert actions(2) == actions(1)
