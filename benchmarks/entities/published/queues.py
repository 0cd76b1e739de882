"""Two queueing networks of Dai and Gluzman (2022), uniformised. They never end."""

import gymnasium as gym
import numba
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
    return 2 - (observation[..., ::-1] > 0).argmax(axis=-1)


def six_classes_average(stations, act, chains=500, steps=20_000):
    """The mean number of jobs on many chains at once; ``act`` takes a batch and its masks.

    One chain of a million events is still a tenth off. All policies meet the same events. Each
    chain warms up under the rule, and the first quarter of its own steps is left out.
    """
    env, rng, steps = SixClasses(stations), np.random.default_rng(0), steps * stations // 2
    queues, rates, total = np.zeros((chains, stations, 3), np.float32), np.array(env.rates), 0.0
    edges = np.cumsum([ARRIVAL, ARRIVAL, *rates.max(axis=1)])
    for step in range(-steps, steps):
        waiting = queues > 0
        masks = (waiting | ~waiting.any(axis=2, keepdims=True)).reshape(chains, -1)
        served = (act if step >= 0 else highest_class_first)(queues, masks)
        _advance(queues, served, rates, edges, rng.random(chains) * env.total_rate)
        total += float(queues.sum()) * (step >= steps // 4)
    return total / chains / (steps - steps // 4)


@numba.njit
def _advance(queues, served, rates, edges, events):
    for chain in range(len(events)):
        queue, station = queues[chain], np.searchsorted(edges, events[chain]) - 2
        kind = served[chain, max(station, 0)]
        if station < 0:
            queue[0, 2 * (station + 2)] += 1
        elif events[chain] - edges[station + 1] < rates[station, kind]:
            moved = min(queue[station, kind], 1)
            queue[station, kind] -= moved
            if station + 1 < len(queue):
                queue[station + 1, kind] += moved
            elif kind == 0:
                queue[0, 1] += moved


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
    table = np.full(len(STATES), -1) if actions is None else np.int64(actions)
    return _average(table.reshape((_LONGEST,) * 3))


@numba.njit(fastmath=True)
def _average(actions):
    values, newer, last = np.zeros(actions.shape), np.zeros(actions.shape), _LONGEST - 1
    for one, two, three in np.ndindex(actions.shape):
        values[one, two, three] = 10 * (one + two + three) ** 2
    for _ in range(10_000):
        level = values[0, 0, 0]
        for one, two in np.ndindex(_LONGEST, _LONGEST):
            here, fed = values[one, two], values[max(one - 1, 0), min(two + 1, last)]
            longer, shorter = values[min(one + 1, last), two], values[one, max(two - 1, 0)]
            own, chosen = newer[one, two], actions[one, two]
            for three in range(_LONGEST):
                first, third = fed[three], here[max(three - 1, 0)]
                feeds = first < third if chosen[three] < 0 else chosen[three] == 0
                served = first if one and (feeds or not three) else third
                later = 0.9 * (longer[three] + here[min(three + 1, last)]) + shorter[three]
                own[three] = one + two + three + (later + 2 * served) / 4.8 - level
        values, newer = newer, values
    return values[0, 0, 0]
