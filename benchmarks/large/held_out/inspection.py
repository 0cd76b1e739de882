"""Sequential acceptance sampling of a lot, after Wald (1947), with a beta prior on its defects."""

from functools import cached_property

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import FiniteActions

LOTS = (2000, 5000, 10_000, 20_000)
PRIOR = (0.8, 19.2)  # A mean of 4% defective.
SAMPLE, TESTING = 10, 12.0  # The items of a sample, and its cost.
ESCAPE, SCREENING = 5.0, 0.2  # For a defect in an accepted lot, and an item of a rejected one.
TEST, ACCEPT, REJECT = range(3)


class Inspection(gym.Env):
    """Observe the lot's size, the items tested and the defects found. Test more, accept or reject.

    A lot that is still undecided after the last sample is rejected. Its defect rate is drawn anew
    from the posterior at each step, which is the same in law, and hides nothing.
    """

    def __init__(self, horizon):
        self.most = SAMPLE * horizon
        self.action_space = gym.spaces.Discrete(3)
        self.observation_space = gym.spaces.Box(0, np.float32([LOTS[-1], self.most, self.most]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.lot, self.tested, self.defects = LOTS[self.np_random.integers(len(LOTS))], 0, 0
        return np.float32([self.lot, 0, 0]), {}

    def step(self, action):
        rate = self.np_random.beta(PRIOR[0] + self.defects, PRIOR[1] + self.tested - self.defects)
        if action == TEST:
            self.tested += SAMPLE
            self.defects += int(self.np_random.binomial(SAMPLE, rate))
            over = self.tested == self.most
            cost = TESTING + over * SCREENING * self.lot
        else:
            over, cost = True, self.lot * (ESCAPE * rate if action == ACCEPT else SCREENING)
        return np.float32([self.lot, self.tested, self.defects]), -cost, over, False, {}


def rule(observation, items=60, allowed=2):
    """A single sampling plan, cut short once it is bound to reject."""
    _, tested, defects = observation.tolist()
    return REJECT if defects > allowed else TEST if tested < items else ACCEPT


class Exact(FiniteActions):
    actions = np.arange(3)

    def __init__(self, horizon):
        self.horizon = horizon

    def q_values(self, env, period):
        return self._stages[period][LOTS.index(env.lot), env.defects]

    @cached_property
    def _stages(self):
        """Each period's Q, by the lot and the defects found."""
        lots, found, stages = np.array(LOTS)[:, None], np.arange(SAMPLE + 1), []
        values = -SCREENING * lots * np.ones(SAMPLE * self.horizon + 1)
        for tested in reversed(range(0, SAMPLE * self.horizon, SAMPLE)):
            defects = np.arange(tested + 1)[:, None]
            bad, good = PRIOR[0] + defects, PRIOR[1] + tested - defects
            later = values[:, defects + found] * stats.betabinom.pmf(found, SAMPLE, bad, good)
            accepted = -ESCAPE * lots * (bad / (bad + good)).T
            choices = later.sum(axis=-1) - TESTING, accepted, -SCREENING * lots
            stages.append(np.stack(np.broadcast_arrays(*choices), axis=-1))
            values = stages[-1].max(axis=-1)
        return stages[::-1]
