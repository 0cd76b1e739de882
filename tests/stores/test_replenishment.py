"""Backtests, the choice that they make, saved policies and the two commands."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gym_mctsvar import PlanningWarning, Replenishment
from gym_mctsvar.cli import main
from gym_mctsvar.stores.backtest import Backtest
from gym_mctsvar.stores.orderers import _offsets
from tests.stores.made import TERMS, by_the_textbook, poisson, wide

EXAMPLE, STORED = Path(__file__).parents[2] / "examples" / "store", Path(__file__).parent / "stored"
FILES = {name: EXAMPLE / f"{name}.csv" for name in ("sales", "stock", "in_stock")}
ARGUMENTS = [str(FILES["sales"]), f"--stock={FILES['stock']}", f"--in-stock={FILES['in_stock']}"]
ARGUMENTS += ["--lead-time=2", "--holding-cost=0.2", "--lost-sale-cost=1", "--learning-steps=5000"]


def tried(units, **keywords):
    sales = wide(units)
    stock = sales[["Product"]].assign(on_hand=3, due_1=2)
    return Replenishment(sales, stock, learning_steps=5000, **TERMS | keywords)


def test_on_steady_demand_it_is_near_zipkins_optimum():
    result = tried(
        poisson([5] * 40, 300), holding_cost=1, lost_sale_cost=4, test_periods=200
    ).backtest()
    assert result.table["cost"][result.chosen] / 40 == pytest.approx(4.40, rel=0.04)
    assert len(result.days) == 200 and "Nothing was fitted" in str(result)


def test_nothing_is_fitted_to_the_periods_of_the_test():
    units = poisson([2, 5, 9], 60)
    later = np.where(np.arange(60) < 45, units, 3 * units)
    first, second = (tried(each).backtest() for each in (units, later))
    assert first.notes == second.notes and first.table["cost"].sum() < second.table["cost"].sum()


def test_a_better_rule_of_the_users_is_said_to_be_and_is_used():
    cycle = np.resize([0, 0, 0, 0, 30], 100)

    def knowing(sales, on_hand, due):
        return cycle[sales.shape[1] :][:3].sum() - on_hand - due.sum(axis=1)

    store = tried(np.tile(cycle[:82], (3, 1)), rules={"knowing": knowing}, test_periods=45)
    assert store.backtest().table["fill_rate"]["knowing"] == 1
    assert '"knowing" does better than' in store.reason and (store.order()["order"] == 25).all()
    with pytest.raises(ValueError, match="holds no code"):
        store.save("unwritten.json")


def test_a_fill_rate_is_met_on_later_sales():
    result = tried(
        poisson([3, 8, 20] * 4, 200), lost_sale_cost=None, fill_rate=0.97, test_periods=80
    ).backtest()
    assert result.table["fill_rate"].to_numpy() == pytest.approx(0.97, abs=0.012)
    assert "short of" not in result.verdict


def test_a_fill_rate_that_the_truck_rules_out_is_warned_of():
    store = by_the_textbook(wide(poisson([9, 9], 30)), lost_sale_cost=None, fill_rate=0.9, truck=8)
    with pytest.warns(PlanningWarning, match="fill rate of 0.9.*truck"):
        assert store.order()["order"].sum() == 8


def test_intervals_hold_when_products_share_their_luck():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        gains = rng.normal(size=(16, 1)) + rng.normal(size=(16, 50))
        outcomes = {"a": np.zeros((16, 50, 5)), "b": gains[:, :, None] * np.ones(5)}
        _, low, high = Backtest((), "a", (), outcomes, 2).saving("a", "b")
        covered += low < 0 < high
    assert 275 <= covered <= 297


def test_a_short_history_gets_the_textbooks_order_and_a_warning():
    store = tried(poisson([10, 10], 6))
    with pytest.warns(PlanningWarning, match="too short"):
        assert store.order()["order"].between(9, 18).all()
    with pytest.raises(ValueError, match="longer history"):
        store.backtest()


def test_a_policy_of_format_1_orders_as_it_did():
    store = Replenishment(**FILES, policy=STORED / "policy-1.json", **TERMS)
    moment = pd.read_csv(STORED / "policy-1-safety.csv").to_numpy(np.float32)
    assert _offsets(store._method.policy, moment[:, :-1]) == pytest.approx(moment[:, -1], abs=1e-4)
    assert store.order()["order"].sum() > 0 and "saved" in store.reason


def test_a_saved_policy_that_is_damaged_newer_or_for_other_terms_is_named(tmp_path):
    record, path = json.loads((STORED / "policy-1.json").read_text()), tmp_path / "policy.json"
    changed = record | {"content": record["content"] | {"period": "day"}}
    for content, cause in (
        (changed, "damaged"),
        ([], "damaged"),
        (record | {"version": 2}, "Upgrade"),
    ):
        path.write_text(json.dumps(content))
        with pytest.raises(ValueError, match=cause):
            Replenishment(**FILES, policy=path, **TERMS)
    with pytest.warns(PlanningWarning, match="lead time of 2, which is now 5"):
        Replenishment(**FILES, policy=STORED / "policy-1.json", **TERMS | {"lead_time": 5})


def test_the_tutorials_orders_are_repeated_by_its_saved_policy(tmp_path, monkeypatch, capsys):
    """With less learning than the page has."""
    page = (EXAMPLE.parents[1] / "docs" / "sales-tutorial.md").read_text("utf-8")
    shutil.copytree(EXAMPLE, tmp_path / "examples" / "store")
    monkeypatch.chdir(tmp_path)
    shop, written = re.search(r'^SHOP="(.*?)"', page, re.M | re.S)[1], []
    for command in re.findall(r"^gym-mctsvar (order .*)", page, re.M):
        assert main([*command.replace("$SHOP", shop).split(), "--learning-steps=5000"]) == 0
        written.append((first := Path("orders.csv")).read_text())
    assert written[0] == written[1]
    assert re.search(r"^Read .*", page, re.M)[0] in (said := capsys.readouterr()).err
    table = pd.read_csv(first, dtype={"Code": str}).set_index("Code")
    assert table["order"]["0022"] == 0 and "stopped selling" in said.out
    assert main(["order", *ARGUMENTS, "--output", str(FILES["stock"])]) == 1
    assert "in use" in capsys.readouterr().err


def test_the_backtest_command_sets_the_users_rules_beside_ours(tmp_path, capsys):
    (rule := tmp_path / "mine.py").write_text(
        "def nothing(sales, on_hand, due): return 0 * on_hand"
    )
    assert main(["backtest", *ARGUMENTS, f"--output={tmp_path}", f"--rule={rule}:nothing"]) == 0
    table = pd.read_csv(tmp_path / "backtest.csv", index_col="method")
    assert table["fill_rate"]["nothing"] < 0.01 and table["low_95"]["your min and max"] > 0
    assert (tmp_path / "backtest.png").stat().st_size and "Orders come" in capsys.readouterr().out


def test_a_cluster_gives_the_same_orders(monkeypatch):
    distributed = pytest.importorskip("distributed")
    sales = wide(poisson([1, 4, 9, 20], 30))
    alone = by_the_textbook(sales).order()
    monkeypatch.setattr("gym_mctsvar.stores.replenishment._FIGURES_AT_ONCE", 60)
    options = {
        "processes": False,
        "dashboard_address": None,
        "protocol": "tcp",
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        spread = by_the_textbook(sales, scheduler=cluster.scheduler_address).order()
    pd.testing.assert_frame_equal(spread, alone)


def test_a_fill_rate_that_the_test_missed_is_told_with_the_orders():
    means = np.outer([8, 20] * 4, np.r_[np.ones(70), np.linspace(1, 3, 10)])
    store = tried(poisson(means), lost_sale_cost=None, fill_rate=0.95, test_periods=10)
    met = store.backtest().table["fill_rate"][store.backtest().chosen]
    assert met < 0.9 and f"fill rate of {met:.1%}, short of 95.0%" in store.reason
