"""What a user may want besides a high mean: a good tail, and limits on other totals."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, Self

import numpy as np

from gym_mctsvar.common import checks
from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.objectives.objective import ExpectedReturn, Objective
from gym_mctsvar.simulators.ledger import Ledger

_FEWEST, _FEWEST_IN_THE_TAIL = 8, 4


@dataclass(frozen=True)
class CVaR:
    """The conditional value at risk: the mean of the worst episodes' returns, to be maximised.

    Attributes:
        level: The share of episodes that is left out; 0.9 keeps the worst tenth.
    """

    level: float

    def __post_init__(self) -> None:
        check = checks.number("from 0 to 0.999; 0.9 is the worst tenth", lambda x: 0 <= x <= 0.999)
        object.__setattr__(self, "level", check("CVaR's level", self.level))


@dataclass(frozen=True)
class Constraint:
    """A bound on the expected sum of ``info[key]`` over an episode.

    A flag that is true at most once in an episode makes it a bound on a chance.

    Attributes:
        key: In the ``info`` of every step, or at least of each episode's last.
        at_most: The upper bound.
        at_least: Or else the lower one.
    """

    key: str
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.key, str) or (self.at_most is None) == (self.at_least is None):
            raise ValueError(
                'A constraint has a key of info and one bound, as in Constraint("lost", '
                "at_most=4). For two bounds, make two."
            )
        name = "at_most" if self.at_least is None else "at_least"
        object.__setattr__(self, name, checks.real(name, getattr(self, name)))

    def __str__(self) -> str:
        side = "at most" if self.at_least is None else "at least"
        return f"{self.key} {side} {self.at_most if self.at_least is None else self.at_least:g}"


@dataclass(frozen=True)
class TailMean(ExpectedReturn):
    """Scores whose mean is the CVaR, by Rockafellar and Uryasev's (2000) formula.

    Attributes:
        tail: The share of episodes that count.
    """

    tail: float = 1.0

    def scores(self, returns: Matrix) -> Matrix:
        edges = np.array([[value_at_risk(row, self.tail)] for row in returns])
        return edges + np.minimum(returns - edges, 0) / self.tail


def value_at_risk(returns: Vector, tail: float) -> float:
    played = np.sort(returns[~np.isnan(returns)])
    return played[min(int(tail * len(played) + 1e-9), len(played) - 1)] if len(played) else np.nan


@dataclass(frozen=True)
class Aims:
    """An objective and constraints. It is false where they ask for the mean alone.

    Attributes:
        objective: None for the mean.
        constraints: In the user's order.
    """

    objective: CVaR | None = None
    constraints: tuple[Constraint, ...] = ()

    @classmethod
    def of(cls, objective: Any, constraints: Any) -> Self:
        return cls(checked_objective("objective", objective), checked_constraints("", constraints))

    def __bool__(self) -> bool:
        return bool(self.tail or self.constraints)

    @property
    def tail(self) -> float:
        """The share of episodes that count; 0 for all."""
        return 1 - self.objective.level if self.objective and self.objective.level else 0.0

    @property
    def signs(self) -> Vector:
        return np.array([1.0 if each.at_least is None else -1.0 for each in self.constraints])

    @property
    def fewest(self) -> int:
        """The episodes that say anything of a score's error."""
        return max(math.ceil(_FEWEST_IN_THE_TAIL / self.tail) if self.tail else 0, _FEWEST)

    def scoring(self, usual: Objective) -> Objective:
        return TailMean(1.0, self.tail) if self.tail else usual

    def excess(self, sums: Matrix) -> Matrix:
        """By how much each sum, on the last axis, is on the wrong side of its bound."""
        bounds = [x.at_most if x.at_least is None else x.at_least for x in self.constraints]
        return (sums - np.array(bounds, float)) * self.signs

    def ledger(self, shown: int, **shaping: Any) -> Ledger:
        return Ledger(tuple(each.key for each in self.constraints), shown, **shaping)

    def in_words(self, unit: str) -> str:
        worst = f"Mean return of the worst {100 * self.tail:.3g}% of episodes"
        return worst if self.tail else f"Return in {unit}"


def checked_objective(name: str, value: Any) -> CVaR | None:
    """A saved file has its fields."""
    value = CVaR(**value) if isinstance(value, dict) and set(value) == {"level"} else value
    if not isinstance(value, CVaR | None):
        raise TypeError(
            f"{name} must be the like of CVaR(0.9), or None for the mean; not {value!r}."
        )
    return value


def checked_constraints(name: str, value: Any) -> tuple[Constraint, ...]:
    given = list(value) if isinstance(value, Iterable) else [value] * (value is not None)
    given = [Constraint(**x) if isinstance(x, dict) and "key" in x else x for x in given]
    if not all(isinstance(each, Constraint) for each in given):
        raise TypeError(
            f'constraints must be a list like [Constraint("lost", at_most=4)], not {value!r}.'
        )
    return tuple(dict.fromkeys(given))


def as_record(value: CVaR | tuple[Constraint, ...]) -> Any:
    return asdict(value) if isinstance(value, CVaR) else list(map(asdict, value))
