"""Tables as tills and reporting tools export them are read rightly, or refused with the cause."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gym_mctsvar import InventoryEnv, PlanningWarning
from gym_mctsvar.cli import main

DAYS = pd.date_range("2024-03-04", periods=12)
TILL = pd.DataFrame({"date": DAYS.repeat(3), "ticket no": range(501, 537), "item": "Bun"})
LINES = TILL.assign(qty=[1, 2, 5] * 12)


@pytest.fixture
def read(tmp_path):
    def history(table, **keywords):
        if isinstance(table, pd.DataFrame):
            table.to_csv(tmp_path / "sales.csv", index=False)
            table = tmp_path / "sales.csv"
        return InventoryEnv(demand=table, **keywords).history

    return history


def test_a_wide_table_gives_one_of_its_rows(read):
    table = pd.DataFrame([["a", 1, 1, 4], ["b", 7, 8, 9]], columns=["sku", *DAYS[:3].date])
    assert read(table, product="b").values.tolist() == [7, 8, 9]
    with pytest.raises(ValueError, match="several products"):
        read(table)


def test_a_till_log_without_units_is_counted_only_when_told(read):
    with pytest.raises(ValueError, match="If each row is one unit, pass False"):
        read(TILL, repeated_days="sum")
    assert read(TILL, demand_column=False).mean == 3


def test_subtotals_blank_cells_and_time_zones_among_transactions(read):
    totals = pd.DataFrame({"date": DAYS, "ticket no": "Subtotal", "item": "Bun", "qty": 8})
    assert read(pd.concat([LINES, totals]).sort_values("date"), repeated_days="sum").mean == 8
    stamped = LINES.assign(date=LINES["date"].dt.strftime("%Y-%m-%d 14:05:00 CET"))
    assert read(stamped, repeated_days="sum").mean == 8
    blank = pd.concat([LINES, TILL[:1]])
    with pytest.raises(ValueError, match="no figure, unlike others of its day"):
        read(blank, repeated_days="sum")
    assert read(blank, repeated_days="sum", missing_days="zero").mean == 8


def test_a_column_is_not_chosen_because_the_right_one_has_words(read):
    with pytest.raises(ValueError, match="'3 boxes'"):
        read(pd.DataFrame({"date": DAYS, "balance": range(12), "sold": "3 boxes"}))


def test_a_forecasting_librarys_table_and_a_bar_in_a_name(read):
    table = pd.DataFrame(
        {"unique_id": [5] * 12 + [6] * 12, "ds": [*DAYS] * 2, "y": [2] * 12 + [9] * 12}
    )
    assert read(table, product={"unique_id": 6}).mean == 9
    assert read(pd.DataFrame({"date": DAYS, "units": 4, "product": "Hat | XL"})).mean == 4


def test_periods_out_of_stock_are_left_out(read):
    history = read(pd.DataFrame({"date": DAYS, "sales": [8, 8, 0] * 4, "stockout": [0, 0, 1] * 4}))
    assert history.mean == 8 and "4 days out of stock" in str(history)


def test_omitted_zeros_run_to_the_tables_end_in_its_own_period(read):
    weeks = pd.date_range("2024-01-01", periods=10, freq="7D")
    table = pd.DataFrame(
        {"date": [*weeks, weeks[0], weeks[3]], "sku": [*"a" * 10, "b", "b"], "units": 5}
    )
    with (
        pytest.warns(PlanningWarning, match="not steady|goes on for"),
        pytest.raises(ValueError, match="missing_days"),
    ):
        read(table, product="b")
    history = read(table, product="b", missing_days="zero")
    assert (history.period, history.mean) == ("week", 1)


@pytest.mark.parametrize(
    ("labels", "period"),
    [
        ([f"2024-W{week:02}" for week in range(1, 9)], "week"),
        ([f"KW {week} 2024" for week in range(1, 9)], "week"),
        (pd.date_range("2024-01-01", periods=8, freq="14D"), "fortnight"),
        (pd.date_range("2024-01-01", periods=8, freq="BME"), "month"),
        (pd.period_range("2022Q1", periods=8, freq="Q"), "quarter"),
    ],
)
def test_other_periods(read, labels, period):
    for given in (pd.Series(3, labels, name="units"), pd.DataFrame({"period": labels, "units": 3})):
        history = read(given)
        assert (history.period, len(history.values)) == (period, 8)


def test_an_unknown_spacing_is_refused(read):
    with pytest.raises(ValueError, match="spacing of its dates is about 10 days"):
        read(pd.Series(3, pd.date_range("2024-01-01", periods=9, freq="10D")), missing_days="skip")


def test_merged_cells_and_hidden_sheets(read, tmp_path):
    table = pd.DataFrame(
        {"sku": [*"a" * 12, *"b" * 12], "date": [*DAYS] * 2, "units": [1] * 12 + [6] * 12}
    )
    with pd.ExcelWriter(path := tmp_path / "sales.xlsx") as writer:
        table.set_index(["sku", "date"]).to_excel(writer, sheet_name="Now")
        table.assign(units=99).to_excel(writer, sheet_name="Old", index=False)
        writer.sheets["Old"].sheet_state = "hidden"
    assert read(path, product="b").values.tolist() == [6] * 12
    assert read(path, product="b", sheet="Old").mean == 99


def test_formulas_that_were_never_calculated_are_refused(read, tmp_path):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = True
    for cell in ["units", *["=1+2"] * 5]:
        book.active.append([cell])
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "zeros.xlsx", "w") as zeros,
    ):
        for part in plain.namelist():
            zeros.writestr(
                part, re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f><v>0</v>", plain.read(part))
            )
    with pytest.raises(ValueError, match="never been calculated"):
        read(tmp_path / "zeros.xlsx")


def test_parquet_is_read_and_a_keyword_without_effect_is_named(read, tmp_path):
    pytest.importorskip("pyarrow")
    LINES.to_parquet(path := tmp_path / "sales.parquet")
    with pytest.warns(PlanningWarning, match="sheet= has no effect"):
        assert read(path, repeated_days="sum", sheet="One").mean == 8


def test_a_history_that_is_not_steady_and_a_stale_forecast_are_warned_of(read):
    weeks = pd.date_range("2023-01-02", periods=44, freq="7D")
    with pytest.warns(PlanningWarning, match="not steady"):
        read(pd.Series(np.repeat([9, 2], [30, 10]), weeks[:40]))
    with pytest.warns(PlanningWarning, match="stale.*today=2023-10-09"):
        InventoryEnv(demand=pd.Series(4, weeks[:40]), forecast=pd.Series(4, weeks[38:]))


def test_a_code_stays_text_and_json_has_the_printed_order(tmp_path, capsys):
    table = pd.DataFrame(
        {"date": DAYS.repeat(2), "sku": ["2.5", "2.50"] * 12, "units": [1, 7] * 12}
    )
    table.to_csv(path := tmp_path / "sales.csv", index=False)
    command = [
        "plan",
        "InventoryMDP-v0",
        f"--env=demand={path}",
        "--env=product=2.50",
        "--budget=9",
    ]
    assert main(command) == 0
    order = re.search(r"Order (\d+) now", capsys.readouterr().out)[1]
    assert main([*command, "--json"]) == 0
    said = capsys.readouterr()
    assert "mean 7.00" in said.err and re.search(rf'"order": {order}\b', said.out)
