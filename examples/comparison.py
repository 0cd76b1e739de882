"""Compare a rule of thumb with the planner at two budgets, a random policy and the optimum."""

from gym_mctsvar import compare


def order_up_to_nine(observation):
    """A function can take part, and so can a trained model or any object with ``predict``."""
    stock, _period = observation
    return max(9 - stock, 0)


result = compare(
    "InventoryMDP2-v0",
    {"Order up to 9": order_up_to_nine, "Small planner": {"budget": 100}},
    planner={"budget": 2000},
    learners=[],  # Leave this out to train PPO, A2C, DQN and MaskablePPO too: a few minutes.
    episodes=40,
    workers=1,  # A run this short is over before more processes have started.
)
print(result)
result.plot().savefig("comparison.png")
