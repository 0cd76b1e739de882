"""The search for a rule's best parameters.

It is CMA-ES for real, whole and categorical values at once (Hamano and others, 2025), and then a
descent through the neighbours of its result.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Vector
from gym_mctsvar.common.checks import is_number

Point = tuple[float, ...]
"""For each parameter, its value if it is real, and else the position of its value."""

_FORMS = "a range, a list of values, or a pair (low, high) of real numbers"
_FIRST_SPREAD = 0.25  # Of each range, at most.
_FEW = 40  # Values of an ordered parameter, up to which each is known to the search.


@dataclass(frozen=True)
class Space:
    """The values that parameters may have.

    Attributes:
        names: Theirs.
        values: For each, a sequence; or None if it is real.
        low: Its least coordinate.
        high: Its greatest.
        ordered: Whether neighbouring values are alike.
    """

    names: tuple[str, ...]
    values: tuple[Sequence[Any] | None, ...]
    low: Vector
    high: Vector
    ordered: tuple[bool, ...]

    @classmethod
    def of(cls, parameters: Any) -> "Space":
        if not (isinstance(parameters, Mapping) and parameters):
            raise TypeError(f"parameters must map each name to {_FORMS}; not {parameters!r}.")
        rows = [_axis(name, given) for name, given in parameters.items()]
        values, low, high, ordered = zip(*rows, strict=True)
        return cls(tuple(parameters), values, np.array(low, float), np.array(high, float), ordered)

    @property
    def size(self) -> float:
        return math.prod(math.inf if each is None else len(each) for each in self.values)

    @property
    def _whole(self) -> Flags:
        return np.array([each is not None for each in self.values])

    def setting(self, point: Point) -> dict[str, Any]:
        rows = zip(self.names, self.values, point, strict=True)
        return {name: x if values is None else values[int(x)] for name, values, x in rows}

    def snapped(self, coordinates: Any) -> Point:
        exact = np.clip(coordinates, self.low, self.high)
        return tuple(np.where(self._whole, np.rint(exact), exact).tolist())

    def spread_out(self, count: int, rng: np.random.Generator) -> list[Point]:
        """A Latin hypercube (McKay, Beckman and Conover, 1979)."""
        draws = rng.random((2, count, len(self.names)))
        shares, whole = (draws[0].argsort(axis=0) + draws[1]) / count, self._whole
        points = self.low - whole / 2 + shares * (self.high - self.low + whole)
        return list(dict.fromkeys(map(self.snapped, points)))

    def along(self, point: Point, axis: int, distances: Sequence[float]) -> list[Point]:
        """Those that differ in one parameter: by these distances; anyhow, if it has no order."""
        steps = [x if self.values[axis] is None else np.sign(x) * max(abs(x), 1) for x in distances]
        places = (
            point[axis] + np.array(steps) if self.ordered[axis] else range(int(self.high[axis]) + 1)
        )
        found = (self.snapped([*point[:axis], x, *point[axis + 1 :]]) for x in places)
        return [each for each in dict.fromkeys(found) if each != point]

    def neighbours(self, point: Point, distances: Vector) -> list[Point]:
        axes = enumerate(distances.tolist())
        return [each for axis, x in axes for each in self.along(point, axis, (-x, x))]


def _axis(name: Any, given: Any) -> tuple[Any, float, float, bool]:
    if isinstance(given, tuple) and len(given) == 2 and all(map(is_number, given)):
        if not -math.inf < given[0] < given[1] < math.inf:
            raise ValueError(f"{name} needs finite bounds with the lower first, not {given}.")
        return None, *given, True
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(values, range | list) and len(values) and isinstance(name, str)):
        raise TypeError(f"The parameter {name!r} must be {_FORMS}; not {given!r}.")
    if numeric := isinstance(values, range) or all(map(is_number, values)):
        values = values if isinstance(values, range) else sorted(set(values))
    return values, 0, len(values) - 1, numeric and len(values) > 2


class Search:
    """Proposes a generation of points, and learns from their scores. Higher is better.

    Args:
        ranked: Points from all over the space, the best first. It starts at that one, and reaches
            about as far as the next.
    """

    def __init__(
        self, space: Space, population: int, seed: int, ranked: Sequence[Point] = ()
    ) -> None:
        from cmaes import CatCMAwM

        self._space, self._widths = space, space.high - space.low
        ordered, many = np.array(space.ordered), [x is None or len(x) > _FEW for x in space.values]
        self._axes = [
            np.flatnonzero(each)
            for each in (ordered & many, ordered & ~np.array(many), ~ordered & (self._widths > 0))
        ]
        real, whole, unordered = self._axes
        axes, start, reach = np.append(real, whole), (space.low + space.high) / 2, _FIRST_SPREAD
        if ranked and len(axes):
            start, reach = np.array(ranked[0]), min(len(ranked) ** (-1 / len(axes)), reach)
        self._optimiser = CatCMAwM(
            [[0.0, 1.0]] * len(real) or None,
            [np.linspace(0, 1, int(self._widths[axis]) + 1).tolist() for axis in whole] or None,
            [int(self._widths[axis]) + 1 for axis in unordered] or None,
            population,
            (start - space.low)[axes] / self._widths[axes] if ordered.any() else None,
            reach if ordered.any() else None,
            np.eye(len(axes)) if ordered.any() else None,  # Its default is far narrower.
            seed=seed % 2**32,
        )
        self._elites: list[Matrix] = []

    @staticmethod
    def usual_population(space: Space) -> int:
        return 6 + int(3 * math.log(len(space.names)))

    @property
    def stalled(self) -> bool:
        return bool(self._optimiser.should_stop())

    def ask(self) -> list[Point]:
        self._asked = [self._optimiser.ask() for _ in range(self._optimiser.population_size)]
        self._points = np.tile(self._space.low, (len(self._asked), 1))
        for row, each in zip(self._points, self._asked, strict=True):
            for axes, shares in zip(self._axes[:2], (each.x, each.z), strict=True):
                row[axes] += self._widths[axes] * (shares if len(axes) else 0)
            row[self._axes[2]] = each.c.argmax(axis=1) if len(self._axes[2]) else 0
        return list(map(self._space.snapped, self._points))

    def tell(self, scores: Vector) -> None:
        order = np.argsort(-scores, kind="stable")
        # As ranks, since its penalty for leaving the bounds is NaN where most scores are equal.
        ranks = order.argsort().astype(float).tolist()
        self._optimiser.tell(list(zip(self._asked, ranks, strict=True)))
        self._elites.append(self._points[order[: len(scores) // 2]])

    def centre(self, share: float) -> Point:
        """Of the better halves of the latest generations, which is free of most of their noise."""
        recent = self._recent(share)
        usual = [
            np.bincount(x.astype(int)).argmax() if not o else x.mean()
            for x, o in zip(recent.T, self._space.ordered, strict=True)
        ]
        return self._space.snapped(usual)

    def spread(self, share: float) -> Vector:
        return np.maximum(self._recent(share).std(axis=0), self._widths / 500)

    def _recent(self, share: float) -> Matrix:
        return np.vstack(self._elites[-max(round(share * len(self._elites)), 1) :])


def best_setting(space: Space, worth: Callable[..., float], seed: int = 0) -> dict[str, Any]:
    """Where ``worth(**setting)`` has no noise."""
    value = cache(lambda point: worth(**space.setting(point)))
    best = space.snapped(space.low)
    if space.size > 1:
        search = Search(space, 2 * Search.usual_population(space), seed)
        for _ in range(8 + 6 * len(space.names)):
            search.tell(np.array(list(map(value, points := search.ask()))))
            best = max([best, *points], key=value)
            if search.stalled:
                break
        for reach in (space.high - space.low) / 2.0 ** np.arange(2, 24)[:, None]:
            while (near := max([best, *space.neighbours(best, reach)], key=value)) != best:
                best = near
    return space.setting(best)
