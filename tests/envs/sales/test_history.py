"""A history, however it was saved, gives the figures that were put into it, or says why not."""

import subprocess
import sys
import zipfile
from datetime import date, datetime, timedelta

import gymnasium as gym
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gym_mctsvar import InventoryEnv, solve

UNITS = [987, 1234, 0, 1100, 950, 12000, 875, 990, 1005, 940, 1234, 3, 1500, 800]
DAYS = [date(2024, 1, 25) + timedelta(day) for day in range(len(UNITS))]
ROWS = list(zip(DAYS, UNITS, strict=True))
CLEAN = "date,units\n" + "".join(f"{day},{units}\n" for day, units in ROWS)


@pytest.fixture
def read(tmp_path):
    def history(content, **keywords):
        path = tmp_path / "sales.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return InventoryEnv(demand=path, **keywords).history

    return history


def lines(form, heading="date,units"):
    return "\n".join([heading, *(form.format(day, units) for day, units in ROWS)])


def test_it_says_what_it_read(read):
    said = str(read(CLEAN))
    assert "column 'units': 14 rows, 2024-01-25 to 2024-02-07, mean 1,687.00 a day" in said


def test_a_file_is_the_problem_that_its_numbers_are(tmp_path):
    (tmp_path / "sales.csv").write_text("demand\n4\n1\n4\n7\n")
    envs = [gym.make("InventoryMDP2-v0", demand=d) for d in (tmp_path / "sales.csv", [4, 1, 4, 7])]
    for env in envs:
        env.reset(seed=0)
    assert solve(envs[0]).q.tolist() == solve(envs[1]).q.tolist()


DATE_FORMS = [
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d"),
    *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a %d/%m/%Y", "%Y-%m-%dT18:30:00Z", "%m/%d/%Y 6:30 PM"),
]


@settings(max_examples=120, suppress_health_check=list(HealthCheck))
@given(
    units=st.lists(st.integers(0, 20_000), min_size=20, max_size=40).map(lambda u: [*u, 250]),
    first=st.dates(date(1995, 1, 1), date(2040, 1, 1)),
    form=st.sampled_from(DATE_FORMS),
    marks=st.sampled_from(
        [("", ""), ("", ",0"), ("", ".00"), (",", ""), (".", ""), ("\xa0", ",0")]
    ),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.sampled_from(
        [[], [["Café sales, 2024"], []], [["Store", "12"], ["From", "1/2/2024"]]]
    ),
    foot=st.sampled_from([[], [["Total", "", "1"]], [[], ["", "", ""], ["Source: the till"]]]),
    backwards=st.booleans(),
    mirrored=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_history(
    read, units, first, form, marks, separator, encoding, ending, titles, foot, backwards, mirrored
):
    days = [first + timedelta(day) for day in range(len(units))]
    rows = [
        [day.strftime(form), "Café", f"{sold:,}".replace(",", marks[0]) + marks[1]]
        for day, sold in zip(days, units, strict=True)
    ][:: -1 if backwards else 1]
    table = [row[:: -1 if mirrored else 1] for row in (["Date", "Product", "Sold"], *rows, *foot)]
    quoted = [[f'"{c}"' if separator in c else c for c in row] for row in (*titles, *table)]
    history = read(ending.join(map(separator.join, quoted)).encode(encoding))
    assert (history.values.tolist(), list(history.dates)) == (units, days)


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(str, UNITS)),
        lines("{1}", "Made up, and for a test\n\nbottles"),
        lines("{1},0", "units"),
        lines("{1:,}", "units"),
        lines("{};{};2,50", "sep=;\nDatum;Menge;Preis"),
        lines("{0},1001,{1},{0:%A}", "date,item no,qty,day\n,,pcs,"),
        lines("{},{},77", "date,demand,stock"),
        CLEAN + f",{sum(UNITS)}\n",
        CLEAN.replace("2024-02-01", "Total January,1\ndate,units\n2024-02-01"),
        "date,units\n" + "\n".join(f"{(d - date(1899, 12, 30)).days},{u}" for d, u in ROWS),
        ",units\n" + "\n".join(f"{i},{units}" for i, units in enumerate(UNITS)),
        lines("{},Чай,{}", "Дата,Товар,Продано").encode("cp1251"),
    ],
)
def test_other_layouts(read, content):
    assert read(content).values.tolist() == UNITS


GAP = "date,units\n2024-01-01,4\n2024-01-02,1\n2024-01-04,7\n"
TWICE = "date,units\n2024-01-01,4\n2024-01-02,1\n2024-01-02,7\n"
TWO = "date,{},units\n2024-01-01,A,4\n2024-01-01,B,9\n2024-01-02,A,1\n2024-01-02,B,8\n"


@pytest.mark.parametrize(
    ("content", "cause", "keyword", "value", "expected"),
    [
        ("sold,returned\n4,0\n1,1\n4,0\n", "Several columns", "demand_column", "SOLD", [4, 1, 4]),
        ("4,0\n1,1\n4,0\n", "Several columns hold numbers: 1, 2", "demand_column", 2, [0, 1, 0]),
        (GAP, "1 day: 2024-01-03", "missing_days", "zero", [4, 1, 0, 7]),
        (GAP, "1 day: 2024-01-03", "missing_days", "skip", [4, 1, 7]),
        (GAP + "2024-01-03,n/a\n", r"2024-01-03 \(row 5\)", "missing_days", "skip", [4, 1, 7]),
        ("units\n4\nNaN\n7\n", "row 3", "missing_days", "zero", [4, 0, 7]),
        (TWICE, r"2024-01-02 \(rows 3, 4\)", "repeated_days", "sum", [4, 8]),
        ("day,n\n1,4\n2,1\n4,7\n", "1 period: number 3", "missing_days", "zero", [4, 1, 0, 7]),
        (
            "year,month,day,n\n2024,1,31,4\n2024,2,2,1\n",
            "2024-02-01",
            "missing_days",
            "zero",
            [4, 0, 1],
        ),
        ("name,n\ntea,4\ncocoa,9\ntea,1\ncocoa,8\n", "several products", "product", "tea", [4, 1]),
        ("0,10\n1,20\n2,7\n", "Several columns", "count_column", 2, [0, 1, 2]),
        ("date,price\n2024-01-01,2\n", "seems to hold units", "demand_column", "price", [2]),
        ("units\nn/a\n4\n7\n", "row 2", "missing_days", "zero", [0, 4, 7]),
        ('units\n4\n""\n7\n', "row 3", "missing_days", "zero", [4, 0, 7]),
        (TWICE, "several rows", "repeated_days", "last", [4, 7]),
        (TWICE, "several rows", "repeated_days", "keep", [4, 1, 7]),
        (TWO.format("SKU"), "several products: 'A', 'B'", "product", "b", [9, 8]),
        (TWO.format("kind"), "differ in column 'kind'", "product", {"kind": "A"}, [4, 1]),
        ("sku,units\n11,4\n12,9\n11,1\n", "several products", "product", 11, [4, 1]),
        ("demand,count\n1,1\n4,2\n7,1\n", "table of counts", "count_column", "count", [1, 4, 7]),
        ("units;x\n1.234;a\n2.500;a\n", "'1.234', which is 1.234", "decimal", ",", [1234, 2500]),
        ("units\n4.5\n1.2\n", "Row 2 has 4.5", "round_demand", True, [5, 1]),
        (
            "d,n\n01/02/24,4\n02/02/24,1\n03/02/24,7\n",
            "may be",
            "date_format",
            "%d/%m/%y",
            [4, 1, 7],
        ),
        ("Datum;n\n3. März 2024;4\n4. März 2024;1\n", "not a date", "date_column", False, [4, 1]),
        (lines("{0},{0:%Y-12-31},{1}", "a,b,n"), "hold dates", "date_column", "a", UNITS),
    ],
)
def test_a_doubt_names_its_cause_and_the_keyword_that_settles_it(
    read, content, cause, keyword, value, expected
):
    with pytest.raises(ValueError, match=f"sales.csv.*{cause}.*{keyword}="):
        read(content)
    assert read(content, **{keyword: value}).values.tolist() == expected


def test_a_price_shows_what_the_point_in_a_quantity_is(read):
    assert read("units;price\n1.234;2,50\n2.500;2,60\n").values.tolist() == [1234, 2500]


def test_counts_weigh_the_demands(read):
    assert read("units,days\n0,1\n4,3\n", count_column="days").mean == 3


def test_every_product_can_be_added_up(read):
    assert read(TWO.format("sku"), product="*", repeated_days="sum").values.tolist() == [13, 9]


@pytest.mark.parametrize(
    ("dates", "period", "absent"),
    [
        (["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-29"], "week", "2024-01-22"),
        (["2023-11-30", "2023-12-31", "2024-01-31", "2024-03-31"], "month", "2024-02-01"),
        (["Nov 2023", "Dec 2023", "Jan 2024", "Mar 2024"], "month", "2024-02-01"),
    ],
)
def test_weeks_and_months_are_periods_too(read, dates, period, absent):
    content = "\n".join(f"{day},5" for day in dates)
    with pytest.raises(ValueError, match=f"1 {period}: {absent}"):
        read(content)
    assert f"4.00 a {period}" in str(read(content, missing_days="zero"))


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        ("", {}, "is empty"),
        (lines("{},2,{} pcs", "date,stock,qty"), {}, "987 pcs"),
        ("date,units\n", {}, "no rows of figures"),
        (CLEAN.replace(",987", ",about 987"), {}, "Row 2 has 'about 987'"),
        ("units\nabout 9\n4\n5\n", {}, "Row 2 has 'about 9'"),
        ("units\n4\n5\nabout 9\n", {}, "Row 4 has 'about 9'"),
        (CLEAN.replace(",1100", ",-3"), {}, "Row 5 comes to -3"),
        (CLEAN.replace(",1100", ",1,100"), {}, "Row 5 has 3 fields under 2"),
        (CLEAN.replace(",1100", ',"1100'), {}, "quote opens after row 4"),
        (CLEAN.replace("2024-01-28", "2024-01-32"), {}, "Row 5 has '2024-01-32'"),
        (CLEAN.replace("2024-01-28", "1024-01-28"), {}, r"1024-01-28 \(row 5\)"),
        (CLEAN, {"demand_column": "unit"}, "the columns are 'date', 'units'"),
        (TWO.format("sku"), {"product": "C"}, "There are 'A', 'B'"),
        (CLEAN, {"missing_days": "drop"}, "'zero' or 'skip'"),
        (CLEAN, {"encoding": "klingon"}, "cannot be read as klingon"),
        (b"\xd0\xcf\x11\xe0 an old workbook", {}, "not CSV, TSV or xlsx"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as an xlsx"),
        ("units\n4000000000\n", {}, "Count in cases"),
    ],
)
def test_faults_are_named(read, content, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, **keywords)


def test_a_missing_file_and_a_keyword_with_nothing_to_read():
    with pytest.raises(FileNotFoundError, match="no file 'absent"):
        InventoryEnv(demand="absent.csv")
    with pytest.raises(ValueError, match="demand_column has no effect"):
        InventoryEnv(demand=[1, 2], demand_column="units")


def test_too_much_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    monkeypatch.setattr("gym_mctsvar.envs.sales.files.cell_of", pytest.fail)
    with pytest.raises(ValueError, match="2,000,000 rows"):
        read(b"1\n" * 2_000_002)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**8 + 1)
    with pytest.raises(ValueError, match="100 MB"):
        InventoryEnv(demand=tmp_path / "big.csv")
    monkeypatch.setattr("gym_mctsvar.envs.sales.workbooks.MOST_UNPACKED", 10**6)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(10**6 + 1))
    with pytest.raises(ValueError, match="when unpacked"):
        InventoryEnv(demand=tmp_path / "big.xlsx")


def test_a_workbook_with_notes_and_then_with_a_second_table(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sales.xlsx"
    book.active.append(["Exported", datetime(2024, 3, 1)])
    sheet = book.create_sheet("North")
    for row in (["Made up"], [], [None, "Day", "Sold"], *([None, *row] for row in ROWS)):
        sheet.append(row)
    book.save(path)
    history = InventoryEnv(demand=path).history
    assert (history.values.tolist(), list(history.dates)) == (UNITS, DAYS)
    book.copy_worksheet(sheet)["C4"] = 1
    book.save(path)
    with pytest.raises(ValueError, match=r"Several sheets.*sheet='North'"):
        InventoryEnv(demand=path)
    assert InventoryEnv(demand=path, sheet="north copy").history.values[0] == 1


def test_pandas_objects():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"day": pd.to_datetime(DAYS), "units": UNITS})
    series = frame.set_index("day")["units"]
    for dated in (frame, series, series.to_period("D"), series.astype("Int64"), frame[::-1]):
        history = InventoryEnv(demand=dated).history
        assert (history.values.tolist(), list(history.dates)) == (UNITS, DAYS)
    assert InventoryEnv(demand=pd.Series(UNITS)[3:]).history.values.tolist() == UNITS[3:]
    with pytest.raises(ValueError, match="2024-01-27"):
        InventoryEnv(demand=series.where(series > 0))
    counted = frame["units"].value_counts
    for counts in (counted(), counted(normalize=True), frame.groupby("units").size()):
        with pytest.raises(ValueError, match="table of counts"):
            InventoryEnv(demand=counts)
    with pytest.raises(ValueError, match="table of counts"):
        InventoryEnv(demand=pd.Series([0, 0, 1, 2]).value_counts())
    weighed = InventoryEnv(demand=counted(), count_column="count")
    assert weighed.demand == InventoryEnv(demand=UNITS, capacity=None).demand


def test_reading_a_file_imports_no_pandas(tmp_path):
    (tmp_path / "sales.csv").write_text(CLEAN)
    script = (
        "import sys; from gym_mctsvar.envs.sales.history import Options, read_history;"
        "print(read_history(sys.argv[1], Options()).rows, {'pandas', 'openpyxl'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", script, tmp_path / "sales.csv"]
    assert subprocess.check_output(command, text=True) == "14 set()\n"
