"""Moving hire cars among three branches overnight, after Sutton and Barto (2018, example 4.2)."""

from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along, capped_growth

SPACES, MOST_MOVED = 20, 4
REQUESTS, RETURNS = (4.0, 2.5, 1.5), (2.0, 2.5, 3.5)  # Poisson means.
LORRY, MOVING, REFUSAL, PARKING = 14, 1, 12, 0.2


def _moved(cars, wanted):
    """Each branch in turn sends what it can to the next, round the ring."""
    cars = list(cars)
    for here, there in ((0, 1), (1, 2), (2, 0)):
        count = np.minimum(wanted[here], np.minimum(cars[here], SPACES - cars[there]))
        cars[here], cars[there] = cars[here] - count, cars[there] + count
    return cars


class Rentals(gym.Env):
    """Observe the cars at each branch, and book moves from each to the next.

    A car that comes back to a full branch leaves the fleet.
    """

    def __init__(self):
        self.action_space = gym.spaces.MultiDiscrete([MOST_MOVED + 1] * 3)
        self.observation_space = gym.spaces.Box(0, SPACES, (3,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cars = self.np_random.integers(4, 14, size=3).tolist()
        return np.float32(self.cars), {}

    def step(self, action):
        wanted = np.asarray(action).tolist()
        cost = float(LORRY * any(wanted) + MOVING * sum(wanted))
        for i, cars in enumerate(map(int, _moved(self.cars, wanted))):
            left = cars - int(self.np_random.poisson(REQUESTS[i]))
            cost += max(PARKING * left, -REFUSAL * left)
            self.cars[i] = min(max(left, 0) + int(self.np_random.poisson(RETURNS[i])), SPACES)
        return np.float32(self.cars), -cost, False, False, {}


def rule(observation, low=7, spare=6, margin=4):
    """When the busy branch is low, fill a lorry at the quiet one, and even out the other two."""
    busy, middle, quiet = observation.tolist()
    if busy >= low or quiet < spare:
        return np.zeros(3, int)
    return np.array([0, np.clip(middle - quiet - margin, 0, MOST_MOVED), MOST_MOVED], int)


class Exact(Model):
    shape = (SPACES + 1,) * 3
    actions = np.array(list(product(range(MOST_MOVED + 1), repeat=3)))
    fees = LORRY * actions.any(axis=1) + MOVING * actions.sum(axis=1)

    def state(self, env):
        return env.cars

    def average(self, values):
        cars, costs = np.arange(SPACES + 1), 0
        for i, means in enumerate(zip(REQUESTS, RETURNS, strict=True)):
            out, back = (capped_growth(stats.poisson.pmf(range(40), x), SPACES + 1) for x in means)
            left = out[::-1, ::-1] @ cars
            costs = np.add.outer(costs, PARKING * left + REFUSAL * (means[0] - cars + left))
            values = along(out[::-1, ::-1] @ back, values, i)
        return values - costs

    def q(self, table, period, *cars):
        return table[tuple(_moved(cars, self.actions.T))] - self.fees
