"""Get the fully compiled search for your own problem, from a Numba function or from arrays."""

import numba
import numpy as np
from scipy import sparse

from gym_mctsvar import CompiledEnv, MCTSVarAgent, TabularEnv, solve

ARRIVALS, WAGE = range(2)


@numba.njit
def staff_queue(state, servers, rng, params):
    """Each server finishes a job with probability 0.7; servers and waiting jobs cost money."""
    state[0] -= rng.binomial(min(state[0], servers), 0.7)
    state[0] += rng.poisson(params[ARRIVALS])
    return -params[WAGE] * servers - state[0], False


queue = CompiledEnv(
    staff_queue, initial_state=[3], n_actions=5, horizon=6, params=[1.6, 2.2], low=0
)
queue.reset(seed=0)
print("How many servers for three waiting jobs?")
print(MCTSVarAgent(queue, budget=20_000, seed=0).plan())

# A stand of trees has one of 1,000 ages. Wait, and risk a fire, or cut it and sell the timber.
ages = np.arange(1000)
to_zero = sparse.csr_array((np.ones(1000), (ages, 0 * ages)), shape=(1000, 1000))
to_older = sparse.csr_array((np.ones(1000), (ages, np.minimum(ages + 1, 999))))
forest = TabularEnv(
    transitions=[0.9 * to_older + 0.1 * to_zero, to_zero],
    rewards=np.column_stack([0 * ages, np.minimum(ages, 12) ** 2]),
    masks=np.column_stack([ages >= 0, ages >= 3]),
    initial_state=8,
    horizon=10,
)
forest.reset(seed=0)
print("\nWait (0) or cut (1) at age eight?")
print(MCTSVarAgent(forest, budget=20_000, seed=0).plan())
print(solve(forest))
