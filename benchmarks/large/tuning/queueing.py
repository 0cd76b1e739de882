"""Scheduling in the Rybko-Stolyar network, where the c-mu rule starves each server in turn.

Jobs flow through buffers 0 then 1, or 2 then 3. One server works on 0 or 3, the other on 2 or 1.
"""

from itertools import product

import gymnasium as gym
import numpy as np

from ..exact import Model, along, capped_growth

ARRIVAL = 0.3
SERVICE = (0.9, 0.5, 0.9, 0.5)
BUFFER = 15
REJECTION = 50
SCHEDULES = ((0, 2), (0, 1), (3, 2), (3, 1))


class QueueingNetwork(gym.Env):
    """Pay 1 a period for each job. A server idles if its buffer is empty or the next is full."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(len(SCHEDULES))
        self.observation_space = gym.spaces.MultiDiscrete([BUFFER + 1] * 4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queues = [3, 2, 3, 2]
        return np.array(self.queues), {}

    def step(self, action):
        queues, cost = self.queues, sum(self.queues)
        finished = [
            i
            for i in SCHEDULES[action]
            if self.np_random.random() < SERVICE[i]
            and queues[i] > 0
            and (i in (1, 3) or queues[i + 1] < BUFFER)
        ]
        for i in finished:
            queues[i] -= 1
            if i in (0, 2):
                queues[i + 1] += 1
        for i in (0, 2):
            if self.np_random.random() < ARRIVAL:
                if queues[i] < BUFFER:
                    queues[i] += 1
                else:
                    cost += REJECTION
        return np.array(queues), -float(cost), False, False, {}


def rule(observation, safety_stock=2):
    """Exit buffers first, unless the other server is about to run out of work."""
    queues = observation.tolist()

    def choose(entry, leaving):
        starving = queues[entry] > 0 and queues[entry + 1] < safety_stock
        return entry if starving or queues[leaving] == 0 else leaving

    return SCHEDULES.index((choose(0, 3), choose(2, 1)))


class Exact(Model):
    shape = (BUFFER + 1,) * 4
    actions = np.arange(len(SCHEDULES))

    def state(self, env):
        return env.queues

    def average(self, values):
        arrive = capped_growth([1 - ARRIVAL, ARRIVAL], BUFFER + 1)
        table = along(arrive, along(arrive, values, 0), 2).copy()
        table[BUFFER] -= ARRIVAL * REJECTION
        table[:, :, BUFFER] -= ARRIVAL * REJECTION
        return table

    def q(self, table, period, a, b, c, d):
        able = ((a > 0) & (b < BUFFER), b > 0, (c > 0) & (d < BUFFER), d > 0)
        q = []
        for one, other in SCHEDULES:
            total = -(a + b + c + d)
            for first, second in product((0, 1), repeat=2):
                chance = (SERVICE[one] if first else 1 - SERVICE[one]) * (
                    SERVICE[other] if second else 1 - SERVICE[other]
                )
                n = [0] * 4
                n[one], n[other] = first * able[one], second * able[other]
                total = total + chance * table[a - n[0], b + n[0] - n[1], c - n[2], d + n[2] - n[3]]
            q.append(total)
        return np.concatenate(q, axis=-1) if np.ndim(a) else np.array(q)
