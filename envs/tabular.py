"""An environment made of transition and reward arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_mctsvar.common.checks import whole
from gym_mctsvar.common.jit import compiled
from gym_mctsvar.envs.arguments import Fixed
from gym_mctsvar.envs.arrays import Transitions, list_transitions
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes

# The layout of params. From PAIRS on, each state-action pair has a record that points to its
# rows, one for each transition.
N_ACTIONS, PAIRS = range(2)
FIRST, COUNT, FEASIBLE, RECORD = range(4)
GUIDE, CUMULATIVE, SUCCESSOR, REWARD, ENDS, ROW = range(6)


@compiled
def record(state: Any, action: int, params: Any) -> int:
    return PAIRS + RECORD * (state[0] * int(params[N_ACTIONS]) + action)


@compiled
def allowed(state: Any, action: int, params: Any) -> bool:
    return params[record(state, action, params) + FEASIBLE] != 0


@compiled
def step_at_quantile(state: Any, action: int, quantile: float, params: Any) -> tuple[float, bool]:
    # Inversion with a guide table (Chen and Asau): at most two comparisons on average, however
    # many rows there are. Unlike the alias method it is monotone, as stratified draws need.
    pair = record(state, action, params)
    first, count = int(params[pair + FIRST]), params[pair + COUNT]
    row = int(params[first + ROW * int(quantile * count) + GUIDE])
    while params[row + CUMULATIVE] <= quantile:
        row += ROW
    state[0] = int(params[row + SUCCESSOR])
    return params[row + REWARD], params[row + ENDS] != 0


@compiled
def sample(state: Any, action: int, rng: Any, params: Any) -> tuple[float, bool]:
    return step_at_quantile(state, action, rng.random(), params)


@compiled
def index_rows(params: Any, n_pairs: int) -> None:
    """Accumulate each pair's probabilities; guide its j-th row to the quantile j / count."""
    for pair in range(PAIRS, PAIRS + RECORD * n_pairs, RECORD):
        first, count = int(params[pair + FIRST]), int(params[pair + COUNT])
        last = first + ROW * (count - 1)
        for row in range(first + ROW, last, ROW):
            params[row + CUMULATIVE] = min(
                params[row - ROW + CUMULATIVE] + params[row + CUMULATIVE], 1.0
            )
        params[last + CUMULATIVE] = 1.0
        row = first
        for j in range(count):
            while params[row + CUMULATIVE] <= j / count:
                row += ROW
            params[first + ROW * j + GUIDE] = row


def _pack(listed: Transitions) -> NDArray[np.float64]:
    n_pairs = listed.masks.size
    table = PAIRS + RECORD * n_pairs
    params = np.empty(table + ROW * len(listed.reward))
    params[N_ACTIONS] = listed.masks.shape[1]
    records, rows = params[PAIRS:table].reshape(-1, RECORD), params[table:].reshape(-1, ROW)
    records[:, FIRST] = table + ROW * (np.cumsum(listed.counts) - listed.counts)
    records[:, COUNT], records[:, FEASIBLE] = listed.counts, listed.masks.ravel()
    rows[:, CUMULATIVE], rows[:, REWARD] = listed.probability, listed.reward
    rows[:, SUCCESSOR], rows[:, ENDS] = listed.successor, listed.terminal[listed.successor]
    index_rows(params, n_pairs)
    return params


class TabularEnv(CompiledEnv):
    """A finite problem given by arrays, searched in compiled code and solvable by ``solve``.

    The observation is ``[state, period]``. The arrays are copied.

    Args:
        transitions: The probabilities, as an array ``[state, action, next state]``, a
            ``scipy.sparse`` matrix ``[state * n_actions + action, next state]``, or a list with
            one sparse matrix ``[state, next state]`` for each action.
        rewards: An array ``[state, action]``, or a reward for each transition in any of the
            forms of ``transitions``.
        horizon: The most steps in an episode.
        initial_state: The number of the state at the start.
        masks: A Boolean array ``[state, action]``, true where the action is feasible. The
            probabilities and rewards of infeasible actions are ignored.
        terminal: The states that end the episode when entered, as their numbers or one Boolean
            for each state. Their own probabilities and rewards are ignored.
        allow_infeasible: Whether ``step`` takes a masked action, by its entries in the arrays.
        render_mode: ``"ansi"`` returns text and ``"human"`` prints it.

    Example:
        >>> stay, gamble = [1.0, 0.0], [0.5, 0.5]
        >>> env = TabularEnv([[stay, gamble], [stay, stay]], [[1, 0], [4, 4]], horizon=2)
        >>> env.reset(seed=0)[0]
        array([0, 0])
    """

    n_states = Fixed[int]()

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        *,
        horizon: int,
        initial_state: int = 0,
        masks: ArrayLike | None = None,
        terminal: ArrayLike = (),
        allow_infeasible: bool = False,
        render_mode: str | None = None,
    ) -> None:
        listed = list_transitions(transitions, rewards, masks, terminal, allow_infeasible)
        self.n_states, n_actions = listed.masks.shape
        if listed.terminal[whole("initial_state", initial_state, 0, self.n_states - 1)]:
            raise ValueError(f"initial_state {initial_state} is terminal; start from another.")
        super().__init__(
            sample,
            initial_state=[initial_state],
            n_actions=n_actions,
            horizon=horizon,
            feasible=None if listed.masks.all() else allowed,
            params=_pack(listed),
            low=0,
            high=self.n_states - 1,
            allow_infeasible=allow_infeasible,
            render_mode=render_mode,
        )

    def _sample(self, action: int) -> tuple[float, bool]:
        return step_at_quantile(self._state, action, self.np_random.random(), self._params)

    def _outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        pair = record(state, action, self._params)
        first, count = int(self._params[pair + FIRST]), int(self._params[pair + COUNT])
        rows = self._params[first : first + ROW * count].reshape(count, ROW)
        probability = rows[:, CUMULATIVE].copy()
        probability[1:] -= rows[:-1, CUMULATIVE]
        after = rows[:, SUCCESSOR, None].astype(np.int64)
        return probability, after, rows[:, REWARD], rows[:, ENDS] != 0

    def _mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        first = record(state, 0, self._params)
        return self._params[first + FEASIBLE : first + RECORD * self.n_actions : RECORD] != 0

    def _describe(self) -> str:
        return f"state {self._state[0]}"
