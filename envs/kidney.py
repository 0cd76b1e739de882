"""Kidney paired donation with a waiting list of stable and urgent patients."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.checks import real, whole
from gym_mctsvar.common.jit import cached, compiled
from gym_mctsvar.envs.arguments import Fixed
from gym_mctsvar.envs.compiled import CompiledEnv, Outcomes
from gym_mctsvar.envs.drawing import bar_picture

# The layout of params. At MISMATCH + k is the chance that none of k patients is compatible.
URGENT_PROBABILITY, STABLE_WEIGHT, URGENT_WEIGHT, MISMATCH = range(4)
TABULATED = 64  # Patients; more than a pool is likely to hold.
STABLE, URGENT = range(2)  # The layout of the state.
ALL_MATCHES = 3

# An event is 2 * i + arrival, where the arrival's partner is urgent, stable or nobody for i = 0,
# 1 or 2. This order runs from the best luck to the worst, which makes a stratified draw pay.
EVENTS = 6

# Across a call that LLVM leaves standing, Numba counts references to the arrays, atomically.
inlined = partial(cached, error_model="numpy", forceinline=True)


@inlined
def mismatch(patients: int, params: Any) -> float:
    if patients < TABULATED:  # A power would take a third of the step's time.
        return params[MISMATCH + patients]
    return params[MISMATCH + 1] ** float(patients)


@inlined
def event_probabilities(state: Any, params: Any) -> tuple[float, ...]:
    no_urgent, no_stable = mismatch(state[URGENT], params), mismatch(state[STABLE], params)
    with_urgent, with_stable = 1.0 - no_urgent, no_urgent * (1.0 - no_stable)
    alone = no_urgent * no_stable
    urgent = params[URGENT_PROBABILITY]
    stable = 1.0 - urgent
    return (
        with_urgent * stable,
        with_urgent * urgent,
        with_stable * stable,
        with_stable * urgent,
        alone * stable,
        alone * urgent,
    )


@inlined
def transition(state: Any, action: int, event: int, params: Any) -> float:
    """Update the waiting list for a given event, and return the reward."""
    arrival, partner = event % 2, URGENT - event // 2
    # Each urgent patient in the pair lowers by one the action that permits it.
    matched = (partner >= STABLE) & (action >= ALL_MATCHES - arrival - partner)
    state[partner if matched else arrival] += -1 if matched else 1
    return -(params[STABLE_WEIGHT] * state[STABLE] + params[URGENT_WEIGHT] * state[URGENT])


@inlined
def step_at_quantile(state: Any, action: int, quantile: float, params: Any) -> tuple[float, Any]:
    event, cumulative = np.int64(0), 0.0
    for probability in event_probabilities(state, params)[:-1]:
        cumulative += probability
        event += cumulative <= quantile
    return transition(state, action, event, params), np.bool_(False)


@compiled
def sample(state: Any, action: int, rng: Any, params: Any) -> tuple[float, bool]:
    return step_at_quantile(state, action, rng.random(), params)


@compiled
def outcomes(state: Any, action: int, params: Any) -> tuple[Any, Any, Any, Any]:
    states, rewards = np.empty((EVENTS, 2), np.int64), np.empty(EVENTS)
    for event in range(EVENTS):
        states[event, STABLE], states[event, URGENT] = state[STABLE], state[URGENT]
        rewards[event] = transition(states[event], action, event, params)
    return np.array(event_probabilities(state, params)), states, rewards, np.zeros(EVENTS, np.bool_)


class KidneyPairedDonationEnv(CompiledEnv):
    """Each period a patient arrives, and is matched if the action permits it, or else waits.

    The observation is ``[stable, urgent, period]``. Action 0 permits no match, 1 urgent-urgent,
    2 also urgent-stable, and 3 every match. The arrival is offered a compatible urgent patient
    if there is one, and otherwise a compatible stable one. The defaults are the paper's.

    Args:
        horizon: The number of periods.
        initial_stable: Stable patients waiting at the start.
        initial_urgent: Urgent patients waiting at the start.
        urgent_probability: The chance that an arrival is urgent.
        match_probability: The chance that the arrival is compatible with any one patient.
        stable_weight: The cost of each stable patient waiting at the end of a period.
        urgent_weight: The cost of each urgent one.
        render_mode: ``"ansi"``, ``"human"`` (prints the text) or ``"rgb_array"``.
    """

    metadata = {**CompiledEnv.metadata, "render_modes": ["ansi", "human", "rgb_array"]}  # noqa: RUF012

    initial_stable = Fixed[int]()
    initial_urgent = Fixed[int]()
    urgent_probability = Fixed[float]()
    match_probability = Fixed[float]()
    stable_weight = Fixed[float]()
    urgent_weight = Fixed[float]()

    def __init__(
        self,
        *,
        horizon: int = 10,
        initial_stable: int = 1,
        initial_urgent: int = 0,
        urgent_probability: float = 0.3,
        match_probability: float = 0.3,
        stable_weight: float = 1.0,
        urgent_weight: float = 10.0,
        render_mode: str | None = None,
    ) -> None:
        self.initial_stable = whole("initial_stable", initial_stable, 0)
        self.initial_urgent = whole("initial_urgent", initial_urgent, 0)
        self.urgent_probability = real("urgent_probability", urgent_probability, 0, 1)
        self.match_probability = real("match_probability", match_probability, 0, 1)
        self.stable_weight = real("stable_weight", stable_weight)
        self.urgent_weight = real("urgent_weight", urgent_weight)
        start = np.array([self.initial_stable, self.initial_urgent])
        mismatches = (1 - self.match_probability) ** np.arange(TABULATED)
        super().__init__(
            sample,
            initial_state=start,
            n_actions=ALL_MATCHES + 1,
            horizon=horizon,
            params=[self.urgent_probability, self.stable_weight, self.urgent_weight, *mismatches],
            low=0,
            high=start + whole("horizon", horizon, 1),
            render_mode=render_mode,
        )

    def _sample(self, action: int) -> tuple[float, bool]:
        return step_at_quantile(self._state, action, self.np_random.random(), self._params)

    def _outcomes(self, state: NDArray[Any], action: int) -> Outcomes:
        return outcomes(state, action, self._params)

    def _describe(self) -> str:
        return f"waiting: {self._state[STABLE]} stable, {self._state[URGENT]} urgent"

    def _picture(self) -> NDArray[np.uint8]:
        title = f"Waiting list, period {self._period} of {self.horizon}"
        bars = {"stable": self._state[STABLE], "urgent": self._state[URGENT]}
        return bar_picture(title, bars, max(self.initial_state) + self.horizon)
