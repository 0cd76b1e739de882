"""Plan through whole episodes, and set the mean return beside the exact optimum."""

import gymnasium as gym
import numpy as np

from gym_mctsvar import MCTSVarAgent, solve

env = gym.make("InventoryMDP2-v0")
env.reset(seed=0)
optimum = solve(env).value
agent = MCTSVarAgent(env, budget=2000, seed=0)

returns = []
for episode in range(100):
    observation, info = env.reset(seed=episode)
    total, ended = 0.0, False
    while not ended:
        action, _ = agent.predict(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        total += reward
        ended = terminated or truncated
    returns.append(total)

margin = 1.96 * np.std(returns, ddof=1) / np.sqrt(len(returns))
print(f"Mean return {np.mean(returns):.1f} +- {margin:.1f}; the optimum is {optimum:.1f}")
