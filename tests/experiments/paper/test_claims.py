import numpy as np
import pytest

from gym_mctsvar.experiments.paper.claims import papers_claims
from gym_mctsvar.experiments.paper.findings import Verdict, paths_to
from gym_mctsvar.experiments.studies.curves import PROCEDURES, Study

PATHS = np.array([1000, 2000, 5000, 10_000, 15_000, 20_000])
PROBLEMS = ("Inventory-1", "Inventory-2", "Inventory-3", "KPD")


def invented(consistent, baseline, replications=1000):
    """A study with the given PCS curves, whose variance errors fall as PCS rises."""
    ranks = (np.arange(replications)[:, None] + 0.5) / replications
    curves = {
        name: np.broadcast_to(baseline if each["method"] == "baseline" else consistent, 6)
        for name, each in PROCEDURES.items()
    }
    correct = {name: ranks < curve for name, curve in curves.items()}
    return Study(PATHS, correct, {name: ranks + 50 * (1 - curves[name]) for name in curves})


def verdicts(judge, study, words):
    rows = judge(dict.fromkeys(PROBLEMS, study))
    return {evidence.verdict for _, claim, evidence in rows if words in claim}


@pytest.mark.parametrize(
    ("consistent", "baseline", "expected"),
    [(0.9, 0.5, Verdict.HOLDS), (0.5, 0.9, Verdict.FAILS), (0.51, 0.5, Verdict.UNDECIDED)],
)
def test_verdicts_follow_the_measurements(consistent, baseline, expected):
    study = invented(consistent, baseline)
    assert verdicts(papers_claims, study, "raises PCS") == {expected}


def test_a_higher_variance_error_is_a_disagreement():
    assert verdicts(papers_claims, invented(0.5, 0.9), "lower variance error") == {Verdict.FAILS}


def test_paths_to_a_level_count_from_its_last_crossing():
    study = invented([0.5, 0.85, 0.7, 0.9, 0.9, 0.9], 0.5)
    assert paths_to(study, "OCBA-C", 0.8).estimate.value == pytest.approx(7500)
    assert str(paths_to(study, "OCBA", 0.8)) == "OCBA over 20,000 paths"


@pytest.mark.parametrize(
    ("consistent", "baseline", "expected"),
    [
        ([0.6, 0.9, 1, 1, 1, 1], [0, 0, 0, 0.5, 0.9, 1], Verdict.HOLDS),
        ([0.6, 0.9, 1, 1, 1, 1], 0.5, Verdict.HOLDS),
        ([0, 0, 0.6, 1, 1, 1], [0, 0, 0, 0.6, 1, 1], Verdict.FAILS),
        ([0, 0, 0, 0.6, 1, 1], 0.5, Verdict.UNDECIDED),
        (0.5, 0.5, Verdict.UNDECIDED),
    ],
)
def test_the_speed_up_claims_nothing_beyond_the_budget(consistent, baseline, expected):
    assert verdicts(papers_claims, invented(consistent, baseline), "speed-up") == {expected}
