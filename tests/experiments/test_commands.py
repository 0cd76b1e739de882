import csv
import sys

import gymnasium as gym
import pytest
from matplotlib.image import imread

from gym_mctsvar.cli import main
from gym_mctsvar.experiments.studies.curves import PROCEDURES

COMPARE = ["compare", "InventoryMDP-v0", "--no-learners", "--episodes=4", "--workers=1"]
TUNED = ["Tuned base-stock", "Tuned capped base-stock", "Tuned (s, S)"]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_reproduce_writes_the_figures_and_tables_and_guards_them(tmp_path, capsys):
    command = ["reproduce", "--replications=2", "--workers=1"]
    assert main(command) == 0
    folder, printed = tmp_path / "results/reproduce", capsys.readouterr().out

    for problem in ("inventory-1", "inventory-2", "inventory-3", "kpd"):
        for measure in ("pcs", "mape"):
            assert imread(folder / f"{problem}-{measure}.png").std() > 0
    assert imread(folder / "theory.png").std() > 0
    rows = rows_of(folder / "curves.csv")
    assert {row["procedure"] for row in rows} == set(PROCEDURES)
    on_kpd = {row["procedure"]: row["replications"] for row in rows if row["problem"] == "KPD"}
    assert on_kpd == dict.fromkeys(PROCEDURES, "6") | {"auto (ours)": "2"}
    assert all(float(row["low"]) <= float(row["value"]) <= float(row["high"]) for row in rows)
    claims = (folder / "claims.md").read_text()
    assert claims in printed
    optima = [line for line in claims.splitlines() if "The optimal action is" in line]
    assert ["agrees" in line for line in optima] == [True] * 4

    assert main([*command, "--seed=1"]) != 0
    assert "seed was 0 and is now 1" in capsys.readouterr().err
    assert (folder / "claims.md").read_text() == claims


def test_compare_takes_environment_keywords_and_planner_options(tmp_path, capsys):
    assert main([*COMPARE, "--env", "horizon=1", "--budget=150"]) == 0
    folder = tmp_path / "results/compare/InventoryMDP-v0"
    rows = {row["policy"]: row for row in rows_of(folder / "comparison.csv")}
    assert list(rows) == ["Optimum", "Planner", *TUNED, "Random"]
    assert 0 < float(rows["Planner"]["planning_steps_per_decision"]) <= 150
    assert "The optimal expected return is -4.5." in capsys.readouterr().out
    assert "budget=150" in (folder / "comparison.md").read_text()
    assert imread(folder / "comparison.png").std() > 0


def test_compare_imports_a_module_from_the_present_folder(tmp_path, monkeypatch):
    (tmp_path / "my_shop.py").write_text(
        "import gymnasium\n"
        "gymnasium.register('Shop-v0', 'gym_mctsvar:InventoryEnv', kwargs={'horizon': 1})"
    )
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    assert main(["compare", "my_shop:Shop-v0", *COMPARE[2:], "--output=out"]) == 0
    assert "The optimal expected return is -4.5." in (tmp_path / "out/comparison.md").read_text()


def test_compare_plays_a_saved_model(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    sb3.A2C("MlpPolicy", gym.make("InventoryMDP-v0"), seed=0).learn(10).save("mine.zip")
    assert main([*COMPARE, "--budget=100", "--model", "A2C=mine.zip", "--output=out"]) == 0
    mine = rows_of(tmp_path / "out/comparison.csv")[2]
    assert (mine["policy"], mine["gap_from"]) == ("A2C (mine.zip)", "exact")
    assert float(mine["training_steps"]) == 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([*COMPARE, "--model", "mine.zip"], "ALGORITHM=FILE"),
        (["compare", "InventoryMDP-v0", "--learners", "SAC"], "Unknown learner"),
        (["reproduce", "--replications=1"], "replications must be at least 2"),
    ],
)
def test_bad_options_get_a_message(arguments, words, capsys):
    assert main(arguments) != 0
    assert words in capsys.readouterr().err
