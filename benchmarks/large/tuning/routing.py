"""Routing to four unequal servers at a load of 0.95, after Krishnan (1990)."""

import gymnasium as gym
import numpy as np

from ..exact import Model, along, capped_growth

SPEEDS = (0.3, 0.08, 0.5, 0.17)  # The chance that a server finishes a job in a period.
BUFFER = 9
LOSS = 100


class Routing(gym.Env):
    """One job arrives each period; send it to a queue. Each job in the system costs 1 a period.

    Observe the queues. A full one is masked, unless all are; a job that is sent to one is lost.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(len(SPEEDS))
        self.observation_space = gym.spaces.Box(0, BUFFER, (len(SPEEDS),))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queues = [0] * len(SPEEDS)
        return np.float32(self.queues), {}

    def action_masks(self):
        room = [queue < BUFFER for queue in self.queues]
        return np.array(room if any(room) else [True] * len(room))

    def step(self, action):
        lost = self.queues[action] == BUFFER
        self.queues[action] += not lost
        cost = sum(self.queues) + LOSS * lost
        for i, draw in enumerate(self.np_random.random(len(SPEEDS)).tolist()):
            if self.queues[i] and draw < SPEEDS[i]:
                self.queues[i] -= 1
        return np.float32(self.queues), -float(cost), False, False, {}


def rule(observation, own=0.25, power=0.75):
    """The shortest expected delay, with the speeds raised to a power."""
    delays = (observation + own) / np.power(SPEEDS, power)
    return int(np.where(observation < BUFFER, delays, np.inf).argmin())


class Exact(Model):
    shape = (BUFFER + 1,) * len(SPEEDS)
    actions = np.arange(len(SPEEDS))
    strides = (BUFFER + 1) ** actions[::-1]
    jobs = np.indices(shape).sum(axis=0)
    services = tuple(capped_growth([1 - p, p], BUFFER + 1)[::-1, ::-1] for p in SPEEDS)

    def state(self, env):
        return env.queues

    def average(self, values):
        for axis, service in enumerate(self.services):
            values = along(service, values, axis)
        return (values - self.jobs).ravel()

    def q(self, table, period, *queues):
        here = sum(queue * stride for queue, stride in zip(queues, self.strides, strict=True))
        full = here // self.strides % (BUFFER + 1) == BUFFER
        q = table[here + self.strides * ~full] - LOSS * full
        return np.where(full & ~full.all(axis=-1, keepdims=True), -np.inf, q)
