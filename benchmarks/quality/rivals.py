"""Two planners to measure against, on the same simulator and with the same calls as the agent."""

import numpy as np

from gym_mctsvar.adapter.environment import EnvSimulator
from gym_mctsvar.adapter.vector.members import Members


class _Rival:
    def __init__(self, env, calls, seed, horizon):
        self.members, self.calls, self.horizon = Members(env), calls, horizon
        self.simulator = EnvSimulator(self.members.fetch(0))
        self.rng, self.draws = np.random.default_rng(seed), np.random.default_rng(0)

    def predict(self, observation):
        left = self.simulator.sync(self.members.fetch(0), observation).remaining
        with self.simulator.running(self.draws):
            action = self.choose(min(self.horizon, left or self.horizon))
        flattening = self.members.flattening
        return flattening.action(action) if flattening else action, None

    def worth(self, actions, scenario):
        self.simulator.restore()
        self.draws.bit_generator.state = np.random.PCG64(scenario).state
        total = 0.0
        for action in actions:
            reward, ended = self.simulator.step(action)
            total += reward
            if ended:
                break
        return total


class FlatRollouts(_Rival):
    """Each action and then random ones, which all first actions share, as they do the draws."""

    def choose(self, steps):
        self.simulator.restore()
        actions = self.simulator.actions()
        steps = min(steps, self.calls // len(actions))
        totals = np.zeros(len(actions))
        for _ in range(self.calls // (steps * len(actions))):
            later = [actions[i] for i in self.rng.integers(len(actions), size=steps - 1)]
            scenario = int(self.rng.integers(2**62))
            totals += [self.worth([first, *later], scenario) for first in actions]
        return actions[int(totals.argmax())]


class ICem(_Rival):
    """After Pinneri and others, "Sample-efficient Cross-Entropy Method for Real-time Planning".

    Three rounds of shrinking size, ten elites of which three are kept, and coloured noise.
    """

    def __init__(self, env, calls, seed, horizon=30, beta=2.0):
        super().__init__(env, calls, seed, horizon)
        self.low, self.high, self.beta = env.action_space.low, env.action_space.high, beta
        self.mean = np.tile((self.low + self.high) / 2, (horizon, 1))
        self.elites = np.zeros((0, *self.mean.shape))

    def choose(self, steps):
        shares = 1.25 ** -np.arange(3)
        deviation = np.ones_like(self.mean) * (self.high - self.low) / 4
        scenario, kept, known = int(self.rng.integers(2**62)), self.elites[:3], None
        for turn, size in enumerate((self.calls // steps * shares / shares.sum()).astype(int)):
            extra = kept if known is None else self.mean[None][: int(turn == 2)]
            drawn = self.mean + deviation * self.noise(size - len(extra))
            field = np.concatenate([drawn, extra]).clip(self.low, self.high).astype(self.low.dtype)
            returns = np.array([self.worth(each[:steps], scenario) for each in field])
            if known is not None:
                field, returns = np.concatenate([field, kept]), np.append(returns, known)
            order = np.argsort(-returns)[:10]
            self.elites, kept, known = field[order], field[order[:3]], returns[order[:3]]
            self.mean = 0.1 * self.mean + 0.9 * self.elites.mean(axis=0)
            deviation = 0.1 * deviation + 0.9 * self.elites.std(axis=0)
        action, later = self.elites[0, 0], [*range(1, self.horizon), -1]
        self.mean, self.elites = self.mean[later], self.elites[:, later]
        return action.astype(self.low.dtype)

    def noise(self, count):
        frequencies = np.maximum(np.fft.rfftfreq(self.horizon), 1 / self.horizon)
        waves = self.rng.normal(size=(2, count, len(frequencies), len(self.low)))
        waves = (waves[0] + 1j * waves[1]) * frequencies[:, None] ** (-self.beta / 2)
        noise = np.fft.irfft(waves, self.horizon, axis=1)
        return noise / noise.std()
