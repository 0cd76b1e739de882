"""Random problems with noisy rewards, at only a few samples of each state and action."""

import warnings

import gymnasium as gym
import numpy as np

from benchmarks.common import over_seeds, parse, print_table, with_margin
from gym_mctsvar import MCTSVarAgent, PlanningWarning

SAMPLES = (3, 4, 6, 8, 11, 15)
SHAPES = {  # States, actions, next states of each pair, periods, and the deviation of a reward.
    "small": (20, 4, 3, 5, 1.0),
    "long": (60, 3, 4, 12, 0.5),
    "wide": (40, 8, 3, 6, 1.0),
    "many-states": (300, 4, 5, 8, 1.0),
}


class RandomProblem(gym.Env):
    """Mean rewards are standard normal, and next states are drawn evenly."""

    def __init__(self, seed, states, actions, branches, periods, noise):
        rng, self.periods, self.noise = np.random.default_rng([seed, 1]), periods, noise
        self.successors = rng.integers(states, size=(states, actions, branches))
        self.chances = rng.dirichlet(np.ones(branches), (states, actions))
        self.cumulative, self.means = (
            self.chances.cumsum(axis=2),
            rng.normal(size=(states, actions)),
        )
        self.observation_space = gym.spaces.Discrete(states)
        self.action_space = gym.spaces.Discrete(actions)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        pair = self.state, action
        branch = np.searchsorted(self.cumulative[pair][:-1], self.np_random.random())
        self.state = int(self.successors[pair][branch])
        return self.state, self.means[pair] + self.np_random.normal(0, self.noise), False, False, {}

    def exact_q(self):
        q = np.zeros(self.means.shape)
        for _ in range(self.periods):
            q = self.means + (self.chances * q.max(axis=1)[self.successors]).sum(axis=2)
        return q[0]


def losses(seed, shape):
    """By method and budget, on this seed's own problem: what the chosen action loses."""
    warnings.simplefilter("ignore", PlanningWarning)
    problem = RandomProblem(seed, *SHAPES[shape])
    env, q = gym.wrappers.TimeLimit(problem, problem.periods), problem.exact_q()
    env.reset(seed=seed)
    return [
        [
            q.max()
            - q[MCTSVarAgent(env, method=method, step_budget=calls, seed=seed).plan().action]
            for calls in np.multiply(SAMPLES, problem.means.size)
        ]
        for method in ("auto", "consistent")
    ]


def rows(shapes, runs):
    for shape in shapes:
        ours, theirs = over_seeds(losses, runs, shape).transpose(1, 2, 0)
        pairs = zip(ours == 0, theirs == 0, strict=True)
        cells = (f"{a.mean():.2f} / {b.mean():.2f}" for a, b in pairs)
        yield shape, *cells, with_margin((ours - theirs).mean(axis=0))


if __name__ == "__main__":
    shapes, share = parse(__doc__, SHAPES)
    headings = ["PCS, auto / consistent", *(f"{each} samples" for each in SAMPLES)]
    print_table(
        [*headings, "Loss, auto less consistent"], rows(shapes, max(10, round(200 * share)))
    )
