"""What ``plan`` adds for an analyst: the order in words, and what their own rules would do."""

import warnings
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.errors import PlanningWarning

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan


def in_words(env: gym.Env, plan: "Plan", exact: Any, theirs: dict[str, Any]) -> list[str]:
    """``theirs`` are the actions of the user's rules, by name."""
    from gym_mctsvar.agents.table import action_name, ranking

    lines = []
    if shop := _shop_with_data(env):
        when = f"arrives in {shop.lead_time} period{'s' * (shop.lead_time > 1)}"
        order = exact.action if exact else plan.action
        lines.append(f"Order {order:,} now; it {when if shop.lead_time else 'arrives at once'}.")
        lines[-1] += " That is the exact answer." if exact else ""
        for i in ranking(plan.q, plan._best)[1:2]:
            if (
                not exact and plan.q[i] <= plan.q[plan._best]
            ):  # Otherwise the plan has a note on it.
                lines[-1] += (
                    f" The runner-up is {plan.actions[i]:,}{_margin(plan, plan.actions[i])}."
                )
    for name, action in theirs.items():
        lines.append(f"{name} would choose {action_name(action)}{_margin(plan, action)}.")
    return lines


def _margin(plan: "Plan", action: Any) -> str:
    """Empty for the chosen action, and for one with no estimate."""
    for i, tried in enumerate(plan.actions):
        gap = plan.q[plan._best] - plan.q[i]
        if i != plan._best and np.isfinite(gap) and np.array_equal(tried, action):
            return f", whose estimated Q is {'lower' if gap >= 0 else 'higher'} by {abs(gap):,.2f}"
    return ""


def as_record(env: gym.Env, plan: "Plan", exact: Any, theirs: dict[str, Any]) -> dict[str, Any]:
    """The same for JSON, with what was read."""
    record: dict[str, Any] = {"policies": theirs} if theirs else {}
    if shop := _shop_with_data(env):
        record["order"] = (exact or plan).action
    if shop and (history := shop.history):
        ends = np.array(history.dates[:1] + history.dates[-1:], str).tolist() or None
        names = ("source", "column", "rows", "mean", "period", "notes")
        record["history"] = {name: getattr(history, name) for name in names} | {"dates": ends}
    return record


def warn_at_a_limit(env: gym.Env, plan: "Plan") -> None:
    if (shop := _shop_with_data(env)) and plan.action == shop.action_masks().sum() - 1:
        limit = "max_order" if plan.action == shop.max_order < shop.capacity else "capacity"
        warnings.warn(
            f"The order is the most that {limit}={getattr(shop, limit)} allows. If that is no real "
            f"limit, raise it with --env {limit}=N.",
            PlanningWarning,
            stacklevel=1,
        )


def _shop_with_data(env: gym.Env) -> Any:
    """The inventory, if its demand is from a history or a forecast and its actions are orders."""
    from gym_mctsvar import InventoryEnv
    from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers

    shop = env.unwrapped
    return (
        shop
        if isinstance(shop, InventoryEnv) and shop._summary() and not altering_wrappers(env)
        else None
    )
