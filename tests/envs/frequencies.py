"""Comparing samples with the probabilities that they should have."""

from collections import Counter

from scipy import stats


def assert_frequencies(samples, probabilities):
    """Every sample is possible, and no count is in a tail of probability below 1e-7."""
    counts = Counter(samples)
    assert set(counts) <= set(probabilities)
    law = stats.binom(len(samples), [min(p, 1.0) for p in probabilities.values()])
    seen = [counts[outcome] for outcome in probabilities]
    assert law.cdf(seen).min() > 1e-7, (counts, probabilities)
    assert law.sf([count - 1 for count in seen]).min() > 1e-7, (counts, probabilities)
