"""Two queueing networks of Dai and Gluzman (2022), uniformised. They never end."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

ARRIVAL = 9 / 140
MEAN_TIMES = ((8, 2, 4), (6, 7, 1))
_LONGEST = 80  # Of a criss-cross queue, where its average is worked out.
STATES = np.indices((_LONGEST,) * 3).reshape(3, -1).T


class SixClasses(gym.Env):
    """Each station serves one of its three classes. A step is an event, and costs all the jobs."""

    def __init__(self, stations):
        self.stations = stations
        self.action_space = spaces.MultiDiscrete([3] * stations)
        self.observation_space = spaces.Box(0, np.inf, (stations, 3))
        self.rates = [[1 / time for time in MEAN_TIMES[i % 2]] for i in range(stations)]
        self.total_rate = 2 * ARRIVAL + sum(map(max, self.rates))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queues = np.zeros((self.stations, 3), np.float32)
        return self.queues.copy(), {}

    def action_masks(self):
        waiting = self.queues > 0
        return (waiting | ~waiting.any(axis=1, keepdims=True)).ravel()

    def step(self, action):
        cost, event = float(self.queues.sum()), self.np_random.random() * self.total_rate
        if event < 2 * ARRIVAL:
            self.queues[0, 2 * (event > ARRIVAL)] += 1
        event -= 2 * ARRIVAL
        for station, (served, rates) in enumerate(zip(action.tolist(), self.rates, strict=True)):
            if 0 <= event < rates[served] and self.queues[station, served]:
                self.queues[station, served] -= 1
                if station + 1 < self.stations:
                    self.queues[station + 1, served] += 1
                elif served == 0:
                    self.queues[0, 1] += 1
            event -= max(rates)
        return self.queues.copy(), -cost, False, False, {}


def highest_class_first(observation, mask):
    return 2 - (observation[:, ::-1] > 0).argmax(axis=1)


class CrissCross(gym.Env):
    """The first server works on class 1 (action 0) or class 3. Class 1 goes on to the second."""

    def __init__(self):
        self.action_space = spaces.Discrete(2)
        self.observation_space = spaces.Box(0, np.inf, (3,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queues = [0, 0, 0]
        return np.float32(self.queues), {}

    def step(self, action):
        queues, cost, event = self.queues, sum(self.queues), 4.8 * self.np_random.random()
        served = 0 if queues[0] and (action == 0 or not queues[2]) else 2
        if event < 1.8:
            queues[2 * (event > 0.9)] += 1
        elif event < 2.8:
            queues[1] -= queues[1] > 0
        elif queues[served]:
            queues[served] -= 1
            queues[1] += served == 0
        return np.float32(queues), -float(cost), False, False, {}


def threshold(observation, mask, safety_stock=6):
    """Feed the second server only when it is short of work."""
    return np.int64(observation[..., 1] >= safety_stock)


def criss_cross_average(actions=None):
    """Of a table of actions for ``STATES``, or of the best, by relative value iteration."""
    one, _, three = np.indices((_LONGEST,) * 3, sparse=True)
    jobs, queue = STATES.sum(axis=1).reshape((_LONGEST,) * 3), np.arange(_LONGEST)
    up, down = np.minimum(queue + 1, _LONGEST - 1), np.maximum(queue - 1, 0)
    values, jobs = np.float32(10 * jobs**2), np.float32(jobs)
    for _ in range(10_000):
        first, third = values[down][:, up], values[:, :, down]
        chosen = first < third if actions is None else actions.reshape(jobs.shape) == 0
        served = np.where((one > 0) & (chosen | (three == 0)), first, third)
        values = jobs + (0.9 * (values[up] + values[:, :, up]) + values[:, down] + 2 * served) / 4.8
        average = values[0, 0, 0]
        values -= average
    return float(average)
