"""When a search may stop because it is sure enough."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gym_mctsvar.search.evidence import Evidence

FEWEST_SAMPLES = 128
"""Of each root action, before a certificate: no variance speaks for an outcome never drawn."""
_MOST_UNSEARCHED = 0.01


def looks(n_actions: int, confidence: float) -> Iterator[tuple[int, float]]:
    """After how many paths to look, and the risk allowed each look. The risks sum to the whole."""
    for k in count(1):
        yield int(32 * n_actions * 1.5 ** (k - 1)), (1.0 - confidence) / (k * (k + 1))


def is_within(evidence: Evidence, tolerance: float, risk: float) -> bool:
    """Whether no rival can beat the best action by more than the tolerance, but for this risk."""
    rivals = np.arange(len(evidence.q)) != evidence.best
    if not rivals.any():
        return True
    # A rollout's return is no bound on what better play would get from there.
    if evidence.gaps is None or evidence.guessed or evidence.unsearched.max() > _MOST_UNSEARCHED:
        return False
    _, above = evidence.gaps.margins(risk / rivals.sum())
    return bool((evidence.q - evidence.q[evidence.best] + above <= tolerance)[rivals].all())


def samples_owed(evidence: Evidence) -> int:
    """How many more root samples a certificate needs."""
    owed = np.maximum(FEWEST_SAMPLES - evidence.samples, 0)
    return int(owed.sum()) if len(owed) > 1 else 0
