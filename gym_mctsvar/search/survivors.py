"""Counting the states of a problem in which random play ends too soon to meet them."""

from collections.abc import Hashable

import numpy as np

from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS, Stepper

_STALE_STEPS = 8  # With no new state, after which a walk has seen what it is going to.


def count_states(
    simulator: Stepper, horizon: int, most_steps: int, rng: np.random.Generator
) -> tuple[float, int]:
    """An estimate, by capture and recapture on two walks that avoid endings; and its steps."""
    with simulator.running(rng):
        first, spent = _survive(simulator, horizon, most_steps // 2, rng)
        second, more = _survive(simulator, horizon, most_steps // 2, rng)
    return len(first) * len(second) / (len(first & second) + 1), spent + more


def _survive(
    simulator: Stepper, horizon: int, most_steps: int, rng: np.random.Generator
) -> tuple[set[Hashable], int]:
    """The states of a random walk that takes back every step that ends the episode."""
    simulator.restore()
    if simulator.toll:
        return set(), 0
    met: set[Hashable] = set()
    steps = stale = 0
    for _ in range(horizon):
        actions, come_back = simulator.actions(), simulator.bookmark()
        for pick in rng.permutation(min(len(actions), MOST_LISTED_ACTIONS))[: most_steps - steps]:
            steps += 1
            if not simulator.step(actions[int(pick)])[1]:
                break
            come_back()
        else:
            break
        stale = stale + 1 if (key := simulator.key()) in met else 0
        met.add(key)
        if stale == _STALE_STEPS:
            break
    return met, steps
