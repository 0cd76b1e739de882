"""Environments that cannot be copied, on running generators as SimPy's are."""

import pickle
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning, Replayable, check_simulator

pytestmark = pytest.mark.filterwarnings("error::gym_mctsvar.PlanningWarning")


class Stall(gym.Env):
    """Bake 0 to 3 loaves for a demand that is uniform on 0 to 3. Each one tires the baker."""

    action_space = gym.spaces.Discrete(4)
    observation_space = gym.spaces.Discrete(100)

    def __init__(self, source="own", days=3):
        self.source, self.days, self.price = source, days, 3.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.process = self.trade(self.np_random)
        next(self.process)
        return 0, {}

    def trade(self, rng):
        source = {"own": rng, "python": random, "numpy": np.random}[self.source]
        baked, result = 0, None
        for day in range(self.days):
            loaves = yield result
            reward = self.price * min(loaves, int(4 * source.random())) - loaves - 0.01 * baked
            baked += loaves
            result = baked, reward, day + 1 == self.days, False, {}
        yield result

    def step(self, action):
        return self.process.send(action)


def last_day(env, actions=(3, 1)):
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return env


def exact(price, baked):
    return [price * np.minimum(a, range(4)).mean() - a - 0.01 * baked for a in range(4)]


def test_the_refusal_names_the_wrapper():
    with pytest.raises(PlanningError, match="Replayable"):
        MCTSVarAgent(last_day(Stall())).plan()


@pytest.mark.parametrize("source", ["own", "python", "numpy"])
def test_the_past_is_replayed_and_the_future_is_not_foreseen(source):
    env = last_day(Replayable(Stall(source)))
    streams = (
        random.getstate(),
        np.random.get_state()[1].tobytes(),
        env.np_random.bit_generator.state,
    )
    plan = MCTSVarAgent(env, budget=600, seed=0).plan()
    assert plan.q == pytest.approx(exact(3.0, 4), abs=0.25) and plan.q[0] == pytest.approx(-0.04)
    assert streams == (
        random.getstate(),
        np.random.get_state()[1].tobytes(),
        env.np_random.bit_generator.state,
    )


@settings(max_examples=10)
@given(st.integers(0, 2**20), st.lists(st.integers(0, 3), min_size=1, max_size=5))
def test_the_wrapper_changes_no_episode(seed, actions):
    bare, wrapped = Stall(days=9), Replayable(Stall(days=9))
    for start in (seed, None):
        assert bare.reset(seed=start) == wrapped.reset(seed=start)
        for action in actions:
            assert bare.step(action) == wrapped.step(action)
        MCTSVarAgent(wrapped, budget=12, horizon=1).plan()  # Its replay checks itself.


def test_a_change_between_steps_is_replayed():
    env = last_day(Replayable(Stall()))
    env.unwrapped.price = 10.0
    assert MCTSVarAgent(env, budget=900, seed=0).plan().q[3] == pytest.approx(11.96, abs=0.5)


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_replayed_calls_count_against_the_limit(method):
    warnings.simplefilter("ignore", PlanningWarning)
    calls = []

    class Counted(Stall):
        def step(self, action):
            calls.append(action)
            return super().step(action)

    env = last_day(Replayable(Counted(days=60)), [1] * 30)
    agent = MCTSVarAgent(env, method=method, step_budget=3000, horizon=3, seed=0)
    agent.plan()
    before, plan = len(calls), agent.plan()
    assert 1500 < len(calls) - before <= plan.steps <= 3000


def test_wrappers_masks_and_limits_hold_on_both_sides():
    class Masked(Stall):
        def action_masks(self):
            return np.arange(4) < 3

    inner = gym.wrappers.TimeLimit(Masked(days=50), 3)
    env = last_day(gym.wrappers.TransformReward(Replayable(inner), lambda reward: 2 * reward))
    plan = MCTSVarAgent(env, budget=600, seed=0).plan()
    assert plan.horizon == 1 and plan.q == pytest.approx(2 * np.array(exact(3.0, 4)[:3]), abs=0.4)


def test_an_unrepeatable_past_is_refused():
    class Unseeded(Stall):
        def trade(self, rng):
            return super().trade(np.random.default_rng())

    with pytest.raises(PlanningError, match="differs from its past"):
        MCTSVarAgent(last_day(Replayable(Unseeded(days=30)), [3] * 20)).plan()


def test_only_an_episode_under_way_is_planned_for():
    for env in (Replayable(Stall()), last_day(Replayable(Stall()), [1, 1, 1])):
        with pytest.raises(PlanningError, match=r"env\.reset"):
            MCTSVarAgent(env).plan()


def test_one_that_is_already_running_needs_a_function():
    with pytest.raises(PlanningError, match="before its first reset"):
        Replayable(last_day(Stall()))
    assert check_simulator(last_day(Replayable(lambda: last_day(Stall())))).name == "Stall"


def test_it_learns_unreset_and_plans_in_workers():
    with pytest.warns(PlanningWarning) as said:
        agent = MCTSVarAgent(Replayable(Stall(days=20)), seed=0).learn(6000)
    assert any("16 starts only" in str(each.message) for each in said)
    assert pickle.loads(pickle.dumps(agent.policy)).predict(0)[0] in (1, 2)
    env = last_day(Replayable(Stall()))
    assert MCTSVarAgent(env, budget=600, n_jobs=2, seed=0).plan().action == 2


def shop(fixed_gaps=False):
    simpy = pytest.importorskip("simpy")

    class Shop(gym.Env):
        action_space = gym.spaces.Discrete(2)
        observation_space = gym.spaces.Discrete(100)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.sim, self.arrived = simpy.Environment(), 0
            self.sim.process(self.arrivals())
            return 0, {}

        def arrivals(self):
            while True:
                yield self.sim.timeout(0.5 if fixed_gaps else self.np_random.exponential(0.5))
                self.arrived += self.np_random.integers(1, 4)

        def step(self, action):
            before = self.arrived
            self.sim.run(until=self.sim.now + 2)
            return 0, float(action * (self.arrived - before - 5)), self.sim.now >= 8, False, {}

    return Shop()


def test_simpy_is_refused_by_name_without_the_wrapper():
    with pytest.raises(PlanningError, match=r"SimPy.*Replayable"):
        MCTSVarAgent(last_day(shop(), [0])).plan()


def test_events_drawn_ahead_are_foresight():
    with pytest.warns(PlanningWarning, match=r"Shop's sim.*known=\['sim'\]"):
        MCTSVarAgent(last_day(Replayable(shop()), []), budget=20).plan()
    plan = MCTSVarAgent(last_day(Replayable(shop()), []), budget=600, horizon=1, known="sim").plan()
    assert plan.q == pytest.approx([0, 4 * 2 - 5], abs=0.5)
    MCTSVarAgent(last_day(Replayable(shop(fixed_gaps=True)), [1]), budget=20).plan()


def test_a_hook_redraws_within_the_replay():
    def redraw(env, rng):
        env.unwrapped.price = 20.0 * rng.random()

    plan = MCTSVarAgent(last_day(Replayable(Stall())), budget=2000, redraw_hidden=redraw).plan()
    assert plan.q[3] == pytest.approx(11.96, abs=1.0)
