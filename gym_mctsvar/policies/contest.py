"""A race between policies, which may be spread over several decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.paths import Actor, Heat
from gym_mctsvar.scenarios.samplers.sampler import MOST_STEPS_AT_ONCE, Sampler

SHORT_PATH, LONG_PATH = 40, 256
"""Steps: enough to see past the starting state, and to see slow harm build up."""
_SHORTEST_PATH = SHORT_PATH / 4  # Where no decision has room for more.
_WANTED_SCENARIOS = 6  # Paths are cut to afford so many, since fewer give no variance to go by.
_HEAT_DIVISOR = 8  # Scenarios come an eighth at a time: few in vain, and enough to share out.
_CLEARLY = 2.5  # Standard errors.


@dataclass
class Contest:
    """Plays fresh scenarios, from the present state and from those that episodes began in.

    Attributes:
        race: Entrant 0 is the incumbent.
        budget: The most steps.
        shortest: The steps to which a small budget may cut a path.
        whole: Whether paths must last the whole window, even if no decision has room for that.
    """

    race: Race
    budget: int
    shortest: int = SHORT_PATH
    whole: bool = False
    _early: Race | None = None
    _spent: int = 0
    _stalled: bool = False

    def run(self, sampler: Sampler, actors: Sequence[Actor], window: int) -> bool:
        """Spend the sampler's allowance; return whether the contest is over."""
        race, stalled, self._stalled = self.race, self._stalled, True
        if not self.whole:
            window = min(
                window, max(self.shortest, self.budget // (len(actors) * _WANTED_SCENARIOS))
            )
        while len(due := race.due()) and (self._spent < self.budget or not race.counts[0]):
            played, starts = int(race.returns.shape[1]), len(sampler.starts)
            if sampler.deterministic and played >= starts:
                break
            start = sampler.starts[
                played if sampler.deterministic else sampler.rng.integers(starts)
            ]
            steps, each = (
                min(window, int(start.left[0])),
                sampler.spare() // len(due) - sampler.toll,
            )
            # Stalled twice, it shows that no decision has room for more.
            if each < steps and not (stalled and each >= _SHORTEST_PATH and not self.whole):
                return stalled and self._stalled
            steps, began, stalled = min(steps, each), sampler.steps, False
            most = min(each, (self.budget - self._spent) // len(due), MOST_STEPS_AT_ONCE) // steps
            wanted = max(played, self.budget // (len(actors) * steps)) // _HEAT_DIVISOR
            indices = race.next_scenarios(1 if sampler.deterministic else max(min(wanted, most), 1))
            heats = [Heat(start, actors[i], race.salt, indices, steps) for i in due]
            rewards = np.concatenate(sampler.play_all(heats))
            race.record(due, sampler.worth(rewards))
            self._early = self._early or Race(len(actors), race.salt)
            self._early.record(due, sampler.worth(rewards[:, :, :SHORT_PATH]))
            self._spent, self._stalled = self._spent + sampler.steps - began, False
        return True

    def overtaken(self, winner: int) -> bool:
        """Whether some entrant clearly led the winner early on, and ended clearly behind."""
        if self._early is None:
            return False
        early, late = self._early.against(winner), self.race.against(winner)
        ahead, behind = early.mean > _CLEARLY * early.stderr, late.mean < -_CLEARLY * late.stderr
        return bool((ahead & behind).any())
