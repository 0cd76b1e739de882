"""gymcts on its own environment interface, which is faster than its ready-made wrappers."""

import random

import gymnasium as gym
from gymcts.gymcts_agent import GymctsAgent
from gymcts.gymcts_env_abc import GymctsABC
from gymcts.gymcts_node import GymctsNode


class Replayed(GymctsABC):
    """A saved state is the orders so far, replayed with new demands.

    gymcts has one child for each action. Saving the stock would fix that child's demand for good.
    """

    def __init__(self, problem):
        self.problem = problem
        self.action_space = gym.spaces.Discrete(problem.max_order + 1)
        self.load_state(())

    def step(self, action):
        problem = self.problem
        self.stock, reward = problem.transition(self.stock, action, problem.draw_demand(random))
        self.history += (action,)
        self.total += reward
        return self.stock, reward, self.is_terminal(), False, {}

    def get_state(self):
        return self.history

    def load_state(self, state):
        self.stock, self.history, self.total = self.problem.start, (), 0.0
        for action in state:
            self.step(action)

    def is_terminal(self):
        return len(self.history) == self.problem.horizon

    def get_valid_actions(self):
        return self.problem.orders(self.stock)

    def action_masks(self):
        return None

    def rollout(self):
        while not self.is_terminal():
            self.step(random.choice(self.get_valid_actions()))
        return self.total


def prepare(problem, paths, seed, constant):
    random.seed(seed)
    GymctsNode.ubc_c = constant
    # The default weight on an action's best return rewards luck where demand is random.
    agent = GymctsAgent(Replayed(problem), best_action_weight=0.0)
    return lambda: (agent.vanilla_mcts_search(num_simulations=paths), None)
