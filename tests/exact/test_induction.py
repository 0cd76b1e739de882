import pytest

from gym_mctsvar import solve
from gym_mctsvar.exact import induction
from tests.envs.made import gambler, started


@pytest.mark.parametrize("make", [gambler, lambda: started("KidneyPairedDonation-v0")])
def test_merging_outcomes_leaves_the_solution_as_it_is(make, monkeypatch):
    listed = solve(make(), gamma=0.9)
    monkeypatch.setattr(induction, "MERGE_FROM", 0)
    merged = solve(make(), gamma=0.9)
    assert merged.action == listed.action
    assert merged.q == pytest.approx(listed.q, rel=1e-12)
    assert merged.local_variance == pytest.approx(listed.local_variance, rel=1e-9)
