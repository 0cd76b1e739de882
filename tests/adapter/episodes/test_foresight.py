"""The planner knows no more than an agent may, and leaves all that is real as it was."""

import copy
import pickle
import random
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from gym_mctsvar import MCTSVarAgent, PlanningWarning, solve
from tests.adapter.toys import Toy, key_after, plan, simulating, started

MODULE_RNG = np.random.default_rng(0)
MODULE_COIN = stats.bernoulli(0.5)


class Coin(Toy):
    """Pays 1 for guessing a flip, which comes from the source that ``make`` gives."""

    shared = np.random.default_rng(0)

    def __init__(self, make, flip):
        super().__init__(length=1)
        self.make, self.flip = make, flip

    def begin(self, seed):
        self.source = self.make(self, seed)

    def pay(self, action):
        return action == int(self.flip(self.source))


def closure(env, seed):
    rng = np.random.default_rng(seed)
    return lambda: rng.integers(2)


def seeded_space(env, seed):
    env.action_space.seed(seed)
    return env.action_space


def frozen_distribution(env, seed):
    coin = stats.bernoulli(0.5)
    coin.random_state = seed
    return coin


def with_a_spare_normal(env, seed):
    rng = np.random.RandomState(seed)
    rng.normal()
    return rng


def torch_module(env, seed):
    torch = pytest.importorskip("torch")
    torch.manual_seed(seed)
    return torch


def torch_generator(env, seed):
    torch = pytest.importorskip("torch")
    return torch, torch.Generator().manual_seed(seed)


def heads(rng):
    return rng.random() < 0.5


SOURCES = {
    "np_random": (lambda env, seed: env, lambda env: heads(env.np_random)),
    "alias": (lambda env, seed: SimpleNamespace(rng=env.np_random), lambda s: heads(s.rng)),
    "private": (lambda env, seed: np.random.default_rng(seed), heads),
    "nested": (lambda env, seed: {"a": [np.random.default_rng(seed)]}, lambda s: heads(s["a"][0])),
    "RandomState": (lambda env, seed: np.random.RandomState(seed), heads),
    "spare normal": (with_a_spare_normal, lambda rng: rng.normal() > 0),
    "Random": (lambda env, seed: random.Random(seed), heads),
    "Random.choice": (lambda env, seed: random.Random(seed), lambda rng: rng.choice([0, 1])),
    "bit generator": (lambda env, seed: np.random.MT19937(seed), lambda b: b.random_raw() & 1),
    "bound method": (lambda env, seed: np.random.default_rng(seed).random, lambda f: f() < 0.5),
    "closure": (closure, lambda flip: flip()),
    "space": (seeded_space, lambda space: space.sample()),
    "scipy": (frozen_distribution, lambda coin: coin.rvs()),
    "spawned": (lambda env, seed: env.np_random, lambda rng: heads(rng.spawn(1)[0])),
    "global numpy": (lambda env, seed: np.random.seed(seed), lambda _: heads(np.random)),
    "global normal": (lambda env, seed: np.random.seed(seed), lambda _: np.random.randn() > 0),
    "global python": (lambda env, seed: random.seed(seed), lambda _: random.randint(0, 1)),
    "global scipy": (lambda env, seed: np.random.seed(seed), lambda _: MODULE_COIN.rvs()),
    "module": (lambda env, seed: None, lambda _: heads(MODULE_RNG)),
    "class": (lambda env, seed: None, lambda _: heads(Coin.shared)),
    "global torch": (torch_module, lambda torch: torch.rand(1) < 0.5),
    "torch": (torch_generator, lambda s: s[0].rand(1, generator=s[1]) < 0.5),
}


@pytest.mark.parametrize("source", SOURCES)
def test_guessing_a_coin_scores_chance(source):
    env = started(Coin(*SOURCES[source]))
    agent, wins, values = MCTSVarAgent(env, budget=16, seed=0), 0, []
    for seed in range(40):
        wins += env.step(agent.predict(env.reset(seed=seed)[0])[0])[1]
        values.append(agent.last_plan.q)
    assert 10 <= wins <= 30
    # One who has seen the flip, or who repeats one flip, values each guess at 0 or 1.
    assert np.abs(np.array(values) - 0.5).mean() < 0.25


@pytest.mark.parametrize("source", SOURCES)
def test_planning_does_not_change_the_flips_to_come(source):
    def flips(planning):
        for rng in (MODULE_RNG, Coin.shared):
            rng.bit_generator.state = np.random.PCG64(0).state
        env = started(Coin(*SOURCES[source]))
        if planning:
            plan(env, 16)
        return [env.pay(1) for _ in range(40)]

    assert flips(planning=True) == flips(planning=False)


@pytest.mark.parametrize("source", SOURCES)
def test_the_plan_depends_on_the_agents_seed_alone(source):
    first, second = (plan(started(Coin(*SOURCES[source]), seed=seed), 30) for seed in (1, 2))
    assert first.q.tolist() == second.q.tolist()


@pytest.mark.parametrize(
    "name", ["FrozenLake-v1", "CartPole-v1", "Blackjack-v1", "InventoryMDP-v0"]
)
def test_planning_leaves_the_environment_and_the_global_streams_as_they_were(name):
    env = started(name)
    np.random.randn(), random.gauss()  # Each now holds a spare normal.

    def everything():
        return pickle.dumps((env, np.random.get_state(), random.getstate(), random.random))

    before, generator = everything(), env.np_random
    plan(env)
    assert everything() == before
    assert env.np_random is generator


def test_an_interrupted_plan_gives_the_global_streams_back_and_the_agent_goes_on():
    class Interrupted(Toy):
        def pay(self, action):
            np.random.rand(), random.random()
            if alarm.ringing():
                raise KeyboardInterrupt
            return super().pay(action)

    class alarm:
        ringing = staticmethod(lambda: False)

    agent = MCTSVarAgent(started(Interrupted()), budget=60, seed=0)
    before = pickle.dumps((np.random.get_state(), random.getstate()))
    alarm.ringing = staticmethod(iter([False] * 10 + [True]).__next__)
    with pytest.raises(KeyboardInterrupt):
        agent.plan()
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before
    alarm.ringing = staticmethod(lambda: False)
    assert agent.plan().q.max() == 4


def test_slippery_ice_stays_slippery():
    env = started("FrozenLake-v1")
    env.unwrapped.s = 14  # One step from the goal, which a third of the right moves reach.
    assert plan(env, 600, horizon=1).q == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3], abs=0.08)


def test_one_next_state_keeps_both_of_its_rewards():
    # From the start, staying put costs 1 and falling off the cliff costs 100; both end there.
    env = started(gym.make("CliffWalking-v1", is_slippery=True, max_episode_steps=1))
    assert plan(env, 2000).q == pytest.approx([-34, -34, -34, -1], abs=8)
    assert solve(env).q == pytest.approx([-34, -34, -34, -1])


def test_an_attribute_called_p_is_no_model():
    env = Toy()
    env.P = {0: {0: [(1.0, 0, 100.0, True)], 1: [(1.0, 0, 0.0, True)]}}
    assert plan(started(env)).q.tolist() == [1, 4]


def test_blackjack_is_planned_without_the_hole_card():
    env, plans = started("Blackjack-v1"), []
    for hole in (1, 6, 10):
        env.unwrapped.player, env.unwrapped.dealer = [10, 10], [10, hole]
        plans.append(plan(env, 600).q.tolist())
    assert plans[0] == plans[1] == plans[2]
    assert plans[0][0] == pytest.approx(0.435, abs=0.03)  # Standing on 20 against a ten.


def test_a_fickle_passenger_changes_their_mind_as_often_as_in_life():
    env = started(gym.make("Taxi-v4", fickle_passenger=True))
    taxi, south, pick_up = env.unwrapped, 0, 4
    for real_flag in (False, True):
        taxi.s, taxi.fickle_step = taxi.encode(0, 0, 0, 1), real_flag
        with simulating(env) as simulator:
            destinations = []
            for _ in range(400):
                key_after(simulator, pick_up, south)
                destinations.append(simulator.observation() % 4)
        assert np.mean(np.array(destinations) != 1) == pytest.approx(0.3, abs=0.07)


class Predrawn(Toy):
    """Guessing flips that were all made at reset."""

    def begin(self, seed):
        self.flips = self.np_random.integers(2, size=self.length)

    def pay(self, action):
        return action == self.flips[self.t]


def redraw_flips(env, rng):
    env.unwrapped.flips[:] = rng.integers(2, size=3)


class Honest(Predrawn):
    redraw_hidden = redraw_flips


def test_draws_made_at_reset_are_warned_of():
    with pytest.warns(PlanningWarning, match="flips.*redraw_hidden"):
        plan(started(Predrawn()))


def test_a_step_that_seeds_its_own_generator_is_warned_of():
    class Reseeding(Toy):
        def pay(self, action):
            return action == np.random.default_rng([self.np_random_seed, self.t]).integers(2)

    with pytest.warns(PlanningWarning, match="foresees its draws"):
        plan(started(Reseeding()))


def test_hidden_state_is_drawn_as_evenly_as_a_steps_own_numbers():
    env = started(Predrawn(), 0, 0)
    errors = [plan(env, 256, redraw_hidden=redraw_flips, seed=seed).q - 0.5 for seed in range(8)]
    assert np.abs(errors).mean() < 0.015  # Independent draws would be out by 0.035.


def test_what_a_hook_draws_holds_for_the_whole_path():
    def one_flip_for_all(env, rng):
        env.flips[:] = rng.integers(2)

    totals = set()
    with simulating(started(Predrawn()), redraw_hidden=one_flip_for_all) as simulator:
        for _ in range(20):
            simulator.restore()
            totals.add(sum(simulator.step(1)[0] for _ in range(3)))
    assert totals == {0, 3}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "hook"), [(Predrawn, redraw_flips), (Honest, None)])
def test_a_hook_hides_draws_made_at_reset(kind, hook):
    env = started(kind())
    flips = copy.copy(env.flips)
    assert plan(env, 1500, redraw_hidden=hook).q == pytest.approx(1.5, abs=0.15)
    assert env.flips.tolist() == flips.tolist()
