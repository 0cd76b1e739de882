"""What steps have shown of a problem, whoever asked for them."""

from dataclasses import dataclass, field

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.policies.entities import Entities


@dataclass
class Tails:
    """The most extreme rewards that policies have met on their own course.

    A short sample may hold no rare loss, and then looks far surer than it is.

    Attributes:
        count: The rewards that were noted.
        extremes: The lowest and the highest of them, in order.
        worst: The lowest reward of any action that was tried in their states.
        kept: How many at each end. A loss that is met more often shows in a sample by itself.
    """

    count: int = 0
    extremes: Vector = field(default_factory=lambda: np.zeros(0))
    worst: float = np.inf
    kept: int = 128

    def note(self, rewards: Vector) -> None:
        self.note_tried(rewards)
        rewards = rewards[~np.isnan(rewards)]
        self.count += len(rewards)
        if len(self.extremes) == 2 * self.kept:
            low, high = self.extremes[self.kept - 1 : self.kept + 1]
            rewards = rewards[(rewards < low) | (rewards > high)]
        if len(rewards):
            both = np.sort(np.append(self.extremes, rewards))
            self.extremes = np.delete(both, slice(self.kept, max(len(both) - self.kept, 0)))

    def note_tried(self, rewards: Vector) -> None:
        self.worst = float(np.fmin.reduce(rewards, axis=None, initial=self.worst))

    def __add__(self, other: "Tails") -> "Tails":
        total = Tails(extremes=self.extremes, worst=min(self.worst, other.worst))
        total.note(other.extremes)
        total.count = self.count + other.count
        return total

    def __truediv__(self, scale: float) -> "Tails":
        return Tails(self.count, self.extremes / scale, self.worst / scale)

    def unseen_variance(self, rewards: Vector) -> float:
        """For one step: what lies beyond the range of these rewards would add to its variance."""
        excess = self.extremes - self.extremes.clip(rewards.min(), rewards.max())
        return float(excess @ excess / max(self.count, 1))


@dataclass
class Evidence:
    """It outlasts a simulator, and can be added up over workers.

    Attributes:
        ends: Whether an episode has been seen to end.
        longest: The most steps that a whole episode has been seen to take.
        tails: Of the first entrant's rewards, and those of each state's first choice.
        entities: The problem's like things, if it has any.
        sought: Whether they have been looked for.
    """

    ends: bool = False
    longest: int = 0
    tails: Tails = field(default_factory=Tails)
    entities: Entities | None = None
    sought: bool = False

    def add(self, other: "Evidence") -> None:
        self.ends, self.longest = self.ends or other.ends, max(self.longest, other.longest)
        self.tails += other.tails
