"""The exact expected return of a given policy."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.model import Model, model_of
from gym_mctsvar.exact.policy import ExactPolicy
from gym_mctsvar.exact.solution import Solution
from gym_mctsvar.exact.table import ENDED, Table, tabulate

Weights = Callable[[NDArray[np.int64], int], NDArray[np.float64]]
"""Given some states and the steps taken, the probability of each choice in those states."""


def policy_value(
    env: gym.Env, policy: Any, *, horizon: int | None = None, gamma: float = 1.0
) -> float:
    """The expected return of ``policy.predict(..., deterministic=True)`` from the present state.

    ``predict`` gets batches of raw observations, and masks if it has an ``action_masks``
    parameter. It must depend on nothing else. An infeasible action does what ``env.step`` does.
    """
    model, steps = model_of(env, horizon, gamma)
    table = tabulate(model, steps, masked=False)
    policy = policy.policy if isinstance(policy, Solution) else policy

    def weights(numbers: NDArray[np.int64], taken: int) -> NDArray[np.float64]:
        actions = np.full(len(table.states), -1)
        actions[numbers] = _predict(policy, model, table.states[numbers], taken)
        chosen = table.action == actions[table.owner]
        if len(refused := np.setdiff1d(numbers, table.owner[chosen])):
            raise PlanningError(
                f"The policy takes action {actions[refused[0]]} in state "
                f"{table.states[refused[0]].tolist()}, where the environment refuses it."
            )
        return chosen.astype(float)

    return _value(table, weights, steps, gamma)


def random_value(env: gym.Env, *, horizon: int | None = None, gamma: float = 1.0) -> float:
    """The expected return of choosing uniformly among the feasible actions."""
    model, steps = model_of(env, horizon, gamma)
    table = tabulate(model, steps)
    uniform = 1 / np.diff(table.first_choice)[table.owner]
    return _value(table, lambda numbers, taken: uniform, steps, gamma)


def _predict(policy: Any, model: Model, states: NDArray[Any], taken: int) -> Any:
    observations = model.observations(states, taken)
    if isinstance(policy, ExactPolicy):  # It would read a real clock, which is standing still.
        return [policy._action(each, taken=_clock(policy, each, taken)) for each in observations]
    options: dict[str, Any] = {"deterministic": True}
    if "action_masks" in inspect.signature(policy.predict).parameters:
        options["action_masks"] = np.array([model.mask(state) for state in states])
    actions = np.ravel(policy.predict(observations, **options)[0])
    if len(actions) != len(states):
        raise PlanningError(f"predict gave {len(actions)} actions for {len(states)} observations.")
    return actions


def _clock(policy: ExactPolicy, observation: Any, taken: int) -> int | None:
    """The steps since the policy was solved, ``taken`` steps from now, unless it can see them."""
    now = policy._model.read(observation)[1]
    return None if now is None or np.ndim(observation) else now + taken


def _value(table: Table, weights: Weights, steps: int | None, gamma: float) -> float:
    count = len(table.states)
    rewards = table.q(np.zeros(count + 1), 0, count)
    choice = np.repeat(np.arange(len(rewards)), np.diff(table.first_outcome))
    live = table.successor != ENDED
    if steps is None:
        return _endless_value(table, weights(np.arange(count), 0), rewards, choice, gamma)
    total, occupancy = 0.0, np.eye(1, count)[0]
    for taken in range(steps):
        if not occupancy.any():
            break
        flow = occupancy[table.owner] * weights(np.flatnonzero(occupancy), taken)
        total += gamma**taken * (flow @ rewards)
        occupancy = np.bincount(
            table.successor[live], (flow[choice] * table.probability)[live], count
        )
    return float(total)


def _endless_value(
    table: Table,
    weights: NDArray[np.float64],
    rewards: NDArray[np.float64],
    choice: NDArray[np.int64],
    gamma: float,
) -> float:
    """Solve V = r + gamma P V. Circling for ever at a cost is worth minus infinity."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, connected_components
    from scipy.sparse.linalg import spsolve

    count = len(table.states)
    flow = weights[choice] * table.probability
    source = table.owner[choice][flow > 0]
    target = table.successor[flow > 0] % (count + 1)  # The end is one more state.
    moves = sparse.csr_array((flow[flow > 0], (source, target)), shape=(count + 1, count + 1))
    reward = np.bincount(table.owner, weights * rewards, count + 1)
    states = breadth_first_order(moves, 0, return_predecessors=False)
    if gamma == 1:
        group = connected_components(moves, connection="strong")[1]
        passing = np.isin(group[states], group[source][group[source] != group[target]])
        signs = set(np.sign(reward[states[~passing]]).tolist()) - {0.0}
        if len(signs) > 1:
            raise PlanningError("The policy's return has no limit; pass horizon= or gamma=.")
        if signs or not passing[0]:
            return signs.pop() * np.inf if signs else 0.0
        states = states[passing]
    system = sparse.eye_array(len(states)) - gamma * moves[states][:, states]
    return float(spsolve(system.tocsc(), reward[states])[0])
