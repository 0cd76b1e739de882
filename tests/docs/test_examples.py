import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from gym_mctsvar import solve

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example from another folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_the_evaluation_loop_earns_about_the_optimum(run):
    found = run("evaluation_loop")
    assert np.mean(found["returns"]) == pytest.approx(70.02, abs=2 * found["margin"])


def test_the_comparison_puts_the_planner_ahead_of_the_rule_of_thumb(run, tmp_path):
    gaps = {name: score.gap.value for name, score in run("comparison")["result"].items()}
    assert gaps["Planner"] < gaps["Order up to 9"] < gaps["Random"]
    assert imread(tmp_path / "comparison.png").std() > 0


def test_the_order_from_a_sales_history_loses_almost_nothing(run):
    found = run("own_demand")
    assert found["loss"] < 0.005 * found["exact"].value


def test_a_rule_of_ones_own_is_studied_beside_ocba(run):
    result = run("own_rule")["result"]
    assert min(result.pcs(name).value[-1] for name in ("OCBA", "Top-two Thompson")) > 0.9


def test_the_compiled_simulators_are_planned_and_solved(run, capsys):
    forest = run("compiled_simulator")["forest"]
    assert capsys.readouterr().out.endswith(f"{solve(forest)}\n")
