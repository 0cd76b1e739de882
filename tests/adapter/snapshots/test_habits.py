"""Ways of writing an environment that hide its state or its parameters from a first look."""

import heapq
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError
from tests.adapter import tariff
from tests.adapter.toys import Toy, key_after, plan, simulating, started


class Heap(Toy):
    """Lots cost 1 in periods 7 and 8, and are sold for 5 in period 9, which leaves no trace."""

    def begin(self, seed):
        self.lots = []

    def pay(self, action):
        if self.t == 9:
            return 5 * self.sell()
        if self.t >= 7 and action:
            self.buy()
            return -1
        return 0

    def buy(self):
        heapq.heappush(self.lots, 1)

    def sell(self):
        return sum(heapq.heappop(self.lots) for _ in range(len(self.lots)))


class LargeArray(Heap):
    def begin(self, seed):
        self.lots = np.zeros(1000)

    def buy(self):
        lots = self.lots
        lots[0] += 1

    def sell(self):
        lots = self.lots
        count = lots[0]
        lots[0] = 0
        return count


@pytest.mark.parametrize("kind", [Heap, LargeArray])
def test_a_late_change_in_place_is_state_though_the_last_step_undoes_it(kind):
    assert plan(started(kind(10)), budget=500).q == pytest.approx([8, 8], abs=0.2)


def test_a_change_through_a_local_name_is_in_the_key_before_any_step_has_shown_it():
    with simulating(started(LargeArray(10))) as simulator:
        assert key_after(simulator, *[0] * 8) != key_after(simulator, *[1] * 8)


CHANGES = {
    "global": lambda patch, env: patch.setattr(tariff, "PRICE", 0.0),
    "item of a global": lambda patch, env: patch.setitem(tariff.COSTS, "fee", 2.0),
    "class attribute": lambda patch, env: patch.setattr(tariff.Tariff, "tax", 2.0),
    "default argument": lambda patch, env: patch.setattr(env.toll, "__defaults__", (2.0,)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_parameter_outside_the_instance_may_change_between_decisions(change, monkeypatch):
    env = started(tariff.Tariff(4))
    agent = MCTSVarAgent(env, budget=200, seed=0)
    assert agent.predict(0)[0] == 1
    env.step(1)
    agent.predict(1)
    assert agent.last_plan.visits.sum() > 200  # Nothing has changed, so the search was reused.
    env.step(1)
    CHANGES[change](monkeypatch, env)
    assert agent.predict(2)[0] == 0
    assert agent.last_plan.q == pytest.approx([2, 1], abs=0.05)


def test_workers_see_parameters_that_were_set_after_the_import(monkeypatch):
    env = started(tariff.Tariff(4))
    for change in ("global", "item of a global", "class attribute"):
        with monkeypatch.context() as patch:
            CHANGES[change](patch, env)
            assert plan(env, budget=200, n_jobs=2).q == pytest.approx([4, 3], abs=0.05)
    assert plan(env, budget=200, n_jobs=2).q == pytest.approx([7, 8], abs=0.05)


class Mode:
    def __init__(self, name):
        self.name = name


COLD, WARM = object(), object()
MODES = [Mode("cold"), Mode("warm")]


class Sentinels(Toy):
    """Action 1 costs 1, and warms an oven that then pays 3 in the next period."""

    def states(self):
        return COLD, WARM

    def begin(self, seed):
        self.oven = self.states()[1]

    def pay(self, action):
        reward = 3 * (self.oven == self.states()[1]) - action
        self.oven = self.states()[action]
        return reward


class Modes(Sentinels):
    def states(self):
        return MODES


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("kind", [Sentinels, Modes])
def test_a_constant_that_equals_only_itself_keeps_its_identity_in_the_copy(kind, n_jobs):
    assert plan(started(kind(3)), budget=200, n_jobs=n_jobs).q == pytest.approx([5, 7], abs=0.05)


class Chore(Toy):
    """Action 1 gets a job done, and every later period pays 2."""

    def begin(self, seed):
        self.done = False

    def pay(self, action):
        reward = 2 * self.done - action
        self.done = self.done or bool(action)
        return reward


def test_a_flag_called_done_is_no_ending_if_episodes_go_on_with_it():
    env = started(Chore(4))
    agent = MCTSVarAgent(env, budget=100, seed=0)
    env.step(agent.predict(0)[0])
    assert env.done
    assert agent.plan().q == pytest.approx([6, 5], abs=0.05)


def test_a_refusal_that_rests_on_the_name_of_a_flag_gives_the_name():
    with pytest.raises(PlanningError, match=r"Chore\.done"):
        plan(started(Chore(4), 1))


def test_a_member_in_another_process_is_planned_for_with_that_process_s_parameters(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tariff, "PRICE", 0.0)
        envs = gym.vector.AsyncVectorEnv([tariff.Tariff, tariff.Tariff], context="fork")
    with closing(envs):
        envs.reset(seed=0)
        found = MCTSVarAgent(envs, budget=200, seed=0).plan(member=1)
    assert found.q == pytest.approx([3, 2], abs=0.05)
    assert tariff.PRICE == 2


TAGGED = [Mode(["cold"]), Mode(["warm"])]


class Tagged(Sentinels):
    def states(self):
        return TAGGED


@pytest.mark.filterwarnings("error")
def test_global_objects_with_mutable_parts_keep_their_identity_too():
    assert plan(started(Tagged(3))).q.tolist() == plan(started(Sentinels(3))).q.tolist()
