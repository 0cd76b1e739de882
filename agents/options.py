"""The agent's settings, checked."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym

from gym_mctsvar.adapter.spaces import stated_entities
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.common.checks import Check, names, number, share
from gym_mctsvar.objectives.aims import (
    Aims,
    Constraint,
    CVaR,
    checked_constraints,
    checked_objective,
)
from gym_mctsvar.search.settings import METHODS, RULES
from gym_mctsvar.search.tree_policy.custom_rule import FORM, takes_rng

_LEAST_MEMORY = 2**16  # Less would not hold one path's states.
_MOST_STEPS = 10**6  # A search sets memory aside for every step of its horizon.


@dataclass(frozen=True)
class Options:
    """``MCTSVarAgent``'s keyword arguments, as plain Python values."""

    rule: str | Callable[..., Any]
    method: str
    budget: int | None
    step_budget: int | None
    time_limit: float | None
    horizon: int | None
    gamma: float
    confidence: float | None
    tolerance: float | None
    reward_range: tuple[float, float] | None
    seed: int | None
    warmup: tuple[int, int]
    rollout_policy: Any
    leaf_value: Any
    state_key: Any
    redraw_hidden: Any
    known: tuple[str, ...]
    feasible: Any
    entities: Any
    objective: CVaR | None
    constraints: tuple[Constraint, ...]
    reuse: bool
    max_memory: int
    n_jobs: int
    scheduler: str | None

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or name not in _OPTIONAL:
                object.__setattr__(self, name, check(name, value))
        endless = not self.limited
        if self.certifying and not self.tolerance and endless:
            raise ValueError(
                "With no tolerance, two equally good actions could never be told apart. Pass "
                "tolerance= (the loss that you accept, in units of reward), or a budget."
            )
        if self.certifying and self.method == "baseline":
            raise ValueError(
                'The error bars of method="baseline" ignore all later steps, so they certify '
                'nothing. Use method="auto" with confidence and tolerance.'
            )

        unfit = {
            f"method={self.method!r}": self.method != "auto",
            "a rule of your own": callable(self.rule),
            "a discount": self.gamma != 1,
            "leaf_value": self.leaf_value is not None,
            "a certificate": self.certifying,
        }
        if self.aims and any(unfit.values()):
            raise ValueError(
                f"An objective or a constraint cannot be honoured with "
                f"{max(unfit, key=unfit.__getitem__)}, which is for the mean alone. Leave one out."
            )

    @property
    def aims(self) -> Aims:
        return Aims(self.objective, self.constraints)

    def coding_of(self, env: gym.Env) -> SpaceCoding:
        """With room for the return so far and the prices, if policies are to see those."""
        coding = SpaceCoding.of(env, self.entities)
        return coding.widened((1 + len(self.constraints)) * bool(self.aims))

    @property
    def limited(self) -> bool:
        """Whether the user has set any limit on a decision."""
        return (self.budget, self.step_budget, self.time_limit) != (None, None, None)

    @property
    def certifying(self) -> bool:
        return self.confidence is not None or self.tolerance is not None


def _one_of(choices: tuple[Any, ...], other: str = "") -> Check:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, Hashable) or value not in choices:
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"Unknown {name} {value!r}; choose one of {listed}{other}.")
        return choices[choices.index(value)]

    return check


def _count(things: str, most: int) -> Check:
    return number(f"a whole number of {things} from 1 to {most:,}", lambda n: 1 <= n <= most, int)


step_count = number("a whole number of simulator calls, 1 or more", lambda n: 1 <= n < 2**62, int)


def _rule(name: str, value: Any) -> Any:
    if not callable(value):
        return _one_of(tuple(RULES), f", or pass {FORM}")(name, value)
    takes_rng(value)
    return value


def _warmup(name: str, value: Any) -> tuple[int, int]:
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name} must be a number or a pair (at the root, below), not {value!r}.")
    check = _count("samples", 10**9)
    return check(name, pair[0]), check(name, pair[1])


def _reward_range(name: str, value: Any) -> tuple[float, float]:
    pair = list(value) if isinstance(value, Iterable) else []
    if len(pair) != 2:
        raise ValueError(f"{name} must be a pair (lowest, highest), not {value!r}.")
    low, high = map(partial(number("two finite numbers", math.isfinite), name), pair)
    if low > high:
        raise ValueError(f"{name} must have its lowest reward first, as in {(high, low)}.")
    return low, high


def _address(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f'{name} must be an address such as "tcp://127.0.0.1:8786", not {value!r}.')
    return value


_CHECKS: dict[str, Check] = {
    "scheduler": _address,
    "rule": _rule,
    "method": _one_of(METHODS),
    "budget": number("a whole number of paths, from 1 to 2**63 - 1", lambda n: 1 <= n < 2**63, int),
    "step_budget": step_count,
    "time_limit": number("a positive number of seconds", lambda t: t > 0),
    "horizon": _count("steps", _MOST_STEPS),
    "gamma": number("a discount from 0 to 1", lambda g: 0 <= g <= 1),
    "confidence": share,
    "tolerance": number("a loss of 0 or more, in units of reward", lambda t: t >= 0),
    "reward_range": _reward_range,
    "known": names,
    "entities": stated_entities.checked,
    "objective": checked_objective,
    "constraints": checked_constraints,
    "seed": number("a whole number, 0 or more", lambda n: n >= 0, int),
    "warmup": _warmup,
    "reuse": _one_of((True, False)),
    "max_memory": number(f"at least {_LEAST_MEMORY} bytes", lambda n: n >= _LEAST_MEMORY, int),
    "n_jobs": number("1 or more, or -1 for every core", lambda n: n >= 1 or n == -1, int),
}
_OPTIONAL = {"budget", "step_budget", "time_limit", "horizon", "confidence", "tolerance", "seed"}
_OPTIONAL |= {"reward_range", "scheduler", "entities"}
