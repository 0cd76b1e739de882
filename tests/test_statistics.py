import doctest
import math
import statistics as reference

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import statistics
from gym_mctsvar.statistics import (
    ExactUpdating,
    NodeLocalUpdating,
    SummaryUpdating,
    consistent_variance,
    iid_variance,
    variance_terms,
)

SCHEMES = [ExactUpdating, SummaryUpdating, NodeLocalUpdating]
numbers = st.floats(-100, 100)
samples = st.lists(st.tuples(numbers, st.integers(0, 3)), min_size=2, max_size=40)
values = st.lists(numbers, min_size=4, max_size=4)
seeded = settings(derandomize=True, deadline=None)


def filled(scheme, samples, values=None):
    node = scheme()
    for reward, successor in samples:
        node.add(reward, successor, values)
    return node


def test_the_examples_in_the_docstrings_hold():
    failed, attempted = doctest.testmod(statistics)
    assert attempted and not failed


@pytest.mark.parametrize(("scheme", "q"), list(zip(SCHEMES, [3.9, 3.5, 3.9], strict=True)))
def test_the_papers_ninth_path(scheme, q):
    end = {"end": 0}
    a11 = filled(scheme, [(-1, "end"), (3, "end")], end)
    a12 = filled(scheme, [(4, "end"), (0, "end")], end)

    def value():
        return {"s1": max(a11.estimate(end).q, a12.estimate(end).q)}

    a1 = filled(scheme, [(reward, "s1") for reward in (-1, 2, 2, 1)], value())
    assert a1.estimate(value()).q == pytest.approx(3)
    a11.add(5.5, "end", end)
    a1.add(3, "s1", value())
    assert a1.estimate(value()).q == pytest.approx(q)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_papers_random_transitions(scheme):
    estimate = filled(scheme, [(1, 0), (2, 0), (3, 1), (4, 1)], [1, 2]).estimate([1, 2])
    assert (estimate.count, estimate.q) == (4, 4)
    assert estimate.local_variance == pytest.approx(10 / 3)
    assert estimate.iid_variance == pytest.approx(iid_variance([2, 3, 5, 6]))


@seeded
@given(samples, values, values, st.sampled_from([0.0, 1e9, -1e9]))
def test_node_local_equals_exact_after_the_values_change(samples, then, now, offset):
    samples = [(reward + offset, successor) for reward, successor in samples]
    x = [reward + now[successor] for reward, successor in samples]
    rounding = 1e-11 + 4e-15 * abs(offset)  # A sum-of-squares formula would be off by 100.
    for scheme in (ExactUpdating, NodeLocalUpdating):
        estimate = filled(scheme, samples, then).estimate(now)
        assert estimate.q == pytest.approx(reference.mean(x), rel=0, abs=rounding)
        assert estimate.local_variance**0.5 == pytest.approx(reference.stdev(x), abs=rounding)


@seeded
@given(samples, values, st.integers(0, 40), st.sampled_from([0.0, 1e9]))
def test_merging_equals_adding_every_sample(samples, values, cut, offset):
    samples = [(reward + offset, successor) for reward, successor in samples]
    merged, other = (filled(NodeLocalUpdating, part) for part in (samples[:cut], samples[cut:]))
    merged.merge(other)
    other.add(1.0, 0)
    whole = filled(ExactUpdating, samples)
    got, expected = merged.estimate(values), whole.estimate(values)
    rounding = 1e-11 + 4e-15 * offset
    assert merged.counts == whole.counts
    assert got.q == pytest.approx(expected.q, rel=0, abs=rounding)
    assert got.local_variance**0.5 == pytest.approx(expected.local_variance**0.5, abs=rounding)


def test_theorem_1_and_the_estimators_match_two_stage_sampling():
    rng, n, runs = np.random.default_rng(0), 20, 200_000
    p, alpha, tau = np.array([0.2, 0.5, 0.3]), np.array([1, -2, 0.5]), np.array([3, 1, 2])
    mean_v, sd_v = np.array([0, 1, 4]), np.array([1, 0.5, 0.8])
    v = rng.normal(mean_v, sd_v, (runs, 3))
    i = rng.choice(3, (runs, n), p=p)
    x = rng.normal(alpha[i], tau[i]) + np.take_along_axis(v, i, axis=1)
    terms = variance_terms(
        n,
        probabilities=p,
        reward_means=alpha,
        reward_variances=tau**2,
        value_means=mean_v,
        value_variances=sd_v**2,
    )
    assert x.mean(axis=1).var() == pytest.approx(terms.total, rel=0.01)
    iid = [iid_variance(row) for row in x[:2000]]
    counts = [dict(enumerate(np.bincount(row))) for row in i[:2000]]
    consistent = [consistent_variance(*each, sd_v**2) for each in zip(iid, counts, strict=True)]
    assert np.mean(iid) == pytest.approx(terms.total - terms.later_estimates, rel=0.03)
    assert np.mean(consistent) == pytest.approx(terms.total + terms.frequencies, rel=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_too_few_samples_are_not_mistaken_for_certainty(scheme):
    with pytest.raises(ValueError, match="no sample"):
        scheme().estimate([0])
    assert math.isnan(filled(scheme, [(1, 0)], [0]).estimate([0]).local_variance)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_bad_sample_is_refused_and_nothing_is_lost(scheme):
    node = filled(scheme, [(1, 0), (3, 0)], [0])
    with pytest.raises(ValueError, match="reward must be finite"):
        node.add(math.nan, 0, [0])
    assert node.estimate([0]).q == 2
    with pytest.raises(ValueError, match="no entry for successor 'lost'"):
        filled(scheme, [(1, "lost")], {}).estimate({})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [0.5, 0.6]}, "sum to one"),
        ({"value_means": [1]}, "2 finite numbers"),
        ({"value_variances": [1, -1]}, "negative"),
        ({"count": 0}, "at least 1"),
    ],
)
def test_theorem_1_refuses_bad_arguments(change, message):
    names = ["reward_means", "reward_variances", "value_means", "value_variances", "probabilities"]
    with pytest.raises(ValueError, match=message):
        variance_terms(**{"count": 3, **dict.fromkeys(names, (0.5, 0.5)), **change})
