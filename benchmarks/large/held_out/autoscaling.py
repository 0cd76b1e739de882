"""Switching servers on and off under bursty traffic, after Lu and Serfozo (1984). It never ends."""

import gymnasium as gym
import numpy as np
from scipy import stats

from ..long_run import LongRunModel

SERVERS, BUFFER = 10, 200
ARRIVALS = (2.0, 5.0, 9.0)  # Poisson means. A server finishes one request a period.
REGIME_CHANGES = ((0.95, 0.05, 0.0), (0.04, 0.92, 0.04), (0.0, 0.07, 0.93))
POWER, START_UP, WAITING, DROPPED = 1.0, 4.0, 0.25, 20.0


class Autoscaling(gym.Env):
    """Observe the queue, the servers that are on and the traffic. Choose how many should be on.

    One that is switched on serves from the next period.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(SERVERS + 1)
        self.observation_space = gym.spaces.Box(0, np.float32([BUFFER, SERVERS, ARRIVALS[-1]]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.queue, self.on, self.regime = 5, 5, 1
        return self.observe(), {}

    def step(self, action):
        wanted = int(action)
        waiting = max(self.queue - min(self.on, wanted), 0)
        cost = POWER * wanted + START_UP * max(wanted - self.on, 0) + WAITING * waiting
        waiting += int(self.np_random.poisson(ARRIVALS[self.regime]))
        cost += DROPPED * max(waiting - BUFFER, 0)
        self.queue, self.on = min(waiting, BUFFER), wanted
        change, (low, middle, _) = self.np_random.random(), REGIME_CHANGES[self.regime]
        self.regime = (change >= low) + (change >= low + middle)
        return self.observe(), -cost, False, False, {}

    def observe(self):
        return np.float32([self.queue, self.on, ARRIVALS[self.regime]])


def rule(observation, drain=0.2, band=1):
    """Match the traffic and drain a share of the queue, with a band against flapping."""
    queue, on, traffic = observation.tolist()
    target = traffic + drain * (queue - traffic)
    return min(round(min(max(on, target - band / 2), target + band)), SERVERS)


class Exact(LongRunModel):
    shape = (BUFFER + 1, SERVERS + 1, len(ARRIVALS))
    actions = np.arange(SERVERS + 1)[::-1]  # The iteration starts from all on, which is stable.

    def state(self, env):
        return env.queue, env.on, env.regime

    def outcomes(self, action, queue, on, regime):
        waiting = np.maximum(queue - np.minimum(on, action), 0)
        cost = POWER * action + START_UP * np.maximum(action - on, 0) + WAITING * waiting
        for count in range(42):
            chance = stats.poisson.pmf(count, ARRIVALS)[regime]
            reward = -cost - DROPPED * np.maximum(waiting + count - BUFFER, 0)
            for following, changes in enumerate(np.transpose(REGIME_CHANGES)):
                after = np.minimum(waiting + count, BUFFER), action, following
                yield chance * changes[regime], reward, after
