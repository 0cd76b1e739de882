"""What is followed after the first action."""

from typing import NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.scenarios.samplers.sampler import Actor, Heat, Sampler


class Continuation(NamedTuple):
    """Fixed choices for the first steps, if any, and then an actor."""

    name: str
    """For the reader of a plan."""
    actor: Actor
    """Takes over where the opening ends."""
    opening: Vector | None = None
    """By step and component."""

    def play(
        self, sampler: Sampler, firsts: Vector, salt: int, indices: range, steps: int
    ) -> Vector:
        """Rewards from the present state, by first choice, scenario and step."""
        return sampler.play(*self.heat(sampler, firsts, salt, indices, steps))

    def heat(self, sampler: Sampler, firsts: Vector, salt: int, indices: range, steps: int) -> Heat:
        later = np.zeros((0, firsts.shape[1])) if self.opening is None else self.opening[1:]
        openings = np.repeat(np.vstack([firsts[:1], later])[None], len(firsts), axis=0)
        openings[:, 0] = firsts
        return Heat(sampler.starts[0], self.actor, salt, indices, steps, openings, steps)
