"""Weekly hydropower from two reservoirs in a cascade. Snow melts when power is cheapest."""

import math
from functools import cached_property
from itertools import product

import gymnasium as gym
import numpy as np
from scipy import stats

from ..exact import Model, along, capped_growth

UPPER, LOWER = 60.0, 12.0  # Capacities.
UPPER_TURBINES, LOWER_TURBINES, FLOW = 3, 4, 1.7  # Each turbine passes FLOW a week.
MELT, UPPER_RAIN, LOWER_RAIN = 1.0, 1.5, 0.8  # Mean inflows, a week.
GAMMA_SHAPE = 2
WETNESS, PRICE_FACTORS = (0.4, 1.0, 1.6), (1.3, 1.0, 0.75)  # In dry, normal and wet weather.
WEATHER = ((0.88, 0.12, 0.0), (0.08, 0.84, 0.08), (0.0, 0.12, 0.88))
PRICE, PRICE_IMPACT = 40, 0.03


def summer(week):
    return -math.cos(2 * math.pi * week / 52)


def snowmelt(week):
    return MELT * (1 + summer(week))


def revenue(week, price_factor, upper, lower, first, second):
    """A fuller reservoir has more head, and selling more lowers the price."""
    energy = first * (0.7 + 0.3 * upper / UPPER) + second * (0.5 + 0.1 * lower / LOWER)
    return PRICE * (1 - 0.3 * summer(week)) * price_factor * energy * (1 - PRICE_IMPACT * energy)


class Reservoirs(gym.Env):
    """Choose how many turbines run at each dam. Observe both volumes, the weather and the week.

    What the upper dam releases or spills reaches the lower one in time for next week.
    """

    def __init__(self, weeks):
        self.weeks = weeks
        self.action_space = gym.spaces.MultiDiscrete([UPPER_TURBINES + 1, LOWER_TURBINES + 1])
        self.observation_space = gym.spaces.Box(0, np.float32([UPPER, LOWER, 2, weeks]))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.upper, self.lower, self.weather, self.week = 35.0, 7.0, 1, 0
        return self.observe(), {}

    def step(self, action):
        first = min(FLOW * int(action[0]), self.upper)
        second = min(FLOW * int(action[1]), self.lower)
        factor = PRICE_FACTORS[self.weather]
        profit = revenue(self.week, factor, self.upper, self.lower, first, second)
        scale = WETNESS[self.weather] / GAMMA_SHAPE
        upper = self.upper - first + snowmelt(self.week)
        upper += self.np_random.gamma(GAMMA_SHAPE, UPPER_RAIN * scale)
        lower = self.lower - second + self.np_random.gamma(GAMMA_SHAPE, LOWER_RAIN * scale)
        self.upper = min(upper, UPPER)
        self.lower = min(lower + first + upper - self.upper, LOWER)
        draw, (dry, normal, _) = self.np_random.random(), WEATHER[self.weather]
        self.weather = (draw >= dry) + (draw >= dry + normal)
        self.week += 1
        return self.observe(), profit, self.week == self.weeks, False, {}

    def observe(self):
        return np.array([self.upper, self.lower, self.weather, self.week], dtype=np.float32)


def rule(observation, level=30, swing=25, response=0.4, lower_level=10, run_down=35, weeks=200):
    """Steer the upper volume to a seasonal rule curve, and pass the water on at the lower dam.

    Both targets fall to nothing over the last weeks, as water left over earns nothing.
    """
    upper, lower, _, week = observation.tolist()
    share = min((weeks - week) / run_down, 1)
    target = share * (level + swing * summer(week - 13))
    release = MELT + UPPER_RAIN + response * (upper - target)
    first = min(max(round(release / FLOW), 0), UPPER_TURBINES)
    second = round(first + (lower - share * lower_level) / FLOW)
    return np.array([first, min(max(second, 0), LOWER_TURBINES)])


def _rain(mean, step, size):
    """The transition matrix on a grid. Sharing each draw between two points keeps its mean."""
    points, scale = step * np.arange(-1, size + 1), mean / GAMMA_SHAPE
    excess = mean * stats.gamma.sf(points, GAMMA_SHAPE + 1, scale=scale)
    excess -= points * stats.gamma.sf(points, GAMMA_SHAPE, scale=scale)
    pmf = np.diff(excess, 2) / step
    return capped_growth(np.append(pmf, 1 - pmf.sum()), size)


class Exact(Model):
    """Values on a grid of the two volumes, interpolated between its points.

    The table is by the volumes before the rain. Its rows run past the upper dam's brim, to where
    the spill alone fills the lower reservoir.
    """

    step = 0.5
    shape = (round(UPPER / step) + 1, round(LOWER / step) + 1, len(WETNESS))
    actions = np.array(list(product(range(UPPER_TURBINES + 1), range(LOWER_TURBINES + 1))))
    stationary = False
    price_factors = np.array(PRICE_FACTORS)

    def state(self, env):
        return env.upper / self.step, env.lower / self.step, env.weather

    def average(self, values):
        rows, columns, _ = self.shape
        row, column = np.ogrid[: rows + columns, :columns]
        kept = np.minimum(row, rows - 1)
        table = along(WEATHER, values, 2)[kept, np.minimum(column + row - kept, columns - 1)]
        for weather, (upper, lower) in enumerate(self._rains):
            table[..., weather] = upper @ table[..., weather] @ lower.T
        return table

    def q(self, table, period, row, column, weather):
        upper, lower = row * self.step, column * self.step
        first, second = map(np.minimum, FLOW * self.actions.T, (upper, lower))
        row = (upper - first + snowmelt(period)) / self.step
        column = np.minimum(lower - second + first, LOWER) / self.step
        i, j = row.astype(int), np.minimum(column, self.shape[1] - 2).astype(int)
        u, v = row - i, column - j
        low = (1 - v) * table[i, j, weather] + v * table[i, j + 1, weather]
        high = (1 - v) * table[i + 1, j, weather] + v * table[i + 1, j + 1, weather]
        profit = revenue(period, self.price_factors[weather], upper, lower, first, second)
        return profit + (1 - u) * low + u * high

    @cached_property
    def _rains(self):
        rows, columns, _ = self.shape
        return [
            (
                _rain(UPPER_RAIN * wetness, self.step, rows + columns),
                _rain(LOWER_RAIN * wetness, self.step, columns),
            )
            for wetness in WETNESS
        ]
