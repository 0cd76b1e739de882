import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv

from gym_mctsvar import PlanningError, solve
from tests.envs.made import started
from tests.envs.paper import recursive_q


class Coin(gym.Env):
    """A user's own table: toss until heads, which ends the game and pays 1."""

    def __init__(self, true_heads=0.5, pay=1.0):
        self.observation_space, self.action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(1)
        self.P = [[[(0.5, 1, 1.0, True), (0.5, 0, 0.0, False)]], [[(1.0, 1, 0.0, True)]]]
        self.true_heads, self.pay, self.s = true_heads, pay, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = 0
        return 0, {}

    def step(self, action):
        won = self.s == 0 and self.np_random.random() < self.true_heads
        self.s += won
        return self.s, self.pay * won, self.s == 1, False, {}

    def action_masks(self):
        return [self.s == 0]


def play(env, policy, observation):
    total, over = 0.0, False
    while not over:
        observation, reward, terminated, truncated, _ = env.step(policy.predict(observation)[0])
        total, over = total + reward, terminated or truncated
    return total


def test_slippery_frozen_lake_is_won_three_times_in_four():
    env = started("FrozenLake-v1")
    exact = solve(env)
    assert round(exact.value, 3) == 0.744
    wins = [play(env, exact, env.reset()[0]) for _ in range(300)]
    assert np.mean(wins) == pytest.approx(0.744, abs=0.08)


def test_without_a_time_limit_values_are_iterated_until_they_settle():
    assert solve(started("FrozenLake-v1").unwrapped).value == pytest.approx(14 / 17)


@pytest.mark.parametrize(
    ("env_id", "keywords", "value"),
    [("CliffWalking-v1", {}, -13), ("FrozenLake-v1", {"is_slippery": False}, 1)],
)
def test_the_policy_walks_to_the_goal_even_where_dawdling_is_free(env_id, keywords, value):
    env = started(env_id, **keywords).unwrapped
    exact = solve(env)
    limited = gym.wrappers.TimeLimit(env, 20)
    assert exact.value == value == play(limited, exact, limited.reset()[0])
    with pytest.raises(PlanningError, match="has ended"):
        solve(env)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [("CliffWalking-v1", {"is_slippery": True}), ("Taxi-v4", {}), ("Taxi-v4", {"is_rainy": True})],
)
def test_it_agrees_with_a_plain_recursion_in_mid_episode(env_id, keywords):
    env = started(env_id, max_episode_steps=26, **keywords)
    state = env.step(0)[0]

    def model(state):
        return {
            action: [(p, None if ended else after, r) for p, after, r, ended in outcomes]
            for action, outcomes in env.unwrapped.P[state].items()
        }

    before = env.unwrapped.np_random.bit_generator.state
    exact, expected = solve(env), recursive_q(model, state, 25)
    assert exact.q == pytest.approx([expected[action] for action in exact.actions])
    assert exact.value == pytest.approx(max(expected.values()))
    assert (env.unwrapped.s, env.unwrapped.np_random.bit_generator.state) == (state, before)


def test_a_users_own_table_is_solved():
    assert solve(Coin(), horizon=3).value == 7 / 8
    assert solve(Coin(), gamma=0.5).value == pytest.approx(2 / 3)
    assert solve(Coin(), gamma=0).value == pytest.approx(1 / 2)


class Greedy(FrozenLakeEnv):
    def step(self, action):
        return super().step(2)


def with_table(table):
    env = Coin()
    env.P = table
    return env


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: started("Taxi-v4", fickle_passenger=True), "fickle"),
        (lambda: started("CartPole-v1"), "CartPoleEnv has no exact model"),
        (lambda: started("Blackjack-v1"), "no exact model"),
        (lambda: with_table(np.ones((2, 1))), "no exact model"),
        (lambda: with_table([[[(0.5, 1, 0, True)]]] * 2), "sum to 0.5"),
        (lambda: Coin(true_heads=0.6), "other probabilities"),
        (lambda: Coin(pay=2), "P does not list"),
        (Greedy, "its own step"),
        (lambda: gym.make("FrozenLake-v1"), "call reset"),
    ],
)
def test_what_has_no_true_table_is_refused(make, message):
    with pytest.raises(PlanningError, match=message):
        solve(make())


@pytest.mark.skipif(gym.__version__ == "1.2.0", reason="Its lake has no reward_schedule.")
def test_values_that_grow_for_ever_are_refused(monkeypatch):
    monkeypatch.setattr("gym_mctsvar.exact.induction.MOST_SWEEPS", 500)
    with pytest.raises(PlanningError, match="do not settle"):
        solve(started("FrozenLake-v1", reward_schedule=(0, 0, 1)).unwrapped)
