"""Results that the first release pickled."""

import pickle
from pathlib import Path

import pytest


def stored(name):
    return pickle.loads((Path(__file__).with_name("stored") / f"{name}.pickle").read_bytes())


def test_a_plan_opens_whole():
    plan = stored("plan")
    low, high = plan.interval()
    assert (plan.paths, plan.basis) == (200, "optimal")
    assert low[4] < -13.5 < high[4]
    assert plan.plot_graph().axes


def test_a_study_opens_whole():
    assert "OCBA-C" in str(stored("study"))


def test_a_comparison_opens_whole():
    comparison = stored("comparison")
    assert comparison["Optimum"].gap.value == pytest.approx(0)
    assert "Planner" in str(comparison)
