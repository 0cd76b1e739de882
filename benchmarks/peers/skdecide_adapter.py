"""scikit-decide's C++ MCTS, which merges equal states, on a domain that samples its steps."""

from dataclasses import dataclass

import numpy as np
from skdecide import Domain, EnumerableSpace, SamplableSpace, TransitionOutcome, Value
from skdecide.builders import domain as traits
from skdecide.hub.solver.mcts import MCTS


class _Traits(
    Domain,
    traits.SingleAgent,
    traits.Sequential,
    traits.Simulation,
    traits.Actions,
    traits.DeterministicInitialized,
    traits.Markovian,
    traits.FullyObservable,
    traits.Rewards,
):
    pass


@dataclass
class _Orders(EnumerableSpace, SamplableSpace):
    """Its own ``ListSpace`` does not import with Gymnasium 1.4."""

    orders: list
    rng: np.random.Generator

    def get_elements(self):
        return self.orders

    def sample(self):
        return self.orders[int(self.rng.random() * len(self.orders))]


@dataclass
class _Inventory(_Traits):
    problem: object
    rng: np.random.Generator

    def __post_init__(self):
        stocks = range(self.problem.capacity + 1)
        self.orders = [_Orders(list(self.problem.orders(stock)), self.rng) for stock in stocks]

    def _state_sample(self, memory, action):
        demand, period = self.problem.draw_demand(self.rng), memory[1] + 1
        stock, reward = self.problem.transition(memory[0], action, demand)
        ended = period == self.problem.horizon
        return TransitionOutcome((stock, period), Value(reward=reward), ended, None)

    def _get_applicable_actions_from(self, memory):
        return self.orders[memory[0]]

    def _get_action_space_(self):
        return self.orders[0]

    def _get_initial_state_(self):
        return self.problem.start, 0

    def _get_observation_space_(self):
        return None


def prepare(problem, paths, seed, constant):
    solver = MCTS(
        lambda: _Inventory(problem, np.random.default_rng(seed)),
        rollout_budget=paths,
        max_depth=problem.horizon,
        ucb_constant=constant,
        transition_mode=MCTS.TransitionMode.SAMPLE,
        continuous_planning=False,
    )

    def search():
        solver.solve()
        return solver.sample_action((problem.start, 0)), None

    return search
