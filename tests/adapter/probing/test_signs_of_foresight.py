"""What an agent could not know is named, and an honest environment gets no warning."""

import datetime
import warnings

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.large.problems import TUNING as LARGE
from benchmarks.quality.problems import HELD_OUT, TUNING
from gym_mctsvar import MCTSVarAgent, PlanningWarning, check_simulator
from tests.agents.made import Plain, begun

WALK = np.random.default_rng(0).normal(size=40).cumsum()


class Shop(Plain):
    def reset(self, **options):
        super().reset(**options)
        self.day, self.prices, self.stock = 0, WALK.copy(), int(self.np_random.integers(5))
        self.begin(self.np_random)
        return self.stock, {}

    def begin(self, rng):
        pass

    def step(self, action):
        reward = self.pay(action)
        self.day += 1
        return self.stock, float(reward), self.day >= 20, False, {}


class History(Shop):
    def pay(self, action):
        return action * (self.prices[self.day + 1] - self.prices[self.day])


class ThroughAHelper(Shop):
    def price(self, when):
        return self.prices[when]

    def pay(self, action):
        tomorrow = self.day + 1
        return action * self.price(tomorrow)


class InAGlobal(Shop):
    def pay(self, action):
        return action * WALK[self.day]


class Deck(Shop):
    def begin(self, rng):
        self.deck = list(range(20))
        rng.shuffle(self.deck)

    def pay(self, action):
        return action * (self.deck.pop() - 9.5)


class Regime(Shop):
    def begin(self, rng):
        self.world = {"rate": rng.uniform(1, 5)}

    def pay(self, action):
        self.stock = min(self.np_random.poisson(self.world["rate"]), 9)
        return action * (self.stock - 3)


class NextArrival(Shop):
    def begin(self, rng):
        self.coming = 0

    def pay(self, action):
        self.stock = self.coming
        self.coming = self.np_random.integers(2)
        return action == self.stock


class Lifetime(Shop):
    def begin(self, rng):
        self.life = rng.integers(12, 19)

    def pay(self, action):
        return action * (1 if self.day < self.life else -30)


class ByDate(Shop):
    def begin(self, rng):
        self.today = datetime.date(2024, 1, 1)
        self.quotes = {self.today + datetime.timedelta(i): each for i, each in enumerate(WALK)}

    def pay(self, action):
        self.today += datetime.timedelta(1)
        return action * self.quotes[self.today]


class WrappingAround(Shop):
    def pay(self, action):
        return action * self.prices[self.day % len(self.prices)]


class Mood(Shop):
    def begin(self, rng):
        self.mood = str(rng.choice(["calm", "wild"]))

    def pay(self, action):
        return action * (1 if self.mood == "calm" else -1)


class Mines(Shop):
    def begin(self, rng):
        self.mines = {int(rng.integers(2))}

    def pay(self, action):
        return -(action in self.mines)


class Dealt(Deck):
    def pay(self, action):
        before, self.stock = self.stock, self.deck.pop() % 10
        return (self.stock > before) == action


class TakeOrLeave(Shop):
    def begin(self, rng):
        self.offer = int(rng.integers(6))

    def pay(self, action):
        reward = action * (self.offer - 2.5)
        self.offer = int(self.np_random.integers(6))
        return reward


class ShownByName(TakeOrLeave):
    def step(self, action):
        _, *rest = super().step(action)
        return sum(getattr(self, name) for name in ["offer"]), *rest


class Weekly(Shop):
    def pay(self, action):
        return action * self.prices[self.day % 7]


class Forecast(Shop):
    def pay(self, action):
        mean = self.prices[self.day]
        return action * self.np_random.normal(mean)


class Scratch(Shop):
    def pay(self, action):
        self.demand = self.np_random.integers(3)
        return min(action, self.demand)


class Ledger(Shop):
    def pay(self, action):
        self.prices[self.day + 1] = self.prices[self.day] + action
        return self.prices[self.day]


class Shaped(Shop):
    def begin(self, rng):
        self.before = self.stock

    def pay(self, action):
        self.stock = self.np_random.integers(5)
        gain, self.before = self.stock - self.before, self.stock
        return gain


FORESEEING = {
    History: "prices",
    ThroughAHelper: "prices",
    InAGlobal: "WALK",
    Deck: "deck",
    Regime: "rate",
    NextArrival: "coming",
    Lifetime: "life",
    ByDate: "quotes",
    WrappingAround: "prices",
    Mood: "mood",
    Mines: "mines",
    Dealt: "deck",
    TakeOrLeave: "offer",
}


@pytest.mark.parametrize("kind", FORESEEING)
def test_foresight_gets_one_warning_that_names_the_attribute_and_both_fixes(kind):
    env, name = begun(kind()), FORESEEING[kind]
    with pytest.warns(PlanningWarning, match=rf"redraw_hidden=.*known=\['{name}'\]") as caught:
        agent = MCTSVarAgent(env, budget=20, seed=0)
        env.step(agent.predict(None)[0])
        agent.predict(None)
    assert len(caught) == 1
    assert agent.last_plan.notes[0] == str(caught[0].message)
    assert_no_alarm(env, known=[name])


def assert_no_alarm(env, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PlanningWarning)
        assert MCTSVarAgent(env, **options)._planners[0].simulator.notes == []


@pytest.mark.parametrize("kind", [Weekly, Forecast, Scratch, Ledger, Shaped, ShownByName])
def test_what_an_agent_can_know_gets_none(kind):
    assert_no_alarm(begun(kind()))


GYMNASIUMS = [
    name
    for name, spec in gym.registry.items()
    if any(f"gymnasium.envs.{kind}" in str(spec.entry_point) for kind in ("toy_text", "classic"))
    and name != "CartPole-v0"
]
OURS = {name: each.make for name, each in (HELD_OUT | TUNING | LARGE).items()}
del OURS["storm barrier"]  # Its table of tides does lie ahead, further than it shows.


@pytest.mark.parametrize("name", [*GYMNASIUMS, *OURS])
def test_gymnasiums_environments_and_the_benchmarks_get_none(name):
    env = OURS[name]() if name in OURS else gym.make(name)
    for seed in range(2):
        env.reset(seed=seed)
        assert_no_alarm(env)


def test_a_name_that_the_environment_lacks_is_refused():
    with pytest.raises(ValueError, match=r"'price_s'.*Did you mean 'prices'"):
        check_simulator(begun(History()), known="price_s")
    with pytest.raises(TypeError, match="names of attributes"):
        MCTSVarAgent(begun(History()), known=[3])
