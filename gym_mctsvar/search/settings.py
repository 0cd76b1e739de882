"""What a search is told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

RULES = ("ocba", "ucb1-tuned", "uct")
METHODS = ("auto", "consistent", "baseline")
UNLIMITED = 2**62


@dataclass(frozen=True)
class Ingredients:
    """What ``method="auto"`` adds to Algorithm 1; the ablation benchmark switches them off."""

    stratified: bool = True
    inverted: bool = True
    shared: bool = True
    pooled: bool = True
    refreshed: bool = True
    focused: bool = True


PAPER = Ingredients(*[False] * 6)


@dataclass(frozen=True)
class Settings:
    """One search's rules.

    Attributes:
        horizon: Steps to look ahead.
        cut: Whether the episode may go on past the horizon.
        tolerance: The loss that a certificate allows; None where none is sought.
        step_budget: The most simulator calls.
        rollout_policy: Gives an action for an observation and the feasible actions.
        leaf_value: Gives the value of an observation.
    """

    rule: str
    method: str
    ingredients: Ingredients
    horizon: int
    cut: bool
    gamma: float
    warmup: tuple[int, int]
    max_memory: float
    tolerance: float | None = None
    step_budget: int = UNLIMITED
    rollout_policy: Callable[[Any, Sequence[Any]], Any] | None = None
    leaf_value: Callable[[Any], float] | None = None

    @property
    def guided(self) -> bool:
        """Whether the user says how to value new states."""
        return self.rollout_policy is not None or self.leaf_value is not None

    def unpooled(self) -> "Settings":
        return replace(self, ingredients=replace(self.ingredients, pooled=False))
