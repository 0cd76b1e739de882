"""What is said when a simulator gives something that one cannot plan with."""

from typing import Any

from gym_mctsvar.errors import PlanningError

LARGEST_REWARD = 1e100  # Its square, times any count, is still finite.


def bad_reward(reward: float, action: Any) -> PlanningError:
    shown = "NaN" if reward != reward else reward
    return PlanningError(
        f"The environment gave a reward of {shown} for action {action} in a simulated step. "
        f"Rewards must be finite and below {LARGEST_REWARD:g} in size; to forbid an action, "
        "mask it."
    )


def no_feasible_action(depth: int) -> PlanningError:
    where = f"a state {depth} step(s) ahead" if depth else "the present state"
    return PlanningError(
        f"There is no feasible action in {where}, though the episode has not ended there. "
        "Allow at least one action in the mask, or end the episode."
    )
