"""Calling patients in. A Sequence of Dicts, which closes up when one leaves."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Triage(gym.Env):
    """A waiting patient costs severity times (1 + hours waited) an hour, and may give up and go.

    The room is never empty, and those who find it full go elsewhere.
    """

    def __init__(self, count):
        self.count, number = count, spaces.Box(0, np.inf, ())
        self.action_space = spaces.Discrete(count)
        patient = spaces.Dict(hours=number, severity=number, waited=number)
        self.observation_space = spaces.Sequence(patient, stack=True)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.patients = self._arrivals(self.count // 2)
        return self._observation(), {}

    def action_masks(self):
        return np.arange(self.count) < len(self.patients)

    def step(self, action):
        hours, waiting = self.patients[action, 0], np.delete(self.patients, action, axis=0)
        cost = hours * waiting[:, 1] @ (1 + waiting[:, 2])
        waiting[:, 2] += hours
        stays = self.np_random.random(self.count)[: len(waiting)] > 0.25 * hours
        cost += 4 * waiting[~stays, 1].sum()
        come = max(self.np_random.poisson(hours * (3 + self.count / 8)), not stays.any())
        self.patients = np.vstack([waiting[stays], self._arrivals(come)])[: self.count]
        return self._observation(), -float(cost), False, False, {}

    def _arrivals(self, count):
        draws = self.np_random.random((int(count), 3))
        return (0.1, 1, 0) + (0.6, 4, 0) * draws

    def _observation(self):
        return dict(zip(("hours", "severity", "waited"), np.float32(self.patients).T, strict=True))


def rule(observation, base, power):
    """The generalised c-mu rule (Van Mieghem, 1995)."""
    rates = observation["severity"] * (base + observation["waited"])
    return int((rates / observation["hours"] ** power).argmax())


GRID = {"base": (1, 2, 4, 10), "power": (0.7, 1, 1.5, 2.5)}
