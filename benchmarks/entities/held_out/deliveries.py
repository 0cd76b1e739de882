"""Capacitated vehicle routing. A table of customers with masks, and a last action for the depot."""

import gymnasium as gym
import numpy as np

from ..problem import best_allowed

CAPACITY = 30


class Deliveries(gym.Env):
    """A van serves customers around a depot; the area grows with their number.

    A row has a customer's distance from the van, distance from the depot, and demand, which is 0
    once served. Observe too the van's load and its distance from the depot. The cost is distance.
    """

    def __init__(self, count):
        self.count = count
        self.action_space = gym.spaces.Discrete(count + 1)
        self.observation_space = gym.spaces.Dict(
            customers=gym.spaces.Box(0, np.inf, (count, 3)), van=gym.spaces.Box(0, np.inf, (2,))
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        east, north = self.np_random.uniform(-1, 1, (2, self.count)) * (self.count / 20) ** 0.5
        self.places = np.append(east + 1j * north, 0)
        self.demand = self.np_random.integers(1, 10, self.count)
        self.at, self.load = self.count, CAPACITY
        return self._observation(), {}

    def action_masks(self):
        return np.append((self.demand > 0) & (self.demand <= self.load), self.at != self.count)

    def step(self, action):
        cost, self.at = abs(self.places[action] - self.places[self.at]), int(action)
        if action == self.count:
            self.load = CAPACITY
        else:
            self.load, self.demand[action] = self.load - int(self.demand[action]), 0
        done = self.at == self.count and not self.demand.any()
        return self._observation(), -float(cost), done, False, {}

    def _observation(self):
        here, places = self.places[self.at], self.places[:-1]
        customers = np.transpose([abs(places - here), abs(places), self.demand]) * (
            self.demand[:, None] > 0
        )
        return {"customers": np.float32(customers), "van": np.float32([self.load, abs(here)])}


def rule(observation, outward, detour):
    """The nearest customer, with a bonus for far ones (Clarke and Wright, 1964); or go back."""
    (near, far, demand), (load, home) = observation["customers"].T, observation["van"]
    allowed = (demand > 0) & (demand <= load)
    best = best_allowed(outward * far - near, allowed)
    worth = allowed.any() and (not home or near[best] <= detour * (home + far[best]))
    return best if worth else len(near)


GRID = {"outward": (0, 0.2, 0.4, 0.6), "detour": (0.5, 0.7, 0.85, 1)}
