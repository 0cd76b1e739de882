"""The ways to give a problem as arrays, checked and reduced to one list of transitions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.envs.arguments import PROBABILITY_TOLERANCE

_FORMS = (
    "an array [state, action, next state], a sparse matrix [state * n_actions + action, next "
    "state], or a list with one sparse matrix [state, next state] for each action"
)


class Transitions(NamedTuple):
    """Every transition of positive probability, by state, then action, then next state."""

    masks: NDArray[np.bool_]
    """Indexed by state and action."""

    terminal: NDArray[np.bool_]
    """By state, whether entering it ends the episode."""
    counts: NDArray[np.int64]
    """The number of transitions of each state-action pair, which is never 0."""

    probability: NDArray[np.float64]
    """By transition."""
    successor: NDArray[np.int64]
    """By transition, the next state."""
    reward: NDArray[np.float64]
    """By transition."""


def list_transitions(
    transitions: Any, rewards: Any, masks: Any, terminal: Any, allow_infeasible: bool
) -> Transitions:
    """Check ``TabularEnv``'s arrays. A pair that is never stepped stays put, whatever it holds."""
    matrix = _by_pair("transitions", transitions)
    n_pairs, n_states = matrix.shape
    n_actions = n_pairs // n_states
    terminal = _terminal(terminal, n_states)
    masks = _masks(masks, (n_states, n_actions)) | terminal[:, None]
    if len(stuck := np.flatnonzero(~masks.any(axis=1))):
        raise ValueError(
            f"State {stuck[0]} has no feasible action; allow one in masks, or list it in terminal."
        )
    stepped = ((masks | allow_infeasible) & ~terminal[:, None]).ravel()

    pair = np.repeat(np.arange(n_pairs), np.diff(matrix.indptr))
    kept = stepped[pair] & (matrix.data != 0)
    pair, successor, probability = pair[kept], matrix.indices[kept], matrix.data[kept]
    reward = _rewards(rewards, pair, successor, n_states, n_actions)
    total = np.bincount(pair, probability, n_pairs)
    for wrong, fault in (
        (pair[~(probability >= 0)], "a negative or NaN probability"),
        (
            np.flatnonzero(stepped & (abs(total - 1) > PROBABILITY_TOLERANCE)),
            "probabilities that do not sum to one",
        ),
        (pair[~np.isfinite(reward)], "a NaN or infinite reward"),
    ):
        if len(wrong):
            state, action = divmod(wrong[0], n_actions)
            raise ValueError(
                f"State {state}, action {action} has {fault} (its probabilities sum to "
                f"{total[wrong[0]]:.8g}). Correct it, or rule it out with masks= or terminal=."
            )

    idle = np.flatnonzero(~stepped)
    at = np.searchsorted(pair, idle)
    return Transitions(
        masks,
        terminal,
        np.maximum(np.bincount(pair, minlength=n_pairs), 1),
        np.insert(probability / total[pair], at, 1.0),
        np.insert(successor.astype(np.int64), at, idle // n_actions),
        np.insert(reward, at, 0.0),
    )


def _by_pair(name: str, given: Any) -> Any:
    """``given`` as a sparse matrix of its own, with row ``state * n_actions + action``."""
    from scipy import sparse

    if isinstance(given, list | tuple) and any(map(sparse.issparse, given)):
        if len(shapes := {np.shape(each) for each in given}) > 1 or len({*min(shapes)}) > 1:
            raise ValueError(f"The matrices in {name} must be square and alike, not {shapes}.")
        given = sparse.hstack([sparse.csr_array(each) for each in given])
        given = given.reshape((-1, given.shape[0]))
    elif not sparse.issparse(given):
        given = _dense(name, given)
    shape = given.shape
    if len(shape) == 3 and shape[0] == shape[2] and 0 not in shape:
        given = given.reshape((shape[0] * shape[1], shape[2]))
    elif not sparse.issparse(given) or len(shape) != 2 or 0 in shape or shape[0] % shape[1]:
        hint = " Try .swapaxes(0, 1)." if len(shape) == 3 and shape[1] == shape[2] > 0 else ""
        also = "an array [state, action], " if name == "rewards" else ""
        raise ValueError(f"{name} must be {also}{_FORMS}; its shape is {shape}.{hint}")
    matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    matrix.check_format()  # Compiled code checks no index.
    matrix.sum_duplicates()
    return matrix


def _dense(name: str, given: Any) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers, not of {array.dtype}.")
    return array.astype(np.float64, copy=False)


def _rewards(
    given: Any, pair: NDArray[Any], successor: NDArray[Any], n_states: int, n_actions: int
) -> NDArray[np.float64]:
    """The reward of each listed transition."""
    from scipy import sparse

    if sparse.issparse(given):
        given = given.toarray() if given.shape == (n_states, n_actions) else given
    elif not (isinstance(given, list | tuple) and any(map(sparse.issparse, given))):
        given = _dense("rewards", given)
    if isinstance(given, np.ndarray) and given.shape == (n_states, n_actions):
        return given.ravel()[pair].astype(np.float64)
    matrix = _by_pair("rewards", given)
    if matrix.shape != (n_states * n_actions, n_states):
        raise ValueError(f"rewards must cover {n_states} states and {n_actions} actions.")
    return matrix[pair, successor] if len(pair) else np.empty(0)


def _masks(given: Any, shape: tuple[int, int]) -> NDArray[np.bool_]:
    masks = np.ones(shape) if given is None else _dense("masks", given)
    if masks.shape != shape or not np.isin(masks, (0, 1)).all():
        raise ValueError(f"masks must be a Boolean array [state, action] of shape {shape}.")
    return masks.astype(bool)


def _terminal(given: Any, n_states: int) -> NDArray[np.bool_]:
    states = np.atleast_1d(sorted(given) if isinstance(given, set | frozenset) else given)
    if states.dtype == bool and states.shape == (n_states,):
        return states.copy()
    numbered = states.ndim == 1 and (states.dtype.kind in "iu" or not len(states))
    # Repeats are refused because [0, 0, 1] is more likely a mask than the states 0 and 1.
    if numbered and (terminal := np.isin(np.arange(n_states), states)).sum() == len(states):
        return terminal
    raise ValueError(
        f"terminal must list distinct states from 0 to {n_states - 1}, or be {n_states} Booleans; "
        f"not {given!r}."
    )
