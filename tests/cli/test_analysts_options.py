"""Keywords from text, the user's own rules, the policy's plot and table, and progress."""

import csv
import io
import json
import re
import shlex
import shutil
import sys
import threading
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.cli import keywords, main, progress
from tests.agents.made import Patience

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("gym_mctsvar.envs.rules.TUNING_STEPS", 1000)
    monkeypatch.setattr("gym_mctsvar.exact.table.MOST_CHOICES", 1000)
    Path("sales.csv").write_text("date,units\n2024-01-01,4\n2024-01-02,1\n2024-01-03,7\n")


@pytest.fixture
def run(capsys):
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


class Keeps(Patience):
    def __init__(self, flag=True, name="", anything=None):
        super().__init__()
        self.given = {"flag": flag, "name": name, "anything": anything}


class Heir(Keeps):
    def __init__(self, size=1, **rest):
        super().__init__(**rest)


def given_as(name, text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(gym.registry, "Heir-v0", EnvSpec("Heir-v0", Heir))
        return keywords.make("Heir-v0", [(name, text)]).unwrapped.given[name]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        *[("flag", word, False) for word in ("FALSE", "no", "Off", "n", "false")],
        *[("flag", word, True) for word in ("TRUE", "Yes")],
        ("anything", "FALSE", False),
        ("anything", "NULL", None),
        ("name", "NO", "NO"),
        ("anything", "5,8", (5, 8)),
        ("anything", "2024-01-05", "2024-01-05"),
        (
            "anything",
            "{store: Leeds, no: FALSE, 3: [null]}",
            {"store": "Leeds", "no": False, 3: [None]},
        ),
    ],
)
def test_a_value_is_what_its_writer_meant(name, text, expected):
    assert repr(given_as(name, text)) == repr(expected)


@settings(max_examples=30)
@given(
    st.dictionaries(st.text(), st.none() | st.booleans() | st.integers() | st.text(), max_size=3)
)
def test_any_json_mapping_is_that_mapping(mapping):
    assert given_as("anything", json.dumps(mapping)) == mapping


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("flag", "flase", "true or false"),
        ("anything", '{"a": 1', "neither JSON nor"),
        ("nmae", "x", "Did you mean name. Its keywords are size, flag, name, anything"),
    ],
)
def test_a_slip_is_named(name, text, words):
    with pytest.raises((ValueError, TypeError), match=words):
        given_as(name, text)


def test_plan_says_what_it_read_and_what_each_rule_would_do(run):
    Path("ours.py").write_text("def top_up(seen):\n    return 11 - seen[0]\n")
    rules = "--policy ours.py:top_up --policy A=s-S:4,9 --policy B=s-S:5,9"
    rules += " --policy C=capped-base-stock:20,3 --policy base-stock:6"
    status, out, err = run(f"plan InventoryMDP-v0 --env demand=sales.csv --seed 0 --json {rules}")
    record = json.loads(out)
    assert status == 0 and "3 rows, 2024-01-01 to 2024-01-03, mean 4.00 a day" in err
    assert record["policies"] == {"top_up": 6, "A": 0, "B": 4, "C": 3, "base-stock:6": 1}
    assert (record["history"]["rows"], record["history"]["dates"][1]) == (3, "2024-01-03")
    out = run("plan InventoryMDP-v0 --env demand=sales.csv --seed 0 --policy Old=base-stock:9")[1]
    assert "Order 2 now" in out and "Old would choose 4, whose estimated Q is lower" in out


def test_a_long_lead_time_does_not_hide_what_an_order_is_for(run):
    Path("sales.csv").write_text("units\n300\n")
    shop = "LostSalesInventory-v0 --env demand=sales.csv --env lead_time=40 --env order_cost=1"
    status, out, err = run(f"plan {shop} --step-budget 20000 --seed 0")
    assert status == 0 and "Starting from tuned capped base-stock" in err
    assert "Order 300 now" in out and "the tuned rule" in out


def test_an_order_at_a_limit_gets_a_warning(run):
    options = "--env demand=sales.csv --env max_order=5 --env initial_inventory=0"
    assert "the most that max_order=5 allows" in run(f"plan InventoryMDP-v0 {options}")[2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("InventoryMDP-v0 --policy mine", "FILE.py:FUNCTION"),
        ("InventoryMDP-v0 --policy absent.py:f", "there is no"),
        ("InventoryMDP-v0 --policy math:squirt", "math has no function squirt"),
        ("InventoryMDP-v0 --policy s-S:9,4", "reorder point comes first"),
        ("InventoryMDP-v0 --policy base-stock:1,200", "in whole numbers"),
        ("InventoryMDP-v0 --env demand=sales.csv --policy-csv sales.csv", "would overwrite"),
        ("InventoryMDP-v0 --policy-plot p.xyz", ".png"),
        ("FrozenLake-v1 --policy base-stock:9", "for inventories"),
    ],
)
def test_bad_policy_options_are_refused(run, arguments, words):
    status, out, err = run(f"plan {arguments}")
    assert (status, out) == (1, "") and words in err


def test_any_environments_policy_can_be_saved_as_a_table(run):
    status, _, err = run("plan FrozenLake-v1 --learn 3000 --budget 200 --seed 0 --policy-csv p.csv")
    assert status == 0 and "lead over best constant action" in err
    assert Path("p.csv").read_text().startswith("observation,steps left,action\n")


@pytest.mark.parametrize(
    "problem", [{"lead_time": 3}, {"shelf_life": 3}, {"lead_time": 1, "backorder_cost": 2}]
)
def test_the_table_holds_the_policys_own_orders_and_the_plot_the_tables(problem):
    env = gym.make("InventoryMDP-v0", demand=[1, 4], horizon=12, **problem)
    policy = MCTSVarAgent(env, seed=0).learn(4000).policy
    rules = {"_$5^$": lambda seen: 9 - seen[:-1].sum()}
    policy.to_csv("orders.csv", env, rules)
    rows = [[int(cell) for cell in row.values()] for row in rows_of("orders.csv")]
    assert len(rows) > 5 and not env.unwrapped._has_reset
    for _, stock, on_order, learnt, rule in rows:
        seen = [stock // 2, stock - stock // 2, 0] if "shelf_life" in problem else [stock]
        seen += [on_order // 2, on_order - on_order // 2] if problem == {"lead_time": 3} else []
        mask = np.arange(21) <= 20 - stock - on_order
        assert learnt == policy.predict(np.array([*seen, 0]), action_masks=mask)[0]
        assert rule == np.clip(9 - stock - on_order, 0, 20)
    figure = policy.plot(env, rules)
    figure.savefig(io.BytesIO())
    cut = next(axes for axes in figure.axes if axes.get_legend())
    drawn = {tuple(point) for point in cut.lines[0].get_xydata() if np.isfinite(point[1])}
    assert drawn and drawn <= {(row[1], row[3]) for row in rows}
    assert [text.get_text() for text in cut.get_legend().get_texts()] == ["Learnt policy", *rules]
    plt.close(figure)


@pytest.mark.parametrize(("method", "words"), [("plan", "Searching"), ("learn", "Learning")])
def test_long_work_shows_that_it_goes_on(run, monkeypatch, method, words):
    work, shown = getattr(MCTSVarAgent, method), threading.Event()

    def show(line, **options):
        print(line, **options)
        if line.startswith(words):
            shown.set()

    def slow(*arguments, **options):
        assert shown.wait(30)
        return work(*arguments, **options)

    monkeypatch.setattr(progress, "_WAITS", {False: (0.01, 10)})
    monkeypatch.setattr(progress, "print", show, raising=False)
    monkeypatch.setattr(MCTSVarAgent, method, slow)
    status, out, err = run("plan InventoryMDP-v0 --learn 100 --json")
    assert status == 0 and json.loads(out) and re.search(rf"{words}: \d+ s", err)


def test_the_commands_for_one_product_run(run, monkeypatch):
    """With smaller budgets; the page's lines on what was read do not depend on them."""
    monkeypatch.setattr("gym_mctsvar.cli.commands.plan._STEPS_FOR_A_POLICY", 3000)
    shutil.copytree(ROOT / "examples", "examples")
    page = (ROOT / "docs" / "sales-history.md").read_text("utf-8")
    shell = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).replace("\\\n", "")
    shop = re.search(r'^SHOP="(.*?)"', shell, re.M | re.S)[1]
    commands = re.findall(
        r"^gym-mctsvar (.*)", shell.replace("$SHOP", " ".join(shop.split())), re.M
    )
    smaller = {
        "plan": "--step-budget 2000",
        "compare": "--step-budget 200 --episodes 2 --training-steps 2000 --training-seeds 1 "
        "--workers 1",
    }
    results = [run(f"{each} {smaller[each.split()[0]]}") for each in commands]
    assert [status for status, *_ in results] == [0] * 3
    printed = " ".join(" ".join(out + err for _, out, err in results).split())
    quoted = re.findall(r"^((?:Read|Demand follows|Planning with) .*?\.)$", page, re.M | re.S)
    assert len(quoted) >= 2 and all(" ".join(line.split()) in printed for line in quoted)
    names = [row["policy"] for row in rows_of("savings/comparison.csv")]
    assert {"Planner", "Ours", "Tuned capped base-stock"} < set(names)
    assert len({row["weekday"] for row in rows_of("policy.csv")}) == 7
    assert plt.imread("policy.png").std() > 0
