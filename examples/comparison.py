"""Compare a rule of thumb with the planner at two budgets, a random policy and the optimum."""

from gym_mctsvar import compare


class OrderUpTo:
    """Any object with ``predict`` can take part, and so can a trained Stable-Baselines3 model."""

    def __init__(self, level):
        self.level = level

    def predict(self, observation):
        stock, _period = observation
        return max(self.level - stock, 0), None


result = compare(
    "InventoryMDP2-v0",
    {"Order up to 9": OrderUpTo(9), "Small planner": {"budget": 100}},
    planner={"budget": 2000},
    learners=[],  # Leave this out to train PPO, A2C, DQN and MaskablePPO too: a few minutes.
    episodes=40,
    workers=1,  # A run this short is over before more processes have started.
)
print(result)
result.plot().savefig("comparison.png")
