"""A travelling repairer on a grid, among twelve machines that break down at random."""

import gymnasium as gym
import numpy as np

from ..exact import Model

SIDE = 5
SITES = (0, 2, 4, 6, 9, 10, 13, 16, 19, 20, 22, 24)  # Cells, row by row.
BREAKDOWN = (0.02, 0.03, 0.01, 0.04, 0.02, 0.01, 0.04, 0.03, 0.02, 0.02, 0.01, 0.03)
DOWNTIME = (4, 1, 2, 1, 5, 2, 1, 3, 1, 1, 6, 2)
MOVES = ((0, 0), (-1, 0), (0, 1), (1, 0), (0, -1))
REPAIR = 0.8


class Dispatch(gym.Env):
    """Move, or stay and try to repair. One number holds the cell and which machines are down."""

    def __init__(self):
        self.action_space = gym.spaces.Discrete(len(MOVES))
        self.observation_space = gym.spaces.Discrete(SIDE**2 << len(SITES))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cell, self.down = 12, 0b000100010010
        return self.cell << len(SITES) | self.down, {}

    def step(self, action):
        row, column = divmod(self.cell, SIDE)
        row, column = row + MOVES[action][0], column + MOVES[action][1]
        if 0 <= row < SIDE and 0 <= column < SIDE:
            self.cell = row * SIDE + column
        if action == 0 and self.cell in SITES and self.np_random.random() < REPAIR:
            self.down &= ~(1 << SITES.index(self.cell))
        cost = 0
        for i, draw in enumerate(self.np_random.random(len(SITES)).tolist()):
            if self.down >> i & 1:
                cost += DOWNTIME[i]
            elif draw < BREAKDOWN[i]:
                self.down |= 1 << i
        return self.cell << len(SITES) | self.down, -float(cost), False, False, {}


def rule(observation, power=1.5, home=12):
    """Head for the machine with the most downtime cost for its distance, or else for home."""
    cell, down = divmod(int(observation), 1 << len(SITES))

    def offset(site):
        return site // SIDE - cell // SIDE, site % SIDE - cell % SIDE

    urgency = {
        site: DOWNTIME[i] / (1 + sum(map(abs, offset(site)))) ** power
        for i, site in enumerate(SITES)
        if down >> i & 1
    }
    rows, columns = offset(max(urgency, key=urgency.get, default=home))
    if abs(rows) > abs(columns):
        return 3 if rows > 0 else 1
    return 2 if columns > 0 else 4 if columns < 0 else 0


class Exact(Model):
    shape = (SIDE**2, 1 << len(SITES))
    actions = np.arange(len(MOVES))
    places = np.indices((SIDE, SIDE)).reshape(2, -1).T
    targets = np.clip(places[:, None] + MOVES, 0, SIDE - 1) @ (SIDE, 1)
    repairs = np.zeros(targets.shape, dtype=int)
    repairs[SITES, 0] = 1 << np.arange(len(SITES))
    costs = (np.arange(shape[1])[:, None] >> np.arange(len(SITES)) & 1) @ DOWNTIME

    def state(self, env):
        return env.cell, env.down

    def average(self, values):
        table = values.copy()
        for i, chance in enumerate(BREAKDOWN):
            pairs = table.reshape(-1, 2, 1 << i)
            pairs[:, 0] += chance * (pairs[:, 1] - pairs[:, 0])
        return table - self.costs

    def q(self, table, period, cell, down):
        target, repaired = self.targets[cell, self.actions], self.repairs[cell, self.actions]
        return REPAIR * table[target, down & ~repaired] + (1 - REPAIR) * table[target, down]
