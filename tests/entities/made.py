"""One problem of like things, in every layout that users give it."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Workshop(gym.Env):
    """Each order has hours of work and a cost of waiting. The best has the most cost per hour."""

    def __init__(self, count=8, layout="table", wait=None):
        self.count, self.layout, self.wait = count, layout, wait
        self.action_space = spaces.Discrete(count + (wait is not None))
        self.observation_space = space_of(count, layout)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.orders, self.done = self._new(self.count), 0
        return self.observation(), {}

    def observation(self):
        return shown(np.float32(self.orders), self.layout)

    def row(self, action):
        row = int(action) - (self.wait == "first")
        return row if 0 <= row < self.count else None

    def step(self, action):
        row, new, self.done = self.row(action), self._new(1), self.done + 1
        cost = (10 if row is None else self.orders[row, 0]) * self.orders[:, 1].mean()
        if row is not None:
            self.orders[row] = new
        return self.observation(), -float(cost), False, self.done == 3 * self.count, {}

    def best(self):
        return int(np.argmax(self.orders[:, 1] / self.orders[:, 0])) + (self.wait == "first")

    def _new(self, count):
        return self.np_random.uniform(1, (10, 30), (count, 2))


def shown(orders, layout):
    hours, costs = orders.T
    ring = np.roll(np.eye(len(orders), dtype=np.float32), 1, axis=1)
    return {
        "table": lambda: orders,
        "columns": lambda: orders.T.copy(),
        "rows, flat": lambda: np.float32([-500, *orders.ravel(), 0.01]),
        "columns, flat": lambda: np.float32([*hours, -500, *costs]),
        "dict": lambda: {"costs": costs, "hours": hours, "total": hours.mean(keepdims=True)},
        "matrix": lambda: {"links": ring, "orders": orders},
        "sequence": lambda: tuple({"cost": c[None], "hours": h[None]} for h, c in orders),
        "stacked": lambda: orders,
        "graph": lambda: spaces.GraphInstance(orders, orders[:, :1], np.argwhere(ring)),
    }[layout]()


def space_of(count, layout):
    def like(value):
        if isinstance(value, dict):
            return spaces.Dict({key: like(each) for key, each in value.items()})
        return spaces.Box(-500, 500, value.shape)

    one, two = spaces.Box(0, 30, (1,)), spaces.Box(0, 30, (2,))
    lists = {
        "sequence": spaces.Sequence(spaces.Dict(cost=one, hours=one)),
        "stacked": spaces.Sequence(two, stack=True),
        "graph": spaces.Graph(two, one),
    }
    return lists[layout] if layout in lists else like(shown(np.ones((count, 2)), layout))


def over_the_rule(policy, env, episodes=20):
    def cost(act):
        total = 0.0
        for seed in range(episodes):
            (observation, _), over = env.reset(seed=seed), False
            while not over:
                observation, reward, _, over, _ = env.step(act(observation))
                total -= reward
        return total

    return cost(lambda seen: policy.predict(seen)[0]) / cost(lambda seen: env.best())


class Dials(gym.Env):
    """Each dial is best set to its own target."""

    def __init__(self, count, kind):
        self.count = count
        self.top = 1 if kind == "bits" else 3
        self.action_space = {
            "bits": spaces.MultiBinary(count),
            "levels": spaces.MultiDiscrete([4] * count),
            "box": spaces.Box(0, 3, (count,)),
        }[kind]
        self.observation_space = spaces.Box(0, 3, (count, 2))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.targets, self.set, self.done = self._new(), np.zeros(self.count), 0
        return self.observation(), {}

    def observation(self):
        return np.float32([self.set, self.targets]).T

    def step(self, action):
        cost = 1 + np.mean((action - self.targets) ** 2) / self.top**2 * 10
        self.targets, self.set, self.done = self._new(), np.array(action, float), self.done + 1
        return self.observation(), -float(cost), False, self.done == 20, {}

    def best(self):
        return self.targets.round() if self.action_space.dtype.kind == "i" else self.targets

    def _new(self):
        return self.np_random.uniform(0, self.top, self.count)
