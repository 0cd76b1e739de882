"""What a search is told. Kernels read every numeric field and property here, by the same name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum, StrEnum
from typing import Any, assert_never

UNLIMITED = 2**62


class Rule(IntEnum):
    """How a node shares its samples. ``selection.select`` has a case for each."""

    CUSTOM = 0
    OCBA = 1
    UCB1_TUNED = 2
    UCT = 3


RULES = {rule.name.lower().replace("_", "-"): rule for rule in Rule if rule != Rule.CUSTOM}
"""The built-in rules, by the names that users give."""


@dataclass(frozen=True)
class Ingredients:
    """What ``method="auto"`` adds to Algorithm 1; the ablation benchmark switches them off.

    Attributes:
        stratified: A pair's samples follow a Sobol sequence.
        inverted: Normal, exponential and Poisson variates are drawn by inversion.
        shared: A state's actions meet the same random numbers.
        pooled: A state's samples serve every period.
        refreshed: All estimates are renewed now and then.
        focused: Below the root, OCBA leaves alone rivals that are far behind.
        explored: Some paths seek what is untried, until Q can be called optimal.
    """

    stratified: bool = True
    inverted: bool = True
    shared: bool = True
    pooled: bool = True
    refreshed: bool = True
    focused: bool = True
    explored: bool = True


class Method(StrEnum):
    """Which estimators a search uses."""

    AUTO = "auto"
    CONSISTENT = "consistent"
    BASELINE = "baseline"

    @property
    def is_papers(self) -> bool:
        """Whether it goes without our ingredients, guards and error bars."""
        match self:
            case Method.AUTO:
                return False
            case Method.CONSISTENT | Method.BASELINE:
                return True
            case _:
                assert_never(self)

    @property
    def running_means(self) -> bool:
        """Whether an outcome keeps the value that its successor had when it was sampled."""
        match self:
            case Method.BASELINE:
                return True
            case Method.AUTO | Method.CONSISTENT:
                return False
            case _:
                assert_never(self)

    @property
    def ingredients(self) -> Ingredients:
        return Ingredients(*[not self.is_papers for _ in fields(Ingredients)])


METHODS = tuple(method.value for method in Method)


@dataclass(frozen=True)
class Settings:
    """One search's rules.

    Attributes:
        rule: How a node shares its samples.
        method: Which estimators are used.
        ingredients: What is added to the paper's algorithm.
        horizon: Steps to look ahead.
        cut: Whether the episode may go on past the horizon.
        gamma: The discount.
        root_warmup: Paths that begin with each action before the rule applies.
        warmup: Samples of each action below the root, likewise.
        max_memory: The most bytes that the graph may take.
        certifying: Whether a certificate is sought.
        tolerance: The loss that a certificate allows.
        step_budget: The most simulator calls.
        reward_range: The bounds on a step's reward, if the user has given them.
        custom_rule: For ``Rule.CUSTOM``, the user's function.
        rollout_policy: Gives an action for an observation and the feasible actions.
        leaf_value: Gives the value of an observation.
    """

    rule: Rule
    method: Method
    ingredients: Ingredients
    horizon: int
    cut: bool
    gamma: float
    root_warmup: int
    warmup: int
    max_memory: float
    certifying: bool = False
    tolerance: float = 0.0
    step_budget: int = UNLIMITED
    reward_range: tuple[float, float] | None = None
    custom_rule: Callable[..., Any] | None = None
    rollout_policy: Callable[[Any, Sequence[Any]], Any] | None = None
    leaf_value: Callable[[Any], float] | None = None

    @property
    def guided(self) -> bool:
        """Whether the user says how to value new states."""
        return self.rollout_policy is not None or self.leaf_value is not None

    @property
    def guarded(self) -> bool:
        """Whether thin samples and outliers add to the variances that steer the search."""
        return not self.method.is_papers

    @property
    def running_means(self) -> bool:
        """Whether Q is the baseline's running mean."""
        return self.method.running_means

    @property
    def keeps_folds(self) -> bool:
        """Whether samples are also summed by block, as error bars that hold need."""
        return self.certifying or not self.method.is_papers

    @property
    def stores_last_states(self) -> bool:
        """Whether a state at the horizon is of interest, as it may serve with more steps left."""
        return self.cut or self.ingredients.pooled

    def unpooled(self) -> "Settings":
        return replace(self, ingredients=replace(self.ingredients, pooled=False))

    def without_code(self) -> "Settings":
        """The same less the user's functions, which may not be fit to send between processes."""
        return replace(self, custom_rule=None, rollout_policy=None, leaf_value=None)
