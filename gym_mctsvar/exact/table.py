"""A model's reachable part, listed in flat arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.arguments import PROBABILITY_TOLERANCE
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.model import Model

# These four keep a solution to about a gigabyte and a minute.
MOST_CHOICES = 500_000
MOST_OUTCOMES = 10_000_000
MOST_VALUES = 20_000_000
MOST_TERMS = 2_000_000_000
_BATCH = 50_000  # Outcomes numbered at a time, so that a refusal comes early.

ENDED = -1
"""The successor of an outcome after which nothing counts. Value vectors end in a zero for it."""


@dataclass(frozen=True)
class Table:
    """States in order of discovery, each with its choices of action, each with its outcomes.

    State ``i`` owns the choices ``first_choice[i]:first_choice[i + 1]``, and choice ``j`` the
    outcomes ``first_outcome[j]:first_outcome[j + 1]``.
    """

    states: NDArray[Any]
    """One in each row."""
    numbers: dict[Hashable, int]
    """Each state's row, by its key."""
    within: list[int]
    """``within[t]`` states can be reached in at most ``t`` steps; the last entry is all."""
    first_choice: NDArray[np.int64]
    """By state, and then the number of choices."""
    owner: NDArray[np.int64]
    """By choice, its state."""
    action: NDArray[np.int64]
    """By choice."""
    first_outcome: NDArray[np.int64]
    """By choice, and then the number of outcomes."""
    probability: NDArray[np.float64]
    """By outcome."""
    successor: NDArray[np.int64]
    """By outcome, the next state."""
    reward: NDArray[np.float64]
    """By outcome."""

    def reached(self, taken: int) -> int:
        """How many states can be reached in at most ``taken`` steps."""
        return self.within[min(taken, len(self.within) - 1)]

    def returns(self, later: NDArray[np.float64], low: int, high: int) -> NDArray[np.float64]:
        """Reward plus later value, for each outcome of the states ``low:high``."""
        span = self._outcomes_of(low, high)
        return self.reward[span] + later[self.successor[span]]

    def mean(self, terms: NDArray[np.float64], low: int, high: int) -> NDArray[np.float64]:
        """The expectation of one term an outcome, for each choice of the states ``low:high``."""
        span = self._outcomes_of(low, high)
        firsts = self.first_outcome[self.first_choice[low] : self.first_choice[high]]
        return np.add.reduceat(self.probability[span] * terms, firsts - span.start)

    def q(self, later: NDArray[np.float64], low: int, high: int) -> NDArray[np.float64]:
        """The Bellman backup of the discounted values ``later``, for the states ``low:high``."""
        return self.mean(self.returns(later, low, high), low, high)

    def _outcomes_of(self, low: int, high: int) -> slice:
        return slice(*self.first_outcome[self.first_choice[[low, high]]])


def tabulate(model: Model, steps: int | None, *, masked: bool = True) -> Table:
    """List all that ``steps`` steps can reach; unless ``masked``, by infeasible actions too."""
    states = list(model.starts)
    numbers: dict[Hashable, int] = {tuple(s.tolist()): i for i, s in enumerate(states)}
    within = [len(states)]
    actions = [_actions(model, state, masked) for state in states]
    choices = sum(map(len, actions))
    _limit(choices, MOST_CHOICES, "state-action pairs")
    sizes: list[int] = []
    batch: list[Any] = []
    parts = []
    listed = numbered = 0
    for done, state in enumerate(states, 1):  # The list grows as states are found.
        own, layer_done = actions[done - 1].tolist(), done == within[-1]
        for action in own:
            batch.append(model.outcomes(state, action))
            sizes.append(len(batch[-1][0]))
            listed += sizes[-1]
            _limit(listed, MOST_OUTCOMES, "transitions")
            if listed - numbered <= _BATCH and not (layer_done and action == own[-1]):
                continue
            probability, after, reward, ended = map(np.concatenate, zip(*batch, strict=True))
            live = ~ended & (probability > 0) & (len(within) != steps)
            successor = np.full(len(live), ENDED)
            successor[live] = _number(after[live], numbers, states)
            parts.append((probability, successor, np.where(probability == 0, 0.0, reward)))
            batch, numbered = [], listed
            # Counting a state's actions as soon as it is found refuses a large model early.
            for found in states[len(actions) :]:
                actions.append(_actions(model, found, masked))
                choices += len(actions[-1])
                _limit(choices, MOST_CHOICES, "state-action pairs")
        if layer_done:
            within.append(len(states))
    counts = [len(each) for each in actions]
    table = Table(
        np.array(states),
        numbers,
        within,
        np.cumsum([0, *counts]),
        np.repeat(np.arange(len(states)), counts),
        np.concatenate(actions),
        np.cumsum([0, *sizes]),
        *map(np.concatenate, zip(*parts, strict=True)),
    )
    _validate(table, steps)
    return table


def _actions(model: Model, state: NDArray[Any], masked: bool) -> NDArray[np.int64]:
    mask = model.mask(state)
    if not mask.any():
        raise PlanningError(
            f"State {state.tolist()} has no feasible action; allow one, or end the episode there."
        )
    return np.flatnonzero(mask | (model.allows_infeasible and not masked))


def _number(rows: NDArray[Any], numbers: dict[Hashable, int], states: list[Any]) -> Any:
    """The number of each state in ``rows``; new ones join ``numbers`` and ``states``."""
    if np.isnan(rows).any():
        raise PlanningError("The model gives a next state that holds NaN.")
    # Neighbouring outcomes often share a state, as all demands beyond the stock do.
    starts_run = _differs(rows)
    rows = rows[starts_run]
    order = np.lexsort(rows.T)
    rows = rows[order]
    differs = _differs(rows)
    distinct, found = rows[differs], []
    for i, key in enumerate(map(tuple, distinct.tolist())):
        found.append(numbers.setdefault(key, len(states)))
        if found[-1] == len(states):
            states.append(distinct[i])
    numbered = np.empty(len(rows), np.int64)
    numbered[order] = np.array(found, np.int64)[np.cumsum(differs) - 1]
    return numbered[np.cumsum(starts_run) - 1]


def _differs(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows differ from the one before."""
    differs = np.ones(len(rows), bool)
    differs[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return differs


def _validate(table: Table, steps: int | None) -> None:
    firsts = table.first_outcome[:-1]
    total = np.add.reduceat(table.probability, firsts)
    for wrong, fault in (
        (np.minimum.reduceat(table.probability, firsts) < 0, "a negative probability"),
        (~(abs(total - 1) <= PROBABILITY_TOLERANCE), "probabilities that do not sum to one"),
        (np.logical_or.reduceat(~np.isfinite(table.reward), firsts), "a NaN or infinite reward"),
    ):
        if wrong.any():
            state, action = table.states[table.owner[wrong][0]], table.action[wrong][0]
            raise PlanningError(
                f"The model has {fault} in state {state.tolist()}, action {action}."
            )
    if steps is not None:
        # A step's own overhead is worth some hundreds of values, however few the states.
        _limit(steps * max(len(table.states), 100), MOST_VALUES, "values over all periods")
        _limit(steps * len(table.reward), MOST_TERMS, "transitions over all periods")


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise PlanningError(
            f"The model is too large to solve exactly: it needs more than {most:,} {what}. "
            "Shorten the horizon, shrink the problem, or plan on it with MCTSVarAgent."
        )
