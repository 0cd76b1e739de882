"""Whole episodes on other people's environments, with the agent's defaults and a budget."""

import itertools
import time
from functools import cache

import gymnasium as gym
import numpy as np

from benchmarks.common import over_seeds, parse, print_table, with_margin
from gym_mctsvar import MCTSVarAgent, solve

LONGEST_EPISODE = 1000  # CliffWalking has no time limit of its own.


def play(seed, env_id, keywords, budget, exact=False):
    """An episode's return, its exact regret and its optimum."""
    env = gym.make(env_id, **keywords)
    observation, _ = env.reset(seed=seed)
    agent = MCTSVarAgent(env, budget=budget, seed=seed)
    solution = solve(env) if exact else None
    total = regret = 0.0
    for taken in range(LONGEST_EPISODE):
        action = agent.predict(observation)[0]
        if solution:
            actions, q = solution.policy._q(observation, taken)
            regret += q.max() - q[actions == action][0]
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        if terminated or truncated:
            break
    return total, regret, solution.value if solution else np.nan


def against_the_optimum(env_id, keywords, budget, episodes):
    """The optimum less the summed regrets has the return's mean, and far less noise."""
    returns, regrets, optima = over_seeds(play, episodes, env_id, keywords, budget, True).T
    measured = f"loss {with_margin(regrets)}; return {with_margin(returns, 2)}"
    return budget, episodes, measured, f"optimum {optima.mean():.3f}"


def against_a_figure(env_id, keywords, budget, episodes, figure):
    returns = over_seeds(play, episodes, env_id, keywords, budget)[:, 0]
    return budget, episodes, f"return {with_margin(returns, 2)}", figure


CARDS = [*range(1, 10), 10, 10, 10, 10]


def hand_after(points, has_ace, card):
    return points + card, has_ace or card == 1


def worth(points, has_ace):
    return points + 10 if has_ace and points <= 11 else points


@cache
def stick(total, points, has_ace):
    """The player's exact value, against a dealer who holds these points and draws below 17."""
    dealer = worth(points, has_ace)
    if dealer >= 17:
        return 1.0 if dealer > 21 else float(np.sign(total - dealer))
    return np.mean([stick(total, *hand_after(points, has_ace, card)) for card in CARDS])


@cache
def blackjack_q(points, has_ace, shown):
    """Exact Q of sticking and hitting, for one who cannot see the hole card."""
    hands = [hand_after(points, has_ace, card) for card in CARDS]
    hit = np.mean([-1.0 if hand[0] > 21 else max(blackjack_q(*hand, shown)) for hand in hands])
    return stick(worth(points, has_ace), shown, shown == 1), hit


def blackjack_decision(index, deals, budget):
    """The regret of the plan, and how far its Q moves with the hole card."""
    hand, shown = deals[index]
    env, plans = gym.make("Blackjack-v1"), []
    env.reset(seed=index)
    for hole in (6, 10):
        env.unwrapped.player, env.unwrapped.dealer = list(hand), [shown, hole]
        plans.append(MCTSVarAgent(env, budget=budget, seed=index).plan())
    q = blackjack_q(sum(hand), 1 in hand, shown)
    return max(q) - q[plans[0].action], np.abs(plans[0].q - plans[1].q).max()


def blackjack(env_id, keywords, budget, episodes):
    hands = [(10, card) for card in range(2, 11)] + [(1, card) for card in range(1, 10)]
    deals = list(itertools.product(hands, range(1, 11)))[:episodes]
    regrets, moves = over_seeds(blackjack_decision, len(deals), deals, budget).T
    measured = (
        f"optimal in {np.sum(regrets == 0)} of {len(deals)} hands, worst loss {regrets.max():.3f}; "
        f"the hole card moves Q by {moves.max():g}"
    )
    return budget, len(deals), measured, "optimal play"


# Published figures are from RL Baselines3 Zoo, and from the benchmark of gym-invmgmt's authors.
TASKS = {
    "FrozenLake": (against_the_optimum, "FrozenLake-v1", {}, 300, 60),
    "CliffWalking": (against_the_optimum, "CliffWalking-v1", {}, 500, 10),
    "CliffWalking-slippery": (
        against_the_optimum,
        "CliffWalking-v1",
        {"is_slippery": True},
        500,
        10,
    ),
    "Taxi": (against_the_optimum, "Taxi-v4", {}, 300, 20),
    "Taxi-rainy": (against_the_optimum, "Taxi-v4", {"is_rainy": True}, 300, 20),
    "Blackjack": (blackjack, "Blackjack-v1", {}, 1000, 180),
    "Blackjack-longer": (blackjack, "Blackjack-v1", {}, 10_000, 180),
    "CartPole": (against_a_figure, "CartPole-v1", {}, 60, 10, "the most possible, 500"),
    "Pendulum": (against_a_figure, "Pendulum-v1", {}, 100, 20, "best trained agent, -152"),
    "Serial": (
        against_a_figure,
        "gym_invmgmt:GymInvMgmt/Serial-v0",
        {},
        50,
        10,
        "best heuristic, 882; stochastic programming, 975 to 1,006",
    ),
    "MiniGrid-DoorKey": (
        against_a_figure,
        "minigrid:MiniGrid-DoorKey-5x5-v0",
        {},
        30,
        6,
        "under 1 for any policy",
    ),
    "InvertedPendulum": (
        against_a_figure,
        "InvertedPendulum-v5",
        {"max_episode_steps": 100},
        50,
        10,
        "the most possible, 100",
    ),
}


def rows(names, share):
    for name in names:
        judge, env_id, keywords, budget, episodes, *more = TASKS[name]
        began = time.perf_counter()
        cells = judge(env_id, keywords, budget, max(2, round(share * episodes)), *more)
        yield name, *cells, f"{time.perf_counter() - began:.0f}"


if __name__ == "__main__":
    headings = ["Environment", "Budget", "Episodes", "Measured", "Beside it", "Seconds"]
    print_table(headings, rows(*parse(__doc__, TASKS)))
