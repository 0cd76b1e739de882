"""Decide today's order from your own sales history and costs."""

import gymnasium as gym

from gym_mctsvar import MCTSVarAgent, solve

# Units asked for on each day. They are made up; demand="sales.csv" reads a file.
history = [4, 7, 5, 12, 6, 3, 8, 5, 5, 14, 6, 4, 9, 7, 2, 6, 5, 11, 8, 6, 4, 7, 13, 5, 6, 9, 3, 7]

env = gym.make(
    "InventoryMDP-v0",
    demand=history,
    initial_inventory=2,
    capacity=25,
    max_order=20,
    horizon=7,
    price=9.0,
    order_cost=5.0,
    fixed_order_cost=6.0,
    holding_cost=0.5,
    lost_sale_cost=1.0,
)
env.reset(seed=0)

plan = MCTSVarAgent(env, budget=20_000, seed=0).plan()
print(plan)

exact = solve(env)
loss = exact.value - exact.q[exact.actions == plan.action].item()
print(f"Order {plan.action}. The exact optimum orders {exact.action}, and earns {loss:.2f} more.")
