"""What is said when a simulator gives something that one cannot plan with."""

from typing import Any

from gym_mctsvar.errors import PlanningError

_ROUNDING = 1e-6  # Of single precision.
LARGEST_REWARD = 1e100  # Its square, times any count, is still finite.


def bad_reward(reward: float, action: Any) -> PlanningError:
    shown = "NaN" if reward != reward else reward
    return PlanningError(
        f"The environment gave a reward of {shown} for action {action} in a simulated step. "
        f"Rewards must be finite and below {LARGEST_REWARD:g} in size; to forbid an action, "
        "mask it."
    )


def bad_guide(role: str, given: float) -> PlanningError:
    wanted = "a finite number" if role == "leaf_value" else "an action of the environment's"
    return PlanningError(f"{role} gave {given:g}; it must give {wanted}.")


class DeadEnd(PlanningError):
    """A state has no feasible action."""


def no_feasible_action(depth: int) -> DeadEnd:
    where = f"a state {depth} step(s) ahead" if depth else "the present state"
    return DeadEnd(
        f"There is no feasible action in {where}, though the episode has not ended there. "
        "Allow at least one action in the mask, or end the episode."
    )


def require_within(reward_range: tuple[float, float], least: float, greatest: float) -> None:
    """Raise if a reward has left the user's bounds. Zero stands for an early end, and may."""
    low, high = reward_range
    slack = _ROUNDING * max(abs(low), abs(high))
    for reward, beyond in ((least, low - least), (greatest, greatest - high)):
        if reward and beyond > slack:
            raise PlanningError(
                f"A step gave the reward {reward:g}, outside reward_range={reward_range}. Widen "
                "the range, which bounds one step's reward as the outermost wrapper gives it."
            )
