"""MCTSVarAgent with its defaults, on a built-in environment or on the peers' own dynamics."""

import gymnasium as gym
import numpy as np

import gym_mctsvar


class PlainInventory(gym.Env):
    """An ordinary environment, with none of the planner's optional methods but a mask."""

    def __init__(self, problem):
        self.problem = problem
        self.observation_space = gym.spaces.Discrete(problem.capacity + 1)
        self.action_space = gym.spaces.Discrete(problem.max_order + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = self.problem.start
        return self.stock, {}

    def step(self, action):
        demand = self.problem.draw_demand(self.np_random)
        self.stock, reward = self.problem.transition(self.stock, int(action), demand)
        return self.stock, reward, False, False, {}

    def action_masks(self):
        return np.arange(self.action_space.n) < len(self.problem.orders(self.stock))


def prepare(problem, paths, seed, method, compiled):
    if compiled:
        env = gym.make(problem.env_id)
    else:
        env = gym.wrappers.TimeLimit(PlainInventory(problem), problem.horizon)
    env.reset(seed=0)
    agent = gym_mctsvar.MCTSVarAgent(env, method=method, budget=paths, seed=seed)

    def search():
        plan = agent.plan()
        return plan.action, plan.steps

    return search
