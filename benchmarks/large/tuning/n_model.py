"""Harrison's (1998) N-model at a load of 0.9, where the c-mu rule is unstable. It never ends."""

import gymnasium as gym
import numpy as np

from ..long_run import LongRunModel

ARRIVALS = (1.17, 0.36)
FIRST_SERVER, HELPING, SECOND_SERVER = 1.0, 0.5, 1.0
HOLDING = (3, 1)
BUFFER = 150
TOTAL_RATE = sum(ARRIVALS) + FIRST_SERVER + HELPING + SECOND_SERVER


class NModel(gym.Env):
    """Observe both queues. The second server helps with the first (0), or serves its own (1).

    It never idles while it could work. A step is one event of the uniformised chain.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Box(0, BUFFER, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.first = self.second = 0
        return np.float32([0, 0]), {}

    def step(self, action):
        cost = HOLDING[0] * self.first + HOLDING[1] * self.second
        helps = self.first > 1 and (action == 0 or self.second == 0)
        event = self.np_random.random() * TOTAL_RATE
        if event < ARRIVALS[0]:
            self.first = min(self.first + 1, BUFFER)
        elif event < sum(ARRIVALS):
            self.second = min(self.second + 1, BUFFER)
        elif event < sum(ARRIVALS) + FIRST_SERVER + (HELPING if helps else 0):
            self.first = max(self.first - 1, 0)
        elif event >= TOTAL_RATE - SECOND_SERVER and not helps:
            self.second = max(self.second - 1, 0)
        return np.float32([self.first, self.second]), -float(cost), False, False, {}


def rule(observation, threshold=8):
    """Help only when the first queue is over a threshold (Bell and Williams, 2001)."""
    return int(observation[0] <= threshold)


class Exact(LongRunModel):
    shape = (BUFFER + 1,) * 2
    actions = np.arange(2)

    def state(self, env):
        return env.first, env.second

    def outcomes(self, action, first, second):
        reward = -HOLDING[0] * first - HOLDING[1] * second
        helps = (first > 1) & ((action == 0) | (second == 0))
        for rate, after in (
            (ARRIVALS[0], (first + 1, second)),
            (ARRIVALS[1], (first, second + 1)),
            (FIRST_SERVER, (first - 1, second)),
            (HELPING, (first - helps, second)),
            (SECOND_SERVER, (first, second - ~helps)),
        ):
            yield rate / TOTAL_RATE, reward, np.clip(after, 0, BUFFER)
