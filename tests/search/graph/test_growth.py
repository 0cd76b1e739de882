"""The graph's shape: merging, pooling, long horizons, widening, and the memory that they take."""

import gc
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.quality.problems import TUNING
from gym_mctsvar import MCTSVarAgent
from tests.agents.made import Drift, Plain, begun, plan_for
from tests.envs.made import started
from tests.search.made import METHODS, RULES, Recorder, Roaming, Tree, Web, wanderer


@pytest.mark.parametrize(("method", "nodes"), [("auto", 3), ("consistent", 1 + 3 * 5)])
@pytest.mark.parametrize("gamma", [1.0, 0.8])
def test_q_converges_to_the_exact_one_pooled_or_not(method, nodes, gamma):
    env = begun(Web(), 6)
    exact = env.unwrapped.exact_q(6, gamma)
    small, large = (plan_for(env, method=method, gamma=gamma, budget=n) for n in (60, 4000))
    assert large.nodes == nodes
    assert large.q == pytest.approx(exact, abs=0.05 if method == "auto" else 0.3)
    assert np.abs(large.q - exact).max() < np.abs(small.q - exact).max()


def test_periods_stay_apart_where_the_dynamics_change_with_them():
    reservoir = TUNING["reservoir"]
    plan = plan_for(reservoir.make(), budget=3000)
    assert plan.nodes > reservoir.make().unwrapped.n_states
    assert plan.q == pytest.approx(reservoir.exact_q(), rel=0.02)


def test_a_clock_that_the_observation_hides_keeps_periods_apart():
    class Seasons(Plain):
        def reset(self, **keywords):
            self.day = 0
            return super().reset(**keywords)

        def move(self, action):
            self.day += 1
            return 0, float(self.day * (action == self.day % 2)), False

    assert plan_for(begun(Seasons(), 5), budget=100).q == pytest.approx([14, 15])


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("gamma", [1.0, 0.9, 0.0])
def test_a_self_loop_is_worth_its_geometric_sum(method, gamma):
    class Loop(Plain):
        def move(self, action):
            return 0, 1.0 + action, False

    later = sum(2 * gamma**t for t in range(1, 50))
    plan = plan_for(begun(Loop(), 50), method=method, gamma=gamma, budget=30)
    assert plan.q == pytest.approx([1 + later, 2 + later])


class Chain(Plain):
    """The first action picks one of two long corridors. Only the last step of the second pays."""

    LENGTH = 2000

    def __init__(self):
        super().__init__(n_states=2 * self.LENGTH + 1)

    def move(self, action):
        state = self.state + 2 if self.state else 1 + int(action)
        return state, float(state == 2 * self.LENGTH), state >= 2 * self.LENGTH - 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_a_reward_2000_steps_away_is_found_in_little_memory(method):
    env = begun(Chain(), Chain.LENGTH)
    agent = MCTSVarAgent(env, method=method, budget=20, max_memory=2**26, seed=0)
    plan = agent.plan()
    assert plan.horizon == Chain.LENGTH
    assert plan.q == pytest.approx([0, 1])


def test_a_5000_step_episode_runs_in_bounded_memory():
    env = wanderer(horizon=5000, chance_of_ending=0.0)
    agent = MCTSVarAgent(env, budget=6, horizon=2, seed=0)

    def memory_after(decisions):
        for _ in range(decisions):
            env.step(agent.predict(None)[0])
        gc.collect()
        return sys.getallocatedblocks(), agent.last_plan.nodes

    early_objects, early_nodes = memory_after(10)
    objects, nodes = memory_after(4980)
    assert nodes <= 2 * early_nodes
    assert objects < early_objects + 2500  # Not even one a decision.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("horizon", [20, 60])
@pytest.mark.parametrize("kind", [Roaming, Drift], ids=["steered", "unsteered"])
def test_the_graph_grows_by_a_node_a_path_where_states_never_repeat(kind, method, horizon):
    env = begun(kind(), horizon)
    small, large = (plan_for(env, method=method, budget=budget) for budget in (100, 300))
    assert 50 <= large.nodes - small.nodes <= 200


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("rule", RULES)
def test_a_small_deterministic_tree_is_solved_exactly(method, rule):
    env = begun(Tree(depth=4), 4)
    plan = plan_for(env, method=method, rule=rule, budget=200)
    assert plan.q == pytest.approx(env.unwrapped.exact_q())


@pytest.mark.parametrize("method", ["auto", "consistent"])
@pytest.mark.parametrize("seed", range(3))
def test_a_tree_that_needs_rollouts_at_first_is_solved_exactly_in_the_end(method, seed):
    env = begun(Tree(depth=5, n_actions=3, seed=seed), 5)
    plan = plan_for(env, method=method, budget=4000)
    assert plan.q == pytest.approx(env.unwrapped.exact_q())


class Aim(Plain):
    """Two shots at a target, with a real number for an action."""

    def __init__(self):
        super().__init__()
        self.action_space = gym.spaces.Box(-1.0, 1.0, (1,))

    def move(self, action):
        return self.state + 1, -abs(float(action[0]) - (0.3, -0.6)[self.state]), self.state == 1


@pytest.mark.parametrize("method", METHODS)
def test_actions_are_added_as_the_square_root_of_the_visits(method):
    small, large = (plan_for(begun(Aim(), 2), method=method, budget=n) for n in (200, 3200))
    assert len(large.actions) / len(small.actions) == pytest.approx(4, rel=0.2)
    assert np.array_equal(large.actions[: len(small.actions)], small.actions)
    assert large.action[0] == pytest.approx(0.3, abs=0.1)
    assert large.visits.sum() == 3200


class Guess(Roaming):
    """A real number is shown; then naming its half pays 1. A blind guess is right half the time."""

    def move(self, action):
        if self.state == 0:
            return 1 + self.np_random.random(), 0.0, False
        return 0.0, float(action == (self.state > 1.5)), True


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_continuous_successors_are_met_again_so_that_the_search_deepens(method):
    plan = plan_for(begun(Guess(), 2), method=method, budget=6000)
    assert plan.nodes < 6000 / 5
    assert plan.q == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_replayed_sample_is_not_counted_again(monkeypatch, method):
    class Scatter(Roaming):
        def move(self, action):
            if self.state == 0:
                return 1 + self.np_random.random(), self.np_random.exponential(), False
            return 0.0, 0.0, True

    recorder = Recorder(monkeypatch, Scatter)
    plan, samples = recorder.plan(begun(Scatter(n_actions=1), 2), method=method, budget=1500)
    rewards = [sample.reward for sample in set(samples) if sample.state == 0]
    assert len(rewards) < 750
    assert plan.q[0] == pytest.approx(np.mean(rewards))
    assert plan.local_variance[0] == pytest.approx(np.var(rewards, ddof=1))


@pytest.mark.parametrize("method", METHODS)
def test_a_leaf_value_counts_for_every_action_at_a_cut_horizon(method):
    env = started("InventoryMDP2-v0")  # Some orders can lead back to the first stock.
    budget = 30 * env.unwrapped.action_masks().sum()  # All warm-up, so the samples are the same.
    options = {"method": method, "horizon": 1, "warmup": 30, "budget": budget}
    high, zero = (plan_for(env, leaf_value=value, **options) for value in (100, 0))
    assert high.q - zero.q == pytest.approx([100] * len(zero.q))


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_leaf_value_is_discounted_by_the_whole_cut_horizon(method):
    class Loop(Plain):
        def move(self, action):
            return int(action), 1.0, False

    plan = plan_for(begun(Loop()), method=method, horizon=3, gamma=0.5, leaf_value=-80, budget=60)
    assert plan.q == pytest.approx([1 + 0.5 + 0.25 - 80 / 8] * 2)


@pytest.mark.filterwarnings("ignore:The search graph reached max_memory")
@pytest.mark.parametrize("method", METHODS)
def test_outcomes_that_there_is_no_room_for_still_count(method):
    class Salary(Roaming):
        def move(self, action):
            return self.state + self.np_random.random(), 1.0 + (action and self.state == 0), False

    plan = plan_for(begun(Salary(), 8), method=method, gamma=0.5, budget=1000, max_memory=2**16)
    worth = sum(0.5**t for t in range(8))
    assert any("max_memory" in note for note in plan.notes)
    assert plan.q == pytest.approx([worth, worth + 1])


OUT_OF_TIME_AND_MEMORY = """
import pytest
from tests.agents.made import Steps, begun, plan_for
from tests.search.made import METHODS, Roaming

Steps(pytest.MonkeyPatch(), Roaming).be_the_clock()
for method in METHODS:
    for steps in range(2000, 2010):
        plan = plan_for(begun(Roaming(), 10), method=method, max_memory=2**16, time_limit=steps)
        assert any("max_memory" in note for note in plan.notes)
        assert ((0 <= plan.q) & (plan.q <= 10)).all(), plan.q
"""


def test_time_may_run_out_in_a_rollout_at_the_memory_cap():
    # In a process of its own, since a stray address would end it.
    command = [sys.executable, "-W", "ignore", "-c", OUT_OF_TIME_AND_MEMORY]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
