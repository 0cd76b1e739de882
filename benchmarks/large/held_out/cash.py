"""A firm's cash balance over ten years of trading days, after Miller and Orr (1966)."""

import gymnasium as gym
import numpy as np
from scipy import special

from ..exact import Model

LOT = 50_000  # Dollars. All else is counted in lots.
MAX_TRANSFER, CREDIT, CEILING = 30, 40, 120
DRIFT, NOISE = -0.4, 3.0
FEE, COMMISSION = 150.0, 2.0
INTEREST, OVERDRAFT = 8.0, 90.0  # For a lot, a day.


class Cash(gym.Env):
    """Observe the balance. Action k moves k - 30 lots into the account, before the day's flow.

    Moving out more than the balance is masked. The bank keeps the balance within its limits.
    """

    def __init__(self):
        self.action_space = gym.spaces.Discrete(2 * MAX_TRANSFER + 1)
        self.observation_space = gym.spaces.Box(-CREDIT * LOT, CEILING * LOT, (1,))
        self.transfers = np.arange(-MAX_TRANSFER, MAX_TRANSFER + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.balance = int(self.np_random.integers(20))
        return np.float32([LOT * self.balance]), {}

    def action_masks(self):
        return self.transfers >= -max(self.balance, 0)

    def step(self, action):
        transfer = max(int(action) - MAX_TRANSFER, -max(self.balance, 0))
        flow = round(self.np_random.normal(DRIFT, NOISE))
        self.balance = min(max(self.balance + transfer + flow, -CREDIT), CEILING)
        cost = FEE * (transfer != 0) + COMMISSION * abs(transfer)
        cost += max(INTEREST * self.balance, -OVERDRAFT * self.balance)
        return np.float32([LOT * self.balance]), -cost, False, False, {}


def rule(observation, floor=1, spread=15):
    """Miller and Orr's band: on leaving it, return to a third of the way up."""
    balance = round(observation[0] / LOT)
    transfer = 0 if floor <= balance <= floor + spread else floor + spread // 3 - balance
    return MAX_TRANSFER + min(max(transfer, -MAX_TRANSFER), MAX_TRANSFER)


class Exact(Model):
    balances = np.arange(-CREDIT, CEILING + 1)
    shape, reference = balances.shape, CREDIT
    actions = np.arange(2 * MAX_TRANSFER + 1)
    after_transfer = np.arange(-CREDIT, CEILING + MAX_TRANSFER + 1)[:, None]
    below = special.ndtr((balances[:-1] + 0.5 - after_transfer - DRIFT) / NOISE)
    flows = np.diff(below, prepend=0, append=1)

    def state(self, env):
        return (env.balance + CREDIT,)

    def average(self, values):
        costs = np.maximum(INTEREST * self.balances, -OVERDRAFT * self.balances)
        return self.flows @ (values - costs)

    def q(self, table, period, index):
        transfer = np.maximum(self.actions - MAX_TRANSFER, -np.maximum(index - CREDIT, 0))
        q = table[index + transfer] - FEE * (transfer != 0) - COMMISSION * abs(transfer)
        return np.where(transfer == self.actions - MAX_TRANSFER, q, -np.inf)
