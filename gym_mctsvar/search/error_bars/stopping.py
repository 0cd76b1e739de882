"""When a search may stop because it is sure enough."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gym_mctsvar.search.error_bars.root import RootEstimates

FEWEST_SAMPLES = 128
"""Of each root action, before a certificate: no variance speaks for an outcome never drawn."""
_MOST_UNSEARCHED = 0.01  # The chance of meeting a state that only a stand-in values.
_FIRST_LOOK = 32  # Paths for each action: fewer could not pass Student's test at a look's risk.
_LOOK_GROWTH = 1.5  # Closer looks split the risk more ways; wider ones overshoot.


def looks(n_actions: int, confidence: float) -> Iterator[tuple[int, float]]:
    """After how many paths to look, and the risk allowed each look. The risks sum to the whole."""
    for k in count(1):
        yield (
            int(_FIRST_LOOK * n_actions * _LOOK_GROWTH ** (k - 1)),
            (1.0 - confidence) / (k * (k + 1)),
        )


def is_within(estimates: RootEstimates, tolerance: float, risk: float) -> bool:
    """Whether no rival can beat the best action by more than the tolerance, but for this risk."""
    rivals = np.arange(len(estimates.q)) != estimates.best
    if not rivals.any():
        return True
    # A rollout's return is no bound on what better play would get from there.
    if (
        estimates.gaps is None
        or estimates.any_rollouts
        or estimates.unsearched.max() > _MOST_UNSEARCHED
    ):
        return False
    _, above = estimates.gaps.margins(risk / rivals.sum())
    return bool((estimates.q - estimates.q[estimates.best] + above <= tolerance)[rivals].all())


def samples_owed(estimates: RootEstimates) -> int:
    """How many more root samples a certificate needs."""
    owed = np.maximum(FEWEST_SAMPLES - estimates.samples, 0)
    return int(owed.sum()) if len(owed) > 1 else 0
