"""What goes into a sampler, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network


class Actor(NamedTuple):
    """Who chooses the actions of a path.

    Attributes:
        programs: A row for each network that is to be played.
        explore: The chance of a random departure at each step; 1 for random play.
        guide: The user's policy, in place of the network. Where it gives None, play is random.
    """

    programs: Vector
    explore: float = 0.0
    guide: Callable[[Any, Sequence[Any]], Any] | None = None

    @classmethod
    def at_random(cls, layout: Layout) -> "Actor":
        return cls(Network.constant(layout, layout.centre).program, 1.0)


@dataclass(frozen=True)
class States:
    """States that a sampler can come back to, while it runs. The arrays have a row for each.

    Attributes:
        observations: What each shows.
        masks: Its flags; none where the problem has no masks.
        left: The steps left in its episode.
        places: What the sampler needs to go there.
    """

    observations: NDArray[np.float32]
    masks: Flags
    left: NDArray[np.int64]
    places: NDArray[Any]

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, rows: Any) -> "States":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        return States(*(array[rows] for array in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["States"]) -> "States":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Heat(NamedTuple):
    """Paths to be played, by each entrant on each scenario.

    Attributes:
        start: One state.
        actor: Each of its programs is an entrant.
        salt: The scenarios' family.
        indices: Which of that family to play.
        steps: The most in a path.
        openings: By entrant, step and component: choices made before the actor takes over.
            Each opening is an entrant, where the actor has one program.
        depth: If not 0, the entrants differ in their first choice alone. A path then takes the
            first entrant's later rewards for its own, once the two meet or after so many steps.
    """

    start: States
    actor: Actor
    salt: int
    indices: range
    steps: int
    openings: Vector | None = None
    depth: int = 0

    @property
    def paths(self) -> int:
        entrants = self.actor.programs if self.openings is None else self.openings
        return len(entrants) * len(self.indices)

    def split(self, parts: int) -> tuple[int, list["Heat"]]:
        """Heats that make up this one, and the axis along which their rewards join."""
        if self.depth or len(self.indices) >= parts:
            spans = _spans(len(self.indices), parts)
            return 1, [self._replace(indices=self.indices[span]) for span in spans]
        if self.openings is not None:
            spans = _spans(len(self.openings), parts)
            return 0, [self._replace(openings=self.openings[span]) for span in spans]
        programs = [self.actor.programs[span] for span in _spans(len(self.actor.programs), parts)]
        return 0, [self._replace(actor=self.actor._replace(programs=each)) for each in programs]


def _spans(count: int, parts: int) -> list[slice]:
    stride = -(-count // parts)
    return [slice(first, first + stride) for first in range(0, count, stride)]


class Outcomes(NamedTuple):
    """Single steps, by state, candidate action and draw.

    Attributes:
        rewards: NaN where the step was not taken.
        observations: What the next state shows.
        goes_on: Whether the episode does.
    """

    rewards: Vector
    observations: NDArray[np.float32]
    goes_on: Flags
