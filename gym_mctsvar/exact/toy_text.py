"""The model of an environment that lists its transitions in ``P``, as Gymnasium's toy text does."""

import copy
from collections import Counter
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.episodes.readers import mask_method
from gym_mctsvar.adapter.inspection.wrappers import steps_left
from gym_mctsvar.envs.arguments import PROBABILITY_TOLERANCE
from gym_mctsvar.envs.compiled import Outcomes
from gym_mctsvar.errors import PlanningError

Result = tuple[int, float, bool]
"""Next state, reward, terminated."""

Listing = dict[tuple[int, int], dict[Result, float]]
"""The probability of each result, by state and action."""

TRIAL_STEPS = 6000  # Enough to show a table that is not what step does, and quick.
TRIAL_EPISODE = 300  # Steps, after which a trial starts again, in case it is stuck.
FALSE_ALARM = 1e-12
"""The most probable that a true frequency is rejected, in any one comparison."""


class ToyTextModel:
    """``P[state][action]`` lists (probability, next state, reward, terminated); ``s`` is now."""

    allows_infeasible = True
    observation_shape: tuple[int, ...] = ()
    steps: int | None = None

    def __init__(self, env: gym.Env) -> None:
        inner: Any = env.unwrapped
        self._listing = _read_listing(inner)
        _refuse_known_departures(inner)
        if not isinstance(getattr(inner, "s", None), Integral):
            raise PlanningError(
                f"{type(inner).__name__} has no present state in its attribute s; "
                "call reset() first."
            )
        if _has_ended(inner, self._listing):
            raise PlanningError("The episode has ended; call reset() first.")
        _check_against_step(inner, self._listing)
        self._masks = _read_masks(inner)
        live = {s for results in self._listing.values() for s, _, ended in results if not ended}
        for state in set(np.flatnonzero(~self._masks.any(axis=1))) - live - {inner.s}:
            self._masks[state] = True  # No episode goes on from there, so it needs no action.
        others = np.delete(np.arange(len(self._masks)), inner.s)
        self.starts: NDArray[Any] = np.append(inner.s, others)[:, None]
        self._env, self._steps_left = env, steps_left(env)

    def mask(self, state: NDArray[Any]) -> NDArray[np.bool_]:
        return self._masks[state[0]]

    def outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        results = self._listing[state[0], action]
        after, reward, terminated = map(np.array, zip(*results, strict=True))
        return np.array(list(results.values())), after[:, None], reward, terminated

    def observations(self, states: NDArray[Any], taken: int) -> NDArray[Any]:
        return states[:, 0]

    def read(self, observation: Any) -> tuple[Hashable, int | None]:
        then, now = self._steps_left, steps_left(self._env)
        taken = None if then is None or now is None else then - now
        return (np.asarray(observation).item(),), taken


def _read_listing(env: Any) -> Listing:
    refusal = PlanningError(
        f"{type(env).__name__} has no exact model. That takes a CompiledEnv with outcomes=, a "
        "TabularEnv, or Discrete spaces and a table P[state][action] of (probability, next state, "
        "reward, terminated), as in Gymnasium's toy-text environments."
    )
    spaces = (env.observation_space, env.action_space)
    if not all(isinstance(each, gym.spaces.Discrete) and each.start == 0 for each in spaces):
        raise refusal
    listing: Listing = {}
    try:
        for state in range(env.observation_space.n):
            for action in range(env.action_space.n):
                results = listing[state, action] = {}
                for probability, after, reward, terminated in env.P[state][action]:
                    if probability < 0 or not 0 <= after < env.observation_space.n:
                        raise refusal
                    if probability > 0:
                        result = (int(after), float(reward), bool(terminated))
                        results[result] = results.get(result, 0.0) + float(probability)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise refusal from None
    for (state, action), results in listing.items():
        if not abs((total := sum(results.values())) - 1) <= PROBABILITY_TOLERANCE:
            raise PlanningError(f"P[{state}][{action}] has probabilities that sum to {total:.8g}.")
    return listing


def _refuse_known_departures(env: Any) -> None:
    """Catch for certain what a trial would only catch if it happened often enough."""
    if getattr(env, "fickle_passenger", False):
        raise PlanningError("P leaves out the fickle passenger; pass fickle_passenger=False.")
    kinds: Any = type(env).__mro__
    originals = [kind for kind in kinds if kind.__module__.startswith("gymnasium.envs.toy_text")]
    if "step" in vars(env) or any(type(env).step is not kind.step for kind in originals):
        raise PlanningError(
            f"{type(env).__name__} has its own step, which P knows nothing of. "
            "Put the change into P, or state the problem as a TabularEnv."
        )


def _read_masks(env: Any) -> NDArray[np.bool_]:
    states = range(env.observation_space.n)
    if method := mask_method([env]):
        twin = _private_copy(env)
        masks = []
        for twin.s in states:
            masks.append(np.array(method.mask([twin], None), bool))
        return np.array(masks)
    if hasattr(env, "action_mask"):
        return np.array([env.action_mask(state) for state in states], bool)
    return np.ones((len(states), env.action_space.n), bool)


def _has_ended(env: Any, listing: Listing) -> bool:
    """Whether ``s`` is a state that an episode can end in, but cannot go on from."""
    if not any(ended and s == env.s for results in listing.values() for s, _, ended in results):
        return False
    actions = range(env.action_space.n)
    if not hasattr(env, "initial_state_distrib"):
        return all(set(listing[env.s, action]) == {(env.s, 0.0, True)} for action in actions)
    live: set[int] = set()
    frontier = set(np.flatnonzero(env.initial_state_distrib).tolist())
    while frontier:
        live |= frontier
        results = (result for s in frontier for a in actions for result in listing[s, a])
        frontier = {after for after, _, ended in results if not ended} - live
    return env.s not in live


def _private_copy(env: Any) -> Any:
    twin = object.__new__(type(env))
    for name, value in vars(env).items():
        try:
            vars(twin)[name] = value if name == "P" else copy.deepcopy(value)
        except Exception:  # Windows, surfaces and the like, which a step does not need.
            vars(twin)[name] = None
    twin.render_mode = None
    return twin


def _check_against_step(env: Any, listing: Listing) -> None:
    """Try every state and action on a copy; the results and their frequencies must fit ``P``."""
    name, twin = type(env).__name__, _private_copy(env)
    twin.reset(seed=0)
    pairs = list(listing)
    rounds = -(-TRIAL_STEPS // len(pairs))
    schedule = np.random.default_rng(0).permutation(np.tile(np.arange(len(pairs)), rounds))
    seen: Counter[tuple[tuple[int, int], Result]] = Counter()
    for count, chosen in enumerate(schedule, 1):
        twin.s, action = pair = pairs[chosen]
        after, reward, terminated, truncated, _ = twin.step(action)
        result = (int(after), float(reward), bool(terminated))
        if truncated or result not in listing[pair]:
            raise PlanningError(
                f"{name}.P is not a true model: from state {pair[0]}, action {action} gave "
                f"{'a truncation' if truncated else result}, which P does not list."
            )
        seen[pair, result] += 1
        if terminated or count % TRIAL_EPISODE == 0:
            twin.reset()
    rank, p, counts = np.array(
        [
            (rank, p, seen[pair, result])
            for pair, results in listing.items()
            for rank, (result, p) in enumerate(results.items())
        ]
    ).T
    # Each count alone, then summed by place in the list, where a shared bias adds up.
    for groups in (np.arange(len(p)), rank.astype(int)):
        excess = np.bincount(groups, counts - rounds * p)
        variance = np.bincount(groups, rounds * p * (1 - p))
        if (excess**2 > 2 * np.log(2 / FALSE_ALARM) * (variance + abs(excess) / 3) + 1).any():
            raise PlanningError(  # The bound is Bernstein's inequality.
                f"{name}.P is not a true model: step draws its results with other probabilities."
            )
