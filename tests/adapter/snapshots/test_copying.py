"""A copy does what the original would, however the original keeps its state."""

import copy
import heapq
import os
import threading
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils import EzPickle
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import CopyableEnv, MCTSVarAgent, PlanningError
from gym_mctsvar.adapter.snapshots.fingerprints import Fingerprinter
from tests.adapter.toys import (
    Outside,
    Toy,
    assert_follows,
    key_after,
    plan,
    simulating,
    situation,
    started,
)

BUILT_IN = "FrozenLake-v1 CliffWalking-v1 Taxi-v4 CartPole-v1 Acrobot-v1 MountainCar-v0 Pendulum-v1"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", BUILT_IN.split())
def test_gymnasiums_environments_are_followed_exactly(name):
    env = started(name)
    env.step(env.action_space.sample() * 0)
    assert_follows(env, steps=40)


@dataclass
class Purse:
    coins: list = field(default_factory=list)


class Slotted:
    __slots__ = ("count",)

    def __init__(self):
        self.count = 0

    def bump(self):
        self.count += 1


def counter_in_a_closure():
    count = 0

    def add(amount):
        nonlocal count
        count += amount
        return count

    return add


def list_in_itself():
    items = []
    items.append(items)
    return items


def array_and_view():
    whole = np.zeros(4)
    return whole, whole[1:3]


# How a count is made, raised by one and read.
STORES = {
    "list": (list, lambda s: s.append(0), len),
    "heap": (list, lambda s: heapq.heappush(s, 0), len),
    "set": (set, lambda s: s.add(len(s)), len),
    "deque": (deque, lambda s: s.append(0), len),
    "bytearray": (bytearray, lambda s: s.append(0), len),
    "Counter": (Counter, lambda s: s.update("a"), lambda s: s["a"]),
    "OrderedDict": (OrderedDict, lambda s: s.setdefault(len(s)), len),
    "defaultdict": (lambda: defaultdict(list), lambda s: s[0].append(0), lambda s: len(s[0])),
    "array": (lambda: np.zeros(3), lambda s: np.add(s, 1, out=s), lambda s: s[0]),
    "large array": (lambda: np.zeros(5000), lambda s: s.put(9, s[9] + 1), lambda s: s[9]),
    "view": (array_and_view, lambda s: np.add(s[1], 1, out=s[1]), lambda s: s[0][1]),
    "dataclass": (Purse, lambda s: s.coins.append(0), lambda s: len(s.coins)),
    "namespace": (lambda: SimpleNamespace(n=0), lambda s: setattr(s, "n", s.n + 1), lambda s: s.n),
    "slots": (Slotted, lambda s: s.bump(), lambda s: s.count),
    "closure": (counter_in_a_closure, lambda s: s(1), lambda s: s(0)),
    "cycle": (list_in_itself, lambda s: s.append(0), lambda s: len(s) - 1),
    "space": (
        lambda: gym.spaces.Box(0, 1),
        lambda s: np.add(s.high, 1, s.high),
        lambda s: s.high[0] - 1,
    ),
    "environment": (lambda: started(Toy(99)), lambda s: s.step(1), lambda s: s.saved),
    "iterator": (lambda: iter(range(99)), next, lambda s: next(copy.copy(s))),
}


class Stored(Toy):
    """Action 1 raises a count, and action 0 is paid the count."""

    def __init__(self, make, bump, read, length=4):
        super().__init__(length)
        self.make, self.bump, self.read = make, bump, read

    def begin(self, seed):
        self.store = self.make()

    def pay(self, action):
        if action:
            self.bump(self.store)
        return 0 if action else self.read(self.store)


@pytest.mark.parametrize("store", STORES)
def test_state_is_restored_and_told_apart_wherever_it_is_kept(store):
    env = started(Stored(*STORES[store], length=5), 1)
    assert plan(env, 150).q.tolist() == [5, 6]
    assert env.read(env.store) == 1


class Rare(Toy):
    """Pays a prize once, at a step that no short trial reaches, out of sight of its bytecode."""

    def begin(self, seed):
        self.prize = np.ones(1)

    def pay(self, action):
        if self.t < 20:
            return 0
        prize = self.prize
        reward = prize[0]
        prize *= 0
        return reward


def test_state_that_rarely_changes_is_still_restored():
    assert plan(started(Rare(length=22)), 200).q.tolist() == [1, 1]


def test_an_attribute_that_a_late_step_creates_is_removed_again():
    class Late(Toy):
        def pay(self, action):
            if self.t < 20 or hasattr(self, "paid"):
                return 0
            self.paid = True
            return 1

    assert plan(started(Late(length=22)), 200).q.tolist() == [1, 1]


def test_an_environment_may_keep_its_state_in_slots():
    class Compact(Toy):
        __slots__ = ("saved", "unset")

        def pay(self, action):
            assert not hasattr(self, "unset")
            return super().pay(action)

    assert plan(started(Compact(), 1)).q.tolist() == [1, 4]


def test_a_reward_may_be_an_array_of_one_number_but_no_more():
    assert plan(started(gym.wrappers.TransformReward(Toy(), np.atleast_1d))).q.tolist() == [1, 4]
    for spoil in (lambda reward: np.full(2, reward), lambda reward: None):
        with pytest.raises(PlanningError, match="one number"):
            plan(started(gym.wrappers.TransformReward(Toy(), spoil)))


def test_a_fallen_pole_does_not_spoil_later_paths():
    with simulating(started("CartPole-v1")) as simulator:
        for _ in range(3):
            simulator.restore()
            ended = False
            while not ended:
                reward, ended = simulator.step(1)
                assert reward == 1


def test_the_environment_is_not_copied_for_each_path():
    copies = []

    class Counted:
        def __reduce__(self):
            copies.append(1)
            return Counted, ()

    def copies_for(budget):
        env = started(Toy())
        env.ballast = Counted()
        copies.clear()
        plan(env, budget)
        return len(copies)

    assert copies_for(400) <= copies_for(20) + 3


def test_ezpickle_does_not_start_the_copy_anew():
    class Rebuilt(Toy, EzPickle):
        def __init__(self):
            Toy.__init__(self)
            EzPickle.__init__(self)

    assert plan(started(Rebuilt(), 1, 1)).q.tolist() == [4, 0]


def test_a_part_that_pickles_without_its_state_is_refused():
    class Forgetful(Purse):
        def __getstate__(self):
            return {"coins": [0]}

    with pytest.raises(PlanningError, match="differs from the original"):
        plan(started(Stored(Forgetful, *STORES["dataclass"][1:]), 1, 1))


def test_locks_and_logs_are_no_obstacle_and_the_log_stays_clean(tmp_path):
    class Logged(Toy):
        def pay(self, action):
            with self.lock:
                print(action, file=self.log, flush=True)
            return super().pay(action)

    env = Logged()
    with (tmp_path / "log").open("w") as env.log:
        env.lock = threading.Lock()
        assert plan(started(env, 1)).q.tolist() == [1, 4]
    assert (tmp_path / "log").read_text() == "1\n"


def test_what_cannot_be_copied_is_refused_only_if_steps_use_it():
    env = started(Toy())
    env.unused = (n for n in range(9))
    assert plan(env).action == 1
    with pytest.raises(PlanningError, match=r"generator object.*get_state"):
        plan(started(Stored(lambda: (n for n in range(99)), next, next)))


def test_state_in_a_class_attribute_is_planned_on_and_put_back():
    class Leaky(Toy):
        calls = 0

        def pay(self, action):
            Leaky.calls += 1
            return Leaky.calls

    assert plan(started(Leaky())).q.tolist() == [1 + 2 + 3] * 2
    assert Leaky.calls == 0


def test_state_that_no_copy_reaches_is_refused():
    class Unseedable(Toy):
        def pay(self, action):
            return os.urandom(1)[0]

    with pytest.raises(PlanningError, match="did not repeat itself"):
        plan(started(Unseedable()))


@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_an_environment_that_has_rendered_is_planned_without_drawing(mode, monkeypatch):
    pytest.importorskip("pygame")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy")
    env = started(gym.make("CartPole-v1", render_mode=mode))
    env.render()
    monkeypatch.setattr(type(env.unwrapped), "render", lambda self: pytest.fail("It drew."))
    assert plan(env, 20).q.tolist() == plan(started("CartPole-v1"), 20).q.tolist()
    env.close()


def test_the_copyable_protocol_reaches_state_outside_python():
    env = started(Outside(), 1)
    assert isinstance(env, CopyableEnv)
    assert plan(env).q.tolist() == [1, 4]
    assert env.get_state() == (1, 1)


def test_a_clone_that_shares_its_state_is_refused_and_the_damage_undone():
    engine = {}
    read, write = engine.get, engine.update  # As a library would keep it: out of reach.

    class Shallow(Outside):
        saved = property(lambda self: read("n"), lambda self, n: write(n=n))

        def clone(self):
            return copy.copy(self)

        def pay(self, action):
            self.saved += 1
            return 0

    env = started(Shallow(), 1)
    with pytest.raises(PlanningError, match="changed the original"):
        plan(env)
    assert env.get_state() == (1, 1)


def test_a_saved_state_with_hidden_parts_needs_a_key_if_attributes_cannot_serve():
    env = started(Outside())
    env.engine = (n for n in range(9))
    env.clone = lambda: copy.copy(env)
    with pytest.raises(PlanningError, match="cannot tell states apart"):
        plan(env, redraw_hidden=lambda env, rng: None)


class Quitting(Toy):
    """Pays 1 a step until action 1 takes 2 and ends the episode. The clock changes nothing."""

    stationary = True

    def step(self, action):
        self.saved, self.t = action, self.t + 1
        return self.t, 1.0 + action, bool(action) or self.t == self.length, False, {}

    def state_key(self):
        return self.saved

    def remaining_steps(self):
        return self.length - self.t


def test_pooled_periods_tell_an_early_end_from_the_clocks():
    env = started(Quitting(length=5))
    assert situation(env).pools
    assert plan(env, 200).q.tolist() == [6, 2]


def test_a_limit_that_only_seemed_to_end_the_episode_is_dropped():
    class Overtime(Toy):
        """Ends at step 8, unless more than six coins were saved."""

        def step(self, action):
            self.saved, self.t = self.saved + action, self.t + 1
            ended = self.t >= 12 or (self.t >= 8 and self.saved <= 6)
            return self.t, 1.0 + action, ended, False, {}

    assert plan(started(Overtime(length=12)), 2000).q.max() == 24


def test_what_get_state_forgets_is_restored_too():
    class Partial(Toy):
        def get_state(self):
            return self.t

        def set_state(self, state):
            self.t = state

    assert plan(started(Partial())).q.tolist() == [1, 4]


def test_a_get_state_of_another_meaning_is_not_used():
    class Namesake(Toy):
        def get_state(self, player):
            raise NotImplementedError

        set_state = get_state

    assert plan(started(Namesake())).q.tolist() == [1, 4]


def test_states_merge_by_what_steps_read_not_by_what_they_show():
    class Diarist(Toy):
        def begin(self, seed):
            self.saved, self.diary = 0, []

        def pay(self, action):
            self.diary.append(action)
            return super().pay(action)

    with simulating(started(Diarist())) as simulator:
        assert key_after(simulator, 0, 0) == key_after(simulator, 1, 0)
        assert key_after(simulator, 0, 1) != key_after(simulator, 1, 1)


def test_a_given_state_key_decides_what_merges():
    class Noisy(Toy):
        def pay(self, action):
            self.noise = self.np_random.random()
            return super().pay(action) + 0 * self.noise

    env = started(Noisy())
    merged = plan(env, 200, state_key=lambda env: env.unwrapped.saved)
    assert merged.q.tolist() == [1, 4]
    assert merged.nodes < 10 < plan(env, 200).nodes


def test_a_parameter_changed_between_decisions_is_noticed():
    class Priced(Toy):
        def pay(self, action):
            return self.prices[action]

    env = started(Priced(length=9))
    env.prices = [0, 1]
    agent = MCTSVarAgent(env, budget=60, seed=0)
    observation, *_ = env.step(agent.predict(0)[0])
    env.prices[0] = 2
    assert agent.predict(observation)[0] == 0
    assert agent.last_plan.q.tolist() == [16, 15]


ARRAYS = st.lists(st.integers(0, 1), min_size=1, max_size=3).map(np.array)
VALUES = st.recursive(
    st.integers(0, 2) | st.text("ab", max_size=1) | st.none() | ARRAYS,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.text("ab", max_size=1), inner, max_size=2)
        | st.builds(Purse, inner)
    ),
    max_leaves=4,
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(VALUES, VALUES)
def test_fingerprints_are_equal_just_when_the_values_are(first, second):
    fingerprint = Fingerprinter({})
    assert fingerprint(first) == fingerprint(copy.deepcopy(first))
    assert (fingerprint(first) == fingerprint(second)) == (repr(first) == repr(second))
