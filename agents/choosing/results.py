"""What ``select`` and ``tune`` found."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gym_mctsvar.agents.choosing.entrants import TunedRule
from gym_mctsvar.agents.learnt.report import Bounded, Score, figures_of, mean_of
from gym_mctsvar.training.evaluation import Mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Printed:
    """A headline, a table and notes."""

    notes: tuple[str, ...]

    def _headline(self) -> str:
        raise NotImplementedError

    def _rows(self) -> Iterator[list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = list(self._rows())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join([x[0].ljust(widths[0]), *map(str.rjust, x[1:], widths[1:])]) for x in rows
        )
        texts = (fill(each, 100) for each in self.notes)
        return "\n".join([fill(self._headline(), 100), *map(str.rstrip, lines), *texts])

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._rows())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{escape(self._headline())}</caption>{table}</table>{notes}"


_HEADINGS = ["", "mean", "stderr", "95% low", "95% high", "episodes"]


@dataclass(frozen=True, eq=False, repr=False)
class Selection(_Printed, Mapping[str, Score]):
    """Each policy's score by name, with ``mean``, ``stderr``, ``interval()``, ``episodes``,
    ``returns`` and ``constraints``. It prints as a table.

    Attributes:
        best: The name of the best that meets the constraints; else of the one that comes nearest.
        certified: Whether it meets them and is within the tolerance of the best that does, with
            the confidence that was asked for.
        steps: Simulator calls made.
        notes: What a reader should know, in words.
    """

    best: str
    certified: bool
    steps: int
    notes: tuple[str, ...]
    _scores: Mapping[str, Score]
    _measure: str

    def difference(self, first: str, second: str) -> Mean:
        """The first's score less the second's, on the episodes that both played."""
        ours, theirs = self[first]._each, self[second]._each
        count = min(len(ours), len(theirs))
        return mean_of(ours[:count] - theirs[:count], self[first]._tail)

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw each score and its distance from the best, and where the episodes went."""
        from gym_mctsvar.agents.choosing.plots import draw_selection

        return draw_selection(self, level)

    def __getitem__(self, name: str) -> Score:
        if name not in self._scores:
            raise KeyError(f"There is no policy {name!r}; there are {list(self._scores)}.")
        return self._scores[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)

    def _ranked(self) -> list[str]:
        return sorted(self, key=lambda x: (x != self.best, -self.difference(x, self.best).mean))

    def _headline(self) -> str:
        sure = "certified" if self.certified else "not certified"
        return f"{self._measure}. Best: {self.best} ({sure}, {self.steps:,} simulator steps)"

    def _rows(self) -> Iterator[list[str]]:
        yield [*_HEADINGS, "less the best", *self[self.best].constraints]
        for name in self._ranked():
            gap = "" if name == self.best else _with_margin(self.difference(name, self.best))
            bounded = map(_with_margin, self[name].constraints.values())
            yield [name + " *" * (name == self.best), *figures_of(self[name]), gap, *bounded]


class Standing(NamedTuple):
    """How a setting near the tuned one does against the constraints."""

    sums: Mapping[str, Bounded]
    """By constraint."""
    past_a_bound: bool
    """Whether any one's mean is on the wrong side."""


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(_Printed, Score):
    """A rule at its best, scored on episodes that had no part in choosing it. It prints as a table.

    It has ``mean``, ``stderr``, ``interval()``, ``episodes``, ``returns`` and ``constraints``.

    Attributes:
        parameters: By name.
        policy: The rule with those: a function of the observation that also has ``predict``.
        sensitivity: By parameter and by other values of it, the change in the score.
        steps: Simulator calls made.
        notes: What a reader should know, in words.
    """

    parameters: Mapping[str, Any]
    policy: TunedRule
    sensitivity: Mapping[str, list[tuple[Any, Mean]]]
    steps: int
    notes: tuple[str, ...]
    _measure: str
    _standings: Mapping[str, list[Standing]]  # In the order of ``sensitivity``.

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw how the score changes with each parameter, and the distribution of returns."""
        from gym_mctsvar.agents.choosing.plots import draw_tuning

        return draw_tuning(self, level)

    def _headline(self) -> str:
        setting = ", ".join(f"{name}={shown(value)}" for name, value in self.parameters.items())
        return f"{self._measure}. Best: {setting} ({self.steps:,} simulator steps)"

    def _rows(self) -> Iterator[list[str]]:
        yield [*_HEADINGS, *self.constraints]
        yield ["tuned rule", *figures_of(self), *map(_with_margin, self.constraints.values())]
        for name, changes in self.sensitivity.items():
            for (value, each), standing in zip(changes, self._standings[name], strict=True):
                mark = ", past a bound" * standing.past_a_bound
                sums = map(_with_margin, standing.sums.values())
                yield [f"change at {name}={shown(value)}{mark}", *figures_of(each), *sums]


def shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else getattr(value, "__name__", repr(value))


def _with_margin(estimate: Mean) -> str:
    return f"{estimate.mean:.4g} +/- {np.ptp(estimate.interval()) / 2:.3g}"
