"""Dispatching cabs. A Dict of parallel arrays, and a first action that is no cab's."""

import gymnasium as gym
import numpy as np

REFUSAL = 1.5
LOAD = 0.7  # The share of their time that cabs would carry riders, if none were refused.
MEAN_TRIP = 2 / 3


class Cabs(gym.Env):
    """A rider calls from a point of the unit square. Refuse, or send a cab once it is free.

    The cost is the rider's wait. Observe where each cab will be, seen from the rider, and when.
    """

    def __init__(self, count):
        self.count, each = count, gym.spaces.Box(-1, 100, (count,))
        self.action_space = gym.spaces.Discrete(1 + count)
        self.observation_space = gym.spaces.Dict(
            busy=each, east=each, north=each, trip=gym.spaces.Box(0, 1, (4,))
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.places = self.np_random.random((self.count, 2))
        self.busy = self.np_random.random(self.count)
        return self._next_call(), {}

    def step(self, action):
        wait, (start, end) = REFUSAL, self.trip.reshape(2, 2)
        if action:
            wait = self.busy[action - 1] + np.abs(self.places[action - 1] - start).sum()
            self.busy[action - 1] = wait + np.abs(end - start).sum()
            self.places[action - 1] = end
        gap = self.np_random.exponential(MEAN_TRIP / LOAD / self.count)
        self.busy = np.maximum(self.busy - gap, 0)
        return self._next_call(), -float(wait), False, False, {}

    def _next_call(self):
        self.trip = self.np_random.random(4)
        east, north = np.float32(self.places - self.trip[:2]).T
        busy, trip = np.float32(self.busy), np.float32(self.trip)
        return {"busy": busy, "east": east, "north": north, "trip": trip}


def rule(observation, patience, limit):
    """The cab that comes first, with the time that it is busy weighted; or refuse."""
    waits = patience * observation["busy"] + abs(observation["east"]) + abs(observation["north"])
    return 0 if waits.min() > limit else 1 + int(waits.argmin())


GRID = {"patience": (0.5, 0.75, 1), "limit": (0.5, 0.7, 0.9, 1.2, 1.5)}
