"""However a store's files were saved, they give the same orders, or say what is in doubt."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gym_mctsvar import Replenishment
from gym_mctsvar.stores.order_file import write_orders
from tests.stores.made import TERMS, by_the_textbook, poisson, wide

SALES = wide(poisson([0.8, 5, 30], 20)).assign(Product=["007", "=A1", "Thé"])
STOCK = SALES[["Product"]].assign(on_hand=[0, 9, 40], due_1=[1, 0, 30])
LONG = SALES.melt("Product", var_name="date", value_name="units")


def orders(sales=SALES, stock=STOCK, **keywords):
    return by_the_textbook(sales, stock, **keywords).order().set_index("Product").sort_index()


def saved(frame, path, **options):
    {".csv": frame.to_csv, ".parquet": frame.to_parquet}[path.suffix](path, index=False, **options)
    return path


@pytest.mark.parametrize("table", [SALES, LONG, LONG[::-1]], ids=["wide", "long", "reversed"])
@pytest.mark.parametrize("form", ["frame", "csv", "german", "parquet", "large"])
def test_every_form_gives_the_same_orders(table, form, tmp_path, monkeypatch):
    options = {"sep": ";", "encoding": "utf-16"} if form == "german" else {}
    if form == "parquet":
        pytest.importorskip("pyarrow")
    if form == "large":
        monkeypatch.setattr("gym_mctsvar.envs.sales.frames._QUICKLY_FROM", 0)
    suffix = ".parquet" if form == "parquet" else ".csv"
    given = table if form == "frame" else saved(table, tmp_path / f"sales{suffix}", **options)
    stock = saved(
        STOCK[::-1].rename(columns={"on_hand": "On Hand"}), tmp_path / "stock.csv", **options
    )
    pd.testing.assert_frame_equal(orders(given, stock), orders())


def test_a_long_table_may_leave_out_its_zeros_and_hold_flags():
    assert (orders(LONG[LONG["units"] > 0])["order"] == orders()["order"]).all()
    empty = (LONG["Product"] == "Thé") & (LONG["date"] > "2022-04-10")
    censored = LONG.assign(units=LONG["units"] * ~empty, stockout=empty)
    flags = LONG.assign(units=~empty).pivot(index="Product", columns="date", values="units")
    for result in (orders(censored), orders(censored.iloc[:, :3], in_stock=flags)):
        assert result["forecast"]["Thé"] == pytest.approx(30, rel=0.15)
    assert orders(censored.iloc[:, :3])["forecast"]["Thé"] < 10


def test_columns_of_the_stock_go_before_the_options():
    result = orders(
        stock=STOCK.assign(case_pack=[None, 12, None], lead_time=[None, None, 0]), case_pack=5
    )
    assert (result["order"] % [5, 12, 5] == 0).all()
    assert result["order"]["Thé"] == 0 < result["order"]["=A1"]


def test_the_users_forecast_replaces_ours():
    future = pd.date_range("2022-05-23", periods=3, freq="7D")
    own = pd.DataFrame({"Product": "=A1", "date": future, "forecast": [5, 5, 80]})
    result = orders(forecast=own)
    assert result["forecast"]["=A1"] == 80 < result["order"]["=A1"]
    assert result["order"]["Thé"] == orders()["order"]["Thé"]
    low = own.assign(Product="Thé", forecast=0)
    assert "far below" in orders(forecast=low)["doubt"]["Thé"]
    assert "ends too soon" in orders(forecast=own[:2])["doubt"]["=A1"]
    with pytest.raises(ValueError, match="is stale"):
        orders(forecast=own.assign(date=future - pd.Timedelta(weeks=5)))


def test_doubts_are_given_product_by_product():
    units = poisson([6] * 5, 50).astype(float)
    units[0, -26:], units[1, :-3], units[2, 9], units[3, -1] = 0, 0, -2, 400
    stock = pd.DataFrame({"Product": [f"P{i}" for i in range(6)], "on_hand": 0, "due_1": 0})
    result = orders(wide(units), stock)
    words = ["stopped selling", "new", "returns", "far above", "", "no sales on record"]
    assert all(word in doubt for word, doubt in zip(words, result["doubt"], strict=True))
    assert result["doubt"]["P4"] == "" and result["order"]["P0"] == result["order"]["P5"] == 0


@pytest.mark.parametrize(
    ("sales", "stock", "cause"),
    [
        (SALES, STOCK[1:], "no row for 007.*missing_stock"),
        (SALES, STOCK.replace("007", "7"), "drops a code's zeros"),
        (SALES, pd.concat([STOCK, STOCK[:1]]), "007 has several rows"),
        (SALES, STOCK.rename(columns={"Product": "Thing"}), "same key columns"),
        (SALES, STOCK.rename(columns={"on_hand": "here"}), "no column on_hand"),
        (SALES, STOCK.assign(lead_tme=3), "If it is lead_time"),
        (SALES, STOCK.assign(on_hand=[1, None, 2]), "Row 1 has no on_hand"),
        (SALES, STOCK.assign(due_1=["1", "soon", "2"]), "'soon'"),
        (SALES, STOCK.assign(on_order=1), "Head it due_1"),
        (SALES, STOCK.assign(on_hand=["1", "some", "2"]), r"not a number\. Correct it\.$"),
        (SALES, STOCK.assign(order_up_to=[None, 9, 9]), "Give one to 007"),
        (SALES, STOCK.assign(due_0=1), "belongs in on_hand"),
        (pd.concat([LONG, LONG[:1]]), STOCK, "several figures for 007.*repeated_days"),
        (LONG[(LONG["units"] == 0) | (np.arange(60) % 2 == 0)], STOCK, "missing_days"),
        (LONG.drop(columns="date"), STOCK, "no dates"),
    ],
)
def test_a_fault_is_named(sales, stock, cause):
    with pytest.raises(ValueError, match=cause):
        Replenishment(sales, stock, **TERMS)


def test_products_that_the_stock_lacks_can_be_skipped_or_taken_as_empty():
    assert list(orders(stock=STOCK[:2], missing_stock="skip").index) == ["007", "=A1"]
    assert orders(stock=STOCK[:2], missing_stock="zero")["order"]["Thé"] >= 30


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "sales.csv").open("wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(ValueError, match="limit of 2,000 MB"):
        Replenishment(path, **TERMS)


def test_names_stay_text_in_the_order_file_and_sheets_can_be_named(tmp_path):
    table = orders().reset_index()
    write_orders(table, tmp_path / "orders.csv")
    lines = (tmp_path / "orders.csv").read_text("utf-8-sig").splitlines()
    assert [line.split(",")[0] for line in lines] == ["Product", "007", "'=A1", "Thé"]
    write_orders(table, book := tmp_path / "orders.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(book).active.iter_rows()]
    assert [(x.value, x.data_type) for x in cells[1:3]] == [("007", "s"), ("=A1", "s")]
    with pd.ExcelWriter(book) as writer:
        for name, each in {"Sales": SALES, "Stock": STOCK}.items():
            each.drop(1).to_excel(writer, sheet_name=name, index=False)
    pd.testing.assert_frame_equal(
        orders(f"{book}#Sales", f"{book}#Stock"), orders(SALES.drop(1), STOCK.drop(1))
    )


def test_a_file_of_flags_that_cannot_be_meant_so_is_refused():
    flags = SALES.set_index("Product") > 0
    with pytest.raises(ValueError, match="Those are the sales"):
        Replenishment(SALES, STOCK, in_stock=SALES, **TERMS)
    with pytest.raises(ValueError, match="100% of the units sold on promotion"):
        Replenishment(SALES, STOCK, promotions=flags, **TERMS)
    with pytest.raises(ValueError, match="never says that a product was out of stock"):
        Replenishment(SALES, STOCK, in_stock=(1.0 * flags).where(flags), **TERMS)
    only_outs = (1.0 * flags).mask(flags)
    only_outs.iloc[0, 0] = only_outs.iloc[0, -1] = np.nan
    notes = Replenishment(SALES, STOCK, in_stock=only_outs, **TERMS)._store.notes
    assert " 0.0% out of stock" not in notes[0] and "ends before" not in " ".join(notes)


@pytest.mark.parametrize("missing", [None, "skip", "zero"])
def test_a_product_under_a_new_name_is_not_taken_for_another(missing):
    sales, stock = (each.assign(Code=["a", "b", "c"]) for each in (SALES, STOCK))
    with pytest.raises(ValueError, match=r"'Thé c'.*'Thé vert c'.*keep only Code"):
        Replenishment(sales, stock.replace("Thé", "Thé vert"), missing_stock=missing, **TERMS)


def test_a_lead_time_that_outlasts_the_due_columns_is_a_doubt():
    doubts = orders(stock=STOCK.assign(lead_time=[2, 4, 1]))["doubt"]
    assert ["no due_2" in each for each in doubts] == [False, True, False]
