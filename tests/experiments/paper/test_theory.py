import numpy as np
import pytest

from gym_mctsvar.experiments.paper import theory
from gym_mctsvar.experiments.paper.findings import Verdict


@pytest.fixture(scope="module")
def check():
    return theory.simulate(1000, seed=0)


def test_theorem_1_matches_the_empirical_variance(check):
    np.testing.assert_allclose(check.empirical.value, check.theorem.value, rtol=0.15)


def test_only_the_consistent_estimator_keeps_the_variance_of_later_estimates(check):
    floor = 0.5**2 * 0.9 + 0.3**2 * 1.6 + 0.2**2 * 2.5
    assert check.consistent.value[-1] == pytest.approx(floor, rel=0.05)
    assert check.iid.value[-1] < floor / 50


def test_swapped_estimators_would_fail_their_claims(check):
    swapped = check._replace(iid=check.consistent, consistent=check.iid, theorem=check.iid)
    assert [found.verdict for *_, found in theory.claims(swapped)] == [Verdict.FAILS] * 3
    assert Verdict.FAILS not in [found.verdict for *_, found in theory.claims(check)]
